"""The fluid engine's driver."""

import numpy as np

from slotsim.engines.bounds import HUGE, TINY, reached, require, unchanged, within
from slotsim.engines.replication import Replication
from slotsim.engines.tally import Tally
from slotsim.kernels.core import heap, tournament
from slotsim.kernels.core.jit import NEEDS_ARRIVALS, REACHED, Entry
from slotsim.kernels.core.records import resized, zeros
from slotsim.kernels.fluid.peaks import POOL, run_peaks
from slotsim.kernels.fluid.sharing import JOB, SERVER, Fluid, run_fluid
from slotsim.kernels.model.flows import Flows
from slotsim.radio.gain import cell_gain
from slotsim.scenario import Scenario
from slotsim.traffic.draws import permanent_draws

_CHUNK_EVENTS = 2e6


def _has_peaks(scenario: Scenario) -> bool:
    return any(group.peak_kbps is not None for group in scenario.classes.values())


class FluidReplication(Replication):
    SAVED = ("server", "jobs", "queue", "speeds", "pools")
    GROWING = SAVED[1:]
    state: Fluid

    def __init__(self, scenario: Scenario, replication: int) -> None:
        # Under peak rates, each flow may be a pool of its own.
        self.flow_limit = 1 << (14 if _has_peaks(scenario) else 20)
        super().__init__(scenario, replication)
        groups = scenario.classes.values()
        self._permanent = sum(group.count for group in groups)
        self.state = Fluid(
            server=zeros(1, SERVER),
            jobs=zeros(0, JOB),
            queue=zeros(0, heap.NODE),
            speeds=np.zeros((1, 3)),
            pools=zeros(0, POOL),
            peaks_kbps=np.array([group.peak_kbps or np.inf for group in groups], dtype=float),
        )
        self._resize(self._permanent + 64)
        self._admit_permanent_users(replication)

    @staticmethod
    def user_bytes(scenario: Scenario) -> int:
        return 2 * JOB.itemsize  # with its place in the queue of departures

    @staticmethod
    def kernel(scenario: Scenario) -> Entry:
        return run_peaks if _has_peaks(scenario) else run_fluid

    def _admit_permanent_users(self, replication: int) -> None:
        """They are flows that never finish."""
        server, count, first = self.state.server, self._permanent, 0
        for draws in permanent_draws(self.scenario, replication):
            jobs = self.state.jobs[first : first + draws.count]
            first += draws.count
            jobs["user_class"], jobs["size_kbit"], jobs["weight"] = (
                draws.index,
                np.inf,
                draws.weights(0),
            )
            jobs["mean_rate_kbps"] = draws.fluid_rates_kbps(0, *draws.places(0))
        server["users"] = server["free_index"] = count
        server["weights"] = self.state.jobs["weight"].sum()
        server["redistributes"] = self.scenario.fluid.redistribute

    def _resize(self, capacity: int) -> None:
        old, state = len(self.state.jobs), self.state
        if capacity == old:
            return
        jobs = resized(state.jobs, capacity)
        jobs["user_class"][old:], jobs["left"][old:] = -1, np.arange(old, capacity) + 1
        state.server["free_index"] = old
        users = np.arange(old, capacity) + 1
        fixed = self.scenario.fluid.capacity_kbps is not None
        gains = np.ones(len(users)) if fixed else cell_gain(self.scenario, users)
        self.state = state._replace(
            jobs=jobs,
            queue=tournament.grown(state.queue, capacity),
            speeds=np.concatenate([state.speeds, np.stack([gains, 1 / gains, 1 / users], axis=1)]),
            pools=resized(state.pools, capacity * _has_peaks(self.scenario)),
        )

    @property
    def _now_s(self) -> float:
        server = self.state.server[0]
        return float(server["epoch_s"] + server["now_s"])

    def _run(self, mark: float, effort: float) -> bool:
        kernel, events = self.kernel(self.scenario), int(_CHUNK_EVENTS * effort)
        server = self.state.server[0]
        until_s = max(mark * self.scenario.duration_s - server["epoch_s"], server["now_s"])
        self.arrivals.reserve_log()
        reason = kernel(self.state, self.arrivals.flows, until_s, max(events, 1))
        self.arrivals.collect_log(server["epoch_s"])
        if reason == NEEDS_ARRIVALS:
            self.arrivals.replenish()
            self._resize(self.arrivals.capacity_wanted(len(self.state.jobs), self._permanent))
            self._restart_clocks()
        return reason == REACHED

    def _clocks(self, jobs: np.ndarray) -> np.ndarray:
        """For each job, the record that holds its virtual time."""
        server = self.state.server
        if not server["pools"][0]:
            return np.broadcast_to(server, len(jobs))
        pools = self.state.pools[: server["pools"][0]]
        keys = list(zip(pools["weight"].tolist(), pools["peak"].tolist(), strict=True))
        numbers = {key: number for number, key in enumerate(keys)}
        peaks = self.state.peaks_kbps[jobs["user_class"]] / jobs["mean_rate_kbps"]
        wanted = zip(jobs["weight"].tolist(), peaks.tolist(), strict=True)
        return pools[[numbers[key] for key in wanted]]

    def _restart_clocks(self) -> None:
        """Count every time from now, so that the last of 10^9 flows is as precise as the first."""
        state = self.state
        server, jobs, present = (
            state.server[0],
            state.jobs,
            np.flatnonzero(state.jobs["user_class"] >= 0),
        )
        clocks = self._clocks(jobs[present])
        jobs["finish"][present] -= clocks["virtual"]
        jobs["virtual_before"][present] -= clocks["virtual"]
        jobs["service_before"][present] -= clocks["service"]
        jobs["fair_s_before"][present] -= server["fair_s"]
        jobs["arrival_s"][present] -= server["now_s"]
        state.queue["key"] -= server["virtual"]
        self.arrivals.shift_clock(server["now_s"])
        server["epoch_s"] += server["now_s"]
        server["weights"] = jobs["weight"][present].sum()
        server["now_s"] = server["fair_s"] = server["virtual"] = server["service"] = 0
        state.pools["virtual"] = state.pools["service"] = 0

    def check(self, state: Fluid, flows: Flows) -> None:
        server, jobs, permanent = state.server[0], state.jobs, self._permanent
        taken, leaves = jobs["user_class"] >= 0, 1 << (len(jobs) - 1).bit_length()
        lengths = len(jobs) + 1, 2 * leaves, len(jobs) * _has_peaks(self.scenario)
        require((len(state.speeds), len(state.queue), len(state.pools)) == lengths, "a length")
        require(permanent <= server["users"] == taken.sum() < len(jobs), "users")
        require((state.speeds[1:] > 0) & (state.speeds[1:] < HUGE), "speeds")
        unchanged(jobs[:permanent], self.state.jobs[:permanent], "user_class size_kbit weight")
        self.arrivals.check_present(flows, jobs[permanent:][taken[permanent:]])
        within(jobs[taken], "weight mean_rate_kbps", 0, HUGE)
        within(server, "epoch_s now_s weights virtual", 0, np.finfo(float).max)
        free = reached(server["free_index"], jobs["left"])
        require(sorted(free) == np.flatnonzero(~taken).tolist(), "free_index")
        keys, finishing = state.queue["key"][leaves:], np.flatnonzero(taken)[permanent:]
        within(state.queue[1:], "item", 0, leaves - 1)
        require(state.queue["key"][1:] == keys[state.queue["item"][1:]], "queue")
        require(np.delete(keys, finishing) == np.inf, "queue")
        within(server, "pools", 0, len(state.pools))
        if server["pools"]:
            self._check_pools(state.pools[: server["pools"]], jobs, np.flatnonzero(taken))
        elif len(state.pools):
            require(not len(finishing), "pools")

    def _check_pools(self, pools: np.ndarray, jobs: np.ndarray, taken: np.ndarray) -> None:
        """Each job is in one heap, once."""
        within(pools, "weight peak flows", TINY)
        within(pools, "virtual", 0, np.finfo(float).max)
        linked = np.concatenate([pools["first"], jobs["left"][taken], jobs["right"][taken]])
        require(np.array_equal(np.sort(linked[linked != -1]), taken), "a pool's heap")
        sizes = [len(reached(first, jobs["left"], jobs["right"])) for first in pools["first"]]
        require(sizes == pools["flows"].tolist() and sum(sizes) == len(taken), "a pool's flows")
        require(jobs["finish"][: self._permanent] == np.inf, "finish")

    def _counters(self) -> Tally:
        server, count = self.state.server[0], self._permanent
        jobs = self.state.jobs[self.state.jobs["user_class"] >= 0]
        clocks = self._clocks(jobs)
        service_s = jobs["weight"] * (clocks["service"] - jobs["service_before"])
        work_s = jobs["weight"] * (clocks["virtual"] - jobs["virtual_before"])
        sent_kbit = work_s * jobs["mean_rate_kbps"]
        fair_s = server["fair_s"] - jobs["fair_s_before"]
        counters = self.arrivals.counters(
            server["now_s"], jobs[count:], service_s[count:], fair_s[count:], sent_kbit[count:]
        )
        return counters | {
            "time_s": np.array(self._now_s),
            "user_service_s": service_s[:count],
            "user_kbit": sent_kbit[:count],
            "user_offered_kbit": jobs["mean_rate_kbps"][:count] * self._now_s,
        }
