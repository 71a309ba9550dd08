"""Theory for the fluid engine with no admission limit and any weights (DPS)."""

from typing import NamedTuple

import numpy as np

from slotsim.scenario.distributions import Distribution, distribution_of
from slotsim.theory.conditional_delay import ConditionalDelay
from slotsim.theory.discriminatory import dps_delay_bias_s, dps_mean_delays_s, unfinished_work_s
from slotsim.theory.predict import breakdowns
from slotsim.theory.predict.fluid_server import Server
from slotsim.theory.prediction import Prediction
from slotsim.traffic import bins

_MOST_WEIGHTS = 32  # of a class; a law with more is replaced by Gauss's rule over its quantiles
_MOST_SUBCLASSES = 256
_RAREST_BIN = 1e-9  # the mean over a less likely bin would be rounding error


class Phases(NamedTuple):
    """Subclasses with exponential service times."""

    owner: np.ndarray
    arrivals_per_s: np.ndarray
    service_s: np.ndarray
    weights: np.ndarray


class Subclasses(NamedTuple):
    """The classes of flows, split so that each part has one weight and one mean rate."""

    owner: np.ndarray  # a position in `Server.flows`
    arrivals_per_s: np.ndarray
    sizes: list[Distribution]
    weights: np.ndarray
    rates_kbps: np.ndarray
    exact: bool

    @classmethod
    def of(cls, server: Server) -> "Subclasses | None":
        """None if there would be too many."""
        parts, exact = [], True
        for owner, offer in enumerate(server.flows):
            weights, weight_chances, listed = _weights(distribution_of(offer.group.weight))
            rates_kbps, link = np.unique(offer.members.rates_kbps, return_inverse=True)
            chances = np.outer(weight_chances, np.bincount(link, offer.members.weights))
            columns = (owner, offer.arrivals_per_s * chances, weights[:, None], rates_kbps)
            parts.append(np.reshape(np.broadcast_arrays(*columns), (4, -1)))
            exact = exact and listed
        owners, arrivals_per_s, weights, rates_kbps = np.hstack(parts)
        if owners.size > _MOST_SUBCLASSES:
            return None
        sizes = [distribution_of(server.flows[int(owner)].group.size_kbit) for owner in owners]
        return cls(owners.astype(int), arrivals_per_s, sizes, weights, rates_kbps, exact)

    def by_class(self, values: np.ndarray) -> np.ndarray:
        """Each class's sum of arrivals times a value, or times a row of values."""
        terms = (self.arrivals_per_s * values.T).T
        return np.array([terms[self.owner == k].sum(axis=0) for k in range(self.owner.max() + 1)])

    def phases(self) -> Phases | None:
        """Split further into exponential phases, if every size is a mixture of them."""
        rows = []
        for k, size in enumerate(self.sizes):
            if (mixture := size.phases()) is None:
                return None
            for mean_kbit, chance in zip(*mixture, strict=True):
                rows.append((k, self.arrivals_per_s[k] * chance, mean_kbit / self.rates_kbps[k]))
        parents, arrivals_per_s, service_s = np.transpose(rows)
        parents = parents.astype(int)
        return Phases(self.owner[parents], arrivals_per_s, service_s, self.weights[parents])


def add_conserved(prediction: Prediction, server: Server) -> None:
    """What the weights cannot change, since all that is offered is served."""
    loads, users = server.loads, server.user_terms[:, 0]
    flow_shares = loads if server.gain_limit == 1 else np.full(loads.size, np.nan)
    left = 1 - loads.sum() if server.is_work_conserving else np.nan
    user_shares = left * users / users.sum()
    server.add_service(prediction, flow_shares, user_shares, user_shares)
    if users.size or not server.is_work_conserving:
        return
    prediction.add("cell.busy_share", loads.sum(), server.exact)
    if not server.has_sessions:
        service_s = loads / server.arrivals_per_s
        second_moments = [
            distribution_of(o.group.size_kbit).second_moment * o.members.mean(o.link_s_per_kbit**2)
            for o in server.flows
        ]
        work_s = unfinished_work_s(server.arrivals_per_s, service_s, second_moments)
        if np.isfinite(work_s):
            prediction.add("cell.unfinished_work_s", work_s, server.exact)


def add_delays(prediction: Prediction, server: Server) -> None:
    """Mean delays, delay by size and the asymptote's bias, for Poisson flows."""
    split = Subclasses.of(server)
    if split is None:
        return
    permanent_weight = server.user_terms[:, 0].sum()
    solved = ConditionalDelay(
        split.arrivals_per_s, split.sizes, split.weights, split.rates_kbps, permanent_weight
    )
    if phases := split.phases():
        delays_s = dps_mean_delays_s(*phases[1:], permanent_weight)
        mean_flows = np.bincount(phases.owner, phases.arrivals_per_s * delays_s)
    else:
        mean_flows = split.by_class(solved.mean_delays_s())
    exact = split.exact and solved.resolved
    server.add_means(prediction, mean_flows, exact=exact)
    _add_delay_by_size(prediction, server, split, solved, exact)
    if not permanent_weight:
        _add_bias(prediction, server, split)


def _add_delay_by_size(
    prediction: Prediction, server: Server, split: Subclasses, solved: ConditionalDelay, exact: bool
) -> None:
    """The mean of T over each bin, from E[T(X); X ≥ s] = E[(T(X) − T(s))⁺] + T(s) P(X ≥ s)."""
    edges = bins.axes(server.scenario).get("size_bin_kbit")
    if edges is None:
        return
    starts = np.append(0, np.nextafter(edges[1:], 0))
    reached = np.array([size.survival(starts) for size in split.sizes])
    tails = [solved.beyond(k, starts) + solved.at(k, starts) * row for k, row in enumerate(reached)]
    present, per_s = (-np.diff(split.by_class(np.array(t)), append=0) for t in (tails, reached))
    per_s[per_s < _RAREST_BIN * server.arrivals_per_s[:, None]] = np.nan
    pooled_s = np.sum(present, axis=0, where=per_s > 0) / np.where(
        np.any(per_s > 0, axis=0), np.nansum(per_s, axis=0), np.nan
    )
    server.add(prediction, "delay_by_size_s", present / per_s, pooled_s, exact)


def _add_bias(prediction: Prediction, server: Server, split: Subclasses) -> None:
    moments = np.transpose([(size.expectation, size.second_moment) for size in split.sizes])
    service_s, second_moments = moments / [split.rates_kbps, split.rates_kbps**2]
    bias_s = dps_delay_bias_s(split.arrivals_per_s, service_s, second_moments, split.weights)
    bias_s = split.by_class(np.where(np.isfinite(bias_s), bias_s, np.nan)) / server.arrivals_per_s
    bias_s = breakdowns.per_class(server.scenario, server.flows, bias_s)
    prediction.add("classes.delay_bias_s", bias_s, split.exact and server.exact)


def _weights(weight: Distribution) -> tuple[np.ndarray, np.ndarray, bool]:
    """Values, their probabilities, and whether that is the very law."""
    atoms = weight.atoms()
    if atoms is not None and atoms[0].size <= _MOST_WEIGHTS:
        return *atoms, True
    nodes, chances = np.polynomial.legendre.leggauss(_MOST_WEIGHTS)
    return weight.quantile((nodes + 1) / 2), chances / 2, False
