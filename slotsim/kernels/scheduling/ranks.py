"""The ranks of Bonald's score-based rule."""

import math

import numpy as np

from slotsim.kernels.core.functions import log
from slotsim.kernels.core.jit import lazy
from slotsim.kernels.core.philox import RANKS, shared_uniforms
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import full, iota, load, minimum, store, where


@lazy
def rank_rates(policy: Record, user: Record, history: np.ndarray, slot: int) -> None:
    """Set -1 / ln U for Bonald's rule. `history` ends with this block; NaN precedes arrival."""
    window = len(history) - BLOCK
    block = slot // BLOCK
    if user.scheduler.history_block != block:
        for k in range(window):
            history[k] = history[k + BLOCK] if user.scheduler.history_block >= 0 else math.nan
        history[window:] = math.nan
        user.scheduler.history_block = block
    rates = load(user.link.rates_kbps, 0, BLOCK)
    to_come = iota(np.int32, BLOCK) >= slot % BLOCK
    store(history, window, where(to_come, rates, load(history, window, BLOCK)))
    lower, equal, known = full(rates, 0), full(rates, 1), full(rates, 1)
    for k in range(window):
        past = load(history, k, BLOCK)
        lower = where(past < rates, lower + 1, lower)
        equal = where(past == rates, equal + 1, equal)
        known = where(past >= 0, known + 1, known)
    # One draw among all the equal samples: a coin for each would pin the rank to their middle.
    uniform = shared_uniforms(policy.keys, user.link.stream, block, RANKS)
    # Times w, it is in the order of U^(1/w).
    ranks = -1 / minimum(log((lower + equal * uniform) / known), -1e-8)
    store(user.scheduler.ranks, 0, where(rates > 0, ranks, 0))
