"""EV-DO Rev 0's packets, and when one decodes."""

import numpy as np

from slotsim.scenario.schema.link import EVDO_FORMAT_SLOTS
from slotsim.scenario.standard_rates import EVDO_RATES_KBPS, EVDO_THRESHOLDS_DB


def threshold_db(rate_kbps: np.ndarray) -> np.ndarray:
    """Borst's Table I, interpolated in dB against the logarithm of the rate."""
    return np.interp(np.log(rate_kbps), np.log(EVDO_RATES_KBPS), EVDO_THRESHOLDS_DB)


def formats() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each format's threshold in dB, rate in kbit/s and slots."""
    rates_kbps = np.array(list(EVDO_FORMAT_SLOTS))
    return threshold_db(rates_kbps), rates_kbps, np.array(list(EVDO_FORMAT_SLOTS.values()))


def decoding_sums(rate_kbps: float, slots: int, early_termination: bool) -> np.ndarray:
    """What the SINRs of a packet's first 1, 2, ... slots must add up to for it to decode.

    Their mean must reach the threshold of the rate that the packet would then have had. That rule
    is an assumption, since no thresholds for early termination are published.
    """
    sent = np.arange(1, slots + 1)
    sums = sent * 10 ** (threshold_db(rate_kbps * slots / sent) / 10)
    return sums if early_termination else np.where(sent == slots, sums, np.inf)
