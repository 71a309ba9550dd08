"""Whether a run has reached a steady state, judged by the run itself."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from slotsim.engines.tally import Tally
from slotsim.errors import Notice
from slotsim.metrics.drops import is_drop
from slotsim.metrics.intervals import mean_interval
from slotsim.metrics.memory import Memory, memories
from slotsim.scenario import Scenario

# From an empty start, the last quarter's backlog is 2.2 times the second's in overload, about 1.5
# times at the critical load, and the same in a steady state.
_GROWTH = 1.5
_SURE_GAIN = 30  # flows or packets, where there are too few replications to tell the noise
_OUTLIER = 5  # times the backlog of a quiet drop
_FEWEST_GAINED = 10  # flows, by a sector in a replication
_FEWEST_FLOWS = 100  # finished in a replication
_WARMUP_DELAYS = 5
_LITTLE_GAP = 0.03
_FEWEST_MEMORIES = 400  # in the measured time of all replications together
_BIAS_OF_HALF_WIDTH = 0.25  # this much takes a 95% interval down to about 92%
_DRIFT, _FALSE_DRIFT = 0.01, 0.01  # of a throughput; and the chance of seeing one in noise
_USER_NOISE = 0.2  # the standard error of a throughput, as a fraction of it


def _names(scenario: Scenario, chosen: np.ndarray) -> list[str]:
    return [name for name, taken in zip(scenario.classes, chosen, strict=True) if taken]


def _rising(scenario: Scenario, quarters: np.ndarray) -> np.ndarray:
    """From mean backlogs [quarter, ..., class]. An admission limit bounds that of flows."""
    rising = (np.diff(quarters, axis=0) > 0).all(axis=0) & (quarters[3] > _GROWTH * quarters[1])
    groups = scenario.classes.values()
    return rising & [not (group.is_flows and scenario.traffic.max_flows) for group in groups]


def _growing(scenario: Scenario, backlog: np.ndarray) -> np.ndarray:
    """For each class, from its mean backlog [replication, quarter, class]."""
    rising = _rising(scenario, backlog.mean(axis=0))
    growth, ci95 = mean_interval(backlog[:, 3] - backlog[:, 1])
    certain = growth > (np.maximum(1.5 * ci95, 2) if len(backlog) > 2 else _SURE_GAIN)
    # Once one class surely grows, a class too rare to prove it is taken to grow with it.
    return rising & (rising & certain).any()


def _growing_drops(scenario: Scenario, backlog: np.ndarray) -> np.ndarray:
    """In how many drops each class grows. A few ill-placed users look like noise in the mean."""
    quarters = backlog.swapaxes(0, 1)
    is_large = quarters[3] > _OUTLIER * np.quantile(quarters[3], 0.25, axis=0, method="lower")
    is_sure = is_large & (quarters[3] - quarters[1] > _SURE_GAIN)
    return (_rising(scenario, quarters) & is_sure).sum(axis=0) * is_drop(scenario)


def growing_sectors(tally: Tally) -> np.ndarray:
    """Which of a network's sectors fill up, though the sum over all may hide it.

    A backlog that grows steadily gains about twice its mean. Handovers would spoil the count.
    """
    gained = tally["sector_arrivals"] - tally["sector_blocked"] - tally["sector_completed"]
    growth, ci95 = mean_interval(gained)
    flows = tally["sector_flow_s"].sum(axis=0) / tally["time_s"].sum()
    least = np.maximum(1.5 * ci95, _FEWEST_GAINED) if len(gained) > 2 else 3 * _FEWEST_GAINED
    return (growth > np.maximum(least, flows)) & (not tally["handovers"].any())


def _of_sectors(scenario: Scenario, tally: Tally) -> tuple[set[str], list[Notice]]:
    if "sector_flow_s" not in tally or scenario.traffic.max_flows:
        return set(), []
    if not (numbers := np.flatnonzero(growing_sectors(tally)).tolist()):
        return set(), []
    names = [scenario.cell.layout.names[number] for number in numbers[:8]]
    which = f"sector{'s' * (len(numbers) > 1)} {', '.join(names)}"
    message = (
        f"the backlog of {which}{' and others' * (len(numbers) > 8)} keeps growing: that is "
        "overload, or a run too short to settle; delays are reported only for the other sectors"
    )
    flows = {name for name, group in scenario.classes.items() if group.is_flows}
    return flows, [Notice("unstable", message)]


def unsettled(scenario: Scenario, tally: Tally, known: set[str]) -> tuple[set[str], list[Notice]]:
    """The classes whose backlog keeps growing, and a warning unless theory has `known` it."""
    if tally["overloaded"].any():
        names = [
            name for name, group in scenario.classes.items() if group.is_flows or group.packets
        ]
        flows = tally["totals"][..., 3].sum(axis=1).max() if "totals" in tally else 0
        held, limit = f"{flows:,.0f} flows in progress", "traffic.max_flows"
        has_room = scenario.traffic.max_flows or flows < max(scenario.most_flows, 1)
        if "lost_packets" in tally and has_room:
            held, limit = "millions of packets queued", "packets.buffer_packets"
        message = (
            f"the {'network' if scenario.sectors > 1 else 'cell'} is overloaded: a replication "
            f"stopped early with {held}, so no delay is reported; lower the load or set {limit}"
        )
        return set(names), [Notice("unstable", message)]
    backlog = tally["backlog"]
    grows, drops = _growing(scenario, backlog), _growing_drops(scenario, backlog)
    names = _names(scenario, grows | (drops > 0))
    where = {
        name: "" if in_the_mean else f" in {count:,} of {len(backlog):,} drops"
        for name, in_the_mean, count in zip(scenario.classes, grows, drops, strict=True)
    }
    message = (
        "the backlog of class {} keeps growing{}: it is unstable, or the run is too short for it "
        "to settle; no delay is reported, and its mean backlog describes this run only"
    )
    notices = [Notice("unstable", message.format(n, where[n])) for n in names if n not in known]
    flows, of_sectors = (set(), []) if known else _of_sectors(scenario, tally)
    return set(names) | flows, notices + of_sectors


def _left_waiting(tally: Tally) -> np.ndarray:
    """The classes that break Little's law: starved flows add time in the cell, but no delay."""
    gap_s, ci95_s = mean_interval(tally["flow_s"] - tally["finished_delay_s"])
    return gap_s > np.fmax(_LITTLE_GAP * tally["flow_s"].mean(axis=0), 2 * ci95_s)


def _start_bias(memory: Memory, warmup_s: float, measured_s: float) -> float:
    """Roughly the fraction by which the empty start lowers a queue's mean delay.

    In heavy traffic the start is forgotten over 1 / (1 - √load)² service times, or two memories.
    """
    settling_s = 2 * memory.time_s
    return settling_s / measured_s * np.exp(-warmup_s / settling_s)


def _slow_queues(scenario: Scenario, tally: Tally, unstable: set[str]) -> Iterator[Notice]:
    queues, measured_s = memories(scenario, tally, unstable), tally["time_s"].mean()
    warmup_s, replications = scenario.run.warmup * scenario.duration_s, len(tally["time_s"])
    for memory in queues:
        bias = _start_bias(memory, warmup_s, measured_s)
        if bias > _BIAS_OF_HALF_WIDTH * memory.noise:
            yield Notice(
                "short-warmup",
                f"the backlog of {memory.name} takes {2 * memory.time_s:.3g} s or more to settle, "
                f"against a warm-up of {warmup_s:.3g} s, so the empty start biases delays low, by "
                f"perhaps {100 * bias:.2g}%, which the intervals leave out; lengthen the run or "
                "raise run.warmup, as more replications do not help",
            )
            break
    places = np.sqrt(scenario.sectors)  # sectors have spells of their own, but not independently
    if queues and replications * places * measured_s < _FEWEST_MEMORIES * queues[0].time_s:
        yield Notice(
            "short-run",
            f"the backlog of {queues[0].name} stays high or low for {queues[0].time_s:.3g} s or "
            f"more at a time, so {replications} replications of {measured_s:.3g} s see few busy "
            "spells; delays tend to come out low and their intervals too narrow; lengthen the run",
        )


def _noisy_users(scenario: Scenario, tally: Tally) -> Iterator[Notice]:
    """A positive value that varies this much is skewed, as a throughput over a few drops is."""
    ends = np.cumsum(scenario.user_counts())
    noisy = []
    for name, kbit in zip(
        scenario.classes, np.split(tally["user_kbit"], ends[:-1], 1), strict=True
    ):
        served = kbit.reshape(len(kbit), scenario.copies(name), -1).sum(
            axis=1
        )  # a user in each sector
        served = served[:, served.any(axis=0)]
        noise = served.std(axis=0, ddof=1) / served.mean(axis=0) / np.sqrt(len(served))
        if noise.size and np.median(noise) > _USER_NOISE:
            noisy.append(name)
    if noisy:
        yield Notice(
            "few-replications",
            f"the throughput of a user in class {', '.join(noisy)} differs so much between "
            f"replications that {len(tally['time_s'])} give too narrow an interval; raise "
            "run.replications",
        )


def _drifting(scenario: Scenario, tally: Tally) -> Iterator[Notice]:
    """Nothing says how long a plug-in's state takes to settle, or whether it ever does."""
    if "quarter_kbps" not in tally or any(group.trace for group in scenario.classes.values()):
        return
    kbps = tally["quarter_kbps"]
    (replications, _, users), changes = kbps.shape, kbps[:, -1] - kbps[:, 0]
    noise = changes.std(axis=0, ddof=1) / np.sqrt(replications)
    noise *= stdtrit(replications - 1, 1 - _FALSE_DRIFT / 2 / users)
    excess = np.abs(changes.mean(axis=0)) - np.maximum(noise, _DRIFT * kbps.mean(axis=(0, 1)))
    if excess[user := excess.argmax()] > 0:
        first, *_, last = kbps[..., user].mean(axis=0)
        yield Notice(
            "drift",
            f"the throughput of user {user + 1} goes from {first:.4g} to {last:.4g} kbit/s between "
            "the first and last quarters, so the results depend on the run's length: "
            "scheduler.state has not settled, or grows without end, as it may if it aims at what "
            "is out of reach",
        )


def _short_of_flows(scenario: Scenario, tally: Tally, unstable: set[str]) -> list[Notice]:
    notices = []
    finished = tally["finished"].mean(axis=0)
    delay_s = tally["finished_delay_s"].mean(axis=0) / np.maximum(finished, 1e-300)
    steady = np.array(
        [scenario.arrivals_per_s(n) > 0 and n not in unstable for n in scenario.classes]
    )
    if few := _names(scenario, steady & (finished < _FEWEST_FLOWS)):
        message = f"fewer than {_FEWEST_FLOWS} flows of {', '.join(few)} finish in a replication"
        notices.append(Notice("few-flows", f"{message}; lengthen the run"))
    warmup_s, longest_s = scenario.run.warmup * scenario.duration_s, delay_s[steady].max(initial=0)
    if warmup_s < _WARMUP_DELAYS * longest_s:
        message = (
            f"the warm-up of {warmup_s:.3g} s is short against a mean delay of {longest_s:.3g} s, "
            "so the empty start lowers the results; lengthen the run or raise run.warmup"
        )
        notices.append(Notice("short-warmup", message))
    if waiting := _names(scenario, steady & _left_waiting(tally)):
        message = (
            f"flows of {', '.join(waiting)} that never finished hold much of the time spent in the "
            "cell, so the mean delay of those that did is too low; lengthen the run"
        )
        notices.append(Notice("unfinished-flows", message))
    return notices


def shortness(scenario: Scenario, tally: Tally, unstable: set[str]) -> list[Notice]:
    """Warnings of a run that is too short to trust, one of each kind."""
    notices = _short_of_flows(scenario, tally, unstable) if "size_flows" in tally else []
    if len(tally["time_s"]) == 1:
        return [Notice("no-interval", "one replication gives no confidence interval"), *notices]
    notices += _slow_queues(scenario, tally, unstable)
    notices += _noisy_users(scenario, tally)
    notices += _drifting(scenario, tally)
    return list({notice.code: notice for notice in notices}.values())
