"""The cell engine's driver."""

import math

import numpy as np

from slotsim.engines import plugins, setup, slot_bounds
from slotsim.engines.bounds import HUGE, require, unchanged, within
from slotsim.engines.channel import new_tables, with_faders
from slotsim.engines.replication import Replication
from slotsim.engines.tally import Tally
from slotsim.kernels.cell.admission import admit_permanent_users
from slotsim.kernels.cell.loop import run_cell
from slotsim.kernels.cell.state import FINITE_FLOW, SECTOR, USER, Cell, Setup
from slotsim.kernels.core.jit import BUDGET_SPENT, NEEDS_ARRIVALS, PLUGIN_FAILED, REACHED, Kernel
from slotsim.kernels.core.records import BLOCK, resized, restored, zeros
from slotsim.kernels.scheduling.state import AVERAGE, NOBODY, ROWS
from slotsim.kernels.traffic.flows import Flows
from slotsim.kernels.traffic.packets import PACKET_COUNTERS
from slotsim.radio import markov
from slotsim.scenario import Scenario

_CHUNK_USER_SLOTS = 1e8


def _relative_cost(scenario: Scenario) -> float:
    """Roughly what a user's slot costs, against one draw of a grade. It sizes chunks only."""
    channel, groups = scenario.channel, scenario.classes.values()
    placed = any(group.is_placed for group in groups)
    paths = scenario.cell.sector_count if placed else 1
    cost = paths * (1.0 if channel.shape in (1, math.inf) else 8.0)
    if scenario.rate.table() and channel.shape <= 16 and not channel.feedback_delay_slots:
        cost = 1 if channel.shape == 1 else 4
    if channel.memory == "jakes":
        cost = 3 * (paths + 8)
    cost *= 2 if channel.feedback_delay_slots else 1
    if scenario.scheduler.name == "score":
        cost += 3 + scenario.scheduler.window_slots / 50
    if placed and scenario.cell.is_shadowed:
        cost *= 1 + 300 * scenario.slot_s / max(scenario.cell.shadowing_hold_s, scenario.slot_s)
    return cost


def scratch(scenario: Scenario, users: int, slots: int = BLOCK) -> dict[str, np.ndarray]:
    """The scratch arrays of `Cell`. Rows hold whole vectors, an odd number, to spare the cache."""
    width = 16 * ((users + 15) // 16 | 1)
    columns = zeros((ROWS, width), np.float32)
    columns[AVERAGE] = 1
    return {
        "by_slot": zeros((slots, width), np.float32),
        "columns": columns,
        "private": plugins.new_private(scenario, width),
    }


class CellReplication(Replication):
    SAVED = ("sector", "users", "history", "packets")
    GROWING, MAY_HOLD_NAN = ("users", "history"), ("history",)
    flow_limit = 4096  # a slot costs time in proportion to the flows
    state: Cell

    def __init__(self, scenario: Scenario, replication: int) -> None:
        markov.check(scenario)
        super().__init__(scenario, replication)
        self._permanent = sum(each.count for each in scenario.classes.values())
        self._chunk = _CHUNK_USER_SLOTS / _relative_cost(scenario)
        self.setup, places = setup.new_setup(scenario, replication), self._permanent + 8
        self.state = Cell(
            sector=zeros(1, SECTOR),
            users=zeros(places, USER),
            history=setup.new_history(scenario, places),
            packets=zeros(len(scenario.classes) * setup.has_packets(scenario), PACKET_COUNTERS),
            **scratch(scenario, places),
        )
        self.state.sector["leaving"] = NOBODY
        angles_deg = setup.set_permanent_users(self.state.users, scenario, replication)
        admit_permanent_users(self.state, self.setup, angles_deg)

    @staticmethod
    def user_bytes(scenario: Scenario) -> int:
        faders = with_faders(new_tables(scenario), 1).faders[0]
        return USER.itemsize + setup.new_history(scenario, 1).nbytes + faders.nbytes

    @staticmethod
    def kernel(scenario: Scenario) -> Kernel:
        return run_cell

    @property
    def slot(self) -> int:
        return int(self.state.sector["slot"][0])

    @property
    def _now_s(self) -> float:
        return self.slot * self.scenario.slot_s

    def _slot_of(self, mark: float) -> int:
        return int(mark * self.scenario.slots)

    def _run(self, mark: float, effort: float) -> bool:
        return self.run_to(self._slot_of(mark), int(self._chunk * effort))

    def run_to(self, until: int, budget: int) -> bool:
        """Spend up to `budget` user-slots on reaching slot `until`, and say whether it is."""
        reason = run_cell(*self.arrays(), until, budget)
        self.arrivals.collect_log()
        return self._handle(reason)

    def _pause_before(self, time_s: float) -> float:
        """A run of slots ends with its block anyway."""
        slot = round(time_s / self.scenario.slot_s)
        return time_s if slot % BLOCK == 0 else max(slot & -BLOCK, self.slot) * self.scenario.slot_s

    def arrays(self) -> tuple[Cell, Setup, Flows]:
        """What the kernels take, with room for all that can happen before they return."""
        self.arrivals.reserve_log()
        self._reserve_faders(len(self.state.users))
        return self.state, self.setup, self.arrivals.flows

    def prepare_stepping(self) -> Kernel:
        from slotsim.kernels.cell.stepping import step_cells

        self.setup = self.setup._replace(config=restored(self.setup.config, self.setup.config))
        setup.keep_averages(self.setup.config)
        return step_cells

    def record(self, rows: np.ndarray, recorder: np.ndarray, last: int) -> None:
        from slotsim.kernels.cell.timeline import record_cell

        self.prepare_stepping()
        for until in map(self._slot_of, self._marks[1:]):
            reason = NEEDS_ARRIVALS
            while not (self._handle(reason) or self.overloaded):
                reason = record_cell(*self.arrays(), until, last, rows, recorder)
                self.arrivals.collect_log()
                if reason == BUDGET_SPENT:
                    return

    def _reserve_faders(self, users: int) -> None:
        self.setup = self.setup._replace(tables=with_faders(self.setup.tables, users))

    def _handle(self, reason: int) -> bool:
        if reason == NEEDS_ARRIVALS:
            self.replenish()
        if reason == PLUGIN_FAILED:
            raise plugins.failure(self.scenario)
        return reason == REACHED

    def replenish(self) -> None:
        """Supply what the kernel has run out of."""
        self.arrivals.replenish()
        self._resize(self.arrivals.places_wanted(len(self.state.users), self._permanent))

    def _resize(self, places: int) -> None:
        if places != len(self.state.users) or self.state.columns.shape[1] < places:
            users, history = resized(self.state.users, places), resized(self.state.history, places)
            arrays = scratch(self.scenario, places)
            self.state = self.state._replace(users=users, history=history, **arrays)

    def adopt(self, snapshot: dict[str, np.ndarray], trusted: bool = False) -> None:
        super().adopt(snapshot, trusted)
        self._resize(len(self.state.users))

    def check(self, state: Cell, flows: Flows) -> None:
        sector, permanent, first = state.sector[0], self._permanent, self.state.users
        slot, count = sector["slot"], permanent + flows.state["flows"][0]
        require(sector["users"] == count < len(state.users) == len(state.history), "users")
        require(sector["leaving"] == NOBODY or permanent <= sector["leaving"] < count, "leaving")
        within(sector, "slot", 0, self.scenario.slots)
        within(sector, "turn", 0, len(state.users) - 1)
        within(state.users, "scheduler.next_user scheduler.previous_user", 0, len(state.users) - 1)
        users = state.users[:count]
        unchanged(users[:permanent], first[:permanent], "kind flow.user_class flow.size_kbit")
        within(users[permanent:], "kind", FINITE_FLOW, FINITE_FLOW)
        within(state.users[count:], "link.trace_start link.trace_stop", 0, 0)
        within(users, "counters.served_kbit", 0, HUGE)
        self.arrivals.check_present(flows, users["flow"][permanent:])
        radio = self.setup.config["radio"][0]
        slot_bounds.check_links(users["link"], first["link"][:permanent], radio, slot)
        slot_bounds.check_queues(users["queue"], slot)
        slot_bounds.check_schedulers(users["scheduler"])
        slot_bounds.check_ring(users["scheduler"], sector["turn"], np.arange(count))

    def _counters(self) -> Tally:
        sector, slot_s, packets = self.state.sector[0], self.scenario.slot_s, self.state.packets
        users = self.state.users[: self._permanent]["counters"]
        flows = self.state.users[self._permanent : sector["users"]]
        earned = flows["counters"]
        fair_s = (sector["fair_slots"] - earned["fair_slots_before"]) * slot_s
        counters = self.arrivals.counters(
            self._now_s, flows["flow"], earned["slots"] * slot_s, fair_s, earned["served_kbit"]
        )
        counters |= {
            "time_s": np.array(self._now_s),
            "lost_s": np.array(sector["lost_slots"] * slot_s),
            "user_service_s": users["slots"] * slot_s,
            "user_kbit": users["served_kbit"].copy(),
            "user_offered_kbit": users["offered_kbps_slots"] * slot_s,
            "user_sinr_db_s": users["sinr_db_slots"] * slot_s,
        }
        if len(packets):
            counters |= {
                k: packets[k].copy() for k in PACKET_COUNTERS.names or () if k != "padding"
            }
            thresholds = len(self.scenario.output.delay_thresholds_ms)
            counters["late_packets"] = counters["late_packets"][:, :thresholds]
        return counters
