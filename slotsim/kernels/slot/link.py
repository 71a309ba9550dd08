"""A user's slow channel: path loss, shadowing, and the law of its rate given them."""

import math

import numpy as np

from slotsim.kernels.functions import exp, gamma_tails, log, log1p
from slotsim.kernels.jit import inlined, kernel
from slotsim.kernels.philox import FIRST_STATE, SHADOWING, shared_uniforms, to_normal, uniforms
from slotsim.kernels.records import Record
from slotsim.kernels.simd import (
    Lanes,
    bits,
    full,
    greatest,
    iota,
    lane,
    load,
    low_half,
    lowest_bit,
    maximum,
    minimum,
    store,
    total,
    where,
)
from slotsim.kernels.slot.state import (
    BLOCK,
    INDEPENDENT,
    LINEAR,
    LOGARITHMIC,
    MARKOV,
    NEVER,
    TABLE,
    Tables,
)

SIGNAL = 63  # the path number of the serving site
_SITES = 32  # taken at a time
_ABSENT = -1e4  # the log SNR of a site that is not there
_AT_THRESHOLD = 1 + 1e-6  # an SINR given as a threshold must not fall short by rounding


@inlined
def to_rates(cell: Record, sinr: Lanes) -> Lanes:
    if cell.rate_model == LINEAR:
        return sinr * cell.rate_scale_kbps
    if cell.rate_model == LOGARITHMIC:
        return log1p(sinr) * cell.rate_scale_kbps
    rates, reach = full(sinr, 0), sinr * _AT_THRESHOLD
    for k in range(cell.grades):
        rates = where(reach >= cell.thresholds[k], cell.rates_kbps[k], rates)
    return rates


@inlined
def _rayleigh_survival(user: Record, sinr: Lanes) -> Lanes:
    """P(SINR >= x) = exp(-x N / S) / prod(1 + x I / S) when every path has Rayleigh fading."""
    product = full(sinr, 1)
    for site in range(user.interferers):
        product *= 1 + sinr * user.interference[site]
    return exp(sinr * -user.noise) / product


@kernel
def _integrate_mean_rate(cell: Record, user: Record, tables: Tables) -> float:
    """The mean rate over fast fading, where it is not a sum over the cuts."""
    if cell.fading_shape == math.inf:
        sinr = 1 / (user.noise + total(load(user.interference, 0, BLOCK)))
        return lane(to_rates(cell, full(iota(np.float32, BLOCK), sinr)), 0)
    if user.interferers == 0:
        rates = to_rates(cell, load(tables.link_sample, (0, 0), BLOCK) * (1 / user.noise))
        return total(rates * load(tables.link_sample, (1, 0), BLOCK))
    if cell.fading_shape == 1:
        # The trapezoid rule in ln x for the integral of rate'(x) P(SINR >= x).
        step = 0.5
        x = exp(iota(np.float32, BLOCK) * step + (user.mean_sinr_db * math.log(10) / 10 - 20))
        slope = x if cell.rate_model == LINEAR else x / (1 + x)
        return total(slope * _rayleigh_survival(user, x)) * step * cell.rate_scale_kbps
    sum_kbps, count = 0.0, tables.path_sample.shape[1]
    for start in range(0, count, BLOCK):
        unwanted = full(iota(np.float32, BLOCK), user.noise)
        for site in range(user.interferers):
            unwanted += load(tables.path_sample, (site + 1, start), BLOCK) * user.interference[site]
        sum_kbps += total(to_rates(cell, load(tables.path_sample, (0, start), BLOCK) / unwanted))
    return sum_kbps / count


@kernel
def _set_nakagami_cuts(cell: Record, user: Record) -> None:
    """The cuts of a single link, and its Markov chain (Ishizaki and Hwang, equations 2-4)."""
    m = cell.fading_shape
    below, above, crossings, mean_kbps = 0.0, 1.0, 0.0, 0.0
    for k in range(cell.grades + 1):
        next_below, next_above, next_crossings = 1.0, 0.0, 0.0
        if k < cell.grades:
            x = m * cell.thresholds[k] * user.noise
            next_below, next_above = gamma_tails(m, x)
            density = math.exp((m - 0.5) * math.log(x) - x - math.lgamma(m))
            next_crossings = math.sqrt(2 * math.pi) * user.doppler_per_slot * density
            user.cuts[k] = next_above
            mean_kbps += next_above * cell.rate_steps_kbps[k]
        stationary = max(next_below - below if below < 0.5 else above - next_above, 1e-300)
        user.rise[k], user.fall[k] = next_crossings / stationary, crossings / stationary
        below, above, crossings = next_below, next_above, next_crossings
    user.mean_rate_kbps = mean_kbps


@inlined
def set_rate_law(cell: Record, user: Record, tables: Tables) -> None:
    m = cell.fading_shape
    has_cuts = cell.rate_model == TABLE and (m == 1 or (m < math.inf and user.interferers == 0))
    is_fresh = cell.memory == INDEPENDENT and cell.feedback_slots == 0
    user.draws_grades = has_cuts and is_fresh
    user.draws_power = is_fresh and m == 1 and user.interferers == 0
    if not has_cuts:
        user.mean_rate_kbps = _integrate_mean_rate(cell, user, tables)
    elif m != 1 or cell.memory == MARKOV:
        _set_nakagami_cuts(cell, user)
    else:
        mean_kbps = 0.0
        for k in range(0, cell.grades, 16):
            cuts = _rayleigh_survival(user, load(cell.thresholds, k, 16))
            store(user.cuts, k, cuts)
            mean_kbps += total(cuts * load(cell.rate_steps_kbps, k, 16))
        user.mean_rate_kbps = mean_kbps


@inlined
def draw_shadowing(cell: Record, user: Record) -> None:
    """Leave a standard normal for each site in `interference`, and then the one they share."""
    if user.interferers and cell.own_shadowing + cell.common_shadowing > 0:
        user.redraw_slot, user.block = cell.slot + cell.hold_slots, -1
        for site in range(0, user.interferers, _SITES):
            uniform = uniforms(cell.keys, user.stream, cell.slot, SHADOWING + site)
            store(user.interference, site, to_normal(low_half(uniform)))


@inlined
def _levels(cell: Record, user: Record, site: int) -> Lanes:
    normals = load(user.interference, site, _SITES)
    return load(user.log_snrs, site, _SITES) + normals * cell.own_shadowing


@inlined
def choose_site(cell: Record, user: Record) -> None:
    """Turn those normals into the interference and noise, over the serving site's signal."""
    if user.interferers == 0:
        return
    common = user.interference[user.interferers] * np.float32(cell.common_shadowing)
    signal, serving = lane(_levels(cell, user, 0), 0), 0
    for site in range(0, user.interferers if cell.serves_strongest else 0, _SITES):
        levels = _levels(cell, user, site)
        best = lane(greatest(levels), 0)
        if best >= signal:
            signal, serving = best, site + lowest_bit(bits(levels == best))
    unwanted = exp(full(iota(np.float32, 4), -signal - common)) * cell.margin
    unwanted = minimum(maximum(unwanted, 1e-25), 1e25)
    user.noise = lane(unwanted, 0)
    for site in range(0, user.interferers, _SITES):
        # The margin lowers the SINR that rates are chosen from.
        others = exp(_levels(cell, user, site) - signal) * cell.margin
        others = where(iota(np.int32, _SITES) == serving - site, 0, others)
        store(user.interference, site, others)
        unwanted += total(others)
    user.mean_sinr_db = -10 / math.log(10) * lane(log(unwanted / cell.margin), 0)


@kernel
def draw_link(cell: Record, user: Record, tables: Tables) -> None:
    """Draw the shadowing, choose the serving site, and work out the law of the rate."""
    draw_shadowing(cell, user)
    choose_site(cell, user)
    set_rate_law(cell, user, tables)


@kernel
def place_user(cell: Record, user: Record, is_placed: bool) -> None:
    """Set what follows from a user's position or, on a single link, from its mean SNR."""
    place, angle_deg = user.place, user.angle_deg
    user.interferers = cell.sites if is_placed else 0
    user.redraw_slot, user.block = NEVER, -1
    store(user.interference, 0, full(iota(np.float32, BLOCK), 0))
    if is_placed:
        sites = iota(np.float32, BLOCK)
        east_m = load(cell.site_x_m, 0, BLOCK) - place * math.cos(math.radians(angle_deg))
        north_m = load(cell.site_y_m, 0, BLOCK) - place * math.sin(math.radians(angle_deg))
        log_distance = log(maximum(east_m * east_m + north_m * north_m, cell.min_distance_m**2))
        levels = cell.log_snr_at_1m - log_distance * (cell.path_loss_exponent / 2)
        store(user.log_snrs, 0, where(sites < cell.sites, levels, _ABSENT))
    else:
        user.noise = min(max(math.exp(place * -math.log(10) / 10) * cell.margin, 1e-25), 1e25)
        user.mean_sinr_db = place


@inlined
def draw_first_grade(cell: Record, user: Record) -> None:
    """Start a Markov chain in its stationary state."""
    uniform = lane(shared_uniforms(cell.keys, user.stream, 0, FIRST_STATE), 0)
    user.grade = 0
    for k in range(cell.grades):
        user.grade += uniform <= user.cuts[k]
