"""Processor sharing, event by event, in O(log n) through virtual time.

Work is measured in seconds at the flow's own mean rate. Virtual time is the work done for each
unit of weight, so the moment in it at which a flow finishes is known on arrival.
"""

import math
from typing import NamedTuple

import numpy as np

from slotsim.kernels.core.jit import BUDGET_SPENT, NEEDS_ARRIVALS, REACHED, entry, inlined, kernel
from slotsim.kernels.core.records import Record, layout
from slotsim.kernels.core.tournament import ROOT, set_key
from slotsim.kernels.model import flows
from slotsim.kernels.model.flows import Flows

SERVER = layout(
    epoch_s="f8",  # other times count from it
    now_s="f8",
    users="i8",
    free_index="i8",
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
    user_class="i8",  # -1 in a free index
    place_bin="i8",
    place="f8",
    left="i8",  # the next free index or, under peak rates, a child in its pool's heap
    right="i8",
    finish="f8",
)

_PRECISION_FLOOR = 1e-5  # of a sum, at which its small terms have lost too many digits


class Fluid(NamedTuple):
    server: np.ndarray
    jobs: np.ndarray
    queue: np.ndarray  # a tournament of the jobs' indices, by virtual finishing time
    speeds: np.ndarray  # [users, 3]: G(n), 1 / G(n) and 1 / n
    pools: np.ndarray  # see peaks.py
    peaks_kbps: np.ndarray  # of each class


@inlined
def admit_job(state: Fluid, traffic: Flows) -> int:
    """Take the next arrival, and return its index, or -1 if it is blocked."""
    server = state.server[0]
    user_class, draw, session = flows.take_arrival(traffic)
    size_kbit = traffic.draws[user_class, flows.SIZE, draw]
    mean_rate_kbps = traffic.draws[user_class, flows.MEAN_RATE, draw]
    if not flows.offer(traffic, user_class, session, server.now_s, size_kbit / mean_rate_kbps):
        return -1
    index = server.free_index
    job = state.jobs[np.uint64(index)]
    server.free_index, server.users = job.left, server.users + 1
    traffic.state[0].needs_python |= server.users == len(state.jobs)
    job.user_class, job.session, job.arrival_s = user_class, session, server.now_s
    job.size_kbit, job.mean_rate_kbps, job.fair_s_before = size_kbit, mean_rate_kbps, server.fair_s
    job.weight = traffic.draws[user_class, flows.WEIGHT, draw]
    job.place = traffic.draws[user_class, flows.PLACE, draw]
    job.place_bin = traffic.draws[user_class, flows.PLACE_BIN, draw]
    return index


@inlined
def release_job(state: Fluid, traffic: Flows, index: int, service: float) -> None:
    server, job = state.server[0], state.jobs[np.uint64(index)]
    service_s = job.weight * (service - job.service_before)
    flows.finish(traffic, job, server.now_s, service_s, server.fair_s - job.fair_s_before)
    job.user_class, job.left = -1, server.free_index
    server.free_index, server.users = index, server.users - 1


@kernel
def _restart_virtual_time(server: Record, jobs: np.ndarray, queue: np.ndarray) -> None:
    """Count from zero again and add the weights afresh, so that rounding cannot pile up."""
    server.weights = 0.0
    for node in queue:
        node.key -= server.virtual
    for job in jobs:
        if job.user_class >= 0:
            job.virtual_before -= server.virtual
            job.service_before -= server.service
            server.weights += job.weight
    server.virtual = server.service = 0.0


@entry
def run_fluid(state: Fluid, traffic: Flows, until_s: float, events: int) -> int:
    """Handle up to `events` arrivals and departures, up to `until_s`, and say why it stopped."""
    server, arrivals, queue = state.server[0], traffic.state[0], state.queue
    for _ in range(events):
        if arrivals.needs_python:
            break
        users = server.users
        step_s, departs = min(arrivals.next_s, until_s) - server.now_s, False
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
            server.now_s = min(server.now_s + step_s, arrivals.next_s, until_s)
            index = queue[ROOT].item
            set_key(queue, index, math.inf)
            release_job(state, traffic, index, server.service)
            weight = state.jobs[np.uint64(index)].weight
            server.weights -= weight
            if server.users == 0:
                server.weights = server.virtual = server.service = 0.0
            elif server.weights < weight * _PRECISION_FLOOR:
                _restart_virtual_time(server, state.jobs, queue)
        elif arrivals.next_s > until_s:
            server.now_s = until_s
            return REACHED
        else:
            server.now_s = arrivals.next_s
            index = admit_job(state, traffic)
            if index >= 0:
                job = state.jobs[np.uint64(index)]
                span = job.size_kbit / (job.mean_rate_kbps * job.weight)
                job.virtual_before, job.service_before = server.virtual, server.service
                server.weights += job.weight
                if span < server.virtual * _PRECISION_FLOOR:
                    _restart_virtual_time(server, state.jobs, queue)
                set_key(queue, index, server.virtual + span)
    return NEEDS_ARRIVALS if arrivals.needs_python else BUDGET_SPENT
