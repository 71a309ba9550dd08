"""The ranks of Bonald's score-based rule."""

import math

import numpy as np

from slotsim.kernels.core.functions import log
from slotsim.kernels.core.jit import inlined, lazy
from slotsim.kernels.core.philox import RANKS, shared_uniforms
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import (
    Lanes,
    even_lanes,
    full,
    iota,
    load,
    local_array,
    minimum,
    selection,
    store,
    to_float,
    where,
)

_odd_lanes = selection(lambda n: range(1, n, 2))


@lazy
def _scan_window(history: np.ndarray, counts: np.ndarray) -> None:
    """For each slot of the block, how many in its window are lower, equal and known at all."""
    window = len(history) - BLOCK
    for slot in range(0, BLOCK, 32):
        rates = load(history, window + slot, 32)
        lower = equal = known = full(rates, 0)
        for k in range(slot, slot + window):
            past = load(history, k, 32)
            lower += where(past < rates, 1, 0)
            equal += where(past == rates, 1, 0)
            known += where(past >= 0, 1, 0)
        store(counts, slot, lower)
        store(counts, BLOCK + slot, equal)
        store(counts, 2 * BLOCK + slot, known)


@inlined
def _is_below(rate_kbps: float, levels: Lanes) -> Lanes:
    """-1 in the lanes of the levels above a rate, which is what a comparison gives."""
    return where(rate_kbps < levels, full(iota(np.int32, 16), -1), 0)


@lazy
def _count_levels(policy: Record, history: np.ndarray, counts: np.ndarray) -> None:
    """The same for a table's rates, by sliding a count of the rates below each level."""
    window, levels = np.uint64(len(history) - BLOCK), load(policy.levels_kbps, 0, 16)
    rows, places = local_array(np.int32, 1024), local_array(np.int32, 64)
    pairs, below = local_array(np.int32, 128), full(iota(np.int32, 16), 0)
    for k in range(window):
        below -= _is_below(history[k], levels)
    for slot in range(np.uint64(BLOCK)):
        store(rows, 16 * slot, below)
        below += _is_below(history[slot], levels) - _is_below(history[window + slot], levels)
    for slot in range(0, BLOCK, 32):
        rates, place, k = load(history, window + slot, 32), (iota(np.int32, 32) + slot) * 16, 0
        while policy.levels_kbps[k + 1] < math.inf:
            place -= where(rates > policy.levels_kbps[k], full(place, -1), 0)
            k += 1
        store(places, slot, place)
    known = local_array(np.int32, 64)
    for slot in range(np.uint64(BLOCK)):
        store(pairs, 2 * slot, load(rows, np.uint32(places[slot]), 2))
        known[slot] = rows[np.uint64(16 * slot + 15)]
    for slot in range(0, BLOCK, 8):
        both = to_float(load(pairs, 2 * slot, 16))
        store(counts, slot, even_lanes(both))
        store(counts, BLOCK + slot, _odd_lanes(both) - even_lanes(both))
    store(counts, 2 * BLOCK, to_float(load(known, 0, BLOCK)))


@lazy
def rank_rates(policy: Record, user: Record, history: np.ndarray, slot: int) -> None:
    """Set -1 / ln U for Bonald's rule. `history` ends with this block; NaN precedes arrival."""
    window, block = len(history) - BLOCK, slot // BLOCK
    rates = load(user.link.rates_kbps, 0, BLOCK)
    if user.scheduler.history_block != block:
        if user.scheduler.history_block < 0:
            history[:] = math.nan
        for k in range(0, window - 7, 8):
            store(history, k, load(history, k + BLOCK, 8))
        for k in range(window & -8, window):
            history[k] = history[k + BLOCK]
        store(history, window, full(rates, math.nan))
        user.scheduler.history_block = block
    to_come = iota(np.int32, BLOCK) >= slot % BLOCK
    store(history, window, where(to_come, rates, load(history, window, BLOCK)))
    counts = local_array(np.float32, 192)
    if policy.levels_kbps[0]:
        _count_levels(policy, history, counts)
    else:
        _scan_window(history, counts)
    lower, equal = load(counts, 0, BLOCK), load(counts, BLOCK, BLOCK) + 1
    known = load(counts, 2 * BLOCK, BLOCK) + 1
    # One draw among all the equal samples: a coin for each would pin the rank to their middle.
    uniform = shared_uniforms(policy.keys, user.link.stream, block, RANKS)
    # Times w, it is in the order of U^(1/w).
    ranks = -1 / minimum(log((lower + equal * uniform) / known), -1e-8)
    store(user.scheduler.ranks, 0, where(rates > 0, ranks, 0))
