"""The feasible rate as a function of the SINR (Borst, section VI). SINRs are ratios, not dB."""

import numpy as np
from numpy.typing import ArrayLike

from slotsim.scenario import Rate


def from_db(level_db: ArrayLike) -> np.ndarray:
    """A power ratio from its value in dB."""
    return np.exp(np.asarray(level_db, dtype=float) * (np.log(10) / 10))


def grades(rate: Rate) -> tuple[np.ndarray, np.ndarray] | None:
    """A table's thresholds as ratios, and its rates after a leading 0; None if continuous."""
    table = rate.table()
    if table is None:
        return None
    return from_db(table[0]), np.concatenate([[0.0], table[1]])


def scale_kbps(rate: Rate) -> float:
    """The size of the model's rates: a table's top rate, or a continuous model's factor."""
    table = rate.table()
    return float(rate.scale_kbps or 0.0) if table is None else float(np.max(table[1]))


def rate_kbps(rate: Rate, sinr: ArrayLike) -> np.ndarray:
    """The rate of the highest threshold reached, or scale x SINR, or scale x ln(1 + SINR)."""
    sinr = np.asarray(sinr, dtype=float)
    if table := grades(rate):
        return table[1][np.searchsorted(table[0], sinr, side="right")]
    return scale_kbps(rate) * (sinr if rate.model == "linear" else np.log1p(sinr))


def slope_kbps(rate: Rate, sinr: np.ndarray) -> np.ndarray:
    """A continuous model's d rate / d ln(SINR)."""
    return scale_kbps(rate) * (sinr if rate.model == "linear" else sinr / (1 + sinr))


def needed_sinr(rate: Rate, wanted_kbps: np.ndarray) -> np.ndarray:
    """The inverse of a continuous model."""
    scaled = wanted_kbps / scale_kbps(rate)
    return scaled if rate.model == "linear" else np.expm1(np.minimum(scaled, 200.0))
