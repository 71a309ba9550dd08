"""What the engines share: the warm-up, the tally, and saving and restoring."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from slotsim.engines import timeline
from slotsim.engines.arrivals import Arrivals
from slotsim.engines.bounds import Unsound, check_form, check_values, require
from slotsim.engines.tally import Tally, pack
from slotsim.kernels.core.jit import Entry
from slotsim.kernels.core.records import restored
from slotsim.kernels.model.flows import Flows
from slotsim.scenario import Scenario
from slotsim.traffic.bins import axes

_QUARTERS = _SUMS = 4
_SNAPSHOTS = 3  # raise it when saved state changes its meaning; finished work stays valid


class Replication(ABC):
    """One run of a scenario. It pauses after the warm-up and after each quarter of the rest.

    Where a pause would change the rounding, and so the schedule, a fork runs ahead and is read.
    """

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
        # At each mark passed: the time, each class's area, and each watched user's kbit.
        self._backlogs: list[np.ndarray] = []
        self._watched = sum(scenario.user_counts()) * bool(scenario.scheduler.state)
        self._after_warmup: Tally = {}
        self._is_recorded = bool(scenario.output.timeline_slots) and replication == 0
        self._timeline: Tally = {}
        self._steps_s = np.zeros(0)  # when each step of the series ends
        self._series: list[np.ndarray] = []  # at each of those passed: what `_sums` gives
        if scenario.output.series_s:
            self._steps_s = np.append(axes(scenario)["time_s"][1:], scenario.duration_s)

    @staticmethod
    def group_size(scenario: Scenario) -> int:
        return 1

    @staticmethod
    @abstractmethod
    def user_bytes(scenario: Scenario) -> int:
        """The state of one user who is present."""

    @staticmethod
    @abstractmethod
    def kernel(scenario: Scenario) -> Entry:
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

    def _mark_at(self, time_s: float) -> float:
        if not self.scenario.engine.has_slots:
            return time_s / self.scenario.duration_s
        return min((round(time_s / self.scenario.slot_s) + 0.5) / self.scenario.slots, 1.0)

    def _pause_before(self, time_s: float) -> float:
        """The last moment, up to this one, at which a pause changes nothing."""
        return time_s

    @property
    def _next_step(self) -> float:
        if len(self._series) == len(self._steps_s):
            return np.inf
        return self._mark_at(self._pause_before(self._steps_s[len(self._series)]))

    @property
    def _next_mark(self) -> float:
        return min(float(self._marks[len(self._backlogs)]), self._next_step)

    def fork(self) -> Self:
        """A copy that can run ahead. It must be done with before this one goes on."""
        twin = copy.copy(self)
        arrays = {name: getattr(self.state, name) for name in self.SAVED}
        twin.state = self.state._replace(**{k: restored(a, a) for k, a in arrays.items()})
        twin.arrivals = self.arrivals.fork()
        return twin

    def record(self, rows: np.ndarray, recorder: np.ndarray, last: int) -> None:
        """Go on to slot `last`, or until the timeline's `rows` are full. Only a fork does this."""
        raise NotImplementedError

    def _sums(self) -> np.ndarray:
        """[sum, class] since time 0: the time, the kbit sent, and the areas of flows and queues."""
        counters, classes = self._counters(), len(self.scenario.classes)
        owners = np.repeat(np.arange(classes), self.scenario.user_counts())
        kbit = np.bincount(owners, counters["user_kbit"], classes) + counters.get("flow_kbit", 0)
        queued_s = counters.get("queue_packet_slots", 0) * self.scenario.slot_s
        return np.array(np.broadcast_arrays(self._now_s, kbit, counters.get("flow_s", 0), queued_s))

    def _pass_step(self) -> None:
        end_s, ahead = self._steps_s[len(self._series)], self
        if self._pause_before(end_s) != end_s:
            ahead = self.fork()
            while not (ahead._run(self._mark_at(end_s), 1.0) or ahead.overloaded):
                pass
        self._series.append(ahead._sums())

    def _pass_mark(self) -> bool:
        """Note the counters at a mark, and say whether there is another."""
        if self._next_step <= self._marks[len(self._backlogs)]:
            self._pass_step()
            return not self.done
        counters = self._counters()
        if not self._backlogs:
            self._after_warmup = counters
            self._timeline = timeline.recorded(self) if self._is_recorded else {}
        queued_s = counters.get("queue_packet_slots", 0) * self.scenario.slot_s
        areas = np.zeros(len(self.scenario.classes)) + counters.get("flow_s", 0) + queued_s
        self._backlogs.append(np.r_[self._now_s, areas, counters["user_kbit"][: self._watched]])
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
        classes = len(self.scenario.classes)
        means = np.zeros((_QUARTERS, classes + self._watched))
        if len(self._backlogs) > _QUARTERS:
            steps = np.diff(self._backlogs, axis=0)
            means = steps[:, 1:] / np.maximum(steps[:, :1], 1e-300)
        tally["backlog"] = means[:, :classes]
        if self._watched:
            tally["quarter_kbps"] = means[:, classes:]
        if len(self._steps_s):
            sums = np.zeros((len(self._steps_s) + 1, _SUMS, len(self.scenario.classes)))
            for row, passed in enumerate(self._series, 1):
                sums[row] = passed
            sums[len(self._series) + 1 :] = sums[len(self._series)]  # overload ended it
            tally["series"] = np.diff(sums, axis=0)
        return pack({key: np.asarray(value) for key, value in tally.items()} | self._timeline)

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
        saved |= {f"recorded.{key}": value for key, value in self._timeline.items()}
        saved |= {"recorded.series": np.array(self._series)} if self._series else {}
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
        self._timeline = part("recorded.")
        self._series = list(self._timeline.pop("series", ()))

    def _check_arrays(self, snapshot: dict[str, np.ndarray], trusted: bool) -> None:
        own = {k: a for k, a in self._saved().items() if not k.startswith(("warmup.", "recorded."))}
        if not np.array_equal(snapshot.get("version", 0), _SNAPSHOTS) or own.keys() - snapshot:
            raise Unsound("it is from another version of slotsim")
        growing = {"arrivals.thinking", *(f"state.{name}" for name in self.GROWING)}
        for key in sorted(own.keys() - {"backlogs"}):
            check_form(key, snapshot[key], own[key], key in growing)
            if not (trusted or key.removeprefix("state.") in self.MAY_HOLD_NAN):
                check_values(key, snapshot[key])
        columns = 1 + len(self.scenario.classes) + self._watched
        rows = [(count, columns) for count in range(1, _QUARTERS + 2)]
        require(snapshot["backlogs"].shape in ((0,), *rows), "backlogs")
        if (series := snapshot.get("recorded.series")) is not None:
            require(series.shape[1:] == (_SUMS, len(self.scenario.classes)), "series")
            require(len(series) <= len(self._steps_s), "series")
        timeline.check(snapshot.get("recorded.timeline"), self.scenario)
