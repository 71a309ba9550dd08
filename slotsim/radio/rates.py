"""The feasible rate as a function of the SINR (Borst, section VI). SINRs are ratios, not dB.

An SINR here is always the one before `cell.max_sinr_db`, which counts as part of the rate model.
"""

import numpy as np
from numpy.typing import ArrayLike

from slotsim.scenario import Rate


def from_db(level_db: ArrayLike) -> np.ndarray:
    """A power ratio from its value in dB."""
    return np.exp(np.asarray(level_db, dtype=float) * (np.log(10) / 10))


def capped(rate: Rate, sinr: np.ndarray) -> np.ndarray:
    return sinr / (1 + rate.cap * sinr) if rate.cap else sinr


def capped_db(rate: Rate, sinr_db: np.ndarray) -> np.ndarray:
    return sinr_db - 10 * np.log10(1 + rate.cap * from_db(sinr_db)) if rate.cap else sinr_db


def _before_cap(rate: Rate, sinr: np.ndarray) -> np.ndarray:
    """The inverse of `capped`; huge for what the cap forbids."""
    return sinr / np.maximum(1 - rate.cap * sinr, 1e-30) if rate.cap else sinr


def is_proportional(rate: Rate) -> bool:
    return rate.model == "linear" and not rate.cap


def grades(rate: Rate) -> tuple[np.ndarray, np.ndarray] | None:
    """Thresholds as ratios, and rates after a leading 0, of `Rate.stairs`; None if unbounded."""
    table = rate.stairs()
    if table is None:
        return None
    thresholds = from_db(table[0])
    reached = thresholds * rate.cap < 1
    return _before_cap(rate, thresholds[reached]), np.concatenate([[0.0], table[1][reached]])


def scale_kbps(rate: Rate) -> float:
    """The size of the model's rates: a table's top rate, or a continuous model's factor."""
    table = grades(rate)
    return float(rate.scale_kbps or 0.0) if table is None else float(np.max(table[1]))


def rate_kbps(rate: Rate, sinr: ArrayLike) -> np.ndarray:
    """The model's formula, or the rate of the highest threshold reached."""
    sinr = np.asarray(sinr, dtype=float)
    if curve := rate.curve():
        sinr = capped(rate, sinr)
        kbps = curve.scale_kbps * (np.log1p(sinr) if curve.is_log else sinr)
        return np.minimum(kbps, curve.top_kbps) * (sinr * (1 + 1e-9) >= curve.least_sinr)
    thresholds, rates_kbps = grades(rate) or ((), np.zeros(1))
    return rates_kbps[np.searchsorted(thresholds, sinr, side="right")]


def slope_kbps(rate: Rate, sinr: np.ndarray) -> np.ndarray:
    """A continuous model's d rate / d ln(SINR)."""
    scale, sinr = scale_kbps(rate) / (1 + rate.cap * sinr), capped(rate, sinr)
    return scale * (sinr if rate.model == "linear" else sinr / (1 + sinr))


def needed_sinr(rate: Rate, wanted_kbps: np.ndarray) -> np.ndarray:
    """The inverse of a continuous model."""
    scaled = wanted_kbps / scale_kbps(rate)
    sinr = scaled if rate.model == "linear" else np.expm1(np.minimum(scaled, 200.0))
    return _before_cap(rate, sinr)


def negligible_kbps(rate: Rate) -> float:
    """The mean rate under which a user gets next to nothing."""
    return min(1.0, 1e-3 * scale_kbps(rate)) or 1.0
