"""Replications of one cell that wait for a choice in every slot, and advance in one kernel call."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from slotsim import engines
from slotsim.engines.tally import Tally
from slotsim.errors import InputError, RunError
from slotsim.kernels.core.handles import Handle
from slotsim.kernels.core.jit import AWAITS_CHOICE, NEEDS_ARRIVALS
from slotsim.kernels.core.records import NEVER, zeros
from slotsim.kernels.model.views import OBSERVED, PROGRESS
from slotsim.scenario import Scenario
from slotsim.scenario.provenance import source_digest

_NO_ACTIONS = np.zeros(0, np.int64)
_OVERRUN = 16  # columns that a kernel may write past the last cell's


def capacity_of(scenario: Scenario) -> int:
    """How many users a cell can hold."""
    return sum(scenario.user_counts()) + scenario.most_flows


def _put_side_by_side(cells: list[Any]) -> None:
    """Move each array next to its likes. A step touches a little of each, in every cell."""
    for name, first in cells[0].state._asdict().items():
        lines = -(-first.nbytes // 64) | 1  # an odd number spares the cache
        for cell, room in zip(cells, zeros((len(cells), 64 * lines), np.uint8), strict=True):
            moved = room[: first.nbytes].view(first.dtype).reshape(first.shape)
            room[: first.nbytes] = getattr(cell.state, name).reshape(-1).view(np.uint8)
            cell.state = cell.state._replace(**{name: moved})


class Stepper:
    """All cells are at the same slot. `tallies` has theirs once the last slot is served."""

    def __init__(self, scenario: Scenario, replications: Sequence[int]) -> None:
        self._cells: list[Any] = [engines.start(scenario, number) for number in replications]
        self._capacity, count = capacity_of(scenario), len(replications)
        self._view = zeros((len(OBSERVED), count * self._capacity + _OVERRUN), np.float32)
        self.progress = zeros(count, PROGRESS)
        self.tallies: list[Tally] = []
        self._until = int(self._cells[0]._next_mark * scenario.slots)
        self._bind()
        self.step(_NO_ACTIONS)

    def __getstate__(self) -> dict[str, Any]:
        """Whole cells, since a snapshot lacks the scratch of a suspended run; but no address."""
        kept = "_cells", "_capacity", "_view", "progress", "tallies", "_until"
        return {name: getattr(self, name) for name in kept} | {"_source": source_digest()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["_source"] != source_digest():  # kernels check no index
            raise InputError("this environment was pickled in an episode, by another slotsim")
        self.__dict__.update(state)
        self._bind()

    def _bind(self) -> None:
        """Hand the cells' addresses to the kernel."""
        (kernel,) = {cell.prepare_stepping() for cell in self._cells}
        _put_side_by_side(self._cells)
        self._handles = [
            Handle(*own) for own in zip(*(c.arrays() for c in self._cells), strict=True)
        ]
        self._kernel = kernel.typed(*self._arguments(_NO_ACTIONS))

    def _arguments(self, actions: np.ndarray) -> tuple[Any, ...]:
        return *self._handles, self.progress, actions, self._view, self._capacity, self._until

    def view(self) -> np.ndarray:
        """A copy of [field, cell, place], with the fields of `views.OBSERVED`."""
        return self._view[:, :-_OVERRUN].copy().reshape(len(OBSERVED), -1, self._capacity)

    def step(self, actions: np.ndarray) -> None:
        """Serve these indices, which must be valid and in a contiguous array of int64."""
        while self._kernel(*self._arguments(actions)):
            actions, reasons = _NO_ACTIONS, self.progress["reason"]
            for number in np.flatnonzero(reasons == NEEDS_ARRIVALS).tolist():
                self._cells[number].replenish()
                for handle, arrays in zip(self._handles, self._cells[number].arrays(), strict=True):
                    handle[number] = arrays
                if self._cells[number].overloaded:
                    raise RunError("the queues have grown past their limit; shorten the episode")
            if not np.isin(reasons, (NEEDS_ARRIVALS, AWAITS_CHOICE)).any():
                self._pass_mark()

    def _pass_mark(self) -> None:
        first = self._cells[0]
        for cell in self._cells:
            cell._pass_mark()
        if first.done:  # one more slot is drawn, for the last observation
            self.tallies, self._until = [cell.tally() for cell in self._cells], NEVER
        else:
            self._until = int(first._next_mark * first.scenario.slots)
