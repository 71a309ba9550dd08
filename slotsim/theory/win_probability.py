"""Who gets a slot when it goes to the highest of independent scores, with ties broken at random."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

TIE = 1e-6  # scores this close, relatively, are tied
_NEGLIGIBLE = 42.0  # exp(-42) is below rounding error
_MOST_NODES = 32


class Scores(NamedTuple):
    """One user's score, as a list of outcomes. A score of 0 never wins."""

    score: np.ndarray
    probability: np.ndarray
    rate_kbps: np.ndarray  # the mean rate, given the outcome


class Shares(NamedTuple):
    """What one user of each kind gets."""

    slot_share: np.ndarray
    throughput_kbps: np.ndarray


def win_probabilities(kinds: Sequence[Scores], counts: ArrayLike) -> Shares:
    """The slots and bits won by a user of each kind, when there are `counts` users of each.

    With F_k(s) the chance that user k scores at most s, and q_k = P(k scores s) / F_k(s), user i
    wins at level s with probability Π_k F_k(s) · q_i ∫_0^1 Π_{k≠i} (1 - q_k v) dv: a tie is
    settled by a uniform draw v. The cost grows with the outcomes listed, not with the users.
    """
    kind, level, probability, kbps = _levels(kinds)
    users = np.asarray(counts, dtype=float)[kind]
    if not kind.size:
        return Shares(np.zeros(len(kinds)), np.zeros(len(kinds)))
    at_most = 1 - _higher_of_own_kind(kind, probability)
    q = np.clip(probability / np.maximum(at_most, 1e-300), 1e-300, 1.0)
    with np.errstate(divide="ignore"):
        drops = np.bincount(level, users * np.minimum(-np.log1p(-q), 2 * _NEGLIGIBLE))
    log_none_higher = drops - np.cumsum(drops)  # levels run from the highest score down
    live = (log_none_higher[level] > -_NEGLIGIBLE) & (users > 0)
    kind, level, q, users = kind[live], level[live], q[live], users[live]
    wins = np.exp(log_none_higher[level]) * q * _tie_integral(level, q, users)
    rate_kbps = (kbps / probability)[live]
    return Shares(*(np.bincount(kind, x, len(kinds)) for x in (wins, wins * rate_kbps)))


def _levels(kinds: Sequence[Scores]) -> tuple[np.ndarray, ...]:
    """Merge outcomes by kind and then by falling level: kind, level, probability, kbit/s."""
    kind = np.repeat(np.arange(len(kinds)), [np.size(each.score) for each in kinds])
    score, probability, rate_kbps = (
        np.concatenate([np.ravel(column) for column in columns])
        for columns in zip(*kinds, strict=True)
    )
    kept = np.flatnonzero((score > 0) & (probability > 0))
    kept = kept[np.argsort(-score[kept])]
    logs = np.log(score[kept])
    level = np.cumsum(-np.diff(logs, prepend=logs[:1]) > TIE)
    stride = max(kept.size, 1)
    keys, index = np.unique(kind[kept] * stride + level, return_inverse=True)
    sums = (np.bincount(index, x[kept]) for x in (probability, probability * rate_kbps))
    return *np.divmod(keys, stride), *sums


def _higher_of_own_kind(kind: np.ndarray, probability: np.ndarray) -> np.ndarray:
    parts = np.split(probability, np.flatnonzero(np.diff(kind)) + 1)
    return np.concatenate([np.cumsum(part) - part for part in parts])


def _tie_integral(level: np.ndarray, q: np.ndarray, users: np.ndarray) -> np.ndarray:
    """Gauss-Legendre, over the range of v beyond which a crowded level's integrand is nil."""
    tied = np.bincount(level, users)
    reach = np.minimum(1.0, _NEGLIGIBLE / np.maximum(np.bincount(level, users * q), 1e-9))[level]
    count = int(min(_MOST_NODES, tied.max(initial=0) // 2 + 1))
    total = np.zeros(q.size)
    for node, weight in zip(*np.polynomial.legendre.leggauss(count), strict=True):
        own = np.log1p(-q * reach * (node + 1) / 2)
        total += weight / 2 * reach * np.exp(np.bincount(level, users * own)[level] - own)
    return total


def weighted_shares(
    rates_kbps: ArrayLike, probabilities: ArrayLike, weights: ArrayLike = 1.0, counts: ArrayLike = 1
) -> Shares:
    """Slot shares and throughputs when each slot goes to the largest weight x rate.

    `probabilities[k, j]` is the chance that a user of kind k has `rates_kbps[j]` (or `[k, j]`).
    There are `counts[k]` such users. A slot in which every rate is 0 is idle.

    Args:
        rates_kbps: the possible rates, for all kinds of user or in a row for each.
        probabilities: the chance of each rate, in a row for each kind.
        weights: of each kind.
        counts: the users of each kind.

    Returns:
        The `slot_share` and `throughput_kbps` of one user of each kind.

    Example:
        >>> shares = theory.weighted_shares([100, 300], [[0.5, 0.5]], counts=2)
        >>> print(shares.slot_share, shares.throughput_kbps)
        [0.5] [125.]
    """
    chances = np.atleast_2d(np.asarray(probabilities, dtype=float))
    rates = np.broadcast_to(np.asarray(rates_kbps, dtype=float), chances.shape)
    scores = np.reshape(weights, (-1, 1)) * rates
    kinds = [Scores(*columns) for columns in zip(scores, chances, rates, strict=True)]
    return win_probabilities(kinds, np.broadcast_to(counts, len(kinds)))
