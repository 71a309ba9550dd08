"""A distribution from a file: a column of samples, or the points of a CDF."""

import contextlib
import re
from typing import Any, NamedTuple

import numpy as np

from slotsim.errors import InputError
from slotsim.scenario.datafiles import units
from slotsim.scenario.datafiles.cells import Cells, numbers, percentages, words
from slotsim.scenario.datafiles.delimited import TextTable
from slotsim.scenario.datafiles.labels import labels
from slotsim.scenario.datafiles.meaning import unless_named
from slotsim.scenario.datafiles.source import Measured, Repair, layout_repairs
from slotsim.scenario.datafiles.table import DataTable, Name, listing

_FILE_ROUNDING = 1e-4  # by which a printed CDF may miss 1
_MOST_CDF_COLUMNS = 8
_MOST_CDF_BYTES = 2**22
_SAYS_CDF = re.compile(r"cdf|cum|percent|prob|quantile|fraction")
_SAYS_WEIGHT = re.compile(r"\b(prob(ability)?|p[dm]f|freq(uency)?|fraction|percent(age)?)\b")
# By the last word of a key: what it wants, the unit of its kind, and what such a column is called.
_TIME = "a time", "s", r"time|duration|delay|gap|interval|think|idle|wait|jitter|period"
_WANTED = {
    "kbit": ("a size", "kbit", r"size|\blen|volume|payload"),
    "m": ("a distance", "m", r"dist|range|radius"),
    "db": ("a level in dB", "db", r"s[ip]?nr|loss|penetration|\bdb\b"),
    "deg": ("an angle in degrees", "deg", r"angle|azimuth|bearing|\bdeg"),
    "s": _TIME,
    "ms": _TIME,
}


class Sample(NamedTuple):
    cells: Cells
    values: np.ndarray  # NaN where missing
    repairs: list[Repair]
    facts: dict[str, Any]
    revision: str | None
    cdf: np.ndarray | None = None  # from 0 to 1, if the values are the points of one
    stated_mean: float | None = None


def read_sample(source: Measured, column: Name | None) -> Sample:
    table = source.open([column, *source.filter_columns])
    if not source.where and len(source.file.content) <= _MOST_CDF_BYTES:
        _refuse_weighted(table, column)
    if column is None and len(table.names) != 1:
        names = listing(table.names)
        raise InputError(f"{table.path} has the columns {names}; choose one with `column`")
    quantity = [table.quantity_column] if table.quantity_column else []
    cells, *measured = source.rows(table, [column or table.names[0], *quantity])
    for each in measured:
        if len(kinds := labels(each).names) > 1:
            cause = f"keep one with where = {{ {each.name} = … }}"
            raise InputError(f"{table.path} holds the quantities {listing(kinds)}; {cause}")
    values = numbers(cells, source.missing or ())
    missing = len(values) - int(cells.present(values).sum())
    text = f"{missing} of {len(values)} samples missing in {cells.name!r}; they are left out"
    repairs = [("missing-samples", text)] * bool(missing) + layout_repairs(table)
    facts = {"format": table.format, "columns": {"value": [cells.name]}, "rows": len(values)}
    return Sample(cells, values, repairs, facts, table.revision)


def doubts(cells: Cells, key: str, unit: str | None, scale: float | None) -> list[Repair]:
    """Hold a column of values to the name of the key that draws from it."""
    last = key.rpartition("_")[2]
    wanted, base, says = _WANTED.get(last, (key, "", rf"{last[:5]}|count|number"))
    if base == "kbit" and re.search(units.RATE, cells.title):
        raise cells.doubt("is a bit rate, and no size; choose another `column`")
    named = units.named_unit(cells.title, base)
    # People write kb for bits and for bytes.
    if named and unit and named != unit and not (scale or re.search(r"[kKmMgG]b\b", cells.name)):
        text = f'column {cells.name!r} states {named}, but is read by unit = "{unit}"'
        return [("data-reading", text)]
    remark = units.remark(cells)
    is_own = words(remark).removesuffix("rees") == base
    has_unit = is_own or bool((unit or scale) and not units.is_known(remark))
    return [] if named or not key else unless_named(cells, says, wanted, has_unit)


def _refuse_weighted(table: DataTable, column: Name | None) -> None:
    """Refuse rows that another column shows not to be equally likely."""
    columns: list[tuple[Cells, np.ndarray]] = []
    with contextlib.suppress(InputError):  # reading it as samples will say what is wrong
        table = _under_mean(table)[1]
        if 1 < len(table.names) <= _MOST_CDF_COLUMNS:
            chosen = column and table.name(column)
            columns = _numeric_columns(table)
    for cells, weights in columns:
        rest = [v for c, v in columns if c is not cells and chosen in (None, c.name)]
        if not rest:
            continue
        # A row's number, or the CDF of the sorted samples themselves, rises evenly from above 0.
        steps = np.diff(weights, prepend=0)
        is_even = np.ptp(steps) <= 1e-3 * weights[-1] / len(weights) + _FILE_ROUNDING
        is_sorted = any((np.diff(values) >= 0).all() for values in rest)
        if _is_cdf(weights) and weights[0] < weights[-1] and is_sorted and not is_even:
            cause = f"looks like a CDF, as column {cells.name!r} rises to {weights[-1]:g}"
            raise InputError(
                f'{table.path} {cause}; use dist = "piecewise", with `file` and `unit`'
            )
        if _SAYS_WEIGHT.search(cells.title) and _top(weights.sum()) and np.ptp(weights):
            cause = f"gives each row a probability in column {cells.name!r}, which `empirical`"
            way_out = 'use dist = "choice", or "piecewise" with their running sum'
            raise InputError(f"{table.path} {cause} would ignore; {way_out}")


def _under_mean(table: DataTable) -> tuple[float | None, DataTable]:
    return table.without_leading_number() if isinstance(table, TextTable) else (None, table)


def _numeric_columns(table: DataTable) -> list[tuple[Cells, np.ndarray]]:
    """The columns that have a number in every row."""
    found = []
    for cells in table.read([table.names[0], *table.beside(table.names[0])]):
        with contextlib.suppress(InputError):
            if len(cells.values) and not np.isnan(values := percentages(cells)).any():
                found.append((cells, values))
    return found


def _top(last: float) -> float | None:
    """1 or 100, if a CDF that ends at this value is in probabilities or in percentages."""
    return next((top for top in (1.0, 100.0) if abs(last / top - 1) <= _FILE_ROUNDING), None)


def _is_cdf(values: np.ndarray) -> bool:
    return bool(values[0] >= 0 and (np.diff(values) >= 0).all() and _top(values[-1]))


def read_cdf(table: DataTable, column: Name | None, cdf_column: Name | None) -> Sample:
    """Values and their cumulative probabilities or percentages, perhaps under the mean."""
    stated_mean, table = _under_mean(table)
    if column is None or cdf_column is None:
        cells, chances = _cdf_columns(table, column, cdf_column)
    else:
        cells, chances = table.read([column, cdf_column])
    values, cdf = numbers(cells), percentages(chances)
    for each, read in (cells, values), (chances, cdf):
        each.present(read)
        each.refuse(np.isnan(read), "is missing; a CDF needs every cell")
        cause = "is below the row before; both columns of a CDF must rise, or stay"
        each.refuse(np.append(False, np.diff(read) < 0), cause)
    cells.refuse(np.abs(values) > 1e15, "is beyond 1e15")
    chances.refuse(cdf < 0, "is a negative probability")
    if not (top := _top(cdf[-1])) or len(cdf) < 2 or cells.name == chances.name:
        cause = "ends the CDF, which needs two rows and must end at 1 or 100; see `cdf_column`"
        raise chances.fault(len(cdf) - 1, cause)
    names = {"value": [cells.name], "cdf": [chances.name]}
    units = {"cdf": "percent" if top == 100 else "probability"}
    facts = {"format": table.format, "columns": names, "units": units, "rows": len(cdf)}
    return Sample(cells, values, layout_repairs(table), facts, None, cdf / cdf[-1], stated_mean)


def _cdf_columns(table: DataTable, column: Name | None, cdf_column: Name | None) -> list[Cells]:
    """The values and the CDF. Of the columns that vary, the CDF is the one that ends as a CDF."""
    found = table.read([table.names[0], *table.beside(table.names[0])]) if table.names else []
    if len(found) > 2:
        found = [cells for cells, values in _numeric_columns(table) if np.ptp(values)]
    value_name, cdf_name = (each and table.name(each) for each in (column, cdf_column))
    if len(found) == 2 and {value_name, cdf_name} <= {None, *(cells.name for cells in found)}:
        if value_name or cdf_name:
            return found[:: -1 if value_name == found[1].name or cdf_name == found[0].name else 1]
        named = [bool(_SAYS_CDF.search(cells.title)) for cells in found]
        ends = [_top(percentages(cells)[-1]) or np.inf for cells in found]
        if named[0] != named[1] or ends[0] != ends[1] or np.isinf(ends[0]):
            return found[:: -1 if (not named[0], ends[0]) < (not named[1], ends[1]) else 1]
    names = listing(table.names)
    raise InputError(f"{table.path} has the columns {names}; choose `column` and `cdf_column`")
