"""On-off packet sources (Ishizaki and Hwang, section 2.3), and what is counted of their packets.

In each slot a source stays on with the chance `stay_on`, or off with `stay_off`. If it is then on,
it emits a packet with the chance `probability`. A block's arrivals are the bits of one integer.
"""

import numpy as np

from slotsim.kernels.core.bins import COUNT_BINS, DELAY_BINS
from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.philox import FIRST_STATE, PACKETS, shared_uniforms
from slotsim.kernels.core.records import Record, layout
from slotsim.kernels.core.simd import bits, lane, reinterpret
from slotsim.kernels.model.flows import log_bin

SOURCE = layout(  # read-only, for a class
    late_slots="(64,)f8",  # the delay thresholds
    thresholds="i8",
    packet_kbit="f8",  # the mean
    stay_on="f8",
    stay_off="f8",
    probability="f8",
    slot_s="f8",
    within_slots="i8",  # the delay that satisfies
    most_in_a_slot="i8",  # of one user's packets
    draws_sizes="?",
    draws_jitter="?",
    last_draw="i8",  # beyond which a batch of draws may not last for another slot
    first_frame="i8",  # its rows of `Tables.frames`, if it replays a file
    frames="i8",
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
    frame="i8",  # of the next packet, which comes `jitter_slots` after it is due
    jitter_slots="f8",
    packets="i8",  # the user's own counters: delivered, and of those, in time
    timely_packets="i8",
    lost_packets="i8",
    packet_delay_slots="f8",
    perceived_kbps="f8",
)

PACKET_COUNTERS = layout(  # for a class
    packet_delays=f"({COUNT_BINS},)i8",
    queue_slots=f"({COUNT_BINS},)i8",
    perceived=f"({DELAY_BINS},)i8",
    perceived_kbps=f"({DELAY_BINS},)f8",
    late_packets="(64,)i8",
    packets="i8",
    packet_delay_slots="f8",
    queue_packet_slots="f8",
)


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
def hold_queue(counters: Record, queue: Record, until: int) -> None:
    slots = until - queue.since_slot
    counters.queue_slots[_count_bin(queue.length)] += slots
    counters.queue_packet_slots += float(queue.length) * slots
    queue.since_slot = until


@inlined
def count_delivery(
    counters: Record, queue: Record, source: Record, kbit: float, delay_slots: int
) -> None:
    """The perceived throughput is size / delay."""
    kbps = kbit / (delay_slots * source.slot_s)
    counters.perceived[log_bin(kbps)] += 1
    counters.perceived_kbps[log_bin(kbps)] += kbps
    queue.packets += 1
    queue.timely_packets += delay_slots <= source.within_slots
    queue.packet_delay_slots += delay_slots
    queue.perceived_kbps += kbps
    counters.packets += 1
    counters.packet_delay_slots += delay_slots
    counters.packet_delays[_count_bin(delay_slots - 1)] += 1
    for k in range(source.thresholds):
        counters.late_packets[k] += delay_slots > source.late_slots[k]
