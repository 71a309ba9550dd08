"""Python's side of `kernels.model.flows`: refilling batches, and collecting departures."""

import copy

import numpy as np

from slotsim.engines import FLOW_LOG_UNITS
from slotsim.engines.bounds import require, unchanged, within
from slotsim.engines.tally import Tally
from slotsim.kernels.core import heap
from slotsim.kernels.core.bins import DELAY_BINS, perceived_bins
from slotsim.kernels.core.records import resized, restored, zeros
from slotsim.kernels.model import flows
from slotsim.scenario import Scenario
from slotsim.traffic.bins import axes, bin_of
from slotsim.traffic.draws import ClassDraws

_THINKING_LIMIT = 1 << 24
_CURSORS = ("starts_taken", "flows_taken", "thinks_taken")
_SAVED = (
    "state",
    "classes",
    "thinking",
    "occupancy_s",
    "delays",
    "perceived",
    "by_size",
    "by_place",
)
ROUNDING = 1e-6  # rates are in single precision, and a limit that is just met is met
_LOG_ROW = np.dtype([(name, "i4" if name == "class" else "f8") for name in FLOW_LOG_UNITS])


def _batch_size(scenario: Scenario) -> int:
    """Large enough to hide Python's overhead, but no larger than a short run needs."""
    expected = max(scenario.arrivals_per_s(name) for name in scenario.classes) * scenario.duration_s
    expected *= scenario.sectors
    return int(min(expected * 1.1 + 16, max((1 << 17) // len(scenario.classes), 1024)))


class Arrivals:
    """The flow classes of one replication."""

    def __init__(self, scenario: Scenario, replication: int, flow_limit: int) -> None:
        self._scenario, self._axes = scenario, axes(scenario)
        self._flow_limit = np.inf if scenario.traffic.max_flows is not None else flow_limit
        count, batch = len(scenario.classes), _batch_size(scenario)
        self._draws = [
            ClassDraws(scenario, replication, index, name, batch)
            for index, (name, group) in enumerate(scenario.classes.items())
            if group.is_flows
        ]
        self.any_flows = bool(self._draws)
        self._batches = np.zeros((count, len(_CURSORS)), np.int64)
        self._logged: list[np.ndarray] = []
        self._shares_draws = False

        def bins(*names: str) -> int:
            return max(len(self._axes.get(name, [0])) for name in names)

        self.flows = flows.Flows(
            state=zeros(1, flows.ARRIVAL_STATE),
            classes=zeros(count, flows.CLASS),
            draws=np.zeros((count, flows.ROWS, batch)),
            thinking=zeros(64, heap.NODE),
            occupancy_s=np.zeros((count + (count > 1), bins("flows"))),
            delays=np.zeros((count, DELAY_BINS), np.int64),
            perceived=zeros((count, DELAY_BINS), flows.PERCEIVED_BIN),
            by_size=zeros((count, bins("size_bin_kbit")), flows.SIZE_BIN),
            by_place=zeros((count, bins("distance_bin_m", "snr_bin_db")), flows.PLACE_BIN_SUMS),
            log=zeros(0, flows.LOG),
        )
        self._set_first_arrivals()
        self._load_batches()

    def _set_first_arrivals(self) -> None:
        state, classes, traffic = self.flows.state, self.flows.classes, self._scenario.traffic
        most, sectors = traffic.max_flows, self._scenario.sectors
        state["max_flows"] = 1 << 60 if most is None else min(most * sectors, 1 << 60)
        state["retry_probability"] = traffic.retry_probability
        state["first_flow_retries"] = traffic.first_flow_retries
        state["first_size_bin"] = flows.half_octave(self._axes.get("size_bin_kbit", [1])[0])
        classes["next_s"] = np.inf
        for draws in self._draws:
            classes["next_s"][draws.index] = draws.first_start_s()
            classes["has_sessions"][draws.index] = draws.group.session is not None
            if wanted := draws.group.satisfied:
                classes["least_kbps"][draws.index] = (wanted.min_kbps or 0) * (1 - ROUNDING)
                classes["within_s"][draws.index] = (
                    (wanted.within_ms or np.inf) / 1e3 * (1 + ROUNDING)
                )
        state["next_s"], state["next_class"] = classes["next_s"].min(), classes["next_s"].argmin()

    def _load_batches(self) -> None:
        for draws in self._draws:
            for cursor in range(len(_CURSORS)):
                self._load(draws, cursor, first=True)

    def _load(self, draws: ClassDraws, cursor: int, first: bool = False) -> None:
        rows, batch = self.flows.draws[draws.index], int(self._batches[draws.index, cursor])
        values = {}
        if _CURSORS[cursor] == "starts_taken":
            draws.gaps_s(batch, out=rows[flows.GAP])
            if draws.group.session:
                values[flows.SESSION_FLOWS] = draws.session_flows(batch)
        elif _CURSORS[cursor] == "flows_taken":
            places, angles_deg = draws.places(batch)
            values = {flows.SIZE: draws.sizes_kbit(batch), flows.WEIGHT: draws.weights(batch)}
            values |= {flows.PLACE: places, flows.ANGLE: angles_deg}
            values[flows.PENETRATION] = draws.penetration_db(batch)
            values[flows.HOME] = draws.homes(batch)
            edges = self._axes.get("distance_bin_m" if draws.group.is_placed else "snr_bin_db")
            if edges is not None:
                values[flows.PLACE_BIN] = bin_of(edges, np.asarray(places))
            if not self._scenario.engine.has_slots:
                values[flows.MEAN_RATE] = draws.fluid_rates_kbps(batch, places, angles_deg)
        elif draws.group.session:
            values = {flows.THINK: draws.think_s(batch), flows.RETRY: draws.retry_draws(batch)}
        for row, value in values.items():
            if first or np.size(value) > 1:
                rows[row] = value

    @property
    def present(self) -> int:
        return int(self.flows.state["flows"][0])

    @property
    def overloaded(self) -> bool:
        thinking = self.flows.state["thinking"][0]
        return bool(self.present >= self._flow_limit or thinking >= _THINKING_LIMIT)

    def capacity_wanted(self, capacity: int, permanent: int) -> int:
        """Room for another user. The kernel pauses when full, so it cannot pass the limit."""
        if permanent + self.present < capacity:
            return capacity
        return int(min(2 * capacity, permanent + self._flow_limit + self.overloaded))

    def replenish(self) -> None:
        """Supply what the kernel has run out of."""
        classes = self.flows.classes
        if self._shares_draws:
            self.flows, self._shares_draws = (
                self.flows._replace(draws=self.flows.draws.copy()),
                False,
            )
        for draws in self._draws:
            for cursor, name in enumerate(_CURSORS):
                if classes[name][draws.index] == draws.count:
                    classes[name][draws.index] = 0
                    self._batches[draws.index, cursor] += 1
                    self._load(draws, cursor)
        thinking = self.flows.thinking
        if self.flows.state["thinking"][0] == len(thinking):
            self.flows = self.flows._replace(thinking=resized(thinking, 2 * len(thinking)))
        self.flows.state["needs_python"] = False

    def shift_clock(self, shift_s: float) -> None:
        for records in (self.flows.state, self.flows.classes):
            records["next_s"] -= shift_s
            records["changed_s"] -= shift_s
        self.flows.thinking["key"] -= shift_s

    def reserve_log(self) -> None:
        """Room for every flow that can finish before the kernel next needs Python."""
        rows = self.present + sum(draws.count for draws in self._draws)
        if self._scenario.output.flow_log and len(self.flows.log) < rows:
            self.flows = self.flows._replace(log=zeros(2 * rows, flows.LOG))

    def collect_log(self, epoch_s: float = 0.0) -> None:
        found = self.flows.log[: self.flows.state["logged"][0]]
        if not len(found):
            return
        rows = np.zeros(len(found), _LOG_ROW)
        for name in ("class", "size_kbit", "weight"):
            rows[name] = found[name]
        for name in ("arrival_s", "departure_s"):
            rows[name] = found[name] + epoch_s
        groups = self._scenario.classes.values()
        for name, applies in (
            ("distance_m", [group.is_placed for group in groups]),
            ("snr_db", [group.snr_db is not None for group in groups]),
        ):
            rows[name] = np.where(np.array(applies)[found["class"]], found["place"], np.nan)
        self._logged.append(rows)
        self.flows.state["logged"] = 0

    def take_log(self) -> np.ndarray:
        logged, self._logged = self._logged, []
        return np.concatenate(logged) if logged else np.zeros(0, _LOG_ROW)

    def totals(self) -> np.ndarray:
        classes, completed = self.flows.classes, self.flows.by_size["flows"].sum(axis=1)
        return np.stack([classes["arrivals"], completed, classes["blocked"], classes["flows"]], 1)

    def counters(
        self, now_s: float, present: np.ndarray, service_s: np.ndarray, fair_s: np.ndarray,
        sent_kbit: np.ndarray,
    ) -> Tally:  # fmt: skip
        """The kernel's counters, with the part that the flows still `present` have earned."""
        if not self.any_flows:
            return {}
        classes, state = self.flows.classes, self.flows.state
        by_size, by_place = self.flows.by_size, self.flows.by_place
        occupancy_s = self.flows.occupancy_s.copy()
        rows = len(occupancy_s)
        held_s = now_s - np.append(classes["changed_s"], state["changed_s"])[:rows]
        counts = np.append(classes["flows"], state["flows"])[:rows]
        occupancy_s[np.arange(rows), np.minimum(counts, occupancy_s.shape[1] - 1)] += held_s

        def with_present(finished: np.ndarray, so_far: np.ndarray) -> np.ndarray:
            sums = finished.copy()
            np.add.at(sums, (present["user_class"], present["place_bin"]), so_far)
            return sums

        unfinished_kbit = np.bincount(present["user_class"], sent_kbit, len(classes))
        counters = {name: classes[name].copy() for name in ("arrivals", "blocked", "offered_s")}
        age_s, own = now_s - present["arrival_s"], classes[present["user_class"]]
        kbps, perceived = (
            sent_kbit / np.where(age_s > 0, age_s, np.inf),
            self.flows.perceived.copy(),
        )
        for name, amount in (("count", 1), ("kbps", kbps)):
            np.add.at(perceived[name], (present["user_class"], perceived_bins(kbps)), amount)
        if any(draws.group.satisfied for draws in self._draws):
            # A flow in progress is judged as soon as it can no longer be satisfied.
            fails = (age_s > own["within_s"]) | (present["size_kbit"] < age_s * own["least_kbps"])
            counters["place_satisfied"] = by_place["satisfied"].copy()
            counters["place_judged"] = with_present(by_place["flows"], fails)
        return counters | {
            "perceived": perceived["count"],
            "perceived_kbps": perceived["kbps"],
            "flow_s": classes["flow_s"] + classes["flows"] * held_s[: len(classes)],
            "flow_kbit": by_size["size_kbit"].sum(axis=1) + unfinished_kbit,
            "occupancy_s": occupancy_s,
            "delays": self.flows.delays.copy(),
            "size_flows": by_size["flows"].copy(),
            "size_delay_s": by_size["delay_s"].copy(),
            "size_kbit": by_size["size_kbit"].copy(),
            "place_flows": by_place["flows"].copy(),
            "place_delay_s": by_place["delay_s"].copy(),
            "place_flow_s": with_present(by_place["delay_s"], age_s),
            "place_service_s": with_present(by_place["service_s"], service_s),
            "place_fair_s": with_present(by_place["fair_s"], fair_s),
        }

    def saved(self) -> dict[str, np.ndarray]:
        return {name: getattr(self.flows, name) for name in _SAVED} | {"batches": self._batches}

    def restored(self, saved: dict[str, np.ndarray]) -> flows.Flows:
        arrays = {name: restored(saved[name], getattr(self.flows, name)) for name in _SAVED}
        return self.flows._replace(**arrays)

    def fork(self) -> "Arrivals":
        """A copy that can run ahead. It must be done with before this one goes on."""
        twin = copy.copy(self)
        twin.flows, twin._batches = self.restored(self.saved()), self._batches.copy()
        twin._logged, twin._shares_draws = [], True
        return twin

    def resume(self, traffic: flows.Flows, batches: np.ndarray) -> None:
        self.flows, self._batches, self._logged = traffic, batches.copy(), []
        self._load_batches()

    def check(self, traffic: flows.Flows, batches: np.ndarray) -> None:
        """The bounds of restored arrivals."""
        state, classes = traffic.state[0], traffic.classes
        arriving = [draws.index for draws in self._draws]
        fixed = "max_flows retry_probability first_size_bin first_flow_retries logged needs_python"
        unchanged(traffic.state, self.flows.state, fixed)
        unchanged(classes, self.flows.classes, "has_sessions least_kbps within_s")
        require(batches >= 0, "batches")
        within(classes, " ".join(_CURSORS), 0, traffic.draws.shape[2] - 1)
        within(classes, "flows", 0, state["max_flows"])
        require(state["flows"] == classes["flows"].sum(), "flows")
        within(state, "thinking", 0, len(traffic.thinking) - 1)
        thinking = traffic.thinking[: state["thinking"]]
        require(np.isin(thinking["item"] & flows._CLASS_MASK, arriving), "thinking")
        require(np.delete(classes["next_s"], arriving) == np.inf, "next_s")
        next_s = np.append(classes["next_s"], thinking["key"][0] if len(thinking) else np.inf)
        within(state, "next_class", -1, len(classes) - 1)
        require(state["next_s"] == next_s[state["next_class"]], "next_s")

    def check_present(self, traffic: flows.Flows, present: np.ndarray) -> None:
        """The bounds of the restored flows in progress, which have the fields of `flows.FLOW`."""
        classes = traffic.classes
        require(np.isin(present["user_class"], [each.index for each in self._draws]), "user_class")
        counts = np.bincount(present["user_class"], minlength=len(classes))
        require(counts == classes["flows"], "flows")
        require(present["session"] & flows._CLASS_MASK == present["user_class"], "session")
        within(present, "place_bin", 0, traffic.by_place.shape[1] - 1)
