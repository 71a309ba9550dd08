"""What the panels of stored results share: naming series, thinning them, and drawing one."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from slotsim.metrics.params import value_text
from slotsim.metrics.point import Estimate, Point
from slotsim.report import style
from slotsim.report.panels import Panel

T = TypeVar("T")

MOST_SERIES = 6  # in a panel
MOST_CLASSES = 6
_LONGEST_NAME = 32
_MOST_MARKERS = 40
_FURTHER = {"theory_exact": "exact"}


def varying(points: Sequence[Point]) -> dict[str, int]:
    """The swept keys that differ among the points, and how many values each has."""
    keys = dict.fromkeys(key for point in points for key in point.params)
    counts = {key: len({value_text(p.params.get(key)) for p in points}) for key in keys}
    return {key: count for key, count in counts.items() if count > 1}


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
    return style.plain(text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…")


def setting(params: Mapping[str, Any], keys: Sequence[str]) -> str:
    """Such as "pf, scale = 2": a scheduler's name speaks for itself."""
    parts = []
    for key in keys:
        value, short = name(value_text(params.get(key))), key.partition(".")[2] or key
        parts.append(value if key == "scheduler.name" else f"{name(short)} = {value}")
    return ", ".join(parts)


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
    curves = {"theory" if value.exact else "approximation": value.theory}
    curves |= {word: value.further.get(key) for key, word in _FURTHER.items()}
    drawn = {word: _drawable(panel, curve) for word, curve in curves.items() if curve is not None}
    drawn = {word: kept for word, kept in drawn.items() if kept.any()}
    if (kept := _drawable(panel, value.mean)).any():
        every = -(-int(kept.sum()) // _MOST_MARKERS)
        # A gap stays a gap, so that no line crosses a point that has no value.
        inside = slice(np.argmax(kept), len(kept) - np.argmax(kept[::-1]))
        shown = Estimate(
            np.where(kept, value.mean, np.nan)[inside], value.ci95[inside], np.empty(0)
        )
        is_joined = connect and not drawn
        panel.points(label, x[inside], shown, joined=is_joined, markevery=every, errorevery=every)
    for number, (word, kept) in enumerate(drawn.items()):
        look: dict[str, Any] = (
            {} if connect and kept.sum() > 1 else {"marker": "_", "markersize": 16, "linestyle": ""}
        )
        look |= {"linestyle": ":"} if number else {}
        own = word.capitalize() if label == "Simulation" else label
        own = joined(label, word) if number and own == label else own
        y = np.where(kept, curves[word], np.nan)  # type: ignore[arg-type]
        panel.line(own, x, y, like=label, **look)
        if own == label and (note := f"thick lines: {word}") not in panel.title:
            panel.title = joined(panel.title, note)
    bound = value.further.get("upper_bound")
    if bound is not None and (kept := _drawable(panel, bound)).any():
        if len(x) > _MOST_MARKERS:  # a tail that has run out of packets needs only its first
            kept &= np.cumsum(kept) == 1
        shown = Estimate(bound[kept], np.full(kept.sum(), np.nan), np.empty(0))
        panel.points(
            "Upper bound", x[kept], shown, like=label, marker=r"$\downarrow$", markersize=8
        )


def _drawable(panel: Panel, values: np.ndarray) -> np.ndarray:
    return np.isfinite(values) & ((values > 0) | (panel.yscale != "log"))


def finished(panel: Panel) -> Panel:
    """With its legend under the axes, where it can hide nothing."""
    longest = max((len(series.label) for series in panel.series), default=0)
    columns = 1 if longest > 30 else 2 if longest > 14 else 3
    panel.legend = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": columns}
    return panel
