"""The trade-off between a cell's throughput and its worst user's: a figure, a CSV file and JSON."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from slotsim.report import style
from slotsim.report.fairness import legend_of
from slotsim.report.tables.overview import MOST_ROWS
from slotsim.storage.rows import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from slotsim.metrics.point import Point
    from slotsim.metrics.sweep import Sweep
    from slotsim.theory.frontier import Frontier

_FRONTIER = "No scheduler passes this"


def _place(point: Point) -> tuple[float, float, float, float]:
    """The worst user's throughput and the cell's, each with its half-width."""
    users, cell = (point.metrics[f"{scope}.throughput_kbps"] for scope in ("users", "cell"))
    worst = users.mean.argmin()
    return float(users.mean[worst]), float(users.ci95[worst]), float(cell.mean), float(cell.ci95)


def figure(frontier: Frontier, results: Sweep, names: Sequence[str]) -> Figure:
    """The frontier, with each simulated point under it."""
    fig, (axes,) = style.figure()
    x, y = np.append(frontier.worst_kbps, frontier.worst_kbps[-1]), np.append(frontier.cell_kbps, 0)
    axes.fill_between(x, y, color=style.GREY, alpha=0.08, linewidth=0)
    style.line(axes, x, y, label=_FRONTIER, color="black")
    for point, look in zip(results.points[:MOST_ROWS], legend_of(results, names), strict=False):
        worst, worst_ci95, cell, cell_ci95 = _place(point)
        style.points(axes, [worst], [cell], [cell_ci95], xerr=[worst_ci95], **look)
    axes.set(xlabel="Worst user's throughput (kbit/s)", ylabel="Cell throughput (kbit/s)")
    axes.set(ylim=(0, None))
    style.legend(axes, loc="lower left")
    return fig


def write(path: Path, frontier: Frontier, results: Sweep, names: Sequence[str]) -> None:
    """A row for each simulated point, and then the frontier's."""
    rows = [[name, *_place(point)] for name, point in zip(names, results.points, strict=True)]
    rows += [["frontier", worst, None, cell, None] for worst, cell in zip(*frontier, strict=True)]
    write_csv(path, ["name", "worst_kbps", "worst_kbps_ci95", "cell_kbps", "cell_kbps_ci95"], rows)


def as_dict(frontier: Frontier) -> dict[str, Any]:
    return {name: values.tolist() for name, values in frontier._asdict().items()}
