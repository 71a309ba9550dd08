import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotsim import theory

RATES = np.array([0.0, 1.0, 2.0, 4.0])
laws = st.lists(st.integers(0, 5), min_size=4, max_size=4).filter(any)


@given(st.lists(st.tuples(laws, st.sampled_from([0.5, 1, 2, 3])), min_size=1, max_size=4))
@settings(max_examples=60, deadline=None)
def test_shares_equal_an_enumeration_of_every_outcome(users):
    chances = np.array([np.divide(law, sum(law)) for law, _ in users])
    weights = np.array([weight for _, weight in users])
    shares, kbps = np.zeros((2, len(users)))
    for grades in itertools.product(range(4), repeat=len(users)):
        rates = RATES[list(grades)]
        best = (weights * rates == max(weights * rates)) & (rates > 0)
        wins = chances[range(len(users)), grades].prod() * best / max(best.sum(), 1)
        shares, kbps = shares + wins, kbps + wins * rates
    result = theory.weighted_shares(RATES, chances, weights)
    assert result.slot_share == pytest.approx(shares, abs=1e-12)
    assert result.throughput_kbps == pytest.approx(kbps, abs=1e-12)


@pytest.mark.parametrize("count", [1, 70, 5000])
def test_crowded_ties_are_split_exactly(count):
    result = theory.weighted_shares([0, 1], [[0.999, 0.001], [0.2, 0.8]], counts=[count, count])
    assert count * result.slot_share.sum() == pytest.approx(1 - (0.999 * 0.2) ** count, abs=1e-10)
