"""Driving several replications of backlogged users through the vector lanes together."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from slotsim.engines import slot_setup
from slotsim.engines.plugins import reads_backlog
from slotsim.engines.slot import SlotReplication
from slotsim.kernels.jit import Kernel
from slotsim.kernels.philox import keys_across
from slotsim.kernels.records import zeros
from slotsim.kernels.slot.lockstep import run_lockstep
from slotsim.kernels.slot.state import ALPHA_FAIR, BLOCK, CELL, PF, PLUGIN, USER, WEIGHT, Slots
from slotsim.kernels.slot.team import FIELDS, ROWS, Team
from slotsim.scenario import Scenario

_MOST_SEATS = 512  # users alone fill the vectors well before this


def suits_lockstep(scenario: Scenario) -> bool:
    """It depends on the scenario alone, so that the grouping cannot change any rounding."""
    groups, rule = scenario.classes.values(), slot_setup.rule(scenario)
    return (
        slot_setup.is_plain(scenario)
        and not any(group.is_flows for group in groups)
        and (rule in (PF, ALPHA_FAIR) or (rule == PLUGIN and not reads_backlog(scenario)))
    )


def _raw(records: np.ndarray) -> np.ndarray:
    """NumPy copies records field by field, and plain bytes many times faster."""
    return records.view(f"V{records.itemsize}")


def _columns(state: Slots, grades: int) -> Team:
    users, (_, width) = state.users, state.columns.shape
    team = Team(
        totals=zeros((len(FIELDS), width), np.float64),
        keys=zeros((state.cell["keys"].shape[1], 16), np.uint32),
        streams=zeros(width, np.uint64),
        cuts=zeros((width // 16, grades, 16), np.float32),
    )
    team.totals[:, : len(users)] = [users[name] for name in FIELDS]
    team.keys[:] = keys_across(np.tile(state.cell["keys"], (16 // len(state.cell), 1)))
    team.streams[: len(users)] = users["stream"]
    state.columns[WEIGHT, : len(users)] = users["weight"]
    return team


class LockstepReplication(SlotReplication):
    @staticmethod
    def group_size(scenario: Scenario) -> int:
        users = sum(group.count for group in scenario.classes.values())
        return next((size for size in (8, 4, 2) if size * users <= _MOST_SEATS), 1)

    @staticmethod
    def kernel(scenario: Scenario) -> Kernel:
        return run_lockstep

    def run_to(self, until: int, budget: int) -> bool:
        return self._run_together([self], until, budget)

    def _run_together(self, team: "Sequence[LockstepReplication]", until: int, budget: int) -> bool:
        count, size = self._permanent, 1 << (len(team) - 1).bit_length()
        cells, users = zeros(size, CELL), zeros((count, size), USER)
        for lane in range(size):  # a spare lane repeats a member
            own = team[lane % len(team)].state
            cells[lane], _raw(users)[:, lane] = own.cell[0], _raw(own.users)[:count]
        cells["plugin_address"] = self._plugin_address
        has_grades = users["draws_grades"].all()
        scratch = slot_setup.scratch(users.size, ROWS if has_grades else BLOCK)
        state = self.state._replace(cell=cells, users=users.reshape(-1), **scratch)
        columns = _columns(state, cells["grades"][0] * has_grades)
        run_lockstep(state, self.tables, columns, until, budget)
        for name, totals in zip(FIELDS, columns.totals, strict=True):
            state.users[name] = totals[: users.size]
        if has_grades:  # for `record_schedule`
            last = cells["slot"][0] - 1
            state.users["rates_kbps"][:, last % BLOCK] = state.by_slot[last % ROWS, : users.size]
        for lane, member in enumerate(team):
            own = member.state
            own.cell[0], _raw(own.users)[:count] = cells[lane], _raw(users)[:, lane]
        self._check_plugin()
        return self.slot == until

    @classmethod
    def advance_all(cls, replications: "Sequence[LockstepReplication]", effort: float) -> None:
        def position(member: LockstepReplication) -> tuple[int, float]:
            return member.slot, member._next_mark

        for _, level in groupby(sorted(replications, key=position), position):
            members = list(level)
            size = cls.group_size(members[0].scenario)
            for first in range(0, len(members), size):
                team = members[first : first + size]
                lead, budget = team[0], int(2 * team[0]._chunk * effort)
                while not lead.done and lead._run_together(
                    team, lead._slot_of(lead._next_mark), budget
                ):
                    for member in team:
                        member._pass_mark()
                    budget //= 2
