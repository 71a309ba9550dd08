"""Running the model, for a network or for one cell."""

import numpy as np

from slotsim.engines.bounds import require
from slotsim.engines.slots import bounds, model_state, sources
from slotsim.engines.slots.driver import SlotReplication
from slotsim.engines.slots.link import faded_paths, fading_samples
from slotsim.engines.slots.setup import new_setup, set_permanent_users
from slotsim.engines.tally import Tally
from slotsim.kernels.core.jit import NEEDS_ARRIVALS, Entry
from slotsim.kernels.core.records import restored
from slotsim.kernels.model.admission import admit_permanent_users
from slotsim.kernels.model.flows import Flows
from slotsim.kernels.model.positions import end_all_stays
from slotsim.kernels.model.state import BAND, LINK_COUNTERS, OFFERED, SECTOR_OF, STAY_SUMS, Network
from slotsim.kernels.model.step import run_network
from slotsim.scenario import Scenario

_CHUNK_USER_SLOTS = 1e7
_MOST_ENTRIES = 1 << 21  # so many queued packets end the run
_SCRATCH = ("leaders", "chosen", "levels", "sinrs", "taps", "amplitudes", "interpolator", "faders")


def _relative_cost(scenario: Scenario) -> float:
    """Roughly what a user's slot costs, against one direct draw. It sizes chunks only."""
    cost = scenario.channel.subbands * (1.0 + faded_paths(scenario))
    if scenario.scheduler.traits.rule == "SCORE_BASED":
        cost += scenario.channel.subbands * scenario.scheduler.window_slots / 20
    if any(users.packets for users in scenario.classes.values()):
        cost += scenario.sectors / 3
    return cost


class ModelReplication(SlotReplication):
    SAVED = tuple(n for n in Network._fields if n not in _SCRATCH)
    GROWING, MAY_HOLD_NAN = ("entries",), ("history",)
    CLOCK = "clock"
    state: Network

    def __init__(self, scenario: Scenario, replication: int) -> None:
        self.flow_limit = scenario.most_flows or 1
        super().__init__(scenario, replication)
        load = float(self.setup.config["pilot_load"][0])
        self.setup = self.setup._replace(samples=fading_samples(scenario, self.setup.classes, load))
        self._chunk = _CHUNK_USER_SLOTS / _relative_cost(scenario)
        capacity = self._permanent + 8 * self.arrivals.any_flows
        self.state = model_state.new_network(scenario, self.setup, capacity)
        where = set_permanent_users(self.state.users, scenario, replication)
        self.state.clock["permanent"] = self._permanent
        if self._permanent:
            admit_permanent_users(self.state, self.setup, *where)
        self._sources = sources.Sources(scenario, replication)
        self._sources.start(self.state, self.setup)

    @staticmethod
    def user_bytes(scenario: Scenario) -> int:
        arrays = model_state.by_user(scenario, new_setup(scenario, 0), 64).values()
        return sum(array.nbytes for array in arrays) // 64

    @staticmethod
    def kernel(scenario: Scenario) -> Entry:
        return run_network

    @property
    def overloaded(self) -> bool:
        clock = self.state.clock[0]
        return super().overloaded or len(self.state.entries) - clock["free_entries"] > _MOST_ENTRIES

    def prepare_stepping(self) -> Entry:
        from slotsim.kernels.model.stepping import step_networks

        self.setup.config["shows_queues"] = True
        return step_networks

    def record(self, rows: np.ndarray, recorder: np.ndarray, last: int) -> None:
        from slotsim.kernels.model.timeline import record_network

        reason = NEEDS_ARRIVALS
        while reason == NEEDS_ARRIVALS and not self.overloaded:
            before = np.zeros((2, len(self.state.users)))
            self._handle(reason := record_network(*self.arrays(), last, rows, recorder, before))

    def replenish(self) -> None:
        super().replenish()
        self._sources.replenish(self.state, self.setup)
        spare, entries = self.setup.config["spare_entries"][0], len(self.state.entries)
        if self.state.clock["free_entries"][0] < spare:
            self.state = model_state.with_entries(self.state, entries + entries // 2 + 4 * spare)

    def _resize(self, capacity: int) -> None:
        if capacity > len(self.state.users):
            self.state = model_state.with_users(self.state, self.scenario, self.setup, capacity)

    def adopt(self, snapshot: dict[str, np.ndarray], trusted: bool = False) -> None:
        before, users = self.state, snapshot.get("state.users", self.state.users)
        require(users.ndim == 1, "users")
        require(self._permanent <= len(users) <= self._permanent + 2 * self.flow_limit + 8, "users")
        self._first_users = before.users[: self._permanent]
        self.state = model_state.new_network(self.scenario, self.setup, len(users))
        try:
            super().adopt(snapshot, trusted)
        except BaseException:
            self.state = before
            raise

    def check(self, state: Network, flows: Flows) -> None:
        bounds.check(state, self._first_users, self.setup, self.scenario.slots)
        sources.check(state, self.setup)
        present = state.users[self._permanent :]
        present = present[present["is_present"]]
        require(len(present) == flows.state["flows"][0], "flows")
        is_full = self._permanent + len(present) == len(state.users) and self.arrivals.any_flows
        require(not is_full, "users")
        self.arrivals.check_present(flows, present["flow"])

    def _present(self) -> tuple[np.ndarray, np.ndarray]:
        net, sectors = self.state, self.state.sectors
        indices = np.flatnonzero(net.users["is_present"])
        users, pending = net.users[indices], self.slot - sectors["since_slot"]
        users["offered_kbps_slots"] += net.columns[OFFERED, indices]
        users["sinr_db_slots"] += users["link"]["mean_sinr_db"] * (self.slot - users["since_slot"])
        shares = pending / np.maximum(sectors["users"], 1) * (sectors["users"] > 0)
        shares *= sectors["band_share"]
        return users, (sectors["fair_slots"] + shares)[net.indices[SECTOR_OF, indices]]

    def _queued(self) -> sources.Queued:
        entries = self.state.entries
        is_first = entries["packet"] == np.arange(len(entries))
        packets = entries[is_first & (entries["entries"] > 0) & ~entries["is_lost"]]
        return sources.Queued(packets["user"], packets["arrival_slot"], packets["decoded_kbit"])

    def _counters(self) -> Tally:
        net, scenario, counters = self.state, self.scenario, super()._counters()
        if scenario.link.model != "ideal" or scenario.has_outer_loop:
            of_users = net.users["link"]["counters"][: self._permanent]
            for name in LINK_COUNTERS.names or ():
                counters[f"link_{name}"] = net.counters["link"][name].copy()
                counters[f"user_link_{name}"] = of_users[name].copy()
        if scenario.link.model == "ideal":
            subband_s = scenario.slot_s / scenario.channel.subbands
            counters["lost_s"] = np.array(net.sectors["lost_slots"].sum() * subband_s)
        if len(net.packets):
            owners, lost = net.users["user_class"][: self._permanent], counters["user_lost_packets"]
            counters["lost_packets"] = np.bincount(owners, lost, len(net.packets)).astype(np.int64)
        if scenario.counts_bands:
            counters |= self._band_counters()
        return counters | (self._sector_counters() if scenario.engine.has_sectors else {})

    def _band_counters(self) -> Tally:
        """With the stays that are still in progress, which are ended in a copy."""
        users, bands = (restored(each, each) for each in (self.state.users, self.state.bands))
        end_all_stays(self.state._replace(users=users, bands=bands), self.setup)
        sums = {name: bands["stays"][..., k] for k, name in enumerate(STAY_SUMS)}
        sums |= {name: bands[name] for name in BAND.names or () if name not in ("stays", "padding")}
        sums["service_slots"] = sums["service_slots"] / self.scenario.channel.subbands
        for name in [name for name in sums if name.endswith("_slots")]:
            sums[name.replace("_slots", "_s")] = sums.pop(name) * self.scenario.slot_s
        return {f"band_{name}": counter.copy() for name, counter in sums.items()}

    def _sector_counters(self) -> Tally:
        net, sectors, slot_s = self.state, self.state.sectors, self.scenario.slot_s
        pending = self.slot - sectors["since_slot"]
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
        bins, inner = np.minimum(flows, occupancy_s.shape[1] - 1), ~sectors["is_border"]
        np.add.at(occupancy_s, (rows, bins[inner]), held_s[inner])
        for name in ("arrivals", "blocked", "completed", "delay_s"):
            counters[f"sector_{name}"] = sectors[name].copy()
        return counters | {
            "occupancy_s": occupancy_s[len(rows) == 2 :],  # a single class is the cell
            "sector_flow_s": (net.population["flow_s"] + flows * held_s)[:, -1],
        }
