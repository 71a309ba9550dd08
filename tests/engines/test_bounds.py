"""A snapshot is restored only within its engine's bounds, and then harms no process."""

import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from slotsim import engines
from slotsim.campaign.checkpoint.records import pack, unpack
from slotsim.engines.bounds import Unsound
from slotsim.scenario.schema.engines import ENGINES
from tests.engines import pinned

# Between them, these use every field that is an index.
SPOILT = ["batched-pf", "fixed-scores", "blind-frame", "round-robin", "exp-trace"]
SPOILT += ["pf-flows", "fluid", "peak-rates", "network", "evdo-link", "harq"]
WILD = {"i": (-(2**40), 2**40), "u": (2**31,), "f": (-1e30, np.inf, np.nan)}


def halfway(case):
    replication = engines.start(pinned.scenario(case), 1)
    while replication.progress < 0.4:
        engines.advance([replication], 1e-4)
    return replication


def fields(name, array):
    if array.dtype.names is None:
        yield name, array
    for field in array.dtype.names or ():
        yield from fields(f"{name}.{field}", array[field])


def spoil(case):
    """Give each field wild values in turn, and run on from whatever is accepted."""
    scenario, snapshot = pinned.scenario(case), halfway(case).snapshot()
    fresh = engines.start(scenario, 1)
    for key in [key for key in snapshot if not key.startswith("warmup.")]:
        for name, values in fields(key, snapshot[key]):
            sound = values.copy()
            for wild in WILD.get(values.dtype.kind, ()) if "padding" not in name else ():
                print(case, name, wild, flush=True)
                values[...] = np.clip(wild, -(2**30), 2**30) if values.dtype == np.int32 else wild
                if fresh.restore(snapshot):
                    with np.errstate(all="ignore"), suppress(Exception):  # which fails its point
                        engines.advance([fresh], 5e-4)
                    fresh = engines.start(scenario, 1)
            values[...] = sound


def test_every_engine_is_spoilt():
    assert {pinned.scenario(case).run.engine for case in SPOILT} == set(ENGINES)


@pytest.mark.parametrize("case", pinned.CASES)
def test_every_snapshot_of_a_run_is_within_bounds(case):
    scenario = pinned.scenario(case)
    replication = engines.start(scenario, 1)
    for _ in range(12):
        engines.start(scenario, 1).adopt(unpack(pack(replication.snapshot())))
        engines.advance([replication], 2e-4)
    assert replication.progress > 0


@pytest.mark.slow
def test_no_field_can_crash_or_hang_a_kernel(request):
    done = subprocess.run(
        [sys.executable, "-m", "tests.engines.test_bounds", *SPOILT],
        cwd=request.config.rootpath,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, f"unbounded: {done.stdout.splitlines()[-1:]} {done.stderr}"


@pytest.mark.parametrize(
    ("case", "name"),
    [
        ("pf-flows", "state.sector.users"),
        ("round-robin", "state.users.scheduler.next_user"),
        ("exp-trace", "state.users.link.trace_stop"),
        ("fixed-scores", "arrivals.state.thinking"),
        ("fluid", "state.server.free_index"),
        ("peak-rates", "state.pools.first"),
    ],
)
def test_an_index_out_of_range_leaves_the_replication_at_its_start(case, name):
    snapshot = halfway(case).snapshot()
    dict(pair for each in snapshot.items() for pair in fields(*each))[name][...] = 10**9
    fresh = engines.start(pinned.scenario(case), 1)
    assert not fresh.restore(snapshot)
    while not fresh.done:
        engines.advance([fresh])
    np.testing.assert_equal(fresh.tally(), pinned.tally(case))


def test_only_saved_arrays_of_the_right_shape_are_taken():
    snapshot, fresh = halfway("score").snapshot(), engines.start(pinned.scenario("score"), 1)
    with pytest.raises(Unsound, match="another layout"):
        fresh.adopt(snapshot | {"arrivals.delays": snapshot["arrivals.delays"][:, :5]})
    fresh.adopt(snapshot | {"state.by_slot": np.zeros((1, 1), np.float32)})
    assert len(fresh.state.by_slot) > 1


def test_a_snapshot_holds_no_address():
    replication = halfway("plug-in")
    policy = replication.setup.config["policy"]
    addresses = [policy[name].tobytes() for name in policy.dtype.names if "address" in name]
    addresses = [address for address in addresses if any(address)]
    saved = b"".join(array.tobytes() for array in replication.snapshot().values())
    assert addresses and not any(address in saved for address in addresses)


if __name__ == "__main__":
    for case in sys.argv[1:]:
        spoil(case)
