"""Each sector's choice of a user for each subband.

The rules score all the network's users at once, and each sector then takes the best of its own.
"""

import math

import numpy as np

from slotsim.kernels.core.argmax import (
    TIED,
    argmax_of_products,
    index_of,
    score_of,
    two_best_of_each_group,
)
from slotsim.kernels.core.functions import log
from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import (
    bits,
    even_lanes,
    full,
    iota,
    lane,
    load,
    lowest_bit,
    maximum,
    minimum,
    store,
    swap,
    total,
    where,
)
from slotsim.kernels.model.averages import undecayed_averages
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.harq import add_to_block
from slotsim.kernels.model.link import start_packet
from slotsim.kernels.model.rules import (
    BY_WEIGHT,
    EXP,
    IN_TURN,
    LEAST_PRODUCT,
    PF,
    PLUGIN,
    SCORE_BASED,
    exp_damping,
    pf_factor,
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
from slotsim.kernels.model.turns import note_turn


@inlined
def _subband_of(net: Network, sector: Record, turn: int) -> int:
    """The subband that a sector gives out at its `turn`-th choice of the slot."""
    subband = sector.first_subband + turn
    return subband - len(net.rates_kbps) * (subband >= len(net.rates_kbps))


@inlined
def give_subband(
    config: Record, net: Network, sent: Record, number: int, subband: int, index: int
) -> None:
    """Give a user a subband that is free, and whose place in `on_air` is `sent`."""
    sent.user, sent.rate_kbps = index, net.rates_kbps[np.uint64(subband), np.uint64(index)]
    note_turn(net.gaps, net.users[np.uint64(index)], net.clock[0].slot, net.clock[0].samples_gaps)
    if config.is_harq:
        add_to_block(config, net, number, subband)
    else:
        start_packet(config, net, sent)


@lazy
def give_band(config: Record, net: Network, number: int, index: int) -> None:
    """Give a user all of a sector's free subbands, as far as it has data for them."""
    for turn in range(len(net.rates_kbps)):
        subband = _subband_of(net, net.sectors[number], turn)
        sent = net.on_air[net.clock[0].interlace, subband, number]
        if sent.user == NOBODY and net.columns[OPEN, index]:
            give_subband(config, net, sent, number, subband, index)


@kernel
def free_in_band(net: Network, number: int) -> int:
    """A subband of a sector that is free; or if none is, the last."""
    for subband in range(len(net.rates_kbps)):
        if net.on_air[net.clock[0].interlace, subband, number].user == NOBODY:
            break
    return subband


@lazy
def _show_own_subbands(net: Network, turn: int) -> None:
    """Put in the SHOWN_RATE row each user's rate on the subband that its sector gives out next."""
    for index in range(np.uint64(net.clock[0].user_end)):
        subband = _subband_of(net, net.sectors[np.uint64(net.indices[SECTOR_OF, index])], turn)
        net.columns[SHOWN_RATE, index] = net.rates_kbps[np.uint64(subband), index]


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


@lazy
def _find_best_of_sectors(policy: Record, net: Network, turn: int) -> None:
    """Each sector's user with the highest score, from the two best of each."""
    columns, leaders, (floor, tie_ratio) = net.columns, net.leaders, tie_rule(policy)
    groups, user_end = net.indices[SECTOR_OF], net.clock[0].user_end
    two_best_of_each_group(columns[SCORE], columns[OPEN], groups, user_end, leaders)
    floor = floor * 1.01 if floor < 0 else floor  # a plug-in's lowest score can win
    for first in range(0, len(net.sectors), 8):
        pairs = load(leaders, (first, 0), 16)
        best, second = even_lanes(pairs), even_lanes(swap(pairs, 1))
        can_win, least = score_of(best) >= floor, score_of(best) * tie_ratio
        store(net.chosen, first, where(can_win, index_of(best), NOBODY))
        tied = bits(can_win & (score_of(second) >= least))
        while tied:
            k, tied = lowest_bit(tied), tied & (tied - 1)
            stream = (first + k) * len(net.rates_kbps) + turn
            net.chosen[first + k] = _draw_user(policy, net, first + k, stream, lane(least, k))


@lazy
def _best_of_cell(policy: Record, net: Network, turn: int) -> int:
    columns, clock = net.columns, net.clock[0]
    for first in range(0, clock.user_end, 16):
        is_open = load(columns, (OPEN, first), 16) > 0
        store(columns, (SCORE, first), where(is_open, load(columns, (SCORE, first), 16), -math.inf))
    return best_scored(policy, columns, net.plugin_state, clock.user_end, turn, clock.slot)


@inlined
def _find_best(config: Record, net: Network, turn: int) -> None:
    """Put in `chosen` each sector's user with the highest score, or NOBODY."""
    policy, clock, rates_kbps = config.policy, net.clock[0], net.rates_kbps[np.uint64(turn)]
    if config.whole_band:
        rates_kbps = net.columns[BAND_RATE]
    elif config.staggers_subbands:
        _show_own_subbands(net, turn)
        rates_kbps = net.columns[SHOWN_RATE]
    if policy.rule == SCORE_BASED:
        _rank_rates(config, net, rates_kbps, turn)
    elapsed = clock.slot & (BLOCK - 1)
    if clock.plugin_failed or not score_users(
        policy, net.columns, rates_kbps, clock.user_end, elapsed, clock.slot, net.plugin_state
    ):
        clock.plugin_failed = True
    if len(net.sectors) > 1:
        _find_best_of_sectors(policy, net, turn)
    else:
        net.chosen[0] = _best_of_cell(policy, net, turn)


@lazy
def _take_turn(policy: Record, net: Network, letter: int, number: int, turn: int) -> int:
    """A sector's choice that looks at no channel: the next user in turn, or one by weight."""
    sector = net.sectors[np.uint64(number)]
    if letter == BY_WEIGHT:
        return _draw_user(policy, net, number, number * len(net.rates_kbps) + turn, math.nan)
    index = sector.turn
    for _ in range(sector.users):
        following = net.users[np.uint64(index)].scheduler.next_user
        if net.columns[OPEN, np.uint64(index)]:
            sector.turn = following
            return index
        index = following
    return NOBODY


@inlined
def _give_out(config: Record, net: Network, letter: int, turn: int, is_plain: bool) -> None:
    """Each sector gives its next subband, if that is free, to the user that it chooses.

    `is_plain` says that the scores decide, and that all sectors are at the same subband. It is a
    constant at each call, so that the commonest loop is compiled without the other cases.
    """
    on_air = net.on_air[np.uint64(net.clock[0].interlace)]
    for number in range(np.uint64(len(net.sectors))):
        subband, index = turn, net.chosen[number]
        if not is_plain and config.whole_band:
            subband = free_in_band(net, np.int64(number))
        elif not is_plain:
            subband = _subband_of(net, net.sectors[number], turn)
        sent = on_air[np.uint64(subband), number]
        if sent.user != NOBODY:
            continue
        if not is_plain and letter in (IN_TURN, BY_WEIGHT):
            index = _take_turn(config.policy, net, letter, np.int64(number), turn)
        if index != NOBODY and not is_plain and config.whole_band:
            give_band(config, net, np.int64(number), index)
        elif index != NOBODY:
            give_subband(config, net, sent, np.int64(number), subband, index)


@lazy
def _give_out_anyhow(config: Record, net: Network, letter: int, turn: int) -> None:
    _give_out(config, net, letter, turn, False)


@lazy
def _give_out_by_pf(config: Record, net: Network) -> int:
    """PF in one cell, with each user's factor worked out once for all subbands.

    It stops at a tie, and returns the number of subbands that it has dealt with.
    """
    columns, user_end = net.columns, net.clock[0].user_end
    on_air = net.on_air[np.uint64(net.clock[0].interlace)]
    for first in range(0, user_end + 16, 16):
        factors = pf_factor(load(columns, (WEIGHT, first), 16), undecayed_averages(columns, first))
        store(columns, (FACTOR, first), factors * load(columns, (OPEN, first), 16))
    for subband in range(len(on_air)):
        sent = on_air[np.uint64(subband), 0]
        index = argmax_of_products(net.rates_kbps[np.uint64(subband)], columns[FACTOR], user_end)
        if index == TIED:
            return subband
        if sent.user == NOBODY and index != NOBODY:
            give_subband(config, net, sent, 0, subband, index)
            if not columns[OPEN, np.uint64(index)]:
                columns[FACTOR, np.uint64(index)] = 0
    return len(on_air)


@inlined
def choose_users(net: Network, setup: Setup) -> None:
    """Give out, one after another, the subbands that have no transmission in progress."""
    config, clock = setup.config[0], net.clock[0]
    letter = setup.frame[clock.slot % len(setup.frame) if len(setup.frame) > 1 else 0]
    is_scored = letter != IN_TURN and letter != BY_WEIGHT
    if config.policy.rule == EXP:
        _damp_by_sector(config.policy, net)
    first, turns = 0, 1 if config.whole_band else len(net.rates_kbps)
    if config.policy.rule == PF and len(net.sectors) == 1 and not config.whole_band:
        first = _give_out_by_pf(config, net)
    for turn in range(first, turns):
        if is_scored:
            _find_best(config, net, turn)
        if is_scored and not (config.whole_band or config.staggers_subbands):
            _give_out(config, net, letter, turn, True)
        else:
            _give_out_anyhow(config, net, letter, turn)
