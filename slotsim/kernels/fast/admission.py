"""Users joining and leaving the cell."""

import math

import numpy as np

from slotsim.kernels.core.jit import entry, inlined, lazy
from slotsim.kernels.core.records import Record
from slotsim.kernels.core.simd import copy_record
from slotsim.kernels.fast.link import set_paths
from slotsim.kernels.fast.rate_law import start_link
from slotsim.kernels.fast.state import Cell
from slotsim.kernels.model import flows
from slotsim.kernels.model.averages import LEAST_AVERAGE_KBPS, first_average_kbps
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.flows import Flows
from slotsim.kernels.model.sectors import join_ring, leave_ring
from slotsim.kernels.model.sources import start_source
from slotsim.kernels.model.state import FINITE_FLOW, NOBODY, PACKET_SOURCE, STREAM_BITS


@inlined
def _connect(setup: Setup, user: Record, angle_deg: float, slot: int) -> None:
    radio, user_class = setup.config[0].radio, setup.classes[user.flow.user_class]
    user.link.doppler_per_slot = user_class.doppler_per_slot
    user.scheduler.history_block, user.queue.head_slot = -1, slot - 1
    user.link.penetration = user.flow.penetration_db * (math.log(10) / 10)
    sites = setup.tables.sites
    set_paths(radio, user.link, sites, user_class.is_placed, user.flow.place, angle_deg)
    start_link(radio, user.link, setup.tables, slot)


@inlined
def _join(policy: Record, sector: Record, users: np.ndarray, present: int) -> None:
    user = users[sector.users]
    user.scheduler.average_kbps = first_average_kbps(policy, user.link.mean_rate_kbps, present)
    user.scheduler.number = sector.numbered
    for k in range(policy.states):
        user.scheduler.state[k] = policy.first_state[k]
    join_ring(sector, users, sector.users)


@inlined
def start_permanent(setup: Setup, user: Record, angle_deg: float) -> None:
    _connect(setup, user, angle_deg, np.int64(0))
    if user.kind == PACKET_SOURCE:
        source = setup.classes[user.flow.user_class].source
        start_source(setup.config[0].radio.keys, user.queue, source)


@inlined
def start_flow(setup: Setup, traffic: Flows, user: Record, slot: int) -> bool:
    """Make `user` the next arrival, and say whether it is admitted."""
    flow = user.flow
    angle_deg = flows.take_flow(traffic, flow)
    user.link.stream = flow.user_class << STREAM_BITS | traffic.classes[flow.user_class].arrivals
    flow.weight = user.scheduler.weight = np.float32(flow.weight)
    user.kind, user.slots, user.served_kbit = FINITE_FLOW, 0, 0.0
    _connect(setup, user, angle_deg, slot)
    work_s = flow.size_kbit / max(user.link.mean_rate_kbps, LEAST_AVERAGE_KBPS)
    return flows.offer(traffic, np.uint32(flow.user_class), flow.session, flow.arrival_s, work_s)


@entry
def admit_cell_users(cell: Cell, setup: Setup, angles_deg: np.ndarray) -> None:
    config = setup.config[0]
    for index in range(len(angles_deg)):
        start_permanent(setup, cell.users[index], angles_deg[index])
        _join(config.policy, cell.sector[0], cell.users, len(angles_deg))
        cell.sector[0].numbered += 1


@lazy
def admit_cell_flow(cell: Cell, setup: Setup, traffic: Flows) -> None:
    """Take the next arrival, unless the cell is full."""
    sector = cell.sector[0]
    user = cell.users[sector.users]
    user.fair_slots = -sector.fair_slots
    if start_flow(setup, traffic, user, sector.slot):
        _join(setup.config[0].policy, sector, cell.users, sector.users + 1)
        traffic.state[0].needs_python |= sector.users == len(cell.users)
    sector.numbered += 1


@lazy
def release_cell_flow(cell: Cell, traffic: Flows, slot_s: float) -> None:
    """Count the flow that has finished, and move the last user into its place."""
    sector, users = cell.sector[0], cell.users
    index, user = sector.leaving, users[sector.leaving]
    fair_s = (sector.fair_slots + user.fair_slots) * slot_s
    flows.finish(traffic, user.flow, sector.slot * slot_s, user.slots * slot_s, fair_s)
    leave_ring(sector, users, index)
    sector.leaving, last = NOBODY, sector.users
    if index != last:
        moved = users[last].scheduler
        before, after = users[moved.previous_user].scheduler, users[moved.next_user].scheduler
        before.next_user = after.previous_user = index
        copy_record(user, users[last])
        for k in range(cell.history.shape[1]):
            cell.history[index, k] = cell.history[last, k]
        if sector.turn == last:
            sector.turn = index
