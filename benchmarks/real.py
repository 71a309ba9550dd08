"""The examples with Doppler fading, subbands and a real link: their speed, floor and size."""

import subprocess
import sys
from pathlib import Path

from benchmarks import floor
from benchmarks.measure import Row, side_by_side
from slotsim import engines, load
from slotsim.engines.slots.link import mixing
from slotsim.kernels.model.doppler import REACH, SAMPLES_PER_PERIOD, TAPS

JOBS = {
    "`lte`: one cell, 10 users, 13 subbands, two antennas, HARQ": (
        "lte", {"scheduler.name": "pf", "run.slots": 60_000}
    ),
    "`winner-uma`: the same link at 30 km/h in 57 sectors": ("winner-uma", {"run.slots": 4000}),
    "`evdo-rev0`: 57 sectors, 570 users, EV-DO's link": ("evdo-rev0", {"run.slots": 40_000}),
    "`voice`: 20 calls on EV-DO's link": (
        "voice", {"scheduler.name": "pf", "classes.calls.count": 20, "run.duration_s": 500}
    ),
}  # fmt: skip


def _job(scenario):
    def simulate():
        run = engines.start(scenario, 0)
        while not run.done:
            engines.advance([run])

    return simulate, scenario.slots


def fading_operations(scenario):
    """The multiply-adds and the random words that a slot's Doppler fading cannot do without.

    Each complex sample of each tap takes a word, the filter and its part in each subband. Each
    slot of each subband then takes the interpolation, the square, and its term of the SINR.
    """
    subbands, weights = scenario.channel.subbands, mixing(scenario)
    taps, mixed = weights.shape[1] or subbands, 4 * weights.any(axis=2).sum()
    operations = words = 0.0
    for name, users in zip(scenario.classes, scenario.user_counts(), strict=True):
        paths = users * scenario.antennas(name) * (1 + scenario.faded_interferers)
        samples = scenario.doppler_hz(name) * scenario.slot_s * SAMPLES_PER_PERIOD
        operations += paths * (
            samples * (2 * len(TAPS) * taps + mixed) + subbands * (2 * REACH + 3)
        )
        words += paths * samples * taps
    return operations, words


def real():
    for job, (example, keys) in JOBS.items():
        scenario = load(example, keys)
        (ns, _), (word_ns, _), (operation_ns, _) = side_by_side(
            _job(scenario), floor.job(500_000), floor.multiply_adds()
        )
        operations, words = fading_operations(scenario)
        ours, real_ns = f"{ns / 1000:,.2f} µs", scenario.slot_s * 1e9
        yield Row(f"{job}: times real time", ours, f"{real_ns / 1000:,.0f} µs", real_ns / ns)
        least_ns = operations * operation_ns + words * word_ns
        yield Row(
            "  its time over its fading's floor", ours, f"{least_ns / 1000:.2f} µs", ns / least_ns
        )


def size():
    small = load("winner-uma", {"run.slots": 1000})
    large = small.replace({"classes.users.count": 100})
    (small_ns, _), (large_ns, _) = side_by_side(_job(small), _job(large))
    times = (f"{ns / 1000:,.0f} µs" for ns in (large_ns, small_ns))
    yield Row("winner-uma at ten times the users: time", *times, large_ns / small_ns, at_most=10)
    if Path("/proc/self/status").exists():
        code = "import slotsim; slotsim.run(slotsim.load('winner-uma'), jobs=1)"
        code += "; print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        peak_mb = int(subprocess.check_output([sys.executable, "-c", code])) / 1000
        yield Row(
            "winner-uma's peak memory", f"{peak_mb:.0f} MB", "600 MB", peak_mb / 600, at_most=1
        )
