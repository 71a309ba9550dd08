"""A planner's file gives the sectors that it describes, or says why it cannot."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import slotsim
from slotsim.errors import InputError
from slotsim.report.readings import readings, summary
from slotsim.scenario import geodesy
from slotsim.scenario.files import Folder

CASES = Path(__file__).parent / "cases"


def loaded(text, key="transmitters", cell=(), **keys):
    folder = Folder(None)
    folder.add("cells.csv", text.encode())
    tables = {"run": {"engine": "network"}, "channel": {"subbands": 3}}
    tables["cell"] = {key: {"file": "cells.csv", **keys}, **dict(cell)}
    tables["classes"] = {"all": {"placement": "uniform"}}
    return slotsim.Scenario.from_tables("scenario", tables, folder, {})


def two_rows(header, first, second=None, **keys):
    return loaded(f"x,y,{header}\n0,0,{first}\n900,0,{second or first}", **keys)


def said(scenario):
    return [
        each.message for each in scenario.notices() if "no column was found" not in each.message
    ]


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("Azimuth (°)", "30°", {"boresight_deg": 60}),
        ("ANT_BEARING", "270", {"boresight_deg": 180}),
        ("Azimuth", "Omni", {"boresight_deg": None}),
        ("Azimuth,HBW,Vertical Beamwidth", "0,360,7", {"boresight_deg": None}),
        ("Azimuth,H-Beamwidth,V-Beamwidth", "0,33,7", {"beamwidth_deg": 33}),
        ("Mechanical Downtilt (°),Additional Electrical Downtilt (°)", "2,5", {"tilt_deg": 7}),
        ("MTilt,ETilt", ",5", {"tilt_deg": 5}),
        ("M-Tilt,E-Tilt,Total tilt", "2,5,7", {"tilt_deg": 7}),
        (
            "Antenna Height (ft),Ground height (m),Tower height",
            "100,240,50",
            {"site_height_m": 30.48},
        ),
        ("Height above ground", "21", {"site_height_m": 21}),
        ("Power (W)", "20", {"tx_power_dbm": 43.0103}),
        ("Power [mW]", "250", {"tx_power_dbm": 23.9794}),
        ("MaxPower_dBW,RS Power (dBm)", "16,15.2", {"tx_power_dbm": 46}),
        ("EIRP (dBm),Gain (dBi)", "61,18", {"tx_power_dbm": 61, "link_gain_db": 0}),
        ("ERP (kW)", "1", {"tx_power_dbm": 60, "link_gain_db": 2.15}),
        ("Power (dBm),EIRP (dBm),Gain (dBi)", "43,61,18", {"tx_power_dbm": 43, "link_gain_db": 18}),
        ("Gain (dBd),Feeder loss (dB),Misc. loss", "15,2,0.5", {"link_gain_db": 14.65}),
        ("bias_db,min_distance_m", "6,10", {"bias_db": 6, "min_distance_m": 10}),
        (
            "subbands,path_loss_db",
            '0 2,"[30.6, 36.7]"',
            {"subbands": (0, 2), "path_loss_db": (30.6, 36.7)},
        ),
    ],
)
def test_a_column_is_known_by_its_name_and_unit(header, cells, expected):
    scenario = two_rows(header, cells)
    sector = scenario.cell.layout.sectors[0]
    for name, value in expected.items():
        assert getattr(sector, name) == pytest.approx(value, abs=1e-4)
    assert said(scenario) == []


@pytest.mark.parametrize(
    ("header", "first", "second", "words"),
    [
        ("Azimuth (rad)", "1.5", None, "'Azimuth (rad)' is in a unit that cannot be read"),
        ("Tilt (0.1 deg)", "40", None, "counts in '0.1 deg'"),
        ("Height (dBm)", "40", None, "is in dBm, and cannot be read as site_height_m"),
        ("Tilt,Electrical tilt", "4,2", None, "may be tilt_deg; choose with columns.tilt_deg"),
        ("Azimuth,Planned azimuth", "4,2", None, "choose with columns.azimuth_deg"),
        ("Azimuth", "30", "999", "line 3, column 'Azimuth': '999' gives azimuth_deg = 999"),
        ("Azimuth", "30", "NE", "line 3, column 'Azimuth': 'NE' is not a number"),
        ("Power (W)", "20", "0", "line 3, column 'Power (W)': '0' is no power"),
        ("Power (dBm)", "460", None, "must be less than or equal to 200"),
        ("Band", "L800", "L1800", 'keep one with where = { "Band" = "L800" }'),
        ("Status", "on air", "planned", "has 'on air', 'planned'"),
        ("subbands", "0 1", "3", "uses subband 3, but channel.subbands has 0 to 2"),
        ("Type", "pico", None, "has no sector within the area, small cells apart"),
    ],
)
def test_a_doubtful_column_is_refused(header, first, second, words):
    with pytest.raises(InputError) as caught:
        two_rows(header, first, second)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("header", "first", "second", "words"),
    [
        ("Power", "20", "40", "states no unit, and is read as dBm"),
        ("Tilt", "-4", "-6", "below the horizon"),
        ("RET", "40", "60", "mostly not in 0 to 20"),
        ("Azimuth", "2.094", "4.189", "could all be radians"),
        ("Azimuth", "30", "-", "empty in 1 of 2 rows, which are omnidirectional"),
        ("Height", "30", "n/a", "empty in 1 of 2 rows, which take cell.site_height_m"),
        ("Site height", "240", "310", "above the ground, but is mostly over 120"),
        ("Height (floors)", "3", None, "'floors' is no unit"),
        ("Azimuth,Tilt,Höhe,RS Power (dBm)", "0,2,30,15", None, "site_height_m, tx_power_dbm, and"),
    ],
)
def test_a_doubtful_reading_is_warned_of(header, first, second, words):
    assert any(words in each.message for each in two_rows(header, first, second).notices())


def test_columns_can_be_named_and_check_shows_what_was_left():
    columns = {
        "azimuth_deg": "Richtung",
        "tilt_deg": ["A", 5],
        "tx_power_dbm": "P",
        "site_height_m": [],
    }
    scenario = two_rows("Richtung,A,B,P,Height,PCI", "90,1,2,40,99,7", columns=columns)
    sector = scenario.cell.layout.sectors[0]
    assert (sector.boresight_deg, sector.tilt_deg, sector.tx_power_dbm) == (0, 3, 40)
    assert sector.site_height_m == 25 and scenario.notices() == []
    shown = summary(*readings(scenario))
    assert (
        "Tilt: column 'A', 'B', read as degrees" in shown and "Not read: 'Height', 'PCI'" in shown
    )
    with pytest.raises(InputError, match="no azimuths among"):
        loaded("x,y,Richtung\n0,0,0\n0,0,120\n900,0,0")
    with pytest.raises(InputError, match=r"columns\.azimuth.*azimuth_deg"):
        two_rows("Richtung", "0", columns={"azimuth": "Richtung"})


def test_rows_have_names_and_kinds_and_those_at_one_place_are_one_site():
    rows = "A,1,0,0,0,macro,800\nP,1,400,0,,Pico,800\nA,2,3,4,120,macro,800\nB,1,900,0,0,macro,800"
    text = f"Site,Sector,x,y,Azimuth,Type,Band\n{rows}\nA,3,0,0,0,macro,1800"
    layout = loaded(text, where={"Band": 800}).cell.layout
    assert layout.names == ["A-1", "A-2", "B-1", "P-1"] and layout.site_of.tolist() == [0, 0, 1, 2]
    assert layout.small_cells == [3] and layout.macro_sectors == 3


def test_the_user_on_a_listed_boresight_gets_its_level():
    keys = {"cell.transmitters.file": "cells.csv", "cell.sectors": None, "classes.ue.angle_deg": 0}
    keys |= {"cell.transmitters.columns": {"tilt_deg": [], "tx_power_dbm": []}, "run.slots": 10}
    scenario = slotsim.load(CASES / "site-azimuths-ignored" / "scenario.toml", keys)
    point = slotsim.run(scenario, jobs=1).points[0]
    assert point.metrics["users.mean_sinr_db"].mean == pytest.approx([15.64], abs=0.005)


@pytest.mark.parametrize("key", ["sites", "transmitters"])
def test_a_citys_file_is_cut_to_an_area_and_its_border(key):
    grid = [(x, y, a) for x in range(-10, 10) for y in range(-10, 10) for a in (0, 120, 240)]
    text = "x (km),y (km),azimuth\n" + "\n".join(",".join(map(str, row)) for row in grid)
    cell = {"sectors": 3} if key == "sites" else {}
    with pytest.raises(InputError, match=r"1,200 sectors.*`area` and `border_m`"):
        loaded(text, key, cell)
    scenario = loaded(text, key, cell, area=[-1.5, -1.5, 1.5, 1.5], border_m=600)
    # Nine sites, and three beside each side: the corners are 707 m off.
    assert (scenario.macro_sectors, scenario.sectors) == (27, 63)
    assert scenario.cell.real_area_m() == (-1500, -1500, 1500, 1500)
    assert scenario.user_counts() == [27]


def test_an_area_in_degrees_leaves_out_the_rest_of_a_country():
    text = "lat,lon,azimuth\n60,25,junk\n50.004,10,0\n50,10.01,0\n50.02,10,0\n50.03,10,0"
    layout = loaded(text, area=[9.98, 49.99, 10.02, 50.01]).cell.layout
    # WGS 84 at 50° N: 111,229 m to a degree of latitude, and 71,696 m to one of longitude.
    assert layout.of("point_m") == pytest.approx(np.array([[0, 445], [717, 0], [0, 2225]]), abs=1)
    assert layout.of("is_border").tolist() == [False, False, True]
    with pytest.raises(InputError, match=r"area.*holds no site; they span \[10, 50, 25, 60\]"):
        loaded(text, area=[49.99, 9.98, 50.01, 10.02])


@settings(max_examples=30)
@given(st.floats(-180, 180), st.floats(-75, 75), st.floats(-1e5, 1e5), st.floats(-1e5, 1e5))
def test_metres_become_degrees_and_come_back(longitude, latitude, x_m, y_m):
    degrees = geodesy.to_degrees(np.array([[x_m, y_m]]), (longitude, latitude))
    assert geodesy.to_metres(degrees, (longitude, latitude))[0] == pytest.approx(
        [x_m, y_m], abs=0.01
    )
