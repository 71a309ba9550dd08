"""Round robin: a sector's users form a ring, and `sector.turn` is the next to be served."""

import numpy as np

from slotsim.kernels.core.jit import inlined
from slotsim.kernels.core.records import Record
from slotsim.kernels.scheduling.state import NOBODY

IN_TURN, BY_WEIGHT = ord("R"), ord("W")  # letters of a frame


@inlined
def join_ring(sector: Record, users: np.ndarray, index: int) -> None:
    """A newcomer is last in the round."""
    own = users[index].scheduler
    if sector.users == 0:
        sector.turn = own.previous_user = index
    own.next_user, own.previous_user = sector.turn, users[sector.turn].scheduler.previous_user
    users[own.previous_user].scheduler.next_user = index
    users[own.next_user].scheduler.previous_user = index
    sector.users += 1


@inlined
def leave_ring(sector: Record, users: np.ndarray, index: int) -> None:
    own = users[index].scheduler
    users[own.previous_user].scheduler.next_user = own.next_user
    users[own.next_user].scheduler.previous_user = own.previous_user
    if sector.turn == index:
        sector.turn = own.next_user
    sector.users -= 1


@inlined
def next_in_turn(policy: Record, sector: Record, users: np.ndarray, slot: int) -> int:
    index = sector.turn
    for _ in range(sector.users):
        user = users[np.uint64(index)]
        if not policy.skips_empty or user.queue.head_slot < slot:
            sector.turn = user.scheduler.next_user
            return index
        index = user.scheduler.next_user
    return NOBODY
