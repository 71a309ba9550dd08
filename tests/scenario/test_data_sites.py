"""Positions as people write them give the same sites, or the line that cannot be read."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import slotsim
from slotsim.errors import InputError
from slotsim.scenario.datafiles.sites import SitesFile
from slotsim.scenario.files import Folder

CASES = Path(__file__).parent / "cases"
# From 33°30' S, 70°45' W, 36" south and 36" west: the radii of curvature of WGS 84 × 0.01°.
SOUTH_WEST_M = [[0, 0], [-929.1, -1109.2]]


def sites(text, **keys):
    return SitesFile(file=Folder(None).add("sites.csv", text.encode()), **keys)


def points_m(source):
    return np.array([(row.x_m, row.y_m) for row in source.listing().rows])


def case(name):
    return slotsim.load(CASES / name / "scenario.toml")


@pytest.mark.parametrize(
    ("name", "summary", "warnings", "is_revised"),
    [
        ("sites-feet", "3 sites over 1.83 by 1.52 km", [], True),
        ("sites-degrees-minutes", "3 sites over 2.22 by 1.98 km", [], True),
        ("sites-degree-signs", "2 sites over 1.25 by 1.21 km", [], False),
        ("sites-wkt-point", "3 sites over 1.1 by 1.11 km", [], False),
        ("sites-units-row", "4 sites over 2.43 by 2.07 km", [], False),
        ("sites-cell-rows", "2 sites over 1.25 by 1.21 km", ["within 10 m"], True),
        (
            "site-azimuths-ignored",
            "3 sites over 1.8 by 1.4 km",
            ["9 rows have 3", "not 'azimuth', 'tilt', 'height', 'power_dbm'"],
            False,
        ),
    ],
)
def test_a_case_gives_its_sites(name, summary, warnings, is_revised):
    scenario = case(name)
    assert scenario.cell.sites.reading()["summary"] == summary
    assert all(w in n.message for w, n in zip(warnings, scenario.notices(), strict=True))
    assert bool(scenario.cell.sites.revision()) == is_revised


def test_a_first_row_without_a_position_is_named():
    with pytest.raises(InputError, match=r"line 2, column 'longitude': '' is no position"):
        case("sites-blank-first-row")


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon\n-33.5,-70.75\n-33.51,-70.76",
        "y;x\n33,5° S;70,75° W\n33,51° S;70,76° W",
        "lat,lon\nS33.5,W70.75\nS 33.51,W 70.76",
        "name,lat,lon\nA,33°30'00\"S,70°45'00\"W\nB,33° 30′ 36″ S,70º45’36''W",
        "lat,lon\n33 30 S,70 45 W\n33-30-36.0S,-70:45:36",
        "lat,lon\n-33°30',-70°45'\n-33°30.6',-70°45.6'",
        "Latitude (°S),Longitude (°W)\n33.5,70.75\n33.51,70.76",
        "lat,N/S,lon,E/W\n33.5,S,70.75,W\n33.51,S,70.76,W",
        "Lat Deg,Min,Sec,Lon Deg,Min,Sec\n-33,30,0,-70,45,0\n-33,30,36,-70,45,36",
        "lat_d,lat_m,lat_s,lat_dir,lon_d,lon_m,lon_dir\n33,30,0,S,70,45,W\n33,30,36,S,70,45.6,W",
        'WKT,name\n"POINT (-70.75 -33.5)",A\n"POINT Z (-70.76 -33.51 30)",B',
        "id,where\n1,SRID=4326;POINT(-70.75 -33.5)\n2,SRID=4326;POINT(-70.76 -33.51)",
        "lat,lon,direction\n-33.5,-70.75,120\n-33.51,-70.76,0",
        "x,y\nft,ft\n0,0\n-3048.2,-3639.1",
        "x_mi,y_mi\n0,0\n-0.57732,-0.68922",
        "geom\nPOINT(0 0)\nPOINT(-929.1 -1109.2)",
    ],
)
def test_every_notation_gives_the_same_sites(text):
    found = sites(text)
    assert points_m(found) == pytest.approx(np.array(SOUTH_WEST_M), abs=0.2)
    assert len(found.repairs()) == ("direction" in text)


@settings(max_examples=30)
@given(st.integers(-80 * 3600, 80 * 3600), st.integers(-179 * 3600, 179 * 3600))
def test_minutes_and_seconds_are_decimal_degrees(north, east):
    def spelt(seconds, sides):
        size = abs(seconds)
        return f"{size // 3600}°{size // 60 % 60}'{size % 60}\"{sides[seconds < 0]}"

    source = sites(f"lat,lon\n{spelt(north, 'NS')},{spelt(east, 'EW')}")
    assert np.array(source.listing().origin_deg) * 3600 == pytest.approx([east, north])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lat,lon\n52.2 E,0.1 N", "line 2, column 'lon': '0.1 N' is no longitude"),
        ("lat,lon\n52°61',0°7'", "line 2, column 'lat'"),
        ("lat,lon\n52.2,0.1 O", "line 2, column 'lon'"),
        ("name,lat,lon\nA,unknown,unknown\nB,52.2,0.1", "line 2"),
        ("name,geom\nA,POINT(1 2)\nB,POINT EMPTY", "line 3"),
        ("lat (rad),lon (rad)\n0.9,0.01", "convert it to degrees"),
        ("x (ft),y (m)\n0,0", "the same unit"),
    ],
)
def test_what_cannot_be_read_is_named(text, words):
    with pytest.raises(ValueError) as refusal:
        sites(text)
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("x (chains),y (chains)\n0,0\n90,0", {}, "'chains' is no unit"),
        ("x (km),y (km)\n0,0\n900,0", {"unit": "m"}, "states km"),
        ("cost,y\n0,0\n900,0", {"x_column": "cost", "y_column": "y"}, "does not say so"),
        ("lat,lon\n10,20\n10,21", {}, "whole degrees"),
    ],
)
def test_a_doubtful_column_is_named(text, keys, words):
    assert words in sites(text, **keys).repairs()[0][1]


def test_a_wrong_unit_does_not_fold_the_sites_into_one():
    assert len(points_m(sites("x,y\n0,0\n1.5,0\n0,2"))) == 3


def test_sites_from_named_arrays(tmp_path):
    np.savez(tmp_path / "sites.npz", y_km=[0, 2], x_km=[0, 1], note=[7])
    file = Folder(None).add("sites.npz", (tmp_path / "sites.npz").read_bytes())
    assert points_m(SitesFile(file=file)).tolist() == [[0, 0], [1000, 2000]]
