"""A link's paths: their loss and shadowing, and which of them serves."""

import math

import numpy as np

from slotsim.kernels.core.functions import exp, log
from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.philox import SHADOWING, shared_uniforms, to_normal, uniforms
from slotsim.kernels.core.records import BLOCK, NEVER, Record
from slotsim.kernels.core.simd import (
    Lanes,
    bits,
    full,
    greatest,
    iota,
    join,
    lane,
    load,
    local_array,
    low_half,
    lowest_bit,
    maximum,
    minimum,
    store,
    total,
    where,
)
from slotsim.kernels.model.mobility import CHOICE, SIGHT, adds_shadowing
from slotsim.kernels.model.paths import ABSENT, write_levels

SIGNAL = 63  # the path number of the serving sector
_SITES = 32  # taken at a time


@lazy
def _draw_levels(radio: Record, link: Record, sites: np.ndarray, slot: int) -> None:
    own, seen = local_array(np.float32, 64), local_array(np.float32, 64)
    levels = local_array(np.float32, 128)
    nothing = full(iota(np.float32, BLOCK), 0)
    store(own, 0, nothing)
    if radio.is_shadowed:
        store(own, 0, to_normal(shared_uniforms(radio.keys, link.stream, slot, SHADOWING)))
    if radio.has_sight:
        store(seen, 0, to_normal(shared_uniforms(radio.keys, link.stream, slot, SIGHT)))
    store(levels, 0, nothing + ABSENT)
    write_levels(radio, sites, link.x_m, link.y_m, own, seen, levels)
    store(link.log_snrs, 0, load(levels, 0, BLOCK))
    store(link.interference, 0, nothing)


@inlined
def draw_shadowing(radio: Record, link: Record, sites: np.ndarray, slot: int) -> None:
    """Leave in `interference` the normals yet to be added: each site's own, then the common one."""
    if link.interferers == 0:
        return
    if radio.is_shadowed:
        link.redraw_slot, link.block = slot + radio.hold_slots, -1
    if not adds_shadowing(radio):
        _draw_levels(radio, link, sites, slot)
    elif radio.is_shadowed:
        for site in range(0, link.interferers + 1, _SITES):
            uniform = uniforms(radio.keys, link.stream, slot, SHADOWING + site)
            store(link.interference, site, to_normal(low_half(uniform)))
    if radio.handover_margin > 0:
        link.choice = lane(shared_uniforms(radio.keys, link.stream, slot, CHOICE), 0)


@inlined
def _levels(radio: Record, link: Record, site: int) -> Lanes:
    normals = load(link.interference, site, _SITES)
    return load(link.log_snrs, site, _SITES) + normals * radio.own_shadowing


@lazy
def _any_near(radio: Record, link: Record, best: float) -> int:
    """A sector drawn evenly from those within the handover margin."""
    levels = join(_levels(radio, link, 0), _levels(radio, link, _SITES))
    is_near = levels >= best - radio.handover_margin
    near, count = bits(is_near), total(where(is_near, 1, 0))
    for _ in range(math.ceil(link.choice * count) - 1):
        near &= near - 1
    return lowest_bit(near)


@inlined
def choose_site(radio: Record, link: Record) -> None:
    """Turn those normals into the interference and noise, over the serving sector's signal."""
    if link.interferers == 0:
        return
    common = link.interference[link.interferers] * np.float32(radio.common_shadowing)
    signal, serving = lane(_levels(radio, link, 0), 0), 0
    if radio.serves_strongest:
        for site in range(0, link.interferers, _SITES):
            levels = _levels(radio, link, site)
            best = lane(greatest(levels), 0)
            if best >= signal:
                signal, serving = best, site + lowest_bit(bits(levels == best))
        if radio.handover_margin > 0:
            serving = _any_near(radio, link, signal)
            signal = lane(_levels(radio, link, serving & _SITES), serving % _SITES)
    unwanted = exp(full(iota(np.float32, 4), -signal - common + link.penetration)) * radio.margin
    unwanted = minimum(maximum(unwanted, 1e-25), 1e25)
    link.noise = lane(unwanted, 0)
    for site in range(0, link.interferers, _SITES):
        # The margin lowers the SINR that rates are chosen from.
        others = exp(_levels(radio, link, site) - signal) * radio.margin
        others = where(iota(np.int32, _SITES) == serving - site, 0, others)
        store(link.interference, site, others)
        unwanted += total(others) * radio.neighbour_load
    link.mean_sinr_db = -10 / math.log(10) * lane(log(unwanted / radio.margin + radio.cap), 0)


@inlined
def capped(radio: Record, sinr: Lanes) -> Lanes:
    """The SINR under the cap. Like all of a link's, it is less the margin."""
    return 1 / (1 / sinr + radio.cap * radio.margin) if radio.cap > 0 else sinr


@inlined
def before_cap(radio: Record, sinr: Lanes) -> Lanes:
    """The inverse of `capped`; huge for what the cap forbids."""
    if radio.cap == 0:
        return sinr
    room = 1 - sinr * (radio.cap * radio.margin)
    return where(room > 0, sinr / room, 1e30)


@kernel
def set_paths(
    radio: Record, link: Record, sites: np.ndarray, is_placed: bool, place: float, angle_deg: float
) -> None:
    """`place` is the user's distance in m or, on a single link, its mean SNR in dB."""
    link.interferers = radio.transmitters if is_placed else 0
    link.redraw_slot, link.block = NEVER, -1
    store(link.interference, 0, full(iota(np.float32, BLOCK), 0))
    if is_placed:
        angle = math.radians(angle_deg) + 2 * math.pi * radio.boresight
        link.x_m, link.y_m = place * math.cos(angle), place * math.sin(angle)
        if adds_shadowing(radio):
            nothing = link.interference
            store(link.log_snrs, 0, full(iota(np.float32, BLOCK), ABSENT))
            write_levels(radio, sites, link.x_m, link.y_m, nothing, nothing, link.log_snrs)
    else:
        link.noise = min(max(math.exp(place * -math.log(10) / 10) * radio.margin, 1e-25), 1e25)
        link.mean_sinr_db = place
        if radio.cap > 0:
            link.mean_sinr_db = -10 * math.log10(link.noise / radio.margin + radio.cap)
