"""What Borst's figures share: the rate models A to C, his formula, and a Markov chain."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from slotsim import theory
from slotsim.radio import gain, population, rates
from slotsim.radio.sinr import Links
from slotsim.scenario import Scenario
from slotsim.scenario.distributions import distribution_of
from slotsim.studies.reproduce import ItemResults
from slotsim.theory.priorities import weighted_occupancy

SHORT = {"run.slots": 1_000_000, "run.warmup": 0.1}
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


class Solution(NamedTuple):
    """Arrays over the rate models, and then over the rest of the sweep."""

    mean_flows: np.ndarray  # classes along the last axis
    delay_s: np.ndarray  # likewise
    throughput_kbps: np.ndarray
    blocking: np.ndarray
    overall_delay_s: np.ndarray

    def metric(self, key: str, index: int | None = None) -> np.ndarray:
        """What predicts a metric of the cell, or of the class with this index."""
        return {
            "cell.mean_flows": self.mean_flows.sum(axis=-1),
            "cell.delay_s": self.overall_delay_s,
            "cell.throughput_kbps": self.throughput_kbps,
            "classes.delay_s": self.delay_s[..., index or 0],
        }[key]


def formula(scenario: Scenario) -> Solution:
    """Proposition 3.1 as printed, however far off: `predict` would correct or withhold it."""
    return _solution(scenario, _by_formula)


def chain(scenario: Scenario) -> Solution:
    """The Markov chain of a scenario with two classes."""
    return _solution(scenario, _by_chain)


def mean_rates_kbps(scenario: Scenario) -> np.ndarray:
    """Each class's mean rate at one point."""
    members = [population.of_class(scenario, name) for name in scenario.classes]
    return np.array([each.mean(each.rates_kbps) for each in members])


@lru_cache(maxsize=16)
def _solution(scenario: Scenario, solve: Callable[..., tuple[np.ndarray, float]]) -> Solution:
    """At every point of a scenario that sweeps the rate model first."""
    rows = []
    for _, point in scenario.points():
        per_s = np.array([point.arrivals_per_s(name) for name in point.classes])
        size_kbit = np.array(
            [distribution_of(group.size_kbit).expectation for group in point.classes.values()]
        )
        flows, blocking = solve(point, per_s, size_kbit)
        admitted = per_s * (1 - blocking)
        delay_s = flows.sum() / admitted.sum()
        rows.append((flows, flows / admitted, admitted @ size_kbit, blocking, delay_s))
    columns = map(np.array, zip(*rows, strict=True))
    return Solution(*(each.reshape(len(_LETTERS), -1, *each.shape[1:]) for each in columns))


def _by_formula(
    scenario: Scenario, per_s: np.ndarray, size_kbit: np.ndarray
) -> tuple[np.ndarray, float]:
    members = [population.of_class(scenario, name) for name in scenario.classes]
    loads = per_s * size_kbit * [each.mean(1 / each.rates_kbps) for each in members]
    found = theory.flow_occupancy(
        loads.sum(), lambda n: gain.cell_gain(scenario, n), scenario.traffic.max_flows
    )
    return found.mean_flows * loads / loads.sum(), found.blocking


def _by_chain(
    scenario: Scenario, per_s: np.ndarray, size_kbit: np.ndarray
) -> tuple[np.ndarray, float]:
    groups = scenario.classes.values()
    snr_db = np.array([distribution_of(group.snr_db).expectation for group in groups])
    weights = np.array([distribution_of(group.weight).expectation for group in groups])
    middles = rates.from_db(np.append(-np.inf, _FINE_GRADES_DB + 0.125))
    thresholds, rates_kbps = rates.grades(scenario.rate) or (
        rates.from_db(_FINE_GRADES_DB),
        rates.rate_kbps(scenario.rate, middles),
    )
    chances = Links.single(scenario.channel.shape, snr_db).grade_probabilities(thresholds)
    mean_kbps = chances @ rates_kbps
    alphas = weights * mean_kbps if scenario.scheduler.name == "kh" else weights
    assert scenario.traffic.max_flows
    return weighted_occupancy(
        rates_kbps, chances, alphas, per_s, size_kbit / mean_kbps, scenario.traffic.max_flows
    )
