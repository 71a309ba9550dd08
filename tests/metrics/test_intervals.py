"""The intervals and the warnings that go with them, against their promise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import slotsim
from slotsim.engines.tally import stack
from slotsim.kernels.core.bins import count_edges, delay_edges_s
from slotsim.metrics.intervals import binned_ratio, percentiles, ratio, skewed_ratio
from slotsim.metrics.memory import memories
from validation import coverage_study

EXPONENTIAL = {"dist": "exponential", "mean": 1000}


def queue(load, size_kbit=EXPONENTIAL, traffic=None, **run):
    return slotsim.Scenario(
        run={"engine": "fluid", **run},
        fluid={"capacity_kbps": 1000},
        traffic=traffic or {},
        classes={"a": {"arrivals_per_s": load, "size_kbit": size_kbit}},
    )


def simulate(scenario):
    return slotsim.run(scenario, jobs=1).points[0]


def codes(point):
    return [notice.code for notice in point.warnings]


def histograms(samples, edges):
    """[replication, 1, bin] from [replication, sample]."""
    bins = np.searchsorted(edges, samples, "right") - 1
    return np.array([[np.bincount(row, minlength=len(edges))] for row in bins], dtype=float)


def test_the_median_of_fixed_sizes_allows_for_its_bin():
    point = simulate(queue(0.1, 1000, flows=20_000))
    found = point.metrics["cell.delay_percentiles_s"]
    assert abs(found.mean[0] - 1) <= found.ci95[0] <= 1 / 32
    assert codes(point) == []


@given(st.floats(1e-3, 1e3), st.floats(0.3, 0.95))
def test_a_percentile_on_an_atom_is_covered_wherever_that_lies_in_its_bin(atom, share):
    spread = np.random.default_rng(1).exponential(atom, (4, 4000))
    samples = np.where(np.arange(4000) < share * 4000, atom, atom + spread)
    edges = delay_edges_s()
    found = percentiles(histograms(samples, edges), edges, np.array([5, 25]), True)
    assert np.all(abs(found.mean - atom) <= found.ci95 * (1 + 1e-9))
    assert np.all(found.ci95 <= atom / 32)


def test_the_bins_hardly_widen_the_percentile_of_a_smooth_law():
    edges, wanted = delay_edges_s(), np.array([10, 50, 90, 99])
    exact = -1e12 * np.diff(np.exp(-edges), append=0)
    found = percentiles(np.broadcast_to(exact, (8, 1, len(edges))), edges, wanted, True)
    truth = -np.log(1 - wanted / 100)
    assert np.all(abs(found.mean - truth) <= found.ci95)
    # Over a bin of width w the density falls by a fraction w, which leaves w² in doubt.
    assert np.all(found.ci95 < 1.5 * (truth / 32) ** 2)


@pytest.mark.parametrize(("slots", "hidden"), [(7, 0), (255, 0), (1003, 3)])
def test_a_packet_percentile_is_exact_only_where_a_bin_is_one_slot(slots, hidden):
    edges = count_edges()
    counts = histograms(np.full((8, 100), slots), edges)
    found = percentiles(counts, 0.6 * edges, np.array([50]), False)
    assert found.mean == pytest.approx(0.6 * (slots - hidden))
    assert found.ci95 == pytest.approx(0.6 * hidden)


def test_a_percentile_beyond_what_was_seen_has_no_interval():
    samples, edges = np.random.default_rng(2).exponential(size=(8, 100)), delay_edges_s()
    found = percentiles(histograms(samples, edges), edges, np.array([50, 99.99]), True)
    assert np.isfinite(found.mean).all()
    assert np.isfinite(found.ci95).tolist() == [[True, False]]


@given(st.lists(st.integers(0, 1000), min_size=2, max_size=20))
def test_skew_widens_an_interval_by_at_most_its_relative_width(counts):
    counts, times = np.array(counts, dtype=float), np.ones(len(counts))
    plain, skewed = ratio(counts, times), skewed_ratio(counts, times)
    assert skewed.mean == plain.mean
    assert plain.ci95 <= skewed.ci95 <= 2 * plain.ci95
    assert (skewed.ci95 - plain.ci95) * plain.mean <= plain.ci95**2 * (1 + 1e-9)


def test_a_bin_that_few_replications_reach_has_no_interval():
    reached = (np.arange(8)[:, None] < [0, 3, 4, 8]).astype(float)
    found = binned_ratio(reached, np.ones(8))
    assert found.mean.tolist() == [0, 3 / 8, 0.5, 1]
    assert np.isnan(found.ci95).tolist() == [True, True, False, False]


def test_unseen_blocking_allows_for_bursts():
    """At load 0.7 the blocked count of M/M/1 has the variance-to-mean ratio 1.7 / 0.3."""
    found = simulate(queue(0.7, traffic={"max_flows": 60}, flows=50_000)).metrics["cell.blocking"]
    assert found.mean == 0
    assert found.ci95 == pytest.approx(3.69 * 1.7 / 0.3 / (8 * 47_500), rel=0.1)


@pytest.mark.parametrize("load", [0.3, 0.8])
def test_the_memory_of_a_queue_is_that_of_theory(load):
    scenario = queue(load, flows=20_000)
    tallies = coverage_study.Replications(scenario, []).first(64)
    (memory,) = memories(scenario, stack(tallies), set())
    # A variance with 3 × 64 degrees of freedom has a standard error of 10%.
    assert memory.time_s == pytest.approx((1 + load) / (1 - load) ** 2, rel=0.35)


def test_more_flows_than_the_histogram_holds_are_no_sign_of_a_short_run():
    many = queue(100, flows=200_000).replace(
        {"fluid.capacity_kbps": 1e7, "classes.a.peak_kbps": 300}
    )
    point = simulate(many)
    assert point.metrics["cell.mean_flows"].mean > 300
    assert codes(point) == []


@pytest.mark.slow
def test_precision_does_not_close_in_on_a_bias_in_silence():
    point = simulate(queue(0.9, flows=1500, precision=0.02))
    delay = point.metrics["cell.delay_s"]
    assert delay.mean + delay.ci95 < 10
    assert "short-warmup" in codes(point)


def test_a_long_warmup_and_many_replications_make_up_for_short_ones():
    point = simulate(queue(0.9, flows=4000, warmup=0.5, replications=64))
    assert codes(point) == []


@pytest.mark.parametrize(("replications", "is_warned"), [(8, True), (100, False)])
def test_a_few_drops_of_very_unequal_users_are_warned_of(replications, is_warned):
    scenario = coverage_study.cases()["few-drops"].scenario
    point = simulate(scenario.replace({"run.replications": replications}))
    assert ("few-replications" in codes(point)) == is_warned


def test_the_percentiles_that_the_study_takes_for_true():
    """With no load, the delay is the service time."""
    found = coverage_study.shared_delay_percentiles_s(1e-9)
    assert found == pytest.approx(-np.log(1 - coverage_study.PERCENTILES / 100))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["load-0.9-short", "rare-blocking", "precision-from-2", "perceived"]
)
def test_intervals_cover_or_the_point_says_why_not(name):
    found = coverage_study.study(coverage_study.cases()[name])
    assert len(found.covered) > 15
    assert found.keeps_promise, found
    assert found.warned > 0.9 if name == "load-0.9-short" else found.warned < 0.1
