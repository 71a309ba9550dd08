"""Kill runs at random moments, and resume them: `python -m validation.kills [KILLS]`.

Every run that ends must have written the very bytes of one that was never disturbed. It needs fork.
"""

import os
import random
import signal
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from slotsim import engines, load
from slotsim.campaign import run

_LOGGED = {"output.flow_log": True, "output.series_s": 5, "run.replications": 3}
_RECORDED = {"output.timeline_slots": 50, "run.replications": 3}
_SMALL = {"cell.rings": 1, "run.slots": 3000}
CASES = {
    "backlogged": load("wu-six-users", {"run.slots": 600_000}),
    "flows": load("cell", _LOGGED | _RECORDED | {"run.slots": 200_000}),
    "packets": load("packets", {"run.slots": 60_000, "run.replications": 2}),
    "fluid": load("fluid", _LOGGED | {"run.flows": 20_000, "output.series_s": None, "sweep": {}}),
    "network": load("network", _LOGGED | _RECORDED | _SMALL | {"classes.web.speed_kmh": 120}),
    "evdo": load("evdo-rev0", _RECORDED | _SMALL),
}


def contents(path: Path) -> dict[str, object]:
    found: dict[str, object] = {}

    def add(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset):
            data = np.asarray(item[()])
            found[name] = data.tolist() if data.dtype == object else data.tobytes()

    with h5py.File(path) as file:
        file.visititems(add)
    return found


def is_killed(name: str, path: Path, after_s: float) -> bool:
    """Run in a child, with short chunks and frequent checkpoints."""
    if not (child := os.fork()):
        engines.advance = partial(engines.advance, effort=0.02)
        signal.setitimer(signal.ITIMER_REAL, after_s)  # whose signal ends the process at once
        run(CASES[name], path, jobs=1, checkpoint_s=0.01)
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status not in (0, -signal.SIGALRM):
        raise SystemExit(f"{name}: a resumed run ended with status {status}")
    return status != 0


def main(total: int = 1000) -> int:
    rng, wrong = random.Random(1), 0
    print("| Case | Kills | Runs finished | With other bytes |\n" + "| --- " * 4 + "|")
    for name, scenario in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            path, kills, finished, differing = Path(folder, "out.h5"), 0, 0, 0
            for _ in range(2):  # the first may compile
                path.unlink(missing_ok=True)
                started_s = time.monotonic()
                run(scenario, path, jobs=1)
            latest_s, expected = (time.monotonic() - started_s) / 2, contents(path)
            while kills < total / len(CASES):
                path.unlink()
                reach_s = latest_s  # it grows, so that the final write is both hit and passed
                while is_killed(name, path, rng.uniform(1e-3, reach_s)):
                    kills, reach_s = kills + 1, reach_s * 1.05
                finished += 1
                differing += contents(path) != expected or len(list(path.parent.iterdir())) > 1
        print(f"| {name} | {kills} | {finished} | {differing} |", flush=True)
        wrong += differing
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
