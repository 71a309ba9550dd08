"""Flows arriving, being admitted and finishing: the part that both engines share.

Python draws each class's random values in batches. The kernel takes them in order, and sets
`needs_python` when a batch or an array runs out.
"""

import math
from typing import NamedTuple

import numpy as np

from slotsim.kernels.core import heap
from slotsim.kernels.core.bins import DELAY_BINS, DELAY_OCTAVES, DELAY_STEP_BITS
from slotsim.kernels.core.jit import inlined
from slotsim.kernels.core.records import Record, layout
from slotsim.kernels.core.simd import reinterpret

# Rows of `Flows.draws`, by what takes them: a new session, an attempt, or a think time.
GAP, SESSION_FLOWS, SIZE, WEIGHT, PLACE, ANGLE, PLACE_BIN, MEAN_RATE, THINK, RETRY = range(10)
PENETRATION, HOME, ROWS = 10, 11, 12

# A session is one integer: its class, whether this is its first flow, and the flows after it.
_CLASS_MASK, _FIRST, _ONE_MORE = 511, 512, 1024

_FIRST_DELAY_BIN = (1023 + DELAY_OCTAVES[0]) << DELAY_STEP_BITS

ARRIVAL_STATE = layout(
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
    least_kbps="f8",  # these two satisfy a flow
    within_s="f8",
)

LOG = np.dtype(
    [("class", "i8")]
    + [(name, "f8") for name in ("arrival_s", "departure_s", "size_kbit", "weight", "place")],
    align=True,
)

FLOW = layout(  # what `finish` reads, which a job of the fluid engine has too
    user_class="i8", arrival_s="f8", size_kbit="f8", weight="f8", place="f8", place_bin="i8",
    session="i8", penetration_db="f8",
)  # fmt: skip

SIZE_BIN = np.dtype([("flows", "i8"), ("delay_s", "f8"), ("size_kbit", "f8")], align=True)
PLACE_BIN_SUMS = np.dtype(
    [("flows", "i8"), ("satisfied", "i8")] + [(n, "f8") for n in ("delay_s", "service_s", "fair_s")]
)
# By perceived throughput. The sum gives the mean, and places a percentile within its bin.
PERCEIVED_BIN = np.dtype([("count", "i8"), ("kbps", "f8")])


class Flows(NamedTuple):
    state: np.ndarray
    classes: np.ndarray
    draws: np.ndarray  # [class, row, draw]
    thinking: np.ndarray  # a heap of sessions by the time of their next flow
    occupancy_s: np.ndarray  # [class, flows present]; the last row is the cell's
    delays: np.ndarray  # [class, bin]
    perceived: np.ndarray  # [class, bin]
    by_size: np.ndarray  # [class, bin]
    by_place: np.ndarray  # [class, bin]
    log: np.ndarray


def half_octave(size_kbit: float) -> int:
    """The number of the size bin that starts at 1 or 1.5 times a power of two."""
    return int(np.float64(size_kbit).view(np.int64)) >> 51


@inlined
def log_bin(value: float) -> np.uint64:
    """Among the bins that `bins.delay_edges_s` lists."""
    found = (reinterpret(value, np.int64) >> (52 - DELAY_STEP_BITS)) - _FIRST_DELAY_BIN
    return np.uint64(min(max(found, 0), DELAY_BINS - 1))


@inlined
def _find_next(traffic: Flows) -> None:
    state = traffic.state[0]
    next_s, next_class = traffic.thinking[0].key if state.thinking else math.inf, -1
    for user_class in range(len(traffic.classes)):
        if traffic.classes[user_class].next_s < next_s:
            next_s, next_class = traffic.classes[user_class].next_s, user_class
    state.next_s, state.next_class = next_s, next_class


@inlined
def take_arrival(traffic: Flows) -> tuple[np.uint32, np.uint32, int]:
    """The next arrival's class, its place in the batch, and its session."""
    state, batch = traffic.state[0], traffic.draws.shape[2]
    if state.next_class < 0:
        session = traffic.thinking[0].item
        heap.pop(traffic.thinking, state.thinking)
        state.thinking -= 1
    else:
        session = state.next_class | _FIRST
    user_class = np.uint32(session & _CLASS_MASK)
    source = traffic.classes[user_class]
    if state.next_class >= 0:
        start = np.uint64(source.starts_taken)
        if source.has_sessions:
            session += (np.int64(traffic.draws[user_class, SESSION_FLOWS, start]) - 1) * _ONE_MORE
        source.next_s += traffic.draws[user_class, GAP, start]
        source.starts_taken += 1
    source.flows_taken += 1
    state.needs_python |= source.starts_taken == batch or source.flows_taken == batch
    _find_next(traffic)
    return user_class, np.uint32(source.flows_taken - 1), session


@inlined
def take_flow(traffic: Flows, flow: Record) -> float:
    """Describe the next arrival in `flow`, and return its angle in degrees."""
    flow.arrival_s = traffic.state[0].next_s
    user_class, draw, flow.session = take_arrival(traffic)
    draws = traffic.draws[user_class, :, draw]
    flow.user_class, flow.size_kbit, flow.weight = user_class, draws[SIZE], draws[WEIGHT]
    flow.place, flow.place_bin = draws[PLACE], draws[PLACE_BIN]
    flow.penetration_db = draws[PENETRATION]
    return draws[ANGLE]


@inlined
def _think(traffic: Flows, session: int, now_s: float, was_blocked: bool) -> None:
    """Send a session on to its next flow, or back to a blocked one (Wu, section 4.2)."""
    state, user_class = traffic.state[0], session & _CLASS_MASK
    source = traffic.classes[user_class]
    think_s = traffic.draws[user_class, THINK, source.thinks_taken]
    if (
        was_blocked
        and traffic.draws[user_class, RETRY, source.thinks_taken] < state.retry_probability
    ):
        # No think time precedes a first flow: going back from it leaves the cell.
        goes_on = state.first_flow_retries or not session & _FIRST
    else:
        session = (session & ~_FIRST) - _ONE_MORE
        goes_on = session >= 0
    source.thinks_taken += 1
    if goes_on:
        heap.push(traffic.thinking, state.thinking, now_s + think_s, session)
        state.thinking += 1
        _find_next(traffic)
    state.needs_python |= source.thinks_taken == traffic.draws.shape[2]
    state.needs_python |= state.thinking == len(traffic.thinking)


@inlined
def _change_flows(traffic: Flows, user_class: int, now_s: float, change: int) -> None:
    state, source = traffic.state[0], traffic.classes[user_class]
    rows, counts = traffic.occupancy_s.shape
    held_s = now_s - source.changed_s
    source.flow_s += source.flows * held_s
    traffic.occupancy_s[user_class, np.uint64(min(source.flows, counts - 1))] += held_s
    source.flows, source.changed_s = source.flows + change, now_s
    if rows > 1:  # a single class is the cell
        count = np.uint64(min(state.flows, counts - 1))
        traffic.occupancy_s[np.uint64(rows - 1), count] += now_s - state.changed_s
        state.changed_s = now_s
    state.flows += change


@inlined
def offer(traffic: Flows, user_class: int, session: int, now_s: float, work_s: float) -> bool:
    """Count an attempt, and say whether it is admitted."""
    state, source = traffic.state[0], traffic.classes[user_class]
    source.arrivals += 1
    source.offered_s += work_s
    if state.flows < state.max_flows:
        _change_flows(traffic, user_class, now_s, 1)
        return True
    source.blocked += 1
    if source.has_sessions:
        _think(traffic, session, now_s, np.bool_(True))
    return False


@inlined
def finish(traffic: Flows, flow: Record, now_s: float, service_s: float, fair_s: float) -> None:
    """Count a finished flow, which held the channel for `service_s` against a 1/N of `fair_s`."""
    state, user_class, delay_s = (
        traffic.state[0],
        np.uint32(flow.user_class),
        now_s - flow.arrival_s,
    )
    _change_flows(traffic, user_class, now_s, -1)
    traffic.delays[user_class, log_bin(delay_s)] += 1
    # The clock may be too coarse for a tiny flow's delay, which is at least its service.
    taken_s, own = max(delay_s, service_s), traffic.classes[user_class]
    kbps = flow.size_kbit / taken_s if taken_s > 0 else 0.0
    perceived = traffic.perceived[user_class, log_bin(kbps)]
    perceived.count += 1
    perceived.kbps += kbps
    size_bin = (reinterpret(flow.size_kbit, np.int64) >> 51) - state.first_size_bin
    sized = traffic.by_size[
        user_class, np.uint64(min(max(size_bin, 0), traffic.by_size.shape[1] - 1))
    ]
    sized.flows += 1
    sized.delay_s += delay_s
    sized.size_kbit += flow.size_kbit
    placed = traffic.by_place[user_class, np.uint64(flow.place_bin)]
    placed.flows += 1
    placed.satisfied += (kbps >= own.least_kbps) & (delay_s <= own.within_s)
    placed.delay_s += delay_s
    placed.service_s += service_s
    placed.fair_s += fair_s
    if len(traffic.log):
        row = traffic.log[state.logged]
        row["class"], row.arrival_s, row.departure_s = user_class, flow.arrival_s, now_s
        row.size_kbit, row.weight, row.place = flow.size_kbit, flow.weight, flow.place
        state.logged += 1
    if own.has_sessions:
        _think(traffic, flow.session, now_s, np.bool_(False))
