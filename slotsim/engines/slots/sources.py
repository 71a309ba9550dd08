"""Python's side of the packet sources: setting them up, drawing for them, and reading counters."""

import math
from typing import NamedTuple

import numpy as np

from slotsim.engines.bounds import HUGE, require, within
from slotsim.engines.tally import Tally
from slotsim.kernels.core.bins import count_edges, perceived_bins
from slotsim.kernels.core.records import NEVER
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.sources import PACKET_COUNTERS
from slotsim.kernels.model.state import PACKET_SOURCE, Network
from slotsim.scenario import Packets, Scenario
from slotsim.scenario.distributions import Distribution
from slotsim.traffic.draws import ClassDraws

_FEWEST_DRAWS = 4096  # in a batch, which hides Python's overhead
_OF_A_USER = ("packets", "timely_packets", "lost_packets", "packet_delay_slots", "perceived_kbps")


def _drawn(packets: Packets | None) -> tuple[bool, bool]:
    """Whether sizes are drawn, and whether jitters are."""
    if not packets:
        return False, False
    return isinstance(packets.size_kbit, Distribution), packets.jitter_ms is not None


def _most_in_a_slot(scenario: Scenario, packets: Packets) -> int:
    return packets.most_in_a_slot(scenario.run.slot_ms) + 1  # one more for rounding


def batch_size(scenario: Scenario) -> int:
    """Of each class's draws, which last for many slots."""
    sizes = [
        max(8 * _most_in_a_slot(scenario, group.packets) * count, _FEWEST_DRAWS)
        for group, count in zip(scenario.classes.values(), scenario.user_counts(), strict=True)
        if group.packets and any(_drawn(group.packets))
    ]
    return max(sizes, default=0)


def frame_table(scenario: Scenario) -> np.ndarray:
    """`Tables.frames`."""
    files = [group.packets.frames() for group in scenario.classes.values() if group.packets]
    rows = [np.c_[each.sizes_kbit, each.gaps_ms / scenario.run.slot_ms] for each in files if each]
    return np.concatenate([np.zeros((0, 2)), *rows])


def set_sources(classes: np.ndarray, scenario: Scenario) -> None:
    """Fill in the part of each class's `CLASS_CONFIG` that concerns packets."""
    slot_ms, first_frame, batch = scenario.run.slot_ms, 0, batch_size(scenario)

    def slots(time_ms: float | None) -> int:
        """100 ms is 60 slots of 1.666... ms, not 59."""
        return int(min((time_ms or math.inf) / slot_ms + 1e-9, NEVER))

    late = np.floor(np.array(scenario.output.delay_thresholds_ms) / slot_ms + 1e-9)
    groups = scenario.classes.values()
    for record, group, count in zip(classes, groups, scenario.user_counts(), strict=True):
        if not (packets := group.packets):
            continue
        source = record["source"]
        source["packet_kbit"], source["probability"] = packets.mean_kbit, packets.probability
        source["stay_on"], source["stay_off"] = packets.stay_on, packets.stay_off
        source["thresholds"], source["late_slots"][: len(late)] = len(late), late
        source["slot_s"] = scenario.slot_s
        source["within_slots"] = slots(group.satisfied.within_ms if group.satisfied else None)
        source["most_in_a_slot"] = most = _most_in_a_slot(scenario, packets)
        source["draws_sizes"], source["draws_jitter"] = _drawn(packets)
        source["last_draw"] = max(batch - most * count, 0)
        record["period_slots"] = (packets.period_ms or slot_ms) / slot_ms
        record["buffer_packets"] = packets.buffer_packets or NEVER
        record["deadline_slots"] = slots(packets.deadline_ms)
        if frames := packets.frames():  # a user's phase is then one within the whole loop
            source["first_frame"], source["frames"] = first_frame, len(frames.gaps_ms)
            record["period_slots"] = frames.gaps_ms.sum() / slot_ms
            first_frame += len(frames.gaps_ms)


class Sources:
    """The sizes and jitters of one replication of the model. Their state is all in the network."""

    def __init__(self, scenario: Scenario, replication: int) -> None:
        self._slot_ms, batch = scenario.run.slot_ms, batch_size(scenario)
        self._draws = [
            ClassDraws(scenario, replication, index, name, batch)
            for index, (name, group) in enumerate(scenario.classes.items())
            if any(_drawn(group.packets))
        ]

    def _load(self, net: Network, draws: ClassDraws) -> None:
        sizes_kbit, jitters_ms = draws.packets(int(net.counters["draw_batch"][draws.index]))
        rows = net.packet_draws[draws.index]
        rows[0], rows[1] = np.maximum(sizes_kbit, 1e-12), jitters_ms / self._slot_ms

    def start(self, net: Network, setup: Setup) -> None:
        """Give the admitted users their first frame, which their phase decides, and its jitter."""
        users = net.users[: net.clock["permanent"][0]]
        for index in np.flatnonzero(setup.classes["source"]["frames"]):
            source, own = setup.classes["source"][index], users["user_class"] == index
            gaps = setup.tables.frames[source["first_frame"] :][: source["frames"], 1]
            times, phases = np.append(0, gaps.cumsum()), users["next_packet_slot"][own]
            frames = np.minimum(np.searchsorted(times, phases), len(gaps))
            users["next_packet_slot"][own] = times[frames] - phases
            users["queue"]["frame"][own] = frames % len(gaps)
        for draws in self._draws:
            self._load(net, draws)
            own = np.flatnonzero(users["user_class"] == draws.index)
            users["queue"]["jitter_slots"][own] = net.packet_draws[draws.index, 1, : len(own)]
            net.counters["draws_taken"][draws.index] = len(own)

    def replenish(self, net: Network, setup: Setup) -> None:
        """Replace each batch that may not last for another slot."""
        for draws in self._draws:
            counters = net.counters[draws.index]
            if counters["draws_taken"] > setup.classes["source"]["last_draw"][draws.index]:
                counters["draws_taken"], counters["draw_batch"] = 0, counters["draw_batch"] + 1
                self._load(net, draws)
        net.clock["lacks_draws"] = False


def check(net: Network, setup: Setup) -> None:
    """The bounds of the model's restored sources."""
    sources, users = setup.classes["source"], net.users[: net.clock["permanent"][0]]
    within(net.counters, "draws_taken draw_batch", 0, HUGE)
    is_spent = net.counters["draws_taken"] > sources["last_draw"]
    require(~is_spent | net.clock["lacks_draws"], "draws_taken")
    frames, counts = users["queue"]["frame"], sources["frames"][users["user_class"]]
    require((frames >= 0) & (frames < np.maximum(counts, 1)), "frame")
    require(np.abs(net.packet_draws) < HUGE, "packet_draws")
    require(net.packet_draws[:, 0] >= 0, "packet_draws")


class Queued(NamedTuple):
    """Packets that are neither delivered nor lost. Those of which nothing is sent may be absent."""

    users: np.ndarray
    arrival_slots: np.ndarray
    decoded_kbit: np.ndarray


def counters(
    scenario: Scenario, slot: int, packets: np.ndarray, sources: np.ndarray, users: np.ndarray,
    queued: Queued,
) -> Tally:  # fmt: skip
    """The kernel's counters at the start of a slot, with the part of the packets still queued."""
    found = {k: packets[k].copy() for k in PACKET_COUNTERS.names or () if k != "padding"}
    found["late_packets"] = found["late_packets"][:, : len(scenario.output.delay_thresholds_ms)]
    queues, classes, is_source = users["queue"], users["user_class"], users["kind"] == PACKET_SOURCE
    lengths, held_slots = queues["length"] * is_source, (slot - queues["since_slot"]) * is_source
    bins = np.searchsorted(count_edges(), lengths, "right") - 1
    np.add.at(found["queue_slots"], (classes, bins), held_slots)
    np.add.at(found["queue_packet_slots"], classes, lengths * held_slots)

    # A lost packet has a perceived throughput of 0, and a queued one has what it got so far.
    waited_slots, owners = slot - 1 - queued.arrival_slots, classes[queued.users]
    kbps = queued.decoded_kbit / (np.maximum(waited_slots, 1) * scenario.slot_s)
    unlisted = lengths - np.bincount(queued.users, minlength=len(users))
    np.add.at(found["perceived"][:, 0], classes, queues["lost_packets"] + unlisted)
    np.add.at(found["perceived"], (owners, perceived_bins(kbps)), 1)
    np.add.at(found["perceived_kbps"], (owners, perceived_bins(kbps)), kbps)
    is_overdue = waited_slots >= sources["within_slots"][owners]
    found |= {f"user_{name}": queues[name].copy() for name in _OF_A_USER}
    return found | {
        "user_queued": lengths,
        "user_queued_kbps": np.bincount(queued.users, kbps, len(users)).astype(float),
        "user_overdue": np.bincount(queued.users[is_overdue], minlength=len(users)),
    }
