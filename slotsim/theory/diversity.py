"""Mean rates and multiuser diversity on single links, as plain functions (Borst, section II).

`rate` is a scenario's `[rate]` table as keywords, e.g. `model="log", scale_kbps=800`; without
any it is the EV-DO table. `m` is the Nakagami shape: 1 for Rayleigh, inf for no fading.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from slotsim.radio import gain
from slotsim.radio.sinr import Links
from slotsim.scenario import Rate, Scenario


def mean_rate_kbps(snr_db: ArrayLike, m: float = 1.0, **rate: Any) -> np.ndarray:
    """The mean rate over fading at each mean SNR.

    Args:
        snr_db: the mean SNR, in dB.
        m: the Nakagami shape: 1 for Rayleigh fading, and inf for none.
        rate: the keys of a scenario's `[rate]` table; by default, the EV-DO table.

    Example:
        >>> print(theory.mean_rate_kbps([0, 10], model="linear", scale_kbps=400).round())
        [ 400. 4000.]
    """
    links, model = _link(snr_db, m, rate)
    return links.mean_rate_kbps(model).reshape(np.shape(snr_db))


def scheduling_gain(n: ArrayLike, snr_db: float = 0.0, m: float = 1.0, **rate: Any) -> np.ndarray:
    """G(n), the mean of the best of n users' rates over the mean rate (Lemma 2.2).

    Args:
        n: the numbers of users.
        snr_db: the mean SNR, in dB.
        m: the Nakagami shape: 1 for Rayleigh fading, and inf for none.
        rate: the keys of a scenario's `[rate]` table; by default, the EV-DO table.

    Example:
        >>> print(theory.scheduling_gain([1, 2, 3], model="linear", scale_kbps=400).round(3))
        [1.    1.5   1.833]
    """
    return gain.link_gain(*_link(snr_db, m, rate), n)


def gain_limit(snr_db: float = 0.0, m: float = 1.0, **rate: Any) -> float:
    """G* = G(∞), the largest load that any scheduler can carry (Proposition 3.2).

    Args:
        snr_db: the mean SNR, in dB.
        m: the Nakagami shape: 1 for Rayleigh fading, and inf for none.
        rate: the keys of a scenario's `[rate]` table; by default, the EV-DO table.

    Example:
        >>> print(f"{theory.gain_limit(0) * theory.mean_rate_kbps(0):.1f}")  # the top rate
        2457.6
    """
    return gain.link_gain_limit(*_link(snr_db, m, rate))


def _link(snr_db: ArrayLike, m: float, rate: dict[str, Any]) -> tuple[Links, Rate]:
    """Going through a scenario refuses bad values in the same words as a file's."""
    channel = {"fading": "none"} if m == np.inf else {"fading": "nakagami", "m": m}
    tables: dict[str, Any] = {"rate": rate, "channel": channel, "classes": {"user": {"snr_db": 0}}}
    return Links.single(m, np.asarray(snr_db, dtype=float)), Scenario(**tables).rate
