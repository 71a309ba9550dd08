"""How often slotsim's 95% intervals cover the truth: `python -m validation.coverage_study`.

Each case is run with 200 seeds. A seed *fails* a value if its interval misses the truth and the
point has no warning. The promise is that no value is failed by over a tenth of the seeds. The bins
of a curve count together as one value. A healthy case must also be warned of in at most a tenth.
"""

import argparse
import pickle
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, stats

import slotsim
from slotsim import engines
from slotsim.campaign.stopping_rule import StoppingRule
from slotsim.engines.tally import Tally
from slotsim.metrics.catalogue import KEYED_AXES, METRICS
from slotsim.metrics.point import Point
from slotsim.metrics.summary import summarise
from slotsim.metrics.sweep import NOTES
from slotsim.scenario import Scenario

SEEDS = 200
ALLOWED = 0.1
PERCENTILES = np.array([50, 95, 99])
_LONGER = 50  # a reference run against a replication
_DROPS = 2000  # of a reference
_COUNTS = ("arrivals", "completed", "blocked", "in_progress")  # they depend on the length
_ROUNDING = 1e-6  # rates are in single precision


@dataclass
class Case:
    """The truth is exact theory and `known`, or else far longer replications, or far more drops."""

    scenario: Scenario
    known: dict[str, Any] = field(default_factory=dict)
    healthy: bool = False
    by_long_run: bool = False
    by_more_drops: bool = False


def shared_delay_percentiles_s(load: float) -> list[float]:
    """Of M/M/1-PS with a service rate of 1, by uniformising the chain of the other flows."""
    others = np.arange(300)
    present, up, down = (1 - load) * load**others, load / (1 + load), others / (others + 1)
    staying = []
    for _ in range(3000):
        staying.append(present.sum())
        present = np.append(0, up * present[:-1]) + np.append((down * present)[1:], 0) / (1 + load)

    def excess(delay_s: float, tail: float) -> float:
        return stats.poisson.pmf(np.arange(len(staying)), (1 + load) * delay_s) @ staying - tail

    return [optimize.brentq(excess, 1e-3, 1000, args=(1 - p / 100,)) for p in PERCENTILES]


def _exponential(mean: float) -> dict[str, Any]:
    return {"dist": "exponential", "mean": mean}


def _queue(load: float, flows: int, size: Any = None, limit: Any = None, **run: Any) -> Scenario:
    return Scenario(
        run={"engine": "fluid", "flows": flows, **run},
        fluid={"capacity_kbps": 1000},
        traffic={"max_flows": limit} if limit else {},
        output={"percentiles": PERCENTILES.tolist()},
        classes={"a": {"arrivals_per_s": load, "size_kbit": size or _exponential(1000)}},
    )


def _mm1(load: float, flows: int, healthy: bool = False, **run: Any) -> Case:
    known = {"cell.delay_percentiles_s": shared_delay_percentiles_s(load)}
    return Case(_queue(load, flows, **run), known, healthy)


def _perceived() -> Case:
    """Of M/M/1-PS at load 0.5, as a separate simulation gives them."""
    known = {
        "cell.perceived_throughput_kbps": 666.4,
        "cell.perceived_throughput_percentiles_kbps": [215, 640, 1000],
        "classes.satisfied_share": [0.5],
    }
    return Case(_queue(0.5, 5000).replace({"classes.a.satisfied.min_kbps": 640}), known, True)


def _sources(slots: int, replications: int, **users: Any) -> Scenario:
    run = {"slots": slots, "slot_ms": 1, "replications": replications, "warmup": 0.1}
    return Scenario(run=run, classes={"a": users})


def _files() -> Case:
    """As in FTP model 3, a user has only a few dozen files, and some are queued at the end."""
    packets = {"size_kbit": 100, "probability": 0.002}
    return Case(_sources(16_000, 8, snr_db=[0, 5], packets=packets), by_long_run=True)


def _frames(count: int, replications: int) -> Case:
    """Dropped users with deadlines, who tend to fail together."""
    sizes, jitter = ({"dist": "uniform", "low": a, "high": b} for a, b in ((1, 3), (-2, 2)))
    packets = {"size_kbit": sizes, "period_ms": 8, "jitter_ms": jitter, "deadline_ms": 10}
    users = {"snr_db": {"dist": "uniform", "low": 0, "high": 10}, "count": count}
    wanted = {"within_ms": 10, "share": 0.98}
    scenario = _sources(1500, replications, **users, packets=packets, satisfied=wanted)
    return Case(scenario.replace({"scheduler.window_slots": 25}), by_more_drops=True)


def _slot_flows(arrivals_per_s: float, slots: int, healthy: bool = False) -> Case:
    flows = {"snr_db": 0, "arrivals_per_s": arrivals_per_s, "size_kbit": _exponential(20)}
    scenario = Scenario(run={"slots": slots}, scheduler={"name": "rr"}, classes={"a": flows})
    return Case(scenario, healthy=healthy, by_long_run=True)


def _network() -> Case:
    flows = {"placement": "uniform", "arrivals_per_s": 6, "size_kbit": _exponential(100)}
    run, cell = {"engine": "network", "slots": 24_000}, {"rings": 1, "shadowing_db": 0}
    return Case(Scenario(run=run, cell=cell, classes={"a": flows}), healthy=True, by_long_run=True)


def _packets(probability: float, slots: int, healthy: bool = False, **run: Any) -> Case:
    source = {"size_kbit": 2, "stay_on": 0.8, "stay_off": 0.8, "probability": probability}
    scenario = Scenario(
        run={"slots": slots, "slot_ms": 1, **run},
        channel={"memory": "markov", "doppler_hz": 30},
        rate={"model": "table", "thresholds_db": [0], "rates_kbps": [2000]},
        scheduler={"name": "rr", "skip_idle": False},
        output={"percentiles": PERCENTILES.tolist(), "delay_thresholds_ms": [20, 100]},
        classes={"a": {"snr_db": 0, "packets": source}},
    )
    return Case(scenario, healthy=healthy)


def _backlogged(snr_db: Any, healthy: bool, replications: int = 8) -> Case:
    scenario = Scenario(
        run={"slots": 2000, "replications": replications},
        scheduler={"name": "relative"},
        rate={"model": "linear", "scale_kbps": 400},
        classes={"a": {"snr_db": snr_db, "count": 3}},
    )
    if not isinstance(snr_db, dict):
        return Case(scenario, healthy=healthy)
    # Each of three users gets a third of the slots, at 11/6 of its mean rate.
    snrs_db = np.interp([0.05, 0.5, 0.95], [0, 1], [snr_db["low"], snr_db["high"]])
    known = {"cell.user_throughput_percentiles_kbps": 400 * 10 ** (snrs_db / 10) * 11 / 18}
    return Case(scenario, known, healthy)


def cases() -> dict[str, Case]:
    lognormal = {"dist": "lognormal", "mean": 1000, "cv": 3}
    dropped = {"dist": "uniform", "low": -10, "high": 10}
    premium = {"weight": 4, "arrivals_per_s": 0.1, "size_kbit": _exponential(1000)}
    return {
        "load-0.5": _mm1(0.5, 10_000, healthy=True),
        "load-0.8": _mm1(0.8, 20_000, healthy=True),
        "load-0.8-short": _mm1(0.8, 2000),
        "load-0.9-short": _mm1(0.9, 2000),
        "load-0.95-short": _mm1(0.95, 5000),
        "three-replications": _mm1(0.7, 5000, healthy=True, replications=3),
        "batched-replications": _mm1(0.5, 1000, replications=250, warmup=0.2),
        "few-flows": _mm1(0.3, 150),
        "lognormal-sizes": Case(_queue(0.7, 10_000, lognormal)),
        "fixed-sizes": Case(
            _queue(0.1, 20_000, 1000), {"cell.delay_percentiles_s": [1, np.nan, np.nan]}, True
        ),
        "two-weights": Case(_queue(0.6, 10_000).replace({"classes.b": premium}), healthy=True),
        "common-blocking": Case(_queue(0.9, 5000, limit=10), healthy=True),
        "rare-blocking": Case(_queue(0.7, 10_000, limit=22)),
        "rarer-blocking": Case(_queue(0.7, 10_000, limit=26)),
        "precision-from-2": _mm1(0.7, 2000, precision=0.1, replications=2),
        "precision-0.03": _mm1(0.7, 10_000, healthy=True, precision=0.03),
        "precision-onto-bias": _mm1(0.9, 1500, precision=0.1),
        "slot-flows": _slot_flows(7, 150_000, healthy=True),
        "slot-flows-short": _slot_flows(16, 40_000),
        "network": _network(),
        "packets": _packets(0.3, 50_000, healthy=True),
        "packets-short": _packets(0.64, 10_000),
        "perceived": _perceived(),
        "files": _files(),
        "frames": _frames(4, 32),
        "frames-nearly-all-satisfied": _frames(2, 8),
        "backlogged": _backlogged(0, healthy=True),
        "few-drops": _backlogged(dropped, healthy=False),
        "many-drops": _backlogged(dropped, healthy=True, replications=64),
    }


class Replications:
    """Stands in for a campaign's store, and simulates whatever the stopping rule asks for."""

    count = sys.maxsize

    def __init__(self, scenario: Scenario, tallies: list[Tally]) -> None:
        self._scenario, self._tallies = scenario, tallies

    def first(self, count: int) -> list[Tally]:
        for number in range(len(self._tallies), count):
            replication = engines.start(self._scenario, number)
            while not replication.done:
                engines.advance([replication])
            self._tallies.append(replication.tally())
        return self._tallies[:count]


def _truth(case: Case, tallies: list[Tally]) -> tuple[Point, dict[str, np.ndarray]]:
    scenario = case.scenario
    if case.by_long_run or case.by_more_drops:
        longer, count = (_LONGER, 16) if case.by_long_run else (1, _DROPS)
        scenario = scenario.replace({"run.slots": longer * scenario.slots, "run.seed": 0})
        point = summarise(scenario, {}, Replications(scenario, tallies).first(count))
        # It is no truth for what it hardly saw itself.
        return point, {
            key: np.where(each.ci95 <= 0.1 * each.mean, each.mean, np.nan)
            for key, each in point.metrics.items()
            if key.partition(".")[2] not in _COUNTS
        }
    point = summarise(scenario, {}, [])
    exact = {
        key: each.further.get("theory_exact", each.theory if each.exact else None)
        for key, each in point.metrics.items()
    }
    known = {key: np.array(each, dtype=float) for key, each in case.known.items()}
    return point, {key: each for key, each in exact.items() if each is not None} | known


def _hits(
    point: Point, reference: Point, truths: dict[str, np.ndarray]
) -> Iterator[tuple[str, np.ndarray]]:
    """For each value with a truth, whether each of its intervals or upper bounds holds it."""
    for key in truths.keys() & point.metrics.keys():
        estimate, truth, axis = point.metrics[key], truths[key], METRICS[key].axis
        mean, ci95 = estimate.mean, estimate.ci95
        bound = estimate.further.get("upper_bound", np.full(mean.shape, np.nan))
        is_curve = axis not in (None, *KEYED_AXES)
        if axis and is_curve:
            _, ours, theirs = np.intersect1d(
                point.axes[axis], reference.axes[axis], return_indices=True
            )
            mean, ci95, bound = (each[..., ours] for each in (mean, ci95, bound))
            truth = truth[..., theirs]
        hit = (abs(mean - truth) <= ci95 + _ROUNDING * abs(truth)) | (truth <= bound)
        stated = np.isfinite(truth) & (np.isfinite(ci95) | np.isfinite(bound))
        if is_curve:
            yield key, hit[stated]
        else:
            for index in map(tuple, np.argwhere(stated).tolist()):
                yield f"{key}{list(index) or ''}", np.atleast_1d(hit[index])


@dataclass
class Finding:
    """Fractions of the seeds."""

    covered: dict[str, float]
    failed: dict[str, float]
    warned: float
    codes: dict[str, float]
    healthy: bool

    @property
    def keeps_promise(self) -> bool:
        cries_wolf = self.healthy and self.warned > ALLOWED
        return max(self.failed.values()) <= ALLOWED and not cries_wolf


def study(case: Case, seeds: int = SEEDS, cache: Path | None = None) -> Finding:
    """`cache` keeps the tallies, which is sound only while the case and the engines stay."""
    tallies: dict[int, list[Tally]] = defaultdict(list)
    if cache and cache.exists():
        tallies = pickle.loads(cache.read_bytes())
    reference, truths = _truth(case, tallies[0])
    hits, excused, codes, warned = defaultdict(list), defaultdict(list), Counter[str](), 0
    for seed in range(1, seeds + 1):
        scenario = case.scenario.replace({"run.seed": seed})
        point = StoppingRule({}, scenario).settle(Replications(scenario, tallies[seed]))  # type: ignore[arg-type]
        assert point is not None
        own = {notice.code for notice in point.warnings} - set(NOTES)  # a note excuses nothing
        codes.update(own)
        warned += bool(own)
        for name, hit in _hits(point, reference, truths):
            if len(hit):
                hits[name].append(hit.mean())
                excused[name].append(1.0 if own else hit.mean())
    if cache:
        cache.write_bytes(pickle.dumps(tallies))
    return Finding(
        {name: float(np.mean(each)) for name, each in hits.items()},
        {name: float(len(each) - np.sum(each)) / seeds for name, each in excused.items()},
        warned / seeds,
        {code: count / seeds for code, count in codes.items()},
        case.healthy,
    )


def main() -> int:
    every = cases()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help=", ".join(every))
    parser.add_argument("--seeds", type=int, default=SEEDS)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the tallies between runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(every):
        parser.error(f"no case is named {', '.join(sorted(unknown))}")
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)
    print(f"slotsim {slotsim.__version__}, {arguments.seeds} seeds\n")
    print("| Case | Values | Median coverage | Least | Warned | Most failed | Verdict |")
    print("| --- " * 7 + "|")
    kept = True
    for name in arguments.names or every:
        found = study(every[name], arguments.seeds, arguments.cache and arguments.cache / name)
        least = min(sorted(found.covered), key=found.covered.__getitem__)
        codes = ", ".join(f"{code} {share:.1%}" for code, share in sorted(found.codes.items()))
        print(
            f"| {name} | {len(found.covered)} | {np.median(list(found.covered.values())):.1%} "
            f"| {found.covered[least]:.1%} ({least}) | {codes or 'never'} "
            f"| {max(found.failed.values()):.1%} | {'kept' if found.keeps_promise else 'BROKEN'} |",
            flush=True,
        )
        kept &= found.keeps_promise
    return int(not kept)


if __name__ == "__main__":
    sys.exit(main())
