"""The slot loop of one replication."""

import math

import numpy as np

from slotsim.kernels.cell.admission import admit_flow, release_flow
from slotsim.kernels.cell.blocks import measure_channel
from slotsim.kernels.cell.serve import serve_few_pf, serve_fixed_scores, serve_general
from slotsim.kernels.cell.state import (
    FEW_PF,
    FIXED_SCORES,
    PACKET_SOURCE,
    Cell,
    Setup,
)
from slotsim.kernels.channel.fading import draw_rates
from slotsim.kernels.core.jit import (
    BUDGET_SPENT,
    NEEDS_ARRIVALS,
    PLUGIN_FAILED,
    REACHED,
    entry,
    inlined,
)
from slotsim.kernels.core.records import BLOCK
from slotsim.kernels.core.simd import (
    iota,
)
from slotsim.kernels.scheduling.ranks import rank_rates
from slotsim.kernels.scheduling.rules import (
    SCORE_BASED,
    fixed_factor,
)
from slotsim.kernels.scheduling.state import (
    NOBODY,
)
from slotsim.kernels.traffic.flows import Flows
from slotsim.kernels.traffic.packets import draw_packets


@inlined
def _serve_run(cell: Cell, setup: Setup, permanent: int, until: int) -> int:
    """Serve a run: the slots up to the next block, arrival, departure or change of shadowing."""
    config, sector, users = setup.config[0], cell.sector[0], cell.users
    slot, start, policy = sector.slot, sector.slot & (BLOCK - 1), config.policy
    until = min(until, slot - start + BLOCK)
    for index in range(sector.users):
        user = users[index]
        user.link.fader_row = index
        draw_rates(config.radio, user.link, setup.tables, slot)
        user.scheduler.factor, until = fixed_factor(policy, user), min(until, user.link.redraw_slot)
        if config.has_packets and user.kind == PACKET_SOURCE:
            source = setup.classes[user.flow.user_class].source
            draw_packets(policy.keys, user.queue, source, slot >> 6)
        if policy.rule == SCORE_BASED:
            rank_rates(policy, user, cell.history[index], slot)
    stop = start + until - slot
    if config.loop == FIXED_SCORES:
        stop = serve_fixed_scores(policy, sector, users, start, stop)
    elif config.loop == FEW_PF and sector.users <= 8:
        stop = serve_few_pf(cell, policy, iota(np.float32, 8), start, stop)
    elif config.loop == FEW_PF and sector.users <= 16:
        stop = serve_few_pf(cell, policy, iota(np.float32, 16), start, stop)
    else:
        stop = serve_general(cell, setup, start, stop)
    for index in range(permanent):
        measure_channel(users[index], start, stop)
    sector.fair_slots += (stop - start) / sector.users
    return stop - start


@entry
def run_cell(cell: Cell, setup: Setup, traffic: Flows, until: int, budget: int) -> int:
    """Advance towards slot `until`, within `budget` user-slots, and say why it stopped."""
    sector, arrivals, slot_s = cell.sector[0], traffic.state[0], setup.config[0].policy.slot_s
    while budget >= 0 and not (arrivals.needs_python or sector.plugin_failed):
        # A flow that arrived during the last slot came before that slot's departure.
        if arrivals.next_s <= sector.slot * slot_s:
            admit_flow(cell, setup, traffic)
            budget -= BLOCK
        elif sector.leaving != NOBODY:
            release_flow(cell, traffic, slot_s)
        elif sector.slot == until:
            return REACHED
        else:
            arrival = max(math.ceil(min(arrivals.next_s / slot_s, until)), sector.slot + 1)
            if sector.users == 0:
                sector.slot = arrival
            else:
                sector.slot += _serve_run(cell, setup, sector.users - arrivals.flows, arrival)
                budget -= BLOCK * (sector.users + 16)
    if sector.plugin_failed:
        return PLUGIN_FAILED
    return NEEDS_ARRIVALS if arrivals.needs_python else BUDGET_SPENT
