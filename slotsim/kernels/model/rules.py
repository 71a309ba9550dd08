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

`averages.py` has T. The rules leave out a factor that all users' T share, which changes no choice.
"""

import math

import numpy as np

from slotsim.kernels.core.calls import call_plugin
from slotsim.kernels.core.functions import log
from slotsim.kernels.core.jit import inlined
from slotsim.kernels.core.records import Record
from slotsim.kernels.core.simd import Lanes, load, maximum, store, where
from slotsim.kernels.model.averages import LEAST_AVERAGE_KBPS, undecayed_averages
from slotsim.kernels.model.state import FACTOR, HEAD, SCORE, WEIGHT

PF, ALPHA_FAIR, MLWDF, EXP, PLUGIN, MAX_RATE, RELATIVE, SCORE_BASED = range(8)

IN_TURN, BY_WEIGHT = ord("R"), ord("W")  # letters of a frame; in a K slot the scores decide
LOWEST_SCORE = -3e38
LEAST_PRODUCT = 1e-37  # a score that is a multiple of the rate is less only without one


@inlined
def fixed_factor(policy: Record, user: Record) -> float:
    """What a rule without feedback multiplies the user's rate, or rank, by."""
    if policy.rule == RELATIVE:
        return user.scheduler.weight / max(user.link.mean_rate_kbps, np.float32(LEAST_AVERAGE_KBPS))
    return user.scheduler.weight


@inlined
def pf_factor(weights: Lanes, averages: Lanes) -> Lanes:
    """w / T, which PF multiplies the rate by (Wu, equation 1)."""
    return weights / averages


@inlined
def _waited_slots(columns: np.ndarray, first: int, elapsed: int) -> Lanes:
    return maximum(elapsed - load(columns, (HEAD, first), 16), 0)


@inlined
def exp_urgency(policy: Record, columns: np.ndarray, first: int, elapsed: int) -> Lanes:
    weights = load(columns, (WEIGHT, first), 16)
    return _waited_slots(columns, first, elapsed) * weights * (1 / policy.delay_scale_slots)


@inlined
def exp_damping(urgency: float, users: int) -> float:
    """1 / (1 + sqrt(mean a)), from the sum of a sector's urgencies. It goes in the FACTOR row."""
    return 1 / (1 + math.sqrt(urgency / users))


@inlined
def score_users(
    policy: Record, columns: np.ndarray, rates_kbps: np.ndarray, users: int, elapsed: int,
    slot: int, plugin_state: np.ndarray,
) -> bool:  # fmt: skip
    """Fill the SCORE row, `elapsed` slots into a block or span; -inf where there is no rate.

    Returns False if a plug-in failed.
    """
    if policy.rule == PLUGIN:
        address = policy.plugin_address
        return call_plugin(address, policy, columns, rates_kbps, users, elapsed, slot, plugin_state)
    for first in range(0, users, 16):
        rates, weights = load(rates_kbps, first, 16), load(columns, (WEIGHT, first), 16)
        averages = undecayed_averages(columns, first)
        if policy.rule == PF:
            scores = rates * pf_factor(weights, averages)
        elif policy.rule == ALPHA_FAIR:  # in logarithms, as is exp, so that nothing overflows
            scores = log(maximum(weights * rates, LEAST_PRODUCT)) - log(averages) * policy.alpha
        elif policy.rule == MLWDF:
            scores = rates * pf_factor(weights, averages) * _waited_slots(columns, first, elapsed)
        elif policy.rule == EXP:
            scores = log(maximum(rates * pf_factor(weights, averages), LEAST_PRODUCT))
            scores += exp_urgency(policy, columns, first, elapsed) * load(
                columns, (FACTOR, first), 16
            )
        elif policy.rule == SCORE_BASED:
            scores = load(columns, (FACTOR, first), 16)
        else:
            scores = rates * load(columns, (FACTOR, first), 16)
        store(columns, (SCORE, first), where(rates > 0, scores, -math.inf))
    return True
