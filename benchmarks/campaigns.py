"""What surrounds the engines: start-up, cores, memory, long sweeps and checkpoints."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import slotsim
from benchmarks.measure import Row, side_by_side

CASE_IC = {
    "scheduler": {"name": "relative"},
    "traffic": {"max_flows": 20},
    "classes": {"all": {"snr_db": 0, "arrivals_per_s": 2.5, "size_kbit": 480}},
}


def _wall_s(*functions):
    jobs = [(function, 1e9) for function in functions]
    return [s for s, _ in side_by_side(*jobs, clock=time.perf_counter)]


def _python(*arguments):
    return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def _to_file(scenario, **options):
    with tempfile.TemporaryDirectory() as folder:
        slotsim.run(scenario, Path(folder, "out.h5"), **options)


def _seconds(job, ours_s, other_s, **target):
    return Row(job, f"{ours_s:.2f} s", f"{other_s:.2f} s", ours_s / other_s, **target)


def startup():
    ours_s, imports_s = _wall_s(
        _python("-m", "slotsim", "fairness", "--set", "run.slots=1000"),
        _python("-c", "import numba, scipy.special, h5py"),
    )
    yield _seconds("A trivial `fairness` over the imports alone", ours_s, imports_s, at_most=2)


def cores():
    for job, tables, slots in (
        ("case IC", CASE_IC, 20_000_000),
        ("six users", {"classes": {"all": {"distance_m": [100, 280, 460, 640, 820, 1000]}}}, 4e7),
    ):
        scenario = slotsim.Scenario(run={"slots": slots, "replications": 16}, **tables)
        one_s, two_s = _wall_s(*(lambda n=n, s=scenario: _to_file(s, jobs=n) for n in (1, 2)))
        yield _seconds(f"Time on one core over two, {job}", one_s, two_s, at_least=1.8)


def _peak_mb(slots):
    tables = CASE_IC | {"run": {"slots": slots, "replications": 1}}
    code = f"import slotsim; slotsim.run(slotsim.Scenario(**{tables}), jobs=1)"
    code += "; print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    return int(_python("-c", code)().stdout) / 1000


def memory():
    if not Path("/proc/self/status").exists():
        return
    _peak_mb(1000)  # which may compile
    # A batch of arrivals grows with the run up to 131,072, which the shorter run just reaches.
    short_mb, long_mb = _peak_mb(40_000_000), _peak_mb(400_000_000)
    job = "Peak memory of case IC at ten times the slots"
    yield Row(job, f"{long_mb:.0f} MB", f"{short_mb:.0f} MB", long_mb / short_mb, at_most=1.02)


def sweep():
    def each_ms(points):
        scenario = slotsim.Scenario(
            run={"slots": 2000, "replications": 2},
            scheduler={"name": "rr"},
            classes={"all": {"snr_db": [0, 3]}},
            sweep={"run.seed": list(range(points))},
        )
        started_s = time.process_time()
        _to_file(scenario, jobs=1)
        return (time.process_time() - started_s) * 1000 / points

    each_ms(10)
    few_ms, many_ms = each_ms(200), each_ms(2000)
    job = "Time for a point: a sweep of 2,000 over one of 200"
    yield Row(job, f"{many_ms:.2f} ms", f"{few_ms:.2f} ms", many_ms / few_ms, at_most=1.2)


def check():
    """Whole commands, with their start-up, on the manual's overnight sweep with finer steps."""
    scales = [round(0.03 * k, 2) for k in range(1, 101)]
    scenario = slotsim.load("load-sweep", {"run.duration_s": 200})
    text = re.sub(r'(?s)("traffic.scale" = )\[.*?\]', rf"\g<1>{scales}", scenario.to_toml())
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "sweep.toml")).write_text(text, "utf-8")

        options, output = (str(path), "--jobs", "1", "--json"), path.with_suffix(".h5")

        def run():
            output.unlink(missing_ok=True)
            _python("-m", "slotsim", "run", *options, "-o", str(output))()

        (check_s, printed), (run_s, _) = side_by_side(
            (_python("-m", "slotsim", "check", *options), 1e9),
            (run, 1e9),
            clock=lambda: sum(os.times()[2:4]),  # the CPU time of child processes
        )
    ahead = json.loads(printed.stdout)
    job = f"`check` of a sweep of {ahead['points']} points over running it"
    yield _seconds(job, check_s, run_s, at_most=0.2)
    yield _seconds("  the time that it foresees over the run's", ahead["seconds"], run_s)


def checkpoints():
    """At 30 times the usual rate, since the usual cost is lost in the noise."""
    scenario = slotsim.Scenario(run={"slots": 10_000_000}, **CASE_IC)
    often_s, never_s = _wall_s(
        *(lambda s=s: _to_file(scenario, jobs=1, checkpoint_s=s) for s in (1, 1e6))
    )
    yield _seconds("Time with a checkpoint a second over none", often_s, never_s, at_most=1.02)
