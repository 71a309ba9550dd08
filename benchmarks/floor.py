"""The floor: one 32-bit random number for each user and slot, and nothing else."""

import numpy as np
from numba import njit

from slotsim.kernels.core.philox import round_keys, words
from slotsim.kernels.core.simd import load, store


@njit(_nrt=False)
def _mix(keys, blocks, out):
    mixed = load(out, 0, 64)
    for block in range(blocks):
        mixed ^= words(keys, block & 7, block, 0)
    store(out, 0, mixed)


def job(blocks=2_000_000):
    return lambda: _mix(round_keys(1, 2), blocks, np.zeros(64, np.uint32)), 64 * blocks
