import json

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

import slotsim
from slotsim.cli import main
from slotsim.studies import capacity as study
from slotsim.studies.capacity import NoCapacity, capacity
from slotsim.studies.capacity import search as capacity_search
from slotsim.studies.capacity.target import simulated, users_in_session

# A flow alone takes 0.4 s, and the load is 0.4 times the scale.
QUEUE = """
[run]
engine = "fluid"
[fluid]
capacity_kbps = 1000
[classes.a]
arrivals_per_s = 1
size_kbit = { dist = "exponential", mean = 400 }
"""


@pytest.fixture
def queue(tmp_path):
    path = tmp_path / "queue.toml"
    path.write_text(QUEUE)
    return path


def scale_for_blocking(blocking, places):
    return brentq(lambda r: r**places / sum(r**n for n in range(places + 1)) - blocking, 0, 9) / 0.4


def assert_near(found, expected, precision):
    """Three intervals of the wanted width are over six standard errors."""
    assert found.scale.ci95 <= 1.1 * precision * found.scale.mean
    assert found.scale.mean == pytest.approx(expected, rel=3 * precision)


def test_the_command_finds_the_exact_answer_within_one_percent(queue, capsys):
    assert main(["capacity", str(queue), "--max-delay-s", "2", "--json", "-j1"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["scale"]["mean"] == pytest.approx(2, rel=0.01)  # 0.4 / (1 - 0.4 × 2) = 2 s
    assert found["scale"]["theory"] == pytest.approx(2, rel=1e-6)
    assert found["point"]["params"] == {"traffic.scale": found["scale"]["mean"]}
    assert found["point"]["cell"]["delay_s"]["mean"] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(("delay_s", "blocking"), [(None, 0.02), (9, 0.02), (None, 0.5)])
def test_a_blocking_target(queue, delay_s, blocking):
    scenario = slotsim.load(queue, {"traffic.max_flows": 5})
    found = capacity(scenario, delay_s, blocking, precision=0.01, jobs=1)
    assert_near(found, scale_for_blocking(blocking, 5), 0.01)
    assert found.scale.theory == pytest.approx(scale_for_blocking(blocking, 5), rel=1e-5)


@pytest.mark.parametrize("start", [1e-4, 300])
@pytest.mark.slow
def test_simulation_alone_finds_it_from_far_away(queue, monkeypatch, start):
    monkeypatch.setattr(study, "_by_theory", lambda *_: (None, None, False))
    found = capacity(slotsim.load(queue, {"traffic.scale": start}), 1, precision=0.01, jobs=1)
    assert_near(found, 1.5, 0.01)
    assert "no formula applies" in str(found)


def test_a_named_class_is_held_to_the_limit(queue):
    scenario = slotsim.load(queue, {"classes.b": {"arrivals_per_s": 1, "size_kbit": 100}})
    # The load is half the scale, and a delay is size / capacity / (1 - load).
    assert_near(capacity(scenario, 0.8, classes=["b", "a"], precision=0.01, jobs=1), 1, 0.01)
    assert_near(capacity(scenario, 0.8, precision=0.01, jobs=1), 1.375, 0.01)


@pytest.mark.slow
def test_round_robin_in_the_slot_engine_is_the_same_queue(queue):
    radio = {"channel.fading": "none", "rate": {"model": "linear", "scale_kbps": 1000}}
    keys = {"run.engine": "slot", "fluid": None, "scheduler.name": "rr", "classes.a.snr_db": 0}
    found = capacity(slotsim.load(queue, radio | keys), 1, precision=0.02, jobs=1)
    assert_near(found, 1.5, 0.02)


def test_it_says_when_no_load_meets_the_target(queue, capsys):
    assert main(["capacity", str(queue), "--max-delay-s", "0.3", "-j1"]) == 1
    out, err = capsys.readouterr()
    assert not out and "no load meets the target" in err and "the mean delay is 0." in err


def test_it_says_when_every_load_does(queue):
    with pytest.raises(NoCapacity, match="every load meets"):
        capacity(slotsim.load(queue, {"traffic.max_flows": 3}), 5, jobs=1)


@pytest.mark.parametrize(
    ("limits", "words"), [((2, None), "not the 0.10% asked"), ((None, 1e-9), "too rare")]
)
def test_it_warns_when_its_longest_run_is_not_enough(queue, monkeypatch, limits, words):
    monkeypatch.setattr(capacity_search, "_MOST_FLOWS", 2e5)
    found = capacity(
        slotsim.load(queue, {"traffic.max_flows": 20}), *limits, precision=1e-3, jobs=1
    )
    assert any(words in notice.message for notice in found.results.warnings)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "no target"),
        (["--max-delay-s", "nan"], "positive"),
        (["--max-delay-s", "0"], "positive"),
        (["--percentile", "95"], "needs --max-delay-s"),
        (["--max-delay-s", "1", "--percentile", "0.95"], "in percent"),
        (["--max-delay-s", "1", "--percentile", "100"], "below 100"),
        (["--max-blocking", "2"], "between 0 and 1"),
        (["--max-blocking", "0.1"], "max_flows"),
        (["--max-delay-s", "1", "--class", "b"], "are a"),
        (["--max-delay-s", "1", "--precision", "0"], "--precision"),
        (["--max-delay-s", "1", "--set", "sweep.run.seed=[1,2]"], "pin run.seed"),
        (["--max-delay-s", "1", "--set", "classes.a={count=2}"], "no class has arrivals_per_s"),
    ],
)
def test_bad_input_gets_one_line(queue, capsys, arguments, words):
    assert main(["capacity", str(queue), *arguments]) == 2
    err = capsys.readouterr().err
    assert words in err and err.count("\n") == 1


def test_a_percentile_of_delay_in_a_queue_with_one_place(queue):
    """No flow ever shares, so delays are exponential, with a 95th percentile of 0.4 ln 20."""
    scenario = slotsim.load(queue, {"traffic.max_flows": 1, "output.percentiles": [50]})
    with pytest.raises(NoCapacity, match=r"percentile 95 of the delay is 1\.[12]"):
        capacity(scenario, 1, percentile=95, jobs=1)
    with pytest.raises(NoCapacity, match="every load meets"):
        capacity(scenario, 1, percentile=85, jobs=1)


def late_share(scale, delay_s, places):
    """P(delay > t) of admitted flows in M/M/1-PS, from the chain that a tagged flow sees."""
    others, mu = np.arange(places), 2.5
    rates = np.diag([scale] * (places - 1), 1) + np.diag(mu * others[1:] / (others[1:] + 1), -1)
    rates -= np.diag(rates.sum(axis=1) + mu / (others + 1))
    seen = (scale / mu) ** others
    return (seen / seen.sum()) @ expm(rates * delay_s).sum(axis=1)


@pytest.mark.parametrize(("places", "codes"), [(80, []), (5, ["blocked-flows"])])
def test_a_percentile_target(queue, places, codes):
    scenario = slotsim.load(queue, {"traffic.max_flows": places})
    found = capacity(scenario, 3, percentile=96, classes="a", precision=0.02, jobs=1)
    assert_near(found, brentq(lambda s: late_share(s, 3, places) - 0.04, 0.1, 2.4), 0.02)
    assert found.scale.theory is None and found.users is None
    assert [notice.code for notice in found.results.warnings] == codes


def test_sessions_are_counted_in_users_and_the_answer_is_stored(queue, capsys, tmp_path):
    session, out = "classes.a.session={flows = 5, think_s = 10}", str(tmp_path / "web.h5")
    command = ["capacity", str(queue), "--max-delay-s", "1", "--set", session, "-j1", "-o", out]
    assert main([*command, "--precision", "0.02", "--json"]) == 0
    users = json.loads(capsys.readouterr().out)["users"]
    # 1.5 flows a second load for 1 s each, and four in five follow 10 s of thought.
    assert users["mean"] == pytest.approx(1.5 + 1.5 * 0.8 * 10, rel=0.06)
    assert 0 < users["ci95"] < 0.03 * users["mean"]
    assert main(["show", out]) == 0 and "users in a session" in capsys.readouterr().out
    assert not slotsim.read(out).warnings
    assert main(command) == 2  # before any work, as the file is in the way


def test_users_who_retry_think_again(queue):
    """With certain retries, each session that gets in has five flows served."""
    keys = {"traffic.max_flows": 2, "traffic.retry_probability": 0.999, "run.flows": 40_000}
    keys |= {"classes.a.session": {"flows": 5, "think_s": 3}, "traffic.first_flow_retries": True}
    scenario = slotsim.load(queue, keys)
    read = simulated(slotsim.run(scenario, jobs=1).points[0])
    blocking, delay_s = read("cell.blocking").mean, read("cell.delay_s").mean
    session_s = 5 * delay_s + 3 * (5 / (1 - blocking) - 1)
    assert blocking > 0.05
    assert users_in_session(scenario, read).mean == pytest.approx(session_s / 5, rel=0.02)
