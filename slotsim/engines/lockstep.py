"""Driving several replications of a few backlogged users through the vector lanes together."""

from collections.abc import Sequence
from itertools import groupby

from slotsim.engines import slot_setup
from slotsim.engines.plugins import reads_backlog
from slotsim.engines.slot import SlotReplication
from slotsim.kernels.jit import Kernel
from slotsim.kernels.records import zeros
from slotsim.kernels.slot.lockstep import LANES, run_lockstep
from slotsim.kernels.slot.state import ALPHA_FAIR, CELL, PF, PLUGIN, USER
from slotsim.scenario import Scenario

_MOST_USERS = 48  # beyond this, users alone fill the vectors


def suits_lockstep(scenario: Scenario) -> bool:
    """It depends on the scenario alone, so that the grouping cannot change any rounding."""
    groups, rule = scenario.classes.values(), slot_setup.rule(scenario)
    return (
        slot_setup.is_plain(scenario)
        and not any(group.is_flows for group in groups)
        and sum(group.count for group in groups) <= _MOST_USERS
        and (rule in (PF, ALPHA_FAIR) or (rule == PLUGIN and not reads_backlog(scenario)))
    )


class LockstepReplication(SlotReplication):
    GROUP = LANES

    @staticmethod
    def kernel(scenario: Scenario) -> Kernel:
        return run_lockstep

    def run_to(self, until: int, budget: int) -> bool:
        return self._run_together([self], until, budget)

    def _run_together(self, team: "Sequence[LockstepReplication]", until: int, budget: int) -> bool:
        count = self._permanent
        cells, users = zeros(len(team), CELL), zeros((count, LANES), USER)
        for lane, member in enumerate(team):
            cells[lane], users[:, lane] = member.state.cell[0], member.state.users[:count]
        cells["plugin_address"] = self._plugin_address
        scratch = slot_setup.scratch(users.size)
        state = self.state._replace(cell=cells, users=users.reshape(-1), **scratch)
        run_lockstep(state, self.tables, until, budget)
        for lane, member in enumerate(team):
            member.state.cell[0], member.state.users[:count] = cells[lane], users[:, lane]
        self._check_plugin()
        return self.slot == until

    @classmethod
    def advance_all(cls, replications: "Sequence[LockstepReplication]", effort: float) -> None:
        def position(member: LockstepReplication) -> tuple[int, float]:
            return member.slot, member._next_mark

        for _, level in groupby(sorted(replications, key=position), position):
            members = list(level)
            for first in range(0, len(members), LANES):
                team = members[first : first + LANES]
                lead, budget = team[0], int(2 * team[0]._chunk * effort)
                while not lead.done and lead._run_together(
                    team, lead._slot_of(lead._next_mark), budget
                ):
                    for member in team:
                        member._pass_mark()
                    budget //= 2
