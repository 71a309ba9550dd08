"""A log of packets or video frames: the size of each, and the time to the next."""

from typing import Any, NamedTuple

import numpy as np

from slotsim.errors import InputError
from slotsim.scenario.datafiles import units
from slotsim.scenario.datafiles.cells import Cells, numbers
from slotsim.scenario.datafiles.samples import doubts
from slotsim.scenario.datafiles.source import Measured, Repair, layout_repairs
from slotsim.scenario.datafiles.table import listing
from slotsim.scenario.datafiles.times import Times, read_times

_SLOW_GAP_S = 5  # between frames; a column with no unit is then likelier to be in ms
_SIZES_KBIT = 1e-6, 1e9


class Frames(NamedTuple):
    """In the order of time. The last gap leads back to the first frame."""

    sizes_kbit: np.ndarray
    gaps_ms: np.ndarray
    repairs: list[Repair]
    facts: dict[str, Any]


def read_frames(source: Measured) -> Frames:
    """`source` has the keys of `schema.packets.Packets`."""
    keys = vars(source)
    column, timed = keys["column"], [keys["time_column"]] * (keys["time_column"] is not None)
    table = source.open([column, *timed, *source.filter_columns])
    if column is None and len(table.names) != 1:
        names = listing(table.names)
        raise InputError(f"{table.path} has the columns {names}; choose the sizes with `column`")
    cells, *stamps = source.rows(table, [column or table.names[0], *timed])
    repairs = doubts(cells, "size_kbit", keys["unit"], keys["scale"]) + layout_repairs(table)
    sizes_kbit, unit = _sizes_kbit(cells, keys)
    columns, read_as = {"size": [cells.name]}, {"size": unit}
    if stamps:
        if stamps[0].name == cells.name:
            raise cells.doubt("cannot hold both the sizes and the times")
        times = read_times(stamps[0], keys["time_unit"], keys["time_format"])
        times_ms, loop_ms, more = _timed(stamps[0], times)
        columns["time"], read_as["time"], repairs = [stamps[0].name], times.unit, repairs + more
    else:
        times_ms = np.arange(len(sizes_kbit)) * keys["period_ms"]
        loop_ms = len(sizes_kbit) * keys["period_ms"]
    if missing := int(np.isnan(sizes_kbit + times_ms).sum()):
        text = f"{missing} of {len(times_ms)} rows lack a size or a time, and send nothing"
        repairs.append(("missing-samples", text))
    # A codec logs its frames in the order of coding, which is not that of their times.
    rows = np.flatnonzero((sizes_kbit > 0) & ~np.isnan(times_ms))
    rows = rows[np.argsort(times_ms[rows], kind="stable")]
    if not len(rows):
        raise cells.doubt("has no size above 0 in a row with a time")
    gaps_ms = np.diff(times_ms[rows], append=times_ms[rows[0]] + loop_ms)
    summary = (
        f"{len(rows):,} packets in a loop of {loop_ms / 1000:g} s, which offers "
        f"{1000 * sizes_kbit[rows].sum() / loop_ms:.5g} kbit/s to each user"
    )
    facts = {"format": table.format, "columns": columns, "units": read_as, "rows": len(times_ms)}
    return Frames(sizes_kbit[rows], gaps_ms, repairs, facts | {"summary": summary})


def _sizes_kbit(cells: Cells, keys: dict[str, Any]) -> tuple[np.ndarray, str]:
    if not keys["scale"]:
        units.refuse_multiple(cells)
    unit, named = keys["unit"], units.named_unit(cells.title, "kbit")
    if not unit and named != "kbit":
        cause = "is not in kbit" if named else "has no unit, and most such files are in bytes"
        raise cells.doubt(f'{cause}; set unit = "{named or "bytes"}", or another')
    sizes_kbit = numbers(cells, keys["missing"] or ()) * units.factor(unit) * (keys["scale"] or 1)
    cells.present(sizes_kbit)
    least, most = _SIZES_KBIT
    is_outside = (sizes_kbit != 0) & ((sizes_kbit < least) | (sizes_kbit > most))
    cells.refuse(is_outside, f"is no size: each must be 0, or from {least:g} to {most:g} kbit")
    scale = f"{keys['scale']:g} × " if keys["scale"] else ""
    return sizes_kbit, f"{scale}{unit or named}"


def _timed(cells: Cells, times: Times) -> tuple[np.ndarray, float, list[Repair]]:
    """Each row's time, and the loop's length, which leaves a mean gap after the last time."""
    distinct_s = np.unique(times.seconds[cells.present(times.seconds)])
    if len(distinct_s) < 2 or not np.isfinite(distinct_s[-1]):
        raise cells.doubt("needs two different, finite times; or give period_ms in its place")
    gap_s, repairs = distinct_s[-1] / (len(distinct_s) - 1), list(times.doubts)
    if times.is_assumed and gap_s >= _SLOW_GAP_S:
        text = f"packets are read as {gap_s:.3g} s apart; if they are not, set time_unit"
        repairs.append(("trace-timing", text))
    return 1000 * times.seconds, 1000 * float(distinct_s[-1] + gap_s), repairs
