"""From a trace's rows to each user's samples in the order of time."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slotsim.scenario.datafiles.cells import Cells, Rows
from slotsim.scenario.datafiles.source import Repair

_GAP_INTERVALS = 10
_CLOCK_STEP_S = 2  # a clock that is set back by this, or by as much as a gap, is still one log


class Series(NamedTuple):
    """One user's samples. Each holds until the next, and all repeat every `period_s`."""

    time_s: np.ndarray  # from 0, increasing
    snr_db: np.ndarray
    period_s: float

    def mean_db(self, start_s: float = 0.0, stop_s: float | None = None) -> float:
        """The mean over a stretch of time, by default one period."""
        stop_s = self.period_s if stop_s is None else stop_s
        return (self._integral(stop_s) - self._integral(start_s)) / (stop_s - start_s)

    def _integral(self, until_s: float) -> float:
        periods, rest_s = divmod(until_s, self.period_s)
        whole = np.diff(self.time_s, append=self.period_s) @ self.snr_db
        count = int(np.searchsorted(self.time_s, rest_s))
        part = np.diff(self.time_s[:count], append=rest_s) @ self.snr_db[:count]
        return float(periods * whole + part)


class Timeline(NamedTuple):
    """The rows of one user that have a time, earliest first."""

    rows: Rows
    time_s: np.ndarray
    interval_s: float  # the median
    flaws: Counter

    @property
    def end_s(self) -> float:
        return round(float(self.time_s[-1]) + self.interval_s, 12)


def timeline(cells: Cells, all_times_s: np.ndarray, rows: Rows) -> Timeline:
    """Put these rows in order. `cells` and `all_times_s` are the whole column of times."""
    time_s, flaws = all_times_s[rows], Counter[str]()
    if not (timed := cells.present(time_s)).all():
        flaws["untimed"] = int((~timed).sum())
        rows, time_s = _listed(rows, len(all_times_s))[timed], time_s[timed]
    if (time_s[1:] < time_s[:-1]).any():
        rows, flaws["sorted"] = _in_order(cells, all_times_s, _listed(rows, len(all_times_s)))
        time_s = all_times_s[rows]
    steps_s = np.diff(time_s)
    flaws["repeats"] = len(steps_s) - int(np.count_nonzero(steps_s))
    if flaws["repeats"]:
        steps_s = steps_s[steps_s > 0]
    interval_s = round(float(np.median(steps_s, overwrite_input=True)), 12) if len(steps_s) else 1.0
    gaps_s = steps_s[steps_s > _GAP_INTERVALS * interval_s]
    flaws.update({"gaps": len(gaps_s), "gaps_s": gaps_s.sum(), "span_s": time_s[-1] - time_s[0]})
    if 0 < time_s[0] <= interval_s:  # users take turns in a log, and yet start together
        time_s = np.round(time_s - time_s[0], 9)
    return Timeline(rows, time_s, interval_s, flaws)


def _listed(rows: Rows, count: int) -> np.ndarray:
    return np.arange(count)[rows] if isinstance(rows, slice) else rows


def _in_order(cells: Cells, all_times_s: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, int]:
    """The rows earliest first, and how many a small step back of the clock had put out of place."""
    time_s = all_times_s[rows]
    if (time_s[1:] < time_s[:-1]).sum() > (time_s[1:] > time_s[:-1]).sum():
        rows, time_s = rows[::-1], time_s[::-1]  # newest first
    behind_s = np.maximum.accumulate(time_s)
    behind_s -= time_s
    late = int(np.count_nonzero(behind_s))
    if not late:
        return rows, 0
    order = np.argsort(time_s, kind="stable")
    steps_s = np.diff(time_s[order[:100_000]])
    usual_s = np.median(steps_s[steps_s > 0]) if steps_s.any() else 0.0
    small_s = min(max(_GAP_INTERVALS * usual_s, _CLOCK_STEP_S), np.ptp(time_s) / 2)
    faulty = behind_s > (small_s if late <= len(rows) / 3 else 0)
    if faulty.any():
        cause = "is earlier than the row before; sort the file by time, or if it holds several"
        raise cells.fault(int(rows[faulty.argmax()]), f"{cause} series, set user_column or where")
    return rows[order], late


def timing_repairs(lines: Sequence[Timeline], period_s: float) -> list[Repair]:
    flaws = sum((line.flaws for line in lines), Counter())
    rows = sum(len(line.time_s) for line in lines) + flaws["untimed"]
    repairs = []
    if flaws["untimed"]:
        text = f"{flaws['untimed']} of {rows} rows have no time, and are left out"
        repairs.append(("missing-samples", text))
    texts = []
    if flaws["sorted"]:
        texts.append(f"the clock steps back in {flaws['sorted']} of {rows} rows, which were sorted")
    if flaws["repeats"]:
        text = f"{flaws['repeats']} of {rows} rows repeat a time"
        texts.append(f"{text}; the last sample at each time is used")
    if flaws["gaps"]:
        text = f"gaps, {flaws['gaps']} in all, fill {flaws['gaps_s']:g} s of {flaws['span_s']:g} s"
        texts.append(f"{text}; the sample before holds through each")
    absent_s = [line.time_s[0] + period_s - line.end_s for line in lines]
    if partial := sum(
        gap_s > min(_GAP_INTERVALS * line.interval_s, max(period_s / 10, 2 * line.interval_s))
        for gap_s, line in zip(absent_s, lines, strict=True)
    ):
        text = (
            f"{partial} of {len(lines)} users start late or end early, by up to {max(absent_s):g}"
        )
        texts.append(f"{text} s of {period_s:g} s; their first and last samples fill that time")
    return repairs + [("trace-timing", text) for text in texts]


def held(time_s: np.ndarray, snr_db: np.ndarray, period_s: float) -> Series:
    """Keep the last sample at each time. The first stands in for any missing before it."""
    if (missing := np.isnan(snr_db)).any():
        time_s, snr_db = time_s[~missing], snr_db[~missing]
    if not (last := np.append(time_s[1:] > time_s[:-1], True)).all():
        time_s, snr_db = time_s[last], snr_db[last]
    if time_s[0]:
        time_s = np.append(0.0, time_s[1:])
    time_s, snr_db = np.ascontiguousarray(time_s), np.ascontiguousarray(snr_db)
    time_s.flags.writeable = snr_db.flags.writeable = False  # shared by every scenario
    return Series(time_s, snr_db, period_s)
