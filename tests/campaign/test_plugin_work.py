"""Work done under a user's scheduler: never mixed with another's, and never beyond stopping."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import numba
import numpy as np
import pytest

import slotsim
from slotsim.campaign import cluster, runner
from slotsim.engines import plugin_files
from slotsim.engines.numerics import work_key
from slotsim.scenario import loads
from tests.campaign import cases
from tests.campaign.processes import is_alive, workers_of

SCORE = "def score(rate_kbps, average_kbps):\n    return rate_kbps / average_kbps ** {}\n"
READS = "from pathlib import Path\nK = float(Path(__file__).with_name('k').read_text())\n"
FOR_EVER = "def score(rate_kbps):\n    while rate_kbps > 0:\n        pass\n    return 1\n"


def under(scheduler, replications=2):
    return cases.permanent(replications=replications).replace({"scheduler.name": scheduler})


def from_file(folder, source, replications=2):
    (folder / "rule.py").write_text(source)
    return under(f"{folder / 'rule.py'}:score", replications)


def settings_with(monkeypatch, k):
    module = ModuleType("settings")
    text = f"import numba, numpy\nK = {k}\nTABLE = numpy.array([K])\n"
    text += f"@numba.njit\ndef helper(): return {k}\n@numba.vectorize\ndef each(x): return x * K"
    exec(text, vars(module))
    monkeypatch.setitem(sys.modules, "settings", module)
    return module


def test_a_constant_read_from_a_file_is_part_of_the_scheduler(out, tmp_path, started):
    def run(k, replications, **settings):
        (tmp_path / "k").write_text(k)
        scenario = from_file(tmp_path, READS + SCORE.format("K"), replications)
        return slotsim.run(scenario, out, jobs=1, **settings).metric("cell.throughput_kbps").mean

    run("1", 2)
    fair = run("1", 3)
    assert len(started) == 3
    with pytest.raises(slotsim.InputError, match=r"different scheduler.*--force"):
        run("0", 4)
    assert run("0", 3, force=True) > 1.01 * fair  # so it was compiled anew


@pytest.mark.parametrize(
    ("imports", "power"),
    [
        ("from settings import K", "K"),
        ("import settings", "settings.K"),
        ("import settings", "settings.TABLE[0]"),
        ("import settings", "settings.helper()"),
        ("from settings import helper", "helper()"),
        ("from settings import each", "each(1)"),
        ("import settings\ndef own(k=settings.K): return k", "own()"),
        ("import settings, math\nf = math.exp if settings.K > 1 else math.log", "f(2)"),
    ],
)
def test_whatever_a_file_imports_is_hashed(tmp_path, monkeypatch, imports, power):
    scenario, keys = from_file(tmp_path, f"{imports}\n{SCORE.format(power)}"), []
    for k in (1.0, 1.0, 2.0):
        settings_with(monkeypatch, k)
        plugin_files.forget()
        keys.append(work_key(scenario))
    assert keys[0] == keys[1] != keys[2]


def test_a_worker_that_reads_other_values_is_refused(tmp_path):
    (tmp_path / "k").write_text("1")
    scenario = from_file(tmp_path, READS + SCORE.format("K"))

    class Elsewhere(ThreadPoolExecutor):
        def submit(self, *call):
            (tmp_path / "k").write_text("2")
            plugin_files.forget()
            return super().submit(*call)

    with Elsewhere(1) as executor, pytest.raises(slotsim.RunError, match="other values on a work"):
        slotsim.run(scenario, executor=executor)


def test_work_from_before_values_were_hashed_resumes(out, tmp_path, monkeypatch, started, caplog):
    source = "K = 1.0\n" + SCORE.format("K")
    with monkeypatch.context() as patch:
        patch.setattr(runner, "work_key", lambda scenario: scenario.fingerprint())
        slotsim.run(from_file(tmp_path, source), out, jobs=1)
    for replications in (3, 4):
        slotsim.run(from_file(tmp_path, source, replications), out, jobs=1)
    assert len(started) == 4 and caplog.text.count("taken to be the same") == 1


def with_settings(settings, scale=np.float32(0.1)):  # noqa: B008
    def score(rate_kbps, average_kbps):
        return scale * rate_kbps / average_kbps ** (settings.TABLE[0] * settings.helper())

    return score


def fair(rate_kbps, average_kbps):
    return rate_kbps / average_kbps


def test_a_function_resumes_from_the_stored_scenario(out, started):
    slotsim.run(under(fair), out, jobs=1)
    results = slotsim.run(slotsim.read(out).scenario.replace({"run.replications": 3}), out, jobs=1)
    assert slotsim.run(under(fair, 3), out, jobs=1).to_dict() == results.to_dict()
    assert len(started) == 3


def test_a_function_is_stored_with_what_it_takes_from_a_module(monkeypatch):
    settings = settings_with(monkeypatch, 2.0)
    vars(settings)["helper"] = numba.njit(lambda: 2.0)
    scenario = under(with_settings(settings))
    settings.TABLE[0] = 3
    assert work_key(under(with_settings(settings))) != work_key(scenario)
    monkeypatch.delitem(sys.modules, "settings")
    stored = loads(scenario.to_toml(), scenario.attachments())
    assert work_key(stored) == work_key(scenario)
    for each in (scenario, stored):
        assert plugin_files.function_of(each.scheduler.plugin)(1, 2) == np.float32(0.1) / 16
    ((name, source),) = scenario.attachments().items()
    edited = loads(scenario.to_toml(), {name: source.replace(b"2.0", b"2.5")})
    assert edited.fingerprint() != scenario.fingerprint()


def test_a_source_that_is_not_the_whole_function_does_not_stand_for_it():
    helper = numba.njit(fastmath=True)(lambda rate: rate)
    scenario = under(lambda rate_kbps: helper(rate_kbps))
    assert loads(scenario.to_toml(), scenario.attachments()).fingerprint() != scenario.fingerprint()


def test_a_function_does_not_travel_to_another_python(monkeypatch):
    class Older(ThreadPoolExecutor):
        def submit(self, function, python, call):
            return super().submit(function, "3.1", b"never loaded")

    with ThreadPoolExecutor(1) as alike:
        assert slotsim.run(under(fair), executor=alike).complete
    words = f"a worker has Python {cluster._python()}.*file.py:function"
    with Older(1) as older, pytest.raises(slotsim.RunError, match=words):
        slotsim.run(under(fair), executor=older)


@pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")
@pytest.mark.parametrize(
    ("source", "stop", "status"),
    [(FOR_EVER, "limit", 0), (FOR_EVER, "signal", 130), (f"while 1: pass\n{FOR_EVER}", "limit", 1)],
    ids=["time-limit", "ctrl-c", "at-import"],
)
def test_a_scheduler_that_loops_for_ever_can_be_stopped(launch, source, stop, status):
    (launch.folder / "rule.py").write_text(source)
    arguments = "-j 1 --set scheduler.name=rule.py:score"
    assert launch.finish(arguments, "stopped_once_running", stop, status == 1) == status
    assert "may loop for ever" in launch.said() and "Traceback" not in launch.said()


@pytest.mark.slow
def test_the_time_limit_ends_workers_that_loop_for_ever(tmp_path, workers, monkeypatch):
    from slotsim.campaign import dispatch, stop_control

    busy = workers_of()
    monkeypatch.setattr(dispatch.Dispatcher, "run_here", lambda *arguments: None)
    monkeypatch.setattr(
        stop_control.StopControl, "remaining_s", property(lambda _: next(left_s, -99))
    )
    left_s = iter([9] * 20)
    assert not slotsim.run(from_file(tmp_path, FOR_EVER), jobs=2).complete
    assert busy and not any(map(is_alive, busy))
