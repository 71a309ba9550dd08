"""A user's scheduler, compiled."""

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


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def score(rate_kbps):\n    x = 2\n    return rate_kbps + 'a'\n", r"rule\.py, line 3: "),
        ("def score(rate_kbps):\n\n    return rate_kpbs\n", r"rule\.py, line 3: .*rate_kpbs"),
        ("def score(rate_kbps):\n    rate_kbps * 2\n", r"line 1: a score must always be a number"),
        ("import no_such\ndef score(rate_kbps):\n    return 1\n", r"line 1: ModuleNotFoundError"),
    ],
    ids=["types", "misspelt", "no-return", "import"],
)
def test_a_mistake_points_at_the_users_line(tmp_path, source, message):
    with pytest.raises(slotsim.InputError, match=message) as caught:
        run_file(tmp_path, source)
    assert "\n" not in str(caught.value)


def test_a_score_of_nan_stops_the_run(tmp_path):
    with pytest.raises(slotsim.RunError, match="score gave NaN"):
        run_file(tmp_path, "def score(served_kbit):\n    return served_kbit / served_kbit\n")
