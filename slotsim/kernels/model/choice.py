"""Each sector's choice of a user for each subband.

The rules score all the network's users at once, and each sector then takes the best of its own.
"""

import math

import numpy as np

from slotsim.kernels.core.argmax import index_of, score_of, two_best_of_each_group
from slotsim.kernels.core.functions import log
from slotsim.kernels.core.jit import inlined, lazy
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import (
    full,
    iota,
    load,
    maximum,
    minimum,
    store,
    total,
    where,
)
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.harq import add_to_block
from slotsim.kernels.model.link import start_packet
from slotsim.kernels.model.rules import (
    BY_WEIGHT,
    EXP,
    IN_TURN,
    LEAST_PRODUCT,
    PLUGIN,
    SCORE_BASED,
    exp_damping,
    score_users,
)
from slotsim.kernels.model.state import (
    BAND_RATE,
    EXACT_SCORE,
    FACTOR,
    HEAD,
    NOBODY,
    OPEN,
    RANK_DRAWS,
    SCORE,
    SECTOR_OF,
    SHOWN_RATE,
    TILE,
    WEIGHT,
    Network,
)
from slotsim.kernels.model.ties import best_scored, tie_draw, tie_rule
from slotsim.kernels.model.turns import note_turn, samples_gaps


@inlined
def _subband_of(net: Network, sector: Record, turn: int) -> int:
    """The subband that a sector gives out at its `turn`-th choice of the slot."""
    subband = sector.first_subband + turn
    return subband - len(net.rates_kbps) * (subband >= len(net.rates_kbps))


@inlined
def give_subbands(config: Record, net: Network, number: int, turn: int, index: int) -> None:
    """Give a user a sector's next subband; or the whole band, as far as it has data for it."""
    slot = net.clock[0].slot
    on_air = net.on_air[np.uint64(net.clock[0].interlace), :, np.uint64(number)]
    for each in range(turn, len(on_air) if config.whole_band else turn + 1):
        subband = _subband_of(net, net.sectors[np.uint64(number)], each)
        sent = on_air[np.uint64(subband)]
        if sent.user == NOBODY and net.columns[OPEN, np.uint64(index)]:
            sent.user, sent.rate_kbps = index, net.rates_kbps[np.uint64(subband), np.uint64(index)]
            note_turn(
                net.gaps, net.users[np.uint64(index)], slot, samples_gaps(config.policy, slot)
            )
            if config.is_harq:
                add_to_block(config, net, on_air, subband)
            else:
                start_packet(config, net, sent)


@inlined
def holder(config: Record, net: Network, number: int, turn: int) -> int:
    """Who has what a sector would give out next; NOBODY if that, or any of the band, is free."""
    on_air = net.on_air[np.uint64(net.clock[0].interlace), :, np.uint64(number)]
    user = on_air[np.uint64(_subband_of(net, net.sectors[np.uint64(number)], turn))].user
    if config.whole_band:
        for sent in on_air:
            user = NOBODY if sent.user == NOBODY else user
    return user


@inlined
def show_rates(config: Record, net: Network, turn: int) -> None:
    """Put in the SHOWN_RATE row each user's rate on what its sector gives out next."""
    columns, user_end = net.columns, net.clock[0].user_end
    if config.staggers_subbands and not config.whole_band:
        for index in range(np.uint64(user_end)):
            subband = _subband_of(net, net.sectors[np.uint64(net.indices[SECTOR_OF, index])], turn)
            columns[SHOWN_RATE, index] = net.rates_kbps[np.uint64(subband), index]
        return
    rates_kbps = columns[BAND_RATE] if config.whole_band else net.rates_kbps[np.uint64(turn)]
    for first in range(0, user_end, 16):
        store(columns, (SHOWN_RATE, first), load(rates_kbps, first, 16))


@lazy
def _rank_rates(config: Record, net: Network, rates_kbps: np.ndarray, turn: int) -> None:
    """Bonald's rule: the rank U of each rate among the user's recent ones, as -w / ln U."""
    columns, slot, user_end = net.columns, net.clock[0].slot, net.clock[0].user_end
    for index in range(user_end):
        sector = net.sectors[net.indices[SECTOR_OF, index]]
        subband = 0 if config.whole_band else _subband_of(net, sector, turn)
        history, rate = net.history[index, subband], rates_kbps[index]
        lower = equal = known = full(iota(np.float32, 16), 0)
        for first in range(0, len(history), 16):
            past = load(history, first, 16)
            lower += where(past < rate, 1, 0)
            equal += where(past == rate, 1, 0)
            known += where(past >= 0, 1, 0)
        uniform = net.uniforms[RANK_DRAWS, subband, slot & (TILE - 1), index]
        columns[FACTOR, index] = (total(lower) + (total(equal) + 1) * uniform) / (total(known) + 1)
        history[slot % config.window_slots] = rate
    for first in range(0, user_end, 16):
        ranks = maximum(load(columns, (FACTOR, first), 16), LEAST_PRODUCT)
        weights = load(columns, (WEIGHT, first), 16)
        store(columns, (FACTOR, first), -1 / minimum(log(ranks), -1e-8) * weights)


@lazy
def _damp_by_sector(policy: Record, net: Network) -> None:
    """The exponential rule's mean urgency is each sector's own."""
    columns, elapsed = net.columns, net.clock[0].slot & (BLOCK - 1)
    urgency = net.leaders[:, 0]
    for number in range(len(urgency)):
        urgency[number] = 0.0
    for index in range(net.clock[0].user_end):
        waited = max(elapsed - columns[HEAD, index], 0) * columns[WEIGHT, index]
        urgency[net.indices[SECTOR_OF, index]] += waited / policy.delay_scale_slots
    for index in range(net.clock[0].user_end):
        number = net.indices[SECTOR_OF, index]
        columns[FACTOR, index] = exp_damping(urgency[number], max(net.sectors[number].users, 1))


@lazy
def _draw_user(policy: Record, net: Network, number: int, stream: int, least: float) -> int:
    """One of a sector's users whose score reaches `least`; or, if that is NaN, one by weight."""
    sector, columns, left = net.sectors[number], net.columns, 0.0
    chosen, draw = NOBODY, tie_draw(policy, stream, net.clock[0].slot)
    exact, best, index = net.plugin_state[EXACT_SCORE], -math.inf, sector.turn
    if policy.rule == PLUGIN:  # its scores may differ by less than single precision shows
        for _ in range(sector.users):
            best = max(best, exact[index] if columns[OPEN, index] else -math.inf)
            index = net.users[index].scheduler.next_user
    for is_drawing in (False, True):
        index, left = sector.turn, left * draw
        for _ in range(sector.users):
            chance = columns[WEIGHT, index] if math.isnan(least) else columns[SCORE, index] >= least
            chance *= columns[OPEN, index] * (exact[index] >= best)
            chosen = index if is_drawing and left > 0 and chance > 0 else chosen
            left += -chance if is_drawing else chance
            index = net.users[index].scheduler.next_user
    return chosen


@inlined
def _best_of_sector(policy: Record, net: Network, number: int, stream: int) -> int:
    """From the two best scores of each sector, in `leaders`."""
    best, second = net.leaders[np.uint64(number), 0], net.leaders[np.uint64(number), 1]
    floor, tie_ratio = tie_rule(policy)
    if score_of(best) < (floor * 1.01 if floor < 0 else floor):  # a plug-in's lowest can win
        return NOBODY
    if score_of(second) >= score_of(best) * tie_ratio:
        return _draw_user(policy, net, number, stream, score_of(best) * tie_ratio)
    return index_of(best)


@inlined
def _best_of_cell(policy: Record, net: Network, user_end: int, stream: int, slot: int) -> int:
    columns = net.columns
    for first in range(0, user_end, 16):
        is_open = load(columns, (OPEN, first), 16) > 0
        store(columns, (SCORE, first), where(is_open, load(columns, (SCORE, first), 16), -math.inf))
    return best_scored(policy, columns, net.plugin_state, user_end, stream, slot)


@inlined
def _next_in_turn(net: Network, sector: Record) -> int:
    index = sector.turn
    for _ in range(sector.users):
        following = net.users[np.uint64(index)].scheduler.next_user
        if net.columns[OPEN, np.uint64(index)]:
            sector.turn = following
            return index
        index = following
    return NOBODY


@inlined
def choose_users(net: Network, setup: Setup) -> None:
    """Give out, one after another, the subbands that have no transmission in progress."""
    config, clock, count = setup.config[0], net.clock[0], len(net.sectors)
    policy, subbands, columns = config.policy, len(net.rates_kbps), net.columns
    letter = setup.frame[clock.slot % len(setup.frame) if len(setup.frame) > 1 else 0]
    is_scored = letter != IN_TURN and letter != BY_WEIGHT
    if policy.rule == EXP:
        _damp_by_sector(policy, net)
    for turn in range(1 if config.whole_band else subbands):
        if is_scored:
            show_rates(config, net, turn)
            rates, elapsed = columns[SHOWN_RATE], clock.slot & (BLOCK - 1)
            if policy.rule == SCORE_BASED:
                _rank_rates(config, net, rates, turn)
            if clock.plugin_failed or not score_users(
                policy, columns, rates, clock.user_end, elapsed, clock.slot, net.plugin_state
            ):
                clock.plugin_failed = True
            if count > 1:
                groups = net.indices[SECTOR_OF]
                two_best_of_each_group(
                    columns[SCORE], columns[OPEN], groups, clock.user_end, net.leaders
                )
        for number in range(count):
            if holder(config, net, number, turn) != NOBODY:
                continue
            stream = number * subbands + turn
            if is_scored and count > 1:
                index = _best_of_sector(policy, net, number, stream)
            elif is_scored:
                index = _best_of_cell(policy, net, clock.user_end, stream, clock.slot)
            elif letter == IN_TURN:
                index = _next_in_turn(net, net.sectors[number])
            else:
                index = _draw_user(policy, net, number, stream, math.nan)
            if index != NOBODY:
                give_subbands(config, net, number, turn, index)
