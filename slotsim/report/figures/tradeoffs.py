"""One metric against another: a curve that a swept key moves along."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from slotsim.errors import InputError
from slotsim.metrics.catalogue import METRICS
from slotsim.metrics.point import Estimate
from slotsim.metrics.scalars import Scalar
from slotsim.metrics.stacking import stack_estimates
from slotsim.metrics.sweep import Sweep
from slotsim.report import style, words
from slotsim.report.figures import series, sweeps
from slotsim.report.figures.panels import Panel

_MOST_CURVES = 12
_LONGEST_MARK = 10  # letters; the title names a longer key
_APART = 0.07  # of the axes, between the names of two points

Mark = tuple[float, float, str]


def panels(results: Sweep, ys: Sequence[Scalar], xs: Sequence[Scalar]) -> list[Panel]:
    """A panel for each percentile or threshold of `ys`, with a curve for each class."""
    if len(levels := list(dict.fromkeys(x.level for x in xs))) > 1:
        choices = " or ".join(f"{xs[0].key}:{level:g}" for level in levels)
        raise InputError(f"{xs[0].key} has several values; for the x axis choose {choices}")
    found = []
    for level in dict.fromkeys(y.level for y in ys):
        pairs = [
            (x, y)
            for y in ys
            for x in xs
            if y.level == level and len({x.class_name, y.class_name} - {None}) <= 1
        ]
        found += [_panel(results, pairs)] if pairs else []
    return found


def _panel(results: Sweep, pairs: list[tuple[Scalar, Scalar]]) -> Panel:
    points = results.points
    along = sweeps.longest_key(points, of_numbers=True)
    others = [key for key in series.varying(points) if key != along]
    curves = [(pair, line) for pair in pairs for line in series.lines(points, others)]
    shown = series.spread(curves, _MOST_CURVES)
    panel = Panel(
        _label(pairs[0][0]), _label(pairs[0][1]), series.of(len(shown), len(curves), "curves")
    )
    panel.bounds = series.bounds(pairs[0][1].key)
    marks: list[Mark] = []
    names = [series.setting(point.params, [along]) for point in points] if along else []
    if along and max(map(len, names)) > _LONGEST_MARK:
        names = [series.name(words.value(along, point.params.get(along))) for point in points]
        key = words.capital(style.label(*words.quantity(along)))
        panel.title = series.joined(f"{key} beside each point", panel.title)
    absent = 0
    for (x, y), line in shown:
        if along:
            line = sorted(line, key=sweeps.values_of(points, along).__getitem__)
        known = [index for index in line if x.estimates[index] and y.estimates[index]]
        line, absent = known, absent + len(line) - len(known)
        if not line:
            continue
        across, up = (stack_estimates([each.estimates[i] for i in line]) for each in (x, y))
        who = series.name(y.class_name or x.class_name or "") if len(pairs) > 1 else ""
        label = series.joined(who, series.setting(points[line[0]].params, others)) or "Simulation"
        at = _curve(panel, label, across, up, series.bounds(x.key))
        if along and (not marks or len(shown) <= 3):
            marks += [(x, y, names[index]) for x, y, index in zip(*at, line, strict=True)]
    panel.title = series.joined(panel.title, series.left_out(panel, [], absent))
    panel.decorate = partial(_name_points, marks=marks)
    return series.finished(panel)


def _curve(
    panel: Panel, label: str, x: Estimate, y: Estimate, bounds: tuple[float, float]
) -> tuple[Any, Any]:
    """Simulation, and theory where both metrics have it. Returns where the points lie."""
    is_simulated = np.isfinite(x.mean + y.mean).any()
    if is_simulated:
        bars = style.bars(x.mean, x.ci95, bounds)
        panel.points(label, x.mean, y, joined=len(x.mean) > 1, xerr=bars)
    if x.theory is None or y.theory is None or not np.isfinite(x.theory + y.theory).any():
        return x.mean, y.mean
    lone = np.isfinite(x.theory + y.theory).sum() == 1
    series.theory_line(panel, label, x.theory, y.theory, x.exact and y.exact, connect=not lone)
    return (x.mean, y.mean) if is_simulated else (x.theory, y.theory)


def _label(scalar: Scalar) -> str:
    quantity, units, _ = METRICS[scalar.key]
    if scalar.key == "cell.throughput_kbps":
        quantity = "Cell throughput"
    return style.label(series.joined(quantity, series.level(scalar)), units)


def _name_points(axes: Any, marks: list[Mark]) -> None:
    """Beside each point its swept value, unless that would lie on another."""
    axes.margins(0.1)
    axes.autoscale_view()
    where: Callable[[Any], np.ndarray] = axes.transLimits.transform
    taken: list[np.ndarray] = []
    for x, y, text in marks:
        place = where((x, y))
        near = any((abs(place - other) < (2 * _APART, _APART)).all() for other in taken)
        if np.isfinite(place).all() and not near:
            taken.append(place)
            side = -1 if place[0] > 0.85 and len(text) > 8 else 1
            look = {"ha": "left" if side > 0 else "right", "fontsize": 8, "color": style.GREY}
            axes.annotate(text, (x, y), (5 * side, 5), textcoords="offset points", **look)
