"""CDFs of throughput: of users over drops, with its low end, and as perceived."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from slotsim.metrics import fairness_limits, perceived
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.population import CDF, PERCENTILES
from slotsim.metrics.stacking import class_names, is_known, member
from slotsim.metrics.sweep import Sweep
from slotsim.report import style
from slotsim.report.figures import series
from slotsim.report.figures.panels import Panel
from slotsim.report.text import estimate

_FIFTH, _LOW_END = 0.05, 0.2


def panels(results: Sweep) -> list[Panel]:
    points = [point for point in results.points if CDF in point.metrics]
    if not points:
        return []
    shown, keys = series.representatives(points), list(series.varying(results.points))
    note = series.of(len(shown), len(results.points), "points")
    if not any(point.drops["backlogged"].any() for point in shown):
        note = series.joined("mostly what the sources offered", note)
    low_end = series.joined("The slowest fifth", note)
    note = note[:1].upper() + note[1:]
    return [_panel(shown, keys, note, 1), _panel(shown, keys, low_end, _LOW_END)]


def _panel(points: Sequence[Point], keys: list[str], title: str, top: float) -> Panel:
    panel = Panel("User throughput (kbit/s)", "Fraction of users (CDF)", title, ylim=(0, top))
    bands = []
    for point in points:
        fractions = point.axes["user_fraction"]
        kept = np.flatnonzero(fractions <= top).tolist()
        curve, name = member(point.metrics[CDF], kept), series.setting(point.params, keys)
        fifth = member(point.metrics[f"cell.{PERCENTILES}"], 0)
        _add_cdf(panel, name, fractions[kept], curve, fifth)
        if fairness_limits.KEY in point.metrics:
            limits = fairness_limits.LIMITS[top >= fairness_limits.LIMITS]
            panel.line(
                series.joined(name, "3GPP2's customary limit"),
                limits * fairness_limits.backlogged_kbps(point).mean(),
                limits,
                like=name or "Simulation",
                linestyle=":",
                marker="x",
            )
        # The interval is lopsided, and never passes the fastest user.
        fastest_kbps = np.nanmax(point.metrics["users.throughput_kbps"].values, initial=0)
        ends = np.clip([curve.mean - curve.ci95, curve.mean + curve.ci95], 0, fastest_kbps)
        bands.append((fractions[kept], ends))
    panel.decorate = partial(_shade, bands=bands)
    return series.finished(panel)


def perceived_panels(results: Sweep) -> list[Panel]:
    """One for each class of flows or packets."""
    key, found = f"classes.{perceived.CDF}", []
    points = [point for point in results.points if key in point.metrics]
    shown, keys = series.representatives(points), list(series.varying(results.points))
    names = class_names(shown)
    for name in names:
        who = series.name(name) * (len(names) > 1)
        title = series.joined(who, series.of(len(shown), len(results.points), "points"))
        panel = Panel("Perceived throughput (kbit/s)", "Fraction (CDF)", title, ylim=(0, 1))
        bands = []
        for point in (point for point in shown if name in point.classes):
            index, fractions = point.classes.index(name), point.axes["perceived_fraction"]
            if is_known(curve := member(point.metrics[key], index)):
                fifth = member(member(point.metrics[f"classes.{perceived.PERCENTILES}"], index), 0)
                _add_cdf(panel, series.setting(point.params, keys), fractions, curve, fifth)
                ends = [curve.mean - curve.ci95, curve.mean + curve.ci95]
                bands.append((fractions, np.clip(ends, 0, curve.mean[-1])))
        panel.decorate = partial(_shade, bands=bands)
        found += [series.finished(panel)] * bool(bands)
    return found[: series.MOST_CLASSES]


def _add_cdf(
    panel: Panel, name: str, fractions: np.ndarray, curve: Estimate, fifth: Estimate
) -> None:
    value = estimate(float(fifth.mean), float(fifth.ci95))
    label = series.joined(name, f"5th percentile {value} kbit/s")
    look: dict[str, Any] = {"like": name or "Simulation", "capsize": 0}
    heights = _heights(fractions)
    panel.points(label, curve.mean, heights, joined=True, marker="", linewidth=1.4, **look)
    panel.points(label, fifth.mean, _heights(_FIFTH), clip_on=False, **look)


def _heights(fractions: Any) -> Estimate:
    """The intervals lie along the throughput, so the heights have none."""
    return Estimate(np.asarray(fractions), np.array(np.nan), np.empty(0))


def _shade(axes: Any, bands: list[tuple[np.ndarray, np.ndarray]]) -> None:
    own = axes.containers[-2 * len(bands) :: 2]  # the caller's axes may hold others
    for drawn, (fractions, (low, high)) in zip(own, bands, strict=True):
        axes.fill_betweenx(fractions, low, high, color=drawn[0].get_color(), alpha=0.18, lw=0)
    axes.axhline(_FIFTH, color=style.GREY, linewidth=0.8, zorder=1)
