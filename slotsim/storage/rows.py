"""Results as one table, for CSV and pandas."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from slotsim.metrics.catalogue import DROP_FIELDS, METRICS, TIMELINE_FIELDS
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.scalars import is_scalar, known_keys, scalars
from slotsim.metrics.stacking import stack_estimates
from slotsim.metrics.sweep import NOTES
from slotsim.optional_imports import require
from slotsim.storage.durable import replacing

if TYPE_CHECKING:
    import pandas

    from slotsim.metrics.sweep import Sweep

_WHAT = ("scope", "class", "user", "distance_m", "metric", "units", "axis", "at")
_DIFFERENCE = ("baseline", "difference", "difference_ci95")
_OF_DROP = [name for name in DROP_FIELDS if name not in _WHAT]


def header(results: Sweep) -> list[str]:
    return [
        *("point", *results.swept, "replications", *_WHAT),
        *("mean", "ci95", "theory", *_further(results), "exact"),
        *(_DIFFERENCE if results.differences else ()),
        *(("replication", *_OF_DROP) if _has_drops(results) else ()),
    ]


def _has_drops(results: Sweep) -> bool:
    return any(point.drops and point.replications for point in results.points)


def rows(results: Sweep) -> Iterator[list[Any]]:
    """The rows under `header`, with None or NaN in cells that do not apply."""
    further, swept = _further(results), [results.param(key).tolist() for key in results.swept]
    columns = header(results)
    no_drop = [None] * (1 + len(_OF_DROP)) * _has_drops(results)
    after_mean = [None] * (len(columns) - len(no_drop) - columns.index("ci95"))
    for number, point in enumerate(results.points):
        start = [number, *(values[number] for values in swept), point.replications]
        baseline, gaps = results.differences.get(number, (None, None))
        for key, estimate in point.metrics.items():
            gap = gaps and gaps.metrics.get(key)
            for index, numbers in _numbers(estimate, further):
                exact = None if math.isnan(numbers[2]) else estimate.exact
                row = [*start, *_what(point, key, index), *numbers, exact]
                if gap:
                    row += [baseline, float(gap.mean[index]), float(gap.ci95[index])]
                elif results.differences:
                    row += [None] * len(_DIFFERENCE)
                yield row + no_drop
        for what, value, drop in _drop_values(point):
            yield [*start, *what, value, *after_mean, *drop]


def _drop_values(point: Point) -> Iterator[tuple[list[Any], float, list[Any]]]:
    """Each drop's own values: the cells under `_WHAT`, the value, and the last columns' cells.

    They have a scope and metrics' names of their own, so that no selection of means takes them in.
    """
    if not point.drops:
        return
    single = [key for key in point.metrics if METRICS[key].axis is None]
    of_cell = [key for key in single if key.startswith("cell.")]
    of_users = [key for key in single if key.startswith("users.") and key != "users.relative_share"]
    blank = np.full((point.replications, len(point.users)), np.nan)
    fields = np.stack([point.drops.get(name, blank) for name in ("distance_m", *_OF_DROP)], -1)
    what: list[Any]
    for drop in range(point.replications):
        for key in of_cell:
            if not math.isnan(value := float(point.metrics[key].values[drop])):
                name, units = f"drop_{key.replace('.', '_')}", METRICS[key].units
                what = ["drops", None, None, None, name, units, None, None]
                yield what, value, [drop, *[None] * len(_OF_DROP)]
        users = list(enumerate(zip(point.users, fields[drop].tolist(), strict=True)))
        for key in of_users:
            name, units = f"drop_{key.partition('.')[2]}", METRICS[key].units
            values = point.metrics[key].values[drop].tolist()
            for index, (user, (distance_m, *rest)) in users:
                what = ["drops", user["class"], index, distance_m, name, units, None, None]
                yield what, values[index], [drop, *rest]


def table(results: Sweep, wide: bool = False) -> tuple[list[str], Iterable[Sequence[Any]]]:
    """The header and rows of the long table, or of the one with a row for each point."""
    if not wide:
        return header(results), rows(results)
    points = results.points
    columns: dict[str, Any] = {"point": range(len(points))}
    columns |= {key: results.param(key).tolist() for key in results.swept}
    columns["replications"] = [point.replications for point in points]
    for key in filter(is_scalar, known_keys(points)):
        for scalar in scalars(points, key):
            name, value = scalar.column, stack_estimates(scalar.estimates)
            parts = {"": value.mean, "_ci95": value.ci95, "_theory": value.theory}
            parts |= {f"_{further}": curve for further, curve in value.further.items()}
            known = {k: v for k, v in parts.items() if v is not None and not np.isnan(v).all()}
            columns |= {name + suffix: values.tolist() for suffix, values in known.items()}
            if "_theory" in known:
                columns[f"{name}_exact"] = [
                    each.exact if each and not math.isnan(theory) else None
                    for each, theory in zip(scalar.estimates, known["_theory"], strict=True)
                ]
    codes = (dict.fromkeys(n.code for n in p.warnings if n.code not in NOTES) for p in points)
    columns["warnings"] = [" ".join(own) for own in codes]
    return list(columns), zip(*columns.values(), strict=True)


def timeline_table(results: Sweep) -> tuple[list[str], Iterator[list[Any]]]:
    """The header and rows of every point's timeline."""
    recorded = [number for number, point in enumerate(results.points) if point.timeline]
    lines = {number: results.timeline(number) for number in recorded or [0]}
    swept = [results.param(key).tolist() for key in results.swept]

    def body() -> Iterator[list[Any]]:
        for number, columns in lines.items():
            start = [number, *(values[number] for values in swept)]
            yield from ([*start, *row] for row in zip(*columns.values(), strict=True))

    return ["point", *results.swept, *TIMELINE_FIELDS], body()


def data_frame(results: Sweep, wide: bool = False) -> pandas.DataFrame:
    columns, body = table(results, wide)
    return require("pandas", "analysis").DataFrame(body, columns=columns)


def write_csv(path: str | Path, columns: Sequence[str], table: Iterable[Sequence[Any]]) -> None:
    """Write any table as a UTF-8 CSV file, whole or not at all."""
    with replacing(Path(path)) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        print_csv(text, columns, table)
        text.detach()


def print_csv(text: TextIO, columns: Sequence[str], table: Iterable[Sequence[Any]]) -> None:
    """No cell is one that a spreadsheet would run as a formula."""
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in table)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return None if isinstance(value, float) and math.isnan(value) else value


def _further(results: Sweep) -> list[str]:
    estimates = (estimate for point in results.points for estimate in point.metrics.values())
    return sorted({name for estimate in estimates for name in estimate.further})


def _numbers(estimate: Estimate, further: list[str]) -> Iterator[tuple[tuple, list[float]]]:
    """Each element's index, and its mean, ci95, theory and further curves, if it has any."""
    parts = (estimate.mean, estimate.ci95, estimate.theory, *map(estimate.further.get, further))
    table = np.stack(np.broadcast_arrays(*(np.nan if p is None else p for p in parts)), axis=-1)
    for index in np.argwhere(~np.isnan(table).all(axis=-1)).tolist():
        yield tuple(index), table[tuple(index)].tolist()


def _what(point: Point, key: str, index: tuple[int, ...]) -> list[Any]:
    scope, _, name = key.partition(".")
    _, units, axis = METRICS[key]
    who: list[Any] = [None, None, None]
    if scope == "classes":
        who[0] = point.classes[index[0]]
    elif scope == "users":
        user = point.users[index[0]]
        who = [user["class"], index[0], user.get("distance_m")]
    elif scope == "sectors":  # a column of their own would shift the others
        axis = "sector"
        return [scope, *who, name, units, axis, point.sectors[index[0]].get("name", index[0])]
    return [scope, *who, name, units, axis, axis and float(point.axes[axis][index[-1]])]
