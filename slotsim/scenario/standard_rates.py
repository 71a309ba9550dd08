"""The standards' maps from SINR to rate, and to spectral efficiency in bit/s/Hz."""

import math
from functools import cache

import numpy as np

# Borst (2003), Table I.
EVDO_THRESHOLDS_DB = (-12.5, -9.5, -8.5, -6.5, -5.7, -4.0, -1.0, 1.3, 3.0, 7.2, 9.5)
EVDO_RATES_KBPS = (38.4, 76.8, 102.6, 153.6, 204.8, 307.2, 614.4, 921.6, 1228.8, 1843.2, 2457.6)

# CQI 1 to 15 of TS 36.213's 64-QAM table, and the customary SINRs for 10% block errors.
CQI_EFFICIENCIES = (
    *(0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.9141),
    *(2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547),
)
CQI_THRESHOLDS_DB = (
    *(-6.7, -4.7, -2.3, 0.2, 2.4, 4.3, 5.9, 8.1),
    *(10.3, 11.7, 14.1, 16.3, 18.7, 21.0, 22.7),
)
# The same in white noise, from the link curves of the Vienna LTE simulator 1.8.
LTE_THRESHOLDS_DB = (
    *(-6.9, -5.1, -3.2, -1.3, 0.8, 2.7, 4.7, 6.5),
    *(8.6, 10.4, 12.3, 14.2, 15.9, 17.8, 19.8),
)
LTE_SYMBOLS_PER_HZ_S = 168 / 180  # a resource block has 168 symbols in 180 kHz and 1 ms
_KEPT_FOR_256QAM = np.array([1, 3, 5, *range(7, 16)]) - 1
_ADDED_FOR_256QAM = np.array([6.2266, 6.9141, 7.4063])

# TR 36.942's attenuated Shannon bound: min(0.6 log2(1 + SINR), 4.4), and 0 below -10 dB.
SHANNON_SLOPE, SHANNON_TOP, SHANNON_LEAST_SINR = 0.6 / math.log(2), 4.4, 0.1


def cqi_table(has_256qam: bool) -> tuple[np.ndarray, np.ndarray]:
    """Thresholds in dB, and efficiencies. 256-QAM's rows keep CQI 15's gap to Shannon's bound."""
    thresholds_db, efficiencies = np.array(CQI_THRESHOLDS_DB), np.array(CQI_EFFICIENCIES)
    if not has_256qam:
        return thresholds_db, efficiencies
    further = (2**_ADDED_FOR_256QAM - 1) / (2 ** efficiencies[-1] - 1)
    return (
        np.append(thresholds_db[_KEPT_FOR_256QAM], thresholds_db[-1] + 10 * np.log10(further)),
        np.append(efficiencies[_KEPT_FOR_256QAM], _ADDED_FOR_256QAM),
    )


@cache
def shannon_stairs(rows: int) -> tuple[np.ndarray, np.ndarray]:
    """A table whose steps are Gauss's weights for E[R] = ∫ P(SINR >= x) dR(x).

    Under fading it has the curve's mean, though no single SINR has the curve's rate.
    """
    nodes, weights = np.polynomial.legendre.leggauss(rows - 1)
    logs = np.log([SHANNON_LEAST_SINR, math.expm1(SHANNON_TOP / SHANNON_SLOPE)])
    sinr = np.exp(np.interp(nodes, [-1, 1], logs))
    steps = np.append(math.log1p(SHANNON_LEAST_SINR), weights * np.ptp(logs) / 2 / (1 + 1 / sinr))
    return 10 * np.log10(np.append(SHANNON_LEAST_SINR, sinr)), SHANNON_SLOPE * steps.cumsum()
