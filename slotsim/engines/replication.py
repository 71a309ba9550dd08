"""What the engines share: the warm-up, the tally, and saving and restoring."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from slotsim.engines.arrivals import Arrivals
from slotsim.engines.bounds import Unsound, check_form, check_values, require
from slotsim.engines.tally import Tally, pack
from slotsim.kernels.core.jit import Kernel
from slotsim.kernels.core.records import restored
from slotsim.kernels.traffic.flows import Flows
from slotsim.scenario import Scenario

_QUARTERS = 4
_SNAPSHOTS = 2  # raise it when saved state changes its meaning; finished work stays valid


class Replication(ABC):
    """One run of a scenario. It pauses after the warm-up and after each quarter of the rest."""

    SAVED: ClassVar[tuple[str, ...]]  # the arrays of `state` that a snapshot needs
    GROWING: ClassVar[tuple[str, ...]] = ()  # those of them whose length can change
    MAY_HOLD_NAN: ClassVar[tuple[str, ...]] = ()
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
        return len(self._backlogs) > _QUARTERS or self.overloaded

    @property
    def overloaded(self) -> bool:
        return self.arrivals.overloaded

    @property
    def progress(self) -> float:
        return 1.0 if self.done else min(self._now_s / self.scenario.duration_s, 1.0)

    def tally(self) -> Tally:
        """The counters since the warm-up; since time 0 if overload came first."""
        counters = self._counters()
        tally = {key: value - self._after_warmup.get(key, 0) for key, value in counters.items()}
        tally["overloaded"] = np.array(int(self.overloaded))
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
        return {key: array.copy() for key, array in self._saved().items()}

    def _saved(self) -> dict[str, np.ndarray]:
        saved = {f"state.{name}": getattr(self.state, name) for name in self.SAVED}
        saved |= {f"warmup.{key}": np.array(value) for key, value in self._after_warmup.items()}
        saved |= {f"arrivals.{key}": value for key, value in self.arrivals.saved().items()}
        return saved | {"backlogs": np.array(self._backlogs), "version": np.array(_SNAPSHOTS)}

    def check(self, state: Any, flows: Flows) -> None:
        """Hold restored state to its `bounds`, before it replaces `self.state`.

        Its arrays have the right layout and no NaN, and `flows` is sound by itself. What is left is
        every value that a kernel uses as an index, a count or a divisor.
        """
        raise Unsound("this engine states no bounds")

    def restore(self, snapshot: dict[str, np.ndarray]) -> bool:
        """Go on from a snapshot; or stay as it is, and return False, if that is unsound."""
        try:
            self.adopt(snapshot)
        except Unsound:
            return False
        return True

    def adopt(self, snapshot: dict[str, np.ndarray], trusted: bool = False) -> None:
        """Go on from a snapshot, or raise Unsound. One that this run made may be `trusted`."""

        def part(prefix: str) -> dict[str, np.ndarray]:
            return {k.removeprefix(prefix): v for k, v in snapshot.items() if k.startswith(prefix)}

        self._check_arrays(snapshot, trusted)
        arrays = {k: restored(snapshot[f"state.{k}"], getattr(self.state, k)) for k in self.SAVED}
        state, flows = self.state._replace(**arrays), self.arrivals.restored(part("arrivals."))
        if not trusted:
            self.arrivals.check(flows, snapshot["arrivals.batches"])
            self.check(state, flows)
        self.state = state
        self.arrivals.resume(flows, snapshot["arrivals.batches"])
        self._after_warmup = part("warmup.")
        self._backlogs = list(snapshot["backlogs"])

    def _check_arrays(self, snapshot: dict[str, np.ndarray], trusted: bool) -> None:
        own = {key: array for key, array in self._saved().items() if not key.startswith("warmup.")}
        if not np.array_equal(snapshot.get("version", 0), _SNAPSHOTS) or own.keys() - snapshot:
            raise Unsound("it is from another version of slotsim")
        growing = {"arrivals.thinking", *(f"state.{name}" for name in self.GROWING)}
        for key in sorted(own.keys() - {"backlogs"}):
            check_form(key, snapshot[key], own[key], key in growing)
            if not (trusted or key.removeprefix("state.") in self.MAY_HOLD_NAN):
                check_values(key, snapshot[key])
        rows = [(count, 1 + len(self.scenario.classes)) for count in range(1, _QUARTERS + 2)]
        require(snapshot["backlogs"].shape in ((0,), *rows), "backlogs")
