"""A plug-in's state in the cell. It lies in columns during a run, and else in the user's record."""

import numpy as np

from slotsim.kernels.core.jit import lazy
from slotsim.kernels.scheduling.state import NUMBER, STATE, USER_CLASS, USERS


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
