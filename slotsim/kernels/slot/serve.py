"""Serving a run of slots, `start` to `stop` within the block.

Each loop returns where it stopped, which is early when a flow finishes. `serve_any` can serve
every scenario; the others give the same schedule faster where they apply.
"""

import math

import numpy as np

from slotsim.kernels.jit import inlined, kernel
from slotsim.kernels.records import Record
from slotsim.kernels.simd import Lanes, bits, full, greatest, lane, load, lowest_bit, store, where
from slotsim.kernels.slot.blocks import settle_average, transpose
from slotsim.kernels.slot.choose import (
    best_scored,
    break_tie,
    next_in_turn,
    plan_winners,
    random_by_weight,
)
from slotsim.kernels.slot.packets import count_queue, send_packets
from slotsim.kernels.slot.scores import fair_scores, has_feedback, score_users
from slotsim.kernels.slot.state import (
    AVERAGE,
    BACKLOGGED,
    BLOCK,
    CREDIT,
    FACTOR,
    HEAD,
    MEAN_RATE,
    NOBODY,
    PACKET_SOURCE,
    REMAINING,
    SCORE,
    SCORE_BASED,
    SERVED,
    WEIGHT,
    Slots,
    Tables,
)

_WHOLE = 1 - 2e-7  # rates are float32, and a flow that just fits must not take another slot
_ROUND_ROBIN, _WEIGHTED = ord("R"), ord("W")


@inlined
def _carry(user: Record, kbit: float) -> bool:
    """Give a user a slot that carries `kbit`, and say whether that finishes it."""
    user.slots += 1
    user.served_kbit += kbit
    return user.served_kbit >= user.size_kbit * _WHOLE


@inlined
def serve_planned(cell: Record, users: np.ndarray, start: int, stop: int) -> int:
    """Rules without feedback, when every user always has data."""
    plan_winners(cell, users, start)
    slot_s = cell.slot_s
    for slot in range(np.uint64(start), np.uint64(stop)):
        seat = cell.winners[slot]
        if seat != NOBODY:
            user = users[np.uint32(seat)]
            if _carry(user, user.rates_kbps[slot] * slot_s):
                cell.leaving = seat
                return int(np.int64(slot)) + 1
    return stop


@inlined
def serve_few_fairly(state: Slots, seats: Lanes, start: int, stop: int) -> int:
    """PF for users that fit the lanes of `seats`: their averages stay in registers.

    Everyone's next priority is worked out while the winner is being found, which takes the
    division out of the chain from one slot to the next.
    """
    cell, users, columns = state.cell[0], state.users, state.columns
    transpose(users, cell.users, cell.users, start, state.by_slot)
    weights, averages, credits = full(seats, 0), full(seats, 1), full(seats, 0)
    for seat in range(cell.users):
        weights = where(seats == seat, users[seat].weight, weights)
        averages = where(seats == seat, users[seat].average_kbps, averages)
    priorities = weights / averages
    slot, slot_s = start, cell.slot_s
    while slot < stop:
        rates = load(state.by_slot, (slot, 0), seats)
        scores = rates * priorities
        raised = credits + rates * cell.credit_scale[np.uint64(slot - start)]
        lowered = fair_scores(1, weights, averages + raised)
        best = greatest(scores)
        won = scores == best
        leaders = bits(won)
        slot += 1
        if leaders & (leaders - 1):
            if lane(best, 0) == 0:
                continue
            store(columns, (SCORE, 0), scores)
            now = cell.slot + slot - 1 - start
            won = seats == break_tie(cell, now, columns[SCORE, : cell.users], lane(best, 0))
            leaders = bits(won)
        credits, priorities = where(won, raised, credits), where(won, lowered, priorities)
        user = users[np.uint64(lowest_bit(leaders))]
        if _carry(user, user.rates_kbps[np.uint64(slot - 1)] * slot_s):
            cell.leaving = lowest_bit(leaders)
            break
    store(columns, (CREDIT, 0), credits)
    for seat in range(cell.users):
        settle_average(cell, users[seat], columns[CREDIT, seat], slot - start)
    return slot


@inlined
def _show_backlog(state: Slots, seat: int) -> None:
    user, columns = state.users[seat], state.columns
    columns[HEAD, seat] = user.head_slot - state.cell[0].slot
    columns[SERVED, seat] = user.served_kbit
    columns[REMAINING, seat] = user.size_kbit - user.served_kbit
    if user.kind == PACKET_SOURCE:
        columns[REMAINING, seat] = state.groups[user.group].packet_kbit - user.head_sent_kbit


@inlined
def _fill_columns(state: Slots) -> None:
    cell, columns = state.cell[0], state.columns
    for seat in range(cell.users):
        user = state.users[seat]
        columns[WEIGHT, seat], columns[MEAN_RATE, seat] = user.weight, user.mean_rate_kbps
        columns[AVERAGE, seat], columns[CREDIT, seat] = user.average_kbps, 0
        columns[FACTOR, seat] = user.factor
        _show_backlog(state, seat)
    for seat in range(cell.users, (cell.users + 15) & -16):
        columns[HEAD, seat] = math.inf


@inlined
def _best_now(state: Slots, tables: Tables, offset: int, elapsed: int) -> int:
    cell, columns = state.cell[0], state.columns
    if cell.rule == SCORE_BASED:
        for seat in range(cell.users):
            user = state.users[seat]
            columns[FACTOR, seat] = user.ranks[offset] * user.factor
    score_users(cell, columns, state.by_slot[offset], cell.users, elapsed, tables.parameters)
    return best_scored(cell, columns, cell.slot + elapsed, elapsed)


@inlined
def _serve_blindly(state: Slots, tables: Tables, start: int, stop: int) -> int:
    """Frames of K and R, when no queue affects who is served and every slot carries its rate."""
    cell, users, frame = state.cell[0], state.users, tables.frame
    first, slot_s, turn = cell.slot - start, cell.slot_s, cell.turn
    position, offset = np.uint64(cell.slot % len(frame)), start
    while offset < stop:
        seat = cell.winners[np.uint64(offset)]
        if frame[position] == _ROUND_ROBIN:
            seat, turn = turn, users[np.uint64(turn)].next_seat
        position = position + np.uint64(1) if position + 1 < len(frame) else np.uint64(0)
        offset += 1
        if seat == NOBODY:
            continue
        user, slot = users[np.uint64(seat)], first + offset - 1
        kbit = user.rates_kbps[np.uint64(offset - 1)] * slot_s
        if user.kind == PACKET_SOURCE:
            kbit = send_packets(state, user, slot, kbit, tables.late_slots)
        if _carry(user, kbit):
            cell.leaving = seat
            break
    cell.turn = turn
    return offset - start


@kernel
def serve_any(state: Slots, tables: Tables, start: int, stop: int) -> int:
    """Any scheduler and any mixture of users."""
    cell, users, frame = state.cell[0], state.users, tables.frame
    in_turn_only = len(frame) == 1 and frame[0] == _ROUND_ROBIN
    scored = (has_feedback(cell) or (cell.has_packets and cell.skip_idle)) and not in_turn_only
    if scored:
        transpose(users, cell.users, (cell.users + 15) & -16, start, state.by_slot)
        _fill_columns(state)
    elif not in_turn_only:
        plan_winners(cell, users, start)
    position, elapsed = cell.slot % len(frame), 0
    if cell.is_blind:
        elapsed = _serve_blindly(state, tables, start, stop)
    while start + elapsed < stop and cell.leaving == NOBODY:
        slot, offset = cell.slot + elapsed, (start + elapsed) & (BLOCK - 1)
        if frame[position] == _ROUND_ROBIN:
            seat = next_in_turn(cell, users, slot)
        elif frame[position] == _WEIGHTED:
            seat = random_by_weight(cell, users, slot)
        else:
            seat = _best_now(state, tables, offset, elapsed) if scored else cell.winners[offset]
        if seat != NOBODY:
            user = users[seat]
            rate_kbps = user.rates_kbps[offset]
            if cell.feedback_slots:
                cell.lost_slots += user.carried_kbps[offset] < rate_kbps
                rate_kbps = user.carried_kbps[offset]
            kbit = rate_kbps * cell.slot_s
            if user.kind == PACKET_SOURCE:
                kbit = send_packets(state, user, slot, kbit, tables.late_slots)
            elif user.kind == BACKLOGGED:
                user.head_slot = slot
            if _carry(user, kbit):
                cell.leaving = seat
            if scored:
                state.columns[CREDIT, seat] += rate_kbps * cell.credit_scale[elapsed]
                _show_backlog(state, seat)
        position = position + 1 if position + 1 < len(frame) else 0
        elapsed += 1
    for seat in range(cell.users):
        if scored:
            settle_average(cell, users[seat], state.columns[CREDIT, seat], elapsed)
        if users[seat].kind == PACKET_SOURCE:
            count_queue(state, users[seat], cell.slot + elapsed)
    return start + elapsed
