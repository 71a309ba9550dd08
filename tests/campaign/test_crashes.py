"""Real processes that are killed, interrupted or starved of disk, and then resumed."""

import itertools
import os
import random
import shutil
import signal
from pathlib import Path

import pytest

import slotsim
from tests.campaign import cases
from tests.campaign.processes import is_alive, workers_of

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")

KILLED = -9
ENDLESS = "--set run.slots=1e11 --set output.flow_log=false --checkpoint 0.2s"


def uninterrupted(launch, **settings):
    path = launch.folder.parent / "whole.h5"
    slotsim.run(cases.flows(**settings), path, jobs=1)
    return cases.contents(path)


def assert_finished(launch, expected):
    assert cases.contents(launch.folder / "out.h5") == expected
    assert sorted(path.name for path in launch.folder.iterdir()) == ["out.h5", "s.toml"]


@pytest.mark.slow
def test_a_run_killed_at_random_moments_resumes_exactly(launch):
    expected = uninterrupted(launch, run__slots=60_000, run__precision=0.06)
    arguments = "-j 1 --checkpoint 0.01s --set run.slots=60000 --set run.precision=0.06"
    rng, kills, latest_s = random.Random(1), 0, 0.2
    while kills < 16:
        status = launch.finish(arguments, "killed_while_running", rng.uniform(0, latest_s))
        assert status in (0, KILLED), launch.said()
        kills += status == KILLED
        if status == 0:  # start again, and kill sooner
            assert_finished(launch, expected)
            (launch.folder / "out.h5").unlink()
            latest_s *= 0.8
    assert launch.finish(arguments) == 0
    assert_finished(launch, expected)


@pytest.mark.slow
def test_a_killed_network_resumes_exactly(launch):
    keys = {"run.engine": "network", "cell.rings": 1, "classes.web.placement": "uniform"}
    keys |= {"classes.web.speed_kmh": 120, "scheduler.name": "pf", "output.timeline_slots": 20}
    expected = uninterrupted(launch, **keys)
    arguments = "-j 1 --checkpoint 0.000001s " + " ".join(f"--set {k}={v}" for k, v in keys.items())
    rng, kills = random.Random(3), 0
    while (status := launch.finish(arguments, "killed_after_chunks", rng.randint(1, 12))) == KILLED:
        kills += 1
    assert status == 0 and kills > 2, launch.said()
    assert_finished(launch, expected)


@pytest.mark.slow
def test_a_kill_during_the_final_write_spares_the_old_file_and_the_new_work(launch):
    path, more = launch.folder / "out.h5", "-j 1 --set run.replications=5"
    assert launch.finish("-j 1") == 0
    old, expected = cases.contents(path), uninterrupted(launch, run__replications=5)
    assert launch.finish(more, "killed_while_writing", 0) == KILLED
    assert cases.contents(path) == old
    unwritten = shutil.copytree(launch.folder, launch.folder.parent / "unwritten")
    rng, kills, latest_s = random.Random(2), 0, 0.4
    while kills < 7:
        status = launch.finish(more, "killed_while_writing", rng.uniform(0, latest_s))
        assert status in (0, KILLED), launch.said()
        assert slotsim.read(path).points[1].replications == 5
        if (found := cases.contents(path)) == old:
            assert status == KILLED
            kills += 1
        else:  # too late: go back to before the write, and kill sooner
            assert found == expected
            shutil.rmtree(launch.folder)
            shutil.copytree(unwritten, launch.folder)
            latest_s *= 0.7
    assert launch.finish(more) == 0
    assert_finished(launch, expected)


@pytest.mark.slow
def test_a_kill_before_each_rename_or_removal_loses_nothing(launch):
    expected = uninterrupted(launch)
    for number in itertools.count():
        if launch.finish("-j 1", "killed_before_file_change", number) == 0:
            break
        slotsim.run(slotsim.load(launch.folder / "s.toml"), launch.folder / "out.h5", jobs=1)
        assert_finished(launch, expected)
        (launch.folder / "out.h5").unlink()
    assert number >= 8
    assert_finished(launch, expected)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, 9])
def test_a_signal_leaves_no_process_and_a_run_that_resumes(launch, wait_for, number):
    process = launch(f"-j 2 {ENDLESS}", "eager_for_workers")
    wait_for((launch.folder / "out.h5.parts" / "checkpoint.piece").exists)
    workers = wait_for(lambda: len(found := workers_of(process.pid)) == 2 and found)
    if number == signal.SIGINT:  # also once the workers have taken over
        wait_for(lambda: all(worker.cpu_times().user > 2 for worker in workers))
    os.killpg(process.pid, number)  # as a terminal does
    process.join()
    if number == 9:
        wait_for(lambda: not any(map(is_alive, workers)))
    else:
        assert process.exitcode == 130
        assert launch.said().endswith("run the same command again to resume.\n")
        assert "Traceback" not in launch.said()
        assert not any(map(is_alive, workers))
    assert launch.finish(f"-j 1 {ENDLESS} --time-limit 0.01s") == 0
    assert "Resuming" in launch.said()


def test_a_second_writer_is_refused_and_a_reader_is_not(launch, wait_for):
    first = launch(f"-j 1 {ENDLESS}")
    wait_for((launch.folder / "out.h5.parts" / "checkpoint.piece").exists)
    (launch.folder / "link.h5").symlink_to("out.h5")
    for name in ("out.h5", "link.h5"):
        with pytest.raises(slotsim.InputError, match="being written by another run"):
            slotsim.run(cases.flows(), launch.folder / name, jobs=1, force=True)
    assert not slotsim.read(launch.folder / "out.h5").complete
    assert first.is_alive()


@pytest.mark.parametrize(
    ("place", "status"),
    [("closed pipe", 0), ("dropped terminal", 0), ("nothing", 0), ("full disk", 1)],
)
def test_a_run_that_cannot_print_goes_on(launch, place, status):
    if place == "full disk" and not Path("/dev/full").exists():
        pytest.skip("needs a full device")
    assert launch.finish("-j 1", "output_goes_to", place) == status
    assert_finished(launch, uninterrupted(launch))


@pytest.mark.parametrize(
    ("room_bytes", "status", "words"),
    [(300, 2, "another output"), (5000, 1, "could not be saved is lost"), (100_000, 1, "is kept")],
)
def test_a_full_disk_says_truly_what_is_kept(launch, room_bytes, status, words):
    assert launch.finish("-j 1", "disk_holds", room_bytes) == status
    *warnings, error = launch.said().splitlines()
    assert error.startswith("error: cannot write out.h5: File too large") and words in error
    assert len(warnings) == (room_bytes == 5000)
    assert not (launch.folder / "out.h5").exists()
    assert not list(launch.folder.rglob("*.tmp"))
    if room_bytes == 100_000:  # for the pieces, but not the file
        assert slotsim.read(launch.folder / "out.h5").complete
    assert launch.finish("-j 1") == 0
    assert_finished(launch, uninterrupted(launch))


def test_an_unwritable_folder_is_refused_before_anything_runs(launch):
    launch.folder.chmod(0o555)
    status = launch.finish(f"-j 1 {ENDLESS}", "unprivileged")
    launch.folder.chmod(0o755)
    assert status == 2
    assert launch.said() == "error: cannot write out.h5: Permission denied; choose another output\n"
