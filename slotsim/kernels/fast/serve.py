"""Serving a span of slots, `start` to `stop` within the block.

Each loop returns where it stopped, which is early when a flow finishes. `serve_general` can serve
every scenario; the others give the same schedule faster where they apply.
"""

import math

import numpy as np

from slotsim.kernels.core.calls import update_users
from slotsim.kernels.core.jit import inlined, lazy
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import (
    Lanes,
    bits,
    full,
    greatest,
    iota,
    lane,
    load,
    local_array,
    lowest_bit,
    store,
    total,
    where,
)
from slotsim.kernels.fast.blocks import keep_plugin_state, show_plugin_state, transpose
from slotsim.kernels.fast.packets import count_queue, send_packets
from slotsim.kernels.fast.state import Cell
from slotsim.kernels.fast.winners import best_of_block, next_in_turn, random_by_weight
from slotsim.kernels.model.averages import credit, settle_average
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.rules import (
    BY_WEIGHT,
    EXP,
    IN_TURN,
    PLUGIN,
    SCORE_BASED,
    exp_damping,
    exp_urgency,
    pf_factor,
    score_users,
)
from slotsim.kernels.model.state import (
    AVERAGE,
    BACKLOGGED,
    CREDIT,
    FACTOR,
    HEAD,
    MEAN_RATE,
    NOBODY,
    PACKET_SOURCE,
    REMAINING,
    SCORE,
    SENT,
    SERVED,
    WEIGHT,
)
from slotsim.kernels.model.ties import best_scored, break_tie, tie_draw
from slotsim.kernels.model.turns import note_turn, samples_gaps, times_gaps

_WHOLE = 1 - 2e-7  # rates are float32, and a flow that just fits must not take another slot


@inlined
def carry(user: Record, kbit: float) -> bool:
    """Give a user a slot that carries `kbit`, and say whether that finishes it."""
    user.slots += 1
    user.served_kbit += kbit
    return user.served_kbit >= user.flow.size_kbit * _WHOLE


@lazy
def serve_fixed_scores(cell: Cell, policy: Record, start: int, stop: int) -> int:
    """Rules without feedback, when every user always has data."""
    sector, users = cell.sector[0], cell.users
    winners, slot_s = local_array(np.int32, 64), policy.slot_s
    store(winners, 0, best_of_block(policy, users[: sector.users], sector.slot))
    for slot in range(np.uint64(start), np.uint64(stop)):
        if winners[slot] != NOBODY:
            user = users[np.uint32(winners[slot])]
            if carry(user, user.link.rates_kbps[slot] * slot_s):
                sector.leaving, stop = winners[slot], int(np.int64(slot)) + 1
                break
    if times_gaps(policy, users[: sector.users], sector.slot):
        for offset in range(start, stop):
            if winners[offset] != NOBODY:
                now = sector.slot + offset - start
                note_turn(cell.gaps, users[winners[offset]], now, samples_gaps(policy, now))
    return stop


@lazy
def serve_few_pf(cell: Cell, policy: Record, lanes: Lanes, start: int, stop: int) -> int:
    """PF for users that fit in `lanes`: their averages stay in registers.

    Everyone's next factor is worked out while the winner is being found, which takes the
    division out of the chain from one slot to the next.
    """
    sector, users, columns = cell.sector[0], cell.users, cell.columns
    transpose(users, sector.users, sector.users, start, cell.by_slot)
    weights, averages, credits = full(lanes, 0), full(lanes, 1), full(lanes, 0)
    for index in range(sector.users):
        weights = where(lanes == index, users[index].scheduler.weight, weights)
        averages = where(lanes == index, users[index].scheduler.average_kbps, averages)
    factors = pf_factor(weights, averages)
    slot, slot_s = start, policy.slot_s
    is_timed = times_gaps(policy, users[: sector.users], sector.slot)
    while slot < stop:
        rates = load(cell.by_slot, (slot, 0), lanes)
        scores = rates * factors
        raised = credits + rates * policy.credit_scale[np.uint64(slot - start)]
        lowered = pf_factor(weights, averages + raised)
        best = greatest(scores)
        won = scores == best
        leaders = bits(won)
        slot += 1
        if leaders & (leaders - 1):
            if lane(best, 0) == 0:
                continue
            store(columns, (SCORE, 0), scores)
            draw = tie_draw(policy, np.int64(0), sector.slot + slot - 1 - start)
            won = lanes == break_tie(draw, columns[SCORE, : sector.users], lane(best, 0))
            leaders = bits(won)
        credits, factors = where(won, raised, credits), where(won, lowered, factors)
        user = users[np.uint64(lowest_bit(leaders))]
        if is_timed:
            now = sector.slot + slot - 1 - start
            note_turn(cell.gaps, user, now, samples_gaps(policy, now))
        if carry(user, user.link.rates_kbps[np.uint64(slot - 1)] * slot_s):
            sector.leaving = lowest_bit(leaders)
            break
    store(columns, (CREDIT, 0), credits)
    for index in range(sector.users):
        settle_average(policy, users[index].scheduler, columns[CREDIT, index], slot - start)
    return slot


@inlined
def _show_backlog(cell: Cell, setup: Setup, index: int) -> None:
    user, columns = cell.users[index], cell.columns
    columns[HEAD, index] = user.queue.head_slot - cell.sector[0].slot
    columns[SERVED, index] = min(user.served_kbit, user.flow.size_kbit)
    columns[REMAINING, index] = max(user.flow.size_kbit - user.served_kbit, 0.0)
    if user.kind == PACKET_SOURCE:
        packet_kbit = setup.classes[user.flow.user_class].source.packet_kbit
        columns[REMAINING, index] = packet_kbit - user.queue.head_sent_kbit


@inlined
def _fill_columns(cell: Cell, setup: Setup) -> None:
    columns, count = cell.columns, cell.sector[0].users
    for index in range(count):
        own, link = cell.users[index].scheduler, cell.users[index].link
        columns[WEIGHT, index], columns[MEAN_RATE, index] = own.weight, link.mean_rate_kbps
        columns[AVERAGE, index], columns[CREDIT, index] = own.average_kbps, 0
        columns[FACTOR, index] = own.factor
        _show_backlog(cell, setup, index)
    for index in range(count, (count + 15) & -16):
        columns[HEAD, index] = math.inf


@inlined
def _best_now(cell: Cell, policy: Record, offset: int, elapsed: int) -> int:
    sector, columns = cell.sector[0], cell.columns
    if policy.rule == SCORE_BASED:
        for index in range(sector.users):
            own = cell.users[index].scheduler
            columns[FACTOR, index] = own.ranks[offset] * own.factor
    rates_kbps, slot, users = cell.by_slot[offset], sector.slot + elapsed, sector.users
    if policy.rule == EXP:
        urgency = 0.0
        for first in range(0, users, 16):
            urgency += total(exp_urgency(policy, columns, first, elapsed))
        for first in range(0, users, 16):
            store(columns, (FACTOR, first), full(iota(np.float32, 16), exp_damping(urgency, users)))
    if not score_users(policy, columns, rates_kbps, sector.users, elapsed, slot, cell.plugin_state):
        sector.plugin_failed = True
    if policy.skips_empty:
        for first in range(0, users, 16):
            has_data, place = load(columns, (HEAD, first), 16) < elapsed, (SCORE, first)
            store(columns, place, where(has_data, load(columns, place, 16), -math.inf))
    return best_scored(policy, columns, cell.plugin_state, users, np.int64(0), slot)


@inlined
def _update(
    cell: Cell, policy: Record, winner: int, sent_kbit: float, offset: int, elapsed: int
) -> None:
    sector, plugin_state, rates_kbps = cell.sector[0], cell.plugin_state, cell.by_slot[offset]
    plugin_state[SENT, winner], slot = sent_kbit, sector.slot + elapsed
    if not update_users(
        policy, cell.columns, rates_kbps, sector.users, elapsed, slot, plugin_state
    ):
        sector.plugin_failed = True
    plugin_state[SENT, winner] = 0


@inlined
def show_users(cell: Cell, setup: Setup, start: int) -> None:
    """Lay the users out in columns, for a span that is scored slot by slot."""
    count = cell.sector[0].users
    transpose(cell.users, count, (count + 15) & -16, start, cell.by_slot)
    _fill_columns(cell, setup)
    if setup.config[0].policy.rule == PLUGIN:
        show_plugin_state(cell.users, count, cell.columns, cell.plugin_state)


@inlined
def choose_user(cell: Cell, policy: Record, letter: int, offset: int, elapsed: int) -> int:
    """The scheduler's choice in the slot `elapsed` into a span, and `offset` into its block."""
    sector = cell.sector[0]
    slot = sector.slot + elapsed
    if letter == IN_TURN:
        return next_in_turn(policy, sector, cell.users, slot)
    if letter == BY_WEIGHT:
        return random_by_weight(policy, cell.columns, sector.users, np.int64(0), slot, elapsed)
    return _best_now(cell, policy, offset, elapsed)


@inlined
def serve_slot(cell: Cell, setup: Setup, index: int, offset: int, elapsed: int) -> float:
    """Give a slot to a user, or to NOBODY, and return the kbit sent."""
    config, sector, sent_kbit = setup.config[0], cell.sector[0], 0.0
    policy, slot = config.policy, sector.slot + elapsed
    if index != NOBODY:
        user = cell.users[np.uint64(index)]
        note_turn(cell.gaps, user, slot, samples_gaps(policy, slot))
        rate_kbps = user.link.rates_kbps[offset]
        if config.radio.feedback_slots:
            sector.lost_slots += user.link.carried_kbps[offset] < rate_kbps
            rate_kbps = user.link.carried_kbps[offset]
        kbit, own = rate_kbps * policy.slot_s, np.uint64(user.flow.user_class)
        if user.kind == PACKET_SOURCE:
            source, counters = setup.classes[own].source, cell.packets[own]
            kbit = send_packets(policy.keys, user.queue, source, counters, slot, kbit)
        elif user.kind == BACKLOGGED:
            user.queue.head_slot = slot
        sent_kbit = min(kbit, user.flow.size_kbit - user.served_kbit)
        if carry(user, kbit):
            sector.leaving = index
        if config.uses_columns:
            credit(policy, cell.columns, index, elapsed, rate_kbps)
            _show_backlog(cell, setup, index)
    if policy.update_address and not sector.plugin_failed:
        _update(cell, policy, max(index, 0), sent_kbit, offset, elapsed)
    return sent_kbit


@inlined
def settle_users(cell: Cell, config: Record, elapsed: int) -> None:
    """Bring each user's own record up to the end of a span."""
    sector = cell.sector[0]
    if config.policy.update_address:
        keep_plugin_state(cell.users, sector.users, cell.plugin_state)
    for index in range(sector.users):
        user = cell.users[index]
        if config.uses_columns:
            settle_average(config.policy, user.scheduler, cell.columns[CREDIT, index], elapsed)
        if user.kind == PACKET_SOURCE:
            count_queue(cell.packets[user.flow.user_class], user.queue, sector.slot + elapsed)


@lazy
def serve_general(cell: Cell, setup: Setup, start: int, stop: int) -> int:
    """Any scheduler and any mixture of users."""
    config, sector, frame = setup.config[0], cell.sector[0], setup.frame
    winners = local_array(np.int32, 64)
    if config.uses_columns:
        show_users(cell, setup, start)
    elif len(frame) > 1 or frame[0] != IN_TURN:
        store(winners, 0, best_of_block(config.policy, cell.users[: sector.users], sector.slot))
    position, elapsed = sector.slot % len(frame), 0
    while start + elapsed < stop and sector.leaving == NOBODY and not sector.plugin_failed:
        offset = (start + elapsed) & (BLOCK - 1)
        if config.uses_columns or frame[position] == IN_TURN:
            index = choose_user(cell, config.policy, frame[position], offset, elapsed)
        else:
            index = winners[offset]
        serve_slot(cell, setup, index, offset, elapsed)
        position = position + 1 if position + 1 < len(frame) else 0
        elapsed += 1
    settle_users(cell, config, elapsed)
    return start + elapsed
