"""The engines against other simulators, which `peers.py` runs in an environment of their own."""

import subprocess
from pathlib import Path

from benchmarks.measure import Row, check, side_by_side, simulation


def _against(python, peer, job, measure, at_least):
    """`job` is timed before and after the peer, which takes much longer."""
    ((before_ns, metrics),) = side_by_side(job)
    command = [python, str(Path(__file__).with_name("peers.py")), *peer.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"{peer} failed: {done.stderr.strip().splitlines()[-1]}")
    other_ns, result = map(float, done.stdout.splitlines()[-1].split())
    check(peer, metrics[measure].mean, result, 0.3 if peer == "ciw" else 0.1)
    ours_ns = min(before_ns, side_by_side(job)[0][0])
    return f"{ours_ns:,.1f} ns", f"{other_ns:,.1f} ns", other_ns / ours_ns, at_least


def sionna(python):
    for users, subbands, target in ((6, 1, 10), (20, 1, 12), (20, 13, 6)):
        job = simulation(
            {"slots": 25_000_000 // (users * subbands)},
            channel={"subbands": subbands},
            classes={"all": {"snr_db": [0] * users}},
        )
        peer = f"sionna {users} {subbands}"
        figures = _against(python, peer, job, "cell.throughput_kbps", target)
        name = f"PF, {users} users at 0 dB" + f", {subbands} subbands" * (subbands > 1)
        yield Row(f"{name}: times as fast as Sionna's best batch", *figures)


def queues(python):
    job = simulation(
        {"engine": "fluid", "flows": 400_000},
        fluid={"capacity_kbps": 1},
        classes={"all": {"arrivals_per_s": 0.9, "size_kbit": {"dist": "exponential", "mean": 1}}},
    )
    for peer, name, target in (("line", "LINE's LDES", 100), ("ciw", "Ciw", None)):
        figures = _against(python, peer, job, "cell.mean_flows", target)
        yield Row(f"M/M/1-PS at load 0.9: times as fast as {name}", *figures)
