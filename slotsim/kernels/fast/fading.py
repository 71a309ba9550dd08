"""A user's fast channel: its rate in each slot of a block."""

import math

import numpy as np

from slotsim.kernels.core.argmax import reaches
from slotsim.kernels.core.functions import log
from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.philox import ACTIVITY, FADING, gammas, shared_uniforms, uniforms
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import (
    IS_WIDE,
    Lanes,
    full,
    high_half,
    iota,
    join,
    load,
    local_array,
    low_half,
    maximum,
    store,
    where,
)
from slotsim.kernels.fast.link import SIGNAL, capped
from slotsim.kernels.fast.rate_law import draw_link
from slotsim.kernels.model.config import MARKOV, Tables
from slotsim.kernels.model.fading import PAST_BLOCKS, replay_trace
from slotsim.kernels.model.markov import step_chain
from slotsim.kernels.model.rates import to_rates


@inlined
def _table_rates(radio: Record, link: Record, uniform: Lanes) -> Lanes:
    rates = full(uniform, 0)
    for k in range(radio.rate_count):
        rates = where(reaches(uniform, link.level_ccdf[k]), radio.rates_kbps[k], rates)
    return rates


@inlined
def _draw_directly(radio: Record, link: Record, block: int) -> Lanes:
    """One random number a slot gives the rate, with exactly the law that all paths would give."""
    uniform = uniforms(radio.keys, link.stream, block, FADING)
    if not link.draws_rate_index:
        return to_rates(radio, capped(radio, log(uniform) * (-1 / link.noise)))
    if IS_WIDE:
        return _table_rates(radio, link, uniform)
    return join(
        _table_rates(radio, link, low_half(uniform)), _table_rates(radio, link, high_half(uniform))
    )


@lazy
def _draw_gammas(radio: Record, link: Record, block: int, path: int, powers: np.ndarray) -> None:
    store(powers, 0, gammas(radio.keys, link.stream, block, FADING + path, radio.fading_shape))


@inlined
def _path_power(radio: Record, link: Record, block: int, path: int, powers: np.ndarray) -> Lanes:
    block += PAST_BLOCKS
    if radio.fading_shape == 1:
        return 0 - log(uniforms(radio.keys, link.stream, block, FADING + path))
    if radio.fading_shape == math.inf:
        return full(iota(np.float32, BLOCK), 1)
    _draw_gammas(radio, link, block, path, powers)
    return load(powers, 0, BLOCK)


@kernel
def draw_sinr(radio: Record, link: Record, block: int, tables: Tables) -> Lanes:
    """Wu's equation 20, path by path."""
    powers = local_array(np.float32, 64)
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
                    radio.keys, link.stream, block + PAST_BLOCKS, ACTIVITY + site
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
        if link.draws_rate_index or link.draws_power:
            store(link.rates_kbps, 0, _draw_directly(radio, link, block))
        elif radio.memory == MARKOV:
            step_chain(radio.keys, link.stream, block, link, radio.rates_kbps, link.rates_kbps)
        else:
            _draw_paths(radio, link, block, tables)
        link.block = block
