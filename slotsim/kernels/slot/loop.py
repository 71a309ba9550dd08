"""The slot loop of one replication."""

import math

import numpy as np

from slotsim.kernels.flows import Flows
from slotsim.kernels.jit import entry, inlined
from slotsim.kernels.simd import iota
from slotsim.kernels.slot.blocks import draw_rates, measure_channel
from slotsim.kernels.slot.packets import draw_packets
from slotsim.kernels.slot.scores import has_feedback, rank_rates
from slotsim.kernels.slot.seats import admit_flow, release_flow
from slotsim.kernels.slot.serve import serve_any, serve_few_fairly, serve_planned
from slotsim.kernels.slot.state import (
    BLOCK,
    NOBODY,
    PACKET_SOURCE,
    PF,
    SCORE_BASED,
    Slots,
    Tables,
)


@inlined
def _serve_run(state: Slots, tables: Tables, permanent: int, until: int) -> int:
    """Serve slots while nothing changes, and return how many."""
    cell, users = state.cell[0], state.users
    start = cell.slot & (BLOCK - 1)
    until = min(until, cell.slot - start + BLOCK)
    for seat in range(cell.users):
        user = users[seat]
        draw_rates(cell, user, tables)
        until = min(until, user.redraw_slot)
        if cell.has_packets and user.kind == PACKET_SOURCE:
            draw_packets(cell, user, state.groups[user.group], user.block)
        if cell.rule == SCORE_BASED:
            rank_rates(cell, user, state.history[seat])
    stop = start + until - cell.slot
    if cell.is_plain and not has_feedback(cell):
        stop = serve_planned(cell, users, start, stop)
    elif cell.is_plain and cell.rule == PF and cell.users <= 8:
        stop = serve_few_fairly(state, iota(np.float32, 8), start, stop)
    elif cell.is_plain and cell.rule == PF and cell.users <= 16:
        stop = serve_few_fairly(state, iota(np.float32, 16), start, stop)
    else:
        stop = serve_any(state, tables, start, stop)
    for seat in range(permanent):
        measure_channel(users[seat], start, stop)
    cell.fair_slots += (stop - start) / cell.users
    return stop - start


@entry
def run_slots(state: Slots, tables: Tables, traffic: Flows, until: int, budget: int) -> bool:
    """Advance to slot `until` and return True, unless Python is needed or `budget` is spent."""
    cell, desk = state.cell[0], traffic.desk[0]
    while budget >= 0 and not (desk.needs_python or cell.plugin_failed):
        # A flow that arrived during the last slot came before that slot's departure.
        if desk.next_s <= cell.slot * cell.slot_s:
            admit_flow(state, tables, traffic)
            budget -= BLOCK
        elif cell.leaving != NOBODY:
            release_flow(state, traffic)
        elif cell.slot == until:
            return True
        else:
            arrival = max(math.ceil(min(desk.next_s / cell.slot_s, until)), cell.slot + 1)
            if cell.users == 0:
                cell.slot = arrival
            else:
                cell.slot += _serve_run(state, tables, cell.users - desk.flows, arrival)
                budget -= BLOCK * (cell.users + 16)
    return False
