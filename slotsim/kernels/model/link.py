"""Sending: one slot at the reported rate, or EV-DO's packets with early termination."""

import numpy as np

from slotsim.kernels.core.jit import inlined, lazy
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import full, iota, lane
from slotsim.kernels.model.averages import credit
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.queues import end_transmission, take_data
from slotsim.kernels.model.rates import to_rates
from slotsim.kernels.model.sinr import true_sinr
from slotsim.kernels.model.state import BACKLOGGED, HEAD, NOBODY, Network


@inlined
def interlace_of(net: Network) -> int:
    return net.clock[0].slot & (len(net.on_air) - 1)


@inlined
def start_transmission(
    config: Record, net: Network, sent: Record, index: int, rate_kbps: float
) -> None:
    """Give a sector's subband to a user."""
    sent.user, sent.rate_kbps, slots = index, rate_kbps, 1
    if config.is_evdo:
        sent.rate_index, sent.slots, sent.sinr_sum = 0, 0, 0.0
        for k in range(1, config.radio.rate_count):
            sent.rate_index += rate_kbps >= config.radio.rates_kbps[k]
        slots = config.format_slots[sent.rate_index]
    take_data(config, net, sent, rate_kbps * config.policy.slot_s * slots)


@inlined
def _count_slot(net: Network, config: Record, sector: Record, index: int, kbps: float) -> None:
    """Note who had the slot, and credit `kbps` to its average."""
    slot, user = net.clock[0].slot, net.users[np.uint64(index)]
    user.slots += 1
    sector.served_slots += 1
    if config.shows_queues and user.kind == BACKLOGGED:
        user.queue.head_slot = slot
        net.columns[HEAD, np.uint64(index)] = slot & (BLOCK - 1)
    credit(config.policy, net.columns, index, slot & (BLOCK - 1), kbps)


@inlined
def send_slots(net: Network, setup: Setup) -> None:
    """The ideal link. A slot is lost only if its report was old, and the channel has worsened."""
    config, slot = setup.config[0], net.clock[0].slot
    for subband in range(net.on_air.shape[1]):
        on_air = net.on_air[0, np.uint64(subband)]
        for number in range(np.uint64(len(on_air))):
            sector, sent = net.sectors[number], on_air[number]
            if sent.user == NOBODY:
                continue
            rate_kbps, is_decoded = sent.rate_kbps, True
            if config.radio.feedback_slots:
                sinr = net.heard[sent.user, subband, slot & (net.heard.shape[2] - 1)]
                allowed_kbps = lane(to_rates(config.radio, full(iota(np.float32, 4), sinr)), 0)
                is_decoded = allowed_kbps >= rate_kbps
                sector.lost_slots += not is_decoded
                rate_kbps = rate_kbps if is_decoded else np.float32(0)
            _count_slot(net, config, sector, sent.user, rate_kbps)
            end_transmission(net, setup, sector, sent, is_decoded)


@lazy
def send_evdo_packets(net: Network, setup: Setup) -> None:
    """The EV-DO link. A packet decodes once the SINRs of its slots add up to enough.

    Each slot credits the packet's nominal rate to the user's average. The slot that decodes it
    adds those that were saved, and the last slot of a packet that fails credits nothing.
    """
    config, slot = setup.config[0], net.clock[0].slot
    for subband in range(net.on_air.shape[1]):
        on_air = net.on_air[interlace_of(net), np.uint64(subband)]
        for number in range(np.uint64(len(on_air))):
            sector, sent = net.sectors[number], on_air[number]
            if sent.user == NOBODY:
                continue
            if sent.kbit == 0:  # a turn that the user has no rate, or no data, to take
                _count_slot(net, config, sector, sent.user, sent.rate_kbps)
                end_transmission(net, setup, sector, sent, True)
                continue
            sent.sinr_sum += true_sinr(config.radio, net, sent.user, subband, slot)
            needed = config.decode_sinr[config.first_decode[sent.rate_index] + sent.slots]
            sent.slots += 1
            is_decoded, left = (
                sent.sinr_sum >= needed,
                config.format_slots[sent.rate_index] - sent.slots,
            )
            credited = left + 1 if is_decoded else min(left, 1)
            _count_slot(net, config, sector, sent.user, sent.rate_kbps * credited)
            if is_decoded or left == 0:
                counters = net.counters[net.users[sent.user].user_class]
                counters.link_packets += 1
                counters.link_errors += not is_decoded
                counters.link_slots += sent.slots
                counters.link_format_slots += sent.slots + left
                end_transmission(net, setup, sector, sent, is_decoded)
