"""The gaps between a backlogged user's turns.

A turn is a slot in which the scheduler chooses the user, for any number of subbands. Timing a gap
takes a good part of a fast slot, so a long run times only those that start in a sample of its
slots. The sample does not depend on the schedule, and so favours neither long gaps nor short ones.
"""

import numpy as np

from slotsim.kernels.core.bins import GAP_BINS
from slotsim.kernels.core.jit import inlined
from slotsim.kernels.core.records import Record
from slotsim.kernels.core.simd import reinterpret
from slotsim.kernels.model.state import BACKLOGGED

PARTS = 64
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 / φ, whose multiples fall in step with no period


@inlined
def samples_gaps(policy: Record, slot: int) -> bool:
    """It is the same for 256 slots on end."""
    return np.int64(np.uint64(slot >> 8) * _GOLDEN >> np.uint64(58)) < policy.gap_parts


@inlined
def times_gaps(policy: Record, users: np.ndarray, slot: int) -> bool:
    """Whether a turn in this block can start a gap or end one."""
    found = samples_gaps(policy, slot)
    if policy.gap_parts:
        for user in users:
            found |= user.scheduler.after_turn != 0
    return found


@inlined
def count_gap(gaps: np.ndarray, user_class: int, slots: int) -> None:
    """In the bins of `gap_edges`."""
    octaves = (reinterpret(np.float64(slots), np.int64) >> 47) - ((1023 + 6) << 5)
    found = slots if slots < 64 else 64 + octaves
    gaps[np.uint64(user_class), np.uint64(min(max(found, 0), GAP_BINS - 1))] += 1


@inlined
def note_turn(gaps: np.ndarray, user: Record, slot: int, is_sampled: bool) -> None:
    own = user.scheduler
    if is_sampled or own.after_turn:
        if 0 < own.after_turn <= slot:
            count_gap(gaps, user.user_class, slot + 1 - own.after_turn)
        own.after_turn = (slot + 1) * (is_sampled and user.kind == BACKLOGGED)
