"""What each band of position gets, in tables and as a CSV file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from slotsim.metrics import positions
from slotsim.metrics.catalogue import BAND_AXES, BAND_METRICS, METRICS, TURN_GAPS, by_band
from slotsim.metrics.params import value_text
from slotsim.metrics.point import Point
from slotsim.report.fairness import aligned, numbers, with_intervals
from slotsim.report.figures.series import spread
from slotsim.report.tables import Table
from slotsim.report.tables.columns import BACKLOGGED, traffic_of
from slotsim.report.tables.overview import MOST_ROWS, basis, heading_of
from slotsim.report.text import estimate, label, number
from slotsim.storage.rows import write_csv

if TYPE_CHECKING:
    from slotsim.metrics.sweep import Sweep


class Position(NamedTuple):
    name: str
    heading: str
    units: str
    mean: str  # the metric that says where a band's users are


POSITIONS = {
    "distance": Position("distance", "Distance", "m", "mean_distance_m"),
    "sinr": Position("mean SINR", "Mean SINR", "dB", "mean_sinr_db"),
}
# What is shown of each band, where the results have it.
SHOWN = (
    *("weight", "relative_share", "throughput_kbps", "delay_s", "packet_delay_ms"),
    *("packet_loss", "packet_error_rate", "margin_db"),
)
_PERCENT = ("time_share", "packet_loss", "packet_error_rate")
_SHORT = {"relative_share": "Relative share", "throughput_kbps": "Throughput"}
_SHORT |= {"packet_error_rate": "Errors"}
_OVERALL = (
    *("cell.distance_max_min", "cell.sinr_max_min", "cell.throughput_kbps", "cell.delay_s"),
    *("cell.packet_error_rate", "cell.lost_share"),
)
_MOST_POINTS = 4  # whose bands are printed
_RARE = 0.001  # of its class's time: a band with less is not printed
_THIN = (
    f"* Under {positions.THIN:.0%} of the users, or too seldom seen: not "
    "called the best or the worst."
)


def tables(results: Sweep, names: Sequence[str], words: Sequence[str]) -> list[Table]:
    """For each point, position and kind of traffic, a row for each class and band."""
    found: list[Table] = []
    for index in (shown := spread(range(len(names)), _MOST_POINTS)):
        point = results.points[index]
        kinds = np.array([traffic_of([point], name) for name in point.classes])
        for word in (word for word in words if by_band("time_share", word) in point.metrics):
            for kind in dict.fromkeys(kinds):
                title = f"{names[index]}: {kind} by {POSITIONS[word].name}"
                title += f", {basis(point)}" * (not found)
                found += _table(point, word, kinds == kind, title.replace(BACKLOGGED, "users"))
    if found and len(shown) < len(names):
        note = f"{len(shown)} of {len(names):,} points; -o DIR and --json give them all."
        found[-1] = replace(found[-1], caption=f"{note} {found[-1].caption}".strip())
    return found


def _bands(point: Point, word: str, least: float = 0) -> np.ndarray:
    """[class, band]: which have over this share of their class's time."""
    return np.nan_to_num(point.metrics[by_band("time_share", word)].mean) > least


def _span(edges: np.ndarray, band: int, word: str) -> str:
    if band == len(edges) - 1:
        return f"{edges[band]:.0f} up"
    start = "under" if band == 0 and word == "sinr" else f"{edges[band]:.0f} to"
    return f"{start} {edges[band + 1]:.0f}"


def _cells(name: str, mean: np.ndarray, ci95: np.ndarray, is_judged: np.ndarray) -> list[str]:
    """Thin bands are rounded apart, or their wide intervals would cost the others a digit."""
    if name == "time_share":
        return [f"{each:.1f}" for each in mean]
    if name == "weight":
        return [number(each, 3) for each in mean]
    cells = np.empty(len(mean), object)
    for rows in (is_judged, ~is_judged):
        cells[rows] = aligned(mean[rows], ci95[rows])
    return cells.tolist()


def _table(point: Point, word: str, classes: np.ndarray, title: str) -> list[Table]:
    has_users, is_judged = (
        _bands(point, word, _RARE) & classes[:, None],
        positions.judged(point, word),
    )
    if point.replications > 1:
        is_judged &= np.isfinite(point.metrics[by_band("mean_sinr_db", word)].ci95)
    if has_users.sum() > MOST_ROWS:
        has_users &= is_judged
    at = np.nonzero(has_users)
    if len(at[0]) < 2:
        return []
    edges, position = point.axes[BAND_AXES[word]], POSITIONS[word]
    columns = {"Class": [point.classes[row] for row in at[0]]} if len(point.classes) > 1 else {}
    columns[label(position.heading, position.units)] = [
        _span(edges, band, word) + " *" * (not is_judged[row, band])
        for row, band in zip(*at, strict=True)
    ]
    labels = len(columns)
    for name in ("time_share", *SHOWN):
        key, factor = by_band(name, word), 100 if name in _PERCENT else 1
        if key in point.metrics and np.isfinite(mean := point.metrics[key].mean[at]).any():
            quantity = _SHORT.get(name, METRICS[key].label)
            heading = label(quantity, "%" if name in _PERCENT else METRICS[key].units)
            both = factor * mean, factor * point.metrics[key].ci95[at]
            columns[heading] = _cells(name, *both, is_judged[at])
    rows = list(zip(*columns.values(), strict=True))
    caption = _THIN * (not is_judged[at].all())
    if len(rows) > MOST_ROWS:
        caption = f"{MOST_ROWS} of {len(rows):,} rows; -o DIR and --json give them all."
    return [Table(list(columns), spread(rows, MOST_ROWS), title, caption, labels)]


def overall(results: Sweep, names: Sequence[str]) -> Table:
    """A row for each point: its unfairness, and what the cell gets."""
    points, columns = results.points[:MOST_ROWS], {}
    for key in (key for key in _OVERALL if any(key in point.metrics for point in points)):
        columns[heading_of(key)] = [estimate(*numbers(point, [key])) for point in points]
    if all(TURN_GAPS in point.metrics for point in points):
        heading = f"Turn gap, percentile {points[0].axes['percentile'][-1]:g} (ms)"
        longest = ((np.nanargmax(p.metrics[TURN_GAPS].mean[:, -1]), -1) for p in points)
        pairs = (numbers(p, [TURN_GAPS], at) for p, at in zip(points, longest, strict=True))
        columns[heading] = [estimate(*pair) for pair in pairs]
    rows = list(zip(names, *columns.values(), strict=False))
    is_packets = {traffic_of(points, name) for name in points[0].classes} == {"packets"}
    measure = "packet delay" if is_packets else "relative share"
    caption = f"Unfairness is the highest band's {measure} over the lowest's."
    return Table(["", *columns], rows, "The cell", caption * any("nfair" in h for h in columns))


def write(path: Path, results: Sweep) -> None:
    """One row a sweep point, position, class and band."""
    names = [
        name
        for name in BAND_METRICS
        if any(by_band(name, word) in p.metrics for p in results.points for word in POSITIONS)
    ]
    rows = [
        [
            *(value_text(point.params.get(key)) for key in results.swept),
            *(point.classes[row], POSITIONS[word].mean.removeprefix("mean_")),
            float(point.axes[BAND_AXES[word]][band]),
            *numbers(point, [by_band(name, word) for name in names], (row, band)),
        ]
        for point in results.points
        for word in POSITIONS
        if by_band("time_share", word) in point.metrics
        for row, band in np.argwhere(_bands(point, word))
    ]
    write_csv(path, [*results.swept, "class", "by", "band_from", *with_intervals(names)], rows)
