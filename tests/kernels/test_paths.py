"""The kernel and its NumPy twin both give the oracle's levels."""

import math

import numpy as np
import pytest

from slotsim import Scenario
from slotsim.engines.slots.sites import new_sites, set_sites
from slotsim.kernels.core.jit import entry
from slotsim.kernels.core.records import zeros
from slotsim.kernels.model.config import RADIO
from slotsim.kernels.model.paths import keep_inside, sector_levels
from slotsim.radio import geometry, propagation
from tests.reference import layout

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
    sector_levels(radio[0], sites, x_m, y_m, normals, levels)
    return keep_inside(radio[0], sites, x_m, y_m)


def prepared(keys, is_network):
    scenario, radio = Scenario(cell=keys, classes={"a": {"snr_db": 0}}), zeros(1, RADIO)
    set_sites(radio[0], scenario, is_network)
    sites = new_sites(scenario.cell)
    levels = np.zeros(3 * sites.shape[1], np.float32)
    return scenario.cell, lambda x, y, z=sites * 0: (probe(radio, sites, x, y, z, levels), levels)


@pytest.mark.parametrize("is_network", [False, True])
@pytest.mark.parametrize("name", LAYOUTS)
def test_levels_are_the_oracles(name, is_network):
    (cell, call), rng = prepared(LAYOUTS[name], is_network), np.random.default_rng(1)
    sites_m, count, wraps = geometry.site_positions_m(cell), cell.site_count, is_network
    wraps &= name != "real"
    site, *polar = geometry.network_positions(cell, rng, 25)
    for x, y in [*(sites_m[site] + geometry.to_xy(*polar)), (3.0, 4.0)]:
        z = rng.standard_normal(new_sites(cell).shape, np.float32)
        own, common, seen = z[0, :count].tolist(), float(z[0, count]), z[1, :count].tolist()
        expected = layout.levels_db(LAYOUTS[name], sites_m, x, y, own, common, seen, wraps)
        place, levels = call(x, y, z)
        assert place == (x, y, True)
        assert levels[: len(expected)] * 10 / math.log(10) == pytest.approx(expected, abs=1e-3)
        normals = np.array([[common, *own, *seen]])
        twin = propagation.path_snr_db(cell, np.array([[x, y]]), normals, wraps)
        assert twin[0] == pytest.approx(expected, abs=1e-9)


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


def test_real_sites_end_at_their_area():
    _, call = prepared({"sites": REAL, "area_m": [499_000, 5_399_500, 500_400, 5_402_000]}, True)
    points = [(-999.0, -499.0), (399.0, 1999.0), (401.0, 0.0), (0.0, -501.0), (-1001.0, 0.0)]
    assert [call(*point)[0][2] for point in points] == [True, True, False, False, False]
