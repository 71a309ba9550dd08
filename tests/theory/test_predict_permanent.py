import numpy as np
import pytest

from slotsim.radio import rates
from slotsim.scenario import Scenario
from slotsim.theory.predict import predict
from tests.radio.cases import (
    EVDO,
    LINEAR,
    LOG,
    assert_mean,
    drawn_sinr,
    fading,
    levels_db,
    one_class,
)


def values(scenario):
    return {key: each.value for key, each in predict(scenario).metrics.items()}


def assert_served(metrics, scores, drawn_kbps, rng, slack=0.0):
    jittered = scores * (1 + 1e-9 * rng.random(scores.shape))
    wins = (jittered == jittered.max(axis=1, keepdims=True)) & (scores > 0)
    assert_mean(wins, metrics["users.slot_share"], slack)
    assert_mean(wins * drawn_kbps, metrics["users.throughput_kbps"], slack)


@pytest.mark.parametrize("rate", [EVDO, LINEAR, LOG])
@pytest.mark.parametrize("rule", ["kh", "relative"])
@pytest.mark.parametrize("m", [0.5, 2])
def test_fixed_weights_match_brute_force(rate, rule, m):
    classes = {"a": {"snr_db": [-4, 0, 0], "weight": 2}, "b": {"snr_db": 3}}
    scenario = Scenario(classes=classes, rate=rate, channel=fading(m), scheduler={"name": rule})
    metrics, rng = values(scenario), np.random.default_rng(1)
    sinr = rates.from_db([-4, 0, 0, 3]) * rng.gamma(m, 1 / m, (200_000, 4))
    drawn = rates.rate_kbps(scenario.rate, sinr)
    scores = drawn * [2, 2, 2, 1] / (metrics["users.mean_rate_kbps"] if rule == "relative" else 1)
    assert_served(metrics, scores, drawn, rng)


@pytest.mark.parametrize("rate", [EVDO, LOG])
def test_shadowed_users_match_brute_force_and_are_marked_approximate(rate):
    scenario = one_class({"distance_m": [500, 900]}, rate=rate, scheduler={"name": "kh"})
    rng, n, drawn = np.random.default_rng(1), 50_000, []
    for paths_db in levels_db(scenario.cell, [500, 900], 0):
        shadow_db = 8.9 * 0.5**0.5 * (rng.normal(size=(n, 1)) + rng.normal(size=(n, 19)))
        powers = -np.sort(-rates.from_db(paths_db + shadow_db), axis=1)
        drawn.append(rates.rate_kbps(scenario.rate, drawn_sinr(rng, powers, 1, n)))
    assert_served(values(scenario), np.transpose(drawn), np.transpose(drawn), rng, slack=0.01)
    assert not predict(scenario).metrics["users.slot_share"].exact


@pytest.mark.parametrize("users", [1, 2, 20, 300])
def test_relative_with_linear_rates_gains_the_harmonic_number(users):
    snr_db = list(np.linspace(-10, 20, users))
    metrics = values(one_class({"snr_db": snr_db}, rate=LINEAR, scheduler={"name": "relative"}))
    assert metrics["cell.gain"] == pytest.approx((1 / np.arange(1, users + 1)).sum(), rel=1e-5)
    assert metrics["users.relative_share"] == pytest.approx(1, rel=1e-6)


def test_kh_with_linear_rates_has_a_closed_form_for_two_users():
    metrics = values(one_class({"snr_db": [0, 10]}, rate=LINEAR, scheduler={"name": "kh"}))
    assert metrics["users.slot_share"] == pytest.approx([1 / 11, 10 / 11], rel=1e-5)
    assert metrics["cell.throughput_kbps"] == pytest.approx(400 * (11 - 10 / 11), rel=1e-5)


@pytest.mark.parametrize("rule", ["kh", "relative", "pf", "score"])
@pytest.mark.parametrize("users", [2, 3000])
def test_identical_users_split_the_slots_that_are_not_idle(rule, users):
    metrics = values(one_class({"snr_db": -12.5, "count": users}, scheduler={"name": rule}))
    assert metrics["users.relative_share"] == pytest.approx(1 - (1 - np.exp(-1)) ** users)


def test_a_frame_mixes_its_letters():
    classes = {"a": {"snr_db": 10, "weight": 3}, "b": {"snr_db": -30}}
    scheduler = {"name": "joint", "frame": "KRRW"}
    metrics = values(Scenario(classes=classes, channel={"fading": "none"}, scheduler=scheduler))
    assert metrics["users.slot_share"] == pytest.approx([(1 + 1 + 0.75) / 4, (1 + 0.25) / 4])
    assert metrics["users.throughput_kbps"] == pytest.approx([2457.6 * 2.75 / 4, 0])


@pytest.mark.parametrize("rule", ["kh", "relative", "rr", "pf"])
@pytest.mark.parametrize("snr_db", [[-100, 5], [-100, -100]])
@pytest.mark.parametrize("rate", [EVDO, LOG])
def test_a_user_who_never_has_a_rate_causes_a_warning_and_no_nan(rule, snr_db, rate):
    prediction = predict(one_class({"snr_db": snr_db}, rate=rate, scheduler={"name": rule}))
    assert all(np.isfinite(each.value).all() for each in prediction.metrics.values())
    assert [notice.code for notice in prediction.warnings] == ["zero-rate"]


def test_pf_has_exact_shares_but_an_approximate_throughput():
    metrics = predict(one_class({"snr_db": [0, 10]}, rate=LINEAR)).metrics
    assert metrics["users.slot_share"].exact and not metrics["users.throughput_kbps"].exact
    assert metrics["users.throughput_kbps"].value == pytest.approx([300, 3000], rel=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"scheduler.name": "score"},
        {"channel.margin_db": 2},
        {"channel.feedback_delay_slots": 1},
        {"classes.a.weight": {"dist": "uniform", "low": 1, "high": 2}},
        {"classes.b": {"snr_db": 0, "arrivals_per_s": 1, "size_kbit": 480}},
    ],
)
def test_no_shares_are_given_where_the_formula_does_not_hold(changes):
    scenario = one_class({"snr_db": [0, 5]}, scheduler={"name": "kh"})
    assert "users.slot_share" in values(scenario)
    assert "users.slot_share" not in values(scenario.replace(changes))
