"""Processor sharing, event by event, in O(log n) through virtual time.

Work is measured in seconds at the flow's own mean rate. Virtual time is the work done for each
unit of weight, so the moment in it at which a flow finishes is known on arrival.
"""

import math
from typing import NamedTuple

import numpy as np

from slotsim.kernels import flows
from slotsim.kernels.flows import Flows
from slotsim.kernels.jit import entry, inlined, kernel
from slotsim.kernels.records import Record, layout
from slotsim.kernels.tournament import ROOT, set_key

SERVER = layout(
    epoch_s="f8",  # other times count from it
    now_s="f8",
    users="i8",
    free_seat="i8",
    weights="f8",
    virtual="f8",
    service="f8",  # the time that a unit of weight has held the channel
    fair_s="f8",  # the integral of 1 / users
    pools="i8",
    redistributes="?",
)

JOB = layout(
    arrival_s="f8",
    size_kbit="f8",
    weight="f8",
    mean_rate_kbps="f8",
    virtual_before="f8",
    service_before="f8",
    fair_s_before="f8",
    session="i8",
    group="i8",  # its class; -1 in a free seat
    place_bin="i8",
    place="f8",
    left="i8",  # the next free seat or, under peak rates, a child in its pool's heap
    right="i8",
    finish="f8",
)

_PRECISION_FLOOR = 1e-5  # of a sum, at which its small terms have lost too many digits


class Fluid(NamedTuple):
    server: np.ndarray
    jobs: np.ndarray
    queue: np.ndarray  # a tournament of the seats, by virtual finishing time
    speeds: np.ndarray  # [users, 3]: G(n), 1 / G(n) and 1 / n
    pools: np.ndarray  # see peaks.py
    peaks_kbps: np.ndarray  # of each class


@inlined
def admit_job(state: Fluid, traffic: Flows) -> int:
    """Take the next arrival, and return its seat, or -1 if it is blocked."""
    server = state.server[0]
    group, draw, session = flows.take_arrival(traffic)
    size_kbit = traffic.draws[group, flows.SIZE, draw]
    mean_rate_kbps = traffic.draws[group, flows.MEAN_RATE, draw]
    if not flows.offer(traffic, group, session, server.now_s, size_kbit / mean_rate_kbps):
        return -1
    seat = server.free_seat
    job = state.jobs[np.uint64(seat)]
    server.free_seat, server.users = job.left, server.users + 1
    traffic.desk[0].needs_python |= server.users == len(state.jobs)
    job.group, job.session, job.arrival_s = group, session, server.now_s
    job.size_kbit, job.mean_rate_kbps, job.fair_s_before = size_kbit, mean_rate_kbps, server.fair_s
    job.weight = traffic.draws[group, flows.WEIGHT, draw]
    job.place = traffic.draws[group, flows.PLACE, draw]
    job.place_bin = traffic.draws[group, flows.PLACE_BIN, draw]
    return seat


@inlined
def release_job(state: Fluid, traffic: Flows, seat: int, service: float) -> None:
    server, job = state.server[0], state.jobs[np.uint64(seat)]
    service_s = job.weight * (service - job.service_before)
    flows.finish(traffic, job, server.now_s, service_s, server.fair_s - job.fair_s_before)
    job.group, job.left = -1, server.free_seat
    server.free_seat, server.users = seat, server.users - 1


@kernel
def _restart_virtual_time(server: Record, jobs: np.ndarray, queue: np.ndarray) -> None:
    """Count from zero again and add the weights afresh, so that rounding cannot pile up."""
    server.weights = 0.0
    for node in queue:
        node.key -= server.virtual
    for job in jobs:
        if job.group >= 0:
            job.virtual_before -= server.virtual
            job.service_before -= server.service
            server.weights += job.weight
    server.virtual = server.service = 0.0


@entry
def run_fluid(state: Fluid, traffic: Flows, until_s: float, events: int) -> bool:
    """Handle up to `events` arrivals and departures, and say whether `until_s` is reached."""
    server, desk, queue = state.server[0], traffic.desk[0], state.queue
    for _ in range(events):
        if desk.needs_python:
            break
        users = server.users
        step_s, departs = min(desk.next_s, until_s) - server.now_s, False
        if users:
            speeds = state.speeds[np.uint64(users)]
            finish_s = max(queue[ROOT].key - server.virtual, 0.0) * (server.weights * speeds[1])
            departs = finish_s <= step_s
            step_s = min(step_s, finish_s)
            service = step_s * (1 / server.weights)
            server.virtual += service * speeds[0]
            server.service += service
            server.fair_s += step_s * speeds[2]
        if departs:
            server.now_s = min(server.now_s + step_s, desk.next_s, until_s)
            seat = queue[ROOT].item
            set_key(queue, seat, math.inf)
            release_job(state, traffic, seat, server.service)
            weight = state.jobs[np.uint64(seat)].weight
            server.weights -= weight
            if server.users == 0:
                server.weights = server.virtual = server.service = 0.0
            elif server.weights < weight * _PRECISION_FLOOR:
                _restart_virtual_time(server, state.jobs, queue)
        elif desk.next_s > until_s:
            server.now_s = until_s
            return True
        else:
            server.now_s = desk.next_s
            seat = admit_job(state, traffic)
            if seat >= 0:
                job = state.jobs[np.uint64(seat)]
                span = job.size_kbit / (job.mean_rate_kbps * job.weight)
                job.virtual_before, job.service_before = server.virtual, server.service
                server.weights += job.weight
                if span < server.virtual * _PRECISION_FLOOR:
                    _restart_virtual_time(server, state.jobs, queue)
                set_key(queue, seat, server.virtual + span)
    return False
