import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import slotsim
from slotsim import engines
from slotsim.cli import main
from slotsim.studies import runs
from slotsim.studies.capacity import NoCapacity, capacity, user_capacity
from slotsim.studies.capacity.users import last_that_holds

# A slot carries 1 kbit at 0 dB.
STEADY = """
run = { slots = 1400, slot_ms = 1, warmup = 0.1 }
channel = { fading = "none" }
rate = { model = "linear", scale_kbps = 1000 }
scheduler = { name = "rr" }
[classes.a]
snr_db = 0
count = 4
satisfied = { min_kbps = 190 }
"""
WANTED = ["--min-satisfied", "0.9", "-j1"]


@pytest.fixture
def steady(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(STEADY)
    return "s.toml"


@given(answer=st.integers(0, 300), start=st.integers(1, 300))
def test_the_search_finds_the_last_count_from_anywhere(answer, start):
    asked = []
    assert last_that_holds(lambda n: asked.append(n) or n <= answer, start) == answer
    assert min(asked) >= 1 and len(asked) <= 20


def test_five_users_can_have_190_of_1000_kbps(steady, capsys):
    assert main(["capacity", steady, *WANTED, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["users"] == {"mean": 5, "ci95": 0} and found["tried"]["6"]["mean"] == 0
    assert found["point"]["params"] == {"classes.a.count": 5}


def test_a_period_of_five_slots_has_room_for_five_packets(steady):
    """Served oldest first, each waits for at most the other four. A sixth user overloads it."""
    keys = {"classes.a.packets": {"size_kbit": 1, "period_ms": 5}, "scheduler.name": "mlwdf"}
    keys["classes.a.satisfied"] = {"within_ms": 20}
    (found,) = user_capacity(slotsim.load(steady, keys), 0.9, jobs=1).counts
    assert (found.least, found.users, found.most) == (5, 5, 5)


@pytest.mark.slow
def test_drops_are_added_only_where_the_answer_is_in_doubt(steady):
    """With SNRs even from 0 to 10 dB, n users have the share 1 − log₁₀(0.19 n): 0.94, then 0.88."""
    keys = {"classes.a.snr_db": {"dist": "uniform", "low": 0, "high": 10}, "run.slots": 500}
    (found,) = user_capacity(slotsim.load(steady, keys), 0.9, jobs=1).counts
    assert found.least <= 6 <= found.most <= found.least + 1
    assert found.tried[7].replications > found.tried[max(found.tried)].replications


def test_each_point_of_a_sweep_gets_its_answer_and_its_curve(steady, capsys, tmp_path):
    sweep = ["--set", "sweep.rate.scale_kbps=[100, 700]", "--set", "sweep.classes.a.count=[1, 9]"]
    assert main(["capacity", steady, *WANTED, *sweep, "-o", "c.h5", "--plot", "c.png"]) == 0
    out = capsys.readouterr().out
    assert "= 100: 0 users" in out and "= 700: 3 users (no more and no fewer" in out
    stored = slotsim.read("c.h5").where({"rate.scale_kbps": 700})
    meets = stored.metric("satisfied_share").mean.ravel() == 1
    assert meets.tolist() == (stored.param("classes.a.count") <= 3).tolist()
    assert main(["show", "c.h5"]) == 0 and "3 users" in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["c.h5", "c.png", "s.toml"]


FLOWS = "classes.a={snr_db=0, arrivals_per_s=1, size_kbit=200, satisfied={min_kbps=300}}"


@pytest.mark.parametrize(
    "target", [WANTED, [*WANTED, "--set", FLOWS, "--set", "run.engine=fluid", "--precision", "0.1"]]
)
def test_an_interrupted_search_resumes(steady, capsys, monkeypatch, target):
    started, start, run = [], engines.start, runs.run
    monkeypatch.setattr(engines, "start", lambda *given: started.append(given) or start(*given))
    command = ["capacity", steady, *target, "--json"]
    assert main([*command, "-o", "whole.h5"]) == 0
    whole, work, done = capsys.readouterr().out, len(started), []

    def interrupted(*given, **keys):
        if len(done) == 2:
            raise KeyboardInterrupt
        done.append(run(*given, **keys))
        return done[-1]

    monkeypatch.setattr(runs, "run", interrupted)
    assert main([*command, "-o", "c.h5"]) == 130
    monkeypatch.setattr(runs, "run", run)
    assert main([*command, "-o", "c.h5"]) == 0
    assert capsys.readouterr().out == whole and len(started) == 2 * work


def test_flows_are_held_to_a_satisfied_share_by_their_load():
    """With one place, a flow is satisfied unless it is blocked: 1 / (1 + load) = 0.8."""
    flows = {"arrivals_per_s": 1, "size_kbit": 1000, "satisfied": {"min_kbps": 900}}
    queue = slotsim.Scenario(
        run={"engine": "fluid"},
        fluid={"capacity_kbps": 1000},
        traffic={"max_flows": 1},
        classes={"a": flows},
    )
    found = capacity(queue, min_satisfied=0.8, precision=0.02, jobs=1)
    assert found.scale.mean == pytest.approx(0.25, rel=0.06) and found.scale.theory is None


def test_a_network_says_how_far_its_sectors_differ():
    users = {"placement": "uniform", "count": 2, "satisfied": {"min_kbps": 100}}
    network = slotsim.Scenario(
        run={"engine": "network", "slots": 300}, cell={"rings": 1}, classes={"a": users}
    )
    found = user_capacity(network, 0.5, precision=0.9, jobs=1)
    served = found.counts[0].point.metrics["sectors.mean_users"].values
    assert f"serve from {served.min(axis=1).mean():.3g} to {served.max(axis=1).mean():.3g}" in str(
        found
    )


def test_it_says_when_one_user_is_too_many(steady):
    with pytest.raises(NoCapacity, match="even with 1 user"):
        user_capacity(slotsim.load(steady, {"rate.scale_kbps": 100}), 0.9, jobs=1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--min-satisfied", "90"], "between 0 and 1"),
        ([*WANTED, "--precision", "2"], "--precision"),
        ([*WANTED, "--max-delay-s", "1"], "is for flows"),
        ([*WANTED, "--class", "b"], "one class of users with `satisfied`: a"),
        ([*WANTED, "--class", "a", "--class", "a"], "only one"),
        ([*WANTED, "--set", "classes.b={snr_db=0, satisfied={min_kbps=1}}"], "a, b"),
        ([*WANTED, "--set", "classes.a={snr_db=0}"], "needs a class with `satisfied`"),
        ([*WANTED, "--set", "classes.a.snr_db=[1, 2]"], "snr_db gives each user a value"),
        ([*WANTED, "--set", FLOWS, "--plot", "c.png"], "counts of permanent users"),
        ([*WANTED, "--plot", "c.txt"], ".png"),
    ],
)
def test_bad_input_is_named(steady, capsys, arguments, words):
    assert main(["capacity", steady, *arguments]) == 2
    assert words in capsys.readouterr().err
