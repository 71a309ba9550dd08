import multiprocessing
import os
import time

import pytest

import slotsim
from slotsim import engines
from slotsim.campaign import dispatch, pool
from tests.campaign import cases


def wait_for(condition):
    deadline = time.monotonic() + 180  # only against a hang
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


@pytest.fixture(name="wait_for")
def wait_for_fixture():
    return wait_for


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.h5"


@pytest.fixture(scope="session")
def whole(tmp_path_factory):
    """The file of `cases.flows()`, made in one go."""
    path = tmp_path_factory.mktemp("whole") / "whole.h5"
    slotsim.run(cases.flows(), path, jobs=1)
    return path


@pytest.fixture
def started(monkeypatch):
    """The (scenario, replication) of each one begun in this process, other than to compile."""
    begun, start = [], engines.start

    def spy(scenario, replication):
        begun.append((scenario, replication))
        return start(scenario, replication)

    monkeypatch.setattr(engines, "prepare", lambda scenario: None)
    monkeypatch.setattr(engines, "start", spy)
    return begun


@pytest.fixture
def short_chunks(monkeypatch):
    advance = engines.advance
    monkeypatch.setattr(engines, "advance", lambda group, effort=2e-4: advance(group, effort))


@pytest.fixture(scope="module")
def _two_workers():
    with pool.borrowed(2) as kept:
        kept.grow(2, (engines.prepare, cases.permanent()))
        wait_for(lambda: all(worker.is_warm for worker in kept.workers))
    yield
    pool.close_kept()


@pytest.fixture
def workers(_two_workers, monkeypatch):
    """Runs with jobs=2 use two worker processes, however small they are."""
    monkeypatch.setattr(dispatch, "WORTH_SENDING_S", 0)


@pytest.fixture
def launch(tmp_path, monkeypatch, request):
    """Start `slotsim run s.toml -o out.h5` in `launch.folder`; see `forked.command`."""
    root = str(request.config.rootpath)
    monkeypatch.setenv("PYTHONPATH", root, prepend=os.pathsep)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pytest", "tests.campaign.forked"])
    processes = []

    def start(arguments, *mishap):
        from tests.campaign import forked

        arguments = ["run", "s.toml", "-o", "out.h5", *arguments.split()]
        processes.append(context.Process(target=forked.command, args=(folder, arguments, *mishap)))
        processes[-1].start()
        return processes[-1]

    def finish(*arguments):
        process = start(*arguments)
        process.join()
        return process.exitcode

    folder = start.folder = tmp_path / "run"
    start.finish, start.said = finish, (tmp_path / "stderr").read_text
    folder.mkdir()
    (folder / "s.toml").write_text(cases.FLOWS)
    yield start
    for process in processes:
        process.kill()
