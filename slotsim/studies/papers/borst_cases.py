"""What Borst's figures share: the rate models A to C, and a second theory for two classes."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from slotsim.radio import rates
from slotsim.radio.sinr import Links
from slotsim.scenario import Scenario
from slotsim.scenario.distributions import distribution_of
from slotsim.studies.reproduce import ItemResults
from slotsim.theory.priorities import weighted_occupancy

SHORT = {"run.slots": 1_000_000, "run.warmup": 0.1}
SLOT_BIAS = 0.015  # a flow waits for its first slot and wastes part of its last
RUN_LENGTH = (
    "With --full, each point has the paper's 10^8 slots, as 16 replications of which the first 5% "
    "is left out. The short version has a sixth of that, and leaves out 10%."
)
CHAIN = (
    "The Markov chain is our addition. It follows the two classes' numbers with the service rates "
    "of section IV, needs no symmetry, and assumes exponential sizes."
)

_LETTERS = {"linear": "A", "log": "B", "evdo": "C"}
_FINE_GRADES_DB = np.arange(-25, 18, 0.25)  # stand for a continuous rate


def by_case(runs: ItemResults, numeral: str) -> dict[str, ItemResults]:
    """The points of each rate model, under the paper's name for the case, such as "IIA"."""
    return {
        numeral + letter: ItemResults(
            [p for p in runs.points if p.params["rate"]["model"] == model]
        )
        for model, letter in _LETTERS.items()
    }


class Chain(NamedTuple):
    """Arrays over the rate models, and then over the rest of the sweep."""

    mean_flows: np.ndarray  # classes along the last axis
    delay_s: np.ndarray  # likewise
    throughput_kbps: np.ndarray
    blocking: np.ndarray


@lru_cache(maxsize=8)
def chain(scenario: Scenario) -> Chain:
    """The Markov chain at every point of a two-class scenario that sweeps the rate model first."""
    columns = map(np.array, zip(*(_solve(point) for _, point in scenario.points()), strict=True))
    return Chain(*(each.reshape(len(_LETTERS), -1, *each.shape[1:]) for each in columns))


def _solve(scenario: Scenario) -> tuple[Any, ...]:
    snr_db, weights, size_kbit = np.array(
        [
            [
                distribution_of(value).expectation
                for value in (group.snr_db, group.weight, group.size_kbit)
            ]
            for group in scenario.classes.values()
        ]
    ).T
    middles = rates.from_db(np.append(-np.inf, _FINE_GRADES_DB + 0.125))
    thresholds, rates_kbps = rates.grades(scenario.rate) or (
        rates.from_db(_FINE_GRADES_DB),
        rates.rate_kbps(scenario.rate, middles),
    )
    chances = Links.single(scenario.channel.shape, snr_db).grade_probabilities(thresholds)
    mean_kbps = chances @ rates_kbps
    alphas = weights * mean_kbps if scenario.scheduler.name == "kh" else weights
    per_s = np.array([scenario.arrivals_per_s(name) for name in scenario.classes])
    assert scenario.traffic.max_flows
    flows, blocking = weighted_occupancy(
        rates_kbps, chances, alphas, per_s, size_kbit / mean_kbps, scenario.traffic.max_flows
    )
    admitted_per_s = per_s * (1 - blocking)
    return flows, flows / admitted_per_s, admitted_per_s @ size_kbit, blocking
