"""Borst's Proposition 3.1, with each link's own gain and the slot that a flow leaves part empty.

Among n users, one gets G(n) / n of its mean rate, with G that of its own link. A flow therefore
needs size / (mean rate x G(n)) of the cell's time and, by Wald's identity, its overshoot too. With
ρ(n) the load that this makes, and K permanent users, P(n) / P(n − 1) = ρ(n + K) (n + K) / n.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from slotsim.radio import gain
from slotsim.radio.gain import USERS, Strata
from slotsim.radio.population import Population
from slotsim.scenario import Scenario
from slotsim.scenario.distributions import distribution_of
from slotsim.theory.occupancy import NoSteadyState, Occupancy, flow_occupancy
from slotsim.theory.predict import breakdowns, conditions
from slotsim.theory.predict.kinds import Kinds
from slotsim.theory.predict.offered import Offer, whole_slots
from slotsim.theory.predict.permanent import by_class
from slotsim.traffic import bins

_MOST_STEADY_RATES = 64  # of a class, for which its slots are counted one by one


class Steady(NamedTuple):
    """A solved cell."""

    metrics: dict[str, np.ndarray]
    seen: np.ndarray  # the law of the users whom a flow joins, itself included, over `USERS`
    delays: list[breakdowns.Delays]
    admitted: float


@dataclass(frozen=True)
class SharedCell:
    """Rows are the strata of all classes of flows, and columns the numbers of users in `USERS`."""

    scenario: Scenario
    flows: list[Offer]
    strata: list[Strata]
    owner: np.ndarray  # a position in `flows`
    arrivals_per_s: np.ndarray
    service_s: np.ndarray  # size / mean rate
    gains: np.ndarray
    waste_s: np.ndarray  # the unused part of a flow's last slot
    counted: np.ndarray  # whether that is known exactly
    wait_s: np.ndarray | float  # for the first slot to begin
    user_gains: np.ndarray  # a row for each kind of permanent user
    user_kbps: np.ndarray  # their mean rates
    symmetric: bool
    exact: bool  # apart from what `model_errors` estimates

    @classmethod
    def of(cls, scenario: Scenario, flows: list[Offer]) -> "SharedCell":
        aware = gain.channel_aware_fraction(scenario)
        symmetric = aware == 0 or gain.is_symmetric(scenario)
        strata = [_strata(offer.members, aware, -1) for offer in flows]
        rows = [_rows(scenario, *pair) for pair in zip(flows, strata, strict=True)]
        per_s, service_s, waste_s, counted = map(np.concatenate, zip(*rows, strict=True))
        gains = np.concatenate([each.gains for each in strata])
        users = Kinds.of(scenario).populations(scenario)
        own = [strata[0] if symmetric else _strata(each, aware, 1) for each in users]
        everyone = users + [offer.members for offer in flows]
        return cls(
            scenario,
            flows,
            strata,
            np.repeat(np.arange(len(flows)), [each.weights.size for each in strata]),
            per_s,
            service_s,
            gains,
            waste_s,
            counted,
            scenario.slot_s / 2,
            np.reshape([each.weights @ each.gains for each in own], (-1, USERS.size)),
            np.array([each.mean(each.rates_kbps) for each in users]),
            symmetric,
            symmetric and all(e.exact for e in everyone) and not conditions.is_pf(scenario),
        )

    @property
    def loads(self) -> np.ndarray:
        """Each stratum's part of Borst's ρ."""
        return self.arrivals_per_s * self.service_s

    @property
    def gain_limit(self) -> float:
        """G*: the largest ρ that these flows could bring, were no slot left part empty."""
        needed = self.loads @ (1 / np.concatenate([each.limits for each in self.strata]))
        return float(self.loads.sum() / needed) if needed else np.inf

    @property
    def needs_s(self) -> np.ndarray:
        """The cell's time that a flow takes."""
        return self.service_s[:, None] / self.gains + self.waste_s

    def solve(self) -> Steady:
        """Raises NoSteadyState if the flows grow without limit."""
        scenario, permanent = self.scenario, len(self.scenario.users())
        load = self.arrivals_per_s @ self.needs_s
        if load[-1] >= 1 and not scenario.traffic.max_flows:
            raise NoSteadyState("the flows need all the slots")
        occupancy = flow_occupancy(
            1.0,
            lambda n: n / (n + permanent) / gain.at_users(load, n + permanent),
            scenario.traffic.max_flows,
        )
        chances = occupancy.probabilities
        users = np.arange(chances.size) + permanent
        seen = _tabulated(chances[:-1] / chances[:-1].sum(), users[1:])
        # Little's law in each state: a flow's delay is E[users x the time that it needs].
        sharers = _tabulated(chances[:-1] * users[1:] / chances[:-1].sum(), users[1:])
        stretch, fixed_s = (1 / self.gains) @ sharers, self.waste_s @ sharers + self.wait_s
        delays = []
        for k, (offer, strata) in enumerate(zip(self.flows, self.strata, strict=True)):
            rows = np.flatnonzero(self.owner == k)[strata.of_link]
            delays.append(breakdowns.Delays(offer.link_s_per_kbit * stretch[rows], fixed_s[rows]))
        per_s = self.arrivals_per_s * occupancy.admitted
        present = np.bincount(self.owner, per_s * (self.service_s * stretch + fixed_s))
        metrics = self._metrics(occupancy, present)
        metrics |= breakdowns.metrics(scenario, self.flows, delays, occupancy.admitted)
        return Steady(metrics, seen, delays, occupancy.admitted)

    def _metrics(self, occupancy: Occupancy, present: np.ndarray) -> dict[str, np.ndarray]:
        scenario, flows, permanent = self.scenario, self.flows, len(self.scenario.users())
        chances, n = occupancy.probabilities, np.arange(occupancy.probabilities.size)
        per_s = np.array([offer.arrivals_per_s for offer in flows]) * occupancy.admitted
        kbps = np.array([offer.kbps for offer in flows]) * occupancy.admitted
        rows = bins.axes(scenario)["flows"].size

        def of_flows(mean_flows: float, per_s: float, kbps: float) -> dict[str, Any]:
            part = min(mean_flows / present.sum(), 1.0)
            return {
                "mean_flows": mean_flows,
                "blocking": occupancy.blocking,
                "delay_s": mean_flows / per_s,
                "flow_throughput_kbps": kbps / mean_flows,
                "throughput_kbps": kbps,
                "busy_share": chances @ (1 - (1 - part) ** n),
                "flows_distribution": occupancy.class_probabilities(part, rows),
            }

        cell = of_flows(present.sum(), per_s.sum(), kbps.sum())
        each = [of_flows(*values) for values in zip(present, per_s, kbps, strict=True)]
        classes = {k: breakdowns.per_class(scenario, flows, [m[k] for m in each]) for k in cell}
        sharers = np.maximum(n + permanent, 1)
        idle = conditions.no_rate_chance(flows[0].members) ** sharers
        slots_each = (1 - gain.channel_aware_fraction(scenario) * idle) / sharers
        users = {}
        if self.symmetric:
            shares = present / present.sum() * (chances @ (n * slots_each))
            classes["slot_share"] = breakdowns.per_class(scenario, flows, shares)
        if permanent:
            by_kind = self.user_kbps * (self.user_gains @ _tabulated(chances / sharers, sharers))
            users["throughput_kbps"] = by_kind[Kinds.of(scenario).of_user]
            if self.symmetric:
                users["slot_share"] = np.full(permanent, chances @ slots_each)
            for key, values in users.items():
                classes[key] = np.nan_to_num(classes[key]) + by_class(scenario, values)
            if self.symmetric:
                users["relative_share"] = users["slot_share"] / (chances @ (1 / sharers))
            cell["throughput_kbps"] = classes["throughput_kbps"].sum()
        scopes = {"cell": cell, "classes": classes, "users": users}
        return {f"{s}.{k}": np.asarray(v) for s, table in scopes.items() for k, v in table.items()}


@lru_cache(maxsize=256)
def _strata(members: Population, aware: float, power: int) -> Strata:
    """Weighted by a power of the mean rate: −1 for a flow's load, and 1 for a user's bits."""
    weights = members.weights * np.maximum(members.rates_kbps, 1e-100) ** power
    return gain.strata(members, weights, aware)


def _rows(scenario: Scenario, offer: Offer, strata: Strata) -> tuple[np.ndarray, ...]:
    """Each stratum's arrivals, service time and waste, and whether the waste is exact."""
    members, slot_s = offer.members, scenario.slot_s
    chances = np.maximum(np.bincount(strata.of_link, members.weights), 1e-300)
    service_s = offer.service_s * strata.weights / chances
    waste_s = slot_s * strata.squares / (2 * strata.gains**2)  # the renewal theorem's overshoot
    rates_kbps, link = np.unique(members.rates_kbps, return_inverse=True)
    counted = np.isinf(scenario.channel.shape) and rates_kbps.size <= _MOST_STEADY_RATES
    if counted:
        size = distribution_of(offer.group.size_kbit)
        taken_s = np.array([whole_slots(size, kbps * slot_s) for kbps in rates_kbps]) * slot_s
        taken_s = np.bincount(strata.of_link, members.weights * taken_s[link]) / chances
        waste_s[:] = np.maximum(taken_s - service_s, 0)[:, None]
    return offer.arrivals_per_s * chances, service_s, waste_s, np.full(chances.size, counted)


def _tabulated(weights: np.ndarray, users: np.ndarray) -> np.ndarray:
    """Weights at some numbers of users, moved to the neighbouring ones of `USERS`."""
    below, beyond = np.divmod(gain.at_users(np.arange(USERS.size), users), 1)
    index, size = below.astype(int), USERS.size + 1
    moved = np.bincount(index, weights * (1 - beyond), size)
    return (moved + np.bincount(index + 1, weights * beyond, size))[:-1]
