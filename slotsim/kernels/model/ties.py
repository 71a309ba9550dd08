"""Picking a slot's user. Ties go to each tied user with equal probability."""

import math

import numpy as np

from slotsim.kernels.core.argmax import TIED, argmax
from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.philox import TIES, shared_uniforms
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import Lanes, lane
from slotsim.kernels.model.rules import LEAST_PRODUCT, LOWEST_SCORE, PLUGIN
from slotsim.kernels.model.state import EXACT_SCORE, NOBODY, SCORE

# Fixed scores that are equal on paper, such as 3 x 307.2 and 921.6, can differ by rounding.
TIE_WIDTH = 1e-6


@inlined
def tie_draws(policy: Record, sector: int, slot: int) -> Lanes:
    """The scheduler's own random numbers for a block, in (0, 1]."""
    return shared_uniforms(policy.keys, np.int64(sector), slot // BLOCK, np.int64(TIES))


@kernel
def tie_draw(policy: Record, sector: int, slot: int) -> float:
    return lane(tie_draws(policy, sector, slot), slot % BLOCK)


@kernel
def break_tie(draw: float, scores: np.ndarray, least: float) -> int:
    """One of the users whose score reaches `least`."""
    tied = np.float32(0)
    for score in scores:
        tied += np.float32(score >= least)
    left = draw * tied
    for index in range(len(scores)):
        left -= scores[index] >= least
        if left <= 0:
            return index
    return NOBODY


@lazy
def untie(scores: np.ndarray, exact: np.ndarray, least: float) -> None:
    """Of the `scores` that reach `least`, keep only those whose `exact` values are the highest.

    A plug-in's scores may be too large, too small or too close for single precision.
    """
    best = -math.inf
    for index in range(len(scores)):
        best = max(best, exact[index] if scores[index] >= least else -math.inf)
    for index in range(len(scores)):
        if exact[index] < best:
            scores[index] = -math.inf


@inlined
def tie_rule(policy: Record) -> tuple[float, float]:
    """The least score that can win, and the part of the best score that ties with it."""
    return (LOWEST_SCORE, 1.0) if policy.has_feedback else (LEAST_PRODUCT, 1 - TIE_WIDTH)


@inlined
def best_scored(
    policy: Record,
    columns: np.ndarray,
    plugin_state: np.ndarray,
    users: int,
    sector: int,
    slot: int,
) -> int:
    """The column with the highest entry in the SCORE row, or NOBODY."""
    floor, tie_ratio = tie_rule(policy)
    index, least = argmax(columns[SCORE], users, floor, tie_ratio)
    if index != TIED:
        return index
    if policy.rule == PLUGIN:
        untie(columns[SCORE, :users], plugin_state[EXACT_SCORE, :users], least)
    return break_tie(tie_draw(policy, sector, slot), columns[SCORE, :users], least)
