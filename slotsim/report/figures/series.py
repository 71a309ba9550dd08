"""What the panels of stored results share: naming series, thinning them, and drawing one."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from slotsim.metrics.catalogue import METRICS
from slotsim.metrics.params import FILE, of_files, value_text
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.scalars import Scalar
from slotsim.report import style, words
from slotsim.report.figures.panels import Panel
from slotsim.report.text import counted, shortened

T = TypeVar("T")

MOST_SERIES = 6  # in a panel
MOST_CLASSES = 6
_MOST_MARKERS = 40
_APPROXIMATE = {"linewidth": 3, "alpha": 0.35, "markeredgewidth": 3}
_PROBABILITIES = ("blocking", "_tail", "_survival", "_distribution", "_histogram", "_jain", "_loss")
_SHARES = ("slot_share", "busy_share", "lost_share", "satisfied_share", "error_rate")


def varying(points: Sequence[Point]) -> dict[str, int]:
    """The swept keys that differ among the points, and how many values each has."""
    keys = dict.fromkeys(key for point in points for key in point.params)
    counts = {key: len({value_text(p.params.get(key)) for p in points}) for key in keys}
    counts = {key: count for key, count in counts.items() if count > 1}
    if FILE not in counts:
        return counts
    # Files are told apart by the one key in which they differ, and otherwise by their names.
    fixed = [key for key in of_files([point.params for point in points]) if key in counts]
    rest = {key: count for key, count in counts.items() if key != FILE}
    is_named = any(isinstance(point.params[FILE], words.Label) for point in points)
    if len(fixed) <= 1 and not is_named and len(lines(points, list(rest))) == len(points):
        return rest
    return {key: count for key, count in counts.items() if key not in fixed}


def representatives(points: Sequence[Point]) -> list[Point]:
    """Few enough to read. The key with the most values is thinned first, so pairs stay pairs."""
    shown = list(points)
    while len(shown) > MOST_SERIES and (counts := varying(shown)):
        key = max(counts, key=counts.__getitem__)
        values = list(dict.fromkeys(value_text(point.params.get(key)) for point in shown))
        room = min(max(MOST_SERIES * len(values) // len(shown), 2), len(values) - 1)
        kept = spread(values, room)
        shown = [point for point in shown if value_text(point.params.get(key)) in kept]
    return shown


def name(text: str) -> str:
    """A user's text, short enough for a legend or a tick."""
    return style.plain(shortened(text))


def setting(params: Mapping[str, Any], keys: Sequence[str]) -> str:
    """Such as "Max-rate, traffic scale = 2"."""
    return joined(*map(name, words.settings(params, keys)))


def lines(points: Sequence[Point], keys: Sequence[str]) -> list[list[int]]:
    """The indices of the points, in groups that agree in these keys."""
    groups: dict[str, list[int]] = {}
    for index, point in enumerate(points):
        groups.setdefault(repr([point.params.get(key) for key in keys]), []).append(index)
    return list(groups.values())


def level(scalar: Scalar) -> str:
    """Which percentile or threshold a number is."""
    if scalar.level is None:
        return ""
    is_threshold = METRICS[scalar.key].axis == "threshold_ms"
    return ("t = {:g} ms" if is_threshold else "percentile {:g}").format(scalar.level)


def bounds(key: str) -> tuple[float, float]:
    """The values that a metric can take."""
    if key.endswith(_PROBABILITIES) or any(share in key for share in _SHARES):
        return style.PROBABILITY
    return style.UNBOUNDED if key.endswith(("_db", "_bias_s")) else (0, np.inf)


def joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most so many, evenly spaced, with the first and the last."""
    places = np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)
    return [items[place] for place in places]


def of(shown: int, total: int, things: str) -> str:
    return f"{shown} of {total:,} {things}" if shown < total else ""


def add(panel: Panel, label: str, x: np.ndarray, value: Estimate, connect: bool = True) -> None:
    """Simulated markers, with theory's line and any upper bounds in the same colour."""
    label = label or "Simulation"
    curves = [(value.theory, value.exact), (value.further.get("theory_exact"), True)]
    drawn = [
        (np.where(kept, curve, np.nan), exact)
        for curve, exact in curves
        if curve is not None and (kept := _drawable(panel, curve)).any()
    ]
    if (kept := _drawable(panel, value.mean)).any():
        every = -(-int(kept.sum()) // _MOST_MARKERS)
        # A gap stays a gap, so that no line crosses a point that has no value.
        inside = slice(np.argmax(kept), len(kept) - np.argmax(kept[::-1]))
        shown = Estimate(
            np.where(kept, value.mean, np.nan)[inside], value.ci95[inside], np.empty(0)
        )
        is_joined = connect and not drawn
        panel.points(label, x[inside], shown, joined=is_joined, markevery=every, errorevery=every)
    for y, exact in drawn:
        theory_line(panel, label, x, y, exact, connect and np.isfinite(y).sum() > 1)
    bound = value.further.get("upper_bound")
    if bound is not None and (kept := _drawable(panel, bound)).any():
        if len(x) > _MOST_MARKERS:  # a tail that has run out of packets needs only its first
            kept &= np.cumsum(kept) == 1
        shown = Estimate(bound[kept], np.full(kept.sum(), np.nan), np.empty(0))
        panel.points(
            "Upper bound", x[kept], shown, like=label, marker=r"$\downarrow$", markersize=8
        )


def left_out(panel: Panel, values: Sequence[Estimate], absent: int) -> str:
    """A note on the simulated points that `add` cannot draw, and on so many that it never got."""
    zeros = 0
    is_simulated = any(np.isfinite(value.mean).any() for value in values)
    for value in values if is_simulated else ():
        is_bounded = np.isfinite(value.further.get("upper_bound", np.nan))
        absent += int((~np.isfinite(value.mean) & ~is_bounded).sum())
        zeros += int((np.isfinite(value.mean) & ~_drawable(panel, value.mean)).sum())
    return joined(
        f"no value at {counted(absent, 'point')}" * bool(absent),
        f"{counted(zeros, 'point')} at 0, off the axis" * bool(zeros),
    )


def theory_line(
    panel: Panel, label: str, x: np.ndarray, y: np.ndarray, exact: bool, connect: bool
) -> None:
    """A line, or else dashes, in the series' colour: broad and pale for an approximation."""
    look: dict[str, Any] = {} if connect else {"marker": "_", "markersize": 16, "linestyle": ""}
    look |= {} if exact else _APPROXIMATE
    kind = "Theory" if exact else "Approximate theory"
    if label == "Simulation":
        panel.line(kind, x, y, like=label, **look)
    else:
        panel.line(label, x, y, **look)
        panel.keys[kind] = {"color": style.GREY} | look


def _drawable(panel: Panel, values: np.ndarray) -> np.ndarray:
    return np.isfinite(values) & ((values > 0) | (panel.yscale != "log"))


def finished(panel: Panel) -> Panel:
    """With its legend under the axes, where it can hide nothing."""
    panel.legend_below = True
    return panel
