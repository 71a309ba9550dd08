"""What the model and its shortcuts share: running in chunks, growing, and reading the counters."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from slotsim.engines.replication import Replication
from slotsim.engines.slots import plugins, sources
from slotsim.engines.slots.setup import new_setup
from slotsim.engines.tally import Tally
from slotsim.kernels.core.jit import NEEDS_ARRIVALS, PLUGIN_FAILED, REACHED
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.flows import Flows
from slotsim.radio import markov
from slotsim.scenario import Scenario


class SlotReplication(Replication):
    CLOCK: ClassVar[str]  # the array of `state` that has the slot
    _chunk: float  # user-slots

    def __init__(self, scenario: Scenario, replication: int) -> None:
        markov.check(scenario)
        super().__init__(scenario, replication)
        self._permanent, self.setup = sum(scenario.user_counts()), new_setup(scenario, replication)

    @abstractmethod
    def _resize(self, capacity: int) -> None:
        """Make room for so many users."""

    @abstractmethod
    def _present(self) -> tuple[np.ndarray, np.ndarray]:
        """Each user's record, with its counters up to date; and its sector's sum of 1 / N."""

    @abstractmethod
    def _queued(self) -> sources.Queued:
        """The packets that are neither delivered nor lost."""

    @property
    def slot(self) -> int:
        return int(getattr(self.state, self.CLOCK)["slot"][0])

    @property
    def _now_s(self) -> float:
        return self.slot * self.scenario.slot_s

    def _slot_of(self, mark: float) -> int:
        return int(mark * self.scenario.slots)

    def _run(self, mark: float, effort: float) -> bool:
        return self.run_to(self._slot_of(mark), int(self._chunk * effort))

    def run_to(self, until: int, budget: int) -> bool:
        """Spend up to `budget` user-slots on reaching slot `until`, and say whether it is."""
        return self._handle(self.kernel(self.scenario)(*self.arrays(), until, budget))

    def arrays(self) -> tuple[Any, Setup, Flows]:
        """What the kernels take, with room for all that can happen before they return."""
        self.arrivals.reserve_log()
        return self.state, self.setup, self.arrivals.flows

    def _handle(self, reason: int) -> bool:
        self.arrivals.collect_log()
        if reason == NEEDS_ARRIVALS:
            self.replenish()
        if reason == PLUGIN_FAILED:
            raise plugins.failure(self.scenario)
        return reason == REACHED

    def replenish(self) -> None:
        """Supply what the kernel has run out of."""
        self.arrivals.replenish()
        if self.arrivals.any_flows:
            self._resize(self.arrivals.capacity_wanted(len(self.state.users), self._permanent))

    def _counters(self) -> Tally:
        slot_s, (present, due) = self.scenario.slot_s, self._present()
        subband_s, fair_s = slot_s / self.scenario.channel.subbands, present["fair_slots"] + due
        (users, flows), fair_s = np.split(present, [self._permanent]), fair_s * slot_s
        counters = self.arrivals.counters(
            self._now_s, flows["flow"], flows["slots"] * subband_s, fair_s[len(users) :],
            flows["served_kbit"],
        )  # fmt: skip
        counters |= {
            "time_s": np.array(self._now_s),
            "user_service_s": users["slots"] * subband_s,
            "user_kbit": users["served_kbit"].copy(),
            "user_offered_kbit": users["offered_kbps_slots"] * slot_s,
            "user_sinr_db_s": users["sinr_db_slots"] * slot_s,
        }
        if self.scenario.has_backlogged_users:
            counters["turn_gaps"] = self.state.gaps.copy()
        if self.scenario.engine.has_sectors:
            counters["user_fair_s"] = fair_s[: len(users)]
        if len(self.state.packets):
            own = self.state.packets, self.setup.classes["source"], users, self._queued()
            for key, counter in sources.counters(self.scenario, self.slot, *own).items():
                counters[key] = counters.get(key, 0) + counter  # flows have a perceived rate too
        return counters
