import math
import pickle
import subprocess
import sys

import pytest

from slotsim.errors import InputError
from slotsim.scenario import Scenario, load, loads

EXPONENT = 2.0


def with_scheduler(name, **keys):
    return Scenario(scheduler={"name": name, **keys}, classes={"a": {"snr_db": 0}})


def from_text(folder, source, **keys):
    (folder / "mine.py").write_text(source)
    return with_scheduler(f"{folder}/mine.py:score", **keys)


def stored_function(scenario):
    plugin, scope = loads(scenario.to_toml(), scenario.attachments()).scheduler.plugin, {}
    exec(plugin.source, scope)
    return scope[plugin.function]


def test_a_file_is_read_but_never_executed(tmp_path):
    source = "raise SystemExit\ndef score(rate_kbps): return rate_kbps\n"
    scenario = from_text(tmp_path, source)
    assert scenario.attachments() == {"mine.py": source.encode()}
    assert pickle.loads(pickle.dumps(scenario)).scheduler.plugin.source == source
    assert from_text(tmp_path, source + "x = 1").fingerprint() != scenario.fingerprint()


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("\ndef score(rate_kbps:\n", "mine.py, line 2"),
        ("def other(): pass", "no function score; it defines other"),
        ("def score(rate): pass", "did you mean rate_kbps?"),
        ("def score(gamma): pass", "set scheduler.params.gamma"),
    ],
)
def test_faults_in_a_file(tmp_path, source, words):
    with pytest.raises(InputError) as refusal:
        from_text(tmp_path, source)
    assert words in str(refusal.value)


def test_parameters_are_swept_and_unused_ones_noticed():
    scenario = load("own-scheduler", {"scheduler.params.bost": 1})
    assert [point.scheduler.params["boost"] for _, point in scenario.points()] == [0, 1, 4]
    assert "scheduler.params.bost is ignored" in scenario.notices()[0].message
    assert len(scenario.scheduler.plugin.source.splitlines()) < 15


def scaled(factor, shift=0.0):
    def score(rate_kbps, offset=shift):
        return factor * math.sqrt(rate_kbps) ** EXPONENT + offset

    return score


def test_a_function_is_known_by_its_code_and_numbers(monkeypatch):
    first = with_scheduler(scaled(1))
    assert with_scheduler(scaled(1)).fingerprint() == first.fingerprint()
    others = [with_scheduler(scaled(2)), with_scheduler(scaled(1, 5))]
    monkeypatch.setitem(globals(), "EXPONENT", 4.0)
    others.append(with_scheduler(scaled(1)))
    assert len({each.fingerprint() for each in (first, *others)}) == 4
    assert first.replace({"run.seed": 2}).scheduler.plugin.callable(9) == 9


def test_a_function_is_stored_as_source_that_runs():
    assert stored_function(with_scheduler(scaled(2, 1)))(9) == 19
    pair = [lambda rate_kbps: rate_kbps + 1, lambda rate_kbps: math.floor(rate_kbps / 2)]
    assert [stored_function(with_scheduler(each))(9) for each in pair] == [10, 4]


def test_functions_can_be_swept_beside_built_in_schedulers():
    scenario = with_scheduler("pf").replace({"sweep.scheduler.name": ["pf", scaled(1), scaled(2)]})
    labels = [params["scheduler.name"] for params, _ in scenario.points()]
    assert len(set(labels)) == 3 and {type(label) for label in labels} == {str}
    assert len(loads(scenario.to_toml(), scenario.attachments()).points()) == 3


def test_a_function_without_a_file_reaches_another_process(tmp_path):
    scope = {"__name__": "__main__"}
    exec("import math\nK = 3\ndef score(rate_kbps): return K * math.sqrt(rate_kbps)", scope)
    scenario = with_scheduler(scope["score"])
    worker = (
        "import pickle, sys; s = pickle.load(sys.stdin.buffer).replace({});"
        "print(s.scheduler.plugin.callable(4), s.fingerprint())"
    )
    done = subprocess.run(
        [sys.executable, "-c", worker], input=pickle.dumps(scenario), capture_output=True
    )
    assert done.stdout.decode().split() == ["6.0", scenario.fingerprint()]
