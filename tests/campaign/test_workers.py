"""The numbers do not depend on who computes them."""

import os
import random
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

import slotsim
from slotsim.campaign import PointsFailed, cluster, pool
from tests.campaign import processes
from tests.campaign.cases import contents, flows, permanent


@pytest.mark.parametrize(
    "scenario",
    [
        flows(run__precision=0.1),
        permanent(replications=19),  # in groups that share vector lanes
        flows(run__engine="fluid", sweep={"run.replications": [2, 5], "traffic.scale": [1, 2]}),
    ],
    ids=["precision", "lockstep", "fluid"],
)
def test_any_workers_give_the_same_file(scenario, tmp_path, workers, started):
    slotsim.run(scenario, tmp_path / "pool.h5", jobs=2)
    assert not started
    slotsim.run(scenario, tmp_path / "alone.h5", jobs=1)
    with ThreadPoolExecutor(5) as threads:
        slotsim.run(scenario, tmp_path / "threads.h5", executor=threads)
    assert contents(tmp_path / "pool.h5") == contents(tmp_path / "alone.h5")
    assert contents(tmp_path / "threads.h5") == contents(tmp_path / "alone.h5")


@pytest.mark.slow
def test_workers_killed_at_random_moments_cost_nothing_but_time(tmp_path, workers, caplog):
    scenario = flows(run__slots=100_000, run__replications=40)
    lots = random.Random(3)
    moments = sorted(lots.uniform(0, 0.85) for _ in range(8))
    last = [0.0]

    def kill(status):
        is_due = moments and status.fraction > max(moments[0], last[0])
        if is_due and (alive := processes.workers_of()) and processes.kill(lots.choice(alive)):
            last[0] = status.fraction
            del moments[0]

    slotsim.run(scenario, tmp_path / "killed.h5", jobs=2, checkpoint_s=0.01, progress=kill)
    assert not moments
    assert "a worker died (signal 9)" in caplog.text
    slotsim.run(scenario, tmp_path / "alone.h5", jobs=1)
    assert contents(tmp_path / "killed.h5") == contents(tmp_path / "alone.h5")


def test_a_point_that_always_kills_its_worker_fails_alone():
    def submit(function, task):
        future = Future()
        if any(job.scenario.scheduler.name == "pf" for job in task.jobs):
            future.set_exception(pool.WorkerDied("signal 9"))
        else:
            future.set_result(function(task))
        return future

    with pytest.raises(PointsFailed, match="pf: its worker died") as caught:
        slotsim.run(flows(run__replications=20), jobs=1, executor=SimpleNamespace(submit=submit))
    assert [point.replications for point in caught.value.results.points] == [0, 20]


def test_a_closed_executor_is_one_line():
    with ThreadPoolExecutor(1) as threads:
        pass
    with pytest.raises(slotsim.RunError, match="the workers take no tasks"):
        slotsim.run(permanent(), executor=threads)


def test_precision_stops_at_the_first_round_that_meets_it():
    def run(**settings):
        return slotsim.run(flows(scheduler__name="pf", **settings), jobs=1)

    def width(results):
        delay = results.metric("classes.delay_s", "web")
        return delay.ci95[0] / delay.mean[0]

    results = run(run__precision=0.06)
    count, rounds = results.points[0].replications, [16, 24, 40, 64, 96, 144]
    assert width(results) <= 0.06
    assert all(width(run(run__replications=n)) > 0.06 for n in rounds[: rounds.index(count)])
    assert results.to_dict() == run(run__replications=count).to_dict()


@pytest.mark.parametrize(
    ("first", "most", "taken"), [(2, 99, 16), (11, 99, 24), (17, 99, 17), (2, 4, 4)]
)
def test_precision_is_not_judged_on_a_few_replications(first, most, taken):
    scenario = permanent(precision=0.9, replications=first, max_replications=most)
    assert slotsim.run(scenario, jobs=1).points[0].replications == taken


def test_precision_that_is_out_of_reach_says_so():
    results = slotsim.run(permanent(precision=1e-9, max_replications=11), jobs=1)
    assert results.points[0].replications == 11
    assert "imprecise" in [notice.code for notice in results.warnings]


def test_replications_differ_and_points_share_their_arrivals():
    arrivals = slotsim.run(flows(run__replications=6), jobs=1).metric("cell.arrivals").values
    assert arrivals[0].tolist() == arrivals[1].tolist()
    assert len(set(arrivals[0])) > 2


def test_a_worker_that_does_not_start_in_time_is_reported(monkeypatch, caplog, wait_for):
    def hang():
        command = [sys.executable, "-c", "import sys; sys.stdin.buffer.read()"]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    monkeypatch.setattr(pool, "_start", hang)
    monkeypatch.setattr(pool, "START_S", 0.01)
    late = pool.Pool(1)
    late.grow(1, (abs, 1))
    wait_for(lambda: "has not started" in caplog.text)
    late.close()


@pytest.mark.skipif(os.name != "posix", reason="compares devices")
def test_a_worker_does_not_listen_on_descriptor_0(workers):
    with pool.borrowed(2) as kept:
        assert os.path.samestat(kept.submit(os.fstat, 0).result(), Path(os.devnull).stat())


def test_a_cluster_that_loses_its_last_worker_says_so(monkeypatch, caplog):
    counts = iter([{}, {"a": 2}, {}, {}, {"b": 1}])
    executor = SimpleNamespace(submit=print)
    client = SimpleNamespace(get_executor=lambda pure: executor, nthreads=lambda: next(counts))
    monkeypatch.setattr(cluster, "_RECOUNT_S", -1)
    caplog.set_level("INFO", "slotsim")
    external = cluster.ExternalExecutor(client, jobs=None)
    assert [external.size() for _ in range(5)] == [1, 2, 1, 1, 1]
    expected = ["first worker", "joined", "last worker ended", "joined"]
    assert all(words in said for words, said in zip(expected, caplog.messages, strict=True))


def test_a_long_wait_for_a_worker_is_reported_ever_more_rarely(monkeypatch, caplog):
    clock = SimpleNamespace(now_s=0, strftime=lambda _: "")
    clock.monotonic = lambda: clock.now_s
    monkeypatch.setattr(cluster, "time", clock)
    client = SimpleNamespace(
        get_executor=lambda pure: SimpleNamespace(submit=print),
        nthreads=lambda: {"a": 1} if clock.now_s == 3000 else {},
    )
    external = cluster.ExternalExecutor(client, jobs=None)
    for clock.now_s in range(60, 4000, 60):
        external.size()
    waits = [said.split()[7] for said in caplog.messages if "has had no worker for" in said]
    assert waits == ["11", "21", "41", "11"]


def test_a_tiny_run_starts_no_worker(monkeypatch):
    monkeypatch.setattr(pool.Pool, "grow", lambda *arguments: pytest.fail("started a worker"))
    assert slotsim.run(permanent(), jobs=7).complete


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_the_default_respects_affinity():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert pool.available_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)
