"""The gaps between a backlogged user's turns.

A turn is a slot in which the scheduler chooses the user, for any number of subbands. Counting a gap
takes a good part of a fast slot, so a long run counts only those that end in a sample of its
blocks. The sample does not depend on the schedule, and so favours neither long gaps nor short ones.
"""

import numpy as np

from slotsim.kernels.core.bins import GAP_BINS
from slotsim.kernels.core.jit import inlined
from slotsim.kernels.core.records import Record
from slotsim.kernels.core.simd import reinterpret
from slotsim.kernels.model.state import BACKLOGGED

SIXTEENTHS = 16
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 / φ, whose multiples fall in step with no period


@inlined
def samples_gaps(policy: Record, slot: int) -> bool:
    return np.int64(np.uint64(slot >> 6) * _GOLDEN >> np.uint64(60)) < policy.gap_sixteenths


@inlined
def count_gap(gaps: np.ndarray, user_class: int, slots: int) -> None:
    """In the bins of `gap_edges`."""
    octaves = (reinterpret(np.float64(slots), np.int64) >> 47) - ((1023 + 6) << 5)
    found = slots if slots < 64 else 64 + octaves
    gaps[np.uint64(user_class), np.uint64(min(max(found, 0), GAP_BINS - 1))] += 1


@inlined
def note_turn(gaps: np.ndarray, user: Record, slot: int, is_sampled: bool) -> None:
    if is_sampled and user.kind == BACKLOGGED and 0 < user.after_turn <= slot:
        count_gap(gaps, user.user_class, slot + 1 - user.after_turn)
    user.after_turn = slot + 1
