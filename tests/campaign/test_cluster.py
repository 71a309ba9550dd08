"""A real Dask scheduler and two worker processes, all on loopback."""

import json
import socket
import subprocess
import sys

import pytest

import slotsim
from slotsim.campaign import cluster as connecting
from slotsim.cli import main
from tests.campaign import cases

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path, wait_for):
    """The scheduler's address, a client, and the workers' processes."""
    processes, about = [], tmp_path / "scheduler.json"

    def start(program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *LOOPBACK, *arguments]
        processes.append(subprocess.Popen([*command, "--scheduler-file", about], cwd=tmp_path))

    try:
        start("scheduler", "--port", "0")
        wait_for(lambda: about.exists() and about.read_text().strip().endswith("}"))
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path)
        address = json.loads(about.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=600)
            yield address, client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_exactly_the_local_results(cluster, tmp_path, started):
    address, client, workers = cluster

    def assert_local(scenario, name):
        assert not started
        slotsim.run(scenario, tmp_path / f"local-{name}", jobs=1)
        assert cases.contents(tmp_path / name) == cases.contents(tmp_path / f"local-{name}")
        started.clear()

    (tmp_path / "s.toml").write_text(cases.FLOWS)
    arguments = ["run", str(tmp_path / "s.toml"), "-o", str(tmp_path / "command.h5")]
    assert main([*arguments, "--cluster", address]) == 0
    assert_local(cases.flows(), "command.h5")

    (tmp_path / "rule.py").write_text(cases.PLUGIN)
    (tmp_path / "sizes.csv").write_text("kbit\n10\n150\n")
    scenario = cases.flows(
        sweep={"traffic.scale": [0.5, 1]},
        run__replications=30,
        scheduler={"name": f"{tmp_path / 'rule.py'}:score", "params": {"limit_kbps": 1e6}},
        classes__web__size_kbit={"dist": "empirical", "file": str(tmp_path / "sizes.csv")},
    )
    (tmp_path / "rule.py").unlink()  # so that no worker can be reading them
    (tmp_path / "sizes.csv").unlink()

    def kill(status):
        if 0.2 < status.fraction < 0.9:
            workers[0].kill()

    slotsim.run(scenario, tmp_path / "killed.h5", executor=client, checkpoint_s=0.02, progress=kill)
    assert workers[0].wait(60) != 0
    assert_local(scenario, "killed.h5")


def test_an_address_without_a_scheduler_is_bad_input(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(connecting, "CONNECT_S", 0.2)
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))  # and never listens
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        assert main(["run", "cell", "-o", str(tmp_path / "out.h5"), "--cluster", address]) == 2
    assert "no Dask scheduler answers" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
