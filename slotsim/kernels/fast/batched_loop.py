"""A batch of up to eight replications of backlogged users, advancing in the lanes of one vector.

Under PF a slot cannot start before the last one's winner is known, so one replication of a few
users leaves the processor waiting.
"""

import math

import numpy as np

from slotsim.kernels.core.calls import update_users
from slotsim.kernels.core.jit import BUDGET_SPENT, PLUGIN_FAILED, REACHED, entry, inlined, kernel
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import (
    Lanes,
    bits,
    full,
    iota,
    load,
    lowest_bit,
    maximum,
    minimum,
    store,
    swap,
    to_double,
    to_float,
    where,
)
from slotsim.kernels.fast.batch import (
    AFTER_TURN,
    AVERAGE_KBPS,
    OFFERED_KBPS_SLOTS,
    SERVED_KBIT,
    SERVED_SLOTS,
    SINR_DB,
    SINR_DB_SLOTS,
    Batch,
    copy_links,
    draw_batch_rates,
    redraw_links,
)
from slotsim.kernels.fast.state import Cell
from slotsim.kernels.model.averages import LEAST_AVERAGE_KBPS
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.rules import (
    LEAST_PRODUCT,
    LOWEST_SCORE,
    PF,
    PLUGIN,
    pf_factor,
    score_users,
)
from slotsim.kernels.model.state import (
    AVERAGE,
    CREDIT,
    EXACT_SCORE,
    FACTOR,
    OFFERED,
    SCORE,
    SENT,
    SERVED,
    SLOTS,
    WEIGHT,
)
from slotsim.kernels.model.ties import break_tie, tie_draw, untie
from slotsim.kernels.model.turns import count_gap, samples_gaps

_CROWD = 100  # with more users, most vectors hold no winner, and a branch to skip them pays


@inlined
def _scores(cell: Cell, row: int, column: int, stored: bool) -> Lanes:
    if stored:
        return load(cell.columns, (SCORE, column), 16)
    return load(cell.by_slot, (row, column), 16) * load(cell.columns, (FACTOR, column), 16)


@kernel
def _settle_ties(cell: Cell, setup: Setup, slot: int) -> None:
    """Leave one leader in each replication."""
    for replication in range(len(setup.config)):
        scores = cell.columns[SCORE, replication : len(cell.users) : len(setup.config)]
        best = np.float32(LOWEST_SCORE)
        for score in scores:
            best = max(best, score)
        if setup.config[0].policy.rule == PLUGIN:
            untie(scores, cell.plugin_state[EXACT_SCORE, replication :: len(setup.config)], best)
        winner = break_tie(
            tie_draw(setup.config[replication].policy, np.int64(0), slot), scores, best
        )
        for user in range(len(scores)):
            if user != winner:
                scores[user] = -math.inf


@inlined
def _merge(best: Lanes, second: Lanes, other: Lanes) -> tuple[Lanes, Lanes]:
    return maximum(best, other), maximum(second, minimum(best, other))


@inlined
def _best_scores(cell: Cell, setup: Setup, row: int, stored: bool) -> tuple[Lanes, bool]:
    """Each replication's highest score, and whether any of those is shared."""
    best = second = full(iota(np.float32, 16), -math.inf)
    for column in range(0, len(cell.users), 16):
        best, second = _merge(best, second, _scores(cell, row, column, stored))
    best, second = _merge(best, second, swap(best, 8))
    if len(setup.config) <= 4:
        best, second = _merge(best, second, swap(best, 4))
        if len(setup.config) <= 2:
            best, second = _merge(best, second, swap(best, 2))
            if len(setup.config) == 1:
                best, second = _merge(best, second, swap(best, 1))
    best = maximum(best, LOWEST_SCORE if stored else LEAST_PRODUCT)
    return best, bits(second >= best) != 0


@inlined
def _times_gaps(cell: Cell, policy: Record, batch: Batch) -> bool:
    found = samples_gaps(policy, cell.sector[0].slot)
    for column in range(0, len(cell.users), 16):
        found |= bits(to_float(load(batch.totals, (AFTER_TURN, column), 16)) > 0) != 0
    return found


@inlined
def _note_turns(
    cell: Cell, policy: Record, batch: Batch, row: int, slot: int, best: Lanes, stored: bool
) -> None:
    """As `turns.note_turn`, for the users who have the best scores."""
    after_turn = (slot + 1) * samples_gaps(policy, slot)
    for column in range(0, len(cell.users), 16):
        winners = bits(_scores(cell, row, column, stored) >= best)
        while winners:
            own, winners = np.uint64(column + lowest_bit(winners)), winners & (winners - 1)
            before = np.int64(batch.totals[AFTER_TURN, own])
            if before:
                gaps = batch.gaps[own & np.uint64(len(batch.gaps) - 1)]
                count_gap(gaps, cell.users[own].user_class, slot + 1 - before)
            batch.totals[AFTER_TURN, own] = after_turn


@inlined
def _credit(cell: Cell, row: int, scale: float, best: Lanes, stored: bool) -> None:
    """Serve the users who have the best scores."""
    columns, is_sparse = cell.columns, cell.sector[0].users > _CROWD
    for column in range(0, len(cell.users), 16):
        won = _scores(cell, row, column, stored) >= best
        if is_sparse and not bits(won):
            continue
        rates = load(cell.by_slot, (row, column), 16)
        credits, factors = load(columns, (CREDIT, column), 16), load(columns, (FACTOR, column), 16)
        served, slots = load(columns, (SERVED, column), 16), load(columns, (SLOTS, column), 16)
        # Dividing for everyone takes the division out of the chain from one slot to the next.
        raised = credits + rates * scale
        averages = load(columns, (AVERAGE, column), 16) + raised
        lowered = pf_factor(load(columns, (WEIGHT, column), 16), averages)
        # A plain `where` would become a masked store, which is very slow on AMD's AVX2.
        store(columns, (FACTOR, column), maximum(lowered, where(won, 0, factors)))
        store(columns, (CREDIT, column), where(won, raised, credits))
        store(columns, (SERVED, column), served + where(won, rates, 0))
        store(columns, (SLOTS, column), slots + where(won, 1, 0))


@kernel
def _serve(
    cell: Cell, setup: Setup, batch: Batch, elapsed_before: int, start: int, stop: int
) -> None:
    """Serve the slots in rows `start` to `stop` of `by_slot`."""
    policy, sector = setup.config[0].policy, cell.sector[0]
    columns, lanes, is_timed = cell.columns, len(cell.users), _times_gaps(cell, policy, batch)
    for row in range(start, stop):
        elapsed = elapsed_before + row - start
        scale, slot = policy.credit_scale[np.uint64(elapsed)], sector.slot + elapsed
        if policy.rule == PF:
            best, is_tied = _best_scores(cell, setup, row, np.bool_(False))
            if not is_tied:
                if is_timed:
                    _note_turns(cell, policy, batch, row, slot, best, np.bool_(False))
                _credit(cell, row, scale, best, np.bool_(False))
                continue
        rates = cell.by_slot[row]
        if sector.plugin_failed or not score_users(
            policy, columns, rates, lanes, elapsed, slot, cell.plugin_state
        ):
            sector.plugin_failed = True
            return
        best, is_tied = _best_scores(cell, setup, row, np.bool_(True))
        if is_tied:
            _settle_ties(cell, setup, slot)
        if is_timed:
            _note_turns(cell, policy, batch, row, slot, best, np.bool_(True))
        _credit(cell, row, scale, best, np.bool_(True))
        if policy.update_address:
            for column in range(0, lanes, 16):
                sent = where(load(columns, (SCORE, column), 16) >= best, load(rates, column, 16), 0)
                store(cell.plugin_state, (SENT, column), to_double(sent) * policy.slot_s)
            if not update_users(policy, columns, rates, lanes, elapsed, slot, cell.plugin_state):
                sector.plugin_failed = True
    for column in range(0, lanes, 16):
        offered = load(columns, (OFFERED, column), 16)
        for row in range(start, stop):
            offered += load(cell.by_slot, (row, column), 16)
        store(columns, (OFFERED, column), offered)


@inlined
def _add(batch: Batch, row: int, column: int, amounts: Lanes) -> None:
    store(batch.totals, (row, column), load(batch.totals, (row, column), 16) + amounts)


@inlined
def _settle(cell: Cell, policy: Record, batch: Batch, slots: int) -> None:
    """Fold a span into the totals, which have double precision, and get ready for the next."""
    columns = cell.columns
    for column in range(0, len(cell.users), 16):
        _add(batch, OFFERED_KBPS_SLOTS, column, to_double(load(columns, (OFFERED, column), 16)))
        _add(batch, SINR_DB_SLOTS, column, load(batch.totals, (SINR_DB, column), 16) * slots)
        _add(batch, SERVED_SLOTS, column, to_double(load(columns, (SLOTS, column), 16)))
        _add(
            batch,
            SERVED_KBIT,
            column,
            to_double(load(columns, (SERVED, column), 16)) * policy.slot_s,
        )
        averages = load(batch.totals, (AVERAGE_KBPS, column), 16)
        averages += to_double(load(columns, (CREDIT, column), 16))
        averages = maximum(averages * policy.decay[slots], LEAST_AVERAGE_KBPS)
        store(batch.totals, (AVERAGE_KBPS, column), averages)
        store(columns, (AVERAGE, column), to_float(averages))
        store(
            columns,
            (FACTOR, column),
            pf_factor(load(columns, (WEIGHT, column), 16), to_float(averages)),
        )
        for row in (CREDIT, SERVED, SLOTS, OFFERED):
            store(columns, (row, column), full(iota(np.float32, 16), 0))


@entry
def run_batch(cell: Cell, setup: Setup, batch: Batch, until: int, budget: int) -> int:
    """As `run_cell`, for every replication of the batch."""
    sector, redraw_slot = cell.sector[0], copy_links(cell, batch)
    _settle(cell, setup.config[0].policy, batch, np.int64(0))
    rows = len(cell.by_slot)
    while sector.slot < until and budget >= 0 and not sector.plugin_failed:
        if sector.slot == redraw_slot:
            redraw_links(cell, setup)
            redraw_slot = copy_links(cell, batch)
        start = sector.slot & (BLOCK - 1)
        end = min(until, redraw_slot, sector.slot - start + BLOCK)
        stop = start + end - sector.slot
        for offset in range(start & -rows, stop, rows):
            first_row, stop_row = max(start - offset, 0), min(stop - offset, rows)
            draw_batch_rates(cell, setup, batch, offset, first_row, stop_row)
            _serve(cell, setup, batch, offset + first_row - start, first_row, stop_row)
        _settle(cell, setup.config[0].policy, batch, stop - start)
        sector.slot = end
        budget -= BLOCK * max(len(cell.users), 32)
    if sector.plugin_failed:
        return PLUGIN_FAILED
    return REACHED if sector.slot == until else BUDGET_SPENT
