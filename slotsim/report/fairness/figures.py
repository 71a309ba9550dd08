"""Figures of unfairness: by position, before and after a cure, and across a sweep."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from slotsim.metrics import positions
from slotsim.metrics.catalogue import METRICS, TURN_GAPS, by_band
from slotsim.metrics.point import Point
from slotsim.metrics.service import select
from slotsim.report import style
from slotsim.report.fairness import short_names
from slotsim.report.fairness.bands import POSITIONS, SHOWN
from slotsim.report.figures import series, sweeps
from slotsim.report.figures.drawing import draw
from slotsim.report.figures.panels import Panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from slotsim.metrics.sweep import Sweep

_MOST_SERIES = 10
_ACROSS_A_SWEEP = (
    *("cell.distance_max_min", "cell.sinr_max_min", "cell.throughput_kbps", "cell.delay_s"),
    TURN_GAPS,
)
_BEFORE = {"linestyle": "--", "markerfacecolor": "none"}

Line = tuple[Point, str, str, dict[str, Any]]  # with its label, its family and its look


def _curves(point: Point, word: str, has_value: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each class's name and bands. Classes that each have one band make a single curve."""
    bands = positions.judged(point, word) & has_value
    if bands.sum(axis=1).max() == 1:
        yield "", bands
        return
    for row, name in enumerate(point.classes[:_MOST_SERIES]):
        if (own := bands & (np.arange(len(bands)) == row)[:, None]).any():
            yield series.name(name) * (len(bands) > 1), own


def _panel(lines: Sequence[Line], name: str, word: str) -> Panel | None:
    key, position = by_band(name, word), POSITIONS[word]
    panel = Panel(style.label(position.heading, position.units), style.label(*METRICS[key][:2]))
    panel.bounds = series.bounds(key)
    lines = [line for line in lines if key in line[0].metrics]
    is_one_place = all(positions.judged(p, word).any(axis=0).sum() == 1 for p, *_ in lines)
    for point, label, family, look in lines:
        places = point.metrics[by_band(position.mean, word)].mean
        for who, bands in _curves(point, word, np.isfinite(point.metrics[key].mean)):
            at = tuple(each[np.argsort(places[bands], kind="stable")] for each in np.nonzero(bands))
            x = [series.name(point.classes[row]) for row in at[0]] if is_one_place else places[at]
            names = series.joined(who, label) or "Simulation", series.joined(who, family)
            value = select(point.metrics[key], at)
            panel.points(names[0], x, value, names[1], joined=not is_one_place, **look)
    if is_one_place and lines:
        panel.xlabel, panel.xlim = "Class", (-0.5, len(lines[0][0].classes) - 0.5)
    if name == "relative_share":
        panel.decorate = lambda axes: axes.axhline(1, color=style.GREY, linewidth=0.8, zorder=1)
    elif name == "weight":
        panel.decorate = _weight_axis
    elif panel.series and (top := max(np.nanmax(each.y) for each in panel.series)) > 0:
        panel.decorate = lambda axes: axes.set_ylim(0, min(axes.get_ylim()[1], 1.3 * top))
    is_flat = not any(each.y.any() for each in panel.series)  # as a loss that never comes
    return None if is_flat or len({x for each in panel.series for x in each.x}) < 2 else panel


def _weight_axis(axes: Any) -> None:
    """Logarithmic if the weights differ much, with plain numbers."""
    from matplotlib.ticker import LogLocator

    low, high = axes.dataLim.intervaly
    if high > 5 * low > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=[1] if high > 300 * low else [1, 2, 5]))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_yticks([], minor=True)


def _drawn(panels: Sequence[Panel | None], note: str = "") -> Figure | None:
    """With one legend for them all."""
    if not (kept := [panel for panel in panels if panel]):
        return None
    figure = draw(kept)
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        if legend := axes.get_legend():
            legend.remove()
            entries |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    if entries:
        columns = min(max(55 * min(len(kept), 2) // (max(map(len, entries)) + 8), 1), 5)
        look: dict[str, Any] = {"fontsize": 9, "edgecolor": "none", "handlelength": 3}
        look |= {"loc": "outside lower center", "ncols": columns}
        figure.legend(list(entries.values()), list(entries), **look)
    if note:
        figure.suptitle(note, fontsize=10)
    return figure


def by_position(results: Sweep) -> Figure | None:
    """Each metric against distance, and against mean SINR. Thin bands are left out."""
    points = [point for point in results.points if by_band("time_share", "sinr") in point.metrics]
    shown = series.representatives(points)
    is_known = np.ones((1, 1), bool)
    classes = max(len(list(_curves(point, "sinr", is_known))) for point in shown)
    shown = series.spread(shown, max(_MOST_SERIES // max(classes, 1), 1))
    labels = map(style.plain, short_names([point.params for point in shown], in_words=True))
    lines: list[Line] = [(p, label, label, {}) for p, label in zip(shown, labels, strict=True)]
    panels = [_panel(lines, name, word) for name in (*SHOWN[1:], SHOWN[0]) for word in POSITIONS]
    note = series.of(min(classes, _MOST_SERIES), len(points[0].classes), "classes") * (classes > 1)
    return _drawn(panels, series.joined(series.of(len(shown), len(results.points), "points"), note))


def cures(
    pairs: Sequence[Sweep], names: Sequence[str], prices: Sequence[str], by: str
) -> Figure | None:
    """Before and after, in one colour for each of the `names`, with the weights that did it."""
    lines: list[Line] = []
    for pair, name, price in series.spread(list(zip(pairs, names, prices, strict=True)), 4):
        (before, after), name = pair.points, style.plain(name)
        lines += [
            (before, series.joined(name, "equal weights"), name or "_", _BEFORE),
            (
                after,
                series.joined(name, f"cured: {price}"),
                name or "_",
                {"linestyle": "-", "markerfacecolor": None},
            ),
        ]
    words = [word for word in POSITIONS if by_band("time_share", word) in lines[0][0].metrics]
    panels = [_panel(lines, "relative_share", word) for word in words]
    panels += [_panel(lines, "delay_s", words[0]) or _panel(lines, "throughput_kbps", words[0])]
    return _drawn([*panels, _panel(lines[1::2], "weight", by if by in words else words[0])])


def across(results: Sweep) -> Figure | None:
    """Unfairness against the swept key, and what is paid for less of it."""
    known = {key for point in results.points for key in point.metrics}
    keys = [key for key in _ACROSS_A_SWEEP if key in known]
    if not known & set(_ACROSS_A_SWEEP[:2]) and "cell.share_max_min" in known:
        keys.insert(0, "cell.share_max_min")
    panels = []
    for key in keys:
        level = results.points[0].axes.get("percentile", [None])[-1] if key == TURN_GAPS else None
        panels += [panel for panel in sweeps.panels(results, key, None, level) if panel.series]
    return draw(panels) if panels else None
