"""Fading across subbands, for an exponential power delay profile."""

import numpy as np

_NEGLECTED = 1e-4  # of the power


def correlation(subbands: int, bandwidth_khz: float, delay_spread_us: float) -> np.ndarray:
    """Between the complex gains at the subbands' centres: 1 / (1 + 2πi Δf τ) (Jakes, 1974)."""
    centres_khz = np.arange(subbands) * bandwidth_khz / subbands
    return 1 / (
        1 + 2j * np.pi * np.subtract.outer(centres_khz, centres_khz) * delay_spread_us / 1e3
    )


def mixing(subbands: int, bandwidth_khz: float, delay_spread_us: float) -> np.ndarray:
    """[subband, tap]: weights that give independent taps that correlation, and a power of 1.

    It is Cholesky's factor with pivoting, which, unlike eigenvectors, has no arbitrary phase.
    """
    left, taps = correlation(subbands, bandwidth_khz, delay_spread_us), []
    while (powers := left.diagonal().real).max() > _NEGLECTED:
        pivot = np.flatnonzero(powers > 0.999 * powers.max())[0]
        taps.append(left[:, pivot] / np.sqrt(powers[pivot]))
        left = left - np.outer(taps[-1], taps[-1].conj())
    weights = np.column_stack(taps)
    weights[abs(weights) < 1e-10] = 0  # each pivot has no part in the later taps
    return weights / np.linalg.norm(weights, axis=1, keepdims=True)
