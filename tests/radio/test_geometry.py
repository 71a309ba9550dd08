import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotsim.radio import geometry
from slotsim.scenario import Cell
from tests.radio.cases import assert_mean, levels_db


def test_nineteen_sites_lie_at_the_hexagonal_distances():
    sites = geometry.site_positions_m(Cell())
    distances = np.sort(np.hypot(*sites.T)) / 2000
    assert distances == pytest.approx([0] + [1] * 6 + [3**0.5] * 6 + [2] * 6)
    assert sites[:2] == pytest.approx(np.array([[0, 0], [2000, 0]]))
    assert len(np.unique(sites.round(), axis=0)) == 19


def test_rotation_puts_a_corner_due_east():
    cell = Cell(rotation_deg=30)
    assert geometry.edge_distance_m(cell, 0) == pytest.approx(geometry.corner_distance_m(cell))
    assert geometry.edge_distance_m(Cell(), 0) == pytest.approx(1000)


def test_link_budget():
    noise_dbm = -174 + 10 * np.log10(1228.8e3) + 10
    expected_db = 43 + 4 - 28.6 - 35 * 3 - noise_dbm
    assert levels_db(Cell(), 1000, 0)[0, :2] == pytest.approx([expected_db] * 2)


@given(st.floats(-360, 360), st.floats(1, 999))
@settings(max_examples=25, deadline=None)
def test_uniform_positions_are_nearest_to_the_centre_site(rotation_deg, min_distance_m):
    cell = Cell(rotation_deg=rotation_deg, min_distance_m=min_distance_m)
    distance_m, angle_deg = geometry.uniform_positions(cell, np.random.default_rng(1), 200)
    assert distance_m.min() >= min_distance_m
    assert (levels_db(cell, distance_m, angle_deg).argmax(axis=1) == 0).all()


def test_uniform_positions_fill_the_hexagon_evenly():
    cell = Cell(min_distance_m=300)
    distance_m, angle_deg = geometry.uniform_positions(cell, np.random.default_rng(1), 200_000)
    hole, area = np.pi * 300**2, 2 * 3**0.5 * 1000**2
    assert_mean(distance_m < 800, (np.pi * 800**2 - hole) / (area - hole))
    wedge = 1000**2 * np.tan(np.radians(10)) / 2 - hole / 36
    assert_mean(angle_deg < 10, wedge / (area - hole))
