"""Curves of block errors against SINR, and the threshold at which each falls to 10%."""

from typing import NamedTuple

import numpy as np

from slotsim.errors import InputError
from slotsim.scenario.datafiles import users
from slotsim.scenario.datafiles.cells import Cells, numbers, percentages
from slotsim.scenario.datafiles.labels import labels
from slotsim.scenario.datafiles.meaning import columns_named
from slotsim.scenario.datafiles.table import DataTable, Name

ERROR_RATE = 0.1  # at which LTE and NR define a CQI
ERRORS = r"bler|\b[pf]er$|error|\berr\b"
_FORMAT = r"mcs|cqi|index|format|curve|modulation|cod(e|ing)|\btbs\b"


class Curves(NamedTuple):
    """A row for each curve, by rising threshold."""

    thresholds: Cells
    rates: Cells | None
    names: list[str]  # of the columns of errors


def read_curves(table: DataTable, sinr: Name, rate: Name | None = None) -> Curves | None:
    """From a row for each format and SINR, or a column for each format; None if it has neither."""
    titles = {c: title for c, title in table.titles.items() if table.name(c) != table.name(sinr)}
    errors, formats = columns_named(titles, ERRORS), columns_named(titles, _FORMAT)
    if len(formats) > 1 and len(set(titles.values())) == 1:  # MCS 1, MCS 2, …
        errors = formats
    if len(errors) > 1 and rate is None:
        levels, *each = table.read([sinr, *errors])
        curves = [(repr(cells.name), levels, cells) for cells in each]
        rates, names = None, [cells.name for cells in each]
    elif len(errors) == 1:
        rated = [rate] if rate else []
        by = [column for column in formats if column not in errors] or rated
        levels, cells, *rest = table.read([sinr, *errors, *rated, *by])
        rates, names = rest.pop(0) if rate else None, [cells.name]
        groups, unnamed = users.split(rest)
        if len(groups) + unnamed == len(levels.values) or len(labels(cells).names) < 2:
            return None
        if rates and _is_one_sweep(levels, rates, groups):
            return None
        if unnamed:
            raise rest[0].doubt("must name the curve in every row")
        curves = [(g.label or "the file", levels.take(g.rows), cells.take(g.rows)) for g in groups]
    else:
        return None
    in_percent = any(_in_percent(cells) for _, _, cells in curves)
    found = np.array([_threshold_db(*curve, 100 if in_percent else 1) for curve in curves])
    order = np.argsort(found, kind="stable")

    def column(name: str, values: np.ndarray, unit: str) -> Cells:
        return Cells(table.path, name, values[order], lambda k: curves[order[k]][0], unit)

    if rates:
        values = np.array([_rate(rates.take(group.rows)) for group in groups])
        rates = column(rates.name, values, rates.unit)
    return Curves(column(levels.name, found, levels.unit), rates, names)


def _is_one_sweep(levels: Cells, rates: Cells, groups: list[users.Group]) -> bool:
    """Whether this is the throughput at each SINR in turn, with the format chosen there."""
    steps, codes = np.diff(labels(levels).codes), labels(rates).codes
    is_in_order = not ((steps >= 0).any() and (steps <= 0).any())
    return is_in_order and any(np.ptp(codes[group.rows]) for group in groups)


def _in_percent(errors: Cells) -> bool:
    written = f"{errors.name}{errors.unit}{''.join(errors.values) if errors.is_text else ''}"
    is_named = "%" in written or any(word in errors.title for word in ("percent", "pct"))
    return is_named or bool((percentages(errors) > 1).any())


def _rate(cells: Cells) -> float:
    values = numbers(cells)
    cells.refuse(values != values[0], "must be the one rate of its curve, before any errors")
    return float(values[0])


def _threshold_db(label: str, levels: Cells, errors: Cells, top: float) -> float:
    """Where the curve last falls to 10%, with the logarithm of the errors linear between points."""
    rates = percentages(errors) / top
    errors.refuse((rates < 0) | (rates > 1), "is no error rate")
    levels_db, rows = numbers(levels), np.flatnonzero(~np.isnan(rates))
    levels.refuse(np.isnan(levels_db) & ~np.isnan(rates), "is missing")
    rows = rows[np.argsort(levels_db[rows], kind="stable")]
    levels_db, rates = levels_db[rows], rates[rows]
    cause = f"comes twice in the curve of {label}; keep one curve for each format"
    levels.take(rows).refuse(np.append(False, np.diff(levels_db) == 0), cause)
    above = np.flatnonzero(rates > ERROR_RATE)
    if not len(above) and len(rates) and rates[0] == ERROR_RATE:
        return float(levels_db[0])
    if not len(above) or above[-1] == len(rates) - 1:
        cause = f"the errors of {label} do not fall through 10%; extend that curve, or delete it"
        raise InputError(f"{levels.path}: {cause}")
    pair = [above[-1] + 1, above[-1]]
    scaled = np.log if rates[pair[0]] > 0 else np.asarray
    return float(np.interp(scaled(ERROR_RATE), scaled(rates[pair]), levels_db[pair]))
