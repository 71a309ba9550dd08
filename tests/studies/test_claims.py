import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from slotsim.errors import InputError
from slotsim.metrics.point import Estimate, Point
from slotsim.scenario.distributions.tabulated import Choice
from slotsim.studies.papers import wu_sharing_cases
from slotsim.studies.reproduce import (
    ItemResults,
    Value,
    above,
    below,
    between,
    close,
    decreasing,
    fact,
    increasing,
    stack,
    unbiased,
)
from slotsim.studies.reproduce.claims import FAMILY_RISK, MAX_CLAIMS, judge


def estimate(values, theory=None):
    values = np.asarray(values, dtype=float)
    ci95 = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values, axis=0)
    return Estimate(values.mean(axis=0), ci95, values, theory)


def noisy(mean, sigma, seed=0, replications=16):
    draws = np.random.default_rng(seed).normal(size=(replications, *np.shape(mean)))
    return Value.of(estimate(mean + sigma * draws))


@given(st.integers(0, 1000), st.floats(-5, 5))
def test_a_linear_combination_has_the_interval_of_its_paired_replications(seed, factor):
    first, second = np.random.default_rng(seed).normal(size=(2, 8, 3))
    combined = 2 - Value.of(estimate(first)) + factor * Value.of(estimate(second))
    expected = estimate((2 - first + factor * second).sum(axis=1))
    assert combined.sum().mean == pytest.approx(expected.mean)
    assert combined.sum().ci95 == pytest.approx(expected.ci95)


def test_ratios_and_logarithms_follow_the_delta_method():
    top, bottom = np.random.default_rng(1).normal(5, 1e-4, size=(2, 16))
    ratio = Value.of(estimate(top)) / Value.of(estimate(bottom))
    assert ratio.ci95 == pytest.approx(estimate(top / bottom).ci95, rel=1e-3)
    assert (3 / ratio).log().ci95 == pytest.approx(estimate(np.log(bottom / top)).ci95, rel=1e-3)
    assert (np.array([1.0, 2.0]) * ratio).ci95 == pytest.approx(ratio.ci95 * np.array([1, 2]))


def test_stack_fills_short_and_missing_rows_with_nan():
    rows = stack([noisy([1, 2], 0.1), np.nan, [3.0]])
    assert np.isnan(rows.mean).tolist() == [[False, False], [True, True], [False, True]]
    assert rows[0].ci95 == pytest.approx(noisy([1, 2], 0.1).ci95)


def test_true_claims_fail_at_the_stated_rate():
    trials, risk = 1500, 0.1
    values = noisy(np.ones((trials, 5)), 0.3)
    failures = sum(not close(values[i], 1).holds(risk) for i in range(trials))
    rate = 1 - (1 - risk / 5) ** 5
    assert abs(failures - trials * rate) < 4 * np.sqrt(trials * rate * (1 - rate))


def test_the_margin_is_students_at_the_shared_risk():
    value = noisy(0.0, 1.0)
    margin = value.ci95 / stats.t.ppf(0.975, 15) * stats.t.isf(FAMILY_RISK / MAX_CLAIMS / 2, 15)
    assert close(value, value.mean + 0.999 * margin).holds()
    assert not close(value, value.mean + 1.001 * margin).holds()
    assert not close(value, value.mean - 1.001 * margin).holds()


@pytest.mark.parametrize(
    ("check", "verdict"),
    [
        (close(noisy(1, 0.01), 1, rel=0.02), "holds"),
        (close(noisy(1, 0.01), 1), "not contradicted"),  # no interval confirms an equality
        (close(noisy(np.ones(9), [0.01] * 8 + [0.2]), 1, rel=0.05), "not contradicted"),
        (unbiased(noisy(1, 0.01), 1), "holds"),
        (unbiased(noisy(1, 0.1), 1), "not contradicted"),
        (unbiased(noisy(1.01, 0.001), 1), "fails"),  # within 2%, but a real gap
        (close(noisy(1, 0.01), 1.1), "fails"),
        (close(noisy(1, 0.01), 1.1, rel=0.1), "holds"),
        (close(noisy(1, 5), 1.1), "not contradicted"),
        (close(62.29, 62.2, tol=0.1), "holds"),
        (close(62.31, 62.2, tol=0.1), "fails"),
        (close([1, np.nan], 1, rel=1), "fails"),
        (close(np.empty(0), 1), "fails"),
        (close(Value.of(Estimate(np.array(1.0), np.array(np.nan), np.ones(1))), 1), "fails"),
        (below(1, 1), "fails"),
        (below(1, np.inf), "holds"),
        (above(noisy(1, 1), noisy(1, 1, seed=1)), "not contradicted"),
        (above(noisy(1.01, 1), noisy(1, 1)), "holds"),  # paired: the noise cancels
        (between(noisy([1, 2], 0.01), 0.5, 2.5), "holds"),
        (between(noisy([1, 3], 0.01), 0.5, 2.5), "fails"),
        (increasing(noisy(np.arange(9), 0.1)), "holds"),
        (decreasing(noisy([3, 1, 2], 0.1)), "fails"),
        (close(1, 1) & fact(False, "no"), "fails"),
    ],
)
def test_verdicts(check, verdict):
    assert judge("claim", check).verdict == verdict


@given(st.integers(0, 1000), st.floats(0.8, 1.2), st.floats(0.001, 0.3), st.floats(0, 0.3))
def test_holds_means_that_every_interval_is_inside_the_tolerance(seed, mean, sigma, rel):
    value = noisy(np.full(3, mean), sigma, seed)
    inside = np.all((value.mean - value.ci95 >= 1 - rel) & (value.mean + value.ci95 <= 1 + rel))
    assert (judge("claim", close(value, 1, rel)).verdict == "holds") == inside
    assert judge("claim", unbiased(value, 1, rel)).verdict != "holds" or inside


def test_a_tail_that_is_an_eighth_too_low_does_not_hold():
    draws = np.tile([-1, 1], 16) * 0.0026 / stats.t.ppf(0.975, 31) * np.sqrt(31)
    tail = Value.of(estimate(0.0545 + draws))
    assert str(tail) == "0.0545 ± 0.0026"
    for check in (close(tail, 0.0617), close(tail, 0.0617, rel=0.1), unbiased(tail, 0.0617, 0.1)):
        assert judge("claim", check).verdict != "holds"


@pytest.mark.parametrize(("ours", "verdict"), [(2.6, "disagrees"), (2.0, "fails"), (2.7, "fails")])
def test_a_disagreement_is_excused_only_at_its_recorded_size(ours, verdict):
    claim = judge("claim", close(ours, 2.7), disagreement="evidence", recorded=close(ours, 2.6))
    assert (claim.verdict, claim.disagreement is None) == (verdict, verdict == "fails")


def test_a_claim_states_its_tolerance_whatever_words_it_has_for_the_paper():
    check = close([1, 20], [1, 20], tol=[0.05, 0.5], why="digits") & close(1, 1, rel=0.1)
    assert judge("claim", check, paper="about 1").tolerance == "0.05 to 0.5 (digits); 10%"


def test_a_disagreement_is_kept_only_when_the_check_fails():
    wrong = judge("claim", close(2.6, 2.7), disagreement="evidence")
    assert (wrong.holds, wrong.failed, wrong.disagreement) == (False, False, "evidence")
    assert judge("claim", close(2.7, 2.7), disagreement="evidence").disagreement is None


def test_a_long_comparison_shows_its_worst_element():
    ours = np.arange(10.0)
    ours[7] = 5
    check = close(ours, np.arange(10.0), tol=0.5)
    assert (check.ours, check.expected, check.tolerance) == ("5 (the worst of 10)", "7", "0.5")


def test_a_sweep_gives_arrays_over_its_points():
    def point(scale, metrics):
        return Point({"traffic.scale": scale}, 2, ["near", "far"], [], {}, metrics, [])

    delay = estimate([[1, 2], [3, 6]], theory=np.array([2.0, 5.0]))
    sweep = ItemResults([point(1, {"classes.delay_s": delay}), point(2, {})])
    np.testing.assert_array_equal(sweep.value("classes.delay_s", "far").mean, [4, np.nan])
    np.testing.assert_array_equal(sweep.theory("classes.delay_s", "far"), [5, np.nan])
    assert sweep.where({"traffic.scale": 2}).param("traffic.scale") == [2]
    with pytest.raises(InputError, match=r"cell\.blocking"):
        sweep.value("cell.blocking")


def test_a_regressed_control_covers_the_truth_and_narrows_the_interval():
    rng = np.random.default_rng(1)
    controls = rng.exponential(size=(400, 40))
    values = 3 + 2 * controls + rng.normal(0, 0.1, controls.shape)
    found = wu_sharing_cases.regressed(values, controls, np.ones(400))
    assert np.mean(abs(found.mean - 5) <= found.ci95) == pytest.approx(0.95, abs=0.04)
    assert np.median(found.ci95) == pytest.approx(2.02 * 0.1 / 40**0.5, rel=0.1)


def test_an_antithetic_choice_draws_the_opposite_value():
    laws = (Choice(values=(1, 2, 10), antithetic=each) for each in (False, True))
    first, twin = (law.sample(np.random.default_rng(1), 1000) for law in laws)
    assert set(zip(first, twin, strict=True)) == {(1, 10), (2, 2), (10, 1)}
