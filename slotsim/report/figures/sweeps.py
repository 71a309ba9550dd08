"""Panels of a single number against a swept key, with a series for each value of the others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from slotsim.metrics.catalogue import METRICS
from slotsim.metrics.params import FILE, column
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.scalars import scalars
from slotsim.metrics.stacking import class_names, stack_estimates
from slotsim.metrics.sweep import Sweep
from slotsim.report import style, words
from slotsim.report.figures import series
from slotsim.report.figures.panels import THEORY, Panel
from slotsim.report.tables.files import baseline_keys

_MOST_TICKS = 8
_PER_USER = (".distance_m", ".snr_db")  # a list of these makes a user for each value
_LETTERS_ACROSS = 55
_LOG_RATIO = 30  # of the largest value to the smallest, from which an axis is logarithmic


def panels(results: Sweep, key: str, x: str | None, level: float | None = None) -> list[Panel]:
    x = x or longest_key(results.points)
    return list(_panels(results.points, key, x, paired=False, level=level))


def differences(results: Sweep, key: str, x: str | None) -> list[Panel]:
    """Each scheduler or file less the first, with the interval of paired replications."""
    if not (pairs := list(results.differences.values())):
        return []
    varying = series.varying(results.points)
    apart = [
        each for each in varying if each not in results.naming or each in baseline_keys(results)
    ]
    names = (series.setting(results.points[base].params, apart) for base, _ in pairs)
    baseline = " or ".join(dict.fromkeys(names))
    x = x or longest_key(results.points)
    keys = list(varying)
    found = list(_panels([gap for _, gap in pairs], key, x, paired=True, always=keys))
    for panel in found:
        panel.title = series.joined(f"Difference from {baseline}", panel.title)
        panel.decorate = partial(_mark_zero, before=panel.decorate)
    return found


def _mark_zero(axes: Any, before: Callable[[Any], object] | None) -> None:
    if before:
        before(axes)
    axes.axhline(0, color=style.GREY, linewidth=0.8)


def _tick(axes: Any, values: list) -> None:
    """Names that are many are slanted, and a few numbers are each marked."""
    if not isinstance(values[0], str):
        if len(values) <= _MOST_TICKS and min(np.diff(np.log(sorted(values)))) > 0.5:
            axes.set_xticks(values, [f"{value:g}" for value in values])
            axes.set_xticks([], minor=True)
    elif len(values) * max(map(len, values)) > _LETTERS_ACROSS:
        axes.tick_params(axis="x", labelrotation=25, labelsize=8)
        for label in axes.get_xticklabels():
            label.set(horizontalalignment="right", rotation_mode="anchor")


def longest_key(points: Sequence[Point], of_numbers: bool = False) -> str | None:
    """The key with the most values, and of two such, one of numbers. Files come last."""
    counts = series.varying(points)
    is_numeric = {key: values_of(points, key).dtype != object for key in counts}
    keys = [key for key in counts if is_numeric[key] or not of_numbers]
    return max(keys, key=lambda key: (key != FILE, counts[key], is_numeric[key]), default=None)


def _counts_users(points: Sequence[Point], key: str) -> bool:
    """Whether the key's values are lists of users, and their lengths tell them apart."""
    values = [point.params.get(key) for point in points]
    if not (key.startswith("classes.") and key.endswith(_PER_USER)):
        return False
    is_lists = all(isinstance(value, list) for value in values)
    return is_lists and len({len(value or ()) for value in values}) == len(set(map(repr, values)))


def values_of(points: Sequence[Point], key: str) -> np.ndarray:
    values = [point.params.get(key) for point in points]
    numbers = column([len(v or ()) for v in values] if _counts_users(points, key) else values)
    drawable = numbers.dtype == object or np.isfinite(numbers).all()
    return numbers if drawable else np.array([f"{value:g}" for value in values], dtype=object)


def _panels(
    points: Sequence[Point],
    key: str,
    x: str | None,
    paired: bool,
    always: Sequence[str] = (),
    level: float | None = None,
) -> Iterator[Panel]:
    others = [each for each in always or series.varying(points) if each != x]
    groups = series.lines(points, others)
    lines = series.spread(groups, series.MOST_SERIES)
    parts = list(_parts(points, key, level))
    shown = parts[: series.MOST_SERIES]
    notes = series.joined(
        series.of(len(lines), len(groups), "settings"), series.of(len(shown), len(parts), "series")
    )
    at = values_of(points, x) if x else np.array([""] * len(points), dtype=object)
    numeric = at.dtype != object
    if x and not numeric:
        at = np.array([series.name(words.value(x, point.params.get(x))) for point in points])
    together = len(shown) * len(lines) <= series.MOST_SERIES
    for chosen in [shown] if together else [[part] for part in shown]:
        title = series.joined("" if together else chosen[0][0], notes)
        panel = Panel(key_label(points, x), style.label(*METRICS[key][:2]), title)
        panel.bounds = style.UNBOUNDED if paired else series.bounds(key)
        panel.xscale = "log" if numeric and _is_wide(at) else "linear"
        drawn, absent = [], 0
        for part, estimates in chosen:
            for line in lines:
                line = sorted(line, key=at.__getitem__) if numeric else line
                label = series.setting(points[line[0]].params, others)
                label = series.joined(part if together else "", label)
                if any(own := [estimates[index] for index in line]):
                    drawn.append((label, at[line], stack_estimates(own)))
                else:
                    absent += len(line)
        means = np.concatenate([[], *(value.mean for *_, value in drawn)])
        if not paired and (key.endswith("_tail") or _is_wide(means[np.isfinite(means)])):
            panel.yscale = "log"
        for label, along, value in drawn:
            series.add(panel, label, along, value, connect=numeric)
        panel.title = series.joined(title, series.left_out(panel, [v for *_, v in drawn], absent))
        if x == words.SCHEDULER and len(drawn) == 1:
            _color_by_tick(panel)
        if not numeric:
            panel.xlim = (-0.5, len(set(at)) - 0.5)
        if numeric and at.dtype.kind == "i" and panel.xscale == "linear":
            panel.decorate = lambda axes: axes.locator_params(axis="x", integer=True)
        if not numeric or panel.xscale == "log":
            panel.decorate = partial(_tick, values=list(dict.fromkeys(at.tolist())))
        yield series.finished(panel)


def _color_by_tick(panel: Panel) -> None:
    """Split the only series, so that each scheduler has the colour that it has elsewhere."""
    whole, panel.series = panel.series, []
    for each in whole:
        if each.label not in ("Simulation", whole[0].label) and each.kind != THEORY:
            panel.series.append(each)
            continue
        if each.kind == THEORY and each.label != each.family:
            panel.keys[each.label] = {"color": style.GREY} | each.look
        for index, name in enumerate(each.x):
            x, y, ci95 = (values[[index]] for values in (each.x, each.y, each.ci95))
            panel.series.append(each._replace(label="_", family=name, x=x, y=y, ci95=ci95))
    if whole and whole[0].label == whole[0].family != "Simulation":
        panel.title = series.joined(panel.title, whole[0].label)


def _parts(
    points: Sequence[Point], key: str, level: float | None
) -> Iterator[tuple[str, list[Estimate | None]]]:
    """Each single number in a metric, by class and by threshold or percentile, at every point."""
    has_classes = len(class_names(points)) > 1
    for scalar in scalars(points, key, level):
        who = series.name(scalar.class_name or "") if has_classes else ""
        light = [each and replace(each, values=np.empty(0)) for each in scalar.estimates]
        yield series.joined(who, series.level(scalar)), light


def _is_wide(values: np.ndarray) -> bool:
    """Whether positive values span so much, and bunch so low, that they need a log axis."""
    if not len(values) or values.min() <= 0:
        return False
    return bool(values.max() >= _LOG_RATIO * values.min() and np.median(values) < values.max() / 4)


def key_label(points: Sequence[Point], key: str | None) -> str:
    if not key:
        return ""
    if _counts_users(points, key):
        key = f"{key.rpartition('.')[0]}.count"
    quantity, units = words.quantity(key)
    return style.label(style.plain(words.capital(quantity)), units)
