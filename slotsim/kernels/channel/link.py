"""A link's paths: their loss and shadowing, and which of them serves."""

import math

import numpy as np

from slotsim.kernels.core.functions import exp, log
from slotsim.kernels.core.jit import inlined, kernel
from slotsim.kernels.core.philox import SHADOWING, to_normal, uniforms
from slotsim.kernels.core.records import BLOCK, NEVER, Record
from slotsim.kernels.core.simd import (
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

# The fields of RADIO and of LINK that describe the paths. Gains are linear; one lane a site.
SITE_FIELDS = {
    "site_x_m": "(64,)f4",
    "site_y_m": "(64,)f4",
    "sites": "i8",
    "log_snr_at_1m": "f8",
    "path_loss_exponent": "f8",
    "min_distance_m": "f8",
    "own_shadowing": "f8",  # standard deviations, in nepers of power
    "common_shadowing": "f8",
    "hold_slots": "i8",
    "serves_strongest": "?",
}
PATH_FIELDS = {
    "log_snrs": "(64,)f4",  # of each site, before shadowing
    "interference": "(64,)f4",  # over the mean signal; 0 for the serving site
    "noise": "f8",  # over the mean signal
    "mean_sinr_db": "f8",
    "interferers": "i8",  # sites heard, the serving one among them; 0 on a single link
    "redraw_slot": "i8",  # when the shadowing changes
}

SIGNAL = 63  # the path number of the serving site
_SITES = 32  # taken at a time
_ABSENT = -1e4  # the log SNR of a site that is not there


@inlined
def draw_shadowing(radio: Record, link: Record, slot: int) -> None:
    """Leave a standard normal for each site in `interference`, and then the one they share."""
    if link.interferers and radio.own_shadowing + radio.common_shadowing > 0:
        link.redraw_slot, link.block = slot + radio.hold_slots, -1
        for site in range(0, link.interferers, _SITES):
            uniform = uniforms(radio.keys, link.stream, slot, SHADOWING + site)
            store(link.interference, site, to_normal(low_half(uniform)))


@inlined
def _levels(radio: Record, link: Record, site: int) -> Lanes:
    normals = load(link.interference, site, _SITES)
    return load(link.log_snrs, site, _SITES) + normals * radio.own_shadowing


@inlined
def choose_site(radio: Record, link: Record) -> None:
    """Turn those normals into the interference and noise, over the serving site's signal."""
    if link.interferers == 0:
        return
    common = link.interference[link.interferers] * np.float32(radio.common_shadowing)
    signal, serving = lane(_levels(radio, link, 0), 0), 0
    for site in range(0, link.interferers if radio.serves_strongest else 0, _SITES):
        levels = _levels(radio, link, site)
        best = lane(greatest(levels), 0)
        if best >= signal:
            signal, serving = best, site + lowest_bit(bits(levels == best))
    unwanted = exp(full(iota(np.float32, 4), -signal - common)) * radio.margin
    unwanted = minimum(maximum(unwanted, 1e-25), 1e25)
    link.noise = lane(unwanted, 0)
    for site in range(0, link.interferers, _SITES):
        # The margin lowers the SINR that rates are chosen from.
        others = exp(_levels(radio, link, site) - signal) * radio.margin
        others = where(iota(np.int32, _SITES) == serving - site, 0, others)
        store(link.interference, site, others)
        unwanted += total(others)
    link.mean_sinr_db = -10 / math.log(10) * lane(log(unwanted / radio.margin), 0)


@kernel
def set_paths(radio: Record, link: Record, is_placed: bool, place: float, angle_deg: float) -> None:
    """`place` is the user's distance in m or, on a single link, its mean SNR in dB."""
    link.interferers = radio.sites if is_placed else 0
    link.redraw_slot, link.block = NEVER, -1
    store(link.interference, 0, full(iota(np.float32, BLOCK), 0))
    if is_placed:
        sites = iota(np.float32, BLOCK)
        east_m = load(radio.site_x_m, 0, BLOCK) - place * math.cos(math.radians(angle_deg))
        north_m = load(radio.site_y_m, 0, BLOCK) - place * math.sin(math.radians(angle_deg))
        log_distance = log(maximum(east_m * east_m + north_m * north_m, radio.min_distance_m**2))
        levels = radio.log_snr_at_1m - log_distance * (radio.path_loss_exponent / 2)
        store(link.log_snrs, 0, where(sites < radio.sites, levels, _ABSENT))
    else:
        link.noise = min(max(math.exp(place * -math.log(10) / 10) * radio.margin, 1e-25), 1e25)
        link.mean_sinr_db = place
