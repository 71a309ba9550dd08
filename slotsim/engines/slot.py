"""The slot engine's driver."""

import math
from typing import NamedTuple

import numpy as np

from slotsim.engines import slot_setup, start
from slotsim.engines.plugins import compiled_address
from slotsim.engines.replication import Replication
from slotsim.engines.tally import Tally
from slotsim.errors import RunError
from slotsim.kernels.jit import Kernel
from slotsim.kernels.records import resized
from slotsim.kernels.slot.loop import run_slots
from slotsim.kernels.slot.seats import seat_permanent_users
from slotsim.kernels.slot.state import BLOCK, Slots
from slotsim.radio import markov
from slotsim.scenario import Scenario

_CHUNK_USER_SLOTS = 1e8


def _relative_cost(scenario: Scenario) -> float:
    """Roughly what a user's slot costs, against one draw of a grade. It sizes chunks only."""
    channel, groups = scenario.channel, scenario.classes.values()
    placed = any(group.is_placed for group in groups)
    exact = scenario.rate.table() and channel.shape == 1 and not channel.feedback_delay_slots
    paths = 3 * scenario.cell.rings * (scenario.cell.rings + 1) + 1 if placed else 1
    cost = 1.0 if exact else paths * (1 if channel.shape in (1, math.inf) else 8)
    if channel.memory == "jakes":
        cost = 30 * paths
    cost *= 3 if channel.feedback_delay_slots else 1
    if scenario.scheduler.name == "score":
        cost += scenario.scheduler.window_slots / 10
    if placed and scenario.cell.shadowing_db:
        cost *= 1 + 300 * scenario.slot_s / max(scenario.cell.shadowing_hold_s, scenario.slot_s)
    return cost


class SlotReplication(Replication):
    SAVED = ("cell", "users", "groups", "history", "packet_delays", "late_packets", "queue_slots")
    flow_limit = 4096  # a slot costs time in proportion to the flows
    state: Slots

    def __init__(self, scenario: Scenario, replication: int) -> None:
        markov.check(scenario)
        super().__init__(scenario, replication)
        self._permanent = sum(group.count for group in scenario.classes.values())
        self._plugin_address = compiled_address(scenario)
        self._chunk = _CHUNK_USER_SLOTS / _relative_cost(scenario)
        self.tables = slot_setup.new_tables(scenario)
        self.state = slot_setup.new_state(scenario, replication, self._permanent + 8)
        seat_permanent_users(self.state, self.tables, self._permanent)

    @staticmethod
    def kernel(scenario: Scenario) -> Kernel:
        return run_slots

    @property
    def slot(self) -> int:
        return int(self.state.cell["slot"][0])

    @property
    def _now_s(self) -> float:
        return self.slot * self.scenario.slot_s

    def _slot_of(self, mark: float) -> int:
        return int(mark * self.scenario.slots)

    def _run(self, mark: float, effort: float) -> bool:
        return self.run_to(self._slot_of(mark), int(self._chunk * effort))

    def run_to(self, until: int, budget: int) -> bool:
        """Spend up to `budget` user-slots on reaching slot `until`, and say whether it is."""
        self.state.cell["plugin_address"] = self._plugin_address
        self.arrivals.reserve_log()
        reached = run_slots(self.state, self.tables, self.arrivals.flows, until, budget)
        self.arrivals.collect_log()
        self._check_plugin()
        if self.arrivals.needs_python:
            self.arrivals.replenish()
            self._resize(self.arrivals.seats_wanted(len(self.state.users), self._permanent))
        return reached

    def _check_plugin(self) -> None:
        if self.state.cell["plugin_failed"][0]:
            plugin = self.scenario.scheduler.plugin
            assert plugin
            raise RunError(
                f"{plugin.filename}: {plugin.function} gave NaN or raised an exception near slot "
                f"{self.slot}; served_kbit and delay_s can be 0, and remaining_kbit infinite"
            )

    def _resize(self, seats: int) -> None:
        if seats != len(self.state.users) or self.state.columns.shape[1] < seats:
            users, history = resized(self.state.users, seats), resized(self.state.history, seats)
            self.state = self.state._replace(
                users=users, history=history, **slot_setup.scratch(seats)
            )

    def restore(self, snapshot: dict[str, np.ndarray]) -> bool:
        restored = super().restore(snapshot)
        self._resize(len(self.state.users))
        return restored

    def _counters(self) -> Tally:
        state, slot_s = self.state, self.scenario.slot_s
        cell, users = state.cell[0], state.users[: self._permanent]
        flows = state.users[self._permanent : cell["users"]]
        fair_s = (cell["fair_slots"] - flows["fair_slots_before"]) * slot_s
        counters = self.arrivals.counters(
            self._now_s, flows, flows["slots"] * slot_s, fair_s, flows["served_kbit"]
        )
        counters |= {
            "time_s": np.array(self._now_s),
            "lost_s": np.array(cell["lost_slots"] * slot_s),
            "user_service_s": users["slots"] * slot_s,
            "user_kbit": users["served_kbit"].copy(),
            "user_offered_kbit": users["offered_kbps_slots"] * slot_s,
            "user_sinr_db_s": users["sinr_db_slots"] * slot_s,
        }
        if cell["has_packets"]:
            for name in ("packets", "packet_delay_slots", "queue_packet_slots"):
                counters[name] = state.groups[name].copy()
            for name in ("packet_delays", "late_packets", "queue_slots"):
                counters[name] = getattr(state, name).copy()
        return counters


class Schedule(NamedTuple):
    rates_kbps: np.ndarray  # [slot, user]
    winners: np.ndarray  # [slot]; -1 for an idle slot


def record_schedule(
    scenario: Scenario, slots: int, replication: int = 0, winners: bool = True
) -> Schedule:
    """The permanent users' rates and who is served, slot by slot, for tests and debugging.

    The kernels keep no such record, so each winner is found by running from the start of its
    block once more. That is slow: pass `winners=False` for long series of rates, which then show
    the shadowing in force at the end of each block.
    """
    run = (start if winners else SlotReplication)(scenario, replication)
    assert isinstance(run, SlotReplication)
    count = len(scenario.users())
    schedule = Schedule(np.zeros((slots, count)), np.full(slots, -1))
    for first in range(0, slots, BLOCK):
        stop = min(first + BLOCK, slots)
        saved, before = run.snapshot() if winners else {}, run.state.users["slots"][:count].copy()
        for until in range(first + 1, stop + 1) if winners else [stop]:
            if winners:
                run.restore(saved)
            while not run.run_to(until, 1 << 40):
                pass
            users, shown = run.state.users[:count], until - 1 if winners else first
            schedule.rates_kbps[shown:until] = users["rates_kbps"].T[shown - first : until - first]
            if winners and (users["slots"] > before).any():
                schedule.winners[until - 1] = np.argmax(users["slots"] - before)
            before = users["slots"].copy()
    return schedule
