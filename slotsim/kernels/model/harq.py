"""The HARQ link: blocks with one rate each, which are sent again and combined until they decode.

A user's subbands of one slot make one *transport block*. Its transmissions in `on_air` are a list,
of which the first holds the data. A block that fails stays there, and so comes round again when
its interlace does, `link.retransmit_slots` later.
"""

import numpy as np

from slotsim.kernels.core.jit import inlined, lazy
from slotsim.kernels.core.philox import FIRST_SUBBAND, shared_uniforms
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import lane
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.link import adapt_margin, count_packet, count_slots, rate_index_of
from slotsim.kernels.model.queues import backlog_kbit, end_transmission, show_queue, take_data
from slotsim.kernels.model.rates import AT_THRESHOLD
from slotsim.kernels.model.reports import effective_sinr, rate_for
from slotsim.kernels.model.sinr import hear_again, true_sinr
from slotsim.kernels.model.state import BACK_OFF, NOBODY, OPEN, Network


@lazy
def begin_harq_slot(config: Record, net: Network) -> None:
    """Retransmissions go first, and a user has at most one block in a slot.

    Where sectors interfere only on the subbands that they use, each starts to give them out at a
    random one. Otherwise all would crowd into the lowest.
    """
    clock, subbands = net.clock[0], net.on_air.shape[1]
    for subband in range(np.uint64(subbands)):
        for sent in net.on_air[np.uint64(clock.interlace), subband]:
            if sent.user >= 0:
                net.columns[OPEN, np.uint64(sent.user)] = 0
    if config.staggers_subbands:
        for first in range(0, len(net.sectors), BLOCK):
            uniform = shared_uniforms(config.radio.keys, first, clock.slot, FIRST_SUBBAND)
            for k in range(min(BLOCK, len(net.sectors) - first)):
                drawn = np.int64(lane(uniform, k) * subbands)
                net.sectors[first + k].first_subband = min(drawn, subbands - 1)


@lazy
def add_to_block(config: Record, net: Network, number: int, subband: int) -> None:
    """A user stops winning subbands once their reported rates cover its queue."""
    on_air = net.on_air[np.uint64(net.clock[0].interlace), :, np.uint64(number)]
    sent = on_air[np.uint64(subband)]
    user = net.users[np.uint64(sent.user)]
    sent.next_subband, sent.is_first, sent.slots = user.new_subband, True, 0
    if user.new_subband != NOBODY:
        on_air[np.uint64(user.new_subband)].is_first = False
    user.new_subband = subband
    user.planned_kbit += sent.rate_kbps * config.policy.slot_s
    if user.has_data and backlog_kbit(net, user, user.planned_kbit) <= user.planned_kbit:
        net.columns[OPEN, np.uint64(sent.user)] = 0


@inlined
def _start_block(config: Record, net: Network, on_air: np.ndarray, subband: int) -> None:
    """It has the one rate that the effective SINR of its reports, less the margin, allows."""
    first, count = on_air[np.uint64(subband)], 0
    index = np.uint64(first.user)
    net.users[index].new_subband, net.users[index].planned_kbit = NOBODY, 0.0
    while subband != NOBODY:
        net.sinrs[np.uint64(count)], count = net.reports[np.uint64(subband), index], count + 1
        on_air[np.uint64(subband)].sinr_sum = 0.0
        subband = on_air[np.uint64(subband)].next_subband
    rate_kbps = rate_for(config, effective_sinr(net.sinrs, count), net.columns[BACK_OFF, index])
    first.rate_index, first.rate_kbps = rate_index_of(config.radio, rate_kbps), rate_kbps * count
    take_data(config, net, first, first.rate_kbps * config.policy.slot_s)


@inlined
def _transmit(net: Network, config: Record, on_air: np.ndarray, subband: int) -> int:
    """Chase combining: each subband's SINRs add up. Leaves the sums in `sinrs`, and counts them."""
    count = 0
    while subband != NOBODY:
        sent = on_air[np.uint64(subband)]
        sent.sinr_sum += true_sinr(config, net, sent.user, subband)
        net.sinrs[np.uint64(count)], count, subband = sent.sinr_sum, count + 1, sent.next_subband
    return count


@inlined
def _send_block(
    net: Network, setup: Setup, sector: Record, on_air: np.ndarray, subband: int
) -> None:
    """A block decodes once the effective SINR of its sums reaches its rate's threshold."""
    config, first = setup.config[0], on_air[np.uint64(subband)]
    index, user, count = (
        first.user,
        net.users[np.uint64(first.user)],
        _transmit(net, config, on_air, subband),
    )
    needed = config.radio.thresholds[first.rate_index]
    is_empty = first.kbit == 0  # a turn that the user has no rate, or no data, to take
    is_decoded = is_empty or effective_sinr(net.sinrs, count) * AT_THRESHOLD >= needed
    first.slots += 1
    count_slots(net, config, sector, index, count, first.rate_kbps * is_decoded)
    if first.slots == 1 and not is_empty:
        adapt_margin(net, setup.classes[user.user_class], index, not is_decoded)
    if is_decoded or first.slots == config.transmissions:
        if not is_empty:
            has_error = first.slots > 1 or not is_decoded
            count_packet(net, user, first.slots, config.transmissions, has_error, not is_decoded)
        end_transmission(net, setup, sector, first, is_decoded)
        while subband != NOBODY:
            on_air[np.uint64(subband)].user = NOBODY
            subband = on_air[np.uint64(subband)].next_subband
    show_queue(config, net, index)


@inlined
def _note_activity(net: Network, on_air: np.ndarray, number: int) -> None:
    """A sector interferes only on the subbands that it sends data on."""
    sends = net.sinrs
    for subband in range(np.uint64(len(on_air))):
        sends[subband] = 0
    for first in range(len(on_air)):
        sent, subband = on_air[np.uint64(first)], first
        while subband != NOBODY and sent.user >= 0 and sent.is_first and sent.kbit > 0:
            sends[np.uint64(subband)], subband = 1, on_air[np.uint64(subband)].next_subband
    for subband in range(np.uint64(len(on_air))):
        net.clock[0].is_heard_stale |= net.activity[subband, number] != sends[subband]
        net.activity[subband, number] = sends[subband]


@lazy
def send_blocks(net: Network, setup: Setup) -> None:
    """Make up the new blocks, which settles who interferes; and then send all that are due."""
    config, clock, subbands = setup.config[0], net.clock[0], net.on_air.shape[1]
    for number in range(np.uint64(len(net.sectors))):
        on_air = net.on_air[np.uint64(clock.interlace), :, number]
        for subband in range(subbands):
            sent = on_air[np.uint64(subband)]
            if sent.user >= 0 and sent.is_first and sent.slots == 0:
                _start_block(config, net, on_air, subband)
        if config.follows_load and not net.sectors[number].is_border:
            _note_activity(net, on_air, number)
    if clock.is_heard_stale and config.hears_after_choice and clock.slot % config.report_slots == 0:
        hear_again(config, net)
    for number in range(np.uint64(len(net.sectors))):
        on_air = net.on_air[np.uint64(clock.interlace), :, number]
        for subband in range(subbands):
            if on_air[np.uint64(subband)].user >= 0 and on_air[np.uint64(subband)].is_first:
                _send_block(net, setup, net.sectors[number], on_air, subband)
