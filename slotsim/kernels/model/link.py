"""Sending: the ideal link, EV-DO's packets, and the outer loop. `harq.py` has the third link."""

import math

import numpy as np

from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.model.averages import credit
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.queues import end_transmission, take_data
from slotsim.kernels.model.reports import rate_for
from slotsim.kernels.model.sinr import true_sinr
from slotsim.kernels.model.state import BACK_OFF, BACKLOGGED, HEAD, Network

MOST_EXTRA_MARGIN_DB = 30


@inlined
def adapt_margin(net: Network, own: Record, index: int, has_failed: bool) -> None:
    """The outer loop (Sampath, Kumar and Holtzman, VTC 1997), for a user of class `own`.

    An error adds a step to the margin, and a success takes off step × target / (1 - target). So
    the margin stands still, on average, just when the errors are at the target.
    """
    if own.error_target:
        link, target = net.users[np.uint64(index)].link, own.error_target
        step_db = own.margin_step_db * (1 if has_failed else -target / (1 - target))
        margin_db = max(link.margin_db + step_db, own.margin_db)
        link.margin_db = min(margin_db, own.margin_db + MOST_EXTRA_MARGIN_DB)
        net.columns[BACK_OFF, np.uint64(index)] = math.exp(link.margin_db * (math.log(10) / -10))


@inlined
def _add(counters: Record, slots: int, format_slots: int, has_error: bool, is_lost: bool) -> None:
    counters.packets += 1
    counters.errors += has_error
    counters.failures += is_lost
    counters.slots += slots
    counters.format_slots += format_slots


@inlined
def count_packet(
    net: Network, user: Record, slots: int, format_slots: int, has_error: bool, is_lost: bool
) -> None:
    """Count a packet of the link that has ended, for its user and its class."""
    _add(user.link.counters, slots, format_slots, has_error, is_lost)
    _add(net.counters[user.user_class].link, slots, format_slots, has_error, is_lost)


@inlined
def count_slots(
    net: Network, config: Record, sector: Record, index: int, subbands: int, kbps: float
) -> None:
    """Note who had some subbands of the slot, and credit `kbps` to its average."""
    slot, user = net.clock[0].slot, net.users[np.uint64(index)]
    user.slots += subbands
    sector.served_slots += subbands
    if config.shows_queues and user.kind == BACKLOGGED:
        user.queue.head_slot = slot
        net.columns[HEAD, np.uint64(index)] = slot & (BLOCK - 1)
    credit(config.policy, net.columns, index, slot & (BLOCK - 1), kbps)


@kernel
def rate_index_of(radio: Record, rate_kbps: float) -> int:
    index = 0
    for k in range(1, radio.rate_count):
        index += rate_kbps >= radio.rates_kbps[k]
    return index


@inlined
def start_packet(config: Record, net: Network, sent: Record) -> None:
    """Fill a subband that a user has been given, for a slot or for all those of an EV-DO format."""
    slots = 1
    if config.is_evdo:
        sent.rate_index = rate_index_of(config.radio, sent.rate_kbps)
        sent.slots, sent.sinr_sum, slots = 0, 0.0, config.format_slots[sent.rate_index]
    take_data(config, net, sent, sent.rate_kbps * config.policy.slot_s * slots)


@lazy
def _check_slots(net: Network, setup: Setup) -> None:
    """Take the rate away from each transmission that the true SINR no longer supports."""
    config = setup.config[0]
    for subband in range(np.uint64(net.on_air.shape[1])):
        for number in range(np.uint64(len(net.sectors))):
            sent = net.on_air[0, subband, number]
            if sent.user < 0:
                continue
            sinr, user = true_sinr(config, net, sent.user, subband), net.users[np.uint64(sent.user)]
            sent.has_failed = rate_for(config, sinr, 1.0) < sent.rate_kbps
            net.sectors[number].lost_slots += sent.has_failed
            if (config.has_outer_loop or config.counts_bands) and sent.kbit > 0:
                count_packet(net, user, 1, 1, sent.has_failed, sent.has_failed)
                adapt_margin(net, setup.classes[user.user_class], sent.user, sent.has_failed)


@lazy
def send_slots(net: Network, setup: Setup) -> None:
    """The ideal link. A slot is lost only if its report was old, and the channel has worsened."""
    config = setup.config[0]
    if config.radio.feedback_slots:
        _check_slots(net, setup)
    for subband in range(net.on_air.shape[1]):
        on_air = net.on_air[0, np.uint64(subband)]
        for number in range(np.uint64(len(on_air))):
            sector, sent = net.sectors[number], on_air[number]
            if sent.user >= 0:
                kbps = np.float32(0) if sent.has_failed else sent.rate_kbps
                count_slots(net, config, sector, sent.user, 1, kbps)
                end_transmission(net, setup, sector, sent, not sent.has_failed)


@lazy
def send_evdo_packets(net: Network, setup: Setup) -> None:
    """The EV-DO link. A packet decodes once the SINRs of its slots add up to enough.

    Each slot credits the packet's nominal rate to the user's average. The slot that decodes it
    adds those that were saved, and the last slot of a packet that fails credits nothing.
    """
    config = setup.config[0]
    for subband in range(net.on_air.shape[1]):
        on_air = net.on_air[np.uint64(net.clock[0].interlace), np.uint64(subband)]
        for sent in on_air:  # in a loop of their own, the sectors' SINRs overlap in the processor
            if sent.user >= 0:
                sent.sinr_sum += true_sinr(config, net, sent.user, subband)
        for number in range(np.uint64(len(on_air))):
            sector, sent = net.sectors[number], on_air[number]
            if sent.user < 0:
                continue
            is_decoded, left = True, 0
            if sent.kbit > 0:  # else it is a turn that the user has no rate, or no data, to take
                needed = config.decode_sinr[config.first_decode[sent.rate_index] + sent.slots]
                sent.slots += 1
                is_decoded = sent.sinr_sum >= needed
                left = config.format_slots[sent.rate_index] - sent.slots
            credited = left + 1 if is_decoded else min(left, 1)
            count_slots(net, config, sector, sent.user, 1, sent.rate_kbps * credited)
            if not is_decoded and left:
                continue
            if sent.kbit > 0:
                user, has_failed = net.users[np.uint64(sent.user)], not is_decoded
                count_packet(net, user, sent.slots, sent.slots + left, has_failed, has_failed)
                adapt_margin(net, setup.classes[user.user_class], sent.user, has_failed)
            end_transmission(net, setup, sector, sent, is_decoded)
