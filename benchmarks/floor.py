"""Floors: the time of a 32-bit random number, and of a multiply-add, with nothing else."""

import numpy as np
from numba import njit

from slotsim.kernels.core.philox import round_keys, words
from slotsim.kernels.core.simd import load, multiply_add, store


@njit(_nrt=False)
def _mix(keys, blocks, out):
    mixed = load(out, 0, 64)
    for block in range(blocks):
        mixed ^= words(keys, block & 7, block, 0)
    store(out, 0, mixed)


def job(blocks=2_000_000):
    return lambda: _mix(round_keys(1, 2), blocks, np.zeros(64, np.uint32)), 64 * blocks


@njit(_nrt=False)
def _accumulate(rounds, out):
    sums, factor = load(out, 0, 128), out[128]
    for _ in range(rounds):
        sums = multiply_add(sums, factor, sums)
    store(out, 0, sums)


def multiply_adds(rounds=20_000_000):
    """As many as the processor can do at once, on values that stay in its registers."""
    return lambda: _accumulate(rounds, np.zeros(129, np.float32)), 128 * rounds
