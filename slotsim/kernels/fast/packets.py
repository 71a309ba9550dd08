"""A queue that stores no packets, for sources whose packets are alike and are never lost.

Arrivals can be drawn again from the counter, so a second cursor follows the oldest unsent one, and
even an overloaded queue takes constant memory.
"""

import numpy as np

from slotsim.kernels.core.jit import inlined, lazy
from slotsim.kernels.core.records import BLOCK, NEVER, Record
from slotsim.kernels.core.simd import lowest_bit
from slotsim.kernels.model.sources import count_delivery, emit, hold_queue

_WHOLE = 1 - 1e-6  # rates are float32, and a packet that just fits must not spill over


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
def count_queue(counters: Record, queue: Record, until: int) -> None:
    """Bring the queue's statistics up to the start of slot `until`."""
    first = queue.packet_block * BLOCK
    while first + lowest_bit(queue.uncounted) < until:
        hold_queue(counters, queue, first + lowest_bit(queue.uncounted) + 1)
        queue.length += 1
        queue.uncounted &= queue.uncounted - 1
    hold_queue(counters, queue, until)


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
        count_delivery(counters, queue, source, source.packet_kbit, slot - queue.head_slot)
        count_queue(counters, queue, slot + 1)
        queue.length -= 1
        queue.head_sent_kbit = 0.0
        queue.head_arrivals &= queue.head_arrivals - 1
        _find_head(keys, queue, source)
    return min(sent_kbit, room_kbit)
