"""The bounds of the records that the slot-level engines share. See `bounds`."""

import numpy as np

from slotsim.engines.bounds import HUGE, TINY, reached, require, unchanged, within
from slotsim.kernels.core.records import BLOCK, NEVER


def check_links(links: np.ndarray, first: np.ndarray, radio: np.void, slot: int) -> None:
    """The links of those present. `first` has the permanent users' at the start, who lead them."""
    fixed = "trace_start trace_stop trace_period_s"
    unchanged(links[: len(first)], first, f"{fixed} interferers")
    within(links[len(first) :], fixed, 0, 0)
    within(links, "interferers", 0, radio["transmitters"])
    within(links, "choice", 0, 1)
    within(links, "redraw_slot", slot)
    within(links, "rates_kbps carried_kbps mean_rate_kbps noise", 0, HUGE)
    within(links, "grade", 0, radio["grades"])
    require(links["rise"][:, radio["grades"] :] == 0, "rise")
    require(links["fall"][:, 0] == 0, "fall")
    within(links, "rise fall", 0)


def check_queues(queues: np.ndarray, slot: int) -> None:
    """Of those present."""
    within(queues, "head_slot", -1, NEVER)
    within(queues, "length since_slot", 0, slot)
    within(queues, "packet_block head_block", -1, slot // BLOCK)


def check_schedulers(schedulers: np.ndarray) -> None:
    """Of those present."""
    within(schedulers, "average_kbps weight", TINY, HUGE)
    within(schedulers, "ranks factor", 0, HUGE)


def check_ring(schedulers: np.ndarray, turn: int, members: np.ndarray) -> None:
    """A sector's round robin goes once through its `members`, who index `schedulers`."""
    if len(members):
        following = schedulers["next_user"]
        require(np.isin(following[members], members), "next_user")
        require(sorted(reached(turn, following)) == sorted(members), "turn")
        require(schedulers["previous_user"][following[members]] == members, "previous_user")
