"""Nakagami-m fading: the power gain is gamma distributed with mean 1 and shape m.

Shape 1 is Rayleigh fading, and an infinite shape is no fading.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special


def survival(shape: float, gain: ArrayLike) -> np.ndarray:
    """P(X >= gain) = Γ(m, m gain) / Γ(m)."""
    gain = np.asarray(gain, dtype=float)
    if shape == 1:
        return np.exp(-gain)
    if np.isinf(shape):
        return (gain <= 1).astype(float)
    return special.gammaincc(shape, shape * gain)


def span(shape: ArrayLike, below: float, above: float) -> tuple[np.ndarray, np.ndarray]:
    """The two gains that leave out the given probabilities below and above them."""
    m = np.asarray(shape, dtype=float)
    return special.gammaincinv(m, below) / m, special.gammainccinv(m, above) / m


def quadrature(shape: ArrayLike, n: int = 64) -> tuple[np.ndarray, np.ndarray]:
    """Gains and weights with E[f(X)] = Σ weight f(gain), for smooth f; along a last axis of n.

    This is the trapezoidal rule in ln X. It converges geometrically even for ln(1 + SNR X) at a
    high SNR, whose kink near 0 defeats Gauss-Laguerre.
    """
    m = np.asarray(shape, dtype=float)
    if np.all(np.isinf(m)):
        return np.ones(n), np.full(n, 1 / n)
    neglected = 10.0 ** (-n / 16)  # fewer nodes are better spent on a narrower span
    low, high = span(m, max(neglected / 1e3, 1e-12), max(neglected / 1e6, 1e-16))
    logs = np.linspace(np.log(low), np.log(high), n, axis=-1)
    gains = np.exp(logs)
    weights = np.exp(m[..., None] * (1 + logs - gains))
    return gains, weights / weights.sum(axis=-1, keepdims=True)
