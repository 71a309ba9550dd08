"""The kernel and its NumPy twin both give the oracle's levels."""

import math

import numpy as np
import pytest

from slotsim import Scenario
from slotsim.engines.slots.sites import new_sites, set_sites
from slotsim.kernels.core.jit import entry
from slotsim.kernels.core.records import zeros
from slotsim.kernels.model.config import RADIO
from slotsim.kernels.model.paths import keep_inside, write_levels
from slotsim.radio import geometry, propagation
from tests.reference import layout, transmitters

REAL = [[500_000, 5_400_000], [500_900, 5_400_100], [499_700, 5_399_200], [500_200, 5_401_300]]
LAYOUTS = {
    "default": {},
    "tilted omni": {"rings": 1, "tilt_deg": 8, "rotation_deg": 17, "shadowing_correlation": 0.2},
    "lone site": {"rings": 0, "sectors": 3, "beamwidth_deg": 65, "front_to_back_db": 25},
    "urban": {"sectors": 3, "propagation": "itu-uma", "site_distance_m": 500, "tilt_deg": 12},
    "rural": {"rings": 4, "sectors": 3, "propagation": "itu-rma", "carrier_ghz": 0.8,
              "rotation_deg": -200, "site_distance_m": 1732, "tilt_deg": 6},
    "real": {"sites": REAL, "sectors": 3, "propagation": "itu-uma", "rotation_deg": 90},
}  # fmt: skip


@entry
def probe(radio, sites, x_m, y_m, normals, levels):
    write_levels(radio[0], sites, x_m, y_m, normals[0], normals[1], levels)
    return keep_inside(radio[0], sites, x_m, y_m)


def prepared(keys, is_network):
    users, radio = {"a": {"placement": "uniform"}}, zeros(1, RADIO)
    scenario = Scenario(run={"engine": "network"}, cell=keys, classes=users)
    set_sites(radio[0], scenario, is_network)
    sites = new_sites(scenario.cell)
    levels, flat = np.zeros(scenario.cell.sector_count + 1, np.float32), np.zeros((2, 64), "f4")
    return scenario.cell, lambda x, y, z=flat: (probe(radio, sites, x, y, z, levels), levels)


@pytest.mark.parametrize("is_network", [False, True])
@pytest.mark.parametrize("name", LAYOUTS)
def test_levels_are_the_oracles(name, is_network):
    (cell, call), rng = prepared(LAYOUTS[name], is_network), np.random.default_rng(1)
    sites_m, count, wraps = geometry.site_positions_m(cell), cell.site_count, is_network
    wraps &= name != "real"
    site, *polar = geometry.network_positions(cell, rng, 25)
    for x, y in [*(sites_m[site] + geometry.to_xy(*polar)), (3.0, 4.0)]:
        z = rng.standard_normal((2, 64), np.float32)
        own, common, seen = z[0, :count].tolist(), float(z[0, count]), z[1, :count].tolist()
        expected = layout.levels_db(LAYOUTS[name], sites_m, x, y, own, common, seen, wraps)
        place, levels = call(x, y, z)
        assert place == (x, y, True)
        assert levels[: len(expected)] * 10 / math.log(10) == pytest.approx(expected, abs=1e-3)
        normals = np.array([[common, *own, *seen]])
        twin = propagation.path_snr_db(cell, np.array([[x, y]]), normals, wraps)
        assert twin[0] == pytest.approx(expected, abs=1e-9)


def random_row(rng, chance):
    """Some of the keys that a row may have of its own."""
    own = {
        "tx_power_dbm": rng.uniform(20, 49), "link_gain_db": rng.uniform(-3, 18),
        "tilt_deg": rng.uniform(-3, 15), "site_height_m": rng.uniform(4, 60),
        "path_loss_db": [rng.uniform(10, 40), rng.uniform(20, 45)],
        "min_distance_m": rng.uniform(1, 120), "bias_db": 9,
    }  # fmt: skip
    return {key: value for key, value in own.items() if rng.random() < chance}


def check_rows(keys, rows, rng, wraps=False):
    """`rows` are in the layout's order. Each place has its own normals, in order of appearance."""
    (cell, call), places = prepared(keys, True), [(row["x_m"], row["y_m"]) for row in rows]
    sites, macro = list(dict.fromkeys(places)), cell.layout.macro_sites
    site, *polar = geometry.network_positions(cell, rng, 6)
    near = np.array(places[-1]) - places[0] + (3, 4)
    for x, y in [*(geometry.site_positions_m(cell)[site] + geometry.to_xy(*polar)), near]:
        common, (own, seen) = rng.normal(), rng.normal(size=(2, len(sites)))
        at = x + places[0][0], y + places[0][1]
        expected = [
            transmitters.level_db(keys, row, *at, own[k], common, seen[k], wraps)
            for row, k in zip(rows, map(sites.index, places), strict=True)
        ]
        z = np.insert([own, seen], macro, common, axis=1).astype("f4", order="C")
        assert call(x, y, z)[1][:-1] * 10 / math.log(10) == pytest.approx(expected, abs=1e-3)
        normals = np.array([[common, *own, *seen]])
        twin = propagation.path_snr_db(cell, np.array([[x, y]]), normals, wraps)
        assert twin[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("seed", range(24))
def test_a_random_list_of_transmitters_has_the_oracles_levels(seed):
    rng, rows = np.random.default_rng(seed), []
    for x_m, y_m in rng.uniform(-2500, 2500, (rng.integers(1, 15), 2)) + np.array([5e5, 54e5]):
        shared = {"x_m": x_m, "y_m": y_m} | random_row(rng, 0.4)
        for _ in range(rng.integers(1, 7)):
            beam = {"azimuth_deg": rng.uniform(-360, 360)} if rng.random() < 0.8 else {}
            width = {"beamwidth_deg": rng.uniform(30, 120)} if rng.random() < 0.2 else {}
            rows.append(shared | beam | width | random_row(rng, 0.05))
    rng.shuffle(rows)
    keys = {"propagation": ["log-distance", "itu-uma", "itu-rma"][seed % 3], "carrier_ghz": 0.9}
    keys |= {"tilt_deg": 7, "site_height_m": 18} if seed % 2 else {}
    small = [{"x_m": 5e5 + 90 * k, "y_m": 54e5} | random_row(rng, 0.6) for k in range(seed % 4)]
    check_rows(keys | {"transmitters": rows, "small_cells": small}, rows + small, rng)


@pytest.mark.parametrize("rings", [0, 1])
def test_small_cells_stand_in_every_sector_and_wrap_around(rings):
    pico = {"tx_power_dbm": 30, "path_loss_db": [30.6, 36.7], "min_distance_m": 10}
    keys = {"rings": rings, "sectors": 3, "rotation_deg": 20, "site_distance_m": 500}
    sites = geometry.site_positions_m(prepared(keys, True)[0])
    rows = [{"x_m": x, "y_m": y, "azimuth_deg": a} for x, y in sites for a in (70, -50, -170)]
    for row in list(rows):
        turn = math.radians(row["azimuth_deg"] - 35)  # clockwise from north
        at = {"x_m": row["x_m"] + 480 * math.sin(turn), "y_m": row["y_m"] + 480 * math.cos(turn)}
        rows.append(pico | at)
    keys["small_cells"] = [pico | {"distance_m": 480, "angle_deg": 35}]
    for seed in range(5):
        check_rows(keys, rows, np.random.default_rng(seed), wraps=True)


@pytest.mark.parametrize("rings", [0, 1, 2, 5])
def test_a_point_outside_the_hexagons_wraps_onto_its_copy(rings):
    keys = {"rings": rings, "rotation_deg": 11}
    (cell, bounded), wrapped = prepared(keys, False), prepared(keys, True)[1]
    shifts_m, sites_m = (
        np.array(layout.copies(layout.DEFAULTS | keys)),
        geometry.site_positions_m(cell),
    )
    for point in np.random.default_rng(2).uniform(-1, 1, (300, 2)) * (3500 * rings + 2000):
        apart_m = np.linalg.norm(point - shifts_m[:, None] - sites_m, axis=-1)
        shift_m = shifts_m[apart_m.min(axis=1).argmin()]
        assert wrapped(*point)[0] == pytest.approx((*(point - shift_m), True))
        assert bounded(*point)[0] == (*point, not shift_m.any())
        assert cell.is_inside(point[None]).tolist() == [not shift_m.any()]


def test_real_sites_end_at_their_area():
    _, call = prepared({"sites": REAL, "area_m": [499_000, 5_399_500, 500_400, 5_402_000]}, True)
    points = [(-999.0, -499.0), (399.0, 1999.0), (401.0, 0.0), (0.0, -501.0), (-1001.0, 0.0)]
    assert [call(*point)[0][2] for point in points] == [True, True, False, False, False]
