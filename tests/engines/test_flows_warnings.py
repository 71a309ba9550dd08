"""Honest runs: each warning comes when it should, and a sound run gets none."""

import json

import numpy as np
import pytest

import slotsim
from slotsim.cli import main

PARETO = {"dist": "pareto", "mean": 48, "shape": 1.3}
LINEAR = {"model": "linear", "scale_kbps": 400}
HOME = {"cell.serving": "home", "cell.shadowing_hold_s": np.inf}
PLACED = {"classes.a.snr_db": None, "classes.a.placement": "uniform", "traffic.max_flows": 50}


def session(think_s):
    return {"flows": {"dist": "geometric", "mean": 5}, "think_s": think_s}


def run(changes):
    scenario = slotsim.Scenario(
        run={"duration_s": 300},
        scheduler={"name": "relative"},
        classes={"a": {"snr_db": 0, "arrivals_per_s": 6, "size_kbit": 48}},
    )
    return slotsim.run(scenario.replace(changes), jobs=1).points[0]


def codes(point):
    return {notice.code for notice in point.warnings} - {"no-theory"}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"traffic.scale": 4},  # more than round robin could carry
        {"traffic.scale": 20, "traffic.max_flows": 10},
        {"scheduler.name": "pf"},
        {"classes.a.size_kbit": PARETO | {"shape": 3.5}},
        {"classes.a.session": session(0.5)},
        PLACED | {"cell.shadowing_hold_s": np.inf},
    ],
)
def test_a_sound_run_gets_a_delay_and_no_warning(changes):
    point = run(changes)
    assert codes(point) == set()
    assert np.isfinite(point.metrics["cell.delay_s"].ci95)


@pytest.mark.parametrize(
    ("code", "changes"),
    [
        ("zero-rate", {"classes.a.snr_db": -25, "traffic.max_flows": 5}),
        ("zero-rate", PLACED | HOME),
        ("heavy-tail", {"classes.a.size_kbit": PARETO}),
        ("heavy-tail", {"classes.a": {"placement": "uniform"}, "rate": LINEAR}),
        ("think-times", {"classes.a.session": session(30)}),
        ("short-warmup", {"scheduler.name": "pf", "scheduler.window_slots": 20_000}),
        ("short-warmup", {"run.warmup": 0}),
        ("few-flows", {"traffic.scale": 0.01}),
        ("no-interval", {"run.replications": 1}),
    ],
)
def test_a_misleading_run_is_warned_of(code, changes):
    assert code in codes(run(changes))


def test_starved_flows_that_lower_the_mean_delay_are_warned_of():
    changes = {"rate": {"model": "evdo"}, "traffic.scale": 4.5, "run.slots": 300_000}
    point = slotsim.run(slotsim.load("borst-case-iii", changes), jobs=1).points[0]
    assert "unfinished-flows" in codes(point)


def assert_reports_no_delay(point):
    assert "unstable" in codes(point)
    assert not [key for key in point.metrics if "delay" in key or "flow_throughput" in key]
    assert point.metrics["cell.mean_flows"].mean > 10


def test_an_overload_that_theory_knows_has_no_delay_however_short_the_run():
    assert_reports_no_delay(run({"traffic.scale": 10, "run.duration_s": 10}))


def test_a_backlog_that_keeps_growing_is_caught_where_theory_is_silent():
    changes = {"channel.feedback_delay_slots": 1, "traffic.scale": 1.5, "run.duration_s": 30}
    point = run(changes)  # old feedback loses most slots
    assert_reports_no_delay(point)
    assert any("keeps growing" in notice.message for notice in point.warnings)


def test_an_endless_overload_stops_early_and_cleanly(tmp_path, capsys):
    settings = [
        "rate={}",
        "traffic.scale=5000",
        "run.slots=1_000_000_000_000",
        "run.replications=2",
    ]
    text = 'scheduler.name = "pf"\nclasses.a = {snr_db = 0, arrivals_per_s = 1, size_kbit = 480}'
    (tmp_path / "cell.toml").write_text(text)
    arguments = [str(tmp_path / "cell.toml"), "-o", str(tmp_path / "out.h5"), "--jobs", "1"]
    assert main(["run", *arguments, "--json", *(f"--set={s}" for s in settings)]) == 0
    (point,) = json.loads(capsys.readouterr().out)["points"]
    assert any("stopped early" in warning["message"] for warning in point["warnings"])
    assert "delay_s" not in point["cell"]
    stored = slotsim.read(tmp_path / "out.h5").points[0]
    assert_reports_no_delay(stored)
    arrivals, completed, left = (
        stored.metrics[f"cell.{key}"].values for key in ("arrivals", "completed", "in_progress")
    )
    assert np.all(arrivals == completed + left) and left.max() < 10_000


def test_blocking_that_was_never_seen_is_certain_only_without_a_limit():
    assert run({}).metrics["cell.blocking"].ci95 == 0
    unseen = run({"traffic.max_flows": 15}).metrics["cell.blocking"]
    assert unseen.mean == 0 < unseen.theory < unseen.ci95 < 1e-3
