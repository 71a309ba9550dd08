"""Eight replications of backlogged users at once, one to a vector lane.

Under PF a slot cannot start before the last one's winner is known, so one replication leaves the
processor waiting. Here seat 8 u + r holds user u of replication r, and a vector holds two users.
"""

import math

import numpy as np

from slotsim.kernels.jit import entry, inlined, kernel
from slotsim.kernels.simd import (
    Lanes,
    bits,
    full,
    iota,
    load,
    maximum,
    minimum,
    store,
    swap_halves,
    where,
)
from slotsim.kernels.slot.blocks import draw_rates, measure_channel, settle_average, transpose
from slotsim.kernels.slot.choose import break_tie
from slotsim.kernels.slot.scores import LOWEST_SCORE, fair_scores, score_users
from slotsim.kernels.slot.state import (
    AVERAGE,
    BLOCK,
    CREDIT,
    MEAN_RATE,
    PF,
    SCORE,
    SERVED,
    SLOTS,
    WEIGHT,
    Slots,
    Tables,
)

LANES = 8


@kernel
def _settle_ties(state: Slots, seats: int, slot: int) -> None:
    """Leave one leader in each replication."""
    for replication in range(len(state.cell)):
        scores = state.columns[SCORE, replication:seats:LANES]
        best = np.float32(LOWEST_SCORE)
        for score in scores:
            best = max(best, score)
        winner = break_tie(state.cell[replication], slot, scores, best)
        for user in range(len(scores)):
            if user != winner:
                scores[user] = -math.inf


@inlined
def _best_scores(state: Slots, tables: Tables, seats: int, offset: int, elapsed: int) -> Lanes:
    """Score everyone, and return each replication's one highest score."""
    cell, columns = state.cell[0], state.columns
    is_pf = cell.rule == PF
    if not is_pf:
        score_users(cell, columns, state.by_slot[offset], seats, elapsed, tables.parameters)
    best = second = full(iota(np.float32, 16), -math.inf)
    for seat in range(0, seats, 16):
        if is_pf:
            averages = load(columns, (AVERAGE, seat), 16) + load(columns, (CREDIT, seat), 16)
            rates = load(state.by_slot, (offset, seat), 16)
            scores = fair_scores(rates, load(columns, (WEIGHT, seat), 16), averages)
            store(columns, (SCORE, seat), scores)
        else:
            scores = load(columns, (SCORE, seat), 16)
        best, second = maximum(best, scores), maximum(second, minimum(best, scores))
    other = swap_halves(best)
    top = maximum(maximum(best, other), 1e-37 if is_pf else LOWEST_SCORE)
    if bits(maximum(second, minimum(best, other)) >= top):
        _settle_ties(state, seats, cell.slot + elapsed)
    return top


@inlined
def _serve(state: Slots, tables: Tables, seats: int, start: int, stop: int) -> None:
    cell, columns = state.cell[0], state.columns
    transpose(state.users, seats, seats, start, state.by_slot)
    for elapsed in range(stop - start):
        best = _best_scores(state, tables, seats, start + elapsed, elapsed)
        scale = cell.credit_scale[np.uint64(elapsed)]
        for seat in range(0, seats, 16):
            won = load(columns, (SCORE, seat), 16) >= best
            rates = load(state.by_slot, (start + elapsed, seat), 16)
            credits, served = load(columns, (CREDIT, seat), 16), load(columns, (SERVED, seat), 16)
            slots = load(columns, (SLOTS, seat), 16)
            store(columns, (CREDIT, seat), where(won, credits + rates * scale, credits))
            store(columns, (SERVED, seat), where(won, served + rates, served))
            store(columns, (SLOTS, seat), where(won, slots + 1, slots))


@entry
def run_lockstep(state: Slots, tables: Tables, until: int, budget: int) -> None:
    """Advance every cell to slot `until`, or until `budget` user-slots are spent."""
    first, columns = state.cell[0], state.columns
    seats = first.users * LANES
    while first.slot < until and budget >= 0 and not first.plugin_failed:
        start = first.slot & (BLOCK - 1)
        end = min(until, first.slot - start + BLOCK)
        for replication in range(len(state.cell)):
            for seat in range(replication, seats, LANES):
                user = state.users[np.uint64(seat)]
                draw_rates(state.cell[replication], user, tables)
                end = min(end, user.redraw_slot)
                columns[WEIGHT, seat], columns[MEAN_RATE, seat] = user.weight, user.mean_rate_kbps
                columns[AVERAGE, seat] = user.average_kbps
        slots = end - first.slot
        for seat in range(0, seats, 16):
            for row in (CREDIT, SERVED, SLOTS):
                store(columns, (row, seat), full(iota(np.float32, 16), 0))
        _serve(state, tables, seats, start, start + slots)
        for replication in range(len(state.cell)):
            state.cell[replication].slot = end
            for seat in range(replication, seats, LANES):
                user = state.users[np.uint64(seat)]
                user.slots += np.int64(columns[SLOTS, seat])
                user.served_kbit += columns[SERVED, seat] * first.slot_s
                settle_average(first, user, columns[CREDIT, seat], slots)
                measure_channel(user, start, start + slots)
        budget -= BLOCK * seats
