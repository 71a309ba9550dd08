"""Users taking and leaving their seats."""

import numpy as np

from slotsim.kernels import flows
from slotsim.kernels.flows import Flows
from slotsim.kernels.jit import entry, inlined, kernel
from slotsim.kernels.records import Record
from slotsim.kernels.simd import copy_record
from slotsim.kernels.slot.link import draw_first_grade, draw_link, place_user
from slotsim.kernels.slot.packets import start_source
from slotsim.kernels.slot.scores import LEAST_AVERAGE_KBPS
from slotsim.kernels.slot.state import (
    FLOW,
    MARKOV,
    NOBODY,
    PACKET_SOURCE,
    STREAM_BITS,
    Slots,
    Tables,
)


@inlined
def _connect(cell: Record, user: Record, group: Record, tables: Tables) -> None:
    user.doppler_per_slot, user.history_block = group.doppler_per_slot, -1
    user.head_slot = cell.slot - 1
    trace_kbps, trace_db = user.mean_rate_kbps, user.mean_sinr_db
    place_user(cell, user, group.is_placed)
    draw_link(cell, user, tables)
    if user.trace_stop:  # Python has averaged these over the trace
        user.mean_rate_kbps, user.mean_sinr_db = trace_kbps, trace_db
        user.draws_grades = user.draws_power = False
    if cell.memory == MARKOV:
        draw_first_grade(cell, user)


@inlined
def _take_seat(cell: Record, users: np.ndarray, present: int) -> None:
    """The user in the first free seat joins, last in the round."""
    seat, user = cell.users, users[cell.users]
    first_kbps = 0.0 if cell.starts_at_zero else user.mean_rate_kbps / present
    user.average_kbps = max(first_kbps, LEAST_AVERAGE_KBPS)
    if seat == 0:
        cell.turn = user.previous_seat = 0
    user.next_seat, user.previous_seat = cell.turn, users[cell.turn].previous_seat
    users[user.previous_seat].next_seat = users[user.next_seat].previous_seat = seat
    cell.users += 1


@entry
def seat_permanent_users(state: Slots, tables: Tables, count: int) -> None:
    cell = state.cell[0]
    for seat in range(count):
        user = state.users[seat]
        _connect(cell, user, state.groups[user.group], tables)
        if user.kind == PACKET_SOURCE:
            start_source(cell, user, state.groups[user.group])
        _take_seat(cell, state.users, count)


@kernel
def admit_flow(state: Slots, tables: Tables, traffic: Flows) -> None:
    """Seat the next arrival, unless the cell is full."""
    cell = state.cell[0]
    user = state.users[cell.users]
    user.arrival_s = traffic.desk[0].next_s
    group, draw, session = flows.take_arrival(traffic)
    user.stream = group << STREAM_BITS | traffic.classes[group].arrivals
    user.group, user.session, user.kind = group, session, FLOW
    user.size_kbit = traffic.draws[group, flows.SIZE, draw]
    user.weight = traffic.draws[group, flows.WEIGHT, draw]
    user.place = traffic.draws[group, flows.PLACE, draw]
    user.angle_deg = traffic.draws[group, flows.ANGLE, draw]
    user.place_bin = traffic.draws[group, flows.PLACE_BIN, draw]
    user.slots, user.served_kbit, user.fair_slots_before = 0, 0.0, cell.fair_slots
    _connect(cell, user, state.groups[group], tables)
    work_s = user.size_kbit / max(user.mean_rate_kbps, LEAST_AVERAGE_KBPS)
    if flows.offer(traffic, group, session, user.arrival_s, work_s):
        _take_seat(cell, state.users, cell.users + 1)
        traffic.desk[0].needs_python |= cell.users == len(state.users)


@kernel
def release_flow(state: Slots, traffic: Flows) -> None:
    """Count the flow that has finished, and move the last user into its seat."""
    cell, users = state.cell[0], state.users
    seat, user = cell.leaving, users[cell.leaving]
    fair_s = (cell.fair_slots - user.fair_slots_before) * cell.slot_s
    flows.finish(traffic, user, cell.slot * cell.slot_s, user.slots * cell.slot_s, fair_s)
    users[user.previous_seat].next_seat = user.next_seat
    users[user.next_seat].previous_seat = user.previous_seat
    if cell.turn == seat:
        cell.turn = user.next_seat
    cell.users, cell.leaving = cell.users - 1, NOBODY
    last = cell.users
    if seat != last:
        moved = users[last]
        before, after = users[moved.previous_seat], users[moved.next_seat]
        before.next_seat = after.previous_seat = seat
        copy_record(user, moved)
        for k in range(state.history.shape[1]):
            state.history[seat, k] = state.history[last, k]
        if cell.turn == last:
            cell.turn = seat
