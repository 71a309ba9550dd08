"""A user's scheduler, compiled."""

import re

import numpy as np
import pytest

import slotsim

FLOWS = {"placement": "uniform", "arrivals_per_s": 5, "size_kbit": 200}


def fair(rate_kbps, average_kbps, weight):
    return weight * rate_kbps / average_kbps


def run(name, classes, **keys):
    scenario = slotsim.Scenario(
        run={"slots": 10_000}, scheduler={"name": name, **keys}, classes=classes
    )
    return slotsim.run(scenario, jobs=1).points[0].metrics


def run_file(folder, source, **keys):
    (folder / "rule.py").write_text(source)
    return run(f"{folder / 'rule.py'}:score", {"all": {"snr_db": [0, 3]}}, **keys)


@pytest.mark.parametrize(
    "classes",
    [{"all": {"distance_m": [100, 500, 1000]}}, {"near": {"distance_m": 100}, "flows": FLOWS}],
    ids=["permanent", "flows"],
)
def test_pf_as_a_plug_in_gives_the_built_in_results(classes):
    """Rounding may settle a near tie the other way, so a rare replication may differ a little."""
    ours, theirs = (run(name, classes)["users.throughput_kbps"].values for name in ("pf", fair))
    assert (ours == theirs).all(axis=1).mean() >= 0.75
    np.testing.assert_allclose(theirs, ours, rtol=0.005)


def test_helpers_in_the_file_and_parameters_reach_the_score(tmp_path):
    source = "def flip(x):\n    return -x\n\ndef score(mean_rate_kbps, low):\n"
    source += "    return flip(mean_rate_kbps) if low else mean_rate_kbps\n"
    for low, favoured in ((1, 0), (0, 1)):
        shares = run_file(tmp_path, source, params={"low": low})["users.slot_share"].mean
        assert shares[favoured] > 0.9


MISTAKES = {
    "types": ("def score(rate_kbps):\n    x = 2\n    return rate_kbps + 'a'\n", "3: TypeError"),
    "misspelt": ("def score(rate_kbps):\n\n    return rate_kpbs\n", "3: rate_kpbs is not defined"),
    "no-return": ("def score(rate_kbps):\n    rate_kbps * 2\n", "1: a score must always be a n"),
    "import": ("import no_such\ndef score(rate_kbps):\n    return 1\n", "1: ModuleNotFoundError"),
    "global": (
        "n = 0\ndef score():\n    global n\n    n += 1\n    return n\n",
        "4: .*scheduler.st",
    ),
    "dict": ("D = {0: 1}\ndef score(user):\n    return D[user]\n", "3: D cannot be compiled"),
    "index": ("def score(each, weight):\n    return each[weight]\n", "2: .*must be integers"),
    "write": ("def score(each):\n    each[0] = 1\n    return 1\n", "2: .*item assignment"),
    "library": ("import os\ndef score():\n    return os.getpid()\n", r"3: `return os\.getpid"),
}


@pytest.mark.parametrize(("source", "message"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_points_at_the_users_line(tmp_path, source, message):
    with pytest.raises(slotsim.InputError, match=rf"rule\.py, line {message}") as caught:
        run_file(tmp_path, source, params={"each": [1, 2]})
    assert not re.search("\n|float64|nopython|signature", str(caught.value))


@pytest.mark.parametrize(
    ("body", "message"),
    [("return a", "returns one number"), ("return [a, b]", "a list"), ("a += 1", "without a ret")],
)
def test_an_update_must_return_the_whole_state(tmp_path, body, message):
    (tmp_path / "next.py").write_text(f"def update(a, b):\n    {body}\n")
    keys = {"update": f"{tmp_path / 'next.py'}:update", "state": {"a": 0, "b": 0}}
    with pytest.raises(slotsim.InputError, match=f"must always return the new a, b, .*{message}"):
        run(fair, {"all": {"snr_db": 0}}, **keys)


def test_a_score_of_nan_stops_the_run(tmp_path):
    with pytest.raises(slotsim.RunError, match="score gave NaN at 0 s, given served_kbit = 0"):
        run_file(tmp_path, "def score(served_kbit):\n    return served_kbit / served_kbit\n")


def test_an_exception_is_worded_by_python_with_the_arguments(tmp_path, capfd):
    source = "def score(rate_kbps):\n    return rate_kbps\ndef update(n, user, each):\n"
    source += "    return n + 1 if n < 3 else each[user]\n"
    keys = {"update": f"{tmp_path / 'rule.py'}:update", "state": {"n": 0}, "params": {"each": [1]}}
    message = "line 4: update failed with IndexError.* at 0.005 s, given n = 3, user = 1"
    with pytest.raises(slotsim.RunError, match=message):
        run_file(tmp_path, source, **keys)
    assert "Traceback" not in capfd.readouterr().err
