"""On-off packet sources and their FIFO queues.

A block's arrivals are the bits of one integer. A queue stores no packets: arrivals can be drawn
again from the counter, so a second cursor follows the oldest unsent one, and even an overloaded
queue takes constant memory.
"""

import numpy as np

from slotsim.kernels.bins import COUNT_BINS
from slotsim.kernels.jit import inlined, kernel
from slotsim.kernels.philox import FIRST_STATE, PACKETS, shared_uniforms
from slotsim.kernels.records import Record
from slotsim.kernels.simd import bits, lane, lowest_bit, reinterpret
from slotsim.kernels.slot.state import BLOCK, NEVER, Slots

_WHOLE = 1 - 1e-6  # rates are float32, and a packet that just fits must not spill over


@inlined
def _count_bin(count: int) -> int:
    if count < 256:
        return count
    return min((reinterpret(float(count), np.int64) >> 45) - (1029 << 7), COUNT_BINS - 1)


@kernel
def _emit(cell: Record, user: Record, source: Record, block: int, on: bool) -> tuple[int, bool]:
    """A block's arrivals, and the source's state after it. One number decides state and packet."""
    uniform = shared_uniforms(cell.keys, user.stream, block, PACKETS)
    wake = 1 - source.stay_off
    sleeps, wakes = bits(uniform > source.stay_on), bits(uniform <= wake)
    was_on, ahead = 0, -1
    while ahead:
        changes = (sleeps if on else wakes) & ahead
        spell = (changes ^ (changes - 1)) & ahead  # up to and with the slot of the change
        was_on |= spell if on else 0
        ahead &= ~spell
        on ^= changes != 0
    after_on = bits(uniform <= source.stay_on * source.probability)
    after_off = bits(uniform <= wake * source.probability)
    return (after_on & was_on) | (after_off & ~was_on), on


@inlined
def start_source(cell: Record, user: Record, source: Record) -> None:
    """Start a source in its stationary state, with an empty queue."""
    wake, sleep = 1 - source.stay_off, 1 - source.stay_on
    uniform = lane(shared_uniforms(cell.keys, user.stream, 0, FIRST_STATE), 1)
    user.source_on = user.head_on = uniform * (wake + sleep) <= wake
    user.packet_block = user.head_block = -1


@inlined
def _find_head(cell: Record, user: Record, source: Record) -> None:
    while user.head_arrivals == 0 and user.head_block < user.packet_block:
        user.head_block += 1
        if user.head_block == user.packet_block:
            user.head_arrivals, user.head_on = user.arrivals, user.source_on
        else:
            user.head_arrivals, user.head_on = _emit(
                cell, user, source, user.head_block, user.head_on
            )
    oldest = user.head_block * BLOCK + lowest_bit(user.head_arrivals)
    user.head_slot = oldest if user.head_arrivals else NEVER


@inlined
def draw_packets(cell: Record, user: Record, source: Record, block: int) -> None:
    if user.packet_block != block:
        user.arrivals, user.source_on = _emit(cell, user, source, block, user.source_on)
        user.packet_block, user.uncounted = block, user.arrivals
        _find_head(cell, user, source)


@inlined
def _hold_queue(state: Slots, user: Record, until: int) -> None:
    slots = until - user.queue_since
    state.queue_slots[user.group, _count_bin(user.queue)] += slots
    state.groups[user.group].queue_packet_slots += float(user.queue) * slots
    user.queue_since = until


@inlined
def count_queue(state: Slots, user: Record, until: int) -> None:
    """Bring the queue's statistics up to the start of slot `until`."""
    first = user.packet_block * BLOCK
    while first + lowest_bit(user.uncounted) < until:
        _hold_queue(state, user, first + lowest_bit(user.uncounted) + 1)
        user.queue += 1
        user.uncounted &= user.uncounted - 1
    _hold_queue(state, user, until)


@inlined
def send_packets(
    state: Slots, user: Record, slot: int, room_kbit: float, late_slots: np.ndarray
) -> float:
    """Send what fits into a slot, oldest first, and return how much that was."""
    cell, source = state.cell[0], state.groups[user.group]
    sent_kbit = 0.0
    while user.head_slot < slot:
        rest_kbit = source.packet_kbit - user.head_sent_kbit
        if room_kbit + user.head_sent_kbit < (sent_kbit + source.packet_kbit) * _WHOLE:
            user.head_sent_kbit += max(room_kbit - sent_kbit, 0.0)
            return room_kbit
        sent_kbit += rest_kbit
        delay_slots = slot - user.head_slot
        source.packets += 1
        source.packet_delay_slots += delay_slots
        state.packet_delays[user.group, _count_bin(delay_slots - 1)] += 1
        for k in range(len(late_slots)):
            state.late_packets[user.group, k] += delay_slots > late_slots[k]
        count_queue(state, user, slot + 1)
        user.queue -= 1
        user.head_sent_kbit = 0.0
        user.head_arrivals &= user.head_arrivals - 1
        _find_head(cell, user, source)
    return min(sent_kbit, room_kbit)
