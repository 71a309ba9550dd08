"""Any sharing rule with an admission limit and exponential sizes, as a finite Markov chain."""

from collections.abc import Callable
from itertools import combinations
from math import comb

import numpy as np

MOST_STATES = 4000  # four classes with 15 places; the sparse solve then takes about 0.1 s


def chain_fits(classes: int, max_flows: int) -> bool:
    """Whether the chain is small enough to solve in passing."""
    return comb(max_flows + classes, classes) <= MOST_STATES


def sharing_chain(
    arrivals_per_s: np.ndarray,
    max_flows: int,
    departures_per_s: Callable[[np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Every state (a row of flows by class), and its stationary probability.

    `departures_per_s(states)` is the rate at which each class loses a flow in each state.
    """
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import spsolve

    classes = len(arrivals_per_s)
    bars = np.array(list(combinations(range(max_flows + classes), classes)))
    states = np.diff(bars, axis=1, prepend=-1) - 1
    position = {state: row for row, state in enumerate(map(tuple, states.tolist()))}
    upper, kind = np.nonzero(states)
    below = states[upper] - np.eye(classes, dtype=int)[kind]
    lower = np.array([position[state] for state in map(tuple, below.tolist())])

    rates = np.concatenate([arrivals_per_s[kind], departures_per_s(states)[upper, kind]])
    to_from = (np.concatenate([upper, lower]), np.concatenate([lower, upper]))
    inflow = coo_array((rates, to_from), shape=(len(states),) * 2)
    balance = (inflow - diags_array(inflow.sum(axis=0))).tolil()
    balance[-1] = 1  # one balance equation is redundant; the probabilities sum to 1 instead
    total = np.append(np.zeros(len(states) - 1), 1)
    probabilities = spsolve(balance.tocsc(), total, permc_spec="MMD_AT_PLUS_A")
    return states, np.maximum(probabilities, 0)
