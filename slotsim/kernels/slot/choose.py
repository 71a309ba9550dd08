"""Picking a slot's user. Ties go to each tied user with equal probability."""

import math

import numpy as np

from slotsim.kernels.jit import inlined, kernel
from slotsim.kernels.philox import TIES, shared_uniforms
from slotsim.kernels.records import Record
from slotsim.kernels.simd import (
    IS_WIDE,
    Lanes,
    bits,
    full,
    greatest,
    iota,
    lane,
    load,
    lowest_bit,
    maximum,
    minimum,
    store,
    where,
)
from slotsim.kernels.slot.scores import LEAST_PRODUCT, LOWEST_SCORE, fixed_scores, has_feedback
from slotsim.kernels.slot.state import BLOCK, HEAD, NOBODY, SCORE

# Fixed scores that are equal on paper, such as 3 x 307.2 and 921.6, can differ by rounding.
_TIE_WIDTH = 1e-6
_PLANNED = BLOCK if IS_WIDE else 32  # slots at a time


@inlined
def _tied_from(best: Lanes) -> Lanes:
    return maximum(best * (1 - _TIE_WIDTH), LEAST_PRODUCT)


@inlined
def _lots(cell: Record, block: int) -> Lanes:
    """The scheduler's own random numbers, in (0, 1]."""
    return shared_uniforms(cell.keys, np.int64(0), block, np.int64(TIES))


@kernel
def draw_lot(cell: Record, slot: int) -> float:
    return lane(_lots(cell, slot // BLOCK), slot % BLOCK)


@kernel
def break_tie(cell: Record, slot: int, scores: np.ndarray, least: float) -> int:
    """One of the users whose score reaches `least`."""
    tied = np.float32(0)
    for score in scores:
        tied += np.float32(score >= least)
    lot = draw_lot(cell, slot) * tied
    for seat in range(len(scores)):
        lot -= scores[seat] >= least
        if lot <= 0:
            return seat
    return NOBODY


@inlined
def _settle_planned(cell: Record, users: np.ndarray, slot: int, least: Lanes) -> Lanes:
    """In each slot, one of the users whose score reaches `least`."""
    tied, winners = full(least, 0), full(iota(np.int32, _PLANNED), NOBODY)
    for seat in range(cell.users):
        tied += where(fixed_scores(cell, users[seat], slot, least) >= least, 1, 0)
    lots = load(cell.lots, slot, least) * tied
    for seat in range(cell.users):
        reaches = fixed_scores(cell, users[seat], slot, least) >= least
        winners = where(reaches & (lots > 0), seat, winners)
        lots -= where(reaches, 1, 0)
    return winners


@kernel
def plan_winners(cell: Record, users: np.ndarray, start: int) -> None:
    """The best user of the block's slots from `start` on, for rules without feedback."""
    drawn = False
    for slot in range(start & -_PLANNED, BLOCK, _PLANNED):
        best = second = full(iota(np.float32, _PLANNED), 0)
        winners = full(iota(np.int32, _PLANNED), NOBODY)
        for seat in range(cell.users):
            scores = fixed_scores(cell, users[seat], slot, best)
            winners = where(scores > best, seat, winners)
            best, second = maximum(best, scores), maximum(second, minimum(best, scores))
        least = _tied_from(best)
        if bits(second >= least):
            if not drawn:
                store(cell.lots, 0, _lots(cell, cell.slot // BLOCK))
                drawn = True
            winners = _settle_planned(cell, users, slot, least)
        store(cell.winners, slot, where(best >= least, winners, NOBODY))


@inlined
def best_scored(cell: Record, columns: np.ndarray, slot: int, elapsed: int) -> int:
    """The user with the highest entry in the SCORE row."""
    seats = iota(np.int32, 16)
    best = second = full(iota(np.float32, 16), -math.inf)
    firsts = seats
    for seat in range(0, cell.users, 16):
        scores = where(seats < cell.users - seat, load(columns, (SCORE, seat), 16), -math.inf)
        if cell.has_packets and cell.skip_idle:
            scores = where(load(columns, (HEAD, seat), 16) < elapsed, scores, -math.inf)
            store(columns, (SCORE, seat), scores)
        firsts = where(scores > best, seat, firsts) if seat else full(seats, 0)
        best, second = maximum(best, scores), maximum(second, minimum(best, scores))
    top = greatest(best)
    least = maximum(top, LOWEST_SCORE) if has_feedback(cell) else _tied_from(top)
    leaders = bits(best >= least)
    if leaders == 0:
        return NOBODY
    if leaders & (leaders - 1) or bits(second >= least):
        return break_tie(cell, slot, columns[SCORE, : cell.users], lane(least, 0))
    return lane(firsts, lowest_bit(leaders)) + lowest_bit(leaders)


@inlined
def _takes_part(cell: Record, user: Record, slot: int) -> bool:
    return user.head_slot < slot or not cell.skip_idle


@inlined
def next_in_turn(cell: Record, users: np.ndarray, slot: int) -> int:
    seat = cell.turn
    for _ in range(cell.users):
        user = users[seat]
        if _takes_part(cell, user, slot):
            cell.turn = user.next_seat
            return seat
        seat = user.next_seat
    return NOBODY


@kernel
def random_by_weight(cell: Record, users: np.ndarray, slot: int) -> int:
    lot = 0.0
    for seat in range(cell.users):
        lot += users[seat].weight * _takes_part(cell, users[seat], slot)
    lot *= draw_lot(cell, slot)
    chosen = NOBODY
    for seat in range(cell.users):
        if lot > 0 and _takes_part(cell, users[seat], slot):
            chosen = seat
            lot -= users[seat].weight
    return chosen
