"""Picking a slot's user. Ties go to each tied user with equal probability."""

import math

import numpy as np

from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.philox import TIES, shared_uniforms
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import (
    IS_WIDE,
    Lanes,
    bits,
    full,
    greatest,
    iota,
    lane,
    load,
    local_array,
    lowest_bit,
    maximum,
    minimum,
    store,
    where,
)
from slotsim.kernels.scheduling.rules import LEAST_PRODUCT, LOWEST_SCORE, PLUGIN, fixed_scores
from slotsim.kernels.scheduling.state import EXACT_SCORE, HEAD, NOBODY, SCORE, WEIGHT

# Fixed scores that are equal on paper, such as 3 x 307.2 and 921.6, can differ by rounding.
TIE_WIDTH = 1e-6
_PLANNED = BLOCK if IS_WIDE else 32  # slots at a time


@inlined
def _tied_from(best: Lanes) -> Lanes:
    return maximum(best * (1 - TIE_WIDTH), LEAST_PRODUCT)


@inlined
def _tie_draws(policy: Record, sector: int, slot: int) -> Lanes:
    """The scheduler's own random numbers for a block, in (0, 1]."""
    return shared_uniforms(policy.keys, np.int64(sector), slot // BLOCK, np.int64(TIES))


@kernel
def tie_draw(policy: Record, sector: int, slot: int) -> float:
    return lane(_tie_draws(policy, sector, slot), slot % BLOCK)


@kernel
def break_tie(draw: float, scores: np.ndarray, least: float) -> int:
    """One of the users whose score reaches `least`."""
    tied = np.float32(0)
    for score in scores:
        tied += np.float32(score >= least)
    left = draw * tied
    for index in range(len(scores)):
        left -= scores[index] >= least
        if left <= 0:
            return index
    return NOBODY


@lazy
def untie(scores: np.ndarray, exact: np.ndarray, least: float) -> None:
    """Of the `scores` that reach `least`, keep only those whose `exact` values are the highest.

    A plug-in's scores may be too large, too small or too close for single precision.
    """
    best = -math.inf
    for index in range(len(scores)):
        best = max(best, exact[index] if scores[index] >= least else -math.inf)
    for index in range(len(scores)):
        if exact[index] < best:
            scores[index] = -math.inf


@inlined
def _break_ties(policy: Record, users: np.ndarray, slot: int, least: Lanes, draws: Lanes) -> Lanes:
    """In each slot, one of the users whose score reaches `least`."""
    tied, winners = full(least, 0), full(iota(np.int32, _PLANNED), NOBODY)
    for user in users:
        tied += where(fixed_scores(policy, user, slot, least) >= least, 1, 0)
    left = draws * tied
    for index in range(len(users)):
        reaches = fixed_scores(policy, users[index], slot, least) >= least
        winners = where(reaches & (left > 0), index, winners)
        left -= where(reaches, 1, 0)
    return winners


@kernel
def best_of_block(policy: Record, users: np.ndarray, now: int) -> Lanes:
    """The best user in each slot from `now` to the block's end, for rules without feedback."""
    found, draws, drawn = local_array(np.int32, 64), local_array(np.float32, 64), False
    for slot in range(now & (BLOCK - _PLANNED), BLOCK, _PLANNED):
        best = second = full(iota(np.float32, _PLANNED), 0)
        winners = full(iota(np.int32, _PLANNED), NOBODY)
        for index in range(len(users)):
            scores = fixed_scores(policy, users[index], slot, best)
            winners = where(scores > best, index, winners)
            best, second = maximum(best, scores), maximum(second, minimum(best, scores))
        least = _tied_from(best)
        if bits(second >= least):
            if not drawn:
                store(draws, 0, _tie_draws(policy, 0, now))
                drawn = True
            winners = _break_ties(policy, users, slot, least, load(draws, slot, least))
        store(found, slot, where(best >= least, winners, NOBODY))
    return load(found, 0, BLOCK)


@inlined
def best_scored(
    policy: Record, columns: np.ndarray, private: np.ndarray, users: int, sector: int, slot: int,
    elapsed: int,
) -> int:  # fmt: skip
    """The column with the highest entry in the SCORE row."""
    lanes = iota(np.int32, 16)
    best = second = full(iota(np.float32, 16), -math.inf)
    firsts = lanes
    for first in range(0, users, 16):
        scores = where(lanes < users - first, load(columns, (SCORE, first), 16), -math.inf)
        if policy.skips_empty:
            scores = where(load(columns, (HEAD, first), 16) < elapsed, scores, -math.inf)
            store(columns, (SCORE, first), scores)
        firsts = where(scores > best, first, firsts) if first else full(lanes, 0)
        best, second = maximum(best, scores), maximum(second, minimum(best, scores))
    top = greatest(best)
    least = maximum(top, LOWEST_SCORE) if policy.has_feedback else _tied_from(top)
    leaders = bits(best >= least)
    if leaders == 0:
        return NOBODY
    if leaders & (leaders - 1) or bits(second >= least):
        if policy.rule == PLUGIN:
            untie(columns[SCORE, :users], private[EXACT_SCORE, :users], lane(least, 0))
        return break_tie(tie_draw(policy, sector, slot), columns[SCORE, :users], lane(least, 0))
    return lane(firsts, lowest_bit(leaders)) + lowest_bit(leaders)


@kernel
def random_by_weight(
    policy: Record, columns: np.ndarray, users: int, sector: int, slot: int, elapsed: int
) -> int:
    left, chosen = 0.0, NOBODY
    for index in range(users):
        left += columns[WEIGHT, index] * (columns[HEAD, index] < elapsed or not policy.skips_empty)
    left *= tie_draw(policy, sector, slot)
    for index in range(users):
        if left > 0 and (columns[HEAD, index] < elapsed or not policy.skips_empty):
            chosen = index
            left -= columns[WEIGHT, index]
    return chosen
