import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, minimize

from slotsim.errors import InputError
from slotsim.theory import peak_capacities_kbps, peak_limited_shares
from tests.reference import sharing

WEIGHTS, PEAKS = [10, 2, 1], [2, 5, 10]

positive = st.floats(0.2, 10)
classes = st.lists(st.tuples(positive, positive, st.integers(1, 4)), min_size=1, max_size=5).map(
    lambda rows: np.array(rows).T
)
capacities = st.floats(0.5, 60)


def test_the_papers_example():
    shares = peak_limited_shares(10, WEIGHTS, PEAKS)
    assert shares.rates_kbps == pytest.approx([2, 5, 3])
    assert shares.compressed.tolist() == [False, False, True]
    wasteful = peak_limited_shares(10, WEIGHTS, PEAKS, redistribute=False)
    assert wasteful.rates_kbps == pytest.approx([2, 1.538, 0.769], abs=5e-4)
    assert peak_capacities_kbps(WEIGHTS, PEAKS) == pytest.approx([2.6, 9.5, 17])


@given(classes, capacities)
def test_shares_solve_the_optimisation_problem(table, capacity):
    weights, peaks, flows = table
    worth = flows * weights / (flows @ weights)
    best = minimize(
        lambda x: -worth @ np.log(x),
        np.minimum(capacity / flows.sum(), peaks) / 2,
        jac=lambda x: -worth / x,
        method="SLSQP",
        bounds=Bounds(1e-6, peaks),
        constraints=LinearConstraint(flows, ub=capacity),
        options={"ftol": 1e-14, "maxiter": 500},
    )
    rates = peak_limited_shares(capacity, weights, peaks, flows).rates_kbps
    assert rates == pytest.approx(best.x, rel=1e-4)


@given(classes, capacities, st.booleans())
def test_peaks_hold_and_classes_are_compressed_in_order(table, capacity, redistribute):
    weights, peaks, flows = table
    rates, compressed = peak_limited_shares(capacity, weights, peaks, flows, redistribute)
    assert np.all(rates <= peaks)
    assert flows @ rates <= capacity * (1 + 1e-12)
    if redistribute:
        assert flows @ rates == pytest.approx(min(capacity, flows @ peaks))
    order = weights / peaks
    assert order[compressed].max(initial=0) <= order[~compressed].min(initial=np.inf) * (1 + 1e-12)


@given(classes, capacities, st.booleans())
def test_shares_match_the_naive_rule(table, capacity, redistribute):
    weights, peaks, flows = table
    members = np.repeat(np.arange(flows.size), flows.astype(int))
    naive = sharing.link(capacity, redistribute)(
        [sharing.Flow(0, 1, weights[k], peaks[k]) for k in members]
    )
    rates = peak_limited_shares(capacity, weights, peaks, flows, redistribute).rates_kbps
    assert rates[members] == pytest.approx(naive)


@given(classes, st.booleans())
def test_a_class_reaches_its_peak_at_its_peak_capacity(table, redistribute):
    for k, capacity in enumerate(peak_capacities_kbps(*table, redistribute)):
        assert peak_limited_shares(capacity * 0.999, *table, redistribute).compressed[k]
        assert not peak_limited_shares(capacity * 1.001, *table, redistribute).compressed[k]


def test_many_states_at_once_with_empty_and_unlimited_classes():
    states = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 1], [1, 1, 1]])
    rates = peak_limited_shares(10, WEIGHTS, [2, 5, np.inf], states).rates_kbps
    served = np.where(states > 0, rates, 0)
    assert served.tolist() == [[0, 0, 0], [2, 0, 0], [2, 5, 0], [0, 5, 5], [2, 5, 3]]


@pytest.mark.parametrize(
    "arguments",
    [(-1, [1]), (np.nan, [1]), (1, [0]), (1, [1], [0]), (1, [1, 2], [1, 2, 3]), (1, [1], 1, -1)],
)
def test_bad_input_is_refused(arguments):
    with pytest.raises(InputError):
        peak_limited_shares(*arguments)
