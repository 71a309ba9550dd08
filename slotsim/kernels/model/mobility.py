"""Where a user is, which transmitter serves it, and how that changes.

A moving user takes short steps, and its shadowing is an autoregression along them. One that
stands still takes steps of no length, which draw the shadowing anew.
"""

import math

import numpy as np

from slotsim.kernels.core.functions import exp
from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.philox import SHADOWING, shared_uniforms, to_normal
from slotsim.kernels.core.records import BLOCK, NEVER, Record
from slotsim.kernels.core.simd import iota, lane, load, low_half, minimum, store, total, where
from slotsim.kernels.model.config import MARKOV, Setup
from slotsim.kernels.model.direct_draw import rayleigh_mean_kbps, set_rate_ccdf
from slotsim.kernels.model.fading import start_chains
from slotsim.kernels.model.paths import keep_inside, sees, write_levels
from slotsim.kernels.model.positions import end_stay, locate
from slotsim.kernels.model.queues import end_transmission
from slotsim.kernels.model.rules import fixed_factor
from slotsim.kernels.model.sectors import change_sector, flows_in
from slotsim.kernels.model.sinr import keep_strongest, sampled_mean_kbps
from slotsim.kernels.model.state import (
    FACTOR,
    FINITE_FLOW,
    MEAN_RATE,
    NEXT_STEP,
    NOBODY,
    SECTOR_OF,
    STREAM,
    Network,
)

SIGHT, CHOICE = SHADOWING + 1, SHADOWING + 2  # purposes of random numbers
_FURTHER_SITES = 1 << 16  # of a purpose


@inlined
def adds_shadowing(radio: Record) -> bool:
    """Whether a new draw only adds a normal to each lane, so that the rest is worked out once."""
    return radio.transmitters == radio.sites and not radio.has_sight


@lazy
def _draw_shadowing(
    radio: Record, stream: int, slot: int, kept: float, normals: np.ndarray
) -> None:
    """Z ← kept × Z + sqrt(1 - kept²) × a new normal (Gudmundson, Electronics Letters, 1991).

    A user of a single cell gets the very draws that the shortcuts would give it.
    """
    fresh = math.sqrt(1 - kept * kept)
    for site in range(0, radio.sites + 1, 32 if adds_shadowing(radio) else BLOCK):
        purpose = site % BLOCK + site // BLOCK * _FURTHER_SITES
        uniform = shared_uniforms(radio.keys, stream, slot, SHADOWING + purpose)
        if adds_shadowing(radio):
            drawn = to_normal(low_half(uniform))
            store(normals, (0, site), load(normals, (0, site), drawn) * kept + drawn * fresh)
            continue
        for row in range(1 + radio.has_sight):
            if row:
                uniform = shared_uniforms(radio.keys, stream, slot, SIGHT + purpose)
            before = load(normals, (row, site), BLOCK)
            store(normals, (row, site), before * kept + to_normal(uniform) * fresh)


@inlined
def _appeal(net: Network, setup: Setup, transmitter: int) -> float:
    """What the choice of a serving sector goes by."""
    return net.levels[transmitter] + setup.tables.transmitters[transmitter].bias


@inlined
def _measure(net: Network, setup: Setup, index: int, kept: float) -> int:
    """Put the levels of a user's transmitters in `net.levels`, and return the best."""
    radio, link, best = setup.config[0].radio, net.users[index].link, 0
    if radio.is_shadowed:
        stream = net.indices[STREAM, index]
        _draw_shadowing(radio, stream, net.clock[0].slot, kept, net.normals[index])
    own, seen = net.normals[index, 0], net.normals[index, 1]
    write_levels(radio, setup.tables.sites, link.x_m, link.y_m, own, seen, net.levels)
    most = _appeal(net, setup, 0)
    for transmitter in range(1, radio.transmitters):
        appeal = _appeal(net, setup, transmitter)
        if appeal > most:
            best, most = transmitter, appeal
    return best


@lazy
def _any_above(net: Network, setup: Setup, least: float, stream: int) -> int:
    radio, slot, left = setup.config[0].radio, net.clock[0].slot, 0.0
    for transmitter in range(radio.transmitters):
        left += _appeal(net, setup, transmitter) >= least
    left *= lane(shared_uniforms(radio.keys, stream, slot, CHOICE), 0)
    for transmitter in range(radio.transmitters):
        left -= _appeal(net, setup, transmitter) >= least
        if left <= 0:
            return transmitter
    return 0


@inlined
def _any_near(net: Network, setup: Setup, index: int, best: int, margin: float) -> int:
    """One of the transmitters within a margin of the best. Under its mast, a site's sectors tie."""
    if margin == 0 and net.levels[best + 1] != net.levels[best]:
        return best
    return _any_above(net, setup, _appeal(net, setup, best) - margin, net.indices[STREAM, index])


@inlined
def _set_gains(radio: Record, link: Record, levels: np.ndarray, gains: np.ndarray) -> None:
    signal, unwanted = levels[link.serving], 0.0
    for first in range(0, len(gains), 16):
        numbers = iota(np.int32, 16) + first
        heard = minimum(exp(load(levels, first, 16) - signal), 1e25)
        heard = where(numbers == link.serving, 0, where(numbers < radio.transmitters, heard, 0))
        store(gains, first, heard)
        unwanted += total(heard)
    link.noise = min(max(math.exp(link.penetration - signal), 1e-25), 1e25)
    link.mean_sinr_db = -10 * math.log10(link.noise + unwanted * radio.neighbour_load + radio.cap)


@lazy
def _keep_to_subbands(net: Network, setup: Setup, index: int) -> None:
    """Drop the transmitters that share no subband with the server, so that none is given fading.

    The mean SINR becomes the mean in dB over the server's subbands.
    """
    link, gains, allowed = net.users[index].link, net.gains[index], setup.allowed
    sum_db, count = 0.0, 0
    for first in range(0, len(gains), 16):
        shared = load(gains, first, 16) * 0
        for subband in range(len(allowed)):
            shared += load(allowed, (subband, first), 16) * allowed[subband, link.serving]
        store(gains, first, where(shared > 0, load(gains, first, 16), 0))
    for subband in range(len(allowed)):
        if allowed[subband, link.serving] > 0:
            unwanted = link.noise + setup.config[0].radio.cap
            for first in range(0, len(gains), 16):
                unwanted += total(load(gains, first, 16) * load(allowed, (subband, first), 16))
            sum_db, count = sum_db - 10 * math.log10(unwanted), count + 1
    link.mean_sinr_db = sum_db / count


@lazy
def connect(net: Network, setup: Setup, index: int) -> None:
    """Work out the law of a user's rate, from `net.levels` if it is placed."""
    config, clock, user = setup.config[0], net.clock[0], net.users[index]
    own, link = setup.classes[user.user_class], user.link
    user.sinr_db_slots += link.mean_sinr_db * (clock.slot - user.since_slot)
    user.since_slot = clock.slot
    if own.is_placed:
        _set_gains(config.radio, link, net.levels, net.gains[index])
    if config.has_reuse:
        _keep_to_subbands(net, setup, index)
    if config.counts_bands or own.curve_points:
        locate(net, setup, index)
    if own.sight_share:
        mast = setup.tables.transmitters[link.serving].mast
        link.is_in_sight = sees(config.radio, setup.tables.sites, mast, link, net.normals[index, 1])
    if own.has_formula and not link.trace_stop:
        link.mean_rate_kbps = rayleigh_mean_kbps(config, link, net.gains[index])
    if config.draws_directly:
        set_rate_ccdf(config, net, index)
    else:
        keep_strongest(net.gains[index], net.faded[index], link.serving, config.faded_interferers)
        link.block, clock.paths_changed = -1, True
    if config.radio.memory == MARKOV:
        start_chains(net, setup, index)
    elif not own.has_formula and not link.trace_stop:
        link.mean_rate_kbps = sampled_mean_kbps(net, setup, index)
    net.columns[MEAN_RATE, index] = link.mean_rate_kbps  # of what the scheduler gives out at once
    if config.whole_band:
        net.columns[MEAN_RATE, index] *= len(net.reports)
    elif config.has_reuse:
        net.columns[MEAN_RATE, index] /= net.sectors[link.serving].band_share
    net.columns[FACTOR, index] = fixed_factor(config.policy, user)


@kernel
def attach(net: Network, setup: Setup, index: int, home: int) -> None:
    """Choose a newcomer's transmitter."""
    radio, best = setup.config[0].radio, _measure(net, setup, index, 0.0)
    if radio.serves_strongest:
        home = _any_near(net, setup, index, best, radio.handover_margin)
    net.users[index].link.serving = home


@inlined
def plan_step(net: Network, own: Record, index: int) -> None:
    """A class's movers step together, in the slot nearest to each multiple of `step_slots`."""
    clock, slot = net.clock[0], net.clock[0].slot
    due = min(slot + np.int64(own.step_slots), NEVER)
    if own.step_m > 0:
        steps = math.floor((slot + 0.5) / own.step_slots) + 1
        due = max(np.int64(steps * own.step_slots + 0.5), slot + 1)
    net.indices[NEXT_STEP, index], clock.next_step = due, min(clock.next_step, due)


@lazy
def _hand_over(net: Network, setup: Setup, index: int, target: int) -> None:
    """Its queue and its average go with it, and its packets in progress are queued again."""
    config, user, source = setup.config[0], net.users[index], net.indices[SECTOR_OF, index]
    if user.kind == FINITE_FLOW and flows_in(net, target) >= config.max_flows:
        return
    for interlace in range(len(net.on_air)):
        for subband in range(net.on_air.shape[1]):
            sent = net.on_air[interlace, subband, source]
            if sent.user == index and sent.is_first:
                end_transmission(net, setup, net.sectors[source], sent, False)
            elif sent.user == index:
                sent.user = NOBODY
    now_s = net.clock[0].slot * config.policy.slot_s
    change_sector(net, index, source, now_s, -1)
    change_sector(net, index, target, now_s, 1)
    user.link.serving, user.link.lacks_past = target, True
    net.counters[user.user_class].handovers += 1


@inlined
def _step(net: Network, setup: Setup, index: int) -> None:
    config, link = setup.config[0], net.users[index].link
    radio, own = config.radio, setup.classes[net.users[index].user_class]
    link.lacks_past |= own.step_m == 0  # new shadowing is known at once
    if not config.is_network:
        attach(net, setup, index, 0)
        return
    x_m, y_m = link.x_m + link.step_x_m, link.y_m + link.step_y_m
    x_m, y_m, is_inside = keep_inside(radio, setup.tables.sites, x_m, y_m)
    if is_inside:
        link.x_m, link.y_m = x_m, y_m
    else:
        link.step_x_m, link.step_y_m = -link.step_x_m, -link.step_y_m
    best = _measure(net, setup, index, own.shadowing_kept)
    needed = _appeal(net, setup, link.serving) + radio.handover_margin
    if radio.serves_strongest and _appeal(net, setup, best) > needed:
        _hand_over(net, setup, index, _any_near(net, setup, index, best, 0.0))


@lazy
def take_steps(net: Network, setup: Setup) -> None:
    clock = net.clock[0]
    clock.next_step = NEVER
    for index in range(clock.user_end):
        if net.indices[NEXT_STEP, index] <= clock.slot:
            if setup.config[0].counts_bands:
                end_stay(net, setup, index)
            _step(net, setup, index)
            connect(net, setup, index)
            plan_step(net, setup.classes[net.users[index].user_class], index)
        clock.next_step = min(clock.next_step, net.indices[NEXT_STEP, index])
