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
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from slotsim.kernels.functions import log
from slotsim.kernels.jit import inlined, kernel
from slotsim.kernels.philox import RANKS, shared_uniforms
from slotsim.kernels.records import Record
from slotsim.kernels.simd import (
    Lanes,
    full,
    iota,
    load,
    maximum,
    minimum,
    primitive,
    store,
    total,
    where,
)
from slotsim.kernels.slot.state import (
    ALPHA_FAIR,
    AVERAGE,
    BLOCK,
    CREDIT,
    EXP_RULE,
    FACTOR,
    HEAD,
    KH,
    MLWDF,
    PLUGIN,
    RELATIVE,
    SCORE,
    SCORE_BASED,
    WEIGHT,
)

LEAST_AVERAGE_KBPS = 1e-15  # keeps every score finite
LOWEST_SCORE = -3e38
LEAST_PRODUCT = 1e-37  # a score that is a multiple of the rate is less only without one

# Addresses of the columns and the slot's rates and parameters; row length, users, slot, decay.
PLUGIN_SIGNATURE = types.int64(*[types.int64] * 6, types.float64, types.float64)


@primitive
def _call_plugin(typing: Any, address: Any, arguments: Any) -> Any:
    """Call by address: a function passed as an argument would defeat Numba's cache."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = [context.get_value_type(kind) for kind in PLUGIN_SIGNATURE.args]
        function = builder.inttoptr(values[0], ir.FunctionType(kinds[0], kinds).as_pointer())
        return builder.call(function, [builder.extract_value(values[1], k) for k in range(8)])

    return types.int64(address, arguments), build


@inlined
def has_feedback(cell: Record) -> bool:
    """Whether scores depend on who was served."""
    return cell.rule <= PLUGIN


@inlined
def fixed_factor(cell: Record, user: Record) -> float:
    """What a rule without feedback multiplies the user's rate, or rank, by."""
    if cell.rule == KH:
        return user.weight
    if cell.rule == RELATIVE:
        return user.weight / max(user.mean_rate_kbps, np.float32(LEAST_AVERAGE_KBPS))
    return user.weight


@inlined
def fixed_scores(cell: Record, user: Record, slot: int, like: Lanes) -> Lanes:
    """A user's scores from `slot` on, under a rule without feedback; 0 without a rate."""
    ranked = user.ranks if cell.rule == SCORE_BASED else user.rates_kbps
    return load(ranked, slot, like) * user.factor


@kernel
def rank_rates(cell: Record, user: Record, history: np.ndarray) -> None:
    """Set -1 / ln U for Bonald's rule. `history` ends with this block; NaN precedes arrival."""
    window = len(history) - BLOCK
    block = cell.slot // BLOCK
    if user.history_block != block:
        for k in range(window):
            history[k] = history[k + BLOCK] if user.history_block >= 0 else math.nan
        history[window:] = math.nan
        user.history_block = block
    rates = load(user.rates_kbps, 0, BLOCK)
    to_come = iota(np.int32, BLOCK) >= cell.slot % BLOCK
    store(history, window, where(to_come, rates, load(history, window, BLOCK)))
    lower, equal, known = full(rates, 0), full(rates, 1), full(rates, 1)
    for k in range(window):
        past = load(history, k, BLOCK)
        lower = where(past < rates, lower + 1, lower)
        equal = where(past == rates, equal + 1, equal)
        known = where(past >= 0, known + 1, known)
    # One draw among all the equal samples: a coin for each would pin the rank to their middle.
    uniform = shared_uniforms(cell.keys, user.stream, block, RANKS)
    # Times w, it is in the order of U^(1/w).
    ranks = -1 / minimum(log((lower + equal * uniform) / known), -1e-8)
    store(user.ranks, 0, where(rates > 0, ranks, 0))


@inlined
def _urgency(cell: Record, columns: np.ndarray, seat: int, elapsed: int) -> Lanes:
    waited_slots = maximum(elapsed - load(columns, (HEAD, seat), 16), 0)
    return waited_slots * load(columns, (WEIGHT, seat), 16) * (1 / cell.delay_scale_slots)


@inlined
def fair_scores(rates: Lanes, weights: Lanes, averages: Lanes) -> Lanes:
    return rates * (weights / averages)


@inlined
def score_users(
    cell: Record,
    columns: np.ndarray,
    rates_kbps: np.ndarray,
    users: int,
    elapsed: int,
    parameters: np.ndarray,
) -> None:
    """Fill the SCORE row for one slot, `elapsed` slots into a run; -inf where there is no rate."""
    if cell.rule == PLUGIN:
        addresses = columns.ctypes.data, rates_kbps.ctypes.data, parameters.ctypes.data
        sizes = columns.shape[1], (users + 15) & -16, elapsed
        arguments = (*addresses, *sizes, cell.decay[elapsed], cell.slot_s)
        cell.plugin_failed |= _call_plugin(cell.plugin_address, arguments) != 1
        return
    damping = 1.0
    if cell.rule == EXP_RULE:
        urgency = 0.0
        for seat in range(0, users, 16):
            urgency += total(_urgency(cell, columns, seat, elapsed))
        damping = 1 / (1 + math.sqrt(urgency / users))
    for seat in range(0, users, 16):
        rates, weights = load(rates_kbps, seat, 16), load(columns, (WEIGHT, seat), 16)
        averages = load(columns, (AVERAGE, seat), 16) + load(columns, (CREDIT, seat), 16)
        if not has_feedback(cell):
            scores = load(columns, (FACTOR, seat), 16)
            scores = scores if cell.rule == SCORE_BASED else scores * rates
        elif cell.rule == ALPHA_FAIR:  # in logarithms, as is exp, so that nothing overflows
            scores = log(maximum(weights * rates, LEAST_PRODUCT)) - log(averages) * cell.alpha
        else:
            scores = fair_scores(rates, weights, averages)
            if cell.rule == MLWDF:
                scores *= maximum(elapsed - load(columns, (HEAD, seat), 16), 0)
            elif cell.rule == EXP_RULE:
                urgencies = _urgency(cell, columns, seat, elapsed)
                scores = log(maximum(scores, LEAST_PRODUCT)) + urgencies * damping
        store(columns, (SCORE, seat), where(rates > 0, scores, -math.inf))
