"""From SINR to rate."""

from slotsim.kernels.core.functions import log1p
from slotsim.kernels.core.jit import inlined
from slotsim.kernels.core.records import Record
from slotsim.kernels.core.simd import Lanes, full, minimum, where
from slotsim.kernels.model.config import LINEAR, LOGARITHMIC

AT_THRESHOLD = 1 + 1e-6  # an SINR given as a threshold must not fall short by rounding


@inlined
def to_rates(radio: Record, sinr: Lanes) -> Lanes:
    """The highest rate of the table whose threshold the SINR reaches (Borst, Table I).

    Otherwise R = c SINR (Borst's case A), or R = min(c ln(1 + SINR), top) (his case B).
    """
    if radio.rate_model == LINEAR:
        return sinr * radio.rate_scale_kbps
    if radio.rate_model == LOGARITHMIC:
        rates = minimum(log1p(sinr) * radio.rate_scale_kbps, radio.top_kbps)
        return where(sinr * AT_THRESHOLD >= radio.least_sinr, rates, 0)
    rates, reach = full(sinr, 0), sinr * AT_THRESHOLD
    for k in range(radio.rate_count):
        rates = where(reach >= radio.thresholds[k], radio.rates_kbps[k], rates)
    return rates
