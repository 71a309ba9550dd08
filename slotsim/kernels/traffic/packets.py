"""On-off packet sources and their FIFO queues.

A block's arrivals are the bits of one integer. A queue stores no packets: arrivals can be drawn
again from the counter, so a second cursor follows the oldest unsent one, and even an overloaded
queue takes constant memory.
"""

import numpy as np

from slotsim.kernels.core.bins import COUNT_BINS
from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.philox import FIRST_STATE, PACKETS, shared_uniforms
from slotsim.kernels.core.records import BLOCK, NEVER, Record, layout
from slotsim.kernels.core.simd import bits, lane, lowest_bit, reinterpret

SOURCE = layout(  # read-only, for a class
    late_slots="(64,)f8",  # the delay thresholds
    thresholds="i8",
    packet_kbit="f8",
    stay_on="f8",
    stay_off="f8",
    probability="f8",
)

QUEUE = layout(
    head_slot="i8",  # since when the user's oldest unsent bit has waited, whatever its traffic
    stream="i8",
    packet_block="i8",  # the newest arrivals
    arrivals="i8",
    uncounted="i8",
    source_on="?",
    head_on="?",  # the oldest that are unsent
    head_block="i8",
    head_arrivals="i8",
    head_sent_kbit="f8",
    length="i8",
    since_slot="i8",
)

PACKET_COUNTERS = layout(  # for a class
    packet_delays=f"({COUNT_BINS},)i8",
    queue_slots=f"({COUNT_BINS},)i8",
    late_packets="(64,)i8",
    packets="i8",
    packet_delay_slots="f8",
    queue_packet_slots="f8",
)

_WHOLE = 1 - 1e-6  # rates are float32, and a packet that just fits must not spill over


@inlined
def _count_bin(count: int) -> int:
    if count < 256:
        return count
    return min((reinterpret(float(count), np.int64) >> 45) - (1029 << 7), COUNT_BINS - 1)


@kernel
def emit(keys: np.ndarray, queue: Record, source: Record, block: int, on: bool) -> tuple[int, bool]:
    """A block's arrivals, and the source's state after it. One number decides state and packet."""
    uniform = shared_uniforms(keys, queue.stream, block, PACKETS)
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


@lazy
def start_source(keys: np.ndarray, queue: Record, source: Record) -> None:
    """Start a source in its stationary state, with an empty queue."""
    wake, sleep = 1 - source.stay_off, 1 - source.stay_on
    uniform = lane(shared_uniforms(keys, queue.stream, 0, FIRST_STATE), 1)
    queue.source_on = queue.head_on = uniform * (wake + sleep) <= wake
    queue.packet_block = queue.head_block = -1


@inlined
def _find_head(keys: np.ndarray, queue: Record, source: Record) -> None:
    while queue.head_arrivals == 0 and queue.head_block < queue.packet_block:
        queue.head_block += 1
        if queue.head_block == queue.packet_block:
            queue.head_arrivals, queue.head_on = queue.arrivals, queue.source_on
        else:
            queue.head_arrivals, queue.head_on = emit(
                keys, queue, source, queue.head_block, queue.head_on
            )
    oldest = queue.head_block * BLOCK + lowest_bit(queue.head_arrivals)
    queue.head_slot = oldest if queue.head_arrivals else NEVER


@lazy
def draw_packets(keys: np.ndarray, queue: Record, source: Record, block: int) -> None:
    if queue.packet_block != block:
        queue.arrivals, queue.source_on = emit(keys, queue, source, block, queue.source_on)
        queue.packet_block, queue.uncounted = block, queue.arrivals
        _find_head(keys, queue, source)


@inlined
def hold_queue(counters: Record, queue: Record, until: int) -> None:
    slots = until - queue.since_slot
    counters.queue_slots[_count_bin(queue.length)] += slots
    counters.queue_packet_slots += float(queue.length) * slots
    queue.since_slot = until


@inlined
def count_queue(counters: Record, queue: Record, until: int) -> None:
    """Bring the queue's statistics up to the start of slot `until`."""
    first = queue.packet_block * BLOCK
    while first + lowest_bit(queue.uncounted) < until:
        hold_queue(counters, queue, first + lowest_bit(queue.uncounted) + 1)
        queue.length += 1
        queue.uncounted &= queue.uncounted - 1
    hold_queue(counters, queue, until)


@inlined
def count_delivery(counters: Record, source: Record, delay_slots: int) -> None:
    counters.packets += 1
    counters.packet_delay_slots += delay_slots
    counters.packet_delays[_count_bin(delay_slots - 1)] += 1
    for k in range(source.thresholds):
        counters.late_packets[k] += delay_slots > source.late_slots[k]


@inlined
def queued_kbit(queue: Record, source: Record, slot: int) -> float:
    """What has arrived before `slot`, which is in the newest block, and is still unsent."""
    packets, arrivals = queue.length, queue.uncounted
    while queue.packet_block * BLOCK + lowest_bit(arrivals) < slot:
        packets, arrivals = packets + 1, arrivals & (arrivals - 1)
    return packets * source.packet_kbit - queue.head_sent_kbit


@lazy
def send_packets(
    keys: np.ndarray, queue: Record, source: Record, counters: Record, slot: int, room_kbit: float
) -> float:
    """Send what fits into a slot, oldest first, and return how much that was."""
    sent_kbit = 0.0
    while queue.head_slot < slot:
        rest_kbit = source.packet_kbit - queue.head_sent_kbit
        if room_kbit + queue.head_sent_kbit < (sent_kbit + source.packet_kbit) * _WHOLE:
            queue.head_sent_kbit += max(room_kbit - sent_kbit, 0.0)
            return room_kbit
        sent_kbit += rest_kbit
        count_delivery(counters, source, slot - queue.head_slot)
        count_queue(counters, queue, slot + 1)
        queue.length -= 1
        queue.head_sent_kbit = 0.0
        queue.head_arrivals &= queue.head_arrivals - 1
        _find_head(keys, queue, source)
    return min(sent_kbit, room_kbit)
