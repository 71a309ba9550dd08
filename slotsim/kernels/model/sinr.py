"""Each user's SINR: the one definition, and the record of it that reports are read from."""

import numpy as np

from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import (
    Lanes,
    convert,
    full,
    iota,
    lane,
    load,
    maximum,
    store,
    total,
    where,
)
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.fading import draw_fading, powers_row, silence_neighbours
from slotsim.kernels.model.reports import rates_for
from slotsim.kernels.model.state import STREAM, Network

_LEAST_POWER = 1e-25


@inlined
def sinr_of(
    radio: Record, net: Network, index: int, powers: np.ndarray, is_on: np.ndarray, load_: float,
    first: int, slots: Lanes,
) -> Lanes:  # fmt: skip
    """The SINR in as many slots from `first` as `slots` has lanes (Wu, equation 20).

        SINR = g_s / (N + sum over i of g_i I_i + g_s c),   c = 10^(-max_sinr_db / 10), or 0

    `powers[path, slot]` has the fading g, first of the serving path. The noise N and each I_i are
    over the serving path's mean power. The sum is over the transmitters that are on. Those that
    are too weak to be given fading count with g_i = `load_`.
    """
    weak = full(iota(np.float32, 16), 0)
    for at in range(0, len(is_on), 16):
        weak += load(net.gains, (index, at), 16) * load(is_on, at, 16)
    unwanted = full(slots, net.users[np.uint64(index)].link.noise + total(weak) * load_)
    for k in range(np.uint64(1), np.uint64(len(powers))):
        path = net.faded[np.uint64(index), k]
        gain = path.gain * np.float32(is_on[np.uint32(path.transmitter)] > 0)
        unwanted += convert(load(powers, (k, first), slots) * gain, slots)
    signal = convert(load(powers, (0, first), slots), slots)
    return signal / maximum(unwanted + signal * radio.cap, _LEAST_POWER)


@inlined
def true_sinr(config: Record, net: Network, index: int, subband: int) -> float:
    """In the present slot, given the transmitters that send in it."""
    clock, own, band = net.clock[0], np.uint64(index), np.uint64(subband)
    if not (clock.is_heard_stale or config.is_evdo):
        return net.heard[own, band, np.uint64(clock.slot & config.ring_mask)]
    powers = net.powers[np.uint64(powers_row(net, index)), band]
    slot, one = clock.slot & (BLOCK - 1), iota(np.float64, 1)
    return lane(sinr_of(config.radio, net, index, powers, net.activity[band], 1.0, slot, one), 0)


@inlined
def _hear(net: Network, setup: Setup, index: int, block: int, since: int) -> None:
    """Fill in a block of `heard` from slot `since` on. EV-DO's users listen to the pilots."""
    config, slots, first = setup.config[0], iota(np.float32, BLOCK), block * BLOCK
    for subband in range(np.uint64(net.heard.shape[1])):
        powers = net.powers[np.uint64(powers_row(net, index)), subband]
        is_on = setup.allowed[subband] if config.is_evdo else net.activity[subband]
        sinr = sinr_of(config.radio, net, index, powers, is_on, 1.0, 0, slots)
        place = index, subband, first & config.ring_mask
        if first < since:
            sinr = where(slots < since - first, load(net.heard, place, BLOCK), sinr)
        store(net.heard, place, sinr)


@lazy
def draw_blocks(net: Network, setup: Setup, reported_slot: int) -> None:
    """Bring every user's fading, and the SINR that it hears, up to the present block.

    A user who has just come to its sector is also given a past, back to `reported_slot`.
    """
    config, clock = setup.config[0], net.clock[0]
    radio = config.radio
    for index in range(clock.user_end):
        link, stream = net.users[index].link, net.indices[STREAM, index]
        if link.block == clock.block or not net.users[index].is_present:
            continue
        since = reported_slot if link.lacks_past else clock.slot
        for block in range(since >> 6, clock.block + 1):
            draw_fading(net, setup, index, block)
            if radio.neighbour_load < 1 and not config.is_evdo:
                silence_neighbours(radio, stream, block, net.powers[powers_row(net, index)])
            _hear(net, setup, index, block, since)
            if radio.neighbour_load < 1 and config.is_evdo:  # their pilots were on
                silence_neighbours(radio, stream, block, net.powers[powers_row(net, index)])
        link.block, link.lacks_past = clock.block, False


@lazy
def hear_again(config: Record, net: Network) -> None:
    """Mend the present slot of `heard`, since other transmitters are on than it assumed."""
    at = np.uint64(net.clock[0].slot & config.ring_mask)
    for index in range(np.uint64(net.clock[0].user_end)):
        if net.users[index].is_present:
            for subband in range(np.uint64(net.heard.shape[1])):
                net.heard[index, subband, at] = true_sinr(config, net, index, subband)


@kernel
def keep_strongest(gains: np.ndarray, faded: np.ndarray, serving: int, count: int) -> None:
    """Move `count` interferers from `gains` to `faded`, in an order that seldom changes."""
    for k in range(len(faded)):
        faded[k].transmitter, faded[k].gain = serving, 0
    for k in range(1, count + 1):
        strongest, gain = serving, np.float32(0)
        for transmitter in range(len(gains)):
            if gains[transmitter] > gain:
                strongest, gain = transmitter, gains[transmitter]
        gains[strongest], place = 0, k
        while place > 1 and faded[place - 1].transmitter > strongest:
            faded[place].transmitter = faded[place - 1].transmitter
            faded[place].gain, place = faded[place - 1].gain, place - 1
        faded[place].transmitter, faded[place].gain = strongest, gain


@lazy
def sampled_mean_kbps(net: Network, setup: Setup, index: int) -> float:
    """A subband's mean rate over a fixed quasi-random sample of fading, where no formula gives it.

    Under reuse it is the mean over all subbands, with 0 on those that the sector may not use.
    """
    config, user, slots = setup.config[0], net.users[index], iota(np.float32, BLOCK)
    own, radio, sum_kbps = setup.classes[user.user_class], config.radio, 0.0
    powers = setup.samples[user.user_class, np.int64(user.link.is_in_sight)]
    subbands = len(setup.allowed) if config.has_reuse else 1
    for subband in range(subbands):
        is_on = setup.allowed[subband]
        for first in range(0, powers.shape[1], BLOCK):
            sinr = sinr_of(radio, net, index, powers, is_on, config.pilot_load, first, slots)
            rates_kbps = rates_for(config, sinr, full(sinr, own.back_off))
            sum_kbps += total(rates_kbps) * is_on[user.link.serving]
    return sum_kbps / (subbands * powers.shape[1])
