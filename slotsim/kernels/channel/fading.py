"""A user's fast channel: its rate in each slot of a block."""

import math

import numpy as np

from slotsim.kernels.channel.link import SIGNAL
from slotsim.kernels.channel.rate_law import draw_link, to_rates
from slotsim.kernels.channel.state import (
    JAKES,
    MARKOV,
    Tables,
)
from slotsim.kernels.core.functions import cos_turns, log
from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.philox import FADING, gammas, shared_uniforms, uniforms
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import (
    IS_WIDE,
    Lanes,
    bits,
    full,
    high_half,
    iota,
    join,
    lane,
    load,
    local_array,
    low_half,
    lowest_bit,
    maximum,
    reinterpret,
    sqrt,
    store,
    total,
    where,
)

_PAST_BLOCKS = 4096  # feedback from before slot 0 needs a channel there
_SINUSOIDS = 32
_EPOCH_PERIODS = 32


@inlined
def reaches(uniform: Lanes, level_ccdf: Lanes) -> Lanes:
    """`uniform <= cuts`. Positive floats are ordered as their bits, which compare faster."""
    return reinterpret(uniform, np.int32) <= reinterpret(level_ccdf, np.int32)


@inlined
def _grade_rates(radio: Record, link: Record, uniform: Lanes) -> Lanes:
    rates = full(uniform, 0)
    for k in range(radio.grades):
        rates = where(reaches(uniform, link.level_ccdf[k]), radio.rates_kbps[k], rates)
    return rates


@inlined
def _draw_directly(radio: Record, link: Record, block: int) -> Lanes:
    """One random number a slot gives the rate, with exactly the law that all paths would give."""
    uniform = uniforms(radio.keys, link.stream, block, FADING)
    if not link.draws_grades:
        return to_rates(radio, log(uniform) * (-1 / link.noise))
    if IS_WIDE:
        return _grade_rates(radio, link, uniform)
    return join(
        _grade_rates(radio, link, low_half(uniform)), _grade_rates(radio, link, high_half(uniform))
    )


@lazy
def _step_chain(radio: Record, link: Record, block: int) -> None:
    """Run the Markov chain through a block, jumping from one transition to the next."""
    uniform = shared_uniforms(radio.keys, link.stream, block, FADING)
    buffer = local_array(np.float32, 128)
    grade, slot, ahead = np.uint64(link.grade), 0, -1
    while True:
        rate_kbps = radio.rates_kbps[grade - np.uint64(1)] if grade else np.float32(0)
        store(buffer, slot, full(uniform, rate_kbps))
        moves = bits(uniform <= link.rise[grade] + link.fall[grade]) & ahead
        if not moves:
            link.grade = grade
            store(link.rates_kbps, 0, load(buffer, 0, BLOCK))
            return
        slot = lowest_bit(moves)
        grade += np.uint64(2 * (lane(uniform, slot) <= link.rise[grade]) - 1)
        ahead = -2 << slot


@inlined
def _sinusoids(radio: Record, link: Record, epoch: int, path: int) -> tuple[Lanes, Lanes, Lanes]:
    """Amplitudes, phases in turns and frequencies in turns a slot, of one epoch's rays."""
    uniform = shared_uniforms(radio.keys, link.stream, 2 * epoch, FADING + path)
    offset = lane(shared_uniforms(radio.keys, link.stream, 2 * epoch + 1, FADING + path), 0)
    directions = (iota(np.float32, _SINUSOIDS) + offset) * (1 / _SINUSOIDS)
    amplitudes = sqrt(log(low_half(uniform)) * (-1 / _SINUSOIDS))
    return amplitudes, high_half(uniform), cos_turns(directions) * link.doppler_per_slot


@kernel
def _jakes_power(radio: Record, link: Record, block: int, path: int) -> Lanes:
    """Rayleigh fading with Clarke's spectrum.

    Rays have independent complex Gaussian amplitudes, so the sum is exactly Rayleigh in every
    slot. A fixed set would give each user a mean power of its own, so each set fades slowly
    into the next.
    """
    epoch_blocks = int(min(_EPOCH_PERIODS / (link.doppler_per_slot * BLOCK), 2.0**40)) + 1
    epoch, start = block // epoch_blocks, block % epoch_blocks * BLOCK
    old_amplitude, old_phase, old_speed = _sinusoids(radio, link, epoch, path)
    amplitude, phase, speed = _sinusoids(radio, link, epoch + 1, path)
    phase = join(old_phase + old_speed * (start + epoch_blocks * BLOCK), phase + speed * start)
    amplitude, speed = join(old_amplitude, amplitude), join(old_speed, speed)
    real, imaginary = amplitude * cos_turns(phase), amplitude * cos_turns(phase - 0.25)
    cosine, sine = cos_turns(speed), cos_turns(speed - 0.25)

    slots, buffer = iota(np.float32, BLOCK), local_array(np.float32, 128)
    blend = (slots + start) * (0.25 / (epoch_blocks * BLOCK))
    store(buffer, 0, cos_turns(blend))
    store(buffer, BLOCK, cos_turns(blend - 0.25))
    power = slots
    for slot in range(BLOCK):
        old, new = buffer[slot], buffer[BLOCK + slot]
        x = total(low_half(real) * old + high_half(real) * new)
        y = total(low_half(imaginary) * old + high_half(imaginary) * new)
        power = where(slots == slot, x * x + y * y, power)
        real, imaginary = real * cosine - imaginary * sine, real * sine + imaginary * cosine
    return power


@inlined
def _path_power(radio: Record, link: Record, block: int, path: int) -> Lanes:
    block += _PAST_BLOCKS
    if radio.memory == JAKES:
        return _jakes_power(radio, link, block, path)
    if radio.fading_shape == 1:
        return 0 - log(uniforms(radio.keys, link.stream, block, FADING + path))
    if radio.fading_shape == math.inf:
        return full(iota(np.float32, BLOCK), 1)
    return gammas(radio.keys, link.stream, block, FADING + path, radio.fading_shape)


@kernel
def _replay_trace(radio: Record, link: Record, block: int, tables: Tables) -> Lanes:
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


@kernel
def _draw_sinr(radio: Record, link: Record, block: int, tables: Tables) -> Lanes:
    """Wu's equation 20, path by path."""
    signal = _path_power(radio, link, block, np.int64(SIGNAL))
    if link.trace_stop:
        signal *= _replay_trace(radio, link, block, tables)
    if link.interferers == 0:
        return signal * (1 / link.noise)
    unwanted = full(signal, link.noise)
    for site in range(link.interferers):
        if link.interference[site] > 0:
            unwanted += _path_power(radio, link, block, site) * link.interference[site]
    return signal / maximum(unwanted, 1e-25)


@lazy
def _draw_paths(radio: Record, link: Record, block: int, tables: Tables) -> None:
    """The block's rates, wherever `_draw_directly` does not apply."""
    sinr = _draw_sinr(radio, link, block, tables)
    if radio.feedback_slots == 0:
        store(link.rates_kbps, 0, to_rates(radio, sinr))
        return
    reported = block * BLOCK - radio.feedback_slots
    first = reported // BLOCK
    older = _draw_sinr(radio, link, first, tables)
    newer = sinr if first + 1 == block else _draw_sinr(radio, link, first + 1, tables)
    buffer = local_array(np.float32, 128)
    store(buffer, 0, join(older, newer))
    rates = to_rates(radio, load(buffer, reported % BLOCK, BLOCK))
    store(link.carried_kbps, 0, where(to_rates(radio, sinr * radio.margin) >= rates, rates, 0))
    store(link.rates_kbps, 0, rates)


@inlined
def draw_rates(radio: Record, link: Record, tables: Tables, slot: int) -> None:
    """Make the link's rates hold from `slot` to the block's end or its `redraw_slot`."""
    if slot >= link.redraw_slot:
        draw_link(radio, link, tables, slot)
    block = slot >> 6
    if link.block != block:
        if link.draws_grades or link.draws_power:
            store(link.rates_kbps, 0, _draw_directly(radio, link, block))
        elif radio.memory == MARKOV:
            _step_chain(radio, link, block)
        else:
            _draw_paths(radio, link, block, tables)
        link.block = block
