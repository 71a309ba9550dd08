"""The most that a cell can carry while its worst user gets a given throughput.

The throughputs T that schedulers can reach form a convex set, whose corners are those of the
weight-based strategies (Borst, Proposition 2.1). So the most of θ mean(T) + (1 − θ) min(T) is a
linear programme over mixtures of corners, and its dual prices λ name the next corner to add. By
Borst's Lemma 2.1, every λ that is tried also bounds all schedulers: Σ λ T ≤ E[max λ R]. The
frontier is the least of those bounds, so it is never too low, however early the search stops.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from slotsim.theory.rate_arguments import checked
from slotsim.theory.win_probability import weighted_shares

_GAP = 1e-3  # between the bound and what a mixture of corners reaches
_MOST_ROUNDS, _MOST_SLOPES = 40, 24
_TOWARDS_PRICES = (0.02, 0.1, 0.4, 1.0)  # prices swing, so corners are sought near the best bound
_POINTS = 201


class Frontier(NamedTuple):
    """From a worst throughput of 0 to the most that all users can have at once."""

    worst_kbps: np.ndarray
    cell_kbps: np.ndarray


class _Region:
    """The corners and the bounds that are known so far."""

    def __init__(self, rates_kbps: np.ndarray, chances: np.ndarray, counts: np.ndarray) -> None:
        self._laws, self._counts, self._parts = (rates_kbps, chances), counts, counts / counts.sum()
        self._corners: list[np.ndarray] = []
        self._tried: list[np.ndarray] = []
        self.bounds: list[tuple[float, float]] = []  # θ, and the most of the objective
        for prices in (self._parts, *np.eye(counts.size)):
            self._add(prices)

    def _add(self, prices: np.ndarray) -> float:
        """Prices are those of a whole kind of user, and add up to 1."""
        each = prices / self._parts
        corner = weighted_shares(*self._laws, each, self._counts).throughput_kbps
        self._corners.append(corner)
        self._tried.append(prices)
        self.bounds.append((float(each.min()), float(prices @ corner)))
        return self.bounds[-1][1]

    def best(self, theta: float) -> tuple[float, float]:
        """The worst and the mean throughput of a mixture that all but maximises the objective."""
        kinds, centre, bound = self._parts.size, self._parts, self.bounds[0][1]
        for prices, (slope, most) in zip(self._tried, self.bounds, strict=True):
            if slope >= theta and most < bound:
                centre, bound = prices, most
        for _ in range(_MOST_ROUNDS):
            corners = np.transpose(self._corners[-40 * kinds :] + self._corners[: kinds + 1])
            scale = corners.max()
            found = optimize.linprog(
                -np.append(theta * self._parts @ corners / scale, 1 - theta),
                np.column_stack([-corners / scale, np.ones(kinds)]),
                np.zeros(kinds),
                [np.append(np.ones(corners.shape[1]), 0)],
                [1],
            )
            if bound <= -found.fun * scale * (1 + _GAP):
                break
            prices = theta * self._parts + np.maximum(-found.ineqlin.marginals, 0)
            for part in _TOWARDS_PRICES:
                tried = (1 - part) * centre + part * prices / prices.sum()
                if (most := self._add(tried)) < bound:
                    centre, bound = tried, most
        reached = corners @ found.x[:-1]
        return float(reached.min()), float(self._parts @ reached)


def throughput_frontier(
    rates_kbps: ArrayLike, probabilities: ArrayLike, counts: ArrayLike = 1
) -> Frontier:
    """The cell throughput that no scheduler passes, against the worst backlogged user's.

    Args:
        rates_kbps: the possible rates, [outcome] or [kind of user, outcome].
        probabilities: the long-run chance of each, [kind of user, outcome]. What is missing is at
            rate 0. Users are independent of each other, but slots need not be.
        counts: the number of users of each kind.

    Example:
        >>> frontier = theory.throughput_frontier([100, 400], [[1.0, 0.0], [0.0, 1.0]])
        >>> print(frontier.worst_kbps[[0, -1]].round(), frontier.cell_kbps[[0, -1]].round())
        [ 0. 80.] [400. 160.]
    """
    rates, chances, _, users = checked(rates_kbps, probabilities, 1.0, counts)
    region = _Region(rates, chances, users)
    if not (rates * chances).sum(axis=1).all():
        return Frontier(np.zeros(1), users.sum() * np.array([region.bounds[0][1]]))
    chords = [(region.best(1.0), region.best(0.0))]
    for _ in range(_MOST_SLOPES):  # split each chord at the point of the frontier farthest from it
        if not chords:
            break
        left, right = chords.pop(0)
        gained, lost = right[0] - left[0], left[1] - right[1]
        if min(gained, lost) > 0:
            theta = gained / (gained + lost)
            middle = region.best(theta)
            along = np.array([1 - theta, theta])
            if along @ middle > along @ left * (1 + _GAP):
                chords += [(left, middle), (middle, right)]
    thetas, most = np.transpose(region.bounds)
    worst_kbps = most.min() * np.sin(np.linspace(0, np.pi / 2, _POINTS))
    means = (most - np.outer(worst_kbps, 1 - thetas))[:, thetas > 1e-9] / thetas[thetas > 1e-9]
    return Frontier(worst_kbps, users.sum() * means.min(axis=1))
