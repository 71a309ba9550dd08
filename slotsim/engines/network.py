"""The driver of the network's step, for a network or for one cell among busy neighbours."""

import numpy as np

from slotsim.engines import network_bounds, network_state, plugins
from slotsim.engines.bounds import require
from slotsim.engines.network_setup import faded_paths, new_setup
from slotsim.engines.replication import Replication
from slotsim.engines.tally import Tally
from slotsim.kernels.core.bins import count_edges
from slotsim.kernels.core.jit import NEEDS_ARRIVALS, PLUGIN_FAILED, REACHED, Kernel
from slotsim.kernels.network.admission import admit_permanent_users
from slotsim.kernels.network.state import PACKET_SOURCE, SECTOR_OF, Network, Setup
from slotsim.kernels.network.step import run_network
from slotsim.kernels.scheduling.state import OFFERED
from slotsim.kernels.traffic.flows import Flows
from slotsim.kernels.traffic.packets import PACKET_COUNTERS
from slotsim.scenario import Scenario

_CHUNK_USER_SLOTS = 1e7
_MOST_PIECES = 1 << 21  # so many queued packets end the run
_SCRATCH = ("leaders", "levels", "taps", "path_names", "faders")
_LINK_COUNTERS = ("link_packets", "link_errors", "link_slots", "link_format_slots")


def _relative_cost(scenario: Scenario) -> float:
    """Roughly what a user's slot costs, against one draw of a grade. It sizes chunks only."""
    cost = scenario.channel.subbands * (1.0 + 2 * faded_paths(scenario))
    if scenario.scheduler.traits.rule == "SCORE_BASED":
        cost += scenario.channel.subbands * scenario.scheduler.window_slots / 20
    if any(users.packets for users in scenario.classes.values()):
        cost += scenario.sectors / 3
    return cost


class NetworkReplication(Replication):
    SAVED = tuple(n for n in Network._fields if n not in _SCRATCH)
    GROWING, MAY_HOLD_NAN = ("pieces",), ("history",)
    state: Network

    def __init__(self, scenario: Scenario, replication: int) -> None:
        self.flow_limit = scenario.most_flows or 1
        super().__init__(scenario, replication)
        self._permanent, self.setup = sum(scenario.user_counts()), new_setup(scenario, replication)
        self._chunk = _CHUNK_USER_SLOTS / _relative_cost(scenario)
        places = self._permanent + 8 * self.arrivals.any_flows
        self.state = network_state.new_network(scenario, self.setup, places)
        where = network_state.set_permanent_users(self.state, scenario, replication)
        if self._permanent:
            admit_permanent_users(self.state, self.setup, *where)

    @staticmethod
    def user_bytes(scenario: Scenario) -> int:
        arrays = network_state.by_user(scenario, new_setup(scenario, 0), 64).values()
        return sum(array.nbytes for array in arrays) // 64

    @staticmethod
    def kernel(scenario: Scenario) -> Kernel:
        return run_network

    @property
    def slot(self) -> int:
        return int(self.state.clock["slot"][0])

    @property
    def _now_s(self) -> float:
        return self.slot * self.scenario.slot_s

    @property
    def overloaded(self) -> bool:
        clock = self.state.clock[0]
        return super().overloaded or len(self.state.pieces) - clock["free_pieces"] > _MOST_PIECES

    def _run(self, mark: float, effort: float) -> bool:
        return self.run_to(int(mark * self.scenario.slots), int(self._chunk * effort))

    def run_to(self, until: int, budget: int) -> bool:
        """Spend up to `budget` user-slots on reaching slot `until`, and say whether it is."""
        return self._handle(run_network(*self.arrays(), until, budget))

    def arrays(self) -> tuple[Network, Setup, Flows]:
        """What the kernels take, with room for all that can happen before they return."""
        self.arrivals.reserve_log()
        return self.state, self.setup, self.arrivals.flows

    def prepare_stepping(self) -> Kernel:
        from slotsim.kernels.network.stepping import step_networks

        self.setup.config["shows_queues"] = True
        return step_networks

    def record(self, rows: np.ndarray, recorder: np.ndarray, last: int) -> None:
        from slotsim.kernels.network.timeline import record_network

        reason = NEEDS_ARRIVALS
        while reason == NEEDS_ARRIVALS and not self.overloaded:
            before = np.zeros((2, len(self.state.users)))
            self._handle(reason := record_network(*self.arrays(), last, rows, recorder, before))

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
            self._resize(self.arrivals.places_wanted(len(self.state.users), self._permanent))
        spare, pieces = self.setup.config["spare_pieces"][0], len(self.state.pieces)
        if self.state.clock["free_pieces"][0] < spare:
            self.state = network_state.with_pieces(self.state, pieces + pieces // 2 + 4 * spare)

    def _resize(self, places: int) -> None:
        if places > len(self.state.users):
            self.state = network_state.with_users(self.state, self.scenario, self.setup, places)

    def adopt(self, snapshot: dict[str, np.ndarray], trusted: bool = False) -> None:
        before, users = self.state, snapshot.get("state.users", self.state.users)
        require(users.ndim == 1, "users")
        require(self._permanent <= len(users) <= self._permanent + 2 * self.flow_limit + 8, "users")
        self._first_users = before.users[: self._permanent]
        self.state = network_state.new_network(self.scenario, self.setup, len(users))
        try:
            super().adopt(snapshot, trusted)
        except BaseException:
            self.state = before
            raise

    def check(self, state: Network, flows: Flows) -> None:
        network_bounds.check(state, self._first_users, self.setup, self.scenario.slots)
        present = state.users[self._permanent :]
        present = present[present["is_present"]]
        require(len(present) == flows.state["flows"][0], "flows")
        is_full = self._permanent + len(present) == len(state.users) and self.arrivals.any_flows
        require(not is_full, "users")
        self.arrivals.check_present(flows, present["flow"])

    def _counters(self) -> Tally:
        net, scenario, slot_s = self.state, self.scenario, self.scenario.slot_s
        sectors, subband_s = net.sectors, slot_s / scenario.channel.subbands
        pending = self.slot - sectors["since_slot"]
        due = sectors["fair_slots"] + pending / np.maximum(sectors["users"], 1) * (
            sectors["users"] > 0
        )
        fair_s = (net.users["fair_slots"] + due[net.indices[SECTOR_OF, : len(net.users)]]) * slot_s
        is_flow = net.users["is_present"] & (np.arange(len(net.users)) >= self._permanent)
        users, flows = net.users[: self._permanent], net.users[is_flow]
        counters = self.arrivals.counters(
            self._now_s, flows["flow"], flows["slots"] * subband_s, fair_s[is_flow],
            flows["served_kbit"],
        )  # fmt: skip
        offered = users["offered_kbps_slots"] + net.columns[OFFERED, : len(users)]
        held_db = users["link"]["mean_sinr_db"] * (self.slot - users["since_slot"])
        counters |= {
            "time_s": np.array(self._now_s),
            "user_service_s": users["slots"] * subband_s,
            "user_kbit": users["served_kbit"].copy(),
            "user_offered_kbit": offered * slot_s,
            "user_sinr_db_s": (users["sinr_db_slots"] + held_db) * slot_s,
        }
        if scenario.link.model == "evdo":
            counters |= {name: net.counters[name].copy() for name in _LINK_COUNTERS}
        else:
            counters["lost_s"] = np.array(sectors["lost_slots"].sum() * subband_s)
        if scenario.engine.has_sectors:
            counters |= self._sector_counters(pending) | {"user_fair_s": fair_s[: len(users)]}
        return counters | (self._packet_counters() if len(net.packets) else {})

    def _sector_counters(self, pending: np.ndarray) -> Tally:
        net, sectors, slot_s = self.state, self.state.sectors, self.scenario.slot_s
        counters = {
            "handovers": net.counters["handovers"].copy(),
            "sector_kbit": sectors["served_kbit"].copy(),
            "sector_busy_s": (sectors["busy_slots"] + pending * sectors["is_busy"]) * slot_s,
            "sector_user_s": (sectors["user_slots"] + pending * sectors["users"]) * slot_s,
        }
        if not self.arrivals.any_flows:
            return counters
        flows, held_s = net.population["flows"], self._now_s - net.population["changed_s"]
        occupancy_s, rows = net.occupancy_s.copy(), np.arange(len(net.occupancy_s))
        np.add.at(occupancy_s, (rows, np.minimum(flows, occupancy_s.shape[1] - 1)), held_s)
        for name in ("arrivals", "blocked", "completed", "delay_s"):
            counters[f"sector_{name}"] = sectors[name].copy()
        return counters | {
            "occupancy_s": occupancy_s[len(rows) == 2 :],  # a single class is the cell
            "sector_flow_s": (net.population["flow_s"] + flows * held_s)[:, -1],
        }

    def _packet_counters(self) -> Tally:
        packets, users = self.state.packets, self.state.users[: self._permanent]
        counters = {k: packets[k].copy() for k in PACKET_COUNTERS.names or () if k != "padding"}
        sources = users[users["kind"] == PACKET_SOURCE]
        lengths, slots = sources["queue"]["length"], self.slot - sources["queue"]["since_slot"]
        bins = np.searchsorted(count_edges(), lengths, "right") - 1
        np.add.at(counters["queue_slots"], (sources["user_class"], bins), slots)
        np.add.at(counters["queue_packet_slots"], sources["user_class"], lengths * slots)
        thresholds = len(self.scenario.output.delay_thresholds_ms)
        counters["late_packets"] = counters["late_packets"][:, :thresholds]
        return counters | {"lost_packets": self.state.counters["lost_packets"].copy()}


def replication_class(scenario: Scenario) -> type[Replication]:
    return NetworkReplication
