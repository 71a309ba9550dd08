"""Elementary functions of float32 vectors; the C library's take one number a call."""

import math

import numpy as np

from slotsim.kernels.core.jit import inlined, kernel
from slotsim.kernels.core.simd import Lanes, maximum, minimum, reinterpret, to_float, where

_LN2 = math.log(2)
_LN2_HIGH = 0.693359375  # few bits, so that its multiples are exact
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = 0x3F3504F3


@inlined
def log(x: Lanes) -> Lanes:
    """ln x for positive normal x, by the series of artanh. Relative error under 4e-7."""
    raw = reinterpret(x, np.int32)
    exponent = (raw - _SQRT_HALF_BITS) >> 23
    mantissa = reinterpret(raw - (exponent << 23), np.float32)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    return s * (2 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7)))) + to_float(exponent) * _LN2


@inlined
def log1p(x: Lanes) -> Lanes:
    """ln(1 + x) for x >= 0. Relative error under 4e-7."""
    y = x + 1
    return log(y) + where(x < 1, x - (y - 1), 0)


@inlined
def exp(x: Lanes) -> Lanes:
    """e^x, 0 below -87 and saturating above 88. Relative error under 4e-7."""
    bounded = minimum(maximum(x, -87), 88)
    shifted = bounded * (1 / _LN2) + _ROUNDER
    n = shifted - _ROUNDER
    r = bounded - n * _LN2_HIGH - n * (_LN2 - _LN2_HIGH)
    z = r * r
    series = 1 + (r + z * ((1 / 2 + r * (1 / 6)) + z * ((1 / 24 + r * (1 / 120)) + z * (1 / 720))))
    scaled = reinterpret(series, np.int32) + (reinterpret(shifted, np.int32) << 23)
    return where(x < -87, 0, reinterpret(scaled, np.float32))


@inlined
def cos_turns(x: Lanes) -> Lanes:
    """cos(2 pi x) for |x| < 2^22. Absolute error under 4e-7."""
    r = x - ((x + _ROUNDER) - _ROUNDER)
    y = (0.25 - maximum(r, 0 - r)) * (2 * math.pi)
    z = y * y
    tail = 1 / 5040 - z * (1 / 362880 - z * (1 / 39916800))
    return y * (1 - z * (1 / 6 - z * (1 / 120 - z * tail)))


@kernel
def gamma_tails(shape: float, x: float) -> tuple[float, float]:
    """The regularised incomplete gamma functions P and Q (DLMF 8.7.1 and 8.9.2), to 1e-10."""
    if x <= 0:
        return 0.0, 1.0
    scale = math.exp(shape * math.log(x) - x - math.lgamma(shape))
    if x < shape + 1:
        term = series = 1 / shape
        k = shape
        while term > 1e-15 * series:
            k += 1
            term *= x / k
            series += term
        return scale * series, 1 - scale * series
    fraction = 0.0
    for depth in range(100 + int(4 * math.sqrt(shape)), 0, -1):
        fraction = depth * (shape - depth) / (x - shape + 2 * depth + 1 + fraction)
    upper = scale / (x - shape + 1 + fraction)
    return 1 - upper, upper
