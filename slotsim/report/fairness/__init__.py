"""What `slotsim fairness` shows of a line of users: tables, a figure and a CSV file."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from slotsim.metrics.catalogue import LINK_LOSSES, METRICS
from slotsim.metrics.network import over_sectors
from slotsim.metrics.params import describe, value_text
from slotsim.metrics.point import Point
from slotsim.metrics.population import PERCENTILES
from slotsim.report import style, words
from slotsim.report.figures.series import setting, spread
from slotsim.report.tables import Table
from slotsim.report.tables.overview import MEANS_OVER_DROPS, MOST_ROWS, basis
from slotsim.report.text import MISSING, counted, number, shortened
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
_LINK = {"packet_error_rate": ("Packet errors (%)", 100), "margin_db": ("Margin (dB)", 1)}
_CELL = {
    "share_max_min": "Max/min share",
    "share_cv": "Coefficient of variation",
    "share_jain": "Jain's index (slots)",
    "throughput_jain": "Jain's index (throughput)",
    "throughput_kbps": THROUGHPUT_LABEL,
}
_FIFTH_HEADING = "5th percentile of users (kbit/s)"
_CSV_CELL = ("share_max_min", "share_cv", "share_jain", "throughput_kbps")
_CSV_LAST = ("throughput_jain",)  # after the paper's column, which programs may find by its place
_MOST_ACROSS = 3  # so few points fit a terminal side by side
_THEORY = "Theory"
_PRINTED, _PRINTED_HEADING = "Wu's Table 1", "Paper (%)"
_CAVEAT = (
    "Paper: Table 1 of Wu et al., for PF. It leaves parts of the radio model open, and the "
    "defaults were chosen after seeing it, so the agreement is not independent evidence."
)


def name_of(params: Mapping[str, Any]) -> str:
    """A sweep point in a heading or a legend: the scheduler alone, if that is all."""
    only_scheduler = list(params) == ["scheduler.name"]
    return value_text(params["scheduler.name"]) if only_scheduler else describe(params)


def names_of(results: Sweep, scheduler: str) -> list[str]:
    """A name for each point. `scheduler` names the only one, where none is swept."""
    return [name_of(point.params) or scheduler for point in results.points]


def short_names(params: Sequence[Mapping[str, Any]], in_words: bool = False) -> list[str]:
    """Of sweep points, such as "pf, Doppler = 5.56 Hz"; and `in_words`, with schedulers' titles."""
    parts = []
    for key in params[0]:
        swept = [each[key] for each in params]
        if key == words.SCHEDULER or isinstance(swept[0], Mapping):
            parts.append(words.values(key, swept, in_words))
        else:
            parts.append([words.settings(each, [key])[0] for each in params])
    return [", ".join(shortened(part[index]) for part in parts) for index in range(len(params))]


def legend_of(results: Sweep, names: Sequence[str]) -> list[dict[str, Any]]:
    """Each point's label in words, and its colour and marker, as keywords of `style.points`."""
    labels = [
        style.plain(words.capital(words.scheduler(name)))
        if name != describe(point.params)
        else setting(point.params, list(point.params))
        for point, name in zip(results.points, names, strict=True)
    ]
    looks = style.looks(labels)
    return [looks[label] | {"label": label} for label in labels]


def _shown(results: Sweep) -> list[Point]:
    """In a network, each place stands once, as the mean over the sectors."""
    return [over_sectors(point) for point in results.points[:MOST_ROWS]]


def tables(results: Sweep, names: Sequence[str], printed: np.ndarray | None) -> list[Table]:
    """The users, then the cell."""
    points, names = _shown(results), list(names[:MOST_ROWS])
    if len(points) > 1 and all(_places(point) == _places(points[0]) for point in points):
        users = _side_by_side(points, names, printed)
    else:
        users = [_one_point(*each, printed) for each in zip(points, names, strict=True)]
    return [*users, _cell_table(points, names, printed)]


def _places(point: Point) -> list[dict[str, Any]]:
    return [{**user, "weight": None} for user in point.users]


def _column(point: Point, metric: str) -> list[str]:
    found, factor = point.metrics.get(f"users.{metric}"), (_USER | _LINK)[metric][1]
    if found is None:
        return []
    return aligned(factor * found.mean, factor * found.ci95)


def aligned(means: np.ndarray, ci95: np.ndarray) -> list[str]:
    """Rounded alike, to the first digit of the widest interval, so that a table fits a terminal.

    A small value still keeps three digits, as far as its own interval allows.
    """
    widest = np.max(ci95, where=np.isfinite(ci95), initial=0)
    if widest < 1e-9:
        return [number(mean) for mean in means]

    def cell(mean: float, half: float) -> str:
        if not np.isfinite(half):
            return number(mean)
        own = min(_first_digit(half), _first_digit(abs(mean)) + 2) if mean else 0
        decimals = max(_first_digit(widest), own, 0)
        rounded_up = math.ceil(half * 10**decimals - 1e-6) / 10**decimals
        return f"{mean:z.{decimals}f} ± {rounded_up:z.{decimals}f}"

    return list(map(cell, means, ci95))


def _first_digit(value: float) -> int:
    """Its place after the decimal point."""
    return -math.floor(math.log10(max(value, 1e-6)))


def _theory(point: Point, metric: str) -> list[str]:
    found = point.metrics.get(f"users.{metric}")
    if found is None or found.theory is None:
        return []
    values = _USER[metric][1] * found.theory
    if found.exact:
        return [number(value) for value in values]
    decimals = max(2 - math.floor(math.log10(max(np.nanmax(values), 1e-3))), 0)
    return [f"~{value:.{decimals}f}" if np.isfinite(value) else MISSING for value in values]


def _weights(point: Point) -> list[str]:
    weights = [user.get("weight") for user in point.users]
    return [number(weight) for weight in weights] if len(set(weights)) > 1 else []


def _printed(printed: np.ndarray | None) -> tuple[str, list[str]]:
    return _PRINTED_HEADING, [] if printed is None else [f"{100 * share:.2f}" for share in printed]


def _user_table(point: Point, title: str, columns: Iterable[tuple[str, list[str]]]) -> Table:
    """A column with no cells is left out."""
    count = len(point.users)
    places = [number(user.get("distance_m")) for user in point.users]
    labels = [("User", [str(n + 1) for n in range(count)])]
    labels += [("Class", [user["class"] for user in point.users])] * (len(point.classes) > 1)
    labels += [("Distance (m)", places)] * (set(places) != {MISSING})
    headers, cells = zip(*labels, *(column for column in columns if column[1]), strict=True)
    shown = spread(range(count), MOST_ROWS)
    rows = [[column[user] for column in cells] for user in shown]
    notes = [_CAVEAT] * (_PRINTED_HEADING in headers) + [MEANS_OVER_DROPS] * bool(point.drops)
    if any(cell.startswith("~") for row in rows for cell in row):
        notes.append("~ marks an approximation.")
    if count > len(shown):
        notes.append(f"{len(shown)} of {count:,} users; -o DIR and --json give them all.")
    attached = [column for column, header in enumerate(headers) if header == _THEORY]
    return Table(headers, rows, title, " ".join(notes), labels=len(labels), attached=attached)


def _one_point(point: Point, name: str, printed: np.ndarray | None) -> Table:
    sinr, share, relative, throughput = ((_USER[m][0], _column(point, m)) for m in _USER)
    columns = [sinr, ("Weight", _weights(point)), share, (_THEORY, _theory(point, "slot_share"))]
    # With both, the table would not fit a terminal; and in one cell it is the share times N.
    columns += [relative if printed is None else _printed(printed)]
    columns += [throughput, (_THEORY, _theory(point, "throughput_kbps"))]
    columns += [(heading, _column(point, metric)) for metric, (heading, _) in _LINK.items()]
    title = f"{counted(len(point.users), 'user')} under {name}, {basis(point)}"
    return _user_table(point, title, columns)


def _side_by_side(points: list[Point], names: list[str], printed: np.ndarray | None) -> list[Table]:
    def columns(metric: str) -> Iterator[tuple[str, list[str]]]:
        for point, name in zip(points, names, strict=True):
            yield from ((name, _column(point, metric)), (_THEORY, _theory(point, metric)))

    first, sinrs = points[0], [_column(point, "mean_sinr_db") for point in points]
    sinr = _USER["mean_sinr_db"][0], sinrs[0] if sinrs.count(sinrs[0]) == len(sinrs) else []
    shares = [sinr, *columns("slot_share"), _printed(printed)]
    weights = [(name, _weights(point)) for point, name in zip(points, names, strict=True)]
    return [
        *([_user_table(first, "Weight", weights)] if any(cells for _, cells in weights) else []),
        _user_table(first, f"Slot share (%), {basis(first)}", shares),
        _user_table(first, THROUGHPUT_LABEL, columns("throughput_kbps")),
        *(
            _user_table(first, heading, columns(metric))
            for metric, (heading, _) in _LINK.items()
            if any(f"users.{metric}" in point.metrics for point in points)
        ),
    ]


def _cell_table(points: list[Point], names: list[str], printed: np.ndarray | None) -> Table:
    pairs = {
        heading: np.array([_pair(point, f"cell.{metric}") for point in points])
        for metric, heading in _CELL.items()
    }
    for key in _losses(points):
        pairs[METRICS[key].label] = np.array([_pair(point, key) for point in points])
    if has_drops := any(point.drops for point in points):
        pairs[_FIFTH_HEADING] = np.array([_pair(p, f"cell.{PERCENTILES}", 0) for p in points])
    columns = (aligned(*each.T) for each in pairs.values())
    rows = [list(row) for row in zip(names, *columns, strict=True)]
    if printed is not None:
        cv = printed.std() / printed.mean()
        known = [printed.max() / printed.min(), cv, 1 / (1 + cv**2)]
        rows.append([_PRINTED, *(number(v, 3) for v in known), *[MISSING] * (len(pairs) - 3)])
    caption = "Each index is taken in each drop, and then averaged." * has_drops
    table = [["", *pairs], *rows]
    if len(rows) <= _MOST_ACROSS:
        table = [list(column) for column in zip(*table, strict=True)]
    return Table(table[0], table[1:], "The cell", caption)


def _losses(points: Sequence[Point]) -> list[str]:
    keys = (f"cell.{name}" for name in LINK_LOSSES)
    return [key for key in keys if any(key in point.metrics for point in points)]


def _pair(point: Point, key: str, user: Any = ()) -> tuple[float, float]:
    found = point.metrics.get(key)
    return (float(found.mean[user]), float(found.ci95[user])) if found else (np.nan, np.nan)


def figure(results: Sweep, names: Sequence[str], printed: np.ndarray | None) -> Figure:
    """Each user's relative share and throughput, against distance where all users have one."""
    fig, (shares, throughputs) = style.figure(1, 2)
    placed = all("distance_m" in user for point in results.points for user in point.users)
    for point, look in zip(_shown(results), legend_of(results, names), strict=False):
        x = np.array([u["distance_m"] if placed else n + 1 for n, u in enumerate(point.users)])
        order = np.argsort(x)
        for axes, metric in ((shares, "relative_share"), (throughputs, "throughput_kbps")):
            found = point.metrics[f"users.{metric}"]
            theory = None if found.theory is None else found.theory[order]
            mean, ci95 = found.mean[order], found.ci95[order]
            style.points(axes, x[order], mean, ci95, joined=theory is None, **look)
            if theory is not None:
                style.line(axes, x[order], theory, **look)
    if printed is not None:
        style.points(shares, x, printed * len(x), label=_PRINTED, marker="x", color="black")
    shares.axhline(1, color=style.GREY, linewidth=0.8, zorder=1)
    xlabel = "Distance (m)" if placed else "User"
    for axes in (shares, throughputs):
        axes.locator_params(axis="x", integer=not placed)
    shares.set(xlabel=xlabel, ylabel=SHARE_LABEL)
    throughputs.set(xlabel=xlabel, ylabel=THROUGHPUT_LABEL, ylim=(0, None))
    style.legend(shares)
    return fig


def write_users(path: Path, results: Sweep, printed: np.ndarray | None) -> None:
    """One row a user and sweep point, each with its cell's figures."""
    cell_columns = with_intervals(f"cell_{name}" for name in _CSV_CELL)
    header = [*results.swept, "user", "distance_m", *with_intervals(_USER), *cell_columns]
    last = [*(f"cell.{name}" for name in _CSV_LAST), *_losses(results.points)]
    rows = [
        [
            *map(value_text, point.params.values()),
            *(index + 1, user.get("distance_m")),
            *numbers(point, [f"users.{name}" for name in _USER], index),
            *numbers(point, [f"cell.{name}" for name in _CSV_CELL]),
            *([] if printed is None else [round(float(printed[index]), 4)]),
            *numbers(point, last),
        ]
        for point in results.points
        for index, user in enumerate(point.users)
    ]
    header += ["printed_slot_share"] * (printed is not None)
    write_csv(path, header + with_intervals(key.replace(".", "_") for key in last), rows)


def with_intervals(names: Iterable[str]) -> list[str]:
    """The CSV columns that `numbers` fills."""
    return [column for name in names for column in (name, f"{name}_ci95")]


def numbers(point: Point, keys: Sequence[str], user: Any = ()) -> list[float]:
    """Each metric's mean and half-width in turn."""
    return [value for key in keys for value in _pair(point, key, user)]
