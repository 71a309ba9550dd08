"""The law of a link's rate, given the mean powers of its paths."""

import math

import numpy as np

from slotsim.kernels.core.functions import exp
from slotsim.kernels.core.jit import inlined, lazy
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import Lanes, full, iota, lane, load, local_array, store, total
from slotsim.kernels.fast.link import before_cap, capped, choose_site, draw_shadowing
from slotsim.kernels.fast.nakagami import continuous_mean_kbps, set_levels_among_interferers
from slotsim.kernels.model.config import INDEPENDENT, LINEAR, MARKOV, TABLE, Tables
from slotsim.kernels.model.markov import set_chain, start_chain
from slotsim.kernels.model.rates import to_rates


@inlined
def _rayleigh_survival(radio: Record, link: Record, sinr: Lanes) -> Lanes:
    """P(SINR >= x) = exp(-x N / S) / prod(1 + x I / S) when every path has Rayleigh fading."""
    product = full(sinr, 1)
    if radio.neighbour_load < 1:
        for site in range(link.interferers):
            ratio = sinr * link.interference[site]
            product *= (1 - radio.neighbour_load) + radio.neighbour_load / (1 + ratio)
        return exp(sinr * -link.noise) * product
    for site in range(link.interferers):
        product *= 1 + sinr * link.interference[site]
    return exp(sinr * -link.noise) / product


@lazy
def _integrate_mean_rate(radio: Record, link: Record, tables: Tables) -> float:
    """The mean rate over fast fading, where it is not a sum over a table's levels."""
    if radio.fading_shape == math.inf and (radio.neighbour_load == 1 or link.interferers == 0):
        steady = 1 / (link.noise + total(load(link.interference, 0, BLOCK)))
        return lane(to_rates(radio, capped(radio, full(iota(np.float32, BLOCK), steady))), 0)
    if link.interferers == 0:
        sinr = capped(radio, load(tables.link_sample, (0, 0), BLOCK) * (1 / link.noise))
        return total(to_rates(radio, sinr) * load(tables.link_sample, (1, 0), BLOCK))
    if radio.fading_shape == 1 and radio.neighbour_load == 1 and radio.cap == 0:
        # The trapezoid rule in ln x for the integral of rate'(x) P(SINR >= x).
        step = 0.5
        x = exp(iota(np.float32, BLOCK) * step + (link.mean_sinr_db * math.log(10) / 10 - 20))
        slope = x if radio.rate_model == LINEAR else x / (1 + x)
        return total(slope * _rayleigh_survival(radio, link, x)) * step * radio.rate_scale_kbps
    if radio.rate_count == 0 and radio.fading_shape < math.inf:
        return continuous_mean_kbps(radio, link)
    sum_kbps, count = 0.0, tables.path_sample.shape[1]
    for start in range(0, count, BLOCK):
        unwanted = full(iota(np.float32, BLOCK), link.noise)
        for site in range(link.interferers):
            unwanted += load(tables.path_sample, (site + 1, start), BLOCK) * link.interference[site]
        sinr = capped(radio, load(tables.path_sample, (0, start), BLOCK) / unwanted)
        sum_kbps += total(to_rates(radio, sinr))
    return sum_kbps / count


@inlined
def set_rate_law(radio: Record, link: Record, tables: Tables) -> None:
    m = radio.fading_shape
    has_law = m < math.inf and (link.interferers == 0 or radio.mixture_nodes > 0)
    has_levels = radio.rate_count > 0 and has_law
    is_fresh = radio.memory == INDEPENDENT and radio.feedback_slots == 0
    link.draws_rate_index = has_levels and is_fresh and radio.rate_model == TABLE
    link.draws_power = is_fresh and m == 1 and link.interferers == 0
    if not has_levels:
        link.mean_rate_kbps = _integrate_mean_rate(radio, link, tables)
    elif m != 1 and link.interferers:
        set_levels_among_interferers(radio, link)
    elif m != 1 or radio.memory == MARKOV:
        needed = local_array(np.float32, 64)
        store(needed, 0, before_cap(radio, load(radio.thresholds, 0, BLOCK)))
        link.mean_rate_kbps = set_chain(radio, needed, m, link.noise, link.doppler_per_slot, link)
    else:
        mean_kbps = 0.0
        for k in range(0, radio.rate_count, 16):
            sinr = before_cap(radio, load(radio.thresholds, k, 16))
            level_ccdf = _rayleigh_survival(radio, link, sinr)
            store(link.level_ccdf, k, level_ccdf)
            mean_kbps += total(level_ccdf * load(radio.rate_steps_kbps, k, 16))
        link.mean_rate_kbps = mean_kbps


@lazy
def draw_link(radio: Record, link: Record, tables: Tables, slot: int) -> None:
    """Draw the shadowing, choose the serving site, and work out the law of the rate."""
    draw_shadowing(radio, link, tables.sites, slot)
    choose_site(radio, link)
    set_rate_law(radio, link, tables)


@inlined
def start_link(radio: Record, link: Record, tables: Tables, slot: int) -> None:
    """Start the link of a newcomer whose paths are set."""
    trace_kbps, trace_db = link.mean_rate_kbps, link.trace_sinr_db
    draw_link(radio, link, tables, slot)
    if link.trace_stop:  # Python has averaged these over the trace
        link.mean_rate_kbps, link.mean_sinr_db = trace_kbps, trace_db
        link.draws_rate_index = link.draws_power = False
    if radio.memory == MARKOV:
        start_chain(radio, link.stream, link)
