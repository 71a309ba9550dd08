"""Two cells that slow each other down, against their Markov chain solved state by state."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from slotsim import Scenario, theory
from slotsim.theory.predict import predict
from tests.reference import layout

SITES, SIZE_KBIT = [[0, 0], [2000, 0]], 40_000  # so large that a part-empty slot is nothing


def chain_mean_flows(per_s, busy_per_s, alone_per_s, most=60):
    """E[N] in the first cell, with room for `most` − 1 flows in each."""
    up, down = sparse.eye(most, k=1), sparse.eye(most, k=-1)
    same, speed = (
        sparse.eye(most),
        sparse.diags(np.where(np.arange(most), busy_per_s, alone_per_s) * 1.0),
    )
    rates = per_s * (sparse.kron(up, same) + sparse.kron(same, up))
    rates += sparse.kron(down, speed) + sparse.kron(speed, down)
    balance = (rates - sparse.diags(np.ravel(rates.sum(axis=1)))).T.tocsc()
    chances = np.append(1, spsolve(balance[1:, 1:], -balance[1:, 0].toarray()))
    return chances.reshape(most, most).sum(axis=1) @ np.arange(most) / chances.sum()


@pytest.mark.parametrize("rates", [(1.5, 2, 3), (0.3, 1, 8), (0.7, 1, 1)])
def test_the_closed_form_and_its_bounds(rates):
    per_s, busy, alone = rates
    assert theory.coupled_mean_flows(*rates) == pytest.approx(chain_mean_flows(*rates), rel=1e-5)
    apart = [chain_mean_flows(per_s, speed, speed) for speed in (alone, busy)]
    assert theory.mean_flows_bounds(*rates) == pytest.approx(apart, rel=1e-5)


def pair(load, **users):
    """Users abreast of their site, and the flows a second: arriving, if busy, and if alone."""
    signal, other = 10 ** (
        np.array(layout.levels_db({}, SITES, 0, 1500, [0, 0], 0, [0, 0], False)) / 10
    )
    busy, alone = (800 * math.log1p(signal / (1 + i)) / SIZE_KBIT for i in (other, 0))
    web = {"distance_m": 1500, "angle_deg": 90, "arrivals_per_s": load * busy}
    scenario = Scenario(
        run={"engine": "network", "duration_s": 1e7},
        cell={"sites": SITES, "shadowing_db": 0},
        channel={"fading": "none"},
        scheduler={"name": "rr"},
        rate={"model": "log", "scale_kbps": 800},
        classes={"web": web | {"size_kbit": {"dist": "exponential", "mean": SIZE_KBIT}} | users},
    )
    return predict(scenario).metrics, (load * busy, busy, alone)


@pytest.mark.parametrize("load", [0.3, 0.7])
def test_a_scenario_of_two_cells_gets_the_chains_delay_between_its_bounds(load):
    metrics, (per_s, busy, alone) = pair(load)
    for scope in ("cell", "classes"):
        delay = metrics[f"{scope}.delay_s"]
        assert delay.exact
        assert delay.value == pytest.approx(chain_mean_flows(per_s, busy, alone) / per_s, rel=1e-3)
        for side, speed in (("off", alone), ("on", busy)):
            bound = delay.further[f"theory_neighbours_{side}"]
            assert bound == pytest.approx(1 / (speed - per_s), rel=1e-3)


@pytest.mark.parametrize(
    "size_kbit", [SIZE_KBIT, {"dist": "exponential", "mean": SIZE_KBIT, "max": SIZE_KBIT}]
)
def test_sizes_that_are_not_exponential_get_only_the_bounds(size_kbit):
    delay = pair(0.5, size_kbit=size_kbit)[0]["cell.delay_s"]
    assert np.isnan(delay.value) and len(delay.further) == 2
