"""A block's fading, path by path: the serving path, and then the strongest interferers.

Doppler fading is a function of the user, the transmitter, the subband and the time alone, so it
goes on unbroken through a handover. Most of the work treats a block's [slot, path] as one row.
"""

import math

import numpy as np

from slotsim.kernels.core.functions import log
from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.philox import FADING, gammas, shared_uniforms, to_normal
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import Lanes, full, iota, lane, load, local_array, maximum, store
from slotsim.kernels.model.config import MARKOV, Setup, Tables
from slotsim.kernels.model.doppler import draw_gains
from slotsim.kernels.model.markov import set_chain, start_chain, step_chain
from slotsim.kernels.model.state import STREAM, Network

_PAST_BLOCKS = 4096  # feedback from before slot 0 needs a channel there
_ON_OR_OFF = 1023  # in place of a subband: whether a neighbour transmits


@inlined
def _path_name(stream: int, path: int, subband: int) -> np.uint64:
    """SplitMix64's finaliser (Steele, Lea and Flood, 2014)."""
    word = np.uint64(stream) * np.uint64(0x9E3779B97F4A7C15)
    word += np.uint64(path << 10 | subband) * np.uint64(0xD1B54A32D192ED03)
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)


@inlined
def _stream(stream: int, path: int, subband: int) -> int:
    return int(np.int64(_path_name(stream, path, subband) >> np.uint64(16)))


@lazy
def _draw_normals(keys: np.ndarray, stream: int, tap: int, block: int, gains: np.ndarray) -> None:
    for part in range(2):
        for k in range(gains.shape[2]):
            uniform = shared_uniforms(keys, _stream(stream, k, tap), block, FADING + part)
            store(gains, (part, 0, k * BLOCK), to_normal(uniform) * math.sqrt(0.5))


@inlined
def _draw_tap(net: Network, setup: Setup, index: int, tap: int, block: int, to: int) -> None:
    """Put complex Gaussian gains of mean power 1 in `net.taps[to]`."""
    keys, own = setup.config[0].radio.keys, setup.classes[net.users[index].user_class]
    stream = net.indices[STREAM, index]
    if not own.has_doppler:
        _draw_normals(keys, stream, tap, block + _PAST_BLOCKS, net.taps[to])
        return
    for k in range(len(net.path_names)):
        net.path_names[k] = _path_name(stream, net.faded[index, k].transmitter, tap)
    faders = net.faders[index, tap]
    draw_gains(keys, faders, net.path_names, own.doppler_per_slot, block, net.taps[to])


@lazy
def _mix_taps(taps: np.ndarray, mixing: np.ndarray) -> None:
    """One subband's gains, into the last of `taps`."""
    for at in range(0, BLOCK * taps.shape[3], 32):
        real = imaginary = full(iota(np.float32, 32), 0)
        for tap in range(len(mixing)):
            x, y = load(taps, (tap, 0, 0, at), 32), load(taps, (tap, 1, 0, at), 32)
            real += x * mixing[tap, 0] - y * mixing[tap, 1]
            imaginary += x * mixing[tap, 1] + y * mixing[tap, 0]
        store(taps, (len(mixing), 0, 0, at), real)
        store(taps, (len(mixing), 1, 0, at), imaginary)


@inlined
def _square(gains: np.ndarray, direct_share: float, powers: np.ndarray) -> None:
    """With Rician fading, the serving path has a steady part."""
    scattered, steady = math.sqrt(1 - direct_share), math.sqrt(direct_share)
    for slot in range(BLOCK if direct_share > 0 else 0):
        gains[0, slot, 0] = gains[0, slot, 0] * scattered + steady
        gains[1, slot, 0] *= scattered
    for at in range(0, BLOCK * powers.shape[1], BLOCK):
        real, imaginary = load(gains, (0, 0, at), BLOCK), load(gains, (1, 0, at), BLOCK)
        store(powers, (0, at), real * real + imaginary * imaginary)


@lazy
def _draw_powers(
    keys: np.ndarray, shape: float, stream: int, subband: int, block: int, powers: np.ndarray
) -> None:
    """Fading with no memory and no phase."""
    for k in range(powers.shape[1]):
        drawn, own = full(iota(np.float32, BLOCK), 1), _stream(stream, k, subband)
        if shape == 1:
            drawn = 0 - log(shared_uniforms(keys, own, block, FADING))
        elif shape < math.inf:
            drawn = gammas(keys, own, block, FADING, shape)
        store(powers, (0, k * BLOCK), drawn)


@lazy
def _apply_trace(radio: Record, link: Record, block: int, setup: Setup, powers: np.ndarray) -> None:
    snr = replay_trace(radio, link, block, setup.tables)
    for subband in range(len(powers)):
        for slot in range(BLOCK):
            powers[subband, slot, 0] *= lane(snr, slot)


@lazy
def silence_neighbours(radio: Record, stream: int, block: int, powers: np.ndarray) -> None:
    """Each of a single cell's neighbours is on in a slot with the chance `neighbour_load`."""
    for k in range(1, powers.shape[2]):
        own = _stream(stream, k, _ON_OR_OFF)
        uniform = shared_uniforms(radio.keys, own, block + _PAST_BLOCKS, FADING)
        for subband in range(len(powers)):
            for slot in range(BLOCK):
                powers[subband, slot, k] *= lane(uniform, slot) <= radio.neighbour_load


@inlined
def _chain_stream(net: Network, index: int, subband: int) -> int:
    stream = net.indices[STREAM, index]
    return _stream(stream, 0, subband) if subband else stream  # the first is the shortcuts' own


@lazy
def start_chains(net: Network, setup: Setup, index: int) -> None:
    """Start a newcomer's Markov chain on each subband."""
    radio, user = setup.config[0].radio, net.users[index]
    own, link = setup.classes[user.user_class], user.link
    for subband in range(net.chains.shape[1]):
        chain, m, doppler = net.chains[index, subband], own.fading_shape, own.doppler_per_slot
        link.mean_rate_kbps = set_chain(radio, radio.thresholds, m, link.noise, doppler, chain)
        start_chain(radio, _chain_stream(net, index, subband), chain)


@lazy
def _draw_grades(net: Network, setup: Setup, index: int, subband: int, block: int) -> None:
    """A chain knows only its grade, so the SNR is taken to be at that grade's threshold."""
    radio, snr = setup.config[0].radio, local_array(np.float32, 64)
    stream, chain = _chain_stream(net, index, subband), net.chains[index, subband]
    step_chain(radio.keys, stream, block, chain, radio.thresholds, snr)
    outage = radio.thresholds[0] / 2
    powers = maximum(load(snr, 0, BLOCK), outage) * net.users[index].link.noise
    store(net.powers, (index, subband, 0, 0), powers)


@inlined
def draw_fading(net: Network, setup: Setup, index: int, block: int) -> None:
    radio, user, powers = setup.config[0].radio, net.users[index], net.powers[index]
    own, taps = setup.classes[user.user_class], setup.mixing.shape[1]
    has_phase = own.fading_shape == 1 and (own.has_doppler or own.direct_share > 0 or taps > 0)
    for tap in range(taps if has_phase else 0):
        _draw_tap(net, setup, index, tap, block, tap)
    for subband in range(len(powers)):
        if radio.memory == MARKOV:
            _draw_grades(net, setup, index, subband, block)
            continue
        if not has_phase:
            stream, later = net.indices[STREAM, index], block + _PAST_BLOCKS
            _draw_powers(radio.keys, own.fading_shape, stream, subband, later, powers[subband])
            continue
        if taps:
            _mix_taps(net.taps, setup.mixing[subband])
        else:
            _draw_tap(net, setup, index, subband, block, 0)
        _square(net.taps[taps], own.direct_share, powers[subband])
    if user.link.trace_stop:
        _apply_trace(radio, user.link, block, setup, powers)


@kernel
def replay_trace(radio: Record, link: Record, block: int, tables: Tables) -> Lanes:
    """The sample in force at the start of each slot."""
    times_s, sample, buffer = tables.trace_s, link.trace_start, local_array(np.float32, 64)
    for slot in range(BLOCK):
        # The nudge keeps rounding from missing a sample that starts with the slot.
        time_s = (block * BLOCK + slot + 1e-3) * radio.slot_s % link.trace_period_s
        is_last = sample + 1 == link.trace_stop
        if time_s < times_s[sample] or not (is_last or time_s < times_s[sample + 1]):
            sample, beyond = link.trace_start, link.trace_stop
            while beyond - sample > 1:
                middle = (sample + beyond) // 2
                sample, beyond = (middle, beyond) if times_s[middle] <= time_s else (sample, middle)
        buffer[slot] = tables.trace_snr[sample]
    return load(buffer, 0, BLOCK)
