"""Unequal sectors, small cells, hotspots and reuse, from a scenario to its results."""

import csv
import json
import math
import tomllib

import numpy as np
import pytest

import slotsim
from slotsim import Scenario
from slotsim.cli import main
from slotsim.errors import InputError
from slotsim.radio import geometry
from slotsim.report.figures.sectors import wedges
from slotsim.studies import coverage
from slotsim.traffic.draws import permanent_draws
from tests.reference import transmitters as oracle

ROWS = [
    {"name": "A1", "x_m": 5000, "y_m": 100, "azimuth_deg": 80, "tx_power_dbm": 46, "tilt_deg": 3},
    {"name": "A2", "x_m": 5000, "y_m": 100, "azimuth_deg": 200, "beamwidth_deg": 90},
    {"name": "B", "x_m": 6000, "y_m": 300, "link_gain_db": -3},
    {"name": "C", "x_m": 5400, "y_m": 1100, "azimuth_deg": 170, "site_height_m": 40, "tilt_deg": 6},
]
PICO = {"name": "P", "x_m": 5500, "y_m": 0, "tx_power_dbm": 24, "min_distance_m": 10}
SPOTS = [(5300, 120), (5370, 0), (5530, 20), (5900, 350), (5400, 800), (4900, -100)]
FLOWS = {"placement": "uniform", "arrivals_per_s": 2, "size_kbit": 100}


def network(cell, classes, slots=300, **tables):
    run = {"engine": "network", "slots": slots, "replications": 2} | tables.pop("run", {})
    return Scenario(run=run, cell=cell, classes=classes, **tables)


def means(scenario):
    point = slotsim.run(scenario, jobs=1).points[0]
    return {key: estimate.mean for key, estimate in point.metrics.items()}


def at_spots(spots=SPOTS):
    return {
        f"u{k}": {"placement": {"x_m": x, "y_m": y, "radius_m": 0}}
        for k, (x, y) in enumerate(spots)
    }


def test_a_hexagon_written_out_gives_the_hexagons_results():
    shared = {"propagation": "itu-uma", "tilt_deg": 10, "shadowing_hold_s": 0.1}
    hexagon = {"rings": 1, "sectors": 3, "site_distance_m": 500, "wraparound": False}
    sites = [
        (0, 0),
        *((500 * math.cos(a), 500 * math.sin(a)) for a in np.radians(range(0, 360, 60))),
    ]
    rows = [{"x_m": x, "y_m": y, "azimuth_deg": a} for x, y in sites for a in (90, 330, 210)]
    classes = {"still": {"distance_m": [80, 200], "angle_deg": [10, -40]}}
    classes["web"] = {"distance_m": 150, "arrivals_per_s": 3, "size_kbit": 20}
    ring, listed = (means(network(shared | c, classes)) for c in (hexagon, {"transmitters": rows}))
    for key in (
        "users.throughput_kbps",
        "users.mean_sinr_db",
        "sectors.mean_users",
        "cell.delay_s",
    ):
        assert listed[key] == pytest.approx(ring[key], rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("bias_db", [0, 12])
@pytest.mark.parametrize("subbands", [None, [[0, 1], [2], [1, 2], [0], [0, 2]]])
def test_each_user_has_the_oracles_sector_and_sinr(bias_db, subbands):
    rows = [*ROWS, PICO | {"bias_db": bias_db}]
    if subbands:
        rows = [row | {"subbands": own} for row, own in zip(rows, subbands, strict=True)]
    cell = {"transmitters": rows[:-1], "small_cells": rows[-1:], "shadowing_db": 0}
    tables = {"channel": {"subbands": 3, "fading": "none"}, "rate": {"model": "shannon"}}
    scenario = network(cell, at_spots(), network={"interference": "always"}, **tables)
    found, best = means(scenario), [oracle.best_sinr_db({}, rows, *spot, 3) for spot in SPOTS]
    assert best[1][0] == (4 if bias_db else 0)
    assert found["users.mean_sinr_db"] == pytest.approx([db for _, db in best], abs=1e-3)
    assert found["sectors.mean_users"] == pytest.approx(
        np.bincount([k for k, _ in best], minlength=5)
    )
    assert found["cell.small_user_share"] == pytest.approx((2 if bias_db else 1) / 6)
    tiers_kbps = 4 * found["cell.macro_throughput_kbps"] + found["cell.small_throughput_kbps"]
    assert tiers_kbps == pytest.approx(found["users.throughput_kbps"].sum())
    assert tiers_kbps == pytest.approx(4 * found["cell.throughput_kbps"])
    columns = coverage.level_rows(scenario.cell, *coverage.level_map(scenario))
    for k in range(0, len(columns["x_m"]), 997):
        sector, sinr_db = oracle.best_sinr_db({}, rows, columns["x_m"][k], columns["y_m"][k], 3)
        assert columns["sector"][k] == rows[sector]["name"]
        assert columns["sinr_db"][k] == pytest.approx(sinr_db, abs=0.05)  # places are to 0.1 m


def test_under_reuse_a_sector_sends_on_its_third_and_hears_only_its_like():
    cell = {"rings": 1, "sectors": 3, "wraparound": False, "shadowing_db": 0}
    tables = {"rate": {"model": "shannon"}, "scheduler": {"name": "rr"}}
    tables |= {"channel": {"subbands": 6, "fading": "none"}, "network": {"reuse": 3}}
    scenario = network(cell, {"u": {"distance_m": 700}}, **tables)
    sites = geometry.site_positions_m(scenario.cell)
    rows = [
        {"x_m": x, "y_m": y, "azimuth_deg": 90 - 120 * k, "subbands": [2 * k, 2 * k + 1]}
        for x, y in sites
        for k in range(3)
    ]
    found, sinr_db = means(scenario), oracle.best_sinr_db({}, rows, 700, 0, 6)[1]
    third_kbps = 0.6 * 1228.8 / 3 * math.log2(1 + 10 ** (sinr_db / 10))
    assert found["users.mean_sinr_db"][0] == pytest.approx(sinr_db, abs=1e-3)
    assert found["users.throughput_kbps"][0] == pytest.approx(third_kbps, rel=1e-4)
    assert found["users.mean_rate_kbps"][0] == pytest.approx(third_kbps, rel=1e-4)
    assert found["users.relative_share"] == pytest.approx(1) and found[
        "cell.gain"
    ] == pytest.approx(1)


@pytest.mark.parametrize("link", ["ideal", "harq"])
def test_a_border_interferes_without_users_and_an_idle_inner_sector_does_not(link):
    rows = [{"x_m": 0, "y_m": 0}, {"x_m": 1000, "y_m": 0}]
    tables = {"channel": {"fading": "none"}, "rate": {"model": "cqi"}, "link": {"model": link}}

    def kbps(east_m, interference):
        cell = {"transmitters": rows, "shadowing_db": 0, "area_m": [-500, -500, east_m, 500]}
        scenario = network(
            cell, at_spots([(400, 0)]), network={"interference": interference}, **tables
        )
        return means(scenario)["users.throughput_kbps"][0]

    assert kbps(500, "busy") == kbps(1500, "always") < 0.5 * kbps(1500, "busy")


def test_counts_and_rates_are_for_each_macro_sector_but_a_hotspots_are_totals():
    cell = {"transmitters": ROWS, "small_cells": [PICO], "area_m": [4500, -500, 6500, 800]}
    hot = {"x_m": 5500, "y_m": 300, "radius_m": 50}
    classes = {"all": FLOWS, "hot": FLOWS | {"placement": hot, "arrivals_per_s": 9}}
    scenario = network(cell | {"shadowing_db": 0}, classes, 60_000)
    found = means(scenario)
    for expected, arrivals in zip((600, 900), 3 * found["classes.arrivals"], strict=True):
        assert arrivals == pytest.approx(expected, abs=4 * math.sqrt(expected / 2))
    assert found["cell.flows_distribution"].sum() == pytest.approx(1)
    assert found["cell.busy_share"] == pytest.approx(
        found["sectors.busy_share"][[0, 1, 2, 4]].mean(), rel=0.05
    )
    near = {"placement": {"near": "small_cells", "radius_m": 40}, "count": 2}
    classes = {"near": near, "hot": {"placement": hot, "count": 7}}
    assert network(cell, classes).user_counts() == [6, 7]


def dropped(scenario):
    """East + i north of the users of one drop."""
    (draws,), layout = permanent_draws(scenario, 0), scenario.cell.layout
    (distance_m, angle_deg), homes = draws.places(0), draws.homes(0)
    turns = np.exp(1j * np.radians(angle_deg + geometry.boresights_deg(scenario.cell)[homes]))
    return (layout.of("point_m") @ [1, 1j])[homes] + distance_m * turns


def test_a_hotspots_users_fall_evenly_over_its_disc_less_the_foot_of_the_mast():
    cell = {"transmitters": ROWS, "small_cells": [PICO]}
    users = {"placement": {"near": "small_cells", "radius_m": 40}, "count": 1000}
    offsets = dropped(network(cell, {"near": users})) - 5500
    assert 10 <= abs(offsets).min() < 10.5 and 39.9 < abs(offsets).max() <= 40
    # The squared radius is uniform from 100 to 1600.
    assert np.mean(abs(offsets) ** 2) == pytest.approx(850, abs=4 * 1500 / math.sqrt(12 * 4000))
    assert abs(offsets.mean()) < 4 * math.sqrt(850 / 4000)
    anywhere = dropped(network(cell, {"all": {"placement": "uniform", "count": 20_000}}))
    assert 10 <= abs(anywhere - 5500).min() < 20 and abs(anywhere - (5000 + 100j)).min() >= 35


@pytest.mark.parametrize("wraps", [False, True])
def test_a_hotspot_on_the_edge_wraps_around_or_is_cut(wraps):
    users = {"placement": {"x_m": 1000 - 1e-6, "y_m": 0, "radius_m": 100}, "count": 2000}
    points = dropped(network({"rings": 0, "wraparound": wraps}, {"hot": users}))
    assert abs(points.real).max() <= 1000
    assert np.mean(points.real < 0) == pytest.approx(wraps / 2, abs=4 * 0.5 / math.sqrt(2000))


def test_a_mover_is_handed_over_where_the_biased_levels_cross():
    """So the small cell has the share of the users that it has of the map."""
    users = {"movers": {"placement": "uniform", "count": 40, "speed_kmh": 1000}}
    for bias_db in (0, 15):
        cell = {"rings": 0, "shadowing_db": 0, "site_distance_m": 500, "min_distance_m": 1}
        cell["small_cells"] = [{"distance_m": 150, "tx_power_dbm": 24, "bias_db": bias_db}]
        scenario = network(cell, users, 6000, run={"replications": 8})
        share = slotsim.run(scenario, jobs=1).points[0].metrics["cell.small_user_share"]
        area = np.nanmean(coverage.level_map(scenario)[1].sector)
        assert share.mean == pytest.approx(area, abs=2 * share.ci95) and share.ci95 < 0.15 * area


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cell.transmitters": [{"x_m": 0}]}, "cell.transmitters.y_m (entry 1): is missing"),
        (
            {"cell.transmitters": [ROWS[0], {"name": "Z"}]},
            "(entry 2): needs either x_m and y_m, or",
        ),
        ({"cell.transmitters": [ROWS[0] | {"azimuth": 3}]}, "did you mean azimuth_deg?"),
        ({"cell.transmitters": {"file": "x", "sheets": 3}}, "did you mean sheet?"),
        ({"cell.transmitters": [ROWS[0], ROWS[2] | {"name": "A1"}]}, "'A1' must be printable, and"),
        ({"cell.small_cells": [{"latitude": 50, "longitude": 9}]}, "needs sites that are given in"),
        ({"cell.serving": "home"}, "would leave the small cells without users"),
        ({"run.engine": "slot"}, "P is a small cell, which needs every sector scheduled; set run"),
        ({"network.reuse": 3}, "needs channel.subbands to be a multiple"),
        ({"classes.all.placement": {"x_m": 0, "y_m": 0, "radius_m": 5}}, "outside the users' area"),
        ({"classes.all.placement": {"near": "small_cells", "radius_m": 9}}, "radius of 10 m"),
        ({"classes.all.placement": {"x_m": 5500, "y_m": 0, "radius": 9}}, "did you mean radius_m?"),
        ({"classes.all.placement": "even"}, "uniform"),
    ],
)
def test_a_fault_is_named(keys, words):
    with pytest.raises(InputError) as caught:
        network({"transmitters": ROWS, "small_cells": [PICO]}, {"all": FLOWS}).replace(keys)
    assert words in str(caught.value)


def test_names_last_through_the_file_and_its_exports(tmp_path, capsys):
    scenario = network({"transmitters": ROWS, "small_cells": [PICO]}, {"all": FLOWS}, 3000)
    assert Scenario(**tomllib.loads(scenario.to_toml())) == scenario
    assert scenario != scenario.replace({"cell.small_cells": [PICO | {"bias_db": 1}]})
    sectors = slotsim.run(scenario, out := str(tmp_path / "out.h5"), jobs=1).points[0].sectors
    assert sectors[1] == {
        "site": 0,
        "x_m": 5000,
        "y_m": 100,
        "boresight_deg": 250,
        "name": "A2",
        "kind": "macro",
    }
    results = slotsim.read(out)
    assert results.points[0].sectors == sectors
    assert all(metric.theory is None for metric in results.points[0].metrics.values())
    assert main(["show", out]) == 0 == main(["export", out, "-o", str(tmp_path / "out.csv")])
    shown = capsys.readouterr().out
    assert "\nA2 " in shown and "small cells  " in shown and "means over 4 macro sectors" in shown
    assert ",sector,A2," in (tmp_path / "out.csv").read_text()


def test_no_two_sectors_overlap_on_the_map():
    rng = np.random.default_rng(3)
    sites = rng.uniform(0, 1000, (12, 2))
    sectors = [
        {"x_m": x, "y_m": y, "kind": "small" if k > 8 else "macro"} | aim
        for k, (x, y) in enumerate(sites)
        for aim in [{}] * (k % 3)
        + [{"boresight_deg": a} for a in 40.0 * rng.integers(9, size=k % 5)]
    ]
    offsets = rng.uniform(0, 1000, (100_000, 2)) @ [1, 1j]
    covers = []
    for each, (inner, outer, start, stop) in zip(sectors, wedges(sectors), strict=True):
        own = offsets - complex(each["x_m"], each["y_m"])
        is_within = (np.degrees(np.angle(own)) - start) % 360 < stop - start
        covers.append(is_within & (abs(own) > inner) & (abs(own) < outer))
        assert start <= each.get("boresight_deg", start) <= stop and inner < outer
    assert np.sum(covers, axis=0).max() == 1


def test_coverage_finds_the_hole_that_a_closed_form_gives(tmp_path, capsys):
    """Around a lone site, the SNR is under a level outside a circle: here in the longer end."""
    text = """run.engine = "network"
        classes.all.placement = "uniform"
        [cell]
        transmitters = [{ name = "Mast", latitude = 50, longitude = 10 }]
        area_m = [-1100, -200, 1600, 200]
        shadowing_db = 0
    """
    (tmp_path / "lone.toml").write_text(text)
    level_db = oracle.level_db({}, {"x_m": 0, "y_m": 0}, 1000, 0)
    command = ["coverage", str(tmp_path / "lone.toml"), "--json", "--below", str(level_db)]
    assert main([*command, "-o", str(tmp_path), "--users", "20000"]) == 0
    holes = json.loads(capsys.readouterr().out)["holes"]
    half_m2 = 200 * math.sqrt(1000**2 - 200**2) + 1000**2 * math.asin(0.2)
    share = (2700 * 400 - 2 * half_m2) / (2700 * 400 - math.pi * 35**2)
    assert holes["share"]["mean"] == pytest.approx(share, abs=2 * holes["share"]["ci95"])
    assert holes["share_of_map"] == pytest.approx(share, abs=0.003)
    assert holes["largest"]["area_km2"] == pytest.approx((1600 * 400 - half_m2) / 1e6, rel=0.01)
    where = holes["largest"]["where"]
    assert 1150 < where["x_m"] < 1450 and abs(where["y_m"]) < 10
    assert where["longitude"] == pytest.approx(10 + where["x_m"] / 71_696, abs=1e-5)
    with (tmp_path / "coverage-grid.csv").open(encoding="utf-8-sig") as file:
        assert {name: str(value) for name, value in where.items()} in list(csv.DictReader(file))


def test_a_key_that_every_row_overrides_is_warned_of():
    cell = {"transmitters": [row | {"tx_power_dbm": 40} for row in ROWS], "tx_power_dbm": 30}
    cell |= {"small_cells": [PICO | {"bias_db": 3}], "small_cell_bias_db": 6, "link_gain_db": 9}
    (notice,) = network(cell, {"all": FLOWS}).notices()
    assert notice.message.startswith("cell.tx_power_dbm, cell.small_cell_bias_db are ignored")
