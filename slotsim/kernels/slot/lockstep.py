"""A team of up to eight replications of backlogged users, advancing in the lanes of one vector.

Under PF a slot cannot start before the last one's winner is known, so one replication of a few
users leaves the processor waiting.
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
    swap,
    to_double,
    to_float,
    where,
)
from slotsim.kernels.slot.choose import break_tie
from slotsim.kernels.slot.scores import (
    LEAST_AVERAGE_KBPS,
    LEAST_PRODUCT,
    LOWEST_SCORE,
    score_users,
)
from slotsim.kernels.slot.state import (
    AVERAGE,
    BLOCK,
    CREDIT,
    FACTOR,
    OFFERED,
    PF,
    SCORE,
    SERVED,
    SLOTS,
    WEIGHT,
    Slots,
    Tables,
)
from slotsim.kernels.slot.team import (
    AVERAGE_KBPS,
    OFFERED_KBPS_SLOTS,
    SERVED_KBIT,
    SERVED_SLOTS,
    SINR_DB,
    SINR_DB_SLOTS,
    Team,
    copy_links,
    draw_team_rates,
    redraw_links,
)

_CROWD = 100  # with more users, most vectors hold no winner, and a branch to skip them pays


@inlined
def _scores(state: Slots, row: int, seat: int, stored: bool) -> Lanes:
    if stored:
        return load(state.columns, (SCORE, seat), 16)
    return load(state.by_slot, (row, seat), 16) * load(state.columns, (FACTOR, seat), 16)


@kernel
def _settle_ties(state: Slots, slot: int) -> None:
    """Leave one leader in each replication."""
    for replication in range(len(state.cell)):
        scores = state.columns[SCORE, replication : len(state.users) : len(state.cell)]
        best = np.float32(LOWEST_SCORE)
        for score in scores:
            best = max(best, score)
        winner = break_tie(state.cell[replication], slot, scores, best)
        for user in range(len(scores)):
            if user != winner:
                scores[user] = -math.inf


@inlined
def _merge(best: Lanes, second: Lanes, other: Lanes) -> tuple[Lanes, Lanes]:
    return maximum(best, other), maximum(second, minimum(best, other))


@inlined
def _best_scores(state: Slots, row: int, stored: bool) -> tuple[Lanes, bool]:
    """Each replication's highest score, and whether any of those is shared."""
    best = second = full(iota(np.float32, 16), -math.inf)
    for seat in range(0, len(state.users), 16):
        best, second = _merge(best, second, _scores(state, row, seat, stored))
    best, second = _merge(best, second, swap(best, 8))
    if len(state.cell) <= 4:
        best, second = _merge(best, second, swap(best, 4))
        if len(state.cell) <= 2:
            best, second = _merge(best, second, swap(best, 2))
            if len(state.cell) == 1:
                best, second = _merge(best, second, swap(best, 1))
    best = maximum(best, LOWEST_SCORE if stored else LEAST_PRODUCT)
    return best, bits(second >= best) != 0


@inlined
def _credit(state: Slots, row: int, scale: float, best: Lanes, stored: bool) -> None:
    """Serve the users who have the best scores."""
    columns, is_sparse = state.columns, state.cell[0].users > _CROWD
    for seat in range(0, len(state.users), 16):
        won = _scores(state, row, seat, stored) >= best
        if is_sparse and not bits(won):
            continue
        rates = load(state.by_slot, (row, seat), 16)
        credits, factors = load(columns, (CREDIT, seat), 16), load(columns, (FACTOR, seat), 16)
        served, slots = load(columns, (SERVED, seat), 16), load(columns, (SLOTS, seat), 16)
        # Dividing for everyone takes the division out of the chain from one slot to the next.
        raised = credits + rates * scale
        lowered = load(columns, (WEIGHT, seat), 16) / (load(columns, (AVERAGE, seat), 16) + raised)
        # A plain `where` would become a masked store, which is very slow on AMD's AVX2.
        store(columns, (FACTOR, seat), maximum(lowered, where(won, 0, factors)))
        store(columns, (CREDIT, seat), where(won, raised, credits))
        store(columns, (SERVED, seat), served + where(won, rates, 0))
        store(columns, (SLOTS, seat), slots + where(won, 1, 0))


@kernel
def _serve(state: Slots, tables: Tables, elapsed_before: int, start: int, stop: int) -> None:
    """Serve the slots in rows `start` to `stop` of `by_slot`."""
    cell, columns, seats = state.cell[0], state.columns, len(state.users)
    for row in range(start, stop):
        elapsed = elapsed_before + row - start
        scale = cell.credit_scale[np.uint64(elapsed)]
        if cell.rule == PF:
            best, is_tied = _best_scores(state, row, np.bool_(False))
            if not is_tied:
                _credit(state, row, scale, best, np.bool_(False))
                continue
        score_users(cell, columns, state.by_slot[row], seats, elapsed, tables.parameters)
        best, is_tied = _best_scores(state, row, np.bool_(True))
        if is_tied:
            _settle_ties(state, cell.slot + elapsed)
        _credit(state, row, scale, best, np.bool_(True))
    for seat in range(0, seats, 16):
        offered = load(columns, (OFFERED, seat), 16)
        for row in range(start, stop):
            offered += load(state.by_slot, (row, seat), 16)
        store(columns, (OFFERED, seat), offered)


@inlined
def _add(team: Team, row: int, seat: int, amounts: Lanes) -> None:
    store(team.totals, (row, seat), load(team.totals, (row, seat), 16) + amounts)


@inlined
def _settle(state: Slots, team: Team, slots: int) -> None:
    """Fold a run into the totals, which have double precision, and get ready for the next."""
    cell, columns = state.cell[0], state.columns
    for seat in range(0, len(state.users), 16):
        _add(team, OFFERED_KBPS_SLOTS, seat, to_double(load(columns, (OFFERED, seat), 16)))
        _add(team, SINR_DB_SLOTS, seat, load(team.totals, (SINR_DB, seat), 16) * slots)
        _add(team, SERVED_SLOTS, seat, to_double(load(columns, (SLOTS, seat), 16)))
        _add(team, SERVED_KBIT, seat, to_double(load(columns, (SERVED, seat), 16)) * cell.slot_s)
        averages = load(team.totals, (AVERAGE_KBPS, seat), 16)
        averages += to_double(load(columns, (CREDIT, seat), 16))
        averages = maximum(averages * cell.decay[slots], LEAST_AVERAGE_KBPS)
        store(team.totals, (AVERAGE_KBPS, seat), averages)
        store(columns, (AVERAGE, seat), to_float(averages))
        store(columns, (FACTOR, seat), load(columns, (WEIGHT, seat), 16) / to_float(averages))
        for row in (CREDIT, SERVED, SLOTS, OFFERED):
            store(columns, (row, seat), full(iota(np.float32, 16), 0))


@entry
def run_lockstep(state: Slots, tables: Tables, team: Team, until: int, budget: int) -> None:
    """Advance every cell to slot `until`, or until `budget` user-slots are spent."""
    first, redraw_slot = state.cell[0], copy_links(state, team)
    _settle(state, team, np.int64(0))
    rows = len(state.by_slot)
    while first.slot < until and budget >= 0 and not first.plugin_failed:
        if first.slot == redraw_slot:
            redraw_links(state, tables)
            redraw_slot = copy_links(state, team)
        start = first.slot & (BLOCK - 1)
        end = min(until, redraw_slot, first.slot - start + BLOCK)
        stop = start + end - first.slot
        for offset in range(start & -rows, stop, rows):
            first_row, stop_row = max(start - offset, 0), min(stop - offset, rows)
            draw_team_rates(state, tables, team, offset, first_row, stop_row)
            _serve(state, tables, offset + first_row - start, first_row, stop_row)
        _settle(state, team, stop - start)
        for cell in state.cell:
            cell.slot = end
        budget -= BLOCK * max(len(state.users), 32)
