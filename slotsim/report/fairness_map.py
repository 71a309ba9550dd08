"""The heat map of a probe user, from a sweep over one twelfth of the hexagon."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from slotsim.metrics.params import plain_value, value_text
from slotsim.metrics.point import Point
from slotsim.metrics.stacking import member
from slotsim.report import style
from slotsim.report.fairness import SHARE_LABEL, THROUGHPUT_LABEL, name_of, numbers, with_intervals
from slotsim.storage.document import metric_dict
from slotsim.storage.rows import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from slotsim.metrics.sweep import Sweep

_METRICS = {"relative_share": SHARE_LABEL, "throughput_kbps": THROUGHPUT_LABEL}
_KEYS = [f"users.{name}" for name in _METRICS]
_PROBE = -1  # among the users
_PLACE = ("distance_m", "angle_deg")


def _setting(point: Point) -> dict[str, Any]:
    """The swept values, less the probe's place."""
    return {key: value for key, value in point.params.items() if key != "classes.probe"}


def _place(point: Point) -> list[float]:
    return [point.users[_PROBE][key] for key in _PLACE]


def _mirrored(points: list[Point]) -> tuple[np.ndarray, np.ndarray]:
    """Every distinct image of the positions, as east + i north, and the point that it repeats."""
    distance_m, angle_deg = np.array([_place(point) for point in points]).T
    axis_deg = angle_deg.min()
    turns = np.concatenate([angle_deg - axis_deg, axis_deg - angle_deg])
    angles = np.radians(axis_deg + turns + 60 * np.arange(6)[:, None])
    images = (np.tile(distance_m, 2) * np.exp(1j * angles)).ravel()
    repeated = np.tril(np.abs(images[:, None] - images) < 1e-4 * distance_m.max(), -1).any(axis=1)
    return images[~repeated], np.flatnonzero(~repeated) % len(points)


def figure(results: Sweep, scheduler: str) -> Figure:
    """A row for each scheduler, on common scales: relative slot share, then throughput."""
    from matplotlib.ticker import MaxNLocator

    maps: dict[str, list[Point]] = {}
    for point in results.points:
        maps.setdefault(name_of(_setting(point)) or scheduler, []).append(point)
    fig, panels = style.figure(len(maps), 2, inches=(10.4, 4.3 * len(maps)))
    for column, (key, label) in enumerate(zip(_KEYS, _METRICS.values(), strict=True)):
        means = [numbers(point, [key], _PROBE)[0] for point in results.points]
        spare = 0.01 * max(*means, 1e-9) if np.ptp(means) <= 0.01 * max(means) else 0
        levels = MaxNLocator(14).tick_values(min(means) - spare, max(means) + spare)
        for axes, (name, points) in zip(panels[column::2], maps.items(), strict=True):
            _draw(axes, points, key, np.asarray(levels), label, name)
    return fig


def _draw(
    axes: Axes, points: list[Point], key: str, levels: np.ndarray, label: str, name: str
) -> None:
    places, source = _mirrored(points)
    mean, ci95 = np.array([numbers(point, [key], _PROBE) for point in points]).T
    filled = axes.tricontourf(places.real, places.imag, mean[source], levels, cmap=style.COLORMAP)
    axes.figure.colorbar(filled, ax=axes, label=label, shrink=0.9).ax.tick_params(labelsize=9)
    axes.plot(0, 0, marker="^", color="black", markerfacecolor="white")
    title = f"A probe among {len(points[0].users) - 1} others, under {style.plain(name)}"
    if np.isfinite(ci95).all():
        title += f"\n95% intervals up to ± {float(f'{ci95.max():.2g}'):g}"
    axes.set_title(title, fontsize=10)
    axes.set(xlabel="East (m)", ylabel="North (m)", aspect="equal")
    axes.grid(False)


def as_list(results: Sweep) -> list[dict[str, Any]]:
    """The simulated positions, for `--json`."""
    return [
        {"params": plain_value(_setting(point))}
        | dict(zip(_PLACE, _place(point), strict=True))
        | {name: metric_dict(member(point.metrics[f"users.{name}"], _PROBE)) for name in _METRICS}
        for point in results.points
    ]


def write_positions(path: Path, results: Sweep) -> None:
    """One row a simulated position."""
    header = [*_setting(results.points[0]), *_PLACE, *with_intervals(_METRICS)]
    rows = [
        [*map(value_text, _setting(point).values()), *_place(point), *numbers(point, _KEYS, _PROBE)]
        for point in results.points
    ]
    write_csv(path, header, rows)
