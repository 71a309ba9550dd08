"""Measured SNR, replayed in place of a modelled mean."""

from collections import Counter
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from slotsim.errors import InputError
from slotsim.scenario.datafiles import sinr, users
from slotsim.scenario.datafiles.cells import Cells, numbers, words
from slotsim.scenario.datafiles.series import Series, Timeline, held, timeline, timing_repairs
from slotsim.scenario.datafiles.source import Column, Measured, Repair, layout_repairs
from slotsim.scenario.datafiles.table import DataTable, Name
from slotsim.scenario.datafiles.times import Times, read_times
from slotsim.scenario.fields import (
    ANY_CASE,
    MAX_USERS,
    ONE_OR_MORE,
    Conflict,
    Number,
    Text,
    at_most_one,
    key,
)

_SLOW_INTERVAL_S = 50  # no fading is logged so seldom: the column is likelier to be in ms
_ENOUGH_COVERED = 0.95
_MOST_COLUMNS_SEARCHED = 64


class Trace(Measured):
    """SNR over time: a column for each user, or a row for each user and time."""

    column: Annotated[tuple[Column, ...], ONE_OR_MORE] = key(
        ...,
        "The SNR, by name or number from 1; a list gives one user each.",
        min_length=1,
        max_length=MAX_USERS,
    )
    unit: Annotated[Literal["db", "linear", "cqi", "cqi-64qam", "cqi-256qam"], ANY_CASE] | None = (
        key(None, "Of `column`. If absent: dB, unless the header or the values suggest otherwise.")
    )
    user_column: Annotated[tuple[Column, ...], ONE_OR_MORE] | None = key(
        None, "Makes a user of each value, in ascending order; a list, of each combination."
    )
    time_column: Column | None = key(None, "Timestamps: counts, times of day, or dates and times.")
    interval_s: Annotated[Number, Field(ge=1e-9, le=1e9)] | None = key(
        None, "The time between a user's rows, in place of `time_column`."
    )
    time_unit: Annotated[Literal["s", "ms", "us", "ns", "min", "h", "days"], ANY_CASE] | None = key(
        None, "Of counts. If absent: as the column's name says, or as Unix time needs, or seconds."
    )
    time_format: Text | None = key(None, "Of dates, for `strptime`, if they are not recognised.")

    @model_validator(mode="after")
    def _readable(self) -> Self:
        if not at_most_one(self, ("time_column", "interval_s")):
            raise ValueError("needs time_column or interval_s, to say when each sample was taken")
        for name in at_most_one(self, ("time_unit", "time_format")):
            if self.time_column is None:
                raise Conflict(name, "goes with time_column; interval_s is always in seconds")
        if self.user_column and len(self.column) > 1:
            raise Conflict("column", "must be one column, since user_column makes the users")
        _read(self)
        return self

    def series(self) -> list[Series]:
        """The samples of each user."""
        return list(_read(self).series)

    def reading(self) -> dict[str, Any]:
        found = _read(self)
        each = [
            {"user": label, "samples": len(series.time_s), "mean_sinr_db": series.mean_db()}
            for label, series in zip(found.labels, found.series, strict=True)
        ]
        mean_db = float(np.array([user["mean_sinr_db"] for user in each]).mean())
        span_s = found.series[0].period_s
        return found.facts | {"span_s": span_s, "mean_sinr_db": mean_db, "users": each}

    def repairs(self) -> list[Repair]:
        return list(_read(self).repairs)

    def revision(self) -> str | None:
        return _read(self).revision

    def under_rates(self, model: str) -> list[Repair]:
        """A warning if a CQI of no stated table meets rates of another than the assumed one."""
        text = (
            "its CQIs are read by the 64-QAM table, while the rates are 256-QAM's; set unit = "
            '"cqi-256qam", or "cqi-64qam" if that is the table by which they were reported'
        )
        return [("data-reading", text)] * (self.unit == "cqi" and model == "cqi-256qam")

    def coverage(self, duration_s: float) -> list[Repair]:
        """A warning if a run of this length leaves part of the trace out."""
        found = _read(self)
        period_s = found.series[0].period_s
        if duration_s >= _ENOUGH_COVERED * period_s or all(
            len(s.time_s) == 1 for s in found.series
        ):
            return []
        text = (
            f"the run covers {100 * duration_s / period_s:.3g}% of the trace, the first"
            f" {duration_s:g} s of {period_s:g} s; run.duration_s = {period_s:g} covers it all"
        )
        hint = "; its times are taken for seconds, and if they are not, set time_unit"
        return [("trace-timing", text + hint * found.assumes_seconds)]


class _Read(NamedTuple):
    series: list[Series]
    labels: list[str]
    repairs: list[Repair]
    facts: dict[str, Any]
    assumes_seconds: bool
    revision: str | None


class _Columns(NamedTuple):
    snr: list[Cells]
    time: Cells | None
    groups: list[users.Group]
    rows_without_user: int
    repairs: list[Repair]
    kept: np.ndarray | None  # of the rows that `where` leaves, if not all
    facts: dict[str, Any]


@lru_cache(maxsize=256)
def _read(trace: Trace) -> _Read:
    by_user = trace.user_column or ()
    table = trace.open([*trace.column, trace.time_column, *by_user, *trace.filter_columns])
    columns = _columns(trace, table)
    rows = len(columns.snr[0].values)
    repairs = list(columns.repairs)
    snr_db = []
    kinds: dict[str, Repair] = {}
    for cells in columns.snr:
        values = numbers(cells, trace.missing or ())
        values, doubts = sinr.in_db(cells, values, trace.unit, table.names[:_MOST_COLUMNS_SEARCHED])
        if trace.missing is None and trace.unit in (None, "db"):
            doubts += sinr.idle_zeros(cells, values)
        snr_db.append(values)
        for code, text in doubts:  # once, though many columns be alike
            kinds.setdefault(text.replace(repr(cells.name), ""), (code, text))
    repairs += list(kinds.values())[:10]
    if columns.rows_without_user:
        text = f"{columns.rows_without_user} of {rows} rows have no user, and are left out"
        repairs.append(("missing-samples", text))
    times = None
    if trace.interval_s:
        counts = [len(snr_db[0][group.rows]) for group in columns.groups]
        lines = [
            Timeline(group.rows, np.arange(n) * trace.interval_s, trace.interval_s, Counter())
            for group, n in zip(columns.groups, counts, strict=True)
        ]
        period_s = max(counts) * trace.interval_s
    else:
        assert columns.time
        times = read_times(columns.time, trace.time_unit, trace.time_format)
        repairs += times.doubts
        lines = _timelines(trace, table, columns, times)
        period_s = max(
            (line.end_s for line in lines if line.flaws["span_s"]), default=lines[0].end_s
        )
        period_s = max(period_s, *(float(line.time_s[-1]) * (1 + 1e-9) for line in lines))
    interval_s = float(np.median([line.interval_s for line in lines]))
    repairs += timing_repairs(lines, period_s)
    if times and interval_s >= _SLOW_INTERVAL_S and not (trace.time_unit or trace.time_format):
        text = f"samples are read as {interval_s:g} s apart; if they are not, set time_unit"
        repairs.append(("trace-timing", text))
    series, labels, missing = _series(columns, snr_db, lines, period_s)
    units = {"sinr": trace.unit or "db"} | ({"time": times.unit} if times else {})
    facts = columns.facts | {"units": units, "rows": rows, "interval_s": interval_s}
    repairs = missing + repairs + layout_repairs(table)
    revision = table.revision if columns.kept is None else "unattached"
    return _Read(series, labels, repairs, facts, bool(times and times.is_assumed), revision)


def _others(trace: Trace, table: DataTable) -> tuple[list[Name], list[str]]:
    """The columns that no key gives a meaning, and the names of those that make the users."""
    timed = [trace.time_column] if trace.time_column else []
    by_user = [table.name(column) for column in trace.user_column or ()]
    used = {*map(table.name, (*trace.column, *timed)), *by_user}
    beside = table.beside(table.name(trace.column[0]))
    return [column for column in beside if table.name(column) not in used], by_user


def _columns(trace: Trace, table: DataTable) -> _Columns:
    """The columns in the rows that are kept, and whose rows they are."""
    timed = [trace.time_column] if trace.time_column else []
    by_user = trace.user_column or ()
    suspects = [] if trace.user_column == () else users.suspects(table, *_others(trace, table))
    quantity = [table.quantity_column] if table.quantity_column else []
    links = users.directions(table, table.beside(table.name(trace.column[0])))
    parts = trace.column, timed, by_user, suspects, quantity, links
    wanted = [column for part in parts for column in part]
    read = trace.rows(table, wanted, timed if trace.time_format else ())
    chosen = set(map(table.name, trace.filter_columns))
    whose = read[len(trace.column) + len(timed) :][: len(by_user)]
    kept, repairs = users.unattached([cells for cells in whose if cells.name not in chosen])
    found = (cells if kept is None else cells.take(kept) for cells in read)
    snr, time, whose, suspected, measured, linked = ([next(found) for _ in p] for p in parts)
    repairs += users.uplink_rows(linked)
    for other in [*timed, *by_user]:
        if len(set(table.names)) == len(table.names) and table.name(other) == snr[0].name:
            raise InputError(f"{table.path}: {other!r} is the column of the SNR; name another")
    groups, without_user = users.split(whose)
    users.refuse_mixed(table, list(zip(suspects, suspected, strict=True)), groups, bool(timed))
    if measured:
        snr = [replace(cells, name=measured[0].values[0]) for cells in snr]
    roles = {"sinr": snr, "time": time, "user": whose}
    names = {role: [cells.name for cells in part] for role, part in roles.items() if part}
    facts = {"format": table.format, "columns": names}
    return _Columns(snr, time[0] if time else None, groups, without_user, repairs, kept, facts)


def _timelines(trace: Trace, table: DataTable, columns: _Columns, times: Times) -> list[Timeline]:
    assert columns.time
    lines = [timeline(columns.time, times.seconds, group.rows) for group in columns.groups]
    worst = max(range(len(lines)), key=lambda k: lines[k].flaws["repeats"] / len(lines[k].time_s))
    line, group = lines[worst], columns.groups[worst]
    if len(line.time_s) > 1 and not line.flaws["span_s"]:
        cause = "is the time of every row" + f" of {group.label}" * bool(group.label)
        raise columns.time.take(line.rows).fault(-1, f"{cause}; use interval_s instead")
    if line.flaws["repeats"] >= len(line.time_s) / 3 and trace.user_column != ():
        others = _others(trace, table)[0][:_MOST_COLUMNS_SEARCHED]
        try:
            found = trace.rows(table.beginning(), others) if others else []
        except InputError:  # `where` may keep no row of the beginning
            found = trace.rows(table, others)
        if found:
            if (kept := columns.kept) is not None:
                found = [cells.take(kept[kept < len(cells.values)]) for cells in found]
            users.refuse_simultaneous(list(zip(others, found, strict=True)), times.seconds, group)
    header = set(map(words, table.names[:_MOST_COLUMNS_SEARCHED]))
    if times.is_assumed and line.interval_s >= 10 and {"cc", "dl snr", "is attached"} <= header:
        cause = 'has the header of srsRAN, whose times are in ms; set time_unit = "ms", or "s"'
        raise InputError(f"{table.path} {cause}")
    return lines


def _series(
    columns: _Columns, snr_db: list[np.ndarray], lines: list[Timeline], period_s: float
) -> tuple[list[Series], list[str], list[Repair]]:
    series, labels, missing, samples = [], [], [], 0
    for group, line in zip(columns.groups, lines, strict=True):
        for cells, all_values in zip(columns.snr, snr_db, strict=True):
            values, label = all_values[line.rows], group.label or cells.name
            if group.label and np.isnan(values).all():
                cause = f"every sample of {label} is missing; keep the other users with `where`"
                raise InputError(f"{cells.path}: {cause}")
            missing.append(len(values) - int(cells.present(values).sum()))
            series.append(held(line.time_s, values, period_s))
            labels.append(label)
            samples += len(values)
    counts = [f"{n} in {label!r}" for label, n in zip(labels, missing, strict=True) if n]
    text = f"{sum(missing)} of {samples} samples missing ({', '.join(counts[:10])})"
    repair = "missing-samples", f"{text}; the sample before holds in their place"
    return series, labels, [repair] if counts else []
