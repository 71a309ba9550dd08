"""The wait for the compiler in the tutorial's first three commands, against the first release."""

import os
import subprocess
import sys
import tarfile
import tempfile
from io import BytesIO
from pathlib import Path

from benchmarks.measure import Row

_ROOT, _RELEASE = Path(__file__).parent.parent, "eb34abd"
_COMMANDS = (
    "fairness",
    "fairness --map -o map",
    "fairness --set cell.site_distance_m=1000 --users 6 --schedulers pf,rr -o small",
)
# The kernels that a command needs do not depend on the length of its run.
_SHORT = "--set run.slots=1000 --jobs 1"
_TIMED = """
import sys, time
from numba.core import event
from slotsim.cli import main

class Timer(event.Listener):
    depth = spent_s = 0

    def on_start(self, _):
        self.spent_s -= time.process_time() * (self.depth == 0)
        self.depth += 1

    def on_end(self, _):
        self.depth -= 1
        self.spent_s += time.process_time() * (self.depth == 0)

with event.install_listener("numba:compiler_lock", Timer()) as timer:
    status = main()
print(timer.spent_s)
sys.exit(status)
"""


def _compiling_s(source):
    """CPU time inside Numba's compiler, from an empty cache, with a process for each command."""
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": folder}
        calls = ([sys.executable, "-c", _TIMED, *f"{each} {_SHORT}".split()] for each in _COMMANDS)
        printed = [
            subprocess.check_output(call, cwd=folder, env=env, stderr=subprocess.DEVNULL)
            for call in calls
        ]
    return sum(float(text.split()[-1]) for text in printed)


def compiling():
    archive = subprocess.run(
        ["git", "archive", _RELEASE], cwd=_ROOT, capture_output=True, check=False
    )
    if archive.returncode:
        print(f"This needs the commit {_RELEASE} in the checkout's history.", file=sys.stderr)
        return
    with (
        tempfile.TemporaryDirectory() as released,
        tarfile.open(None, "r", BytesIO(archive.stdout)) as tar,
    ):
        tar.extractall(released, filter="data")
        now_s, before_s = _compiling_s(_ROOT), _compiling_s(released)
    job = "Compiling for the tutorial's first three commands: time over the first release's"
    yield Row(job, f"{now_s:.1f} s", f"{before_s:.1f} s", now_s / before_s, at_most=0.5)
