"""A fluid scenario in the terms of its formulas. Speeds and peaks are fractions of a mean rate."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from slotsim.radio import gain
from slotsim.radio.model import Radio
from slotsim.radio.population import Population
from slotsim.radio.sinr import Links
from slotsim.scenario import Rate, Scenario, UserClass
from slotsim.scenario.distributions import distribution_of
from slotsim.theory.peak_rates import peak_limited_shares
from slotsim.theory.predict.breakdowns import per_class
from slotsim.theory.predict.conditions import fixed_weight
from slotsim.theory.predict.kinds import Kinds
from slotsim.theory.predict.offered import Offer, offers
from slotsim.theory.predict.permanent import by_class
from slotsim.theory.prediction import Prediction


@dataclass(frozen=True)
class Server:
    """Who shares what. A weight or peak is NaN where it is random, and a peak inf if never met."""

    scenario: Scenario
    gain_limit: float
    exact: bool  # no mean rate is sampled
    flows: list[Offer]
    flow_terms: np.ndarray  # the weight and peak of each class of flows
    user_terms: np.ndarray  # and of each permanent user
    user_kbps: np.ndarray  # their mean rates

    @classmethod
    def of(cls, scenario: Scenario) -> "Server":
        kinds = Kinds.of(scenario)
        if scenario.fluid.capacity_kbps is None:
            limit = gain.cell_gain_limit(scenario)
            most = max(limit, gain.cell_gain(scenario, gain.USERS[:64]).max())
            flows = [o._replace(members=o.members.in_the_long_run()) for o in offers(scenario)]
            members = [each.in_the_long_run() for each in kinds.populations(scenario)]
        else:
            link = _steady_link(scenario, scenario.fluid.capacity_kbps)
            limit, most, members = 1.0, 1.0, [link] * len(kinds.groups)
            flows = [
                Offer(
                    name, position, group, link, per_s, distribution_of(group.size_kbit).expectation
                )
                for position, (name, group) in enumerate(scenario.classes.items())
                if (per_s := scenario.arrivals_per_s(name)) > 0
            ]
        own = zip(kinds.groups, kinds.weights, members, strict=True)
        terms = [_terms(*kind, most) for kind in own]
        flow_terms = [_terms(o.group, fixed_weight(o.group), o.members, most) for o in flows]
        of_user = kinds.of_user.astype(int)
        return cls(
            scenario,
            limit,
            all(each.exact for each in members + [offer.members for offer in flows]),
            flows,
            np.reshape(flow_terms, (-1, 2)),
            np.reshape(terms, (-1, 2))[of_user],
            np.array([each.mean(each.rates_kbps) for each in members])[of_user],
        )

    @property
    def arrivals_per_s(self) -> np.ndarray:
        return np.array([offer.arrivals_per_s for offer in self.flows])

    @property
    def loads(self) -> np.ndarray:
        return np.array([offer.load for offer in self.flows])

    @property
    def has_sessions(self) -> bool:
        return any(o.group.session and o.group.session.mean_flows > 1 for o in self.flows)

    @property
    def knows_users(self) -> bool:
        return not np.isnan(self.user_terms).any()

    @property
    def is_work_conserving(self) -> bool:
        """Whether work is done at one and the same speed whenever there is any."""
        peaks = np.append(self.flow_terms[:, 1], self.user_terms[:, 1])
        return self.gain_limit == 1 and bool(np.isinf(peaks).all())

    def gain(self, flows: np.ndarray) -> np.ndarray:
        """G(n), with the permanent users counted in; 1 in an empty cell."""
        users = np.maximum(flows + self.user_kbps.size, 1)
        return (
            np.ones(users.shape) if self.gain_limit == 1 else gain.cell_gain(self.scenario, users)
        )

    def speeds(self, states: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """For rows of flows by class, the total speed of each class, then of each kind of user."""
        kinds, counts = np.unique(self.user_terms, axis=0, return_counts=True)
        present = np.hstack([states, np.tile(counts, (len(states), 1))])
        weights, peaks = np.vstack([terms, kinds]).T
        capacity, redistribute = self.gain(states.sum(axis=1)), self.scenario.fluid.redistribute
        shares = peak_limited_shares(capacity, weights, peaks, present, redistribute)
        return present * np.where(present > 0, shares.rates_kbps, 0)

    def user_means(self, by_kind: np.ndarray) -> np.ndarray:
        """Each permanent user's part of its kind's total, in the order that `speeds` has."""
        _, kind, counts = np.unique(
            self.user_terms, axis=0, return_inverse=True, return_counts=True
        )
        return (by_kind / counts)[kind.ravel()]

    def add(
        self,
        prediction: Prediction,
        name: str,
        classes: ArrayLike,
        cell: ArrayLike,
        exact: bool = True,
    ) -> None:
        """Record a metric for each class of flows and for the cell."""
        exact = exact and self.exact
        prediction.add(f"classes.{name}", per_class(self.scenario, self.flows, classes), exact)
        prediction.add(f"cell.{name}", cell, exact)

    def add_means(
        self,
        prediction: Prediction,
        mean_flows: np.ndarray,
        admitted: float = 1,
        exact: bool = True,
    ) -> None:
        """Record each class's E[N], and what follows from it by Little's law."""
        per_s = self.arrivals_per_s * admitted
        kbps = admitted * np.array([offer.kbps for offer in self.flows])
        for name, top, bottom in (
            ("delay_s", mean_flows, per_s),
            ("flow_throughput_kbps", kbps, mean_flows),
        ):
            self.add(prediction, name, top / bottom, top.sum() / bottom.sum(), exact)
        self.add(prediction, "mean_flows", mean_flows, mean_flows.sum(), exact)

    def add_service(
        self,
        prediction: Prediction,
        flow_shares: ArrayLike,
        user_shares: np.ndarray,
        user_speeds: np.ndarray,
        admitted: float = 1,
        fair_share: float = np.nan,
    ) -> None:
        """Record throughputs, and shares of the channel's time. NaN stands for unknown.

        `fair_share` is E[1 / users present].
        """
        scenario, user_kbps = self.scenario, user_speeds * self.user_kbps
        flow_kbps = [admitted * offer.kbps for offer in self.flows]
        totals = {}
        for name, of_flows, of_users in (
            ("throughput_kbps", flow_kbps, user_kbps),
            ("slot_share", flow_shares, user_shares),
        ):
            totals[name] = by_class(scenario, of_users).astype(float)
            totals[name][[offer.position for offer in self.flows]] = of_flows
            prediction.add(f"classes.{name}", totals[name], self.exact)
            if of_users.size:
                prediction.add(f"users.{name}", of_users, self.exact)
        prediction.add("cell.throughput_kbps", totals["throughput_kbps"].sum(), self.exact)
        if user_shares.size:
            prediction.add("users.relative_share", user_shares / fair_share, self.exact)


def _steady_link(scenario: Scenario, capacity_kbps: float) -> Population:
    """A link without fading, whose rate is the capacity."""
    radio = Radio(scenario.cell, Rate(model="linear", scale_kbps=capacity_kbps), np.inf)
    return Population(radio, Links.single(np.inf, np.zeros(1)), np.ones(1), None, sampled=False)


def _terms(
    group: UserClass, weight: float | None, members: Population, most_gain: float
) -> tuple[float, float]:
    rates_kbps, peak = members.rates_kbps, np.inf
    if group.peak_kbps and group.peak_kbps / most_gain < rates_kbps.max():
        peak = group.peak_kbps / rates_kbps[0] if np.ptp(rates_kbps) == 0 else np.nan
    return weight or np.nan, peak
