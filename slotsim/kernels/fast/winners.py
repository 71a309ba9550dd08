"""Choosing users in the shortcuts: under a rule without feedback, for a whole block at once."""

import numpy as np

from slotsim.kernels.core.jit import inlined, kernel
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import (
    IS_WIDE,
    Lanes,
    bits,
    full,
    iota,
    load,
    local_array,
    maximum,
    minimum,
    store,
    where,
)
from slotsim.kernels.model.rules import LEAST_PRODUCT, SCORE_BASED
from slotsim.kernels.model.state import HEAD, NOBODY, WEIGHT
from slotsim.kernels.model.ties import TIE_WIDTH, tie_draw, tie_draws

_PLANNED = BLOCK if IS_WIDE else 32  # slots at a time


@inlined
def _tied_from(best: Lanes) -> Lanes:
    return maximum(best * (1 - TIE_WIDTH), LEAST_PRODUCT)


@inlined
def fixed_scores(policy: Record, user: Record, slot: int, like: Lanes) -> Lanes:
    """A user's scores from `slot` on, under a rule without feedback; 0 without a rate."""
    ranked = user.scheduler.ranks if policy.rule == SCORE_BASED else user.link.rates_kbps
    return load(ranked, slot, like) * user.scheduler.factor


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
                store(draws, 0, tie_draws(policy, 0, now))
                drawn = True
            winners = _break_ties(policy, users, slot, least, load(draws, slot, least))
        store(found, slot, where(best >= least, winners, NOBODY))
    return load(found, 0, BLOCK)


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


@inlined
def next_in_turn(policy: Record, sector: Record, users: np.ndarray, slot: int) -> int:
    index = sector.turn
    for _ in range(sector.users):
        user = users[np.uint64(index)]
        if not policy.skips_empty or user.queue.head_slot < slot:
            sector.turn = user.scheduler.next_user
            return index
        index = user.scheduler.next_user
    return NOBODY
