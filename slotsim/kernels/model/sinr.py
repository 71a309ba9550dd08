"""The SINR from the paths that fade, and from the other transmitters' mean power."""

import numpy as np

from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import full, iota, load, local_array, maximum, store, total
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.fading import draw_fading, silence_neighbours
from slotsim.kernels.model.rates import to_rates
from slotsim.kernels.model.state import SPARE, STREAM, Network

_LEAST_POWER = 1e-25


@inlined
def _steady_power(net: Network, index: int, from_pilots: bool) -> float:
    """The noise, and the weak transmitters: all their pilots, or else those that are on."""
    heard = full(iota(np.float32, 16), 0)
    for first in range(0, len(net.activity), 16):
        gains = load(net.gains, (index, first), 16)
        heard += gains if from_pilots else gains * load(net.activity, first, 16)
    return net.users[index].link.noise + total(heard)


@inlined
def _hear(config: Record, net: Network, index: int, block: int) -> None:
    """A block's SINR, from pilots or else from the transmitters that are on just now."""
    powers, faded, heard = net.powers[index], net.faded[index], net.heard[index]
    steady, sums = _steady_power(net, index, config.is_evdo), local_array(np.float32, 128)
    for subband in range(len(powers)):
        store(sums, BLOCK, full(iota(np.float32, BLOCK), steady))
        for slot in range(np.uint64(BLOCK)):
            sums[slot] = powers[subband, slot, 0]
        for k in range(np.uint64(1), np.uint64(len(faded))):
            gain = faded[k].gain
            if gain > 0 and (config.is_evdo or net.activity[faded[k].transmitter] > 0):
                for slot in range(np.uint64(BLOCK)):
                    sums[np.uint64(BLOCK) + slot] += powers[subband, slot, k] * gain
        signal = load(sums, 0, BLOCK)
        unwanted = maximum(load(sums, BLOCK, BLOCK) + signal * config.radio.cap, _LEAST_POWER)
        store(heard, (subband, block * BLOCK & (heard.shape[1] - 1)), signal / unwanted)


@lazy
def draw_blocks(net: Network, setup: Setup) -> None:
    """Bring every user's fading up to the present block."""
    config, clock = setup.config[0], net.clock[0]
    radio = config.radio
    oldest = clock.slot - radio.feedback_slots - 2 * config.report_slots * config.is_evdo
    for index in range(clock.user_end):
        link, stream = net.users[index].link, net.indices[STREAM, index]
        if link.block == clock.block or not net.users[index].is_present:
            continue
        for block in range(oldest >> 6 if link.lacks_past else clock.block, clock.block + 1):
            draw_fading(net, setup, index, block)
            if radio.neighbour_load < 1 and not config.is_evdo:
                silence_neighbours(radio, stream, block, net.powers[index])
            _hear(config, net, index, block)
            if radio.neighbour_load < 1 and config.is_evdo:  # their pilots were on
                silence_neighbours(radio, stream, block, net.powers[index])
        link.block, link.lacks_past = clock.block, False
    clock.paths_changed = False


@inlined
def true_sinr(radio: Record, net: Network, index: int, subband: int, slot: int) -> float:
    """Given the transmitters that are on."""
    powers = net.powers[np.uint64(index), np.uint64(subband), np.uint64(slot & (BLOCK - 1))]
    unwanted = _steady_power(net, index, False)
    for k in range(np.uint64(1), np.uint64(len(powers))):
        path = net.faded[np.uint64(index), k]
        unwanted += powers[k] * path.gain * (net.activity[np.uint32(path.transmitter)] > 0)
    return powers[0] / max(unwanted + powers[0] * radio.cap, _LEAST_POWER)


@lazy
def report_sinr(config: Record, net: Network, slot: int) -> None:
    """The rates that follow from the last report. EV-DO's takes `report_slots` to arrive."""
    radio, user_end, last = config.radio, net.clock[0].user_end, net.heard.shape[2] - 1
    if config.is_evdo:
        slot = (slot & -config.report_slots) - config.report_slots
    measured = np.uint64((slot - radio.feedback_slots) & last)
    for subband in range(len(net.rates_kbps)):
        for index in range(user_end if config.follows_load and not config.is_evdo else 0):
            if net.users[index].is_present:
                net.heard[index, subband, slot & last] = true_sinr(radio, net, index, subband, slot)
        for index in range(np.uint64(user_end)):
            net.columns[SPARE, index] = net.heard[index, np.uint64(subband), measured]
        net.columns[SPARE, user_end : (user_end + 31) & -32] = 0
        for first in range(0, user_end, 32):
            sinr = load(net.columns, (SPARE, first), 32) * (1 / radio.margin)
            store(net.rates_kbps, (subband, first), to_rates(radio, sinr))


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
    """The mean rate over a fixed quasi-random sample of the fading, where no formula gives it."""
    config, user, faded = setup.config[0], net.users[index], net.faded[index]
    samples, radio, sum_kbps = setup.samples[user.user_class], config.radio, 0.0
    weak = (_steady_power(net, index, True) - user.link.noise) * config.pilot_load
    for start in range(0, samples.shape[1], BLOCK):
        signal = load(samples, (0, start), BLOCK)
        unwanted = signal * radio.cap + (user.link.noise + weak)
        for k in range(1, len(faded)):
            unwanted += load(samples, (k, start), BLOCK) * faded[k].gain
        sum_kbps += total(
            to_rates(radio, signal / (maximum(unwanted, _LEAST_POWER) * radio.margin))
        )
    return sum_kbps / samples.shape[1]
