"""Flows in the slot engine against Borst's formulas."""

from functools import partial

import numpy as np
import pytest

import slotsim
from slotsim.studies.papers.borst_cases import chain
from tests.engines import fluid_runs

SLOT_BIAS = 0.015  # a flow waits for its first slot and wastes part of its last
RATES = {
    "A": {"model": "linear", "scale_kbps": 400},
    "B": {"model": "log", "scale_kbps": 800},
    "C": {"model": "evdo"},
}
EXPONENTIAL = {"dist": "exponential", "mean": 480}
SESSION = {"flows": {"dist": "geometric", "mean": 3}, "think_s": {"dist": "exponential", "mean": 2}}
TRAFFIC = {
    "fixed": ({}, 0),
    "exponential": ({"size_kbit": EXPONENTIAL}, 0),
    "lognormal": ({"size_kbit": {"dist": "lognormal", "mean": 480, "cv": 1.5}}, 0),
    "jump-over": ({"session": SESSION}, 0),
    "retrials": ({"session": SESSION}, 0.7),
}


def case(name, changes=(), **class_keys):
    """One of Borst's cases, such as "IIA", at 3 flows a second."""
    settings = {"run.replications": 24, "run.slots": 600_000, "run.warmup": 0.15}
    settings |= {"rate": RATES[name[-1]], "traffic.scale": 3}
    scenario = slotsim.load(f"borst-case-{name[:-1]}", settings)
    own = {
        f"classes.{c}.{key}": value for c in scenario.classes for key, value in class_keys.items()
    }
    return scenario.replace(own | dict(changes))


def metrics(scenario):
    return slotsim.run(scenario, jobs=1).points[0].metrics


assert_agrees = partial(fluid_runs.assert_agrees, bias=SLOT_BIAS)


@pytest.mark.parametrize("traffic", TRAFFIC)
@pytest.mark.parametrize("name", ["IA", "IB", "IC", "IIA"])
@pytest.mark.slow
def test_proposition_3_1_holds_whatever_the_sizes_and_sessions(name, traffic):
    keys, retry = TRAFFIC[traffic]
    found = metrics(case(name, {"traffic.retry_probability": retry}, **keys))
    for key in ("mean_flows", "delay_s", "throughput_kbps", "offered_load", "slot_share"):
        assert found[f"classes.{key}"].exact
        assert_agrees(found[f"classes.{key}"], precision=0.07)
    # Near the limit, 1% more work blocks several percent more flows.
    assert_agrees(found["cell.blocking"], precision=0.25, bias=3 * SLOT_BIAS)


def test_the_law_of_the_number_of_flows_and_the_busy_share():
    found = metrics(case("IIA", {"traffic.scale": 1}))
    for scope in ("cell", "classes"):
        law = found[f"{scope}.flows_distribution"]
        assert_agrees(law, where=law.theory > 0.03, precision=0.1)
        assert_agrees(found[f"{scope}.busy_share"])


def test_delay_is_in_proportion_to_size():
    found = metrics(case("IC", {"traffic.scale": 1.5}, size_kbit=EXPONENTIAL))
    kbit = found["cell.size_by_size_kbit"].theory
    common = (kbit > 200) & (kbit < 1500)  # a shorter flow also feels the slots
    assert_agrees(found["cell.size_by_size_kbit"], where=common, bias=0)
    assert_agrees(found["cell.delay_by_size_s"], where=common)


def test_delay_is_inversely_as_the_mean_rate_and_shares_are_equal():
    found = metrics(
        case("IA", {"traffic.scale": 1.5}, snr_db={"dist": "uniform", "low": -2, "high": 4})
    )
    assert np.isfinite(found["cell.delay_by_snr_s"].theory).sum() == 3
    assert_agrees(found["cell.delay_by_snr_s"])
    assert_agrees(found["cell.mean_flows_by_snr"], precision=0.08)
    assert_agrees(found["cell.relative_share_by_snr"], np.ones(3))


def test_round_robin_over_the_cell_has_the_delay_of_each_distance():
    changes = {"scheduler.name": "rr", "cell.shadowing_db": 0, "traffic.scale": 1}
    found = metrics(case("IC", changes, snr_db=None, placement="uniform"))
    delays, flows = found["cell.delay_by_distance_s"], found["cell.mean_flows_by_distance"]
    common = flows.theory > 0.05
    assert np.ptp(delays.theory[common]) > 0.5 * delays.theory[common].max()
    # Theory samples the positions, with a few hundred in a band.
    assert_agrees(delays, where=common, precision=0.1, bias=0.03)
    assert_agrees(flows, where=common, precision=0.15, bias=0.03)
    assert np.nansum(flows.mean) == pytest.approx(found["cell.mean_flows"].mean)
    shares = found["cell.slot_share_by_distance"].mean
    assert np.nansum(shares) == pytest.approx(found["classes.slot_share"].mean[0])


@pytest.mark.parametrize("rule", ["relative", "rr"])
def test_flows_beside_permanent_users(rule):
    changes = {"scheduler.name": rule, "traffic.scale": 0.4, "classes.fixed": {"snr_db": [-3, 6]}}
    found = metrics(case("IA", changes))
    for key in ("cell.delay_s", "cell.mean_flows", "users.throughput_kbps", "users.slot_share"):
        assert_agrees(found[key], precision=0.08)
    assert found["classes.slot_share"].mean.sum() == pytest.approx(1)


def test_weighted_classes_with_exponential_sizes_follow_their_markov_chain():
    changes = {"traffic.scale": 2.5, "classes.high.weight": 0.5, "sweep.rate": list(RATES.values())}
    scenario = case("IIA", {"scheduler.name": "kh"}, size_kbit=EXPONENTIAL).replace(changes)
    solved = chain(scenario)
    for k, point in enumerate(slotsim.run(scenario, jobs=1).points):
        assert_agrees(point.metrics["classes.mean_flows"], solved.mean_flows[k, 0], precision=0.08)
        assert_agrees(point.metrics["cell.throughput_kbps"], solved.throughput_kbps[k, 0])


@pytest.mark.slow
def test_priority_makes_a_class_unstable_at_a_load_that_equal_weights_carry():
    """Section V. The second class is served only when the first has no flow, or no rate."""
    changes = {"traffic.max_flows": None, "traffic.scale": 3.2, "run.slots": 300_000}
    equal = case("IIC", changes | {"run.replications": 16}, snr_db=0)
    carried = slotsim.run(equal, jobs=1)
    assert "unstable" not in [notice.code for notice in carried.warnings]
    assert_agrees(carried.points[0].metrics["classes.throughput_kbps"])

    point = slotsim.run(equal.replace({"classes.high.weight": 100}), jobs=1).points[0]
    assert [notice.code for notice in point.warnings] == ["unstable"]
    delays, flows = point.metrics["classes.delay_s"].mean, point.metrics["classes.mean_flows"].mean
    assert np.isfinite(delays[0]) and np.isnan(delays[1]) and "cell.delay_s" not in point.metrics
    assert flows[1] > 5 * carried.points[0].metrics["classes.mean_flows"].mean[1]
    assert point.metrics["classes.throughput_kbps"].mean[1] < 0.6 * 1.6 * 480
