"""The network's step with an agent's choice, for a single cell: one subband at a time."""

import math

import numpy as np

from slotsim.kernels.core.handles import recall
from slotsim.kernels.core.jit import AWAITS_CHOICE, NEEDS_ARRIVALS, REACHED, entry, inlined
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.network.link import interlace_of, start_transmission
from slotsim.kernels.network.state import FINITE_FLOW, PACKET_SOURCE, Network, Setup
from slotsim.kernels.network.step import begin_slot, between_slots, end_slot
from slotsim.kernels.scheduling import views
from slotsim.kernels.scheduling.state import (
    AVERAGE,
    CREDIT,
    HEAD,
    MEAN_RATE,
    NOBODY,
    NUMBER,
    SCORE,
    WEIGHT,
)


@inlined
def backlog_kbit(net: Network, user: Record) -> float:
    """What a user has that is not on the air; infinite if it is backlogged."""
    if user.kind != PACKET_SOURCE:
        return user.unsent_kbit if user.kind == FINITE_FLOW else math.inf
    kbit, piece = 0.0, user.first_piece
    while piece != NOBODY:
        kbit, piece = kbit + net.pieces[piece].kbit, net.pieces[piece].next
    return kbit


@inlined
def average_kbps(policy: Record, net: Network, index: int) -> float:
    credited = net.columns[AVERAGE, index] + net.columns[CREDIT, index]
    return credited * policy.decay[net.clock[0].slot & (BLOCK - 1)]


@inlined
def _show(net: Network, policy: Record, subband: int, view: np.ndarray) -> None:
    columns, elapsed = net.columns, net.clock[0].slot & (BLOCK - 1)
    on_air = net.on_air[interlace_of(net), subband, 0].user
    for index in range(view.shape[1]):
        own = view[:, index]
        for row in range(len(own)):
            own[row] = NOBODY if row >= views.NUMBERS else 0
        if index >= net.clock[0].places or not net.users[index].is_present:
            continue
        user, rate_kbps = net.users[index], net.rates_kbps[subband, index]
        own[views.RATES], own[views.AVERAGES] = rate_kbps, average_kbps(policy, net, index)
        own[views.QUEUES] = min(backlog_kbit(net, user), views.LONGEST_QUEUE_KBIT)
        own[views.DELAYS] = max(elapsed - columns[HEAD, index], 0) * policy.slot_s
        own[views.MASK] = index == on_air if on_air != NOBODY else user.has_data and rate_kbps > 0
        own[views.MEAN_RATES], own[views.WEIGHTS] = (
            columns[MEAN_RATE, index],
            columns[WEIGHT, index],
        )
        own[views.NUMBERS], own[views.CLASSES] = net.private[NUMBER, index], user.user_class


@inlined
def _end_slot(net: Network, setup: Setup, progress: Record) -> None:
    columns, places, before_kbit = net.columns, net.clock[0].places, net.sectors[0].served_kbit
    for index in range(places):
        columns[SCORE, index] = columns[CREDIT, index]
    end_slot(net, setup)
    progress.sent_kbit = net.sectors[0].served_kbit - before_kbit
    progress.users = net.sectors[0].users
    for index in range(places):
        if columns[CREDIT, index] != columns[SCORE, index]:
            first = np.float64(columns[AVERAGE, index])
            progress.growth *= (first + columns[CREDIT, index]) / (first + columns[SCORE, index])


@entry
def step_networks(
    table: np.ndarray, like: tuple, progresses: np.ndarray, actions: np.ndarray, view: np.ndarray,
    places: int, until: int,
) -> int:  # fmt: skip
    """As `cell.stepping.step_cells`. The last subband's step has the slot's reward."""
    stopped = 0
    for number in range(len(progresses)):
        net, setup, traffic = recall(table, number, like)
        config, progress = setup.config[0], progresses[number]
        own = view[:, number * places : (number + 1) * places]
        if len(actions):
            index, subband = actions[number], progress.elapsed
            sent = net.on_air[interlace_of(net), subband, 0]
            if sent.user == NOBODY and own[views.MASK, index]:
                start_transmission(config, net, sent, index, net.rates_kbps[subband, index])
            progress.elapsed, progress.users = subband + 1, 0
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
                progress.reason, progress.length = AWAITS_CHOICE, len(net.rates_kbps)
        if progress.reason == AWAITS_CHOICE:
            _show(net, config.policy, progress.elapsed, own)
        else:
            stopped += 1
    return stopped
