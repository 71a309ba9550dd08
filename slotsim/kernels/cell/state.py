"""What the cell's kernels work on, split by who writes it."""

from typing import NamedTuple

import numpy as np

from slotsim.kernels.channel.state import LINK, RADIO, Tables
from slotsim.kernels.core.records import layout
from slotsim.kernels.scheduling.state import POLICY, SCHEDULER
from slotsim.kernels.traffic.flows import FLOW
from slotsim.kernels.traffic.packets import QUEUE, SOURCE

STREAM_BITS = 40  # of a user's number within its class
BACKLOGGED, FINITE_FLOW, PACKET_SOURCE = range(3)  # kinds of user
FIXED_SCORES, FEW_PF, GENERAL = range(3)  # the loops of serve.py

CONFIG = layout(radio=RADIO, policy=POLICY, loop="i8", uses_columns="?", has_packets="?")
USER_CLASS = layout(source=SOURCE, is_placed="?", doppler_per_slot="f8")

SECTOR = layout(
    slot="i8",
    users="i8",
    numbered="i8",  # the users who have come so far, blocked flows among them
    turn="i8",
    leaving="i8",  # the flow that finished in the last slot
    fair_slots="f8",  # the sum of 1 / users over slots
    lost_slots="i8",
    plugin_failed="?",
)

COUNTERS = layout(
    slots="i8",
    served_kbit="f8",
    offered_kbps_slots="f8",
    sinr_db_slots="f8",
    fair_slots_before="f8",
)

# A permanent user is a flow of infinite size.
USER = layout(link=LINK, scheduler=SCHEDULER, queue=QUEUE, flow=FLOW, counters=COUNTERS, kind="i8")


class Setup(NamedTuple):
    """Read-only, and never saved."""

    config: np.ndarray  # one for each replication of a batch
    classes: np.ndarray
    frame: np.ndarray  # ASCII letters
    tables: Tables


class Cell(NamedTuple):
    """One replication. Those present are the first `sector.users` of `users`."""

    sector: np.ndarray
    users: np.ndarray
    history: np.ndarray  # [user, slot]: past rates, for the score-based rule
    packets: np.ndarray  # each class's counters
    by_slot: np.ndarray  # scratch, [slot, user]: the block's rates
    columns: np.ndarray  # scratch, [row, user]
    private: np.ndarray  # scratch, [row, user]: what only a plug-in reads
