"""What users report of their channel, and the rates that the scheduler is offered for it."""

import math

import numpy as np

from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.records import Record
from slotsim.kernels.core.simd import Lanes, full, iota, lane, load, maximum, minimum, store
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.rates import to_rates
from slotsim.kernels.model.state import BACK_OFF, BAND_RATE, BAND_SINR, Network


@inlined
def reported_slot(config: Record, slot: int) -> int:
    """When the report that holds in a slot was measured.

    One is measured every `report_slots`, and can be used `feedback_slots` later. EV-DO's also takes
    `report_slots` to send, and its delay shifts the measurement and not the slots that it holds.
    """
    period, delay = config.report_slots, config.radio.feedback_slots
    if config.is_evdo:
        return (slot & -period) - period - delay
    return slot - delay if period == 1 else (slot - delay) // period * period


@kernel
def effective_sinr(sinrs: np.ndarray, count: int) -> float:
    """exp(mean of ln(1 + SINR)) - 1: a flat channel with it has the same Shannon capacity."""
    logs, product = 0.0, 1.0
    for k in range(count):
        product *= 1 + sinrs[k]
        if product > 1e100:
            logs, product = logs + math.log(product), 1.0
    return math.exp((logs + math.log(product)) / max(count, 1)) - 1


@inlined
def rates_for(config: Record, reported: Lanes, back_off: Lanes) -> Lanes:
    """The rates for reported SINRs, less the margin.

    Under HARQ the margin stops at the first threshold, or a weak user would starve.
    """
    sinr = reported * back_off
    if config.is_harq:
        sinr = maximum(sinr, minimum(reported, config.radio.thresholds[0]))
    return to_rates(config.radio, sinr)


@kernel
def rate_for(config: Record, reported: float, back_off: float) -> float:
    """`rates_for` one SINR."""
    one = iota(np.float32, 4)
    return lane(rates_for(config, full(one, reported), full(one, back_off)), 0)


@lazy
def _span_band(net: Network, setup: Setup) -> None:
    """Each user's effective SINR over the subbands that its sector may use."""
    for index in range(np.uint64(net.clock[0].user_end)):
        count, serving = 0, np.uint64(net.users[index].link.serving)
        for subband in range(np.uint64(len(net.reports))):
            net.sinrs[np.uint64(count)] = net.reports[subband, index]
            count += setup.allowed[subband, serving] > 0
        net.columns[BAND_SINR, index] = effective_sinr(net.sinrs, count)
        for subband in range(np.uint64(len(net.reports))):
            if setup.config[0].is_wideband:
                net.reports[subband, index] = net.columns[BAND_SINR, index]
            net.reports[subband, index] *= setup.allowed[subband, serving]


@inlined
def take_reports(net: Network, setup: Setup, measured_slot: int) -> None:
    """Put in `reports` the SINRs that the users heard in a slot."""
    config = setup.config[0]
    at = np.uint64(measured_slot & config.ring_mask)
    for index in range(np.uint64(net.clock[0].user_end)):
        for subband in range(np.uint64(len(net.reports))):
            net.reports[subband, index] = net.heard[index, subband, at]
    if config.is_wideband or config.whole_band or config.has_reuse:
        _span_band(net, setup)


@inlined
def offer_rates(config: Record, net: Network) -> None:
    """Turn the reports into rates: for each subband, and if need be for the whole band."""
    subbands = len(net.reports)
    for first in range(0, net.clock[0].user_end, 32):
        back_off = load(net.columns, (BACK_OFF, first), 32)
        for subband in range(subbands + config.whole_band):
            row = net.reports[subband] if subband < subbands else net.columns[BAND_SINR]
            rates = rates_for(config, load(row, first, 32), back_off)
            if subband < subbands:
                store(net.rates_kbps, (subband, first), rates)
            else:
                store(net.columns, (BAND_RATE, first), rates * subbands)
