"""Recording the model's slots: a row for each user who is present."""

import math

import numpy as np

from slotsim.kernels.core.jit import BUDGET_SPENT, NEEDS_ARRIVALS, PLUGIN_FAILED, entry, inlined
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import to_double
from slotsim.kernels.model import views
from slotsim.kernels.model.averages import average_kbps
from slotsim.kernels.model.choice import choose_users
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.direct_draw import list_heard, survival
from slotsim.kernels.model.flows import Flows
from slotsim.kernels.model.queues import backlog_kbit
from slotsim.kernels.model.sinr import true_sinr
from slotsim.kernels.model.state import FADING_DRAWS, NUMBER, SECTOR_OF, TILE, Network
from slotsim.kernels.model.step import begin_slot, between_slots, end_slot


@inlined
def _sinr(config: Record, net: Network, index: int, subband: int) -> float:
    radio, slot, link = config.radio, net.clock[0].slot, net.users[index].link
    if not config.draws_directly:
        return true_sinr(config, net, index, subband)
    uniform = net.uniforms[FADING_DRAWS, subband, slot & (TILE - 1), index]
    low, step, count = views.LOWEST_NEPERS, views.FIRST_STEP_NEPERS, list_heard(radio, net, index)
    for _ in range(views.NARROWINGS):
        reached = 0.0
        for first in range(0, BLOCK, 16):
            grid = to_double(views.sinr_grid(low, step, first))
            ccdf = survival(
                grid, link.noise, net.levels, count, radio.neighbour_load, link.antennas
            )
            reached += views.count_reached(uniform, ccdf)
        low, step = low + step * max(reached - 1, 0), step / BLOCK
    return 1 / (math.exp(-low - step * BLOCK / 2) + radio.cap)


@entry
def record_network(
    net: Network, setup: Setup, traffic: Flows, last: int, rows: np.ndarray, spares: np.ndarray,
    before: np.ndarray,
) -> int:  # fmt: skip
    """As `fast.timeline.record_cell`. Rates are summed over subbands, and SINRs averaged in dB."""
    config, clock, spare, subbands = setup.config[0], net.clock[0], spares[0], len(net.rates_kbps)
    while not clock.plugin_failed:
        if not between_slots(net, setup, traffic):
            return NEEDS_ARRIVALS
        if clock.slot == last or spare.rows + clock.permanent + traffic.state[0].flows > len(rows):
            return BUDGET_SPENT
        begin_slot(net, setup)
        first = spare.rows
        for index in range(clock.user_end):
            user = net.users[index]
            if user.is_present:
                row, spare.rows = rows[spare.rows], spare.rows + 1
                row.slot, row.user, row["class"] = (
                    clock.slot,
                    net.plugin_state[NUMBER, index],
                    user.user_class,
                )
                row.sector, row.queue_kbit = (
                    net.indices[SECTOR_OF, index],
                    backlog_kbit(net, user, math.inf),
                )
                row.average_kbps = average_kbps(
                    config.policy, net.columns, index, clock.slot % BLOCK
                )
                for subband in range(subbands):
                    row.rate_kbps += net.rates_kbps[subband, index]
                before[0, index], before[1, index] = user.slots, user.served_kbit
        choose_users(net, setup)
        end_slot(net, setup)
        for index in range(clock.user_end):
            user = net.users[index]
            if user.is_present:
                is_used = setup.allowed[:, user.link.serving]
                for subband in range(subbands):
                    sinr_db = 10 * math.log10(_sinr(config, net, index, subband))
                    rows[first].sinr_db += sinr_db * is_used[subband] / is_used.sum()
                rows[first].served = user.slots - before[0, index]
                rows[first].sent_kbit, first = user.served_kbit - before[1, index], first + 1
        clock.slot += 1
        spare.slot = clock.slot
    return PLUGIN_FAILED
