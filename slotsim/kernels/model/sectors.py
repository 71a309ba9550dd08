"""Who is in each sector, and whether it transmits."""

import numpy as np

from slotsim.kernels.core.jit import inlined, kernel
from slotsim.kernels.core.records import Record
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.direct_draw import set_rate_ccdf, switch_transmitter
from slotsim.kernels.model.state import FINITE_FLOW, SECTOR_OF, USERS, Network


@inlined
def _catch_up(sector: Record, slot: int) -> None:
    """Bring the sums over time up to a change."""
    slots, sector.since_slot = slot - sector.since_slot, slot
    sector.busy_slots += slots * sector.is_busy
    sector.user_slots += slots * sector.users
    sector.fair_slots += slots / max(sector.users, 1) * (sector.users > 0) * sector.band_share


@inlined
def _count_flows(net: Network, number: int, user_class: int, now_s: float, change: int) -> None:
    for row in (user_class, len(net.occupancy_s) - 1):
        own = net.population[number, row]
        held_s = now_s - own.changed_s
        if not net.sectors[number].is_border:
            net.occupancy_s[row, min(own.flows, net.occupancy_s.shape[1] - 1)] += held_s
        own.flow_s += own.flows * held_s
        own.flows, own.changed_s = own.flows + change, now_s


@inlined
def flows_in(net: Network, number: int) -> int:
    return net.population[number, net.population.shape[1] - 1].flows


@kernel
def change_sector(net: Network, index: int, number: int, now_s: float, change: int) -> None:
    """Let a user join a sector, with a `change` of 1, or leave it with -1."""
    user, sector = net.users[index], net.sectors[number]
    _catch_up(sector, net.clock[0].slot)
    user.fair_slots -= change * sector.fair_slots
    sector.with_data += change * user.has_data
    net.clock[0].load_changed = True
    if user.kind == FINITE_FLOW:
        _count_flows(net, number, user.user_class, now_s, change)
    if change > 0:
        net.indices[SECTOR_OF, index] = number
        join_ring(sector, net.users, index)
    else:
        leave_ring(sector, net.users, index)
    net.columns[USERS, index], member = 0, sector.turn
    for _ in range(sector.users):
        net.columns[USERS, member] = sector.users
        member = net.users[member].scheduler.next_user


@inlined
def find_busy(net: Network, setup: Setup) -> None:
    """A sector is busy if it has unsent data, or a packet in progress on this slot's interlace.

    It then interferes on all its subbands, except under HARQ, which knows those that it uses.
    """
    config, clock, has_switched = setup.config[0], net.clock[0], False
    clock.load_changed = spans_slots = config.is_evdo or config.is_harq
    for number in range(np.uint64(len(net.sectors))):
        sector = net.sectors[number]
        is_busy = sector.with_data > 0
        if spans_slots and not is_busy:
            for subband in range(net.on_air.shape[1]):
                is_busy |= net.on_air[clock.interlace, subband, number].user >= 0
        if is_busy == sector.is_busy:
            continue
        _catch_up(sector, clock.slot)
        sector.is_busy = is_busy
        if config.follows_load and not (sector.is_border or (config.is_harq and is_busy)):
            for subband in range(np.uint64(len(net.activity))):
                net.activity[subband, number] = is_busy * setup.allowed[subband, number]
            has_switched = clock.is_heard_stale = True
            if config.draws_directly and not config.has_antennas:
                switch_transmitter(config, net, np.int64(number), is_busy)
    if has_switched and config.draws_directly and config.has_antennas:
        for index in range(clock.user_end):
            set_rate_ccdf(config, net, index)


@inlined
def join_ring(sector: Record, users: np.ndarray, index: int) -> None:
    """A sector's users form a ring, and `sector.turn` is next in it. A newcomer comes last."""
    own = users[index].scheduler
    if sector.users == 0:
        sector.turn = own.previous_user = index
    own.next_user, own.previous_user = sector.turn, users[sector.turn].scheduler.previous_user
    users[own.previous_user].scheduler.next_user = index
    users[own.next_user].scheduler.previous_user = index
    sector.users += 1


@inlined
def leave_ring(sector: Record, users: np.ndarray, index: int) -> None:
    own = users[index].scheduler
    users[own.previous_user].scheduler.next_user = own.next_user
    users[own.next_user].scheduler.previous_user = own.previous_user
    if sector.turn == index:
        sector.turn = own.next_user
    sector.users -= 1
