"""Processor sharing with peak rates (Pályi et al., Algorithm 1 and equation 2).

Flows with the same weight and peak always get the same share, so they form a pool with a virtual
time and a heap of its own. An event costs O(pools + log n). Pools stay sorted by weight / peak,
the order in which they reach their peaks.
"""

import math

import numpy as np

from slotsim.kernels.core.jit import BUDGET_SPENT, NEEDS_ARRIVALS, REACHED, entry, inlined, kernel
from slotsim.kernels.core.records import layout
from slotsim.kernels.core.simd import copy_record
from slotsim.kernels.fluid.sharing import Fluid, admit_job, release_job
from slotsim.kernels.model.flows import Flows

POOL = layout(
    weight="f8",
    peak="f8",  # as a fraction of the flows' mean rate
    flows="i8",
    first="i8",  # the root of a skew heap of jobs, which needs no array of its own
    virtual="f8",
    service="f8",
    speed="f8",  # of virtual time
    weights_from_here="f8",
)


@kernel
def _merge(jobs: np.ndarray, a: int, b: int) -> int:
    root = last = -1
    while a >= 0 or b >= 0:
        if a < 0 or (b >= 0 and jobs[b].finish < jobs[a].finish):
            a, b = b, a
        if last < 0:
            root = a
        else:
            jobs[last].left = a
        if b < 0:
            break
        last, a = a, jobs[a].right
        jobs[last].right = jobs[last].left
    return root


@kernel
def _join_pool(state: Fluid, index: int) -> None:
    server, pools, job = state.server[0], state.pools, state.jobs[index]
    peak = state.peaks_kbps[job.user_class] / job.mean_rate_kbps
    k = 0
    while k < server.pools and not (pools[k].weight == job.weight and pools[k].peak == peak):
        k += 1
    if k == server.pools:
        while k > 0 and pools[k - 1].weight / pools[k - 1].peak < job.weight / peak:
            copy_record(pools[k], pools[k - 1])
            k -= 1
        server.pools += 1
        pool = pools[k]
        pool.weight, pool.peak, pool.flows, pool.first = job.weight, peak, 0, -1
        pool.virtual = pool.service = 0.0
    pool = pools[k]
    job.virtual_before, job.service_before = pool.virtual, pool.service
    job.finish = pool.virtual + job.size_kbit / (job.mean_rate_kbps * job.weight)
    job.left = job.right = -1
    pool.first, pool.flows = _merge(state.jobs, pool.first, index), pool.flows + 1


@inlined
def _leave_pool(state: Fluid, traffic: Flows, k: int) -> None:
    server, pool = state.server[0], state.pools[k]
    index = pool.first
    pool.first = _merge(state.jobs, state.jobs[index].left, state.jobs[index].right)
    release_job(state, traffic, index, pool.service)
    pool.flows -= 1
    if pool.flows == 0:
        server.pools -= 1
        for later in range(k, server.pools):
            copy_record(state.pools[later], state.pools[later + 1])


@inlined
def _share(state: Fluid) -> tuple[float, int]:
    """Set every pool's speed; return the time to the next departure, and its pool."""
    server, pools = state.server[0], state.pools
    weights = 0.0
    for k in range(server.pools - 1, -1, -1):
        weights += pools[k].weight * pools[k].flows
        pools[k].weights_from_here = weights
    spare, soonest_s, soonest = state.speeds[server.users, 0], math.inf, -1
    for k in range(server.pools):
        pool = pools[k]
        pool.speed = min(spare / weights, pool.peak / pool.weight)
        if server.redistributes and pool.speed < spare / weights and k + 1 < server.pools:
            spare, weights = spare - pool.peak * pool.flows, pools[k + 1].weights_from_here
        finish_s = max(state.jobs[pool.first].finish - pool.virtual, 0.0) / pool.speed
        if finish_s < soonest_s:
            soonest_s, soonest = finish_s, k
    return soonest_s, soonest


@entry
def run_peaks(state: Fluid, traffic: Flows, until_s: float, events: int) -> int:
    """As `run_fluid`."""
    server, arrivals = state.server[0], traffic.state[0]
    if server.pools == 0:
        for index in range(server.users):  # the permanent users, at the start
            _join_pool(state, index)
    while events > 0 and not arrivals.needs_python:
        events -= 1 + server.pools // 4
        finish_s, finishing = _share(state)
        step_s = min(arrivals.next_s, until_s) - server.now_s
        departs = finish_s <= step_s
        step_s = min(step_s, finish_s)
        for k in range(server.pools):
            pool = state.pools[k]
            pool.virtual += step_s * pool.speed
            pool.service += step_s * pool.speed * state.speeds[server.users, 1]
        server.fair_s += step_s * state.speeds[server.users, 2]
        if departs:
            server.now_s = min(server.now_s + step_s, arrivals.next_s, until_s)
            _leave_pool(state, traffic, finishing)
        elif arrivals.next_s > until_s:
            server.now_s = until_s
            return REACHED
        else:
            server.now_s = arrivals.next_s
            index = admit_job(state, traffic)
            if index >= 0:
                _join_pool(state, index)
    return NEEDS_ARRIVALS if arrivals.needs_python else BUDGET_SPENT
