"""Users entering and leaving the network."""

import math

import numpy as np

from slotsim.kernels.core.jit import entry, inlined, lazy
from slotsim.kernels.core.philox import FIRST_STATE, shared_uniforms
from slotsim.kernels.core.records import BLOCK, NEVER, Record
from slotsim.kernels.core.simd import lane
from slotsim.kernels.model import flows
from slotsim.kernels.model.averages import LEAST_AVERAGE_KBPS, first_average_kbps
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.direct_draw import draw_tile
from slotsim.kernels.model.flows import Flows
from slotsim.kernels.model.mobility import attach, connect, plan_step
from slotsim.kernels.model.paths import keep_inside
from slotsim.kernels.model.plugin_state import start_plugin_state
from slotsim.kernels.model.positions import begin_first_stay, count_flow, end_stay
from slotsim.kernels.model.queues import show_queue
from slotsim.kernels.model.sectors import change_sector, flows_in
from slotsim.kernels.model.sources import start_source
from slotsim.kernels.model.state import (
    AVERAGE,
    BACK_OFF,
    CREDIT,
    FINITE_FLOW,
    HEAD,
    NEXT_STEP,
    NOBODY,
    OPEN,
    PACKET_SOURCE,
    SECTOR_OF,
    STREAM,
    STREAM_BITS,
    WEIGHT,
    Network,
)

_NEPERS_PER_DB = math.log(10) / 10
_DIRECTION, _PHASE = 2, 3  # among a user's first random numbers


@inlined
def _first_draw(radio: Record, stream: int, which: int) -> float:
    return lane(shared_uniforms(radio.keys, stream, 0, FIRST_STATE), which)


@lazy
def _place(net: Network, setup: Setup, index: int, home: int, angle_deg: float) -> int:
    """Put a newcomer at its distance and angle from its home, and return the sector it takes."""
    config, user = setup.config[0], net.users[index]
    radio, own, link = config.radio, setup.classes[user.user_class], user.link
    user.since_slot, link.lacks_past, link.serving = net.clock[0].slot, True, 0
    link.antennas, link.margin_db, link.is_in_sight = own.antennas, own.margin_db, False
    net.columns[BACK_OFF, index] = own.back_off
    if own.is_placed:
        sector = setup.tables.transmitters[home]
        angle = math.radians(angle_deg) + 2 * math.pi * sector.boresight
        link.x_m = sector.x_m + user.flow.place * math.cos(angle)
        link.y_m = sector.y_m + user.flow.place * math.sin(angle)
        if radio.wraps:
            link.x_m, link.y_m, _ = keep_inside(radio, setup.tables.sites, link.x_m, link.y_m)
        link.penetration, link.step_x_m, link.step_y_m = (
            user.flow.penetration_db * _NEPERS_PER_DB, 0.0, 0.0
        )  # fmt: skip
        if own.step_m > 0:
            angle = 2 * math.pi * _first_draw(radio, net.indices[STREAM, index], _DIRECTION)
            link.step_x_m, link.step_y_m = (
                own.step_m * math.cos(angle),
                own.step_m * math.sin(angle),
            )
        attach(net, setup, index, home)
    else:
        net.gains[index] = 0
        link.noise = min(max(math.exp(-user.flow.place * _NEPERS_PER_DB), 1e-25), 1e25)
        capped_db = -10 * math.log10(link.noise + radio.cap) if radio.cap else user.flow.place
        link.mean_sinr_db = link.trace_sinr_db if link.trace_stop else capped_db
    connect(net, setup, index)
    return link.serving if config.is_network else 0


@lazy
def _enter(net: Network, setup: Setup, index: int, number: int, now_s: float) -> None:
    user, clock = net.users[index], net.clock[0]
    user.is_present, user.has_data, user.in_flight = True, False, 0
    user.slots, user.served_kbit, user.fair_slots = 0, 0.0, 0.0
    user.unsent_kbit, user.first_entry, user.new_subband = user.flow.size_kbit, NOBODY, NOBODY
    user.queue.head_slot, clock.user_end = clock.slot - 1, max(clock.user_end, index + 1)
    net.columns[WEIGHT, index] = user.scheduler.weight
    for subband in range(net.history.shape[1]):
        net.history[index, subband] = math.nan
    start_plugin_state(setup.config[0].policy, net, index)
    change_sector(net, index, number, now_s, 1)
    show_queue(setup.config[0], net, index)
    plan_step(net, setup.classes[user.user_class], index)
    if setup.config[0].counts_bands:
        begin_first_stay(net, index)


@inlined
def _start_average(policy: Record, net: Network, index: int) -> None:
    """The columns hold the average as it would have been at the start of the block."""
    user, present = net.users[index], net.sectors[net.indices[SECTOR_OF, index]].users
    first_kbps = first_average_kbps(policy, user.link.mean_rate_kbps * len(net.rates_kbps), present)
    user.scheduler.average_kbps = first_kbps / policy.decay[net.clock[0].slot & (BLOCK - 1)]
    net.columns[AVERAGE, index], net.columns[CREDIT, index] = user.scheduler.average_kbps, 0


@entry
def admit_permanent_users(
    net: Network, setup: Setup, homes: np.ndarray, angles_deg: np.ndarray
) -> None:
    config = setup.config[0]
    for index in range(len(homes)):
        user = net.users[index]
        user.packet_kbit = setup.classes[user.user_class].source.packet_kbit
        net.indices[STREAM, index] = user.queue.stream
        _enter(net, setup, index, _place(net, setup, index, homes[index], angles_deg[index]), 0.0)
        net.clock[0].numbered += 1
    for index in range(len(homes)):
        _start_average(config.policy, net, index)
        user, own = net.users[index], setup.classes[net.users[index].user_class]
        if user.kind == PACKET_SOURCE:
            start_source(config.radio.keys, user.queue, own.source)
            phase = 1 - _first_draw(config.radio, user.queue.stream, _PHASE)
            user.next_packet_slot = phase * own.period_slots if own.period_slots != 1 else 0


@inlined
def _vacate(net: Network, index: int) -> None:
    """Leave a column that no rule can choose."""
    net.users[index].is_present, net.indices[NEXT_STEP, index] = False, NEVER
    net.columns[OPEN, index], net.columns[HEAD, index] = 0, math.inf
    clock = net.clock[0]
    clock.vacant = min(clock.vacant, index)
    while clock.user_end and not net.users[clock.user_end - 1].is_present:
        clock.user_end -= 1


@lazy
def admit_flow(net: Network, setup: Setup, traffic: Flows) -> None:
    """Take the next arrival, unless the sector that it would take is full."""
    config, clock, state = setup.config[0], net.clock[0], traffic.state[0]
    while net.users[clock.vacant].is_present:
        clock.vacant += 1
    index, user = clock.vacant, net.users[clock.vacant]
    flow = user.flow
    angle_deg = flows.take_flow(traffic, flow)
    source = traffic.classes[flow.user_class]
    home = int(traffic.draws[flow.user_class, flows.HOME, source.flows_taken - 1])
    user.kind, user.user_class = FINITE_FLOW, flow.user_class
    flow.weight = user.scheduler.weight = np.float32(flow.weight)
    net.indices[STREAM, index] = flow.user_class << STREAM_BITS | source.arrivals
    number = _place(net, setup, index, home, angle_deg)
    sector = net.sectors[number]
    work_s = flow.size_kbit / max(
        user.link.mean_rate_kbps * len(net.rates_kbps), LEAST_AVERAGE_KBPS
    )
    sector.arrivals += 1
    most = state.max_flows  # of the whole network; this offer alone is held to the sector's
    state.max_flows = state.flows + (flows_in(net, number) < config.max_flows)
    if flows.offer(traffic, flow.user_class, flow.session, flow.arrival_s, work_s):
        _enter(net, setup, index, number, flow.arrival_s)
        _start_average(config.policy, net, index)
        if config.draws_tiles:
            draw_tile(config, net.indices, net.uniforms, clock.tile, index, index + 1)
        state.needs_python |= clock.permanent + state.flows == len(net.users)
    else:
        sector.blocked += 1
    state.max_flows = most
    clock.numbered += 1


@lazy
def release_flow(net: Network, setup: Setup, traffic: Flows) -> None:
    """Count a flow that has finished."""
    clock, slot_s = net.clock[0], setup.config[0].policy.slot_s
    index, user, now_s = clock.leaving, net.users[clock.leaving], clock.slot * slot_s
    number, clock.leaving = net.indices[SECTOR_OF, index], user.next_leaving
    if setup.config[0].counts_bands:
        end_stay(net, setup, index)
        count_flow(setup.config[0], net, user, now_s - user.flow.arrival_s)
    change_sector(net, index, number, now_s, -1)
    net.sectors[number].completed += 1
    net.sectors[number].delay_s += now_s - user.flow.arrival_s
    service_s = user.slots * slot_s / len(net.rates_kbps)
    flows.finish(traffic, user.flow, now_s, service_s, user.fair_slots * slot_s)
    _vacate(net, index)
