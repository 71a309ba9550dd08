"""The law of a link's rate, given the mean powers of its paths."""

import math

import numpy as np

from slotsim.kernels.channel.link import before_cap, capped, choose_site, draw_shadowing
from slotsim.kernels.channel.nakagami import continuous_mean_kbps, set_levels_among_interferers
from slotsim.kernels.channel.state import (
    INDEPENDENT,
    LINEAR,
    LOGARITHMIC,
    MARKOV,
    TABLE,
    Tables,
)
from slotsim.kernels.core.functions import exp, gamma_tails, log1p
from slotsim.kernels.core.jit import inlined, lazy
from slotsim.kernels.core.philox import FIRST_STATE, shared_uniforms
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import (
    Lanes,
    full,
    iota,
    lane,
    load,
    minimum,
    store,
    total,
    where,
)

_AT_THRESHOLD = 1 + 1e-6  # an SINR given as a threshold must not fall short by rounding


@inlined
def to_rates(radio: Record, sinr: Lanes) -> Lanes:
    if radio.rate_model == LINEAR:
        return sinr * radio.rate_scale_kbps
    if radio.rate_model == LOGARITHMIC:
        rates = minimum(log1p(sinr) * radio.rate_scale_kbps, radio.top_kbps)
        return where(sinr * _AT_THRESHOLD >= radio.least_sinr, rates, 0)
    rates, reach = full(sinr, 0), sinr * _AT_THRESHOLD
    for k in range(radio.grades):
        rates = where(reach >= radio.thresholds[k], radio.rates_kbps[k], rates)
    return rates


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
    if radio.grades == 0 and radio.fading_shape < math.inf:
        return continuous_mean_kbps(radio, link)
    sum_kbps, count = 0.0, tables.path_sample.shape[1]
    for start in range(0, count, BLOCK):
        unwanted = full(iota(np.float32, BLOCK), link.noise)
        for site in range(link.interferers):
            unwanted += load(tables.path_sample, (site + 1, start), BLOCK) * link.interference[site]
        sinr = capped(radio, load(tables.path_sample, (0, start), BLOCK) / unwanted)
        sum_kbps += total(to_rates(radio, sinr))
    return sum_kbps / count


@lazy
def _set_nakagami_levels(radio: Record, link: Record) -> None:
    """A single link's levels, and its Markov chain (Ishizaki and Hwang, equations 2-4)."""
    m = radio.fading_shape
    below, above, crossings, mean_kbps = 0.0, 1.0, 0.0, 0.0
    for k in range(radio.grades + 1):
        next_below, next_above, next_crossings = 1.0, 0.0, 0.0
        if k < radio.grades:
            needed = before_cap(radio, full(iota(np.float32, 4), radio.thresholds[k]))
            x = m * lane(needed, 0) * link.noise
            next_below, next_above = gamma_tails(m, x)
            density = math.exp((m - 0.5) * math.log(x) - x - math.lgamma(m))
            next_crossings = math.sqrt(2 * math.pi) * link.doppler_per_slot * density
            link.level_ccdf[k] = next_above
            mean_kbps += next_above * radio.rate_steps_kbps[k]
        stationary = max(next_below - below if below < 0.5 else above - next_above, 1e-300)
        link.rise[k], link.fall[k] = next_crossings / stationary, crossings / stationary
        below, above, crossings = next_below, next_above, next_crossings
    link.mean_rate_kbps = mean_kbps


@inlined
def set_rate_law(radio: Record, link: Record, tables: Tables) -> None:
    m = radio.fading_shape
    has_law = m < math.inf and (link.interferers == 0 or radio.mixture_nodes > 0)
    has_levels = radio.grades > 0 and has_law
    is_fresh = radio.memory == INDEPENDENT and radio.feedback_slots == 0
    link.draws_grades = has_levels and is_fresh and radio.rate_model == TABLE
    link.draws_power = is_fresh and m == 1 and link.interferers == 0
    if not has_levels:
        link.mean_rate_kbps = _integrate_mean_rate(radio, link, tables)
    elif m != 1 and link.interferers:
        set_levels_among_interferers(radio, link)
    elif m != 1 or radio.memory == MARKOV:
        _set_nakagami_levels(radio, link)
    else:
        mean_kbps = 0.0
        for k in range(0, radio.grades, 16):
            needed = before_cap(radio, load(radio.thresholds, k, 16))
            level_ccdf = _rayleigh_survival(radio, link, needed)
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
def _draw_first_grade(radio: Record, link: Record) -> None:
    """Start a Markov chain in its stationary state."""
    uniform = lane(shared_uniforms(radio.keys, link.stream, 0, FIRST_STATE), 0)
    link.grade = 0
    for k in range(radio.grades):
        link.grade += uniform <= link.level_ccdf[k]


@inlined
def connect(radio: Record, link: Record, tables: Tables, slot: int) -> None:
    """Start the link of a newcomer whose paths are set."""
    trace_kbps, trace_db = link.mean_rate_kbps, link.trace_sinr_db
    draw_link(radio, link, tables, slot)
    if link.trace_stop:  # Python has averaged these over the trace
        link.mean_rate_kbps, link.mean_sinr_db = trace_kbps, trace_db
        link.draws_grades = link.draws_power = False
    if radio.memory == MARKOV:
        _draw_first_grade(radio, link)
