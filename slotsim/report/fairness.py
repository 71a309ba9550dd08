"""What `slotsim fairness` shows of a line of users: tables, a figure and a CSV file."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from slotsim.metrics.params import describe, value_text
from slotsim.metrics.point import Point
from slotsim.report import style
from slotsim.report.overview import MOST_ROWS
from slotsim.report.tables import Table
from slotsim.report.text import counted, number
from slotsim.storage.rows import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from slotsim.metrics.sweep import Sweep

SHARE_LABEL, THROUGHPUT_LABEL = "Slot share relative to 1/N", "Throughput (kbit/s)"

# Each metric's heading, and its factor in the table.
_USER = {
    "mean_sinr_db": ("Mean SINR (dB)", 1),
    "slot_share": ("Slot share (%)", 100),
    "relative_share": ("Relative to 1/N", 1),
    "throughput_kbps": (THROUGHPUT_LABEL, 1),
}
_CELL = {
    "share_max_min": "Max/min share",
    "share_cv": "Coefficient of variation",
    "share_jain": "Jain's index",
    "throughput_kbps": THROUGHPUT_LABEL,
}
_PRINTED, _PRINTED_HEADING = "Wu's Table 1", "Paper (%)"
_CAVEAT = (
    "Paper: Table 1 of Wu et al., for PF. It leaves parts of the radio model open, and the "
    "defaults were chosen after seeing it, so the agreement is not independent evidence."
)


def name_of(params: Mapping[str, Any]) -> str:
    """A sweep point in a heading or a legend: the scheduler alone, if that is all."""
    only_scheduler = list(params) == ["scheduler.name"]
    return value_text(params["scheduler.name"]) if only_scheduler else describe(params)


def tables(results: Sweep, scheduler: str, printed: np.ndarray | None) -> list[Table]:
    """The users, then the cell. `scheduler` names the only one, where none is swept."""
    points = results.points[:MOST_ROWS]
    names = [name_of(point.params) or scheduler for point in points]
    if len(points) > 1 and all(point.users == points[0].users for point in points):
        users = _side_by_side(points, names, printed)
    else:
        users = [_one_point(*each, printed) for each in zip(points, names, strict=True)]
    return [*users, _cell_table(points, names, printed)]


def _column(point: Point, metric: str) -> list[str]:
    found, factor = point.metrics.get(f"users.{metric}"), _USER[metric][1]
    if found is None:
        return []
    return _aligned(factor * found.mean, factor * found.ci95)


def _aligned(means: np.ndarray, ci95: np.ndarray) -> list[str]:
    """Rounded alike, to the first digit of the widest interval, so that a table fits a terminal."""
    widest = np.max(ci95, where=np.isfinite(ci95), initial=0)
    if widest < 1e-9:
        return [number(mean) for mean in means]
    decimals = max(-math.floor(math.log10(widest)), 0)
    rounded_up = np.ceil(ci95 * 10**decimals - 1e-6) / 10**decimals
    return [
        f"{mean:z.{decimals}f} ± {half:z.{decimals}f}" if np.isfinite(half) else number(mean)
        for mean, half in zip(means, rounded_up, strict=True)
    ]


def _theory(point: Point, metric: str) -> list[str]:
    found = point.metrics[f"users.{metric}"]
    if found.theory is None:
        return []
    return ["~" * (not found.exact) + number(_USER[metric][1] * value) for value in found.theory]


def _printed(printed: np.ndarray | None) -> tuple[str, list[str]]:
    return _PRINTED_HEADING, [] if printed is None else [f"{100 * share:.2f}" for share in printed]


def _user_table(point: Point, title: str, columns: Iterable[tuple[str, list[str]]]) -> Table:
    """A column with no cells is left out."""
    count = len(point.users)
    places = [number(user.get("distance_m")) for user in point.users]
    labels = [("User", [str(n + 1) for n in range(count)]), ("Distance (m)", places)]
    headers, cells = zip(*labels, *(column for column in columns if column[1]), strict=True)
    shown = np.unique(np.linspace(0, count - 1, min(count, MOST_ROWS)).round().astype(int))
    rows = [[column[user] for column in cells] for user in shown]
    notes = [_CAVEAT] * (_PRINTED_HEADING in headers)
    if any(cell.startswith("~") for row in rows for cell in row):
        notes.append("~ marks an approximation.")
    if count > len(shown):
        notes.append(f"{len(shown)} of {count:,} users; -o DIR and --json give them all.")
    return Table(headers, rows, title, " ".join(notes), labels=2)


def _basis(point: Point) -> str:
    return f"{counted(point.replications, 'replication')}, 95% intervals"


def _one_point(point: Point, name: str, printed: np.ndarray | None) -> Table:
    columns = []
    for metric, (heading, _) in _USER.items():
        columns.append((heading, _column(point, metric)))
        if metric in ("slot_share", "throughput_kbps"):
            columns.append(("Theory", _theory(point, metric)))
        if metric == "slot_share":
            columns.append(_printed(printed))
    title = f"{counted(len(point.users), 'user')} under {name}, {_basis(point)}"
    return _user_table(point, title, columns)


def _side_by_side(points: list[Point], names: list[str], printed: np.ndarray | None) -> list[Table]:
    def columns(metric: str) -> list[tuple[str, list[str]]]:
        return [(name, _column(point, metric)) for point, name in zip(points, names, strict=True)]

    first, sinrs = points[0], [cells for _, cells in columns("mean_sinr_db")]
    sinr = _USER["mean_sinr_db"][0], sinrs[0] if sinrs.count(sinrs[0]) == len(sinrs) else []
    shares = [sinr, *columns("slot_share"), _printed(printed)]
    return [
        _user_table(first, f"Slot share (%), {_basis(first)}", shares),
        _user_table(first, THROUGHPUT_LABEL, columns("throughput_kbps")),
    ]


def _cell_table(points: list[Point], names: list[str], printed: np.ndarray | None) -> Table:
    pairs = [np.array([_pair(point, f"cell.{metric}") for point in points]) for metric in _CELL]
    rows = [list(row) for row in zip(names, *(_aligned(*each.T) for each in pairs), strict=True)]
    if printed is not None:
        cv = printed.std() / printed.mean()
        spread = (printed.max() / printed.min(), cv, 1 / (1 + cv**2), None)
        rows.append([_PRINTED, *(number(value, 3) for value in spread)])
    return Table(["", *_CELL.values()], rows, "The cell")


def _pair(point: Point, key: str, user: Any = ()) -> tuple[float, float]:
    found = point.metrics.get(key)
    return (float(found.mean[user]), float(found.ci95[user])) if found else (np.nan, np.nan)


def figure(results: Sweep, scheduler: str, printed: np.ndarray | None) -> Figure:
    """Each user's relative share and throughput, against distance where all users have one."""
    fig, (shares, throughputs) = style.figure(1, 2)
    placed = all("distance_m" in user for point in results.points for user in point.users)
    for series, point in enumerate(results.points[:MOST_ROWS]):
        x = np.array([u["distance_m"] if placed else n + 1 for n, u in enumerate(point.users)])
        order, label = np.argsort(x), style.plain(name_of(point.params) or scheduler)
        for axes, metric in ((shares, "relative_share"), (throughputs, "throughput_kbps")):
            found = point.metrics[f"users.{metric}"]
            theory = None if found.theory is None else found.theory[order]
            mean, ci95 = found.mean[order], found.ci95[order]
            style.points(
                axes, x[order], mean, ci95, series=series, label=label, joined=theory is None
            )
            if theory is not None:
                style.line(axes, x[order], theory, series=series, label=label)
    if printed is not None:
        style.points(shares, x, printed * len(x), label=_PRINTED, marker="x", color="black")
    shares.axhline(1, color=style.GREY, linewidth=0.8, zorder=1)
    xlabel = "Distance (m)" if placed else "User"
    shares.set(xlabel=xlabel, ylabel=SHARE_LABEL)
    throughputs.set(xlabel=xlabel, ylabel=THROUGHPUT_LABEL, ylim=(0, None))
    style.legend(shares)
    return fig


def write_users(path: Path, results: Sweep, printed: np.ndarray | None) -> None:
    """One row a user and sweep point, each with its cell's figures."""
    cell_columns = with_intervals(f"cell_{name}" for name in _CELL)
    header = [*results.swept, "user", "distance_m", *with_intervals(_USER), *cell_columns]
    rows = [
        [
            *map(value_text, point.params.values()),
            *(index + 1, user.get("distance_m")),
            *numbers(point, [f"users.{name}" for name in _USER], index),
            *numbers(point, [f"cell.{name}" for name in _CELL]),
            *([] if printed is None else [round(float(printed[index]), 4)]),
        ]
        for point in results.points
        for index, user in enumerate(point.users)
    ]
    write_csv(path, header + ["printed_slot_share"] * (printed is not None), rows)


def with_intervals(names: Iterable[str]) -> list[str]:
    """The CSV columns that `numbers` fills."""
    return [column for name in names for column in (name, f"{name}_ci95")]


def numbers(point: Point, keys: Sequence[str], user: Any = ()) -> list[float]:
    """Each metric's mean and half-width in turn."""
    return [value for key in keys for value in _pair(point, key, user)]
