"""The channel-aware rules. The user with the highest score among those with a rate is served.

With r the rate, w the weight, T the smoothed throughput and D the head-of-line delay:

- pf: w r / T (Wu, equations 1 and 2). T takes in the served slot's whole rate, or 0 if it is lost.
- alpha-fair: w r / T^alpha.
- mlwdf: w D r / T.
- exp: w (r / T) exp(a / (1 + sqrt(mean a))), where a = w D / delay_scale, averaged over all users.
- kh: w r. relative: w r / mean rate.
- score: U^(1/w), where U is the rank of r among the user's last `window_slots` rates, spread
  uniformly over (0, 1]. A newcomer is ranked among the rates that it has had.

D counts from the arrival of the oldest packet, from the slot before a flow's first, or from a
backlogged user's last slot (-1 at the start). It is 0 for an empty queue.

All averages decay alike, so within a run of slots only the winner's changes: in its k-th slot a
user's T is (AVERAGE + CREDIT) * decay[k].
"""

import math

import numpy as np

from slotsim.kernels.core.functions import log
from slotsim.kernels.core.jit import inlined
from slotsim.kernels.core.records import Record
from slotsim.kernels.core.simd import (
    Lanes,
    full,
    iota,
    load,
    maximum,
    store,
    total,
    where,
)
from slotsim.kernels.scheduling.calls import call_plugin
from slotsim.kernels.scheduling.state import AVERAGE, CREDIT, FACTOR, HEAD, SCORE, WEIGHT

PF, ALPHA_FAIR, MLWDF, EXP, PLUGIN, MAX_RATE, RELATIVE, SCORE_BASED = range(8)

LEAST_AVERAGE_KBPS = 1e-15  # keeps every score finite
LOWEST_SCORE = -3e38
LEAST_PRODUCT = 1e-37  # a score that is a multiple of the rate is less only without one


@inlined
def fixed_factor(policy: Record, user: Record) -> float:
    """What a rule without feedback multiplies the user's rate, or rank, by."""
    if policy.rule == RELATIVE:
        return user.scheduler.weight / max(user.link.mean_rate_kbps, np.float32(LEAST_AVERAGE_KBPS))
    return user.scheduler.weight


@inlined
def fixed_scores(policy: Record, user: Record, slot: int, like: Lanes) -> Lanes:
    """A user's scores from `slot` on, under a rule without feedback; 0 without a rate."""
    ranked = user.scheduler.ranks if policy.rule == SCORE_BASED else user.link.rates_kbps
    return load(ranked, slot, like) * user.scheduler.factor


@inlined
def pf_factor(weights: Lanes, averages: Lanes) -> Lanes:
    """What PF multiplies the rate by. Fast loops keep it from slot to slot."""
    return weights / averages


@inlined
def _waited_slots(columns: np.ndarray, first: int, elapsed: int) -> Lanes:
    return maximum(elapsed - load(columns, (HEAD, first), 16), 0)


@inlined
def _urgency(policy: Record, columns: np.ndarray, first: int, elapsed: int) -> Lanes:
    weights = load(columns, (WEIGHT, first), 16)
    return _waited_slots(columns, first, elapsed) * weights * (1 / policy.delay_scale_slots)


@inlined
def exp_damping(urgency: float, users: int) -> float:
    return 1 / (1 + math.sqrt(urgency / users))


@inlined
def score_users(
    policy: Record, columns: np.ndarray, rates_kbps: np.ndarray, users: int, elapsed: int,
    slot: int, private: np.ndarray,
) -> bool:  # fmt: skip
    """Fill the SCORE row for one slot, `elapsed` slots into a run; -inf where there is no rate.

    Returns False if a plug-in failed.
    """
    if policy.rule == PLUGIN:
        address = policy.plugin_address
        return call_plugin(address, policy, columns, rates_kbps, users, elapsed, slot, private)
    if policy.rule == EXP and not policy.mixes_sectors:
        urgency = 0.0
        for first in range(0, users, 16):
            urgency += total(_urgency(policy, columns, first, elapsed))
        for first in range(0, users, 16):
            store(columns, (FACTOR, first), full(iota(np.float32, 16), exp_damping(urgency, users)))
    for first in range(0, users, 16):
        rates, weights = load(rates_kbps, first, 16), load(columns, (WEIGHT, first), 16)
        averages = load(columns, (AVERAGE, first), 16) + load(columns, (CREDIT, first), 16)
        if policy.rule == PF:
            scores = rates * pf_factor(weights, averages)
        elif policy.rule == ALPHA_FAIR:  # in logarithms, as is exp, so that nothing overflows
            scores = log(maximum(weights * rates, LEAST_PRODUCT)) - log(averages) * policy.alpha
        elif policy.rule == MLWDF:
            scores = rates * pf_factor(weights, averages) * _waited_slots(columns, first, elapsed)
        elif policy.rule == EXP:
            scores = log(maximum(rates * pf_factor(weights, averages), LEAST_PRODUCT))
            scores += _urgency(policy, columns, first, elapsed) * load(columns, (FACTOR, first), 16)
        elif policy.rule == SCORE_BASED:
            scores = load(columns, (FACTOR, first), 16)
        else:
            scores = rates * load(columns, (FACTOR, first), 16)
        store(columns, (SCORE, first), where(rates > 0, scores, -math.inf))
    return True


@inlined
def first_average_kbps(policy: Record, mean_rate_kbps: float, present: int) -> float:
    return max(0.0 if policy.starts_at_zero else mean_rate_kbps / present, LEAST_AVERAGE_KBPS)


@inlined
def settle_average(policy: Record, scheduler: Record, credit_kbps: float, slots: int) -> None:
    """Fold a run's credit into the average, whose double precision long windows need."""
    average_kbps = (scheduler.average_kbps + credit_kbps) * policy.decay[slots]
    scheduler.average_kbps = max(average_kbps, LEAST_AVERAGE_KBPS)
