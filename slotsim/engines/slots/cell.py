"""Running the shortcuts for a single cell."""

import math

import numpy as np

from slotsim.engines.bounds import HUGE, TINY, require, unchanged, within
from slotsim.engines.slots import bounds, plugins, setup, sources
from slotsim.engines.slots.driver import SlotReplication
from slotsim.engines.tally import Tally
from slotsim.kernels.core.bins import GAP_BINS
from slotsim.kernels.core.jit import BUDGET_SPENT, NEEDS_ARRIVALS, Entry
from slotsim.kernels.core.records import BLOCK, NEVER, resized, restored, zeros
from slotsim.kernels.fast.admission import admit_cell_users
from slotsim.kernels.fast.loop import run_cell
from slotsim.kernels.fast.state import CELL_SECTOR, CELL_USER, Cell
from slotsim.kernels.model.flows import Flows
from slotsim.kernels.model.sources import PACKET_COUNTERS
from slotsim.kernels.model.state import AVERAGE, FINITE_FLOW, NOBODY, ROWS
from slotsim.scenario import Scenario

_CHUNK_USER_SLOTS = 1e8


def _relative_cost(scenario: Scenario) -> float:
    """Roughly what a user's slot costs, against one direct draw. It sizes chunks only."""
    channel, groups = scenario.channel, scenario.classes.values()
    placed = any(group.is_placed for group in groups)
    paths = scenario.cell.sector_count if placed else 1
    cost = paths * (1.0 if channel.shape in (1, math.inf) else 8.0)
    if scenario.rate.table() and channel.shape <= 16 and not channel.feedback_delay_slots:
        cost = 1 if channel.shape == 1 else 4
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
        "plugin_state": plugins.new_plugin_state(scenario, width),
    }


def _new_history(scenario: Scenario, users: int) -> np.ndarray:
    slots = int(scenario.scheduler.window_slots) + BLOCK
    return zeros((users, slots * (scenario.scheduler.traits.rule == "SCORE_BASED")), np.float32)


class CellReplication(SlotReplication):
    SAVED = ("sector", "users", "history", "packets", "gaps")
    GROWING, MAY_HOLD_NAN = ("users", "history"), ("history",)
    flow_limit = 4096  # a slot costs time in proportion to the flows
    CLOCK = "sector"
    state: Cell

    def __init__(self, scenario: Scenario, replication: int) -> None:
        super().__init__(scenario, replication)
        self._chunk = _CHUNK_USER_SLOTS / _relative_cost(scenario)
        capacity = self._permanent + 8
        self.state = Cell(
            sector=zeros(1, CELL_SECTOR),
            users=zeros(capacity, CELL_USER),
            history=_new_history(scenario, capacity),
            packets=zeros(len(scenario.classes) * scenario.has_packets, PACKET_COUNTERS),
            gaps=np.zeros((len(scenario.classes), GAP_BINS), np.int64),
            **scratch(scenario, capacity),
        )
        self.state.sector["leaving"] = NOBODY
        _, angles_deg = setup.set_permanent_users(self.state.users, scenario, replication)
        self.state.users["link"]["stream"] = self.state.users["queue"]["stream"]
        admit_cell_users(self.state, self.setup, angles_deg)

    @staticmethod
    def user_bytes(scenario: Scenario) -> int:
        return CELL_USER.itemsize + _new_history(scenario, 1).nbytes

    @staticmethod
    def kernel(scenario: Scenario) -> Entry:
        return run_cell

    def _pause_before(self, time_s: float) -> float:
        """A span ends with its block anyway."""
        slot = round(time_s / self.scenario.slot_s)
        return time_s if slot % BLOCK == 0 else max(slot & -BLOCK, self.slot) * self.scenario.slot_s

    def prepare_stepping(self) -> Entry:
        from slotsim.kernels.fast.stepping import step_cells

        self.setup = self.setup._replace(config=restored(self.setup.config, self.setup.config))
        setup.keep_averages(self.setup.config)
        return step_cells

    def record(self, rows: np.ndarray, recorder: np.ndarray, last: int) -> None:
        from slotsim.kernels.fast.timeline import record_cell

        self.prepare_stepping()
        for until in map(self._slot_of, self._marks[1:]):
            reason = NEEDS_ARRIVALS
            while not (self._handle(reason) or self.overloaded):
                reason = record_cell(*self.arrays(), until, last, rows, recorder)
                if reason == BUDGET_SPENT:
                    return

    def _resize(self, capacity: int) -> None:
        if capacity != len(self.state.users) or self.state.columns.shape[1] < capacity:
            users, history = (
                resized(self.state.users, capacity),
                resized(self.state.history, capacity),
            )
            arrays = scratch(self.scenario, capacity)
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
        unchanged(
            users[:permanent], first[:permanent], "kind user_class flow.user_class flow.size_kbit"
        )
        within(users[permanent:], "kind", FINITE_FLOW, FINITE_FLOW)
        within(state.users[count:], "link.trace_start link.trace_stop", 0, 0)
        within(users, "served_kbit", 0, HUGE)
        self.arrivals.check_present(flows, users["flow"][permanent:])
        self._check_links(users["link"], first["link"][:permanent])
        within(users, "link.redraw_slot", slot)
        within(users, "queue.head_slot", -1, NEVER)
        within(users, "queue.length queue.since_slot", 0, slot)
        within(users, "queue.packet_block queue.head_block", -1, slot // BLOCK)
        within(users, "scheduler.average_kbps scheduler.weight", TINY, HUGE)
        within(users, "scheduler.ranks scheduler.factor", 0, HUGE)
        bounds.check_ring(users["scheduler"], sector["turn"], np.arange(count))

    def _check_links(self, links: np.ndarray, first: np.ndarray) -> None:
        """The links of those present. `first` has the permanent users' at the start."""
        radio, fixed = self.setup.config["radio"][0], "trace_start trace_stop trace_period_s"
        unchanged(links[: len(first)], first, f"{fixed} interferers")
        within(links[len(first) :], fixed, 0, 0)
        within(links, "interferers", 0, radio["transmitters"])
        within(links, "choice", 0, 1)
        within(links, "rates_kbps carried_kbps mean_rate_kbps noise", 0, HUGE)
        bounds.check_chains(links, radio)

    def _present(self) -> tuple[np.ndarray, np.ndarray]:
        sector = self.state.sector[0]
        return self.state.users[: sector["users"]], sector["fair_slots"]

    def _queued(self) -> sources.Queued:
        """Only a user's oldest is known, and only that can have been sent in part."""
        queues = self.state.users["queue"][: self._permanent]
        waiting = np.flatnonzero(queues["length"])
        return sources.Queued(
            waiting, *(queues[k][waiting] for k in ("head_slot", "head_sent_kbit"))
        )

    def _counters(self) -> Tally:
        lost_s = self.state.sector["lost_slots"][0] * self.scenario.slot_s
        return super()._counters() | {"lost_s": np.array(lost_s)}
