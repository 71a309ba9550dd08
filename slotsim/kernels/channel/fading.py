"""A user's fast channel: its rate in each slot of a block."""

import math

import numpy as np

from slotsim.kernels.channel.doppler import PATHS, draw_gains
from slotsim.kernels.channel.link import SIGNAL, capped
from slotsim.kernels.channel.rate_law import draw_link, to_rates
from slotsim.kernels.channel.state import (
    JAKES,
    MARKOV,
    Tables,
)
from slotsim.kernels.core.functions import log
from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.philox import ACTIVITY, FADING, gammas, shared_uniforms, uniforms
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
    multiply_add,
    reinterpret,
    store,
    transposed,
    where,
)

_PAST_BLOCKS = 4096  # feedback from before slot 0 needs a channel there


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
        return to_rates(radio, capped(radio, log(uniform) * (-1 / link.noise)))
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
def _power(gains: np.ndarray, slot: int, path: int) -> Lanes:
    real, imaginary = load(gains, (0, slot, path), PATHS), load(gains, (1, slot, path), PATHS)
    return multiply_add(real, real, imaginary * imaginary)


@inlined
def _turned(gains: np.ndarray, slot: int, path: int) -> tuple[Lanes, ...]:
    """The powers of eight paths in eight slots, a vector a path."""
    a, b = _power(gains, slot, path), _power(gains, slot + 1, path)
    c, d = _power(gains, slot + 2, path), _power(gains, slot + 3, path)
    e, f = _power(gains, slot + 4, path), _power(gains, slot + 5, path)
    g, h = _power(gains, slot + 6, path), _power(gains, slot + 7, path)
    return transposed((a, b, c, d, e, f, g, h))


@lazy
def _draw_doppler(
    radio: Record, link: Record, block: int, faders: np.ndarray, powers: np.ndarray
) -> None:
    """Fill `powers[path, slot]`: first the signal, and then each interferer."""
    count = (link.interferers + PATHS) & -PATHS
    paths = local_array(np.uint64, 64)[:count]
    gains = local_array(np.float32, 8192)[: 2 * BLOCK * count].reshape((2, BLOCK, count))
    for path in range(count):
        paths[path] = link.stream | path << 48
    own = faders[link.fader_row % np.uint64(len(faders))]
    draw_gains(radio.keys, own, paths, link.doppler_per_slot, block, gains)
    for path in range(0, count, PATHS):
        for slot in range(0, BLOCK, 8):
            for k, row in enumerate(_turned(gains, slot, path)):
                store(powers, (path + k) * BLOCK + slot, row)


@lazy
def _draw_gammas(radio: Record, link: Record, block: int, path: int, powers: np.ndarray) -> None:
    store(powers, 0, gammas(radio.keys, link.stream, block, FADING + path, radio.fading_shape))


@inlined
def _path_power(radio: Record, link: Record, block: int, path: int, powers: np.ndarray) -> Lanes:
    block += _PAST_BLOCKS
    if radio.memory == JAKES:
        return load(powers, 0 if path == SIGNAL else (path + 1) * BLOCK, BLOCK)
    if radio.fading_shape == 1:
        return 0 - log(uniforms(radio.keys, link.stream, block, FADING + path))
    if radio.fading_shape == math.inf:
        return full(iota(np.float32, BLOCK), 1)
    _draw_gammas(radio, link, block, path, powers)
    return load(powers, 0, BLOCK)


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


@kernel
def draw_sinr(radio: Record, link: Record, block: int, tables: Tables) -> Lanes:
    """Wu's equation 20, path by path."""
    powers = local_array(np.float32, 4096)
    if radio.memory == JAKES:
        _draw_doppler(radio, link, block, tables.faders, powers)
    signal = _path_power(radio, link, block, SIGNAL, powers)
    if link.trace_stop:
        signal *= replay_trace(radio, link, block, tables)
    if link.interferers == 0:
        return capped(radio, signal * (1 / link.noise))
    unwanted = full(signal, link.noise)
    for site in range(link.interferers):
        if link.interference[site] > 0:
            power = _path_power(radio, link, block, site, powers)
            if radio.neighbour_load < 1:
                draw = shared_uniforms(
                    radio.keys, link.stream, block + _PAST_BLOCKS, ACTIVITY + site
                )
                power = where(draw <= radio.neighbour_load, power, 0)
            unwanted += power * link.interference[site]
    return capped(radio, signal / maximum(unwanted, 1e-25))


@lazy
def _draw_paths(radio: Record, link: Record, block: int, tables: Tables) -> None:
    """The block's rates, wherever `_draw_directly` does not apply."""
    if radio.feedback_slots == 0:
        store(link.rates_kbps, 0, to_rates(radio, draw_sinr(radio, link, block, tables)))
        return
    reported = block * BLOCK - radio.feedback_slots
    first = reported // BLOCK
    if link.block != block - 1 or block == 0:
        store(link.reported_sinr, 0, draw_sinr(radio, link, first, tables))
    newer = draw_sinr(radio, link, first + 1, tables)
    sinr = newer if first + 1 == block else draw_sinr(radio, link, block, tables)
    buffer = local_array(np.float32, 128)
    store(buffer, 0, join(load(link.reported_sinr, 0, BLOCK), newer))
    store(link.reported_sinr, 0, newer)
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
