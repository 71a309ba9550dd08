"""What a user has to send: an endless backlog, the rest of a flow, or a queue of packets.

A transmission takes bits from the queue when it starts. They are delivered when it decodes, and
go back if it fails. Packets are lists of entries, since a packet may be spread over transmissions
that end in any order.
"""

import numpy as np

from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.records import BLOCK, NEVER, Record
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.sources import count_delivery, emit, hold_queue
from slotsim.kernels.model.state import (
    FINITE_FLOW,
    HEAD,
    NOBODY,
    OPEN,
    PACKET_SOURCE,
    REMAINING,
    SECTOR_OF,
    SENT,
    SERVED,
    Network,
)

SPILL = 2e-7  # rates are float32, and a flow that just fits must not take another slot
_PACKET_SPILL = 1e-6


@inlined
def show_queue(config: Record, net: Network, index: int) -> None:
    """Tell the user's sector, and the scheduler's columns, what it has."""
    user, columns, clock = net.users[index], net.columns, net.clock[0]
    has_data, remaining_kbit = user.unsent_kbit > 0, user.unsent_kbit
    if user.kind == PACKET_SOURCE:
        has_data, remaining_kbit = user.first_entry != NOBODY, user.packet_kbit
        user.queue.head_slot = NEVER
        if has_data:
            entry = net.entries[user.first_entry]
            user.queue.head_slot, remaining_kbit = (
                net.entries[entry.packet].arrival_slot,
                entry.kbit,
            )
    if has_data != user.has_data:
        net.sectors[net.indices[SECTOR_OF, index]].with_data += 1 if has_data else -1
        user.has_data, clock.load_changed = has_data, True
    columns[OPEN, index] = has_data or (user.kind == PACKET_SOURCE and not config.skip_idle)
    columns[HEAD, index] = user.queue.head_slot - clock.block * BLOCK
    columns[SERVED, index], columns[REMAINING, index] = user.served_kbit, remaining_kbit


@inlined
def backlog_kbit(net: Network, user: Record, enough_kbit: float) -> float:
    """What a user has that is not on the air. Packets are counted only until they exceed enough."""
    if user.kind != PACKET_SOURCE:
        return user.unsent_kbit
    kbit, entry = 0.0, user.first_entry
    while entry != NOBODY and kbit <= enough_kbit:
        kbit, entry = kbit + net.entries[entry].kbit, net.entries[entry].next
    return kbit


@inlined
def _new_entry(clock: Record, entries: np.ndarray) -> int:
    index = clock.free_entry
    clock.free_entry, clock.free_entries = entries[index].next, clock.free_entries - 1
    entries[index].next = NOBODY
    return index


@inlined
def _free_entry(clock: Record, entries: np.ndarray, index: int) -> None:
    entries[index].next, clock.free_entry = clock.free_entry, index
    clock.free_entries += 1


@lazy
def _take_packets(net: Network, user: Record, sent: Record, room_kbit: float) -> None:
    """Move what fits, oldest first, from the user's list to the transmission's."""
    entries, last = net.entries, NOBODY
    while user.first_entry != NOBODY and sent.kbit < room_kbit * (1 - _PACKET_SPILL):
        index = user.first_entry
        entry = entries[index]
        spill_kbit = _PACKET_SPILL * (sent.kbit + entries[entry.packet].size_kbit)
        if sent.kbit + entry.kbit - spill_kbit <= room_kbit:
            user.first_entry, entry.next = entry.next, NOBODY
            sent.kbit += entry.kbit
        else:
            index = _new_entry(net.clock[0], entries)
            entries[index].kbit, entries[index].packet = room_kbit - sent.kbit, entry.packet
            entries[entry.packet].entries += 1
            entry.kbit -= room_kbit - sent.kbit
            sent.kbit = room_kbit
        if last == NOBODY:
            sent.first_entry = index
        else:
            entries[last].next = index
        last = index


@inlined
def take_data(config: Record, net: Network, sent: Record, room_kbit: float) -> None:
    """Fill a transmission that starts."""
    index = np.uint64(sent.user)
    user, sent.kbit = net.users[index], room_kbit
    if user.kind == PACKET_SOURCE:
        sent.kbit, sent.first_entry = 0.0, NOBODY
        _take_packets(net, user, sent, room_kbit)
        show_queue(config, net, sent.user)
    elif user.kind == FINITE_FLOW:
        user.unsent_kbit -= room_kbit
        user.in_flight += 1
        if user.unsent_kbit <= user.flow.size_kbit * SPILL:
            sent.kbit, user.unsent_kbit = room_kbit + user.unsent_kbit, 0.0
            show_queue(config, net, sent.user)


@kernel
def _end_entry(net: Network, own: Record, user: Record, index: int, is_decoded: bool) -> float:
    """Deliver or drop an entry. Returns what that adds to the data delivered.

    A packet with any entry dropped or late is lost whole. So under a deadline, a packet counts only
    once it is complete.
    """
    entries, clock, counters = net.entries, net.clock[0], net.packets[user.user_class]
    first = entries[index].packet
    packet, kbit = entries[first], 0.0
    packet.entries -= 1
    if not packet.is_lost:
        if not is_decoded or clock.slot - packet.arrival_slot > own.deadline_slots:
            packet.is_lost = True
            user.queue.lost_packets += 1
        else:
            packet.decoded_kbit += entries[index].kbit
            if own.deadline_slots == NEVER:
                kbit = entries[index].kbit
            elif packet.entries == 0:
                kbit = packet.decoded_kbit
            if packet.entries == 0:
                delay_slots = clock.slot - packet.arrival_slot
                count_delivery(counters, user.queue, own.source, packet.size_kbit, delay_slots)
        if packet.is_lost or packet.entries == 0:
            hold_queue(counters, user.queue, clock.slot + 1)
            user.queue.length -= 1
    if index != first:
        _free_entry(clock, entries, index)
    if packet.entries == 0:
        _free_entry(clock, entries, first)
    return kbit


@lazy
def _deliver_packets(net: Network, own: Record, user: Record, index: int) -> float:
    kbit = 0.0
    while index != NOBODY:
        following = net.entries[index].next
        kbit += _end_entry(net, own, user, index, True)
        index = following
    return kbit


@lazy
def _return_packets(entries: np.ndarray, user: Record, index: int) -> None:
    """Merge a transmission's entries back into the queue, by their age."""
    before, after = NOBODY, user.first_entry
    while index != NOBODY:
        following, arrival_slot = entries[index].next, entries[entries[index].packet].arrival_slot
        while after != NOBODY and entries[entries[after].packet].arrival_slot < arrival_slot:
            before, after = after, entries[after].next
        entries[index].next = after
        if before == NOBODY:
            user.first_entry = index
        else:
            entries[before].next = index
        if after == NOBODY:
            user.last_entry = index
        before, index = index, following


@inlined
def end_transmission(
    net: Network, setup: Setup, sector: Record, sent: Record, is_decoded: bool
) -> None:
    """Deliver its data, or queue that again."""
    config, clock, index = setup.config[0], net.clock[0], sent.user
    user, kbit, sent.user = net.users[np.uint64(index)], sent.kbit * is_decoded, NOBODY
    if user.kind == PACKET_SOURCE:
        if is_decoded:
            kbit = _deliver_packets(net, setup.classes[user.user_class], user, sent.first_entry)
        else:
            _return_packets(net.entries, user, sent.first_entry)
    elif user.kind == FINITE_FLOW:
        user.unsent_kbit += sent.kbit - kbit
        user.in_flight -= 1
        if user.unsent_kbit == 0 and user.in_flight == 0:
            user.next_leaving, clock.leaving = clock.leaving, index
    user.served_kbit += kbit
    sector.served_kbit += kbit
    if config.shows_queues or not is_decoded:
        net.plugin_state[SENT, index] += sent.kbit * is_decoded
        show_queue(config, net, index)


@inlined
def _add_packet(net: Network, own: Record, owner: int, kbit: float) -> None:
    clock, entries, user = net.clock[0], net.entries, net.users[owner]
    if user.queue.length >= own.buffer_packets:
        user.queue.lost_packets += 1
        return
    hold_queue(net.packets[user.user_class], user.queue, clock.slot + 1)
    user.queue.length += 1
    index = _new_entry(clock, entries)
    entry = entries[index]
    entry.kbit, entry.packet, entry.arrival_slot = kbit, index, clock.slot
    entry.entries, entry.decoded_kbit, entry.is_lost = 1, 0.0, False
    entry.size_kbit, entry.user = kbit, owner
    if user.first_entry == NOBODY:
        user.first_entry = index
    else:
        entries[user.last_entry].next = index
    user.last_entry = index


@inlined
def _next_packet(net: Network, setup: Setup, user: Record, is_on: bool) -> float:
    """The size of the packet whose time has come. The source goes on to the next.

    Python draws a class's sizes and jitters in batches. Its users take them as their packets fall
    due, in an order that no scheduler can change.
    """
    own, queue = setup.classes[user.user_class], user.queue
    source, kbit, gap_slots = own.source, own.source.packet_kbit, own.period_slots
    if source.frames:
        row = source.first_frame + queue.frame
        kbit, gap_slots = setup.tables.frames[row, 0], setup.tables.frames[row, 1]
        queue.frame = (queue.frame + 1) % source.frames
    user.next_packet_slot += gap_slots
    if source.draws_jitter or (source.draws_sizes and is_on):
        counters = net.counters[user.user_class]
        if source.draws_sizes:
            kbit = net.packet_draws[user.user_class, 0, counters.draws_taken]
        queue.jitter_slots = net.packet_draws[user.user_class, 1, counters.draws_taken]
        counters.draws_taken += 1
        net.clock[0].lacks_draws |= counters.draws_taken > source.last_draw
    return kbit


@lazy
def renew_queues(net: Network, setup: Setup) -> None:
    """At the end of a slot: drop the packets that can no longer be on time, and add new ones."""
    config, clock = setup.config[0], net.clock[0]
    for index in range(clock.permanent):
        user = net.users[index]
        if user.kind != PACKET_SOURCE:
            continue
        own, queue, head = setup.classes[user.user_class], user.queue, user.first_entry
        while user.first_entry != NOBODY and own.deadline_slots < NEVER:
            entry = user.first_entry
            if (
                clock.slot - net.entries[net.entries[entry].packet].arrival_slot
                < own.deadline_slots
            ):
                break
            user.first_entry = net.entries[entry].next
            _end_entry(net, own, user, entry, False)
            head = NOBODY - 1  # its number may be used again at once
        if queue.packet_block != clock.block:
            keys, queue.packet_block = config.radio.keys, clock.block
            queue.arrivals, queue.source_on = emit(
                keys, queue, own.source, clock.block, queue.source_on
            )
        is_on = queue.arrivals >> (clock.slot & (BLOCK - 1)) & 1 != 0
        for _ in range(own.source.most_in_a_slot):
            if user.next_packet_slot + queue.jitter_slots >= clock.slot + 1:
                break
            kbit = _next_packet(net, setup, user, is_on)
            if is_on:
                _add_packet(net, own, index, kbit)
        if user.first_entry != head:
            show_queue(config, net, index)
