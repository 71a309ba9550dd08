"""The general loop, one slot at a time, for an agent and for the timeline.

Slots come in the same spans as in `run_cell`, so every average is rounded as it is there.
"""

import numpy as np

from slotsim.kernels.core.handles import nth
from slotsim.kernels.core.jit import AWAITS_CHOICE, NEEDS_ARRIVALS, REACHED, entry, inlined, lazy
from slotsim.kernels.core.records import BLOCK, Record, offset_of
from slotsim.kernels.core.simd import iota, load, maximum, minimum, prefetch, store, where
from slotsim.kernels.fast.loop import between_spans, count_span, draw_span
from slotsim.kernels.fast.packets import queued_kbit
from slotsim.kernels.fast.serve import serve_slot, settle_users, show_users
from slotsim.kernels.fast.state import CELL_USER, Cell
from slotsim.kernels.model import views
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.flows import Flows
from slotsim.kernels.model.state import (
    AVERAGE,
    CREDIT,
    HEAD,
    NOBODY,
    PACKET_SOURCE,
    REMAINING,
    SERVED,
)

_AHEAD = 4  # cells
_RATES_AT = offset_of(CELL_USER, "link.rates_kbps")
_FIELDS = ("kind", "slots", "queue.head_slot", "flow.size_kbit", "flow.user_class")
_FIELDS_AT = tuple(offset_of(CELL_USER, path) for path in _FIELDS)


@lazy
def next_span(cell: Cell, setup: Setup, traffic: Flows, progress: Record, until: int) -> int:
    """End the span in progress, and begin another if nothing stands in the way."""
    if progress.elapsed:
        settle_users(cell, setup.config[0], progress.elapsed)
        count_span(cell, traffic, progress.elapsed)
    progress.elapsed = progress.length = 0
    if not between_spans(cell, setup, traffic):
        return NEEDS_ARRIVALS
    slot = cell.sector[0].slot
    if slot == until:
        return REACHED
    progress.length = draw_span(cell, setup, traffic, until) - slot
    show_users(cell, setup, slot & (BLOCK - 1))
    return AWAITS_CHOICE


@inlined
def is_over(cell: Cell, progress: Record) -> bool:
    return progress.elapsed == progress.length or cell.sector[0].leaving != NOBODY


@inlined
def unsent_kbit(user: Record, classes: np.ndarray, slot: int) -> float:
    """All that could be sent to a user in `slot`; infinite if it is backlogged."""
    if user.kind == PACKET_SOURCE:
        return queued_kbit(user.queue, classes[user.flow.user_class].source, slot)
    return user.flow.size_kbit - user.served_kbit


@inlined
def _show_span(cell: Cell, view: np.ndarray, first: int, capacity: int) -> None:
    """What stays the same through a span."""
    for index in range(capacity):
        own = view[:, first + index]
        own[views.MEAN_RATES] = own[views.WEIGHTS] = 0
        own[views.NUMBERS] = own[views.CLASSES] = NOBODY
        if index < cell.sector[0].users:
            user = cell.users[index]
            own[views.MEAN_RATES], own[views.WEIGHTS] = (
                user.link.mean_rate_kbps,
                user.scheduler.weight,
            )
            own[views.NUMBERS], own[views.CLASSES] = user.scheduler.number, user.flow.user_class


@inlined
def _show_slot(
    cell: Cell, setup: Setup, elapsed: int, view: np.ndarray, first: int, capacity: int
) -> None:
    """It writes whole vectors, and so into the next cell's columns."""
    config, columns, sector = setup.config[0], cell.columns, cell.sector[0]
    slot, count = sector.slot + elapsed, sector.users
    for index in range(0, capacity, 16):
        own, at = min(index, max(count - 1, 0) & -16), first + index  # the columns may be fewer
        is_there = iota(np.int32, 16) < count - index
        rates = where(is_there, load(cell.by_slot, (slot & (BLOCK - 1), own), 16), 0)
        averages = load(columns, (AVERAGE, own), 16) + load(columns, (CREDIT, own), 16)
        waited = where(is_there, maximum(elapsed - load(columns, (HEAD, own), 16), 0), 0)
        queues = minimum(load(columns, (REMAINING, own), 16), views.LONGEST_QUEUE_KBIT)
        store(view, (views.RATES, at), rates)
        store(
            view, (views.AVERAGES, at), where(is_there, averages * config.policy.decay[elapsed], 0)
        )
        store(view, (views.QUEUES, at), where(is_there, queues, 0))
        store(view, (views.DELAYS, at), waited * config.policy.slot_s)
        store(view, (views.MASK, at), where(rates * waited > 0, rates * 0 + 1, 0))
    if config.has_packets:
        for index in range(count):
            kbit = unsent_kbit(cell.users[index], setup.classes, slot)
            view[views.QUEUES, first + index] = min(max(kbit, 0.0), views.LONGEST_QUEUE_KBIT)


@inlined
def _serve(cell: Cell, setup: Setup, progress: Record, index: int) -> None:
    elapsed, columns, count = progress.elapsed, cell.columns, cell.sector[0].users
    offset = (cell.sector[0].slot + elapsed) & (BLOCK - 1)
    progress.users, progress.growth, progress.sent_kbit = count, 1.0, 0.0
    progress.elapsed = elapsed + 1
    if index < count and columns[HEAD, index] < elapsed and cell.by_slot[offset, index] > 0:
        before = np.float64(columns[AVERAGE, index]) + columns[CREDIT, index]
        progress.sent_kbit = serve_slot(cell, setup, index, offset, elapsed)
        progress.growth = (np.float64(columns[AVERAGE, index]) + columns[CREDIT, index]) / before


@inlined
def _fetch(cell: Cell, elapsed: int, index: int) -> None:
    """Ask for what a step touches. Among many cells, little of it is still in the cache."""
    offset, user = (cell.sector[0].slot + elapsed) & (BLOCK - 1), cell.users[index : index + 1]
    for row in (AVERAGE, CREDIT, HEAD, REMAINING, SERVED):
        prefetch(cell.columns[row], 0)
    prefetch(cell.by_slot[offset], 0)
    prefetch(cell.by_slot[(offset + 1) & (BLOCK - 1)], 0)
    prefetch(user, _RATES_AT + 4 * offset)
    for at in _FIELDS_AT:
        prefetch(user, at)


@entry
def step_cells(
    cells: Cell, setups: Setup, traffics: Flows, progresses: np.ndarray, actions: np.ndarray,
    view: np.ndarray, capacity: int, until: int,
) -> int:  # fmt: skip
    """Serve each cell's action, if there are any, and show its next slot.

    Returns the number of cells that need Python first.
    """
    stopped, setup = 0, setups  # the cells' own differ only in their random numbers
    for number in range(len(progresses)):
        ahead = number + _AHEAD
        if ahead < len(actions):
            _fetch(nth(cells, ahead), progresses[ahead].elapsed, actions[ahead])
        cell, progress = nth(cells, number), progresses[number]
        if len(actions) and setup.config[0].has_packets:
            _serve(cell, nth(setups, number), progress, actions[number])
        elif len(actions):
            _serve(cell, setup, progress, actions[number])
        if is_over(cell, progress):
            progress.reason = next_span(
                cell, nth(setups, number), nth(traffics, number), progress, until
            )
            _show_span(cell, view, number * capacity, capacity)
        if progress.reason == AWAITS_CHOICE:
            _show_slot(cell, setup, progress.elapsed, view, number * capacity, capacity)
        else:
            stopped += 1
    return stopped
