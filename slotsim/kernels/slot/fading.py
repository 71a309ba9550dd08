"""A user's fast channel: its rate in each slot of a block."""

import math

import numpy as np

from slotsim.kernels.functions import cos_turns, log
from slotsim.kernels.jit import inlined, kernel
from slotsim.kernels.philox import FADING, gammas, shared_uniforms, uniforms
from slotsim.kernels.records import Record
from slotsim.kernels.simd import (
    IS_WIDE,
    Lanes,
    bits,
    full,
    high_half,
    iota,
    join,
    lane,
    load,
    low_half,
    lowest_bit,
    maximum,
    reinterpret,
    sqrt,
    store,
    total,
    where,
)
from slotsim.kernels.slot.link import SIGNAL, to_rates
from slotsim.kernels.slot.state import BLOCK, JAKES, MARKOV, Tables

_PAST_BLOCKS = 4096  # feedback from before slot 0 needs a channel there
_SINUSOIDS = 32
_EPOCH_PERIODS = 32


@inlined
def reaches(uniform: Lanes, cuts: Lanes) -> Lanes:
    """`uniform <= cuts`. Positive floats are ordered as their bits, which compare faster."""
    return reinterpret(uniform, np.int32) <= reinterpret(cuts, np.int32)


@inlined
def _grade_rates(cell: Record, user: Record, uniform: Lanes) -> Lanes:
    rates = full(uniform, 0)
    for k in range(cell.grades):
        rates = where(reaches(uniform, user.cuts[k]), cell.rates_kbps[k], rates)
    return rates


@inlined
def draw_directly(cell: Record, user: Record, block: int) -> Lanes:
    """One random number a slot gives the rate, with exactly the law that all paths would give."""
    uniform = uniforms(cell.keys, user.stream, block, FADING)
    if not user.draws_grades:
        return to_rates(cell, log(uniform) * (-1 / user.noise))
    if IS_WIDE:
        return _grade_rates(cell, user, uniform)
    return join(
        _grade_rates(cell, user, low_half(uniform)), _grade_rates(cell, user, high_half(uniform))
    )


@inlined
def _step_chain(cell: Record, user: Record, block: int) -> Lanes:
    """Run the Markov chain through a block, jumping from one transition to the next."""
    uniform = shared_uniforms(cell.keys, user.stream, block, FADING)
    grade, slot, ahead = np.uint64(user.grade), 0, -1
    while True:
        rate_kbps = cell.rates_kbps[grade - np.uint64(1)] if grade else np.float32(0)
        store(cell.shifted, slot, full(uniform, rate_kbps))
        moves = bits(uniform <= user.rise[grade] + user.fall[grade]) & ahead
        if not moves:
            user.grade = grade
            return load(cell.shifted, 0, BLOCK)
        slot = lowest_bit(moves)
        grade += np.uint64(2 * (lane(uniform, slot) <= user.rise[grade]) - 1)
        ahead = -2 << slot


@inlined
def _sinusoids(cell: Record, user: Record, epoch: int, path: int) -> tuple[Lanes, Lanes, Lanes]:
    """Amplitudes, phases in turns and frequencies in turns a slot, of one epoch's rays."""
    uniform = shared_uniforms(cell.keys, user.stream, 2 * epoch, FADING + path)
    offset = lane(shared_uniforms(cell.keys, user.stream, 2 * epoch + 1, FADING + path), 0)
    directions = (iota(np.float32, _SINUSOIDS) + offset) * (1 / _SINUSOIDS)
    amplitudes = sqrt(log(low_half(uniform)) * (-1 / _SINUSOIDS))
    return amplitudes, high_half(uniform), cos_turns(directions) * user.doppler_per_slot


@kernel
def _jakes_power(cell: Record, user: Record, block: int, path: int) -> Lanes:
    """Rayleigh fading with Clarke's spectrum.

    Rays have independent complex Gaussian amplitudes, so the sum is exactly Rayleigh in every
    slot. A fixed set would give each user a mean power of its own, so each set fades slowly
    into the next.
    """
    epoch_blocks = int(min(_EPOCH_PERIODS / (user.doppler_per_slot * BLOCK), 2.0**40)) + 1
    epoch, start = block // epoch_blocks, block % epoch_blocks * BLOCK
    old_amplitude, old_phase, old_speed = _sinusoids(cell, user, epoch, path)
    amplitude, phase, speed = _sinusoids(cell, user, epoch + 1, path)
    phase = join(old_phase + old_speed * (start + epoch_blocks * BLOCK), phase + speed * start)
    amplitude, speed = join(old_amplitude, amplitude), join(old_speed, speed)
    real, imaginary = amplitude * cos_turns(phase), amplitude * cos_turns(phase - 0.25)
    cosine, sine = cos_turns(speed), cos_turns(speed - 0.25)

    slots = iota(np.float32, BLOCK)
    blend = (slots + start) * (0.25 / (epoch_blocks * BLOCK))
    store(cell.shifted, 0, cos_turns(blend))
    store(cell.shifted, BLOCK, cos_turns(blend - 0.25))
    power = slots
    for slot in range(BLOCK):
        old, new = cell.shifted[slot], cell.shifted[BLOCK + slot]
        x = total(low_half(real) * old + high_half(real) * new)
        y = total(low_half(imaginary) * old + high_half(imaginary) * new)
        power = where(slots == slot, x * x + y * y, power)
        real, imaginary = real * cosine - imaginary * sine, real * sine + imaginary * cosine
    return power


@inlined
def _path_power(cell: Record, user: Record, block: int, path: int) -> Lanes:
    block += _PAST_BLOCKS
    if cell.memory == JAKES:
        return _jakes_power(cell, user, block, path)
    if cell.fading_shape == 1:
        return 0 - log(uniforms(cell.keys, user.stream, block, FADING + path))
    if cell.fading_shape == math.inf:
        return full(iota(np.float32, BLOCK), 1)
    return gammas(cell.keys, user.stream, block, FADING + path, cell.fading_shape)


@kernel
def _replay_trace(cell: Record, user: Record, block: int, tables: Tables) -> Lanes:
    """The sample in force at the start of each slot."""
    times_s, sample = tables.trace_s, user.trace_start
    for slot in range(BLOCK):
        # The nudge keeps rounding from missing a sample that starts with the slot.
        time_s = (block * BLOCK + slot + 1e-3) * cell.slot_s % user.trace_period_s
        is_last = sample + 1 == user.trace_stop
        if time_s < times_s[sample] or not (is_last or time_s < times_s[sample + 1]):
            sample, beyond = user.trace_start, user.trace_stop
            while beyond - sample > 1:
                middle = (sample + beyond) // 2
                sample, beyond = (middle, beyond) if times_s[middle] <= time_s else (sample, middle)
        cell.shifted[slot] = tables.trace_snr[sample]
    return load(cell.shifted, 0, BLOCK)


@kernel
def _draw_sinr(cell: Record, user: Record, block: int, tables: Tables) -> Lanes:
    """Wu's equation 20, path by path."""
    signal = _path_power(cell, user, block, np.int64(SIGNAL))
    if user.trace_stop:
        signal *= _replay_trace(cell, user, block, tables)
    if user.interferers == 0:
        return signal * (1 / user.noise)
    unwanted = full(signal, user.noise)
    for site in range(user.interferers):
        if user.interference[site] > 0:
            unwanted += _path_power(cell, user, block, site) * user.interference[site]
    return signal / maximum(unwanted, 1e-25)


@kernel
def draw_paths(cell: Record, user: Record, block: int, tables: Tables) -> Lanes:
    """The block's rates, wherever `draw_directly` does not apply."""
    if cell.memory == MARKOV:
        return _step_chain(cell, user, block)
    sinr = _draw_sinr(cell, user, block, tables)
    if cell.feedback_slots == 0:
        return to_rates(cell, sinr)
    reported = block * BLOCK - cell.feedback_slots
    first = reported // BLOCK
    older = _draw_sinr(cell, user, first, tables)
    newer = sinr if first + 1 == block else _draw_sinr(cell, user, first + 1, tables)
    store(cell.shifted, 0, join(older, newer))
    rates = to_rates(cell, load(cell.shifted, reported % BLOCK, BLOCK))
    store(user.carried_kbps, 0, where(to_rates(cell, sinr * cell.margin) >= rates, rates, 0))
    return rates
