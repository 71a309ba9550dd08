"""The real jobs and the wait for the compiler, against the second release on its own scenarios."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack, contextmanager
from io import BytesIO
from pathlib import Path

from benchmarks.measure import Row, check

ROOT, RELEASE = Path(__file__).parent.parent, "ea02369"
_ROUNDS = 9

LTE = {"channel.delay_spread_us": 1, "scheduler.name": "pf"}
NETWORK = LTE | {"run.engine": "network", "run.slots": 4000}
AT_SPEED = NETWORK | {"channel.doppler_hz": 55.6, "channel.feedback_delay_slots": 6}
JOBS = {  # the release's example, its keys, and how many times as fast it should now be
    "lte, one cell": ("lte", LTE | {"run.slots": 30_000}, 12),
    "lte as a network": ("lte", NETWORK, 6),
    "The same at 55.6 Hz, with a feedback delay of 6": ("lte", AT_SPEED, 4),
    "evdo-rev0": ("evdo-rev0", {}, 2.5),
    "voice, 20 calls under PF": (
        "voice", {"classes.calls.count": 20, "scheduler.name": "pf", "run.duration_s": 300}, 2
    ),
}  # fmt: skip
_SECTORS = {"sectors": 3, "shadowing_db": 0}
_FLOWS = {"placement": "uniform", "arrivals_per_s": 3.6, "size_kbit": 400}
_SOURCE = {"size_kbit": 2, "stay_on": 0.8, "stay_off": 0.98, "probability": 0.2}
KEPT = {  # which should be no slower than they were
    "PF, 6 users": {"classes": {"a": {"distance_m": [100, 280, 460, 640, 820, 1000]}}},
    "Wu's dynamic cell": {"classes": {"a": _FLOWS}, "run": {"slots": 8_000_000}},
    "Ishizaki's ten users": {
        "run": {"slots": 8_000_000, "slot_ms": 1},
        "channel": {"memory": "markov", "doppler_hz": 10},
        "rate": {"model": "table", "thresholds_db": [7], "rates_kbps": [2000]},
        "scheduler": {"name": "joint", "frame": "RK", "skip_idle": False},
        "classes": {"a": {"snr_db": 16, "packets": _SOURCE}, "b": {"snr_db": [16] * 9}},
    },
    "PF, 20 users, 13 subbands": {
        "run": {"slots": 200_000},
        "channel": {"subbands": 13},
        "classes": {"a": {"snr_db": [0] * 20}},
    },
    "57 sectors, 570 users": {
        "run": {"engine": "network", "slots": 100_000},
        "cell": _SECTORS,
        "classes": {"a": {"placement": "uniform", "count": 10}},
    },
    "57 sectors, flows": {
        "run": {"engine": "network", "slots": 100_000},
        "cell": _SECTORS,
        "classes": {"a": _FLOWS | {"arrivals_per_s": 2.5}},
    },
    "M/M/1-PS": {
        "run": {"engine": "fluid", "flows": 2_000_000},
        "fluid": {"capacity_kbps": 1600},
        "classes": {"a": _FLOWS | {"size_kbit": {"dist": "exponential", "mean": 400}}},
    },
}

# For each line of a scenario and its keys: the CPU time of a slot or flow, and the throughput.
_WORKER = """
import json, sys, time
import numpy as np
from slotsim import Scenario, engines, load

for line in sys.stdin:
    source, keys = json.loads(line)
    scenario = load(source, keys) if source else Scenario(**keys)
    started_s = time.process_time()
    runs = [engines.start(scenario, k) for k in range(engines.group_size(scenario))]
    while not runs[-1].done:
        engines.advance(runs)
    spent_s, tally = time.process_time() - started_s, runs[0].tally()
    kbit = tally["user_kbit"].sum() + np.sum(tally.get("flow_kbit", 0))
    units = len(runs) * (scenario.run.flows or scenario.slots)
    print(spent_s / units, kbit / tally["time_s"], spent_s, flush=True)
"""


@contextmanager
def _released():
    """A folder with the release's source; or None, if the checkout's history lacks it."""
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False
    )
    if archive.returncode:
        print(f"This needs the commit {RELEASE} in the checkout's history.", file=sys.stderr)
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(None, "r", BytesIO(archive.stdout)) as tar:
            tar.extractall(folder, filter="data")
        yield Path(folder)


@contextmanager
def _worker(source, **variables):
    env, pipe = os.environ | {"PYTHONPATH": str(source)} | variables, subprocess.PIPE
    command = [sys.executable, "-c", _WORKER]
    with subprocess.Popen(
        command, cwd=source, env=env, stdin=pipe, stdout=pipe, text=True
    ) as child:

        def ask(path, keys):
            print(json.dumps([path and str(path), keys]), file=child.stdin, flush=True)
            return tuple(map(float, child.stdout.readline().split()))

        yield ask


def _row(job, ours, theirs, at_least):
    times = (f"{seconds * 1e6:,.4g} µs" for seconds in (ours[0], theirs[0]))
    return Row(f"{job}: times as fast as {RELEASE}", *times, theirs[0] / ours[0], at_least)


def _take_turns(*sides):
    """The round with the median ratio. A side is a worker, with its scenario and keys."""
    _, *rounds = [[ask(*job) for ask, *job in sides] for _ in range(1 + _ROUNDS)]  # one compiles
    return sorted(rounds, key=lambda both: both[0][0] / both[1][0])[_ROUNDS // 2]


def release():
    with _released() as folder, ExitStack() as stack:
        if not folder:
            return
        now, before = (stack.enter_context(_worker(source)) for source in (ROOT, folder))
        jobs = {job: (folder / f"configs/{n}.toml", *rest) for job, (n, *rest) in JOBS.items()}
        jobs |= {job: (None, tables, 0.9) for job, tables in KEPT.items()}
        for job, (path, keys, target) in jobs.items():
            ours, theirs = _take_turns((now, path, keys), (before, path, keys))
            check(job, ours[1], theirs[1], 0.01)
            yield _row(job, ours, theirs, target)
        # These two are different jobs, so they have no answer in common.
        winner = now, ROOT / "configs/winner-uma.toml", {"run.slots": AT_SPEED["run.slots"]}
        ours, theirs = _take_turns(winner, (before, folder / "configs/lte.toml", AT_SPEED))
        yield _row("winner-uma, against lte's network at 55.6 Hz", ours, theirs, 3)


def _first_run_s(source, example):
    with tempfile.TemporaryDirectory() as cache, _worker(source, NUMBA_CACHE_DIR=cache) as ask:
        return ask(source / f"configs/{example}.toml", {"run.slots": 200} | FIRST_POINTS[example])[
            2
        ]


FIRST_POINTS = {"lte": LTE, "evdo-rev0": {}, "wu-six-users": {"scheduler.name": "pf"}}


def compiling():
    """Each version's own example, from an empty cache."""
    with _released() as folder:
        for example in FIRST_POINTS if folder else ():
            rounds = [[_first_run_s(each, example) for each in (ROOT, folder)] for _ in range(2)]
            now_s, before_s = map(min, zip(*rounds, strict=True))
            job = f"Compiling for {example}: time over that of {RELEASE}"
            target = 1.1 if example == "wu-six-users" else 2 / 3
            yield Row(job, f"{now_s:.1f} s", f"{before_s:.1f} s", now_s / before_s, at_most=target)
