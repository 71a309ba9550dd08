"""Measured SNR, replayed in place of a modelled mean."""

from functools import lru_cache
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from slotsim.scenario.datafiles.cells import Cells, numbers
from slotsim.scenario.datafiles.columns import Column, Measured, present, read_columns, refuse
from slotsim.scenario.datafiles.times import seconds
from slotsim.scenario.fields import (
    ANY_CASE,
    MAX_SNR_DB,
    MAX_USERS,
    ONE_OR_MORE,
    Conflict,
    Number,
    Text,
    at_most_one,
    key,
)

_GAP_INTERVALS = 10
_SLOW_INTERVAL_S = 50  # no fading is logged so seldom: the column is likelier to be in ms


class Series(NamedTuple):
    """One user's samples. Each holds until the next, and all repeat every `period_s`."""

    time_s: np.ndarray  # from 0, increasing
    snr_db: np.ndarray
    period_s: float


class Trace(Measured):
    """SNR over time, one column per user."""

    column: Annotated[tuple[Column, ...], ONE_OR_MORE] = key(
        ...,
        "The SNR in dB, by name or number from 1; a list gives one user each.",
        min_length=1,
        max_length=MAX_USERS,
    )
    time_column: Column | None = key(None, "Timestamps: counts, times of day, or dates and times.")
    interval_s: Annotated[Number, Field(ge=1e-9, le=1e9)] | None = key(
        None, "The time between rows, in place of `time_column`."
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
        _read(self)
        return self

    def series(self) -> list[Series]:
        """The samples of each user."""
        return list(_read(self)[0])

    def repairs(self) -> list[tuple[str, str]]:
        return list(_read(self)[1])


@lru_cache(maxsize=256)
def _read(trace: Trace) -> tuple[list[Series], list[tuple[str, str]]]:
    timed = [] if trace.time_column is None else [trace.time_column]
    columns = read_columns(trace.file, [*trace.column, *timed], trace.decimal)
    if trace.interval_s:
        rows = np.arange(len(columns[0].values))
        time_s, interval_s = rows * trace.interval_s, trace.interval_s
        period_s, repairs = len(rows) * interval_s, []
    else:
        rows, time_s = _timed_rows(columns.pop(), trace)
        steps_s = np.diff(np.unique(time_s))
        interval_s = round(float(np.median(steps_s)), 12) if len(steps_s) else 1.0
        period_s = round(float(time_s[-1]) + interval_s, 12)
        repairs = _timing_repairs(trace, time_s, interval_s, len(columns[0].values))
    series, missing = [], {}
    for cells in columns:
        snr_db = numbers(cells, trace.missing or ())
        cause = f"is outside ±{MAX_SNR_DB:g} dB; if it marks a lost sample, list it under `missing`"
        refuse(cells, np.abs(snr_db) > MAX_SNR_DB, cause)
        known = present(cells, snr_db[rows])
        series.append(_held(time_s[known], snr_db[rows][known], period_s))
        missing[cells.name] = len(rows) - int(known.sum())
    if total := sum(missing.values()):
        counts = ", ".join([f"{n} in {name!r}" for name, n in missing.items() if n][:10])
        text = f"{total} of {len(rows) * len(missing)} samples missing ({counts})"
        repairs.insert(0, ("missing-samples", f"{text}; the sample before holds in their place"))
    return series, repairs


def _timed_rows(cells: Cells, trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a time, earliest first, and their times."""
    time_s = seconds(cells, trace.time_unit, trace.time_format)
    rows = np.flatnonzero(present(cells, time_s))
    steps_s = np.diff(time_s[rows])
    if (steps_s <= 0).all() and steps_s.any():
        rows = rows[::-1]  # newest first
    elif (steps_s < 0).any():
        row = int(rows[(steps_s < 0).argmax() + 1])
        raise cells.fault(row, "is earlier than the row before; sort the file by time, or split it")
    elif len(rows) > 1 and not steps_s.any():
        raise cells.fault(int(rows[-1]), "is the time of every row; use interval_s instead")
    return rows, time_s[rows]


def _timing_repairs(
    trace: Trace, time_s: np.ndarray, interval_s: float, rows: int
) -> list[tuple[str, str]]:
    steps_s = np.diff(time_s)
    gaps_s = steps_s[steps_s > _GAP_INTERVALS * interval_s]
    repairs = []
    if untimed := rows - len(time_s):
        repairs.append(
            ("missing-samples", f"{untimed} of {rows} rows have no time, and are left out")
        )
    if repeats := int((steps_s == 0).sum()):
        text = f"{repeats} of {rows} rows repeat a time; the last sample at each time is used"
        repairs.append(("trace-timing", text))
    if len(gaps_s):
        text = f"gaps, {len(gaps_s)} in all, fill {gaps_s.sum():g} s of {time_s[-1]:g} s"
        repairs.append(("trace-timing", f"{text}; the sample before holds through each"))
    if interval_s >= _SLOW_INTERVAL_S and not (trace.time_unit or trace.time_format):
        text = f"samples are read as {interval_s:g} s apart; if they are not, set time_unit"
        repairs.append(("trace-timing", text))
    return repairs


def _held(time_s: np.ndarray, snr_db: np.ndarray, period_s: float) -> Series:
    """Keep the last sample at each time. The first stands in for any missing before it."""
    last = np.append(np.diff(time_s) > 0, True)
    time_s, snr_db = time_s[last], snr_db[last]
    time_s[0] = 0
    time_s.flags.writeable = snr_db.flags.writeable = False  # shared by every scenario
    return Series(time_s, snr_db, period_s)
