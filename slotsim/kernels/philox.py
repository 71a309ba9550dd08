"""Counter-based random numbers: Philox 4x32-10 (Salmon et al., SC 2011), 64 at a time.

A draw is a pure function of the replication's key, a stream (the user), an index (usually the
block of 64 slots) and a purpose. So chunks, workers and resuming cannot change it, and two
schedulers meet the very same channels.
"""

import numpy as np

from slotsim.kernels.functions import cos_turns, exp, log
from slotsim.kernels.jit import inlined, kernel
from slotsim.kernels.simd import (
    Lanes,
    bits,
    even_lanes,
    full,
    high_half,
    iota,
    join,
    load,
    low_half,
    maximum,
    reinterpret,
    sqrt,
    to_float,
    where,
    zip_high,
    zip_low,
)

ROUNDS = 10
_LOW = 0xFFFFFFFF

# A purpose leaves its low 6 bits for the path, and the bits from _ATTEMPT up for redraws.
FADING, SHADOWING, FIRST_STATE, PACKETS, TIES, RANKS = (k << 6 for k in range(6))
_ATTEMPT = 1 << 10


def round_keys(low: int, high: int) -> np.ndarray:
    """The key schedule of a key of two 32-bit words."""
    steps = np.arange(ROUNDS, dtype=np.uint64)[:, None] * np.array([0x9E3779B9, 0xBB67AE85], "u8")
    return ((steps + np.array([low, high], "u8")) & np.uint64(_LOW)).ravel()


@inlined
def _key(keys: np.ndarray, k: int) -> Lanes:
    if keys.ndim == 1:
        return keys[k]
    return load(keys, (k, 0), 16)


@inlined
def philox(keys: np.ndarray, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, ...]:
    """Each word is the low half of a 64-bit lane, which is what vector multipliers take."""
    for k in range(ROUNDS):
        first, second = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
        a = (second >> 32) ^ b ^ _key(keys, 2 * k)
        c = (first >> 32) ^ d ^ _key(keys, 2 * k + 1)
        b, d = second, first
    return a, b, c, d


@inlined
def _draw(keys: np.ndarray, stream: Lanes, index: int, counter: Lanes) -> tuple[Lanes, ...]:
    """The stream and the index may each take 48 bits."""
    upper, zero = (stream >> 32 << 16) | (index >> 32), full(counter, 0)
    return philox(keys, counter, zero | index, zero | upper, zero | stream)


@inlined
def words(keys: np.ndarray, stream: int, index: int, purpose: int) -> Lanes:
    """64 random 32-bit integers, four from each counter in turn."""
    a, b, c, d = _draw(keys, stream, index, iota(np.uint64, 16) + (purpose << 4))
    first, second = (a & _LOW) | (b << 32), (c & _LOW) | (d << 32)
    return reinterpret(join(zip_low(first, second), zip_high(first, second)), np.uint32)


@inlined
def _to_uniform(word: Lanes) -> Lanes:
    return (to_float(word) + 0.5) * 2.0**-32


@inlined
def uniforms(keys: np.ndarray, stream: int, index: int, purpose: int) -> Lanes:
    """64 uniform numbers in (0, 1]."""
    return _to_uniform(words(keys, stream, index, purpose))


@inlined
def uniforms_across(keys: np.ndarray, streams: Lanes, index: int, purpose: int, at: int) -> Lanes:
    """Numbers 4 `at` to 4 `at` + 3 of `uniforms`, each for 16 streams with a column of keys."""
    a, b, c, d = _draw(keys, streams, index, full(streams, at + (purpose << 4)))
    return _to_uniform(even_lanes(reinterpret(join(join(a, b), join(c, d)), np.uint32)))


@inlined
def to_normal(uniform: Lanes) -> Lanes:
    """As many standard normals, by Box and Muller's method. The tails end at 6.7."""
    radius = sqrt(log(low_half(uniform)) * -2)
    turns = high_half(uniform)
    return join(radius * cos_turns(turns), radius * cos_turns(turns - 0.25))


@kernel
def shared_uniforms(keys: np.ndarray, stream: int, index: int, purpose: int) -> Lanes:
    """`uniforms` for callers that can afford a call, and so need no copy of its code."""
    return uniforms(keys, stream, index, purpose)


@kernel
def gammas(keys: np.ndarray, stream: int, index: int, purpose: int, shape: float) -> Lanes:
    """64 gamma numbers of mean 1 (Marsaglia and Tsang, ACM TOMS 26, 2000)."""
    d = shape - 1 / 3 if shape >= 1 else shape + 2 / 3
    drawn = full(iota(np.float32, 64), -1)
    attempt = purpose
    while bits(drawn < 0):
        x = to_normal(shared_uniforms(keys, stream, index, attempt + _ATTEMPT))
        root = 1 + x * (9 * d) ** -0.5
        v = maximum(root * root * root, 1e-30)
        bound = x * x * 0.5 + (1 - v + log(v)) * d
        accepted = log(shared_uniforms(keys, stream, index, attempt + 2 * _ATTEMPT)) < bound
        drawn = where((drawn < 0) & accepted & (root > 0), v * (d / shape), drawn)
        attempt += 2 * _ATTEMPT
    if shape < 1:
        drawn *= exp(log(shared_uniforms(keys, stream, index, purpose)) * (1 / shape))
    return drawn
