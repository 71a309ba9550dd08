"""Timestamps, as counts or as dates and times, turned into seconds from the first."""

import contextlib
import math
import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime
from functools import partial
from typing import NamedTuple

import numpy as np

from slotsim.scenario.datafiles import units
from slotsim.scenario.datafiles.cells import MISSING_WORDS, Cells, is_number, numbers, tidy
from slotsim.scenario.datafiles.meaning import unless_named
from slotsim.scenario.datafiles.source import Repair

UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "days": 86400.0}
_UNIT_WORDS = {
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "us|μs|usecs?|micros|microseconds?",
    "ns": "ns|nanos|nanoseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hours?",
    "days": "days?",
}
_SAYS_TIME = r"time|stamp|clock|elapsed|second|\bts\b"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?:(?:[a-z]+day,? |(?:mon|tue|wed|thu|fri|sat|sun),? )?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ])(?P<b>\d\d?|[a-z]{3,9}),?[-/. ](?P<c>\d{1,4})"
    r"(?:,? +|[t_]|$))?"
    r"(?:(?P<h>\d{1,3})[:.](?P<m>[0-5]\d)(?:[:.](?P<s>[0-5]\d|60)(?:[.,:](?P<f>\d+))?)?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?:(?P<zh>[+-]\d\d):?(?P<zm>\d\d)?)?)?"
)
_YEAR_FIRST = re.compile(r"\d{4}[-./]\d\d[-./]\d\d[T _]\d\d[:.]\d\d[:.]\d\d(\.\d{1,6})?", re.ASCII)
_DAY_S = 86400
_FIRST_DAY = date(2000, 1, 1).toordinal()


class Times(NamedTuple):
    seconds: np.ndarray  # from the earliest, with NaN where a row has none
    unit: str  # or "dates"
    is_assumed: bool = False  # nothing says that the counts are seconds
    doubts: Sequence[Repair] = ()


def read_times(cells: Cells, unit: str | None, time_format: str | None) -> Times:
    if time_format:
        times = _each(cells, partial(_by_format, time_format), f"does not fit {time_format!r}")
    elif not cells.is_text or is_number(_first(cells)):
        return _counted(cells, unit)
    else:
        times = _dated(cells)
    return Times(np.round(times - _least(times), 6), "dates")


def _first(cells: Cells) -> str:
    return next((tidy(cell) for cell in cells.values if tidy(cell) not in MISSING_WORDS), "")


def _least(times: np.ndarray) -> float:
    return float(np.fmin.reduce(times, initial=math.inf))


def _counted(cells: Cells, given: str | None) -> Times:
    counts = numbers(cells)
    stated, start = given or stated_unit(cells), _least(counts)
    unit = stated or _likely_unit(cells, counts)
    # Rounded to what the column can resolve, so that its origin and unit leave no trace.
    digits = 3 if unit == "days" else 6 if abs(start) * UNITS_S[unit] > 1e5 else 9
    seconds = counts - start
    seconds *= UNITS_S[unit]
    is_assumed, doubts = not stated and start < 1e8, []
    units.refuse_multiple(cells)
    if is_assumed:
        doubts = unless_named(cells, _SAYS_TIME, "a time in seconds", False, "`time_unit`")
    elif given and (named := stated_unit(cells)) not in (None, given):
        text = f'column {cells.name!r} states {named}, but is read by time_unit = "{given}"'
        doubts = [("data-reading", text)]
    return Times(np.round(seconds, digits, out=seconds), unit, is_assumed, doubts)


def stated_unit(cells: Cells) -> str | None:
    words = re.findall(r"[^\W\d_]+", tidy(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", cells.name)))
    for word in (*tidy(cells.unit).strip("[]()").split()[:1], *words[-1:]):
        for unit, spellings in _UNIT_WORDS.items():
            if re.fullmatch(spellings, word) and words[-2:] != ["of", "day"]:
                return unit
    return None


def _likely_unit(cells: Cells, counts: np.ndarray) -> str:
    """Seconds, unless the counts are Unix time in a finer unit."""
    start = _least(counts)
    if math.isinf(start):
        return "s"
    if 30_000 < start < 70_000 and 0 < np.nanmax(counts) - start < 1e-3 * len(counts):
        cause = 'may be a spreadsheet\'s date; set time_unit = "days" or "s"'
        raise cells.fault(int(np.nanargmin(counts)), cause)
    if 1.97e13 < start < 2.1e13:
        cause = 'looks like a date; set time_format = "%Y%m%d%H%M%S"'
        raise cells.fault(int(np.nanargmin(counts)), cause)
    return "ns" if start > 1e17 else "us" if start > 1e14 else "ms" if start > 1e11 else "s"


def _each(cells: Cells, read: Callable[[str], float], cause: str) -> np.ndarray:
    times = np.full(len(cells.values), np.nan)
    for row, cell in enumerate(map(str, cells.values)):
        try:
            if tidy(cell) not in MISSING_WORDS:
                times[row] = read(cell.strip())
        except (ValueError, OverflowError, re.error):
            raise cells.fault(row, cause) from None
    return times


def _by_format(time_format: str, cell: str) -> float:
    return _since_2000(datetime.strptime(cell, time_format))


def _since_2000(moment: datetime) -> float:
    moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (moment - datetime(2000, 1, 1, tzinfo=UTC)).total_seconds()


def _dated(cells: Cells) -> np.ndarray:
    """Read day-first and month-first, and accept the result only if the order does not matter."""
    cause = 'is not a time; give its form, as in time_format = "%d/%m/%Y %H:%M:%S"'
    if all(map(_YEAR_FIRST.fullmatch, cells.values)):
        with contextlib.suppress(ValueError):
            return np.concatenate([_by_numpy(part) for part in np.array_split(cells.values, 32)])
    first = _STAMP.fullmatch(_first(cells))
    if not first or not first["a"]:
        return _past_midnight(_each(cells, partial(_read, True), cause))
    if len(first["a"]) == 4 or first["mark"] == "." or not (first["a"] + first["b"]).isdigit():
        return _each(cells, partial(_read, True), cause)
    readings, faults = [], []
    for day_first in (True, False):
        try:
            times = _each(cells, partial(_read, day_first), cause)
            readings.append(times - _least(times))
        except ValueError as fault:
            faults.append(fault)
    if not readings:
        raise faults[0]
    differs = np.abs(readings[0] - readings[-1]) > 1
    if differs.any():
        way_out = 'set time_format, as in "%d/%m/%Y %H:%M:%S"'
        raise cells.fault(int(differs.argmax()), f"could be day-first or month-first; {way_out}")
    return readings[0]


def _by_numpy(stamps: np.ndarray) -> np.ndarray:
    """Many times as fast as `_read`, once the marks between the numbers are those of ISO 8601."""
    text = stamps.astype("S26")
    text.view("S1").reshape(-1, 26)[:, [4, 7, 10, 13, 16]] = list("--T::")
    return (text.astype("datetime64[us]") - np.datetime64("2000-01-01")) / np.timedelta64(1, "s")


def _read(day_first: bool, cell: str) -> float:
    stamp = _STAMP.fullmatch(tidy(cell))
    if not stamp:
        return _since_2000(_spelt_out(cell))
    if not stamp["a"] and (not stamp["s"] or re.fullmatch(r"\d+:\d+[.,]\d+", cell)):
        raise ValueError  # hours and minutes, or minutes and seconds?
    hours = int(stamp["h"] or 0)
    if stamp["half"]:
        hours = hours % 12 + 12 * (stamp["half"] == "pm")
    zone = stamp["zh"] or "+0"
    minutes = 60 * (hours - int(zone)) + int(stamp["m"] or 0) - int(zone[0] + (stamp["zm"] or "0"))
    days = _day(stamp["a"], stamp["b"], stamp["c"], day_first) if stamp["a"] else 0
    return days * _DAY_S + 60 * minutes + float(f"{stamp['s'] or 0}.{stamp['f'] or 0}")


def _spelt_out(cell: str) -> datetime:
    """Other forms that leave nothing to guess: ISO 8601, or a month's name and a whole year."""
    if not (any(month in cell.lower() for month in _MONTHS) and re.search(r"\b\d{4}\b", cell)):
        return datetime.fromisoformat(cell)
    from dateutil import parser

    return parser.parse(cell, default=datetime(2000, 1, 1), tzinfos=_known_offset)


def _known_offset(name: str | None, offset_s: int | None) -> int:
    if name and offset_s is None:
        raise ValueError  # an abbreviation such as CST stands for several zones
    return offset_s or 0


def _day(a: str, b: str, c: str, day_first: bool) -> int:
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    elif a.isalpha() or not (day_first or b.isalpha()):
        month, day, year = a, b, c
    else:
        day, month, year = a, b, c
    number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    return date(int(year) + 2000 * (len(year) <= 2), number, int(day)).toordinal() - _FIRST_DAY


def _past_midnight(times: np.ndarray) -> np.ndarray:
    """A time of day that falls by more than half a day belongs to the next."""
    known = ~np.isnan(times)
    if (times[known] < _DAY_S).all():
        times[known] = np.unwrap(times[known], period=_DAY_S)
    return times
