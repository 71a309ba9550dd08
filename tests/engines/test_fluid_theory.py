"""The fluid engine against the formulas of processor sharing, and against the slot engine."""

import numpy as np
import pytest

import slotsim
from slotsim.scenario.distributions import distribution_of
from slotsim.theory import dps_mean_delays_s, eps_probability
from tests.engines.fluid_runs import assert_agrees, choice, dist, flows, fluid, simulate

EXPONENTIAL = dist("exponential")
SESSION = {"flows": dist("geometric", 10), "think_s": dist("exponential", 0.05)}
MEANS = ("mean_flows", "delay_s", "throughput_kbps", "flow_throughput_kbps", "slot_share")


def assert_means_agree(point, *more):
    for key in (*(f"classes.{name}" for name in MEANS), "cell.delay_s", *more):
        assert_agrees(point.metrics[key])


def test_class_delays_follow_equation_5():
    arrivals, means, weights = [0.2, 0.1, 0.025], [1, 3, 10], [8, 1, 3]
    rows = zip("abc", arrivals, means, weights, strict=True)
    classes = {n: flows(a, dist("exponential", 2 * m), weight=w) for n, a, m, w in rows}
    point = simulate(fluid(classes, {"flows": 200_000}, fluid={"capacity_kbps": 2}))
    expected = dps_mean_delays_s(arrivals, means, weights)
    assert_agrees(point.metrics["classes.delay_s"], expected, precision=0.02)
    assert_means_agree(point, "cell.busy_share", "classes.offered_load")


@pytest.mark.parametrize(
    "size",
    [
        1.0,
        EXPONENTIAL,
        dist("hyperexponential", cv=2),
        dist("lognormal", cv=2),
        dist("pareto", shape=3),
    ],
)
@pytest.mark.slow
def test_delay_by_size_follows_the_integral_equations(size):
    classes = {
        "low": flows(0.35, size),
        "high": flows(0.7, choice(0.25, 0.75), weight=choice(4, 9)),
    }
    point = simulate(fluid(classes, {"flows": 200_000}))
    by_size = point.metrics["classes.delay_by_size_s"]
    common = point.axes["size_bin_kbit"] < distribution_of(size).quantile(0.999) + 0.01
    assert_agrees(by_size, where=common, precision=0.02)
    assert_agrees(point.metrics["cell.delay_by_size_s"], where=common, precision=0.02)
    assert_means_agree(point)


@pytest.mark.parametrize(
    "size",
    [
        1.0,
        EXPONENTIAL,
        dist("hyperexponential", cv=3),
        dist("lognormal", cv=3),
        dist("pareto", shape=1.4),
    ],
)
@pytest.mark.slow
def test_eps_with_15_places_and_sessions_follows_equations_3_and_4(size):
    think_s = dist("hyperexponential", cv=3)
    classes = {
        "type1": flows(0.3, dist("lognormal", 2, cv=3), session={"flows": 5, "think_s": think_s}),
        "type2": flows(0.3, size, session=SESSION),
    }
    # An infinite variance takes longer to show its mean.
    length = 300_000 if np.isfinite(distribution_of(size).second_moment) else 2_000_000
    point = simulate(fluid(classes, {"flows": length}, traffic={"max_flows": 15}))
    assert_agrees(
        point.metrics["classes.blocking"], [0.1 * 0.9**15 / (1 - 0.9**16)] * 2, precision=0.1
    )
    joint = eps_probability(np.moveaxis(np.indices((16, 16)), 0, -1), [0.6, 0.3], 15)
    marginals = np.array([joint.sum(axis=1), joint.sum(axis=0)])
    assert_agrees(point.metrics["classes.flows_distribution"], marginals, marginals > 0.005)
    assert_agrees(point.metrics["cell.flows_distribution"])


def test_retries_keep_the_product_form():
    traffic = {"max_flows": 4, "retry_probability": 0.7}
    point = simulate(
        fluid({"web": flows(1.1, dist("lognormal", cv=1), session=SESSION)}, traffic=traffic)
    )
    assert_means_agree(point, "cell.blocking", "cell.flows_distribution")


@pytest.mark.parametrize("weights", [(1, 1), (1, 10), (10, 1)])
def test_the_conservation_law_holds(weights):
    # An exponential flow has its mean size still to come, whatever it has received.
    classes = {
        "short": flows(0.4, EXPONENTIAL, weight=weights[0]),
        "long": flows(0.1, dist("exponential", 3), weight=weights[1]),
    }
    point = simulate(fluid(classes))
    work_s = point.metrics["classes.mean_flows"].values @ [1, 3]
    assert abs(work_s.mean() - (0.4 * 2 + 0.1 * 18) / (2 * 0.3)) < 5.2 * work_s.std(ddof=1) / 4


@pytest.mark.parametrize("weight", [2, choice(1, 6), {"dist": "uniform", "low": 1, "high": 6}])
def test_permanent_users_take_their_weights_part(weight):
    classes = {"one": {"weight": 3}, "data": flows(0.6, 1, weight=weight), "two": {"count": 2}}
    assert_means_agree(simulate(fluid(classes)), "users.throughput_kbps", "users.slot_share")


@pytest.mark.parametrize("redistribute", [True, False])
def test_peaks_weights_and_a_limit_follow_the_markov_chain(redistribute):
    classes = {
        "capped": flows(0.5, dist("hyperexponential", cv=2), weight=10, peak_kbps=0.2),
        "free": flows(0.4, EXPONENTIAL),
        "permanent": {"weight": 2, "peak_kbps": 0.1},
    }
    link = {"capacity_kbps": 1, "redistribute": redistribute}
    point = simulate(fluid(classes, fluid=link, traffic={"max_flows": 8}))
    assert_means_agree(
        point, "classes.blocking", "users.throughput_kbps", "cell.flows_distribution"
    )


def test_one_peak_for_all_is_insensitive():
    point = simulate(fluid({"data": flows(0.7, 1, peak_kbps=0.3, session=SESSION)}))
    assert_means_agree(point, "cell.busy_share", "cell.delay_by_size_s")


@pytest.mark.parametrize(("weight", "size"), [(1, 480), (3, dist("exponential", 480))])
def test_the_channels_gain(weight, size):
    classes = {
        "near": flows(1.2, size, snr_db=4, weight=weight),
        "far": flows(0.7, size, snr_db=-2),
        "permanent": {"snr_db": 0},
    }
    point = simulate(fluid(classes, fluid={}, traffic={"max_flows": 10}))
    assert_means_agree(point, "cell.blocking", "users.throughput_kbps", "users.slot_share")


def test_mean_rates_drawn_per_flow_without_fading():
    classes = {"data": flows(0.5, 480, snr_db=choice(-2, 4), weight=choice(1, 5))}
    point = simulate(fluid(classes, fluid={}, channel={"fading": "none"}))
    assert_means_agree(point, "cell.delay_by_size_s")


def test_every_arrival_is_accounted_for():
    classes = {"web": flows(1.2, EXPONENTIAL, session=SESSION), "bulk": flows(0.1, 3)}
    metrics = simulate(fluid(classes, {"flows": 5000}, traffic={"max_flows": 6})).metrics
    parts = [metrics[f"classes.{name}"].values for name in ("completed", "blocked", "in_progress")]
    assert np.array_equal(sum(parts), metrics["classes.arrivals"].values)
    assert all(part.any() for part in parts)


def test_an_overloaded_queue_serves_at_its_capacity_and_says_so():
    point = simulate(fluid({"data": flows(1.5, 1)}, {"flows": 20_000, "replications": 2}))
    assert point.metrics["cell.throughput_kbps"].mean == pytest.approx(1, rel=1e-9)
    assert "unstable" in [notice.code for notice in point.warnings]


def test_the_slot_engine_agrees_within_2_percent():
    classes = {"data": flows(1.5, dist("exponential", 480), snr_db=0)}
    tables = {"rate": {"model": "linear", "scale_kbps": 400}, "scheduler": {"name": "relative"}}
    scenario = fluid(
        classes, {"flows": 4000, "replications": 8}, fluid={}, traffic={"max_flows": 20}, **tables
    )
    # Both engines see the same arrivals and sizes, so their ratio is far less noisy than either.
    shared, slotted = simulate(scenario), simulate(scenario.replace({"run.engine": "slot"}))
    for key in ("cell.mean_flows", "cell.delay_s", "cell.throughput_kbps"):
        ratios = slotted.metrics[key].values / shared.metrics[key].values
        assert abs(ratios.mean() - 1) + 2.4 * ratios.std(ddof=1) / np.sqrt(8) < 0.02


@pytest.mark.parametrize("where", [{"placement": "uniform"}, {"distance_m": 900}])
def test_theory_averages_redrawn_shadowing_as_the_engine_does(where):
    """Frozen shadowing would make the load a third higher."""
    scenario = slotsim.Scenario(
        run={"engine": "fluid", "flows": 30_000, "replications": 16},
        scheduler={"name": "rr"},
        classes={"a": where | {"arrivals_per_s": 1.5, "size_kbit": 400}},
    )
    (point,) = slotsim.run(scenario, jobs=1).points
    assert point.warnings == []
    for key in ("cell.offered_load", "cell.delay_s"):
        found = point.metrics[key]
        assert abs(found.mean - found.theory) < 2.5 * found.ci95 < 0.3 * found.theory
