"""Finding the highest scores with vectors, and without a branch on any of them."""

import math

import numpy as np

from slotsim.kernels.core.jit import inlined
from slotsim.kernels.core.simd import (
    Lanes,
    bits,
    choose,
    full,
    greatest,
    iota,
    lane,
    load,
    local_array,
    lowest_bit,
    maximum,
    minimum,
    reinterpret,
    store,
    to_double,
    where,
    zip_low,
)

NONE, TIED = -1, -2  # in place of an index
_INDEX_BITS = (1 << 29) - 1  # those that a float32 leaves empty in a float64
_NO_SCORE = float(np.float32(-3.3e38))  # below any score, but finite, so it can carry an index


@inlined
def reaches(uniform: Lanes, level_ccdf: Lanes) -> Lanes:
    """`uniform <= level_ccdf`. Positive floats are ordered as their bits, which compare faster."""
    return reinterpret(uniform, np.int32) <= reinterpret(level_ccdf, np.int32)


@inlined
def argmax(scores: np.ndarray, count: int, floor: float, tie_ratio: float) -> tuple[int, float]:
    """The index of the highest of `count` scores, and the least score that ties with that.

    The index is NONE if no score reaches `floor`, and TIED if several reach `tie_ratio` of the
    best.
    """
    lanes = iota(np.int32, 16)
    best = second = full(iota(np.float32, 16), -math.inf)
    firsts = lanes  # where the vector starts that holds each lane's best
    for first in range(0, count, 16):
        own = where(lanes < count - first, load(scores, first, 16), -math.inf)
        firsts = where(own > best, first, firsts) if first else full(lanes, 0)
        best, second = maximum(best, own), maximum(second, minimum(best, own))
    least = maximum(greatest(best) * tie_ratio, floor)
    leaders = bits(best >= least)
    if leaders == 0:
        return NONE, floor
    if leaders & (leaders - 1) or bits(second >= least):
        return TIED, lane(least, 0)
    return lane(firsts, lowest_bit(leaders)) + lowest_bit(leaders), lane(least, 0)


@inlined
def argmax_of_products(rates: np.ndarray, factors: np.ndarray, count: int) -> int:
    """The index of the highest product; NONE if all are 0, and TIED if several are the highest.

    Up to a whole 32, the factors past `count` must be 0.
    """
    best = load(rates, 0, 32) * load(factors, 0, 32)
    for first in range(32, count, 32):
        best = maximum(best, load(rates, first, 32) * load(factors, first, 32))
    best, index, leaders = greatest(best), 0, 0
    for first in range(0, count, 32):
        won = bits(load(rates, first, 32) * load(factors, first, 32) == best)
        index = choose(won != 0, first + lowest_bit(won), index)
        leaders += (won != 0) + (won & (won - 1) != 0)
    return NONE if lane(best, 0) == 0 else TIED if leaders > 1 else index


@inlined
def two_best_of_each_group(
    scores: np.ndarray, is_open: np.ndarray, groups: np.ndarray, count: int, leaders: np.ndarray
) -> None:
    """Put in `leaders[group]` the two highest open scores, as keys for `index_of` and `score_of`.

    A key is the score in double precision, with the index in the bits that this leaves empty. So
    one minimum and one maximum keep a pair of keys in order.
    """
    keys, ceiling = local_array(np.float64, 64), full(iota(np.float64, 2), math.inf)
    for group in range(len(leaders)):
        store(leaders, (group, 0), full(ceiling, _NO_SCORE))
    for first in range(0, count, 64):
        for at in range(0, min(count - first, 64), 16):
            own = maximum(load(scores, first + at, 16), _NO_SCORE)
            own = where(load(is_open, first + at, 16) > 0, own, _NO_SCORE)
            words = reinterpret(to_double(own), np.int64)
            store(keys, at, reinterpret(words | iota(np.int64, 16) + (first + at), np.float64))
        for four in range(np.uint64(0), np.uint64(min(count - first, 64)), np.uint64(4)):
            for k in range(np.uint64(4)):
                pair = 0, 2 * groups[np.uint64(first) + four + k]
                best = load(leaders, pair, 2)  # with `maximum` outermost, LLVM masks the store
                store(leaders, pair, minimum(maximum(best, keys[four + k]), zip_low(ceiling, best)))


@inlined
def index_of(key: Lanes) -> Lanes:
    return reinterpret(key, np.int64) & _INDEX_BITS


@inlined
def score_of(key: Lanes) -> Lanes:
    return reinterpret(reinterpret(key, np.int64) & ~_INDEX_BITS, np.float64)
