"""A block's fading, path by path: the serving path, and then the strongest interferers.

A path with a phase has a complex gain at each antenna. It is drawn for each *tap* at a few samples,
the taps are mixed into subbands, the samples are spread over the slots, and the antennas combined.
Doppler fading is a function of the user, the transmitter, the subband and the time alone, so it
goes on unbroken through a handover.
"""

import math

import numpy as np

from slotsim.kernels.core.functions import log
from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.philox import FADING, gammas, shared_uniforms, to_normal
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import (
    Lanes,
    full,
    iota,
    load,
    local_array,
    maximum,
    multiply_add,
    prefetch_all,
    store,
    to_double,
    to_float,
    where,
)
from slotsim.kernels.model.config import MARKOV, Setup, Tables
from slotsim.kernels.model.doppler import (
    PATHS,
    draw_samples,
    interpolate,
    plan_block,
    prefetch_fader,
)
from slotsim.kernels.model.markov import set_chain, start_chain, step_chain
from slotsim.kernels.model.state import STREAM, Network

PAST_BLOCKS = 4096  # feedback from before slot 0 needs a channel there
_ON_OR_OFF = 1023  # in place of a subband: whether a neighbour transmits
_ANTENNA = 1 << 30  # added to a path's number for each further one


@inlined
def powers_row(net: Network, index: int) -> int:
    """Where no SINR is ever worked out again, all users share a row, which stays in the cache."""
    return min(index, len(net.powers) - 1)


@inlined
def _path_word(stream: int, path: int, subband: int) -> np.uint64:
    """A sum with a term for each, which `_scramble` makes into the name of a path's fading."""
    word = np.uint64(stream) * np.uint64(0x9E3779B97F4A7C15)
    return word + np.uint64(path << 10 | subband) * np.uint64(0xD1B54A32D192ED03)


@inlined
def _scramble(word: Lanes) -> Lanes:
    """SplitMix64's finaliser (Steele, Lea and Flood, 2014)."""
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)


@inlined
def _stream(stream: int, path: int, subband: int) -> int:
    return int(np.int64(_scramble(_path_word(stream, path, subband)) >> np.uint64(16)))


@lazy
def _draw_normals(
    keys: np.ndarray, stream: int, antenna: int, tap: int, block: int, paths: int, out: np.ndarray
) -> None:
    for part in range(2):
        for k in range(paths):
            own = _stream(stream, k + antenna * _ANTENNA, tap)
            uniform = shared_uniforms(keys, own, block + PAST_BLOCKS, FADING + part)
            store(out, (part, k * BLOCK), to_normal(uniform) * math.sqrt(0.5))


@inlined
def _draw_doppler(
    keys: np.ndarray, faders: np.ndarray, words: np.ndarray, antenna: int, tap: int, plan: Record,
    out: np.ndarray,
) -> None:  # fmt: skip
    """Complex Gaussian gains, in `out[real or imaginary, sample × path]`."""
    for group in range(len(faders)):
        word = load(words, group * PATHS, PATHS) + _path_word(0, antenna * _ANTENNA, tap)
        width = len(faders) * PATHS
        draw_samples(keys, faders[group], _scramble(word), plan, out, group * PATHS, width)


@inlined
def _mix_taps(taps: np.ndarray, weights: np.ndarray, count: int) -> None:
    """One subband's gains, into the last of `taps`: their sum, with complex `weights`."""
    for at in range(0, count, 32):
        real = imaginary = full(iota(np.float32, 32), 0)
        for tap in range(np.uint64(len(weights))):
            a, b = weights[tap, 0], weights[tap, 1]
            if a == 0 and b == 0:  # as are all the later ones
                break
            x, y = load(taps, (tap, 0, at), 32), load(taps, (tap, 1, at), 32)
            real += x * a - y * b
            imaginary += x * b + y * a
        store(taps, (len(weights), 0, at), real)
        store(taps, (len(weights), 1, at), imaginary)


@kernel
def _by_path(samples: np.ndarray, width: int, out: np.ndarray) -> None:
    """From a sample for each slot, in rows of `width`, to `out[path, slot]`."""
    for path in range(np.uint64(len(out))):
        for slot in range(np.uint64(BLOCK)):
            out[path, slot] = samples[slot * np.uint64(width) + path]


@inlined
def _add_steady_part(amplitude: np.ndarray, direct_share: float) -> None:
    """Rician fading: h = sqrt(K / (K + 1)) + sqrt(1 / (K + 1)) × the scattered gain."""
    for part in range(2):
        for at in range(0, BLOCK, 16):
            scattered = to_double(load(amplitude, (part, at), 16)) * math.sqrt(1 - direct_share)
            store(amplitude, (part, at), to_float(scattered + math.sqrt(direct_share * (1 - part))))


@inlined
def _complex(amplitude: np.ndarray, at: int) -> tuple[Lanes, Lanes]:
    return load(amplitude, (0, at), 32), load(amplitude, (0, BLOCK + at), 32)


@inlined
def _combine_antennas(amplitudes: np.ndarray, antennas: int, powers: np.ndarray) -> None:
    """Maximum-ratio combining (Brennan, Proc. IRE, 1959), with the weights w = h / |h|.

    The serving path h then has the power |h|², summed over the antennas, and another path g has
    |w* g|². The noise stays as it is.
    """
    for at in range(0, BLOCK, 32):
        signal = full(iota(np.float32, 32), 0)
        for antenna in range(np.uint64(antennas)):
            x, y = _complex(amplitudes[antenna, 0], at)
            signal += x * x + y * y
        store(powers, (0, at), signal)
        per_signal = 1 / maximum(signal, 1e-30)
        for path in range(np.uint64(1), np.uint64(len(powers))):
            if antennas == 1:  # w only turns the phase
                u, v = _complex(amplitudes[0, path], at)
                store(powers, (path, at), u * u + v * v)
                continue
            real = imaginary = full(signal, 0)
            for antenna in range(np.uint64(antennas)):
                x, y = _complex(amplitudes[antenna, 0], at)
                u, v = _complex(amplitudes[antenna, path], at)
                real = multiply_add(x, u, multiply_add(y, v, real))
                imaginary = multiply_add(x, v, multiply_add(0 - y, u, imaginary))
            store(powers, (path, at), multiply_add(real, real, imaginary * imaginary) * per_signal)


@inlined
def _draw_with_phase(net: Network, setup: Setup, index: int, block: int, steady: float) -> None:
    keys, own = setup.config[0].radio.keys, setup.classes[net.users[index].user_class]
    plan, taps, width = net.interpolator[0], setup.mixing.shape[1], net.faded.shape[1]
    stream, words = net.indices[STREAM, index], local_array(np.uint64, 256)
    following = min(index + 1, len(net.users) - 1)
    if own.has_doppler:
        plan_block(plan, own.doppler_per_slot, block)
        for k in range(width):
            words[k] = _path_word(stream, net.faded[index, k].transmitter, 0)
    for subband in range(net.powers.shape[1]):
        new_taps = range(subband, subband + 1)  # an independent subband is a tap of its own
        if taps:  # mixed ones share them all, and the first draws them
            new_taps = range(taps * (subband == 0))
        for antenna in range(own.antennas):
            drawn, amplitudes = net.taps[antenna], net.amplitudes[antenna]
            for tap in new_taps:
                faders, out = net.faders[index, antenna], drawn[min(tap, taps)]
                if own.has_doppler:
                    _draw_doppler(keys, faders[tap], words, antenna, tap, plan, out)
                else:  # each slot is then a sample
                    _draw_normals(keys, stream, antenna, tap, block, width, out)
            if taps:
                samples = plan.samples if own.has_doppler else BLOCK
                _mix_taps(drawn, setup.mixing[subband], samples * width)
            if own.has_doppler:
                prefetch_fader(net.faders[following, antenna], subband, plan)
                interpolate(plan, drawn[taps], width, amplitudes)
            else:
                for part in range(2):
                    _by_path(drawn[taps, part], width, amplitudes[:width, part])
            if steady:
                _add_steady_part(amplitudes[0], steady)
        _combine_antennas(net.amplitudes, own.antennas, net.powers[powers_row(net, index), subband])
        if len(net.powers) > 1:
            prefetch_all(net.powers[following, subband])


@lazy
def _draw_powers(net: Network, setup: Setup, index: int, block: int) -> None:
    """Fading with no memory and no phase. Without any, the antennas' signals still add up."""
    keys, own = setup.config[0].radio.keys, setup.classes[net.users[index].user_class]
    drawn, width, block = net.taps[0, 0, 0], net.faded.shape[1], block + PAST_BLOCKS
    row = powers_row(net, index)
    for subband in range(net.powers.shape[1]):
        for k in range(width):
            stream = _stream(net.indices[STREAM, index], k, subband)
            powers = full(iota(np.float32, BLOCK), 1)
            if own.fading_shape == 1:
                powers = 0 - log(shared_uniforms(keys, stream, block, FADING))
            elif own.fading_shape < math.inf:
                powers = gammas(keys, stream, block, FADING, own.fading_shape)
            store(drawn, k * BLOCK, powers)
        _by_path(drawn, width, net.powers[row, subband])
        signal = row, subband, 0, 0
        store(net.powers, signal, load(net.powers, signal, BLOCK) * own.antennas)


@lazy
def _apply_trace(
    radio: Record, link: Record, block: int, tables: Tables, powers: np.ndarray
) -> None:
    snr = replay_trace(radio, link, block, tables)
    for subband in range(len(powers)):
        store(powers, (subband, 0, 0), load(powers, (subband, 0, 0), BLOCK) * snr)


@lazy
def silence_neighbours(radio: Record, stream: int, block: int, powers: np.ndarray) -> None:
    """Each of a single cell's neighbours is on in a slot with the chance `neighbour_load`."""
    for k in range(1, powers.shape[1]):
        own = _stream(stream, k, _ON_OR_OFF)
        is_on = (
            shared_uniforms(radio.keys, own, block + PAST_BLOCKS, FADING) <= radio.neighbour_load
        )
        for subband in range(len(powers)):
            store(powers, (subband, k, 0), where(is_on, load(powers, (subband, k, 0), BLOCK), 0))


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
def _draw_grades(net: Network, radio: Record, index: int, block: int) -> None:
    """A chain knows only its grade, so the SNR is taken to be at that grade's threshold."""
    snr, outage = local_array(np.float32, 64), radio.thresholds[0] / 2
    for subband in range(net.chains.shape[1]):
        stream, chain = _chain_stream(net, index, subband), net.chains[index, subband]
        step_chain(radio.keys, stream, block, chain, radio.thresholds, snr)
        powers = maximum(load(snr, 0, BLOCK), outage) * net.users[index].link.noise
        store(net.powers, (powers_row(net, index), subband, 0, 0), powers)


@inlined
def draw_fading(net: Network, setup: Setup, index: int, block: int) -> None:
    """Fill a user's `powers`."""
    radio, user = setup.config[0].radio, net.users[index]
    own = setup.classes[user.user_class]
    steady = own.sight_share if user.link.is_in_sight else own.direct_share
    needs_phase = own.has_doppler or steady > 0 or setup.mixing.shape[1] > 0 or own.antennas > 1
    if radio.memory == MARKOV:
        _draw_grades(net, radio, index, block)
    elif own.fading_shape == 1 and needs_phase:
        _draw_with_phase(net, setup, index, block, steady)
    else:
        _draw_powers(net, setup, index, block)
    if user.link.trace_stop:
        _apply_trace(radio, user.link, block, setup.tables, net.powers[powers_row(net, index)])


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
