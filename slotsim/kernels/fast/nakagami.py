"""The law of the rate among Nakagami interferers; `radio/nakagami.py` has the method."""

import math

import numpy as np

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
from slotsim.kernels.fast.link import before_cap
from slotsim.kernels.model.config import LINEAR


@inlined
def _survival(link: Record, m: float, on: float, sinr: Lanes, steps: np.ndarray) -> Lanes:
    """The chance that the counts of the noise and of all interferers add up to less than ⌈m⌉."""
    counts, own = local_array(np.float32, 256), local_array(np.float32, 256)  # [count, lane]
    end, mean = 16 * math.ceil(m), minimum(sinr * (m * link.noise), 1e3)
    chance, product, silent = exp(0 - mean), full(sinr, 1), full(sinr, 1)
    for k in range(0, end, 16):
        store(counts, k, chance)
        chance *= mean / ((k >> 4) + 1)
    for site in range(link.interferers):
        factor = 1 + sinr * link.interference[site]
        odds, chance = 1 - 1 / factor, full(sinr, 1)
        if on < 1:  # chances relative to that of no count, which a silent interferer adds to
            chance = exp(log(factor) * -m) * on
            silent *= chance + (1 - on)
            chance /= chance + (1 - on)
        else:
            product *= factor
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
    return chance * silent * exp(log(product) * -m)


@lazy
def set_levels_among_interferers(radio: Record, link: Record) -> None:
    m, steps, mean_kbps = radio.fading_shape, local_array(np.float32, 16), 0.0
    for k in range(1, math.ceil(m)):
        steps[k] = (m + k - 1) / k
    for k in range(0, radio.rate_count, 16):
        thresholds = before_cap(radio, load(radio.thresholds, k, 16))
        level_ccdf = full(thresholds, 0)
        for node in range(radio.mixture_nodes):
            sinr = minimum(thresholds * radio.mixture_scales[node], 1e30)
            survival = _survival(link, m, radio.neighbour_load, sinr, steps)
            level_ccdf += survival * radio.mixture_weights[node]
        store(link.level_ccdf, k, level_ccdf)
        mean_kbps += total(level_ccdf * load(radio.rate_steps_kbps, k, 16))
    link.mean_rate_kbps = mean_kbps


@lazy
def continuous_mean_kbps(radio: Record, link: Record) -> float:
    """The mean of a linear or logarithmic rate, as `Links._integrate_rate_kbps` finds it."""
    m, on, cap = radio.fading_shape, radio.neighbour_load, radio.cap * radio.margin
    lowest, step = link.mean_sinr_db * math.log(10) / 10 - 20, 0.5
    if on < 1 or cap > 0:  # the integrand then reaches far above the mean SINR
        step = max((math.log(60 / link.noise) - lowest) / (BLOCK - 1), step)
    x = exp(iota(np.float32, BLOCK) * step + lowest)
    logs, slope = x * link.noise, x
    for site in range(link.interferers):
        own = log1p(x * (link.interference[site] / m)) * m
        logs += own if on == 1 else 0 - log(exp(0 - own) * on + (1 - on))
    if cap > 0:
        logs += log1p(x * (cap / m)) * m
        slope = x / (1 + x * (cap / m))
    if radio.rate_model != LINEAR:
        y = log1p(slope * (1 / m)) * m
        slope = where(y < 0.01, y * (1 - y * 0.5), 1 - exp(0 - y))
    return total(slope * exp(0 - logs)) * step * radio.rate_scale_kbps
