"""Reading a trace of 100 MB, against `numpy.loadtxt` on the same columns."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import Row, check

_BYTES, _ROWS_AT_ONCE, _USERS = 10**8, 100_000, 20
# Each side has a process of its own, since slotsim reads a file only once, and for the memory.
_TIMED = """
import time, numpy as np, slotsim
slotsim.Scenario(classes={{"a": {{"snr_db": 0}}}})
started_s = time.process_time()
{read}
cpu_s = time.process_time() - started_s
peak_kb = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
print([cpu_s, int(peak_kb) * 1.024e-3, float({mean_db})])
"""


def _ns3_rows(row, rng):
    user = row % _USERS + 1
    sinr = rng.exponential(10, len(row))
    cells = zip((row // _USERS / 1000).tolist(), user.tolist(), sinr.tolist(), strict=True)
    return "".join(f"{t:g}\t1\t{u}\t{u}\t{s * 2e-16:g}\t{s:g}\t0\n" for t, u, s in cells)


def _drive_rows(row, rng):
    cells = zip((row / 1000).tolist(), rng.normal(8, 6, len(row)).tolist(), strict=True)
    return "".join(f"{t:.3f},{s:.2f}\n" for t, s in cells)


def _write(path, header, rows):
    rng, first = np.random.default_rng(1), 0
    with path.open("w") as file:
        file.write(header + "\n")
        while file.tell() < _BYTES:
            file.write(rows(np.arange(first, first + _ROWS_AT_ONCE), rng))
            first += _ROWS_AT_ONCE


def _measured(read, mean_db):
    code = _TIMED.format(read=read, mean_db=mean_db)
    return json.loads(subprocess.check_output([sys.executable, "-c", code]))


def _compare(job, path, trace, loadtxt, mean_db):
    classes = {"a": {"trace": {"file": str(path), "time_column": "time"} | trace}}
    ours = (
        f"scenario = slotsim.Scenario(classes={classes})",
        "np.mean([each.snr_db.mean() for each in scenario.classes['a'].trace.series()])",
    )
    other = f"table = np.loadtxt({str(path)!r}, skiprows=1, {loadtxt})", mean_db
    turns = [[_measured(*side) for side in (ours, other)] for _ in range(2)]
    (ours_s, peak_mb, ours_db), (other_s, _, other_db) = np.min(turns, axis=0)
    check(job, ours_db, other_db, rel=1e-9)
    times = f"{ours_s:.2f} s", f"{other_s:.2f} s"
    yield Row(f"Reading {job}, over `numpy.loadtxt`", *times, ours_s / other_s, at_most=3)
    yield Row("Its peak memory", f"{peak_mb:.0f} MB", "600 MB", peak_mb / 600, at_most=1)


def datafiles():
    if not Path("/proc/self/status").exists():
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.txt")
        _write(path, "% time\tcellId\tIMSI\tRNTI\trsrp\tsinr\tComponentCarrierId", _ns3_rows)
        keys = {"column": "sinr", "unit": "linear", "user_column": "IMSI"}
        mean_db = "10 * np.log10(table[:, 2]).mean()"
        yield from _compare("100 MB from ns-3", path, keys, "usecols=(0, 2, 5)", mean_db)
        _write(path, "time,snr_db", _drive_rows)
        keys, mean_db = {"column": "snr_db"}, "table[:, 1].mean()"
        yield from _compare("100 MB of two columns", path, keys, "delimiter=','", mean_db)
