"""Figures of any results: which panels there are to draw, by topic."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from slotsim.errors import InputError
from slotsim.metrics.catalogue import KEYED_AXES, METRICS
from slotsim.metrics.drops import anonymous
from slotsim.metrics.population import CDF
from slotsim.metrics.sweep import Sweep, require_name
from slotsim.report import plot_drops, plot_profiles, plot_sweeps
from slotsim.report.overview import MAIN_METRICS
from slotsim.report.panels import Panel, draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PROFILES = {
    "shares": (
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
    ),
    "delays": (
        "classes.packet_delay_survival",
        "classes.delay_histogram",
        "classes.delay_by_size_s",
        "classes.flows_distribution",
    ),
}


def figures(results: Sweep, metrics: Sequence[str], x: str | None) -> dict[str, Figure]:
    """A figure for each topic that the results have."""
    return {topic: draw(panels) for topic, panels in topics(results, metrics, x).items()}


def figure(results: Sweep, metrics: Sequence[str], x: str | None) -> Figure:
    """Every topic in one figure."""
    return draw([panel for panels in topics(results, metrics, x).values() for panel in panels])


def topics(results: Sweep, metrics: Sequence[str], x: str | None) -> dict[str, list[Panel]]:
    known = list(dict.fromkeys(key for point in results.points for key in point.metrics))
    if x is not None:
        require_name(x, results.swept, "swept key")
    if metrics:
        keys = [_full_name(name, known) for name in metrics]
        found = {"metrics": [panel for key in keys for panel in _panels(results, key, x)]}
    else:
        found = _usual(results, known, x)
    found = {topic: [p for p in panels if p.series] for topic, panels in found.items()}
    if not any(found.values()):
        raise InputError("these results have nothing to draw; `slotsim show` says what they hold")
    return {topic: panels for topic, panels in found.items() if panels}


def _usual(results: Sweep, known: list[str], x: str | None) -> dict[str, list[Panel]]:
    main = [_full_name(name, known) for name in MAIN_METRICS if _spellings(name, known)]
    if all(len(point.classes) == 1 for point in results.points):
        main = [key for key in main if key != "classes.slot_share"]
    if any(anonymous(point).any() for point in results.points):
        known = [key for key in known if not key.startswith("users.")]
    found = {"cdf": plot_drops.panels(results)}
    if len(results.points) > 1:
        found["sweep"] = [p for key in main for p in plot_sweeps.panels(results, key, x)]
        found["differences"] = [p for key in main for p in plot_sweeps.differences(results, key, x)]
    for topic, keys in _PROFILES.items():
        panels = [p for key in keys if key in known for p in plot_profiles.panels(results, key)]
        found[topic] = [p for p in panels if any(len(series.x) > 1 for series in p.series)]
    if not any(found.values()):  # a lone user
        found["classes"] = [p for key in main for p in plot_sweeps.panels(results, key, x)]
    return found


def _panels(results: Sweep, key: str, x: str | None) -> list[Panel]:
    if key == CDF:
        return plot_drops.panels(results)
    if key.startswith("users.") or METRICS[key].axis not in (None, *KEYED_AXES):
        return plot_profiles.panels(results, key)
    return plot_sweeps.panels(results, key, x)


def _spellings(name: str, known: list[str]) -> list[str]:
    return [
        key for key in (name, f"classes.{name}", f"cell.{name}", f"users.{name}") if key in known
    ]


def _full_name(name: str, known: list[str]) -> str:
    """A metric's key. A bare name is the classes', or else the cell's or the users'."""
    if not (keys := _spellings(name, known)):
        require_name(name, known if "." in name else [k.partition(".")[2] for k in known], "metric")
    return keys[0]
