"""The model's slot with an agent's choice, for a single cell: one subband at a time."""

import math

import numpy as np

from slotsim.kernels.core.handles import nth
from slotsim.kernels.core.jit import AWAITS_CHOICE, NEEDS_ARRIVALS, REACHED, entry, inlined
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.model import views
from slotsim.kernels.model.averages import average_kbps
from slotsim.kernels.model.choice import free_in_band, give_band, give_subband
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.flows import Flows
from slotsim.kernels.model.queues import backlog_kbit
from slotsim.kernels.model.state import (
    AVERAGE,
    BAND_RATE,
    CREDIT,
    HEAD,
    MEAN_RATE,
    NOBODY,
    NUMBER,
    OPEN,
    SCORE,
    WEIGHT,
    Network,
)
from slotsim.kernels.model.step import begin_slot, between_slots, end_slot


@inlined
def _show(net: Network, config: Record, turn: int, view: np.ndarray) -> None:
    policy, columns, elapsed = config.policy, net.columns, net.clock[0].slot & (BLOCK - 1)
    subband = free_in_band(net, 0) if config.whole_band else turn
    on_air = net.on_air[net.clock[0].interlace, subband, 0].user
    rates_kbps = columns[BAND_RATE] if config.whole_band else net.rates_kbps[turn]
    for index in range(view.shape[1]):
        own = view[:, index]
        for row in range(len(own)):
            own[row] = NOBODY if row >= views.NUMBERS else 0
        if index >= net.clock[0].user_end or not net.users[index].is_present:
            continue
        user, rate_kbps = net.users[index], rates_kbps[index]
        own[views.RATES], own[views.AVERAGES] = (
            rate_kbps,
            average_kbps(policy, columns, index, elapsed),
        )
        own[views.QUEUES] = min(backlog_kbit(net, user, math.inf), views.LONGEST_QUEUE_KBIT)
        own[views.DELAYS] = max(elapsed - columns[HEAD, index], 0) * policy.slot_s
        can_start = user.has_data and columns[OPEN, index] > 0 and rate_kbps > 0
        own[views.MASK] = index == on_air if on_air != NOBODY else can_start
        own[views.MEAN_RATES], own[views.WEIGHTS] = (
            columns[MEAN_RATE, index],
            columns[WEIGHT, index],
        )
        own[views.NUMBERS], own[views.CLASSES] = net.plugin_state[NUMBER, index], user.user_class


@inlined
def _end_slot(net: Network, setup: Setup, progress: Record) -> None:
    columns, capacity, before_kbit = net.columns, net.clock[0].user_end, net.sectors[0].served_kbit
    for index in range(capacity):
        columns[SCORE, index] = columns[CREDIT, index]
    end_slot(net, setup)
    net.clock[0].slot += 1
    progress.sent_kbit = net.sectors[0].served_kbit - before_kbit
    progress.users = net.sectors[0].users
    for index in range(capacity):
        if columns[CREDIT, index] != columns[SCORE, index]:
            first = np.float64(columns[AVERAGE, index])
            progress.growth *= (first + columns[CREDIT, index]) / (first + columns[SCORE, index])


@entry
def step_networks(
    nets: Network, setups: Setup, traffics: Flows, progresses: np.ndarray, actions: np.ndarray,
    view: np.ndarray, capacity: int, until: int,
) -> int:  # fmt: skip
    """As `fast.stepping.step_cells`. The last subband's step has the slot's reward."""
    stopped = 0
    for number in range(len(progresses)):
        net, setup, traffic = nth(nets, number), nth(setups, number), nth(traffics, number)
        config, progress = setup.config[0], progresses[number]
        own = view[:, number * capacity : (number + 1) * capacity]
        if len(actions):
            index, turn = actions[number], progress.elapsed
            sent = net.on_air[net.clock[0].interlace, turn, 0]
            if own[views.MASK, index] and config.whole_band:
                give_band(config, net, 0, index)
            elif own[views.MASK, index] and sent.user == NOBODY:
                give_subband(config, net, sent, 0, turn, index)
            progress.elapsed, progress.users = turn + 1, 0
            progress.growth, progress.sent_kbit = 1.0, 0.0
            if progress.elapsed == progress.length:
                _end_slot(net, setup, progress)
        if progress.elapsed == progress.length:
            progress.elapsed = progress.length = 0
            if not between_slots(net, setup, traffic):
                progress.reason = NEEDS_ARRIVALS
            elif net.clock[0].slot == until:
                progress.reason = REACHED
            else:
                begin_slot(net, setup)
                progress.reason = AWAITS_CHOICE
                progress.length = 1 if config.whole_band else len(net.rates_kbps)
        if progress.reason == AWAITS_CHOICE:
            _show(net, config, progress.elapsed, own)
        else:
            stopped += 1
    return stopped
