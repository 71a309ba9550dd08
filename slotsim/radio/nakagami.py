"""P(SINR >= θ) when the signal and every interferer have Nakagami-m fading.

With independent G_i ~ Gamma(m), it is the chance that G_0 >= m b + Σ a_i G_i, where b = θ N / S
and a_i = θ I_i / S. An interferer is on with the probability `load`.
"""

import math
from functools import cache

import numpy as np
from scipy import special

MOST_COUNTED = 16  # the work of counting grows as the square of m


@cache
def whole_mixture(m: float) -> tuple[np.ndarray, np.ndarray]:
    """Scales and weights with P(Gamma(m) >= y) = Σ weight P(Gamma(⌈m⌉) >= scale y), to 1e-6.

    Gamma(m) is Gamma(⌈m⌉) times Beta(m, ⌈m⌉ - m). This is Gauss's rule in the beta's eighth root.
    """
    spare = math.ceil(m) - m
    if spare < 1e-9:
        return np.ones(1), np.ones(1)
    nodes, weights = special.roots_jacobi(math.ceil(26 / m**0.58), spare - 1, 8 * m - 1)
    roots = (nodes + 1) / 2
    weights *= ((1 - roots**8) / (1 - roots)) ** (spare - 1)
    return roots**-8, weights / weights.sum()


def survival(
    m: float, b: np.ndarray, ratios: np.ndarray, load: float = 1.0, antennas: int = 1
) -> np.ndarray:
    """`ratios` has a row of I_i / N for each interferer, which broadcasts against `b`.

    Several antennas, which need m = 1, make G_0 ~ Gamma(antennas).
    """
    b = np.clip(b, 1e-100, 1e4)
    if m > MOST_COUNTED:
        return _by_inversion(m, b, ratios, load)
    mixture = zip(*whole_mixture(m), strict=True)
    n = math.ceil(m) * antennas
    return np.minimum(sum(w * _by_counting(m, n, k * b, ratios, load) for k, w in mixture), 1)


def _by_counting(m: float, n: int, b: np.ndarray, ratios: np.ndarray, load: float) -> np.ndarray:
    """P(Gamma(n) >= y) is the chance that a Poisson count of mean y is under n.

    The noise adds a Poisson count to it, and each interferer a negative binomial one.
    """
    counts = [np.exp(-m * b)]
    for k in range(1, n):
        counts.append(counts[-1] * (m / k) * b)
    product = np.ones_like(b)
    for ratio in ratios:
        factor = 1 + b * ratio
        odds = 1 - 1 / factor if n > 1 else 0
        if load == 1:  # one power then serves for all
            own = [1.0]
            with np.errstate(over="ignore"):
                product *= factor
        else:
            own = [load * factor**-m]
        for k in range(1, len(counts)):
            own.append(odds * (own[-1] * ((m + k - 1) / k)))
        for k in reversed(range(len(counts))):
            if load < 1:
                counts[k] *= own[0] + 1 - load
            for j in range(k):
                counts[k] += counts[j] * own[k - j]
    return sum(counts) * product**-m


def _by_inversion(m: float, b: np.ndarray, ratios: np.ndarray, load: float) -> np.ndarray:
    """The integral of E[exp(s (G_0 - m b - Σ a_i G_i))] / (2π i s) up a line, to 1e-7.

    The trapezoidal rule repeats the law with a period, which G_0 all but never reaches.
    """
    period = special.gammainccinv(m, 1e-16)
    s, step = complex(18 / period), 2 * math.pi / period
    a = [np.minimum(b * ratio, 1e4) for ratio in ratios]
    integral, logs, before = np.zeros_like(b), np.zeros_like(b, complex), np.ones(())
    while abs(1 - s) ** -m > 1e-8:
        if load == 1:  # the product turns slowly, so its logarithm can be followed step by step
            product = np.asarray(math.prod(1 + s * each for each in a))
            logs, before = logs + _log(product / before), product
            others = np.exp(-m * (logs + s * b))
        else:
            factors = (1 - load + load * np.exp(-m * _log(1 + s * each)) for each in a)
            others = math.prod(factors) * np.exp(-m * s * b)
        integral += (others * ((1 - s) ** -m / s)).real * (1 if s.imag else 0.5)
        s += 1j * step
    return np.clip(integral * step / math.pi, 0, 1)


def _log(z: np.ndarray) -> np.ndarray:
    """Many times faster than NumPy's complex logarithm, which takes great care near 1."""
    return np.log(abs(z)) + 1j * np.arctan2(z.imag, z.real)
