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
    bits,
    choose,
    full,
    greatest,
    iota,
    lane,
    load,
    lowest_bit,
    maximum,
    minimum,
    store,
    total,
    where,
)
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.link import interlace_of, start_transmission
from slotsim.kernels.model.rules import (
    BY_WEIGHT,
    EXP,
    IN_TURN,
    LEAST_PRODUCT,
    LOWEST_SCORE,
    PF,
    PLUGIN,
    SCORE_BASED,
    exp_damping,
    pf_factor,
    score_users,
)
from slotsim.kernels.model.state import (
    AVERAGE,
    CREDIT,
    EXACT_SCORE,
    FACTOR,
    HEAD,
    NOBODY,
    OPEN,
    RANK_DRAWS,
    SCORE,
    SECTOR_OF,
    SPARE,
    TILE,
    WEIGHT,
    Network,
)
from slotsim.kernels.model.ties import TIE_WIDTH, best_scored, break_tie, tie_draw


@lazy
def _rank_rates(net: Network, window: int, subband: int) -> None:
    """Bonald's ranks, as `scheduling.ranks` has them, for rates that come a slot at a time."""
    columns, slot, user_end = net.columns, net.clock[0].slot, net.clock[0].user_end
    for index in range(user_end):
        history, rate = net.history[index, subband], net.rates_kbps[subband, index]
        lower = equal = known = full(iota(np.float32, 16), 0)
        for first in range(0, len(history), 16):
            past = load(history, first, 16)
            lower += where(past < rate, 1, 0)
            equal += where(past == rate, 1, 0)
            known += where(past >= 0, 1, 0)
        uniform = net.uniforms[RANK_DRAWS, subband, slot & (TILE - 1), index]
        columns[FACTOR, index] = (total(lower) + (total(equal) + 1) * uniform) / (total(known) + 1)
        history[slot % window] = rate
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
    for _ in range(sector.users if policy.rule == PLUGIN else 0):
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
def _serve_leaders(config: Record, net: Network, on_air: np.ndarray, subband: int) -> None:
    policy, rates_kbps = config.policy, net.rates_kbps[np.uint64(subband)]
    tied, floor = (
        (1.0, LOWEST_SCORE * 1.01) if policy.has_feedback else (1 - TIE_WIDTH, LEAST_PRODUCT)
    )
    for number in range(np.uint64(len(on_air))):
        best, second = net.leaders[number, 0], net.leaders[number, 1]
        if best < floor or on_air[number].user != NOBODY:
            continue
        index, least = index_of(best), score_of(best) * tied
        if score_of(second) >= least:
            stream = np.int64(number) * len(net.rates_kbps) + subband
            index = _draw_user(policy, net, np.int64(number), stream, least)
        start_transmission(config, net, on_air[number], index, rates_kbps[np.uint64(index)])


@inlined
def _best_of_cell(policy: Record, net: Network, user_end: int, stream: int, slot: int) -> int:
    columns = net.columns
    for first in range(0, user_end, 16):
        is_open = load(columns, (OPEN, first), 16) > 0
        store(columns, (SCORE, first), where(is_open, load(columns, (SCORE, first), 16), -math.inf))
    return best_scored(policy, columns, net.plugin_state, user_end, stream, slot)


@inlined
def _serve_subbands_pf(config: Record, net: Network, on_air: np.ndarray) -> None:
    """PF in a single cell. A user's factor is the same on every subband, until it has no data."""
    columns, user_end, rates_kbps = net.columns, net.clock[0].user_end, net.rates_kbps
    for first in range(0, user_end, 32):
        averages = load(columns, (AVERAGE, first), 32) + load(columns, (CREDIT, first), 32)
        factors = pf_factor(load(columns, (WEIGHT, first), 32), averages)
        store(columns, (SPARE, first), factors * load(columns, (OPEN, first), 32))
    for subband in range(np.uint64(len(rates_kbps))):
        best = load(rates_kbps, (subband, 0), 32) * load(columns, (SPARE, 0), 32)
        for first in range(32, user_end, 32):
            best = maximum(
                best, load(rates_kbps, (subband, first), 32) * load(columns, (SPARE, first), 32)
            )
        best, index, leaders = greatest(best), 0, 0
        for first in range(0, user_end, 32):
            scores = load(rates_kbps, (subband, first), 32) * load(columns, (SPARE, first), 32)
            store(columns, (SCORE, first), scores)
            won = bits(scores == best)
            index = choose(won != 0, first + lowest_bit(won), index)
            leaders += (won != 0) + (won & (won - 1) != 0)
        sent = on_air[subband, 0]
        if sent.user != NOBODY or lane(best, 0) == 0:
            continue
        if leaders > 1:
            draw = tie_draw(config.policy, np.int64(subband), net.clock[0].slot)
            index = break_tie(draw, columns[SCORE, :user_end], lane(best, 0))
        start_transmission(config, net, sent, index, rates_kbps[subband, np.uint64(index)])
        if not columns[OPEN, np.uint64(index)]:
            columns[SPARE, np.uint64(index)] = 0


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
    """Start a transmission on every subband that has none in progress, the lowest first."""
    config, clock, count = setup.config[0], net.clock[0], len(net.sectors)
    policy, subbands = config.policy, len(net.rates_kbps)
    letter = setup.frame[clock.slot % len(setup.frame) if len(setup.frame) > 1 else 0]
    is_scored = letter != IN_TURN and letter != BY_WEIGHT
    if policy.rule == PF and count == 1 and subbands > 1:
        _serve_subbands_pf(config, net, net.on_air[np.uint64(interlace_of(net))])
        return
    if policy.rule == EXP:
        _damp_by_sector(policy, net)
    for subband in range(subbands):
        if policy.rule == SCORE_BASED:
            _rank_rates(net, config.window_slots, subband)
        if is_scored:
            rates, elapsed = net.rates_kbps[subband], clock.slot & (BLOCK - 1)
            if clock.plugin_failed or not score_users(
                policy, net.columns, rates, clock.user_end, elapsed, clock.slot, net.plugin_state
            ):
                clock.plugin_failed = True
        on_air = net.on_air[np.uint64(interlace_of(net)), np.uint64(subband)]
        if is_scored and count > 1:
            scores, is_open = net.columns[SCORE], net.columns[OPEN]
            two_best_of_each_group(
                scores, is_open, net.indices[SECTOR_OF], clock.user_end, net.leaders
            )
            _serve_leaders(config, net, on_air, subband)
            continue
        for number in range(count):
            sent, stream = on_air[np.uint64(number)], number * subbands + subband
            if sent.user != NOBODY:
                continue
            if is_scored:
                index = _best_of_cell(policy, net, clock.user_end, stream, clock.slot)
            elif letter == IN_TURN:
                index = _next_in_turn(net, net.sectors[number])
            else:
                index = _draw_user(policy, net, number, stream, math.nan)
            if index != NOBODY:
                rate_kbps = net.rates_kbps[np.uint64(subband), np.uint64(index)]
                start_transmission(config, net, sent, index, rate_kbps)
