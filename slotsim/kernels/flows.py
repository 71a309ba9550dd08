"""Flows arriving, being admitted and finishing: the part that both engines share.

Python draws each class's random values in batches. The kernel takes them in order, and sets
`needs_python` when a batch or an array runs out.
"""

import math
from typing import NamedTuple

import numpy as np

from slotsim.kernels import heap
from slotsim.kernels.bins import DELAY_BINS, DELAY_OCTAVES, DELAY_STEP_BITS
from slotsim.kernels.jit import inlined
from slotsim.kernels.records import Record, layout
from slotsim.kernels.simd import reinterpret

# Rows of `Flows.draws`, by what takes them: a new session, an attempt, or a think time.
GAP, SESSION_FLOWS, SIZE, WEIGHT, PLACE, ANGLE, PLACE_BIN, MEAN_RATE, THINK, RETRY = range(10)
ROWS = 10

# A session is one integer: its class, whether this is its first flow, and the flows after it.
_CLASS_MASK, _FIRST, _ONE_MORE = 511, 512, 1024

_FIRST_DELAY_BIN = (1023 + DELAY_OCTAVES[0]) << DELAY_STEP_BITS

DESK = layout(
    next_s="f8",  # the next arrival
    next_class="i8",  # or -1 when a session returns from thinking
    flows="i8",
    changed_s="f8",
    max_flows="i8",
    thinking="i8",
    retry_probability="f8",
    first_size_bin="i8",
    logged="i8",
    first_flow_retries="?",
    needs_python="?",
)

CLASS = layout(
    next_s="f8",
    starts_taken="i8",
    flows_taken="i8",
    thinks_taken="i8",
    has_sessions="?",
    flows="i8",
    changed_s="f8",
    flow_s="f8",  # the integral of the number of flows
    arrivals="i8",
    blocked="i8",
    offered_s="f8",
)

LOG = np.dtype(
    [("class", "i8")]
    + [(name, "f8") for name in ("arrival_s", "departure_s", "size_kbit", "weight", "place")],
    align=True,
)

SIZE_BIN = np.dtype([("flows", "i8"), ("delay_s", "f8"), ("size_kbit", "f8")], align=True)
PLACE_BIN_SUMS = np.dtype(
    [("flows", "i8"), ("delay_s", "f8"), ("service_s", "f8"), ("fair_s", "f8")], align=True
)


class Flows(NamedTuple):
    desk: np.ndarray
    classes: np.ndarray
    draws: np.ndarray  # [class, row, draw]
    thinking: np.ndarray  # a heap of sessions by the time of their next flow
    occupancy_s: np.ndarray  # [class, flows present]; the last row is the cell's
    delays: np.ndarray  # [class, bin]
    by_size: np.ndarray  # [class, bin]
    by_place: np.ndarray  # [class, bin]
    log: np.ndarray


def half_octave(size_kbit: float) -> int:
    """The number of the size bin that starts at 1 or 1.5 times a power of two."""
    return int(np.float64(size_kbit).view(np.int64)) >> 51


@inlined
def _find_next(traffic: Flows) -> None:
    desk = traffic.desk[0]
    next_s, next_class = traffic.thinking[0].key if desk.thinking else math.inf, -1
    for group in range(len(traffic.classes)):
        if traffic.classes[group].next_s < next_s:
            next_s, next_class = traffic.classes[group].next_s, group
    desk.next_s, desk.next_class = next_s, next_class


@inlined
def take_arrival(traffic: Flows) -> tuple[np.uint32, np.uint32, int]:
    """The next arrival's class, its place in the batch, and its session."""
    desk, batch = traffic.desk[0], traffic.draws.shape[2]
    if desk.next_class < 0:
        session = traffic.thinking[0].item
        heap.pop(traffic.thinking, desk.thinking)
        desk.thinking -= 1
    else:
        session = desk.next_class | _FIRST
    group = np.uint32(session & _CLASS_MASK)
    source = traffic.classes[group]
    if desk.next_class >= 0:
        start = np.uint64(source.starts_taken)
        if source.has_sessions:
            session += (np.int64(traffic.draws[group, SESSION_FLOWS, start]) - 1) * _ONE_MORE
        source.next_s += traffic.draws[group, GAP, start]
        source.starts_taken += 1
    source.flows_taken += 1
    desk.needs_python |= source.starts_taken == batch or source.flows_taken == batch
    _find_next(traffic)
    return group, np.uint32(source.flows_taken - 1), session


@inlined
def _think(traffic: Flows, session: int, now_s: float, was_blocked: bool) -> None:
    """Send a session on to its next flow, or back to a blocked one (Wu, section 4.2)."""
    desk, group = traffic.desk[0], session & _CLASS_MASK
    source = traffic.classes[group]
    think_s = traffic.draws[group, THINK, source.thinks_taken]
    if was_blocked and traffic.draws[group, RETRY, source.thinks_taken] < desk.retry_probability:
        # No think time precedes a first flow: going back from it leaves the cell.
        goes_on = desk.first_flow_retries or not session & _FIRST
    else:
        session = (session & ~_FIRST) - _ONE_MORE
        goes_on = session >= 0
    source.thinks_taken += 1
    if goes_on:
        heap.push(traffic.thinking, desk.thinking, now_s + think_s, session)
        desk.thinking += 1
        _find_next(traffic)
    desk.needs_python |= source.thinks_taken == traffic.draws.shape[2]
    desk.needs_python |= desk.thinking == len(traffic.thinking)


@inlined
def _change_flows(traffic: Flows, group: int, now_s: float, change: int) -> None:
    desk, source = traffic.desk[0], traffic.classes[group]
    rows, counts = traffic.occupancy_s.shape
    held_s = now_s - source.changed_s
    source.flow_s += source.flows * held_s
    traffic.occupancy_s[group, np.uint64(min(source.flows, counts - 1))] += held_s
    source.flows, source.changed_s = source.flows + change, now_s
    if rows > 1:  # a single class is the cell
        count = np.uint64(min(desk.flows, counts - 1))
        traffic.occupancy_s[np.uint64(rows - 1), count] += now_s - desk.changed_s
        desk.changed_s = now_s
    desk.flows += change


@inlined
def offer(traffic: Flows, group: int, session: int, now_s: float, work_s: float) -> bool:
    """Count an attempt, and say whether it is admitted."""
    desk, source = traffic.desk[0], traffic.classes[group]
    source.arrivals += 1
    source.offered_s += work_s
    if desk.flows < desk.max_flows:
        _change_flows(traffic, group, now_s, 1)
        return True
    source.blocked += 1
    if source.has_sessions:
        _think(traffic, session, now_s, np.bool_(True))
    return False


@inlined
def finish(traffic: Flows, flow: Record, now_s: float, service_s: float, fair_s: float) -> None:
    """Count a finished flow, which held the channel for `service_s` against a 1/N of `fair_s`."""
    desk, group, delay_s = traffic.desk[0], np.uint32(flow.group), now_s - flow.arrival_s
    _change_flows(traffic, group, now_s, -1)
    delay_bin = (reinterpret(delay_s, np.int64) >> (52 - DELAY_STEP_BITS)) - _FIRST_DELAY_BIN
    traffic.delays[group, np.uint64(min(max(delay_bin, 0), DELAY_BINS - 1))] += 1
    size_bin = (reinterpret(flow.size_kbit, np.int64) >> 51) - desk.first_size_bin
    sized = traffic.by_size[group, np.uint64(min(max(size_bin, 0), traffic.by_size.shape[1] - 1))]
    sized.flows += 1
    sized.delay_s += delay_s
    sized.size_kbit += flow.size_kbit
    placed = traffic.by_place[group, np.uint64(flow.place_bin)]
    placed.flows += 1
    placed.delay_s += delay_s
    placed.service_s += service_s
    placed.fair_s += fair_s
    if len(traffic.log):
        row = traffic.log[desk.logged]
        row["class"], row.arrival_s, row.departure_s = group, flow.arrival_s, now_s
        row.size_kbit, row.weight, row.place = flow.size_kbit, flow.weight, flow.place
        desk.logged += 1
    if traffic.classes[group].has_sessions:
        _think(traffic, flow.session, now_s, np.bool_(False))
