"""The finite-state Markov model of Nakagami-m fading (Ishizaki and Hwang 2008, section 2.1).

L - 1 thresholds cut the SNR into L grades, and a slot moves the channel by at most one grade.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from slotsim.errors import InputError
from slotsim.scenario import Scenario, UserClass
from slotsim.scenario.distributions import distribution_of

_UNDERFLOW = 1e-280
_SUPPORT_POINTS = 257
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(16)


class Chain(NamedTuple):
    """Probabilities by grade, lowest first, along the last axis."""

    stationary: np.ndarray
    up: np.ndarray  # of moving one grade up in a slot; 0 for the highest
    down: np.ndarray  # of moving one grade down; 0 for the lowest

    def matrix(self) -> np.ndarray:
        """The transition matrix of a single chain (equations 1 and 5)."""
        stay = 1 - self.up - self.down
        return np.diag(stay) + np.diag(self.up[:-1], 1) + np.diag(self.down[1:], -1)


def crossing_rate_hz(
    thresholds_db: ArrayLike, snr_db: ArrayLike, doppler_hz: float, m: float = 1.0
) -> np.ndarray:
    """Crossings a second of each threshold, in one direction.

    χ = √(2π) f_d x^(m − 1/2) exp(−x) / Γ(m), with x = m · threshold / mean SNR.
    """
    return doppler_hz * np.exp(_log_crossings(_levels(thresholds_db, snr_db, m), m))


def chain(
    thresholds_db: ArrayLike, snr_db: ArrayLike, doppler_hz: float, slot_s: float, m: float = 1.0
) -> Chain:
    """The chain of equations 2 to 4, for one mean SNR or an array of them.

    Raises InputError if a slot is too long for the fading: probabilities are never clipped.
    """
    result = _unchecked(thresholds_db, snr_db, doppler_hz * slot_s, m)
    worst = np.max(result.up + result.down)
    if not worst <= 1:
        raise InputError(
            f"a Doppler of {doppler_hz:g} Hz and a slot of {slot_s * 1e3:g} ms give the Markov "
            f"channel a transition probability of {worst:.3g}, above 1; lower one of them"
        )
    return result


def check(scenario: Scenario) -> None:
    """Refuse a scenario in which any user's chain would need a probability above 1."""
    table = scenario.rate.table()
    if scenario.channel.memory != "markov" or not scenario.engine.has_slots or table is None:
        return
    for name, users in scenario.classes.items():
        snr_db = _mean_snrs_db(scenario, name, users)
        key = (
            f"classes.{name}.doppler_hz"
            if users.doppler_hz or users.speed_kmh
            else "channel.doppler_hz"
        )
        doppler_hz = scenario.doppler_hz(name) or 0.0
        m = scenario.fading_of(name).shape
        chains = _unchecked(table[0], snr_db, doppler_hz * scenario.slot_s, m)
        leaving = chains.up + chains.down
        at, grade = np.unravel_index(np.argmax(leaving), leaving.shape)
        worst = leaving[at, grade]
        if not worst <= 1:
            raise InputError(
                f"{scenario.name}: {key} = {doppler_hz:g} with run.slot_ms = "
                f"{scenario.run.slot_ms:g}: at a mean SNR of {snr_db[at]:g} dB, classes.{name} "
                f"would leave {_grade_name(table[0], int(grade))} with a transition probability "
                f"of {worst:.3g}, above 1, as the fading crosses that grade in less than a slot; "
                f"keep the Doppler under {0.995 * doppler_hz / worst:.3g} Hz, shorten the slot, "
                'or use channel.memory = "jakes"'
            )


def _mean_snrs_db(scenario: Scenario, name: str, users: UserClass) -> np.ndarray:
    """Every mean SNR that a class can have; a fine grid, ends included, for a continuous law."""
    if isinstance(users.snr_db, list | tuple):
        return np.unique(np.array(users.snr_db, dtype=float))
    assert users.snr_db is not None
    snr_db = distribution_of(users.snr_db)
    if (atoms := snr_db.atoms()) is not None:
        return np.asarray(atoms[0], dtype=float)[np.asarray(atoms[1]) > 0]
    with np.errstate(divide="ignore"):
        ends = np.array([snr_db.quantile(0.0), snr_db.quantile(1.0)], dtype=float)
    if not np.isfinite(ends).all():
        raise InputError(
            f"{scenario.name}: classes.{name}.snr_db is unbounded, and with channel.memory = "
            '"markov" a high enough mean SNR gives a transition probability above 1; use a '
            'uniform, piecewise or choice distribution, or channel.memory = "jakes"'
        )
    return np.linspace(ends[0], ends[1], _SUPPORT_POINTS)


def _grade_name(thresholds_db: np.ndarray, grade: int) -> str:
    if grade == 0:
        return f"the grade below {thresholds_db[0]:g} dB"
    if grade == len(thresholds_db):
        return f"the grade above {thresholds_db[-1]:g} dB"
    return f"the grade from {thresholds_db[grade - 1]:g} to {thresholds_db[grade]:g} dB"


def _unchecked(
    thresholds_db: ArrayLike, snr_db: ArrayLike, doppler_per_slot: float, m: float
) -> Chain:
    # In logarithms: a grade far from the mean has a finite ratio of two numbers that underflow.
    levels = _levels(thresholds_db, snr_db, m)
    log_stationary = _log_stationary(levels, m)
    log_crossings = _log_crossings(levels, m)
    up, down = np.zeros_like(log_stationary), np.zeros_like(log_stationary)
    up[..., :-1] = doppler_per_slot * np.exp(log_crossings - log_stationary[..., :-1])
    down[..., 1:] = doppler_per_slot * np.exp(log_crossings - log_stationary[..., 1:])
    return Chain(np.exp(log_stationary), up, down)


def _levels(thresholds_db: ArrayLike, snr_db: ArrayLike, m: float) -> np.ndarray:
    """m · threshold / mean SNR, with the thresholds along a new last axis."""
    gaps_db = np.atleast_1d(thresholds_db) - np.asarray(snr_db, dtype=float)[..., None]
    return m * 10 ** (gaps_db / 10)


def _log_crossings(levels: np.ndarray, m: float) -> np.ndarray:
    return 0.5 * np.log(2 * np.pi) + (m - 0.5) * np.log(levels) - levels - special.gammaln(m)


def _log_stationary(levels: np.ndarray, m: float) -> np.ndarray:
    """Equation 4, as a difference of whichever tail of the gamma law is the smaller."""
    below, above = _log_tails(levels, m)
    with np.errstate(divide="ignore"):
        from_below = below[..., 1:] + np.log(-np.expm1(below[..., :-1] - below[..., 1:]))
        from_above = above[..., :-1] + np.log(-np.expm1(above[..., 1:] - above[..., :-1]))
    inner = np.where(levels[..., :-1] < m, from_below, from_above)
    return np.concatenate([below[..., :1], inner, above[..., -1:]], axis=-1)


def _log_tails(levels: np.ndarray, m: float) -> tuple[np.ndarray, np.ndarray]:
    """log P(m, x) and log Q(m, x), from Kummer's functions where the plain ones underflow."""
    below, above = special.gammainc(m, levels), special.gammaincc(m, levels)
    low, high = below < _UNDERFLOW, above < _UNDERFLOW
    below[low] = special.hyp1f1(1, 1 + m, levels[low]) / m
    # U(1, 1 + m, x) = ∫ exp(−t) (1 + t/x)^(m − 1) dt / x; SciPy's hyperu fails for large m.
    above[high] = (1 + _NODES / levels[high, None]) ** (m - 1) @ _WEIGHTS / levels[high]
    log_factor = m * np.log(levels) - levels - special.gammaln(m)
    return np.log(below) + low * log_factor, np.log(above) + high * log_factor
