"""Counter-based random numbers: Philox 4x32-10 (Salmon et al., SC 2011), 64 at a time.

A draw is a pure function of the replication's key, a stream (the user), an index (usually the
block of 64 slots) and a purpose. So chunks, workers and resuming cannot change it, and two
schedulers meet the very same channels.
"""

import numpy as np

from slotsim.kernels.core.functions import cos_turns, exp, log
from slotsim.kernels.core.jit import inlined, kernel
from slotsim.kernels.core.simd import (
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
    permutation,
    reinterpret,
    selection,
    sqrt,
    to_float,
    where,
)

ROUNDS = 10
_LOW = 0xFFFFFFFF
_LOW_48 = (1 << 48) - 1

# A purpose leaves its low 6 bits for the path, and the bits from _ATTEMPT up for redraws.
FADING, SHADOWING, FIRST_STATE, PACKETS, TIES, RANKS = (k << 6 for k in range(6))
FIRST_SUBBAND, ACTIVITY, DOPPLER = (k << 6 for k in range(13, 16))
_ATTEMPT = 1 << 10


# Taking halves of products is cheapest if the middle two of every four lanes change places.
_CROSSED = [i + (0, 1, -1, 0)[i % 4] for i in range(16)]
_cross = selection(lambda n: _CROSSED)
_low_words = permutation(lambda n: [i + n * (i % 2) - i % 2 for i in _CROSSED])
_high_words = permutation(lambda n: [i + n * (i % 2) - i % 2 + 1 for i in _CROSSED])
# Interleaving within each four lanes.
_zip_low = permutation(lambda n: [i - i % 4 + (0, n, 1, n + 1)[i % 4] for i in range(n)])
_zip_high = permutation(lambda n: [i - i % 4 + (2, n + 2, 3, n + 3)[i % 4] for i in range(n)])


def round_keys(low: int, high: int) -> np.ndarray:
    """The key schedule of a key of two 32-bit words."""
    steps = np.arange(ROUNDS, dtype=np.uint32)[:, None] * np.array([0x9E3779B9, 0xBB67AE85], "u4")
    return (steps + np.array([low, high], "u4")).ravel()


def keys_across(schedules: np.ndarray) -> np.ndarray:
    """The schedules of 16 streams, one a row, as `uniforms_across` takes them."""
    keys = schedules.T.copy()
    keys[1::2] = keys[1::2, _CROSSED]
    return keys


@inlined
def _key(keys: np.ndarray, k: int) -> Lanes:
    if keys.ndim == 1:
        return keys[k]
    return load(keys, (k, 0), 16)


@inlined
def _multiply(word: Lanes, factor: int) -> tuple[Lanes, Lanes]:
    """The high and low words of the products, crossed."""
    pairs = reinterpret(word, np.uint64)
    even = reinterpret((pairs & _LOW) * factor, np.uint32)
    odd = reinterpret((pairs >> 32) * factor, np.uint32)
    return _high_words(even, odd), _low_words(even, odd)


@inlined
def philox(keys: np.ndarray, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, ...]:
    """Encrypt 16 counters of four words."""
    c, d = _cross(c), _cross(d)
    for k in range(ROUNDS):
        (high_a, low_a), (high_c, low_c) = _multiply(a, 0xD2511F53), _multiply(c, 0xCD9E8D57)
        a, c = high_c ^ (b ^ _key(keys, 2 * k)), high_a ^ (d ^ _key(keys, 2 * k + 1))
        b, d = low_c, low_a
    return a, b, _cross(c), _cross(d)


@inlined
def _draw(keys: np.ndarray, streams: Lanes, index: int, counters: Lanes) -> tuple[Lanes, ...]:
    """A stream and the index may each take 48 bits."""
    upper = even_lanes(reinterpret((streams >> 32 << 16) | (index >> 32), np.uint32))
    lower = even_lanes(reinterpret(streams, np.uint32))
    return philox(keys, counters, full(counters, index), upper, lower)


@inlined
def words(keys: np.ndarray, stream: int, index: int, purpose: int) -> Lanes:
    """64 random 32-bit integers, four from each counter in turn."""
    lanes = iota(np.uint32, 16)
    counters = ((lanes & 3) << 2) + (lanes >> 2) + (purpose << 4)  # so no word leaves its 128 bits
    a, b, c, d = _draw(keys, full(iota(np.uint64, 16), stream), index, counters)
    a, b, c, d = _zip_low(a, c), _zip_low(b, d), _zip_high(a, c), _zip_high(b, d)
    return join(join(_zip_low(a, b), _zip_high(a, b)), join(_zip_low(c, d), _zip_high(c, d)))


@inlined
def path_words(keys: np.ndarray, paths: Lanes, index: int, purpose: int) -> Lanes:
    """[8, 8] random words, a column a path. Its 16 bits above the stream's take the redraws'."""
    both = join(paths, paths)
    numbers = even_lanes(reinterpret(both >> 48, np.uint32))
    counters = ((numbers * _ATTEMPT + purpose) << 4) + (iota(np.uint32, 16) >> 3)
    a, b, c, d = _draw(keys, both & _LOW_48, index & _LOW_48, counters)
    return join(join(a, b), join(c, d))


@inlined
def _to_uniform(word: Lanes) -> Lanes:
    """AVX2 converts only signed integers quickly, so one bit goes."""
    return (to_float(reinterpret(word >> 1, np.int32)) + 0.5) * 2.0**-31


@inlined
def uniforms(keys: np.ndarray, stream: int, index: int, purpose: int) -> Lanes:
    """64 uniform numbers in (0, 1]."""
    return _to_uniform(words(keys, stream, index, purpose))


@inlined
def uniforms_across(keys: np.ndarray, streams: Lanes, index: int, purpose: int, at: int) -> Lanes:
    """Numbers 4 `at` to 4 `at` + 3 of `uniforms`, each for 16 streams with a column of keys."""
    a, b, c, d = _draw(keys, streams, index, full(iota(np.uint32, 16), at + (purpose << 4)))
    return _to_uniform(join(join(a, b), join(c, d)))


@inlined
def uniforms_by_eight(
    keys: np.ndarray, streams: Lanes, tile: int, purpose: int
) -> tuple[Lanes, ...]:
    """Eight slots' `uniforms` for eight streams. The k-th vector has slots k and k + 4."""
    counters = (iota(np.uint32, 16) >> 3) + (2 * (tile & 7) + (purpose << 4))
    a, b, c, d = _draw(keys, join(streams, streams), tile >> 3, counters)
    return _to_uniform(a), _to_uniform(b), _to_uniform(c), _to_uniform(d)


@inlined
def to_normal(uniform: Lanes) -> Lanes:
    """As many standard normals, by Box and Muller's method. The tails end at 6.6."""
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
