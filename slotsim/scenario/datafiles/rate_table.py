"""A rate table from a file: which columns it is in, their unit, and its rows in order."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from slotsim.errors import InputError
from slotsim.scenario.datafiles.cells import Cells, numbers, words
from slotsim.scenario.datafiles.curves import ERRORS, Curves, read_curves
from slotsim.scenario.datafiles.meaning import unless_named
from slotsim.scenario.datafiles.sinr import SAYS_SINR
from slotsim.scenario.datafiles.source import Repair, layout_repairs
from slotsim.scenario.datafiles.table import DataTable, Name, listing
from slotsim.scenario.datafiles.units import refuse_multiple
from slotsim.scenario.fields import MAX_RATE_KBPS, MAX_RATE_ROWS, MAX_SNR_DB, Conflict
from slotsim.scenario.standard_rates import SHANNON_SLOPE

PER_HZ = "bps/hz"
KBPS_PER_UNIT = {"bps": 1e-3, "kbps": 1.0, "mbps": 1e3}
_SMALL_DIP = 0.8  # NR's MCS tables dip by under 1% where the modulation changes
_NO_VALUE = ("out of range", "-inf", "-infinity")
# The unit that a name states, the first match counting. None is one that no key converts.
_UNITS = (
    (PER_HZ, r"hz\b|efficien|\b(se|eff)\b|per (symbol|re)\b"),
    (None, r"byte|\bg(bps|bits?|b s)\b|bits? (per )?(slot|tti|(sub)?frame|ms|min)\b"),
    ("mbps", r"mbps|mbit|\bmb s\b"),
    ("kbps", r"kbps|kbit|kb ?s\b"),
    ("bps", r"bps\b|\bbits? ?s(ec)?\b|\bb s\b"),
)
_NO_RATE = re.compile(r"cod(e|ing)|cqi|mcs|index|bler|error|\bber\b|modulation|\b(tbs?|qm)\b")
_SAYS_DB = re.compile(r"threshold|si?nr|snir|db\b")
_SAYS_LEVEL = rf"thr|{SAYS_SINR}|^(\w+ )?db$"
_SAYS_RATE = r"rate|put\b|capacity|speed"


class RateTable(NamedTuple):
    thresholds_db: np.ndarray
    rates: np.ndarray  # in `unit`
    unit: str
    repairs: list[Repair]
    facts: dict[str, Any]
    revision: str | None


def read_rate_table(
    table: DataTable,
    threshold_column: Name | None,
    column: Name | None,
    unit: str | None,
    rates_kbps: Sequence[float] | None = None,
) -> RateTable:
    """Thresholds and rates, from rows in rising or falling order, or from curves of errors."""
    levels, rated = _candidates(table, threshold_column, column)
    own = [c for c in rated if not rates_kbps and not re.search(ERRORS, table.title(c))]
    curves = read_curves(table, levels[0], *own) if len(levels) == 1 and len(own) < 2 else None
    if curves:
        thresholds = curves.thresholds
        rates, unit, repairs = _rates_of(curves, unit, rates_kbps)
    elif rates_kbps:
        raise Conflict("rates_kbps", "goes with a file only if that holds curves of errors")
    else:
        (thresholds, rates), repairs = table.read(_choose(table, levels, rated)), []
    if len(rates.values) > MAX_RATE_ROWS:
        raise InputError(f"{table.path} has more rows than the limit of {MAX_RATE_ROWS}")
    repairs += _check_names(thresholds, rates, column, unit)
    levels_db, values = (numbers(cells, None, _NO_VALUE) for cells in (thresholds, rates))
    rows = np.flatnonzero(~np.isnan(levels_db) | (values > 0))  # without CQI 0, "out of range"
    thresholds.present(levels_db)
    thresholds, rates = thresholds.take(rows), rates.take(rows)
    levels_db, values = levels_db[rows], values[rows]
    for cells, read in (thresholds, levels_db), (rates, values):
        cells.refuse(np.isnan(read), "is missing; a rate table needs every cell")
    thresholds.refuse(np.abs(levels_db) > MAX_SNR_DB, f"is outside ±{MAX_SNR_DB:g} dB")
    most = MAX_RATE_KBPS / KBPS_PER_UNIT.get(unit or "kbps", 1)
    rates.refuse((values < 0) | (values > most), f"is outside 0 to {most:g}")
    step = 1 if levels_db[0] <= levels_db[-1] else -1
    thresholds.refuse(np.append(False, np.diff(levels_db) * step <= 0), "is out of order")
    levels_db, values, rates = levels_db[::step], values[::step], rates.take(np.s_[::step])
    if not values.any():
        raise InputError(f"{table.path} needs a rate above 0")
    kept, dips = _without_dips(rates, values)
    repairs += dips
    if threshold_column is None:
        _check_levels(thresholds, levels_db)
    if unit is None and _stated_unit(rates) != "kbps":
        repairs += _check_size(rates, values.max())
    names = {"threshold": [thresholds.name], "rate": [rates.name]}
    units = {"threshold": "db", "rate": unit or "kbps"}
    facts = {"format": table.format, "columns": names, "units": units, "rows": int(kept.sum())}
    repairs += layout_repairs(table)
    if curves:
        names |= {"errors": curves.names}
        units |= {"errors": "curves, whose thresholds are at 10%"}
        if not curves.rates or rates_kbps:
            del names["rate"]
    revision = "curves" if curves else table.revision
    return RateTable(levels_db[kept], values[kept], unit or "kbps", repairs, facts, revision)


def _rates_of(
    curves: Curves, unit: str | None, rates_kbps: Sequence[float] | None
) -> tuple[Cells, str | None, list[Repair]]:
    """From the list, from the file, or else by the bound of TR 36.942 at each threshold."""
    if curves.rates:
        return curves.rates, unit, []
    levels, count = curves.thresholds, len(curves.thresholds.values)
    if unit:
        raise Conflict("unit", f"is of a column of rates, and {levels.path} gives none here")
    if rates_kbps:
        if len(rates_kbps) != count:
            raise Conflict("rates_kbps", f"needs one rate for each of the {count} curves")
        return replace(levels, name="kbps", unit="", values=np.array(rates_kbps)), "kbps", []
    efficiencies = SHANNON_SLOPE * np.log1p(10 ** (np.minimum(levels.values, MAX_SNR_DB) / 10))
    text = (
        "the curves have no rates, so each is guessed as 0.6 log2(1 + threshold) ×"
        f" cell.bandwidth_khz; add a column of rates, or list the {count} in rate.rates_kbps"
    )
    rates = replace(levels, name=PER_HZ, unit="", values=efficiencies)
    return rates, PER_HZ, [("data-reading", text)]


def _candidates(table: DataTable, threshold: Name | None, rate: Name | None) -> list[list[Name]]:
    """The columns that the keys leave open: known by their names, or else the only two in order."""
    names = table.names
    given = {table.name(column) for column in (threshold, rate) if column is not None}
    free = [name for name in names if name not in given]
    titles = {name: table.title(name) for name in free if names.count(name) == 1}

    def named(pattern: str) -> list[str]:
        return [name for name, title in titles.items() if re.search(pattern, title)]

    thresholds: list[Any] = named("threshold") or named(_SAYS_DB.pattern)
    likely = named("rate|throughput|bps|bit s|efficien") or named(r"\b(se|eff)\b")
    rates: list[Any] = named(r"kbps|kbit|kb ?s\b") or [n for n in likely if not _no_rate(titles[n])]
    if len(names) == 2 and given:
        thresholds = rates = free
    elif len(names) == 2:
        is_reversed = thresholds == names[1:] or rates == names[:1]
        thresholds, rates = ([each] for each in (names[::-1] if is_reversed else names))
    return [thresholds if threshold is None else [threshold], rates if rate is None else [rate]]


def _choose(table: DataTable, thresholds: list[Name], rates: list[Name]) -> list[Name]:
    keys = [
        k for k, found in (("threshold_column", thresholds), ("column", rates)) if len(found) != 1
    ]
    if keys or table.name(thresholds[0]) == table.name(rates[0]):
        way_out = " and ".join(f"`{key}`" for key in keys or ("threshold_column", "column"))
        names = listing(table.names)
        raise InputError(f"{table.path} has the columns {names}; choose with {way_out}")
    return [*thresholds, *rates]


def _no_rate(title: str) -> bool:
    return bool(_NO_RATE.search(title)) and not any(re.search(p, title) for _, p in _UNITS)


def _stated_unit(cells: Cells) -> str | None:
    """The unit in a column's name; "" if it has none, and None if no key converts it."""
    name = f"{cells.name} {cells.unit}"
    if re.search(r"[kKMG]i?B(/s|ps)", name) and not name.isupper():
        return None
    return next((unit for unit, pattern in _UNITS if re.search(pattern, words(name))), "")


def _check_names(thresholds: Cells, rates: Cells, rate_key: Any, unit: str | None) -> list[Repair]:
    if re.search(r"linear|\blin\b|rsr[pq]|rssi|dbm", thresholds.title):
        raise thresholds.doubt("is no SINR in dB; set `threshold_column` to one that is")
    if _NO_RATE.search(thresholds.title) and not _SAYS_DB.search(thresholds.title):
        raise thresholds.doubt("is no SINR; the table needs one in dB, for `threshold_column`")
    if _no_rate(rates.title) and (rate_key is None or unit is None):
        raise rates.doubt("is no bit rate; name the rates with `column`, and give their `unit`")
    stated = _stated_unit(rates)
    if stated is None:
        raise rates.doubt("is in a unit that `unit` does not have; convert it to kbit/s")
    if stated and stated != (unit or "kbps"):
        width = ", which multiplies it by cell.bandwidth_khz" * (stated == PER_HZ)
        raise rates.doubt(f'is not in {unit or "kbps"}; set unit = "{stated}"{width}')
    for cells in (thresholds, rates):
        refuse_multiple(cells)
    in_db = "db" in thresholds.title.split()
    says_rate = f"{_SAYS_RATE}|" + "|".join(pattern for _, pattern in _UNITS)
    return [
        *unless_named(thresholds, _SAYS_LEVEL, "an SINR in dB", in_db),
        *unless_named(rates, says_rate, "a rate", bool(stated)),
    ]


def _without_dips(rates: Cells, values: np.ndarray) -> tuple[np.ndarray, list[Repair]]:
    """The rows worth choosing: those with no better rate at a lower threshold."""
    best = np.maximum.accumulate(values)
    kept = values == best
    cause = "makes the rate fall as the SINR rises; delete that row, or choose another `column`"
    rates.refuse(values < (_SMALL_DIP if kept.mean() >= 2 / 3 else 1) * best, cause)
    places = ", ".join(rates.locate(int(row)) for row in np.flatnonzero(~kept))
    text = f"left out, since a lower threshold gives a higher rate: {places}"
    return kept, [("data-reading", text)] if places else []


def _check_levels(cells: Cells, levels_db: np.ndarray) -> None:
    counts = len(levels_db) >= 5 and levels_db[0] in (0, 1) and (np.diff(levels_db) == 1).all()
    if counts and not _SAYS_DB.search(cells.title):
        cause = "counts like a CQI or an MCS; name the SINRs in dB with `threshold_column`"
        raise InputError(f"{cells.path}: column {cells.name!r} {cause}")


def _check_size(cells: Cells, top: float) -> list[Repair]:
    """Doubt rates of no stated unit that would be very slow or very fast in kbit/s."""
    text = f"column {cells.name!r} has no unit, and its top rate would be {top:g} kbit/s"
    text += '; set unit = "bps/hz", "bps", "kbps" or "mbps"'
    if not 15 < top < 1e7:
        raise InputError(f"{cells.path}: {text}")
    return [] if 300 < top < 1e6 else [("data-reading", text)]
