"""The traffic that each class of flows offers, in seconds of transmission."""

from typing import NamedTuple

import numpy as np

from slotsim.radio import population
from slotsim.radio.population import Population
from slotsim.scenario import Scenario, UserClass
from slotsim.scenario.distributions import Distribution, distribution_of
from slotsim.theory.predict import conditions
from slotsim.theory.prediction import Prediction

_LARGEST_TERM = 0.02  # of a sampled mean, beyond which one rare user decides it
_FAR_SLOTS = 4096
_WHOLE = 1 - 2e-7  # as in the engine, a flow that just fits takes no further slot


class Offer(NamedTuple):
    """One class of flows."""

    name: str
    position: int  # among all classes
    group: UserClass
    members: Population
    arrivals_per_s: float
    size_kbit: float

    @property
    def kbps(self) -> float:
        """The offered bits."""
        return self.arrivals_per_s * self.size_kbit

    @property
    def link_s_per_kbit(self) -> np.ndarray:
        """1 / mean rate on each link."""
        return 1 / np.maximum(self.members.rates_kbps, 1e-150)

    @property
    def service_s(self) -> float:
        """E[size / mean rate]: the time that a flow needs alone."""
        return self.size_kbit * self.members.mean(self.link_s_per_kbit)

    @property
    def load(self) -> float:
        """Borst's ρ_k."""
        return self.arrivals_per_s * self.service_s

    @property
    def is_known(self) -> bool:
        """False if users with next to no rate make the load infinite, or too erratic to sample."""
        terms = self.link_s_per_kbit
        erratic = self.members.sampled and terms.max() > _LARGEST_TERM * terms.sum()
        return bool(terms.max() < 1e100 and not erratic)


def offers(scenario: Scenario) -> list[Offer]:
    """The classes of flows that have arrivals."""
    return [
        Offer(
            name,
            position,
            group,
            population.of_class(scenario, name),
            scenario.arrivals_per_s(name),
            distribution_of(group.size_kbit).expectation,
        )
        for position, (name, group) in enumerate(scenario.classes.items())
        if scenario.arrivals_per_s(name) > 0
    ]


def whole_slots(size: Distribution, slot_kbit: float) -> float:
    """E[⌈size / slot_kbit⌉] = Σ P(size > k slot_kbit), with an integral for far k."""
    if atoms := size.atoms():
        return float(np.ceil(atoms[0] * _WHOLE / slot_kbit) @ atoms[1])
    far_kbit = _FAR_SLOTS * slot_kbit
    tail = (size.expectation - size.limited_mean(far_kbit)) / slot_kbit + size.survival(
        far_kbit
    ) / 2
    return float(1 + size.survival(np.arange(1, _FAR_SLOTS) * slot_kbit).sum() + tail)


def add_load(
    prediction: Prediction,
    scenario: Scenario,
    flows: list[Offer],
    exact: bool,
    may_grow: bool = False,
) -> None:
    """Record the offered loads. A session offers its next flow only when the last has gone, so its
    load needs a steady state; `may_grow` says that theory cannot vouch for one.
    """
    loads = np.full(len(scenario.classes), np.nan)
    for offer in flows:
        waits, what = offer.group.session is not None, f"the offered load of {offer.name}"
        if waits and conditions.retries_first_flows(scenario):
            prediction.withhold(what, "retries of first flows add to it")
        elif waits and offer.name in prediction.unstable:
            continue
        elif waits and may_grow:
            prediction.withhold(
                what, "its sessions offer less if the backlog grows, as it may here"
            )
        elif offer.is_known:
            loads[offer.position] = offer.load
    prediction.add("classes.offered_load", loads, exact)
    if np.isfinite(total := loads[[offer.position for offer in flows]].sum()):
        prediction.add("cell.offered_load", total, exact)
