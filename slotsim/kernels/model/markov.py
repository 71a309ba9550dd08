"""The finite-state Markov channel (Ishizaki and Hwang, section 2.1).

The rate table's thresholds cut the SNR into *grades*, and a slot moves the channel by at most one.
"""

import math

import numpy as np

from slotsim.kernels.core.functions import gamma_tails
from slotsim.kernels.core.jit import inlined, lazy
from slotsim.kernels.core.philox import FADING, FIRST_STATE, shared_uniforms, uniforms
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import bits, full, lane, load, local_array, lowest_bit, store

CHAIN_FIELDS = {
    "level_ccdf": "(64,)f4",  # P(SINR >= threshold)
    "rise": "(65,)f4",  # from each grade, the chance of moving up in a slot
    "fall": "(65,)f4",
    "grade": "i8",
}


@lazy
def set_chain(
    radio: Record, needed: np.ndarray, m: float, noise: float, doppler_per_slot: float,
    chain: Record,
) -> float:  # fmt: skip
    """Set up a link with Nakagami fading, given the SNR that each rate needs. Returns its mean.

    With x = m × threshold / mean SNR, the fading crosses a threshold sqrt(2π) f x^(m - 1/2) e^-x /
    Γ(m) times a slot in each direction. That over a grade's probability is the chance of leaving it
    that way (equations 2 to 4).
    """
    below, above, crossings, mean_kbps = 0.0, 1.0, 0.0, 0.0
    for k in range(radio.rate_count + 1):
        next_below, next_above, next_crossings = 1.0, 0.0, 0.0
        if k < radio.rate_count:
            x = m * needed[k] * noise
            next_below, next_above = gamma_tails(m, x)
            density = math.exp((m - 0.5) * math.log(x) - x - math.lgamma(m))
            next_crossings = math.sqrt(2 * math.pi) * doppler_per_slot * density
            chain.level_ccdf[k] = next_above
            mean_kbps += next_above * radio.rate_steps_kbps[k]
        stationary = max(next_below - below if below < 0.5 else above - next_above, 1e-300)
        chain.rise[k], chain.fall[k] = next_crossings / stationary, crossings / stationary
        below, above, crossings = next_below, next_above, next_crossings
    return mean_kbps


@inlined
def start_chain(radio: Record, stream: int, chain: Record) -> None:
    """In its stationary state."""
    uniform = lane(shared_uniforms(radio.keys, stream, 0, FIRST_STATE), 0)
    chain.grade = 0
    for k in range(radio.rate_count):
        chain.grade += uniform <= chain.level_ccdf[k]


@lazy
def step_chain(
    keys: np.ndarray, stream: int, block: int, chain: Record, values: np.ndarray, out: np.ndarray
) -> None:
    """Run through a block, from one move to the next. `out` gets `values[grade - 1]`, or else 0."""
    uniform = uniforms(keys, stream, block, FADING)
    buffer = local_array(np.float32, 128)
    grade, slot, ahead = np.uint64(chain.grade), 0, -1
    while True:
        store(buffer, slot, full(uniform, values[grade - np.uint64(1)] if grade else np.float32(0)))
        moves = bits(uniform <= chain.rise[grade] + chain.fall[grade]) & ahead
        if not moves:
            chain.grade = grade
            store(out, 0, load(buffer, 0, BLOCK))
            return
        slot = lowest_bit(moves)
        grade += np.uint64(2 * (lane(uniform, slot) <= chain.rise[grade]) - 1)
        ahead = -2 << slot
