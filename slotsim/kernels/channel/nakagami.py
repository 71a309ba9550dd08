"""The law of the rate among Nakagami interferers; `radio/nakagami.py` has the method."""

import math

import numpy as np

from slotsim.kernels.channel.state import LINEAR
from slotsim.kernels.core.functions import exp, log, log1p
from slotsim.kernels.core.jit import inlined, lazy
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import (
    Lanes,
    full,
    iota,
    load,
    local_array,
    minimum,
    store,
    total,
    where,
)


@inlined
def _survival(link: Record, m: float, sinr: Lanes, steps: np.ndarray) -> Lanes:
    """The chance that the counts of the noise and of all interferers add up to less than ⌈m⌉."""
    counts, own = local_array(np.float32, 256), local_array(np.float32, 256)  # [count, lane]
    end, mean = 16 * math.ceil(m), minimum(sinr * (m * link.noise), 1e3)
    chance, product = exp(0 - mean), full(sinr, 1)
    for k in range(0, end, 16):
        store(counts, k, chance)
        chance *= mean / ((k >> 4) + 1)
    for site in range(link.interferers):
        factor = 1 + sinr * link.interference[site]
        product *= factor
        odds, chance = 1 - 1 / factor, full(sinr, 1)
        for k in range(16, end, 16):
            chance *= odds * steps[k >> 4]
            store(own, k, chance)
        for k in range(end - 16, 0, -16):
            chance = load(counts, k, 16)
            for j in range(0, k, 16):
                chance += load(counts, j, 16) * load(own, k - j, 16)
            store(counts, k, chance)
    chance = full(sinr, 0)
    for k in range(0, end, 16):
        chance += load(counts, k, 16)
    return chance * exp(log(product) * -m)


@lazy
def set_levels_among_interferers(radio: Record, link: Record) -> None:
    m, steps, mean_kbps = radio.fading_shape, local_array(np.float32, 16), 0.0
    for k in range(1, math.ceil(m)):
        steps[k] = (m + k - 1) / k
    for k in range(0, radio.grades, 16):
        thresholds = load(radio.thresholds, k, 16)
        level_ccdf = full(thresholds, 0)
        for node in range(radio.mixture_nodes):
            sinr = thresholds * radio.mixture_scales[node]
            level_ccdf += _survival(link, m, sinr, steps) * radio.mixture_weights[node]
        store(link.level_ccdf, k, level_ccdf)
        mean_kbps += total(level_ccdf * load(radio.rate_steps_kbps, k, 16))
    link.mean_rate_kbps = mean_kbps


@lazy
def continuous_mean_kbps(radio: Record, link: Record) -> float:
    """The mean of a linear or logarithmic rate, as `Links._integrate_rate_kbps` finds it."""
    m, step = radio.fading_shape, 0.5
    x = exp(iota(np.float32, BLOCK) * step + (link.mean_sinr_db * math.log(10) / 10 - 20))
    logs = x * link.noise
    for site in range(link.interferers):
        logs += log1p(x * (link.interference[site] / m)) * m
    slope = x
    if radio.rate_model != LINEAR:
        y = log1p(x * (1 / m)) * m
        slope = where(y < 0.01, y * (1 - y * 0.5), 1 - exp(0 - y))
    return total(slope * exp(0 - logs)) * step * radio.rate_scale_kbps
