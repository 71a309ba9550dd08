"""The tables that `run`, `theory` and `show` print, and that a notebook displays."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from html import escape
from itertools import chain, product
from typing import TYPE_CHECKING

import numpy as np

from slotsim.metrics import fairness_limits
from slotsim.metrics.catalogue import AXES, KEYED_AXES, LINK_LOSSES, METRICS, OF_A_TIER, TIERS
from slotsim.metrics.drops import anonymous
from slotsim.metrics.network import macro_sectors, over_sectors
from slotsim.metrics.params import describe, value_text
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.stacking import class_names, is_known, member, scope_metrics
from slotsim.report.tables import Table, as_text, files, to_html
from slotsim.report.tables.columns import BY_TRAFFIC
from slotsim.report.text import MISSING, counted, estimate, label, number, printable

if TYPE_CHECKING:
    from slotsim.metrics.sweep import Sweep

MOST_ROWS = 60
_MOST_NOTES = 4
_SECTORS = 3
# What a sweep's tables and figures show of each point.
_MAIN = (
    "slot_share",
    "throughput_kbps",
    "mean_flows",
    "delay_s",
    "blocking",
    *LINK_LOSSES,
    "packet_loss",
    "packet_delay_ms",
    "packet_delay_tail",
    "gain",
    "share_cv",
    "share_jain",
    "throughput_jain",
    "user_throughput_percentiles_kbps",
)
_ESSENTIAL = (each.metric for own in BY_TRAFFIC.values() for each in own if not each.if_room)
MAIN_METRICS = tuple(dict.fromkeys([*_MAIN, *_ESSENTIAL]))
_IN_ANSWER = (each.metric.partition(":")[0] for own in BY_TRAFFIC.values() for each in own)
_TABULATED = (*MAIN_METRICS, *_IN_ANSWER)  # so that --all lacks nothing of the short answer
_COUNTS = ("arrivals", "blocked", "in_progress")  # bookkeeping, left to the file and the JSON
_BY_POSITION = {
    "distance_bin_m": ("delay_by_distance_s", "relative_share_by_distance"),
    "snr_bin_db": ("delay_by_snr_s", "relative_share_by_snr"),
}
_USERS_BY_POSITION = {
    "user_distance_bin_m": ("user_relative_share_by_distance", "user_throughput_by_distance_kbps"),
    "user_snr_bin_db": ("user_relative_share_by_snr", "user_throughput_by_snr_kbps"),
}
MEANS_OVER_DROPS = "Each row is a mean over drops, within which users differ more."

Row = Mapping[str, Estimate]  # single numbers by their headings


def overview(results: Sweep) -> list[Table]:
    """Everything about a single point, or the main metrics of each point of a sweep."""
    if len(results.points) == 1:
        made = results.provenance
        tables = _point_tables(results.points[0], made.name if made else None)
    else:
        tables = _sweep_tables(results)
    tables = chain(tables, [tiers_table(results), _fairness_table(results)])
    shown = [table for table in tables if table.rows and len(table.headers) > table.labels]
    if shown and (notes := results.notes):
        lines = [shown[0].caption, *(sentence(note.message) for note in notes[:_MOST_NOTES])]
        if len(notes) > _MOST_NOTES:
            lines.append(f"--json gives {counted(len(notes) - _MOST_NOTES, 'more such note')}.")
        shown[0] = replace(shown[0], caption=" ".join(filter(None, lines)))
    return [*files.differing_keys(results), *shown]


def sentence(message: str) -> str:
    """With a full stop, and a capital unless it starts with a key."""
    first, space, rest = message.partition(" ")
    if first.isalpha() and first.islower() and not rest.startswith("="):
        first = first.capitalize()
    return f"{first}{space}{rest}".rstrip(".") + "."


def whole_text(results: Sweep) -> str:
    warnings = (f"warning: {printable(notice.message)}\n" for notice in results.warnings)
    return (as_text(overview(results)) + "".join(warnings)).rstrip()


def whole_html(results: Sweep) -> str:
    warnings = (f"<p><b>Warning:</b> {escape(n.message)}</p>" for n in results.warnings[:MOST_ROWS])
    return "".join([*map(to_html, overview(results)), *warnings])


def basis(*points: Point) -> str:
    """What the points' numbers rest on, as far as they agree."""
    if not (simulated := [point for point in points if point.replications]):
        return "theory alone"
    counts = {counted(p.replications, "drop" if p.drops else "replication") for p in points}
    means = {_means_over(point) for point in simulated}
    shared = [each.pop() for each in (means, counts) if len(each) == 1]
    return ", ".join(filter(None, [*shared, "95% intervals"]))


def _means_over(point: Point) -> str:
    if len(point.sectors) < 2:
        return ""
    count = macro_sectors(point)
    return f"means over {count:,} {'macro ' * (count < len(point.sectors))}sectors"


def _point_tables(point: Point, name: str | None) -> Iterator[Table]:
    title = [name, describe(point.params), basis(point)]
    yield _metrics_table(point, ", ".join(filter(None, title)))
    for axis, names in _BY_POSITION.items():
        yield _position_table(point, "Flows by position", axis, names)
    yield from dropped_users(point, "Users by position, over all drops")
    yield _users_table(point)
    yield sectors_table(point)


def dropped_users(point: Point, title: str) -> list[Table]:
    """The users whose place is drawn, by the band in which they fell."""
    tables = (_position_table(point, title, *each) for each in _USERS_BY_POSITION.items())
    return [table for table in tables if table.rows]


def _users_table(point: Point) -> Table:
    """The users who have a place of their own."""
    placed = (~anonymous(point)).nonzero()[0].tolist()
    users = {index: point.users[index] for index in placed[:MOST_ROWS]}
    places = {"distance_m": "Distance (m)", "snr_db": "SNR (dB)", "weight": "Weight"}
    where = [key for key in places if any(key in user for user in users.values())]
    table = _comparison(
        "Permanent users",
        ["User", "Class", *(places[key] for key in where)],
        [[str(i + 1), u["class"], *(number(u.get(k)) for k in where)] for i, u in users.items()],
        [_numbers(point, "users", i, MAIN_METRICS) for i in users],
        len(placed),
    )
    caption = f"{table.caption} {MEANS_OVER_DROPS}".strip()
    return replace(table, caption=caption) if point.drops else table


def sectors_table(point: Point) -> Table:
    """The most and the least busy, unless there are few."""
    busy = point.metrics.get("sectors.busy_share")
    users = point.metrics.get("sectors.mean_users")  # which tells apart those that are always busy
    order = np.lexsort((-users.mean, -busy.mean)).tolist() if busy and users else []
    order = [i for i in order if point.sectors[i].get("kind") != "border"]
    shown = order if len(order) <= 2 * _SECTORS else order[:_SECTORS] + order[-_SECTORS:]
    names = [[point.sectors[i].get("name", str(i)), str(point.sectors[i]["site"])] for i in shown]
    has_flows = "sectors.mean_flows" in point.metrics
    only = (
        "busy_share",
        "throughput_kbps",
        *(("delay_s", "blocking") if has_flows else ("mean_users",)),
    )
    rows = [_numbers(point, "sectors", i, only) for i in shown]
    title = (
        "Sectors" if shown is order else f"The {_SECTORS} busiest and {_SECTORS} least busy sectors"
    )
    return _comparison(title, ["Sector", "Site"], names, rows, len(rows))


def tiers_table(results: Sweep) -> Table:
    """Macro sectors and small cells apart."""
    names, rows = [], []
    for point, (tier, who) in product(results.points[:MOST_ROWS], TIERS.items()):
        own = {
            label(*metric[:2]): point.metrics[key]
            for name, (metric, _) in OF_A_TIER.items()
            if (key := f"cell.{tier}_{name}") in point.metrics
        }
        if own:
            names.append([*(value_text(point.params.get(key)) for key in results.swept), who])
            rows.append(own)
    title = "Macro sectors and small cells"
    return _comparison(title, [*results.swept, "Served by"], names, rows, len(rows))


def _fairness_table(results: Sweep) -> Table:
    rows = []
    for point in results.points[:MOST_ROWS]:
        if below := point.metrics.get(fairness_limits.KEY):
            values = [value_text(point.params.get(key)) for key in results.naming]
            percents = map(estimate, 100 * below.mean, 100 * below.ci95)
            rows.append([*values, fairness_limits.verdict(below), *percents])
    levels = [f"Under {level:g} of the mean (%)" for level in fairness_limits.LIMITS]
    return Table(
        [*results.naming, "Verdict", *levels],
        rows,
        "3GPP2's fairness test of the backlogged users' throughputs",
        "It allows 10, 20 and 50% of the users. These limits are customary, and unchecked.",
        len(results.naming) + 1,
    )


def _metrics_table(point: Point, title: str) -> Table:
    scopes = [(name, _numbers(point, "classes", i)) for i, name in enumerate(point.classes)]
    cell = _numbers(point, "cell")
    if len(scopes) == 1:  # the only class would repeat the cell
        scopes = [(scopes[0][0], cell | scopes[0][1])]
    else:
        scopes.insert(0, ("(cell)", cell))
    names = [[n if i == 0 else "", h] for n, row in scopes for i, h in enumerate(row)]
    rows = [{"Simulated": value} for _, row in scopes for value in row.values()]
    return _comparison(title, ["Class", "Metric"], names, rows, len(rows))


def _position_table(point: Point, title: str, axis: str, names: Sequence[str]) -> Table:
    cell = scope_metrics(point, "cell")
    headings = {name: label(*METRICS[f"cell.{name}"][:2]) for name in names if name in cell}
    bands = [
        ([number(edge)], {heading: member(cell[name], i) for name, heading in headings.items()})
        for i, edge in enumerate(point.axes.get(axis, ()))
    ]
    bands = [band for band in bands if any(map(is_known, band[1].values()))]
    bands = bands if len(bands) > 1 else []
    heading = label(f"{AXES[axis].label} from", AXES[axis].units)
    edges, rows = [edge for edge, _ in bands], [row for _, row in bands]
    return _comparison(title, [heading], edges, rows, len(rows))


def _sweep_tables(results: Sweep) -> Iterator[Table]:
    shown = results.points[:MOST_ROWS]
    yield from _scope_tables("", dict(enumerate(shown)), results.naming, len(results.points))
    yield slowest_table(shown, results.naming)
    pairs = list(results.differences.items())
    if pairs:
        gaps = {index: gap for index, (_, gap) in pairs[:MOST_ROWS]}
        suffix = f": {files.difference_title(results)}"
        yield from _scope_tables(suffix, gaps, results.naming, len(pairs))


def slowest_table(points: Sequence[Point], swept: list[str]) -> Table:
    """Of users who stay the same. Drops have their percentiles instead."""
    names, rows = [], []
    for index, point in enumerate(map(over_sectors, points)):
        kbps = point.metrics.get("users.throughput_kbps")
        if kbps and len(point.users) > 1 and not point.drops and np.isfinite(kbps.mean).all():
            user = int(kbps.mean.argmin())
            own = [value_text(point.params.get(key)) for key in swept]
            names.append([str(index), *own, point.users[user]["class"]])
            rows.append(_numbers(point, "users", user, ("throughput_kbps", *LINK_LOSSES)))
    table = _comparison("The slowest permanent user", ["Point", *swept, "Class"], names, rows, 0)
    return replace(table, caption=f"{table.caption} `show --point N` gives every user.".strip())


def _scope_tables(
    suffix: str, points: dict[int, Point], swept: list[str], total: int
) -> Iterator[Table]:
    headers = ["Point", *swept]
    names = [[str(i), *(value_text(p.params.get(k)) for k in swept)] for i, p in points.items()]
    cell = [_numbers(point, "cell", None, _TABULATED) for point in points.values()]
    classes = class_names(list(points.values()))
    if len(classes) > 1:
        yield _comparison(f"Cell{suffix}", headers, names, cell, total)
    for name in classes:
        rows = [
            _numbers(p, "classes", p.classes.index(name), _TABULATED) if name in p.classes else {}
            for p in points.values()
        ]
        if len(classes) == 1:
            rows = [_of_lone_class(*both) for both in zip(cell, rows, strict=True)]
        yield _comparison(f"Class {name}{suffix}", headers, names, rows, total)


def _of_lone_class(cell: Row, row: Row) -> dict[str, Estimate]:
    """Its numbers and the cell's together, without a share of slots that it need not share."""
    share = METRICS["classes.slot_share"].label
    return {heading: value for heading, value in {**cell, **row}.items() if heading != share}


def _numbers(
    point: Point, scope: str, index: int | None = None, only: Sequence[str] | None = None
) -> dict[str, Estimate]:
    """A scope's single numbers by heading. Percentiles and tails give one each; histograms none."""
    found, metrics = {}, scope_metrics(point, scope, index)
    if scope in ("cell", "classes"):  # what a link loses stands beside what it delivers
        metrics = {
            k: metrics[k] for k in ("throughput_kbps", *LINK_LOSSES) if k in metrics
        } | metrics
    for name, value in metrics.items():
        if name in _COUNTS or (only is not None and name not in only):
            continue
        key = f"{scope}.{name}"
        if (axis := METRICS[key].axis) is None:
            found[heading_of(key)] = value
        elif axis in KEYED_AXES:
            found |= {
                heading_of(key, at): member(value, i) for i, at in enumerate(point.axes[axis])
            }
    return {heading: value for heading, value in found.items() if is_known(value)}


def heading_of(key: str, level: float | None = None) -> str:
    """Of a metric's column, at this percentile or threshold."""
    quantity, units, axis = METRICS[key]
    if level is not None and axis == "threshold_ms":
        return f"P(delay > {level:g} ms)"
    return label(quantity if level is None else f"{quantity}, percentile {level:g}", units)


def _comparison(
    title: str, headers: list[str], names: list[list[str]], rows: Sequence[Row], total: int
) -> Table:
    """Under each heading the simulated values, then theory; a column with nothing is left out."""
    columns: list[tuple[str, list[str]]] = []
    attached = []
    for heading in dict.fromkeys(heading for row in rows for heading in row):
        cells = [cells_of(row[heading]) if heading in row else {} for row in rows]
        kinds = sorted(
            {kind for cell in cells for kind in cell}, key=lambda k: (k != "", k != "theory", k)
        )
        for kind in kinds:
            name = kind.replace("_", " ").capitalize()
            if kind == kinds[0] and (not kind or heading != "Simulated"):
                name = f"{heading}, {name.lower()}" if kind else heading
            if kind != kinds[0]:
                attached.append(len(headers) + len(columns))
            columns.append((name, [cell.get(kind, MISSING) for cell in cells]))
    body = [[*name, *(cells[i] for _, cells in columns)] for i, name in enumerate(names)]
    notes = []
    if any(cell.startswith("~") for _, cells in columns for cell in cells):
        notes.append("~ marks an approximation.")
    if total > len(rows):
        notes.append(f"The first {len(rows)} of {total:,} rows; `export` and --json give them all.")
    headings = [*headers, *(heading for heading, _ in columns)]
    return Table(headings, body, title, " ".join(notes), len(headers), attached)


def cells_of(value: Estimate) -> dict[str, str]:
    """The simulated value under "", and each formula's under its name."""
    curves = {"theory": value.theory, **value.further}
    known = {k: float(v) for k, v in curves.items() if v is not None and not math.isnan(v)}
    bound = known.pop("upper_bound", None)
    cells = {name: number(curve) for name, curve in known.items()}
    if not value.exact:
        cells |= {name: f"~{text}" for name, text in cells.items() if name != "theory_exact"}
    if not math.isnan(value.mean):
        cells[""] = estimate(float(value.mean), float(value.ci95))
    elif bound is not None:
        cells[""] = f"< {number(bound, 2)}"
    return cells
