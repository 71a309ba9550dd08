"""The slot loop of one replication."""

import math

import numpy as np

from slotsim.kernels.core.jit import (
    BUDGET_SPENT,
    NEEDS_ARRIVALS,
    PLUGIN_FAILED,
    REACHED,
    entry,
    inlined,
)
from slotsim.kernels.core.records import BLOCK
from slotsim.kernels.core.simd import iota
from slotsim.kernels.fast.admission import admit_cell_flow, release_cell_flow
from slotsim.kernels.fast.blocks import measure_channel
from slotsim.kernels.fast.fading import draw_rates
from slotsim.kernels.fast.packets import draw_packets
from slotsim.kernels.fast.ranks import rank_rates
from slotsim.kernels.fast.serve import serve_few_pf, serve_fixed_scores, serve_general
from slotsim.kernels.fast.state import FEW_PF, FIXED_SCORES, Cell
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.flows import Flows
from slotsim.kernels.model.rules import SCORE_BASED, fixed_factor
from slotsim.kernels.model.state import NOBODY, PACKET_SOURCE


@inlined
def _next_arrival(cell: Cell, setup: Setup, traffic: Flows, until: int) -> int:
    slots = traffic.state[0].next_s / setup.config[0].policy.slot_s
    return max(math.ceil(min(slots, until)), cell.sector[0].slot + 1)


@inlined
def draw_span(cell: Cell, setup: Setup, traffic: Flows, until: int) -> int:
    """Draw a span, and return its end: the next block, arrival or change of shadowing."""
    config, sector, policy = setup.config[0], cell.sector[0], setup.config[0].policy
    slot = sector.slot
    until = min(_next_arrival(cell, setup, traffic, until), (slot | (BLOCK - 1)) + 1)
    for index in range(sector.users):
        user = cell.users[index]
        draw_rates(config.radio, user.link, setup.tables, slot)
        user.scheduler.factor, until = fixed_factor(policy, user), min(until, user.link.redraw_slot)
        if config.has_packets and user.kind == PACKET_SOURCE:
            source = setup.classes[user.flow.user_class].source
            draw_packets(policy.keys, user.queue, source, slot >> 6)
        if policy.rule == SCORE_BASED:
            rank_rates(policy, user, cell.history[index], slot)
    return until


@inlined
def count_span(cell: Cell, traffic: Flows, slots: int) -> None:
    """Move the clock past a span that has been served."""
    sector, start = cell.sector[0], cell.sector[0].slot & (BLOCK - 1)
    for index in range(sector.users - traffic.state[0].flows):
        measure_channel(cell.users[index], start, start + slots)
    sector.fair_slots += slots / sector.users if sector.users else 0.0
    sector.slot += slots


@inlined
def between_spans(cell: Cell, setup: Setup, traffic: Flows) -> bool:
    """Let flows come and go; or return False where Python must help first."""
    sector, arrivals, slot_s = cell.sector[0], traffic.state[0], setup.config[0].policy.slot_s
    while not arrivals.needs_python:
        # A flow that arrived during the last slot came before that slot's departure.
        if arrivals.next_s <= sector.slot * slot_s:
            admit_cell_flow(cell, setup, traffic)
        elif sector.leaving != NOBODY:
            release_cell_flow(cell, traffic, slot_s)
        else:
            return True
    return False


@inlined
def _serve_span(cell: Cell, setup: Setup, start: int, stop: int) -> int:
    """It ends early when a flow finishes."""
    config, sector = setup.config[0], cell.sector[0]
    if config.loop == FIXED_SCORES:
        return serve_fixed_scores(cell, config.policy, start, stop)
    if config.loop == FEW_PF and sector.users <= 8:
        return serve_few_pf(cell, config.policy, iota(np.float32, 8), start, stop)
    if config.loop == FEW_PF and sector.users <= 16:
        return serve_few_pf(cell, config.policy, iota(np.float32, 16), start, stop)
    return serve_general(cell, setup, start, stop)


@entry
def run_cell(cell: Cell, setup: Setup, traffic: Flows, until: int, budget: int) -> int:
    """Advance towards slot `until`, within `budget` user-slots, and say why it stopped."""
    sector = cell.sector[0]
    while not sector.plugin_failed:
        if not between_spans(cell, setup, traffic):
            return NEEDS_ARRIVALS
        if sector.slot == until:
            return REACHED
        if budget < 0:
            return BUDGET_SPENT
        budget -= BLOCK * (sector.users + 16)
        if sector.users == 0:
            sector.slot = _next_arrival(cell, setup, traffic, until)
        else:
            start = sector.slot & (BLOCK - 1)
            stop = start + draw_span(cell, setup, traffic, until) - sector.slot
            count_span(cell, traffic, _serve_span(cell, setup, start, stop) - start)
    return PLUGIN_FAILED
