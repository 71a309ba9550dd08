"""What only some runs do around a slot: keep a plug-in's state, and record the timeline."""

import numpy as np

from slotsim.kernels.cell.state import PACKET_SOURCE
from slotsim.kernels.core.jit import inlined, lazy
from slotsim.kernels.core.records import Record
from slotsim.kernels.scheduling.state import AVERAGE, CREDIT, NUMBER, STATE, USER_CLASS, USERS
from slotsim.kernels.traffic.packets import queued_kbit


@lazy
def show_private(users: np.ndarray, count: int, columns: np.ndarray, private: np.ndarray) -> None:
    """Lay out what only a plug-in reads, and mark the columns that hold nobody."""
    for index in range((count + 15) & -16):
        columns[USERS, index] = count if index < count else 0
    for index in range(count):
        own = users[index].scheduler
        private[NUMBER, index] = own.number
        private[USER_CLASS, index] = users[index].flow.user_class
        for k in range(len(private) - STATE):
            private[STATE + k, index] = own.state[k]


@lazy
def keep_private(users: np.ndarray, count: int, private: np.ndarray) -> None:
    for index in range(count):
        for k in range(len(private) - STATE):
            users[index].scheduler.state[k] = private[STATE + k, index]


@inlined
def backlog_kbit(user: Record, classes: np.ndarray, slot: int) -> float:
    """All that could be sent to a user in `slot`; infinite if it is backlogged."""
    if user.kind == PACKET_SOURCE:
        return queued_kbit(user.queue, classes[user.flow.user_class].source, slot)
    return user.flow.size_kbit - user.counters.served_kbit


@lazy
def note_slot(
    trail: np.ndarray, users: np.ndarray, classes: np.ndarray, columns: np.ndarray, decay: float,
    slot: int,
) -> None:  # fmt: skip
    """Record each user as the scheduler finds it."""
    for index in range(len(users)):
        row = trail[index]
        row.average_kbps = (columns[AVERAGE, index] + columns[CREDIT, index]) * decay
        row.queue_kbit = backlog_kbit(users[index], classes, slot)
        row.served, row.sent_kbit = 0, 0.0
