"""Who the slot engine serves, slot by slot."""

from typing import NamedTuple

import numpy as np

from slotsim.engines import start
from slotsim.engines.slots.cell import CellReplication

BLOCK = 64


class Schedule(NamedTuple):
    rates_kbps: np.ndarray  # [slot, user]
    winners: np.ndarray  # [slot]; -1 for an idle slot


def record_schedule(scenario, slots, replication=0, winners=True):
    """The permanent users' rates and who is served, slot by slot.

    The kernels keep no such record, so each winner is found by running from the start of its
    block once more. That is slow: pass `winners=False` for long series of rates, which then show
    the shadowing in force at the end of each block.
    """
    run = (start if winners else CellReplication)(scenario, replication)
    assert isinstance(run, CellReplication)
    count = len(scenario.users())
    schedule = Schedule(np.zeros((slots, count)), np.full(slots, -1))
    for first in range(0, slots, BLOCK):
        stop = min(first + BLOCK, slots)
        saved, before = (
            run.snapshot() if winners else {},
            run.state.users["slots"][:count].copy(),
        )
        for until in range(first + 1, stop + 1) if winners else [stop]:
            if winners:
                run.adopt(saved)
            while not run.run_to(until, 1 << 40):
                pass
            users, shown = run.state.users[:count], until - 1 if winners else first
            schedule.rates_kbps[shown:until] = users["link"]["rates_kbps"].T[
                shown - first : until - first
            ]
            if winners and (users["slots"] > before).any():
                schedule.winners[until - 1] = np.argmax(users["slots"] - before)
            before = users["slots"].copy()
    return schedule
