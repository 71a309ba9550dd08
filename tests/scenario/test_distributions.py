import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from slotsim import InputError, Scenario, run
from slotsim.scenario import Session
from slotsim.scenario.distributions import DISTRIBUTIONS, Constant, distribution_of

CASES = [
    ({"dist": "exponential", "mean": 3}, stats.expon(scale=3)),
    ({"dist": "geometric", "mean": 4}, stats.geom(0.25)),
    ({"dist": "lognormal", "mean": 2, "cv": 1}, stats.lognorm(math.log(2) ** 0.5, scale=2**0.5)),
    ({"dist": "hyperexponential", "mean": 2, "cv": 3}, None),
    ({"dist": "pareto", "mean": 3, "shape": 6}, stats.pareto(6, scale=2.5)),
    ({"dist": "uniform", "low": -2, "high": 5}, stats.uniform(-2, 7)),
    ({"dist": "choice", "values": [5, 1, 5, 9], "probabilities": [0.2, 0.5, 0.3, 0]}, None),
    ({"dist": "piecewise", "values": [1, 2, 4, 8], "cdf": [0, 0.5, 0.5, 1]}, None),
    ({"dist": "piecewise", "values": [1, 2, 2, 5], "cdf": [20, 50, 70, 100]}, None),
    ({"dist": "normal", "mean": 3, "sd": 1.1}, stats.norm(3, 1.1)),
    ({"dist": "normal", "mean": 3, "sd": 2, "min": -1, "max": 4}, stats.truncnorm(-2, 0.5, 3, 2)),
    ({"dist": "normal", "mean": 3, "sd": 1, "max": 2}, stats.truncnorm(-np.inf, -1, 3, 1)),
    ({"dist": "normal", "mean": 0, "sd": 1, "min": 4}, stats.truncnorm(4, np.inf)),
    ({"dist": "exponential", "mean": 3, "min": 2}, stats.expon(2, 3)),
    ({"dist": "exponential", "mean": 3, "max": 6}, stats.truncexpon(2, scale=3)),
    ({"dist": "pareto", "mean": 11, "shape": 1.1, "max": 50}, stats.truncpareto(1.1, 50)),
    ({"dist": "pareto", "mean": 3, "shape": 6, "min": 4}, stats.pareto(6, scale=4)),
    ({"dist": "geometric", "mean": 4, "min": 2.5}, stats.geom(0.25, loc=2)),
    ({"dist": "geometric", "mean": 4, "min": 2, "max": 5.5}, None),
    ({"dist": "lognormal", "mean": 2, "cv": 3, "min": 0.5, "max": 9}, None),
    ({"dist": "hyperexponential", "mean": 2, "cv": 3, "max": 9}, None),
    ({"dist": "uniform", "low": -2, "high": 5, "min": 0, "max": 9}, stats.uniform(0, 5)),
    ({"dist": "choice", "values": [1, 2, 3, 4], "min": 2, "max": 3}, stats.randint(2, 4)),
    ({"dist": "piecewise", "values": [1, 2, 2, 5], "cdf": [20, 50, 70, 100], "min": 2}, None),
    (2.5, None),
]
each_law = pytest.mark.parametrize("x", [distribution_of(keys) for keys, _ in CASES], ids=repr)


def test_every_distribution_that_needs_no_file_is_covered():
    assert {keys["dist"] for keys, _ in CASES[:-1]} == set(DISTRIBUTIONS) - {"empirical"}


@pytest.mark.parametrize(("keys", "known"), [case for case in CASES if case[1]])
def test_closed_forms_match_scipy(keys, known):
    x, at, p = distribution_of(keys), np.linspace(-3, 30, 67), np.linspace(0.003, 0.997, 50)
    assert (x.expectation, x.second_moment) == pytest.approx((known.mean(), known.moment(2)))
    assert x.survival(at) == pytest.approx(known.sf(at), rel=1e-9)
    assert x.quantile(p) == pytest.approx(known.ppf(p))


@each_law
def test_the_limited_mean_integrates_the_survival_function(x):
    for limit in (-4, 0.5, 2.5, 6.3):
        area, _ = integrate.quad(x.survival, -4, limit, points=np.arange(-4, 7, 0.5), limit=200)
        assert x.limited_mean(limit) == pytest.approx(area - 4)
    assert x.limited_mean(math.inf) == pytest.approx(x.expectation)


@each_law
def test_samples_follow_the_law_in_any_batches(x):
    n = 50_000
    draws = x.sample(np.random.default_rng(1), n)
    at = x.quantile(np.linspace(0.05, 0.95, 19))
    assert (draws[:, None] > at).mean(0) == pytest.approx(x.survival(at), abs=2.3 / n**0.5)
    assert abs(draws.mean() - x.expectation) <= 4.5 * draws.std() / n**0.5
    assert abs((draws**2).mean() - x.second_moment) <= 4.5 * (draws**2).std() / n**0.5
    rng = np.random.default_rng(1)
    assert np.array_equal(np.append(x.sample(rng, 7), x.sample(rng, 13)), draws[:20])


@each_law
def test_quantiles_reach_the_ends(x):
    assert (x.quantile(0), x.quantile(1)) == pytest.approx(x.bounds)


@given(st.floats(1, 1000), st.floats(1e-6, 1 - 1e-12))
def test_hyperexponential_phases_are_balanced_and_invertible(cv, p):
    x = distribution_of({"dist": "hyperexponential", "mean": 5, "cv": cv})
    means, probabilities = x.phases()
    assert means * probabilities == pytest.approx([2.5, 2.5])
    assert 2 * means**2 @ probabilities == pytest.approx(x.second_moment)
    assert x.survival(x.quantile(p)) == pytest.approx(1 - p, rel=1e-9, abs=0)


def test_atoms_are_merged_sorted_and_possible():
    assert np.array_equal(distribution_of(CASES[6][0]).atoms(), [[1, 5], [0.5, 0.5]])
    assert Constant(2).is_constant and distribution_of({"dist": "geometric", "mean": 1}).is_constant
    assert distribution_of({"dist": "pareto", "mean": 1, "shape": 2}).second_moment == math.inf
    assert distribution_of(CASES[7][0]).quantile(0.5) == 2


@pytest.mark.parametrize(
    ("flows", "mean"),
    [
        (2.2, 3),
        ({"dist": "geometric", "mean": 30}, 30),
        ({"dist": "exponential", "mean": 1e5}, -1 / math.expm1(-1e-5)),
        ({"dist": "uniform", "low": 0, "high": 4}, 2.5),
        ({"dist": "pareto", "mean": 3, "shape": 1.5}, 1 + 2.612375348685488),  # 1 + zeta(1.5)
    ],
)
def test_flows_per_session_are_rounded_up(flows, mean):
    assert Session(flows=flows, think_s=1).mean_flows == pytest.approx(mean, rel=1e-10)


def test_a_cut_keeps_the_atoms_at_its_ends():
    x = distribution_of(CASES[8][0] | {"min": 2})
    assert 1 - x.survival(2) == pytest.approx(0.2 / 0.5)
    x = distribution_of({"dist": "choice", "values": [0.2, 3 * 0.1, 0.7], "max": 0.3})
    assert x.expectation == pytest.approx(0.25)  # though 3 × 0.1 rounds to just over 0.3


@given(st.floats(1.01, 5), st.floats(1.5, 1e12))
def test_a_cut_pareto_law_has_finite_moments(shape, most):
    x = distribution_of(
        {"dist": "pareto", "mean": shape / (shape - 1), "shape": shape, "max": most}
    )
    for power, moment in ((1, x.expectation), (2, x.second_moment)):
        integral = math.log(most) * special.exprel((power - shape) * math.log(most))
        assert moment == pytest.approx(shape * integral / (1 - most**-shape), rel=1e-8)


@pytest.mark.parametrize(
    ("size", "message"),
    [
        ({}, "size_kbit.*can be negative.*min = 0"),
        ({"max": 9}, "size_kbit.*can be negative"),
        ({"min": -1}, "size_kbit.*can give -1, but every value must be positive"),
        ({"min": 3, "max": 3}, "size_kbit.max.*must exceed min"),
        ({"min": 500}, "size_kbit.min.*leaves only 0 of the probability"),
    ],
)
def test_a_cut_that_gives_no_sizes_is_refused_by_name(size, message):
    size_kbit = {"dist": "normal", "mean": 5, "sd": 2} | size
    with pytest.raises(InputError, match=message):
        Scenario(classes={"web": {"snr_db": 0, "arrivals_per_s": 1, "size_kbit": size_kbit}})


def test_theory_and_the_engine_both_use_the_cut_law():
    """With unequal weights the delay depends on the whole law, which is no longer exponential."""
    size_kbit = {"dist": "exponential", "mean": 100, "min": 50, "max": 150}
    flows = {"arrivals_per_s": 3, "size_kbit": size_kbit}
    scenario = Scenario(
        run={"engine": "fluid", "flows": 50_000},
        fluid={"capacity_kbps": 1000},
        classes={"gold": flows | {"weight": 10}, "plain": flows},
    )
    metrics = run(scenario, jobs=1).points[0].metrics
    mean_kbit = 50 + stats.truncexpon(1, scale=100).mean()
    assert metrics["cell.offered_load"].theory == pytest.approx(6 * mean_kbit / 1000)
    for found in (metrics["cell.offered_load"], metrics["classes.delay_s"]):
        assert np.all(np.abs(found.mean - found.theory) < 2 * found.ci95)
