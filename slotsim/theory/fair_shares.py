"""Backlogged users under proportional fair and alpha-fair scheduling, for any mixture of rates.

A slot goes to the largest w R / T^α. As the window grows, the averages T settle where they maximise
Σ w T^(1 − α) / (1 − α), or Σ w ln T, over the throughputs that a scheduler can reach (Borst,
Proposition 2.1 and Remark 2.2). There each user's multiplier λ = w / T^α wins it just T.

With a window τ, each T swings. Let y be its relative deviation and x that of what the user takes
in a slot, so that a slot does y ← (1 − 1/τ) y + x / τ. The variance of x is
q = E[R² 1(served)] / T² − 1. With J = ∂ ln T / ∂ ln λ, its mean given y is −α J y to first order.
The variance of y is steady at

    Var y = q / (2 τ − 1 + 2 α J (τ − 1)).

Each user's log score is spread uniformly with α² times that variance, independently of the others',
and T, q and J are taken under that spread. As it vanishes, it also splits the ties on which the
optimum of a rate table lies. No constant is fitted.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slotsim.errors import InputError
from slotsim.theory.rate_arguments import checked
from slotsim.theory.win_probability import Shares

_FIRST_SPREAD, _LEAST_SPREAD = 0.4, 5e-4  # half-widths of a log score
_NEAR = 0.3  # the relative gap below which the spread may narrow again
_MOST_STEPS = 300
_MOST_VARIANCE = 4.0  # of ln T, for a user who is hardly ever served
DEAD_KBPS, _TINY = 1e-12, 1e-30


class RateLaws(NamedTuple):
    """The rates above 0, as arrays [cell, kind of user, outcome]. Any other chance is of 0."""

    kbps: np.ndarray
    chances: np.ndarray
    spread: np.ndarray  # half the width of an outcome in ln(rate); 0 for a grade of a table


class _Won(NamedTuple):
    """What one user of each kind wins, as arrays [cell, kind]."""

    share: np.ndarray
    kbps: np.ndarray
    square: np.ndarray  # E[R² 1(served)]
    rivalry: np.ndarray  # [cell, i, j]: what i loses as ln λ of one user of kind j rises


def _contest(laws: RateLaws, logs: np.ndarray, spread: np.ndarray, counts: np.ndarray) -> _Won:
    """Every CDF of a log score is straight between the sorted ends of all outcomes."""
    cells, kinds, outcomes = laws.chances.shape
    centres, half = np.log(laws.kbps) + logs[..., None], np.hypot(laws.spread, spread[..., None])
    ends = np.concatenate([centres - half, centres + half], axis=-1).reshape(cells, -1)
    order = ends.argsort(axis=1)
    cell, owner = np.arange(cells)[:, None], order // (2 * outcomes)
    widths = np.diff(ends[cell, order], append=ends[cell, order[:, -1:]])[:, None]

    def density(amounts: np.ndarray) -> np.ndarray:
        jumps = np.concatenate([amounts, -amounts], axis=-1).reshape(cells, -1)
        table = np.zeros((cells, kinds, ends.shape[1]))
        table[cell, owner, np.arange(ends.shape[1])] = jumps[cell, order]
        return np.maximum(table.cumsum(axis=-1, out=table), 0, out=table)

    height = laws.chances / (2 * half)
    chance, kbps, square = (density(height * laws.kbps**power) for power in range(3))
    rises = chance * widths
    idle = np.maximum(1 - laws.chances.sum(axis=-1), _TINY)
    cdf = idle[..., None] + rises.cumsum(axis=-1)
    top = np.diff(np.exp(counts @ np.log(cdf)), prepend=np.exp(np.log(idle) @ counts)[:, None])
    # The chance that the top score is in a piece is exact, and is split by the hazards within it.
    inverse = 1 / (cdf - rises / 2)
    hazard = chance * inverse
    inverse *= (np.maximum(top, 0) / np.maximum(counts @ hazard, _TINY))[:, None]
    won = (np.einsum("ckp,ckp->ck", each, inverse) for each in (chance, kbps, square))
    return _Won(next(won), next(won), next(won), (kbps * inverse) @ hazard.transpose(0, 2, 1))


def _swing(won: _Won, counts: np.ndarray, alpha: float, window_slots: float) -> np.ndarray:
    """Var ln T, taking T as lognormal."""
    kbps = np.maximum(won.kbps, _TINY)
    response = (won.rivalry @ counts - np.einsum("ckk->ck", won.rivalry)) / kbps
    noise = np.maximum(won.square / kbps**2 - 1, 0)
    variance = noise / (1 + 2 * (1 + alpha * response) * (window_slots - 1))
    return np.minimum(np.log1p(variance), _MOST_VARIANCE)


def _newton(
    won: _Won, wanted_kbps: np.ndarray, counts: np.ndarray, alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """The relative gaps between what users win and are to win, and the step in ln λ."""
    scale, own = (won.kbps + wanted_kbps) / 2 + _TINY, np.eye(counts.size)
    rivalry = won.rivalry * counts * (1 - own) / scale[..., None]
    slopes = own * (rivalry.sum(axis=-1, keepdims=True) + 1 / alpha) - rivalry
    gaps = (wanted_kbps - won.kbps) / scale
    return gaps, np.linalg.solve(slopes, gaps[..., None])[..., 0]


def _scaled(logs: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """The exponentials, over the largest in each cell; 0 for a user who never has a rate."""
    logs = np.where(alive, logs, -1e9)
    return alive * np.exp(logs - logs.max(axis=1, keepdims=True))


def solve(
    laws: RateLaws,
    weights: np.ndarray,
    counts: np.ndarray,
    alpha: float,
    window_slots: float,
    tolerance: float = 1e-3,
) -> Shares:
    """Many cells at once, by Newton's method on ln λ while the spread narrows to its own size.

    The arrays are [cell, kind], with NaN for a cell that did not settle.
    """
    mean_kbps = (laws.chances * laws.kbps).sum(axis=-1)
    alive = mean_kbps > DEAD_KBPS
    laws = laws._replace(chances=laws.chances * alive[..., None])
    logs = np.log(weights) - alpha * np.log(np.maximum(mean_kbps, DEAD_KBPS))
    spread, variance = np.full(logs.shape, _FIRST_SPREAD), np.zeros(logs.shape)
    step, length, descent = np.zeros(logs.shape), np.ones(len(logs)), np.zeros(len(logs))
    shares, kbps = np.full(logs.shape, np.nan), np.full(logs.shape, np.nan)
    left = np.arange(len(logs))
    for _ in range(_MOST_STEPS):
        won = _contest(laws, logs, spread, counts)
        # A common factor of the multipliers decides nothing, so it is set to make the totals agree.
        worth = counts * won.share / np.maximum(won.kbps, _TINY)
        worth /= (worth * won.kbps).sum(axis=1, keepdims=True) + _TINY
        wanted = _scaled((np.log(weights) - logs) / alpha + variance / 2, alive)
        wanted /= (worth * wanted).sum(axis=1, keepdims=True) + _TINY
        gaps, newton = _newton(won, wanted, counts, alpha)
        error, swing = np.abs(gaps).max(axis=1), _swing(won, counts, alpha, window_slots)
        aim = np.maximum(alpha * np.sqrt(3 * swing), _LEAST_SPREAD)
        wide = (alive & (spread > (1 + np.sqrt(tolerance)) * aim)).any(axis=1)
        done = (error < tolerance) & ~wide
        shares[left[done]], kbps[left[done]] = won.share[done], won.kbps[done]
        if done.all():
            break
        # The dual problem is convex, so a step went too far if the slope along it has turned.
        prices = counts * _scaled(logs, alive)
        downhill = prices * (wanted - won.kbps) / ((prices * won.kbps).sum(axis=1)[:, None] + _TINY)
        back = ((downhill * step).sum(axis=1) < -descent / 2) & (length > 1e-6)
        narrows = wide & (error < _NEAR) & ~back
        length = np.where(back, length / 2, np.minimum(2 * length, 1))
        descent = np.where(back, descent, np.abs((downhill * newton).sum(axis=1)))
        step = np.where(back[:, None], step, newton)
        logs = logs + np.where(back, -length, length)[:, None] * step
        descent[narrows] = np.inf
        spread[narrows] = np.clip(aim, spread / 2, spread)[narrows]
        variance[narrows] = swing[narrows]
        if done.any():
            laws = RateLaws(*(each[~done] for each in laws))
            left, weights, alive, logs = (x[~done] for x in (left, weights, alive, logs))
            spread, variance = spread[~done], variance[~done]
            step, length, descent = step[~done], length[~done], descent[~done]
    return Shares(shares, kbps)


def alpha_fair_shares(
    rates_kbps: ArrayLike,
    probabilities: ArrayLike,
    weights: ArrayLike = 1.0,
    counts: ArrayLike = 1,
    *,
    alpha: float = 1.0,
    window_slots: float = np.inf,
) -> Shares:
    """Slot shares and throughputs of backlogged users when the largest w R / T^alpha is served.

    Slots fade independently. This module's docstring has the equations.

    Args:
        rates_kbps: the possible rates, [outcome] or [kind of user, outcome].
        probabilities: the chance of each, [kind of user, outcome]. What is missing is at rate 0.
        weights: w, for each kind.
        counts: the number of users of each kind.
        alpha: 1 is proportional fair. For 0, use `weighted_shares`.
        window_slots: the time constant of T. The default gives the limit of a long window.

    Example:
        >>> found = theory.alpha_fair_shares([100, 400], [[0.5, 0.5], [0.0, 1.0]])
        >>> print(found.slot_share.round(2), found.throughput_kbps.round())
        [0.5 0.5] [200. 200.]
    """
    rates, chances, own, users = checked(rates_kbps, probabilities, weights, counts)
    if not 0 < alpha < np.inf:
        raise InputError("alpha must be positive and finite")
    if not window_slots >= 2:
        raise InputError("window_slots must be at least 2")
    laws = RateLaws(np.where(rates > 0, rates, 1.0), chances * (rates > 0), np.zeros(rates.shape))
    found = solve(RateLaws(*(each[None] for each in laws)), own[None], users, alpha, window_slots)
    return Shares(found.slot_share[0], found.throughput_kbps[0])
