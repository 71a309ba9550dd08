import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from slotsim.errors import InputError
from slotsim.scenario.distributions import distribution_of
from slotsim.theory import (
    ConditionalDelay,
    dps_delay_bias_s,
    dps_hyperexponential_delays_s,
    dps_mean_delays_s,
    unfinished_work_s,
)

ACCURACY = 1e-4  # as the manual states
ARRIVALS, MEANS = np.array([0.0001, 0.008, 0.1]), np.array([5000.0, 20, 2])  # Avrachenkov's

SHAPES = {
    "deterministic": lambda mean: mean,
    "exponential": lambda mean: {"dist": "exponential", "mean": mean},
    "hyperexponential": lambda mean: {"dist": "hyperexponential", "mean": mean, "cv": 3},
    "lognormal": lambda mean: {"dist": "lognormal", "mean": mean, "cv": 3},
    "narrow": lambda mean: {"dist": "lognormal", "mean": mean, "cv": 0.02},
    "uniform": lambda mean: {"dist": "uniform", "low": mean / 2, "high": 1.5 * mean},
    "choice": lambda mean: {"dist": "choice", "values": [0.1 * mean, 0.5 * mean, 2.4 * mean]},
    "pareto": lambda mean: {"dist": "pareto", "mean": mean, "shape": 3.5},
}


def pareto(mean, shape=1.4):
    return {"dist": "pareto", "mean": mean, "shape": shape}


EVERY_SHAPE = tuple(SHAPES.values())


@st.composite
def queues(draw, shapes=EVERY_SHAPE):
    rows = st.tuples(st.floats(0.05, 1), st.floats(2, 5000), st.floats(1, 200))
    shares, means, weights = np.array(draw(st.lists(rows, min_size=2, max_size=3))).T
    arrivals = draw(st.floats(0.1, 0.97)) * shares / shares.sum() / means
    return arrivals, [draw(st.sampled_from(shapes))(float(mean)) for mean in means], weights


def moments(sizes):
    return np.array(
        [(distribution_of(size).expectation, distribution_of(size).second_moment) for size in sizes]
    ).T


@pytest.mark.parametrize(
    ("weights", "delay_s", "digits"),
    [(1, 56.83, 2), ([1, 20, 200], 38.28, 2), ([200, 20, 1], 2085.1, 1)],
)
def test_avrachenkovs_mean_delays(weights, delay_s, digits):
    delays_s = dps_mean_delays_s(ARRIVALS, MEANS, weights)
    assert round(np.average(delays_s, weights=ARRIVALS), digits) == delay_s
    solved = ConditionalDelay(ARRIVALS, [SHAPES["exponential"](mean) for mean in MEANS], weights)
    assert solved.mean_delays_s() == pytest.approx(delays_s, rel=ACCURACY)


def test_two_classes_match_fayolles_closed_form():
    (load_1, load_2), (mean_1, mean_2), (g_1, g_2) = (0.3, 0.5), (2, 7), (5, 1)
    d = g_1 * (1 - load_1) / mean_1 + g_2 * (1 - load_2) / mean_2
    expected = [
        mean_1 / 0.2 * (1 + load_2 * (g_2 - g_1) / (mean_1 * d)),
        mean_2 / 0.2 * (1 + load_1 * (g_1 - g_2) / (mean_2 * d)),
    ]
    delays_s = dps_mean_delays_s([load_1 / mean_1, load_2 / mean_2], [mean_1, mean_2], [g_1, g_2])
    assert delays_s == pytest.approx(expected)


@given(queues([SHAPES["hyperexponential"]]), st.sampled_from([0, 30]))
def test_the_solver_agrees_with_split_classes(queue, permanent_weight):
    arrivals, sizes, weights = queue
    means, probabilities = np.array([distribution_of(size).phases() for size in sizes]).swapaxes(
        0, 1
    )
    exact = dps_hyperexponential_delays_s(arrivals, means, probabilities, weights, permanent_weight)
    solved = ConditionalDelay(*queue, permanent_weight=permanent_weight)
    assert solved.mean_delays_s() == pytest.approx(exact, rel=ACCURACY)


@pytest.mark.parametrize("shape", [*SHAPES.values(), pareto, lambda mean: pareto(mean, 1.1)])
@pytest.mark.parametrize("load", [0.5, 0.99])
def test_equal_weights_give_a_straight_line(shape, load):
    solved = ConditionalDelay(ARRIVALS * load / 0.86, [shape(mean) for mean in MEANS], 7)
    sizes = np.geomspace(0.01, 1e6, 50)
    assert solved.resolved
    assert solved.at(1, sizes) == pytest.approx(sizes / (1 - load), rel=ACCURACY)
    assert solved.mean_delays_s() == pytest.approx(MEANS / (1 - load), rel=ACCURACY)


@given(queues())
def test_the_conservation_law_holds(queue):
    arrivals, sizes, _ = queue
    solved, work_s = ConditionalDelay(*queue), 0
    for k, size in enumerate(map(distribution_of, sizes)):
        # ∫ T(x) P(X > x) dx, by the midpoint rule on a fine grid with each atom as an edge
        edges = size.expectation * np.geomspace(1e-4, 1e5, 20_000)
        edges = np.union1d(edges, size.atoms()[0]) if size.atoms() else edges
        x = (edges[1:] + edges[:-1]) / 2
        work_s += arrivals[k] * np.diff(edges) @ (solved.at(k, x) * size.survival(x))
    assert work_s == pytest.approx(unfinished_work_s(arrivals, *moments(sizes)), rel=ACCURACY)


@given(queues((*SHAPES.values(), pareto)))
def test_a_larger_weight_never_has_the_larger_delay(queue):
    solved, sizes = ConditionalDelay(*queue), np.geomspace(0.01, 1e6, 60)
    by_weight = np.array([solved.at(k, sizes) for k in np.argsort(queue[2])])
    assert np.all(by_weight[1:] <= by_weight[:-1] * (1 + ACCURACY))
    assert np.all(by_weight >= sizes * (1 - ACCURACY))


@pytest.mark.parametrize("shape", ["deterministic", "exponential", "uniform", "choice"])
@pytest.mark.parametrize("weights", [[1, 20, 200], [200, 20, 1]])
def test_the_solution_approaches_theorem_3s_asymptote(shape, weights):
    sizes = [SHAPES[shape](mean) for mean in MEANS]
    solved = ConditionalDelay(ARRIVALS, sizes, weights)
    bias_s = dps_delay_bias_s(ARRIVALS, *moments(sizes), weights)
    for k, weight in enumerate(weights):
        far = 1000 * weight * max(MEANS / weights)
        gap_s = solved.at(k, far) - far / 0.14
        assert gap_s == pytest.approx(bias_s[k], abs=ACCURACY * max(abs(bias_s)))


def test_a_rare_class_sees_the_known_curve_of_the_md1_queue():
    # Within one service time d of the others, a(u) = exp(λu); and a + b = 1 / (1 − ρ) under EPS.
    solved, sizes = ConditionalDelay([0.8, 0], [1, 1], [1, 4]), np.linspace(0.1, 4, 9)
    expected = 3 * np.expm1(0.8 * sizes / 4) / 0.8 + sizes / 4 / 0.2
    assert solved.at(1, sizes) == pytest.approx(expected, rel=ACCURACY)


def test_heavy_tails_satisfy_the_equations_as_the_paper_writes_them():
    arrivals, weights, size = [0.45, 0.45], [1, 10], distribution_of(pareto(1))
    solved = ConditionalDelay(arrivals, [pareto(1)] * 2, weights)
    # Equation 8: a small flow is slowed by the weight that it finds.
    found = weights @ (arrivals * solved.mean_delays_s())
    assert solved.at(1, 1e-7) / 1e-7 == pytest.approx(1 + found / 10, rel=ACCURACY)
    for k in (0, 1):
        direct = quad(
            lambda y, k=k: solved.at(k, size.quantile(0) * np.exp(y / 1.4)) / np.exp(y),
            0,
            80,
            limit=200,
            epsrel=1e-7,
        )
        assert solved.mean_delays_s()[k] == pytest.approx(direct[0], rel=ACCURACY)


def test_a_tail_beyond_any_grid_is_admitted():
    assert not ConditionalDelay([0.45, 0.45], [pareto(1, 1.02)] * 2, [1, 10]).resolved


def test_only_the_other_weights_second_moments_enter_the_bias():
    bias_s = dps_delay_bias_s([0.25, 0.25], 1, [np.inf, 2], [1, 2])
    assert bias_s.tolist() == [0.25 * 0.5 * 2 / (2 * 0.25), -np.inf]


@pytest.mark.parametrize(
    "arguments", [([0.5, 0.5], 1, 1), (0.5, 1, 0), (-1, 1, 1), ([0.1, 0.1], [1, 1, 1], 1)]
)
def test_bad_input_is_refused(arguments):
    with pytest.raises(InputError):
        dps_mean_delays_s(*arguments)
