"""Rates drawn directly, with one random number each: Rayleigh fading and a rate table.

P(SINR >= x) = exp(-x N / S) / prod(1 + x I / S) over the transmitters that are on, so one that
starts or stops only divides or multiplies it by its own factor.
"""

import numpy as np

from slotsim.kernels.core.argmax import reaches
from slotsim.kernels.core.functions import exp
from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.philox import FADING, RANKS, uniforms_by_eight
from slotsim.kernels.core.records import Record
from slotsim.kernels.core.simd import (
    Lanes,
    full,
    high_half,
    iota,
    lane,
    load,
    low_half,
    maximum,
    store,
    to_double,
    to_float,
    total,
    where,
)
from slotsim.kernels.model.rules import SCORE_BASED
from slotsim.kernels.model.state import (
    FADING_DRAWS,
    RANK_DRAWS,
    STREAM,
    SWITCHED_GAIN,
    TILE,
    Network,
)

_SUBBAND = 1 << 16  # of a purpose
_NEGLIGIBLE = 1e-30  # a probability that no uniform number reaches, and that is not subnormal


@kernel
def _diversity(
    sinr: Lanes, noise: float, gains: np.ndarray, count: int, load_: float, antennas: int
) -> Lanes:
    """What two or four antennas multiply P(SINR >= x) by: c_0 + ... + c_(antennas - 1).

    The signal's power is then Gamma, so c_k is (-x)^k / k! times the k-th derivative of the law for
    one antenna, over that law. With q_i = x I_i / (1 + x I_i) and p_j = the sum of q_i^j, and with
    x N added to p_1, Newton's identities give k c_k = p_1 c_(k-1) + ... + p_k c_0.
    """
    p1, p2, p3 = sinr * noise, full(sinr, 0), full(sinr, 0)
    for transmitter in range(count):
        q = 1 - 1 / (1 + sinr * gains[transmitter])
        off = 1 - 1 / (1 + sinr * (gains[transmitter] * (1 - load_)))  # 0 if it is always on
        p1, p2, p3 = p1 + q - off, p2 + q * q - off * off, p3 + q * q * q - off * off * off
    if antennas == 2:
        return 1 + p1
    c2 = (p1 * p1 + p2) / 2
    return 1 + p1 + c2 + (p1 * c2 + p2 * p1 + p3) / 3


@kernel
def survival(
    sinr: Lanes, noise: float, gains: np.ndarray, count: int, load_: float, antennas: int
) -> Lanes:
    """P(SINR >= `sinr`), with each transmitter on with the chance `load_`."""
    product = full(sinr, 1)
    for transmitter in range(count):
        factor = 1 + sinr * gains[transmitter]
        if load_ < 1:
            factor /= 1 + sinr * (gains[transmitter] * (1 - load_))
        product *= factor
    ccdf = to_double(exp(to_float(sinr * -noise))) / product
    return ccdf if antennas == 1 else ccdf * _diversity(sinr, noise, gains, count, load_, antennas)


@kernel
def rayleigh_mean_kbps(config: Record, link: Record, gains: np.ndarray) -> float:
    """The mean rate over fading, whoever transmits just now."""
    radio, mean_kbps = config.radio, 0.0
    for k in range(0, radio.rate_count, 16):
        needed, count = load(config.needed_sinr, k, 16), radio.transmitters
        ccdf = survival(needed, link.noise, gains, count, config.pilot_load, link.antennas)
        mean_kbps += total(to_float(ccdf) * load(radio.rate_steps_kbps, k, 16))
    return mean_kbps


@inlined
def list_heard(radio: Record, net: Network, index: int) -> int:
    """Put the gains of the transmitters that are on into `net.levels`, and count them."""
    count = 0
    for transmitter in range(radio.transmitters):
        net.levels[count] = net.gains[index, transmitter]
        count += net.activity[0, transmitter] > 0
    return count


@lazy
def set_rate_ccdf(config: Record, net: Network, index: int) -> None:
    """Work out a user's law anew."""
    radio, heard, count = config.radio, net.levels, list_heard(config.radio, net, index)
    link = net.users[index].link
    for first in range(0, radio.rate_count, 16):
        needed = load(config.needed_sinr, first, 16)
        ccdf = survival(needed, link.noise, heard, count, radio.neighbour_load, link.antennas)
        for k in range(first, min(first + 16, radio.rate_count)):
            net.exact_ccdf[k, index] = lane(ccdf, k - first)
            net.level_ccdf[k, index] = max(lane(ccdf, k - first), _NEGLIGIBLE)


@lazy
def switch_transmitter(config: Record, net: Network, transmitter: int, is_on: bool) -> None:
    """Update every user's law for one that starts or stops. It holds for one antenna only."""
    user_end = net.clock[0].user_end
    store(net.columns, (SWITCHED_GAIN, user_end), full(iota(np.float32, TILE), 0))
    for index in range(np.uint64(user_end)):
        net.columns[SWITCHED_GAIN, index] = net.gains[index, np.uint64(transmitter)]
    for first in range(0, user_end, TILE):
        gains = to_double(load(net.columns, (SWITCHED_GAIN, first), TILE))
        for k in range(config.radio.rate_count):
            ccdf, factor = load(net.exact_ccdf, (k, first), TILE), 1 + gains * config.needed_sinr[k]
            ccdf = ccdf / factor if is_on else ccdf * factor
            store(net.exact_ccdf, (k, first), ccdf)
            store(net.level_ccdf, (k, first), to_float(maximum(ccdf, _NEGLIGIBLE)))


@lazy
def draw_tile(
    config: Record, indices: np.ndarray, uniforms: np.ndarray, tile: int, start: int, stop: int
) -> None:
    """The random numbers of users `start` to `stop`. Subband 0 has those of the shortcuts."""
    last = RANK_DRAWS if config.policy.rule == SCORE_BASED else FADING_DRAWS
    for plane in range(FADING_DRAWS if config.draws_directly else RANK_DRAWS, last + 1):
        for subband in range(uniforms.shape[1]):
            purpose = (RANKS if plane == RANK_DRAWS else FADING) + subband * _SUBBAND
            for first in range(start & -TILE, stop, TILE):
                streams = load(indices, (STREAM, first), TILE)
                drawn = uniforms_by_eight(config.radio.keys, streams, tile, purpose)
                for slot, pair in enumerate(drawn):
                    store(uniforms, (plane, subband, slot, first), low_half(pair))
                    store(uniforms, (plane, subband, slot + 4, first), high_half(pair))


@lazy
def draw_rates_directly(radio: Record, net: Network, slot: int) -> None:
    for subband in range(len(net.rates_kbps)):
        for first in range(0, net.clock[0].user_end, 32):
            uniform = load(net.uniforms, (FADING_DRAWS, subband, slot & (TILE - 1), first), 32)
            rates = full(uniform, 0)
            for k in range(radio.rate_count):
                reached = reaches(uniform, load(net.level_ccdf, (k, first), 32))
                rates = where(reached, radio.rates_kbps[k], rates)
            store(net.rates_kbps, (subband, first), rates)
