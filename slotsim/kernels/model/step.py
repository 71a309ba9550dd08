"""The slot loop. Between slots come arrivals, departures, movement and handover; then

1. each sector is busy or idle (`sectors.py`), each user has a SINR (`fading.py`, `sinr.py`), and
   reports a rate for each subband (`reports.py`);
2. each sector chooses a user for each subband that is free (`rules.py`, `choice.py`);
3. the transmissions decode or fail (`link.py`, `harq.py`), and the averages move (`averages.py`);
4. packets expire and arrive (`queues.py`).
"""

import math

import numpy as np

from slotsim.kernels.core.jit import (
    BUDGET_SPENT,
    NEEDS_ARRIVALS,
    PLUGIN_FAILED,
    REACHED,
    entry,
    inlined,
    lazy,
)
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import load, store
from slotsim.kernels.model.admission import admit_flow, release_flow
from slotsim.kernels.model.averages import settle_average
from slotsim.kernels.model.choice import choose_users
from slotsim.kernels.model.config import JAKES, Setup
from slotsim.kernels.model.direct_draw import draw_rates_directly, draw_tile, set_rate_ccdf
from slotsim.kernels.model.flows import Flows
from slotsim.kernels.model.harq import begin_harq_slot, send_blocks
from slotsim.kernels.model.link import send_evdo_packets, send_slots
from slotsim.kernels.model.mobility import take_steps
from slotsim.kernels.model.plugin_state import update_plugin_state
from slotsim.kernels.model.queues import renew_queues
from slotsim.kernels.model.reports import offer_rates, reported_slot, take_reports
from slotsim.kernels.model.sectors import find_busy
from slotsim.kernels.model.sinr import draw_blocks, hear_again
from slotsim.kernels.model.state import AVERAGE, CREDIT, HEAD, NOBODY, OFFERED, TILE, Network
from slotsim.kernels.model.turns import samples_gaps

_REFRESH_BLOCKS = 256  # after which each law is worked out anew, so that rounding cannot drift


@inlined
def _sample_margin(counters: Record, margin_db: float) -> None:
    counters.margins += 1
    counters.margin_sum_db += margin_db


@lazy
def _begin_block(config: Record, net: Network) -> None:
    """Fold the last block's credit into the averages, and count time from the new one."""
    clock, columns = net.clock[0], net.columns
    clock.block, clock.paths_changed = clock.slot >> 6, not config.draws_directly
    is_stale = config.draws_directly and config.follows_load and clock.block % _REFRESH_BLOCKS == 0
    for index in range(clock.user_end):
        user = net.users[index]
        if user.is_present:
            settle_average(config.policy, user.scheduler, columns[CREDIT, index], BLOCK)
            user.offered_kbps_slots += columns[OFFERED, index]
            columns[AVERAGE, index] = user.scheduler.average_kbps
            columns[CREDIT, index] = columns[OFFERED, index] = 0
            columns[HEAD, index] = user.queue.head_slot - clock.block * BLOCK
            if config.has_outer_loop:
                _sample_margin(user.link.counters, user.link.margin_db)
                _sample_margin(net.counters[user.user_class].link, user.link.margin_db)
            if is_stale:
                set_rate_ccdf(config, net, index)


@lazy
def _report(net: Network, setup: Setup) -> None:
    """Draw the paths that are missing, and offer the rates that the latest reports allow."""
    config, clock = setup.config[0], net.clock[0]
    measured = reported_slot(config, clock.slot)
    if clock.slot & (BLOCK - 1) == 0:
        # Without Doppler, a network always takes the slot's own sum, in double precision.
        clock.is_heard_stale = config.follows_load and config.radio.memory != JAKES
    if clock.paths_changed:
        draw_blocks(net, setup, measured)
    is_heard_now = not (config.is_evdo or config.hears_after_choice)
    if clock.is_heard_stale and is_heard_now and clock.slot % config.report_slots == 0:
        hear_again(config, net)
    is_new = clock.paths_changed or measured != clock.reported_slot
    if is_new:
        take_reports(net, setup, measured)
    if is_new or config.has_outer_loop:
        offer_rates(config, net)
    clock.paths_changed, clock.reported_slot = False, measured


@inlined
def begin_slot(net: Network, setup: Setup) -> None:
    """Step 1, which leaves the users' rates in `net.rates_kbps`."""
    config, clock = setup.config[0], net.clock[0]
    clock.samples_gaps = samples_gaps(config.policy, clock.slot)
    if len(net.on_air) > 1:
        clock.interlace = np.uint64(clock.slot) % np.uint64(len(net.on_air))
    if clock.load_changed:
        find_busy(net, setup)
    if clock.tile != clock.slot // TILE and config.draws_tiles:
        clock.tile = clock.slot // TILE
        draw_tile(config, net.indices, net.uniforms, clock.tile, 0, clock.user_end)
    if config.draws_directly:
        draw_rates_directly(config.radio, net, clock.slot)
    else:
        _report(net, setup)
    if config.is_harq:
        begin_harq_slot(config, net)
    for first in range(0, clock.permanent, 32):
        offered = load(net.columns, (OFFERED, first), 32)
        for subband in range(len(net.rates_kbps)):
            offered += load(net.rates_kbps, (subband, first), 32)
        store(net.columns, (OFFERED, first), offered)


@inlined
def end_slot(net: Network, setup: Setup) -> None:
    """Steps 3 and 4."""
    config = setup.config[0]
    if config.is_evdo:
        send_evdo_packets(net, setup)
    elif config.is_harq:
        send_blocks(net, setup)
    else:
        send_slots(net, setup)
    if config.has_packets:
        renew_queues(net, setup)
    if config.policy.update_address and not net.clock[0].plugin_failed:
        update_plugin_state(config.policy, net)


@inlined
def between_slots(net: Network, setup: Setup, traffic: Flows) -> bool:
    """Do all that is due before the next slot; or return False where Python must help first."""
    config, clock, arrivals = setup.config[0], net.clock[0], traffic.state[0]
    if clock.block != clock.slot >> 6:
        _begin_block(config, net)
    while not arrivals.needs_python:
        # A flow that arrived during the last slot came before that slot's departures.
        if arrivals.next_s <= clock.slot * config.policy.slot_s:
            admit_flow(net, setup, traffic)
        elif clock.leaving != NOBODY:
            release_flow(net, setup, traffic)
        elif clock.next_step <= clock.slot:
            take_steps(net, setup)
        else:
            return clock.free_entries >= config.spare_entries and not clock.lacks_draws
    return False


@entry
def run_network(net: Network, setup: Setup, traffic: Flows, until: int, budget: int) -> int:
    """Advance towards slot `until`, within `budget` user-slots, and say why it stopped."""
    clock, slot_s = net.clock[0], setup.config[0].policy.slot_s
    while not clock.plugin_failed:
        if not between_slots(net, setup, traffic):
            return NEEDS_ARRIVALS
        if clock.slot == until:
            return REACHED
        if budget < 0:
            return BUDGET_SPENT
        budget -= clock.user_end + len(net.sectors) + 16
        if clock.user_end == 0:
            find_busy(net, setup)
            arrival = math.ceil(min(traffic.state[0].next_s / slot_s, until))
            clock.slot = max(arrival, clock.slot + 1)
        else:
            begin_slot(net, setup)
            choose_users(net, setup)
            end_slot(net, setup)
            clock.slot += 1
    return PLUGIN_FAILED
