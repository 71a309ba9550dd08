"""What the engines share: the warm-up, the tally, and saving and restoring."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from slotsim.engines.arrivals import Arrivals
from slotsim.engines.tally import Tally, pack
from slotsim.kernels.core.jit import Kernel
from slotsim.kernels.core.records import restored
from slotsim.scenario import Scenario

_QUARTERS = 4
_SNAPSHOTS = 2  # raise it when saved state changes its meaning; finished work stays valid


class Replication(ABC):
    """One run of a scenario. It pauses after the warm-up and after each quarter of the rest."""

    SAVED: ClassVar[tuple[str, ...]]  # the arrays of `state` that a snapshot needs
    flow_limit: int  # without an admission limit, this many flows end the run
    state: Any

    def __init__(self, scenario: Scenario, replication: int) -> None:
        self.scenario = scenario
        self.arrivals = Arrivals(scenario, replication, self.flow_limit)
        warmup = scenario.run.warmup
        self._marks = np.linspace(warmup, 1, _QUARTERS + 1)
        self._backlogs: list[np.ndarray] = []  # at each mark passed: time, then each class's area
        self._after_warmup: Tally = {}

    @staticmethod
    def group_size(scenario: Scenario) -> int:
        return 1

    @staticmethod
    @abstractmethod
    def kernel(scenario: Scenario) -> Kernel:
        """The compiled entry that does the work."""

    @abstractmethod
    def _run(self, mark: float, effort: float) -> bool:
        """Run one chunk towards a fraction of the length, and say whether it is reached."""

    @abstractmethod
    def _counters(self) -> Tally:
        """The counters since time 0."""

    @property
    @abstractmethod
    def _now_s(self) -> float: ...

    @classmethod
    def advance_all(cls, replications: Sequence[Any], effort: float) -> None:
        for replication in replications:
            while replication._run(replication._next_mark, effort) and replication._pass_mark():
                effort /= 2  # a short replication ends within one chunk

    @property
    def _next_mark(self) -> float:
        return float(self._marks[len(self._backlogs)])

    def _pass_mark(self) -> bool:
        """Note the counters at a mark, and say whether there is another."""
        counters = self._counters()
        if not self._backlogs:
            self._after_warmup = counters
        queued_s = counters.get("queue_packet_slots", 0) * self.scenario.slot_s
        areas = np.zeros(len(self.scenario.classes)) + counters.get("flow_s", 0) + queued_s
        self._backlogs.append(np.append(self._now_s, areas))
        return not self.done

    @property
    def done(self) -> bool:
        return len(self._backlogs) > _QUARTERS or self.arrivals.overloaded

    @property
    def progress(self) -> float:
        return 1.0 if self.done else min(self._now_s / self.scenario.duration_s, 1.0)

    def tally(self) -> Tally:
        """The counters since the warm-up; since time 0 if overload came first."""
        counters = self._counters()
        tally = {key: value - self._after_warmup.get(key, 0) for key, value in counters.items()}
        tally["overloaded"] = np.array(int(self.arrivals.overloaded))
        if self.arrivals.any_flows:
            tally["totals"] = self.arrivals.totals()
        tally["backlog"] = np.zeros((_QUARTERS, len(self.scenario.classes)))
        if len(self._backlogs) > _QUARTERS:
            steps = np.diff(self._backlogs, axis=0)
            tally["backlog"] = steps[:, 1:] / np.maximum(steps[:, :1], 1e-300)
        return pack({key: np.asarray(value) for key, value in tally.items()})

    def take_flow_log(self) -> np.ndarray:
        """The flows that have finished since the last call."""
        return self.arrivals.take_log()

    def snapshot(self) -> dict[str, np.ndarray]:
        """All that is needed to go on from here, except flow log rows not yet taken."""
        saved = {f"state.{name}": getattr(self.state, name).copy() for name in self.SAVED}
        saved |= {f"warmup.{key}": np.array(value) for key, value in self._after_warmup.items()}
        saved |= {f"arrivals.{key}": value for key, value in self.arrivals.snapshot().items()}
        return saved | {"backlogs": np.array(self._backlogs), "version": np.array(_SNAPSHOTS)}

    def restore(self, snapshot: dict[str, np.ndarray]) -> bool:
        """Go on from a snapshot; or stay at the start, and return False, if it is another kind."""
        own = self.snapshot()
        if snapshot.get("version") != _SNAPSHOTS or any(
            key not in snapshot
            or snapshot[key].dtype.str != array.dtype.str
            or snapshot[key].dtype.names != array.dtype.names
            for key, array in own.items()
        ):
            return False

        def part(prefix: str) -> dict[str, np.ndarray]:
            return {k.removeprefix(prefix): v for k, v in snapshot.items() if k.startswith(prefix)}

        arrays = {k: restored(array, getattr(self.state, k)) for k, array in part("state.").items()}
        self.state = self.state._replace(**arrays)
        self.arrivals.restore(part("arrivals."))
        self._after_warmup = part("warmup.")
        self._backlogs = list(snapshot["backlogs"])
        return True
