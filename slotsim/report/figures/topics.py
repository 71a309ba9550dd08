"""Figures of any results. `slotsim plot`, `Results.plot` and the report all draw `TOPICS`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from slotsim.errors import InputError
from slotsim.metrics import perceived
from slotsim.metrics.drops import anonymous
from slotsim.metrics.population import CDF
from slotsim.metrics.scalars import is_scalar, known_keys, scalars, spellings
from slotsim.metrics.stacking import class_names
from slotsim.metrics.sweep import Sweep, require_name
from slotsim.report import presets
from slotsim.report.figures import drops, profiles, sectors, series, sweeps, timeline, tradeoffs
from slotsim.report.figures.drawing import draw
from slotsim.report.figures.panels import Panel
from slotsim.report.tables.columns import BY_TRAFFIC, traffic_of
from slotsim.report.tables.overview import MAIN_METRICS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Topic(NamedTuple):
    """A figure that some results have."""

    title: str
    caption: str  # how to read it, for the report
    needs: str  # what results must hold to have it
    panels: Callable[[Sweep], list[Panel]]  # none, if these results lack it


def _main(results: Sweep) -> list[str]:
    known = known_keys(results.points)
    kinds = (traffic_of(results.points, name) for name in class_names(results.points))
    names = dict.fromkeys([*(BY_TRAFFIC[kind][0].metric for kind in kinds), *MAIN_METRICS])
    main = [keys[0] for name in names if (keys := spellings(name, known))]
    if all(len(point.classes) == 1 for point in results.points):
        main = [key for key in main if key != "classes.slot_share"]
    return [key for key in main if is_scalar(key)]


def _sweep(results: Sweep, x: str | None = None, make: Any = sweeps.panels) -> list[Panel]:
    keys = _main(results) if len(results.points) > 1 else []
    return [panel for key in keys for panel in make(results, key, x)]


def _tradeoff(results: Sweep) -> list[Panel]:
    if not results.differences or "cell.throughput_jain" not in known_keys(results.points):
        return []
    return _against(results, "cell.throughput_kbps", "cell.throughput_jain")


def _profiles(results: Sweep, keys: Sequence[str]) -> list[Panel]:
    known = known_keys(results.points)
    if any(anonymous(point).any() for point in results.points):
        known = [key for key in known if not key.startswith("users.")]
    if all("classes.time_share_by_sinr" in point.metrics for point in results.points):
        # Each class's bands say the same, and more.
        known = [key for key in known if not (key.startswith("cell.user_") or "_by_snr" in key)]
    panels = [p for key in keys if key in known for p in profiles.panels(results, key)]
    return [p for p in panels if any(len(series.x) > 1 for series in p.series)]


_SHARES = (
    "users.slot_share",
    "users.throughput_kbps",
    "cell.user_relative_share_by_distance",
    "cell.user_throughput_by_distance_kbps",
    "cell.user_relative_share_by_snr",
    "cell.user_throughput_by_snr_kbps",
    "classes.relative_share_by_distance",
    "classes.delay_by_distance_s",
    "classes.relative_share_by_snr",
    "classes.delay_by_snr_s",
    "classes.throughput_by_distance_kbps",
    "classes.packet_delay_by_distance_ms",
    "classes.relative_share_by_sinr",
    "classes.throughput_by_sinr_kbps",
    "classes.delay_by_sinr_s",
    "classes.packet_delay_by_sinr_ms",
    "classes.satisfied_share_by_distance",
    "classes.satisfied_share_by_snr",
    "classes.user_satisfied_share_by_distance",
    "classes.user_satisfied_share_by_snr",
)
_DELAYS = (
    "classes.packet_delay_survival",
    "classes.delay_histogram",
    "classes.delay_by_size_s",
    "classes.flows_distribution",
)
_SERIES = (
    "classes.throughput_by_time_kbps",
    "classes.mean_flows_by_time",
    "classes.mean_packets_by_time",
)
_DROPS = 'random drops, as with placement = "uniform" and a count of users'

TOPICS = {
    "cdf": Topic(
        "The distribution of user throughput",
        "The fraction of all users, over all drops, who get at most a given throughput. The bands "
        "are 95% intervals, and the markers are the 5th percentiles.",
        _DROPS,
        lambda results: drops.panels(results)[:1],
    ),
    "slowest": Topic(
        "The slowest users",
        "The low end of the same distribution, where the users at the cell's edge are.",
        _DROPS,
        lambda results: drops.panels(results)[1:],
    ),
    "sweep": Topic(
        "Across the sweep", "The main metrics against the swept key.", "a sweep", _sweep
    ),
    "differences": Topic(
        "Differences",
        "Each scheduler or file less the first. With one seed they met the same channels, so judge "
        "a difference by these intervals, and not by whether those of its two sides overlap.",
        "several files, or a sweep over a key of [scheduler]",
        partial(_sweep, make=sweeps.differences),
    ),
    "tradeoff": Topic(
        "Throughput against fairness",
        "Jain's index is 1 if all users get the same throughput, and 1/N if one of N gets it all.",
        "backlogged users, and a sweep over a key of [scheduler]",
        _tradeoff,
    ),
    "shares": Topic(
        "By position",
        "What users get, against their distance from the site or their mean SNR.",
        "users in several positions",
        partial(_profiles, keys=_SHARES),
    ),
    "delays": Topic(
        "Delays and queues",
        "The distributions behind the means.",
        "flows or packets",
        partial(_profiles, keys=_DELAYS),
    ),
    "perceived": Topic(
        "The distribution of perceived throughput",
        "The fraction of flows or packets whose size over their delay is at most a given "
        "throughput. Lost packets count as 0, and what is unfinished counts with what it got.",
        "flows or packets",
        drops.perceived_panels,
    ),
    "sectors": Topic(
        "The network",
        "Each sector has the colour of its value, and a stroke along its boresight.",
        'run.engine = "network"',
        sectors.loads,
    ),
    "series": Topic(
        "Against time",
        "Means over the replications in each step of time, from the start of the warm-up.",
        "output.series_s",
        partial(_profiles, keys=_SERIES),
    ),
    "timeline": Topic(
        "Slot by slot",
        "The first measured slots of the first replication. Each stroke is a slot that the user "
        "was served in, and the curves are what the scheduler saw.",
        "output.timeline_slots",
        timeline.timelines,
    ),
}
_ALONG_A_KEY = ("sweep", "differences")


def figures(
    results: Sweep, names: Sequence[str], x: str | None, preset: str = "screen"
) -> dict[str, Figure]:
    """A figure for each topic that the results have."""
    size = presets.named(preset)
    return {topic: draw(panels, size) for topic, panels in topics(results, names, x).items()}


def figure(
    results: Sweep, names: Sequence[str], x: str | None, preset: str = "screen", ax: Any = None
) -> Figure:
    """Every topic in one figure."""
    panels = [panel for panels in topics(results, names, x).values() for panel in panels]
    return draw(panels, presets.named(preset), ax)


def topics(results: Sweep, names: Sequence[str], x: str | None) -> dict[str, list[Panel]]:
    """The panels of these topics and metrics, or else of every topic that the results have."""
    if x is not None and x not in results.swept:
        known = known_keys(results.points)
        if not spellings(str(x).partition(":")[0], known):
            bare = [key.partition(".")[2] for key in known if is_scalar(key)]
            require_name(x, [*results.swept, *dict.fromkeys(bare)], "swept key or metric")
        if not names or any(name in TOPICS for name in names):
            raise InputError(f"{x} is a metric: name the metrics to draw against it, as with -m")
    found: dict[str, list[Panel]] = {}
    for name in names or TOPICS:
        if not isinstance(name, str):
            raise InputError(f"name each metric by itself, as in plot('delay_s'); got {name!r}")
        if name in TOPICS:
            make: Any = TOPICS[name].panels
            panels = make(results, x) if name in _ALONG_A_KEY else make(results)
        else:
            panels = _of_metric(results, name, x)
        if panels := [panel for panel in panels if panel.series or panel.is_picture]:
            found.setdefault(name if name in TOPICS else "metrics", []).extend(panels)
        elif names and name in TOPICS:
            raise InputError(f"these results have no figure {name}: it needs {TOPICS[name].needs}")
    if not (found or names):  # a lone user
        panels = [p for key in _main(results) for p in sweeps.panels(results, key, x)]
        found = {"classes": panels} if (panels := [p for p in panels if p.series]) else {}
    if len(classes := class_names(results.points)) > 1:
        for panel in (panel for panels in found.values() for panel in panels):
            panel.classes = [series.name(name) for name in classes]
    if not found:
        raise InputError("these results have nothing to draw; `slotsim show` says what they hold")
    return found


def _of_metric(results: Sweep, name: str, x: str | None) -> list[Panel]:
    key, level = results.resolve(name, also=list(TOPICS))
    if x is not None and x not in results.swept:
        return _against(results, name, x)
    if key == CDF:
        return drops.panels(results)
    if key.endswith(perceived.CDF):
        return drops.perceived_panels(results)
    if key.startswith("sectors."):
        return sectors.panels(results, key)
    if is_scalar(key):
        return sweeps.panels(results, key, x, level)
    return profiles.panels(results, key)


def _against(results: Sweep, y: str, x: str) -> list[Panel]:
    found = []
    for name in (y, x):
        key, level = results.resolve(name)
        if not is_scalar(key):
            raise InputError(f"{key} is no single number, so it cannot stand against a metric")
        found.append(list(scalars(results.points, key, level)))
    return tradeoffs.panels(results, *found)
