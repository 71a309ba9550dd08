"""The ranks of the score-based rule, against counting each slot's window."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit

from slotsim.kernels.core.records import zeros
from slotsim.kernels.fast.ranks import _count_levels, _scan_window
from slotsim.kernels.model.config import POLICY


@njit
def _both(policy, history, counts):
    _count_levels(policy[0], history, counts[0])
    _scan_window(history, counts[1])


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.integers(1, 15), st.integers(2, 200), st.floats(0, 1), st.integers(0, 2**32))
def test_both_ways_count_the_lower_equal_and_known_rates(grades, window, unborn, seed):
    rng, policy = np.random.default_rng(seed), zeros(1, POLICY)
    levels = np.cumsum(rng.uniform(1, 100, grades)).astype(np.float32)
    policy["levels_kbps"] = np.append(levels, [np.inf] * (16 - grades))
    history = rng.choice(np.append(levels, np.float32(0)), window + 64)
    history[: int(unborn * (window + 63))] = np.nan
    counts = np.zeros((2, 192), np.float32)
    _both(policy, history, counts)
    for slot in np.flatnonzero(history[window:] > 0):
        past, rate = history[slot : slot + window], history[window + slot]
        expected = [sum(past < rate), sum(past == rate), sum(past >= 0)]
        assert counts[:, slot::64].tolist() == [expected, expected]
