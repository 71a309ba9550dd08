import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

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
