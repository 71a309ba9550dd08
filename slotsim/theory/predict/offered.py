"""The traffic that each class of flows offers, in seconds of transmission."""

from typing import NamedTuple

import numpy as np

from slotsim.radio import population
from slotsim.radio.population import Population
from slotsim.scenario import Scenario, UserClass
from slotsim.scenario.distributions import distribution_of

_LARGEST_TERM = 0.02  # of a sampled mean, beyond which one rare user decides it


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
