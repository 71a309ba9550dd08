"""Fairness over random drops, against plain sums over each drop's own values."""

import csv
import math
import statistics
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import slotsim
from slotsim.metrics import population
from slotsim.metrics.drops import is_drop
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.summary import summarise
from slotsim.report import fairness, words
from slotsim.report.figures import topics as plots
from slotsim.report.tables.overview import overview
from slotsim.studies.fairness import probe_map
from slotsim.theory.prediction import Prediction

PERCENTILES = "cell.user_throughput_percentiles_kbps"
HELD = {"shadowing_hold_s": math.inf}
SCATTERED = {"placement": "uniform", "count": 4}
SNRS = {"dist": "uniform", "low": -5, "high": 15}
WEIGHTS = {"dist": "choice", "values": [1, 4]}
FLUID = {"run": {"engine": "fluid", "duration_s": 10}}


@cache
def example():
    return slotsim.run("drops", jobs=1)


def scenario(users, **tables):
    tables["run"] = {"replications": 25} | tables.get("run", {"slots": 2000})
    return slotsim.Scenario(classes={"users": users} | tables.pop("more", {}), **tables)


def jain(values):
    return sum(values) ** 2 / (len(values) * sum(value**2 for value in values))


def codes(point):
    return {notice.code for notice in point.warnings} - {"no-theory"}


@pytest.mark.slow
def test_max_rate_is_unfair_and_gains_less_than_pf():
    pf, rr, kh = (point.metrics for point in example().points)
    for found, expected in (
        (kh["cell.share_jain"], 0.36),
        (kh["cell.gain"], 1.32),
        (pf["cell.gain"], 2.16),
        (rr["cell.gain"], 1),
    ):
        assert abs(found.mean - expected) < found.ci95 + 0.005 < 0.04
    assert abs(pf[PERCENTILES].mean[0] - 58) < pf[PERCENTILES].ci95[0] < 4
    assert (kh[PERCENTILES].mean[0], kh[PERCENTILES].ci95[0]) == (0, 0)
    assert [codes(point) for point in example().points] == [set(), set(), {"starved-users"}]


@pytest.mark.slow
def test_the_example_plots_three_cdfs_each_with_its_5th_percentile():
    topic, (whole,) = next(iter(plots.topics(example(), (), None).items()))
    assert topic == "cdf"
    curves, marks = whole.series[::2], whole.series[1::2]
    for point, curve, mark in zip(example().points, curves, marks, strict=True):
        kbps = point.metrics["users.throughput_kbps"].values
        np.testing.assert_allclose(curve.x, np.quantile(kbps, curve.y))
        assert (*mark.x, *mark.y) == pytest.approx((np.percentile(kbps, 5), 0.05))
        assert curve.label.startswith(f"{words.scheduler(point.params['scheduler.name'])}, 5th")
    assert example().plot("user_throughput_quantiles_kbps").axes[0].collections


@pytest.mark.parametrize(
    ("users", "tables", "expected"),
    [
        (SCATTERED, {}, True),
        ({"snr_db": SNRS}, {}, True),
        ({"snr_db": 0, "weight": WEIGHTS}, {}, True),
        ({"distance_m": 300, "angle_deg": SNRS}, {}, True),
        ({"distance_m": [300, 900]}, {"cell": HELD}, True),
        ({"distance_m": [300, 900]}, {"cell": {"shadowing_hold_s": 1000}}, True),
        ({"distance_m": [300, 900]}, {"cell": {"shadowing_hold_s": 1000}} | FLUID, False),
        ({"distance_m": [300, 900]}, {"cell": HELD | {"shadowing_db": 0}}, False),
        ({"distance_m": [300, 900]}, {}, False),
        ({"snr_db": [0, 9]}, {"cell": HELD}, False),
        (SCATTERED, {"fluid": {"capacity_kbps": 9}} | FLUID, False),
        ({"placement": "uniform", "arrivals_per_s": 1, "size_kbit": 1}, {}, False),
    ],
)
def test_what_makes_a_drop(users, tables, expected):
    assert is_drop(scenario(users, **tables)) == expected


@pytest.mark.parametrize("tables", [{}, FLUID])
def test_every_index_is_the_mean_of_the_drops_own(tables):
    users = {"snr_db": SNRS, "weight": WEIGHTS, "count": 4}
    metrics = slotsim.run(scenario(users, **tables), jobs=1).points[0].metrics
    shares, kbps, rates = (
        metrics[f"users.{name}"].values
        for name in ("slot_share", "throughput_kbps", "mean_rate_kbps")
    )
    for name, own in {
        "share_jain": map(jain, shares),
        "throughput_jain": map(jain, kbps),
        "share_max_min": (max(drop) / min(drop) for drop in shares),
        "share_cv": (statistics.pstdev(drop) / statistics.mean(drop) for drop in shares.tolist()),
        "gain": map(sum, kbps / rates),
    }.items():
        found, own = metrics[f"cell.{name}"], list(own)
        assert found.mean == pytest.approx(statistics.mean(own)), name
        assert found.ci95 == pytest.approx(stats.t.ppf(0.975, 24) * stats.sem(own), abs=1e-9), name


def test_fixed_users_are_pooled_and_have_no_drops():
    point = slotsim.run(scenario({"snr_db": [0, 9]}), jobs=1).points[0]
    kbps = point.metrics["users.throughput_kbps"].mean
    assert point.metrics["cell.throughput_jain"].mean == pytest.approx(jain(kbps))
    assert not point.drops and PERCENTILES not in point.metrics


def test_the_stored_draws_are_those_that_the_engines_used():
    alone = {"rings": 0, "shadowing_db": 0}
    more = {"web": {"arrivals_per_s": 1, "size_kbit": 1, "snr_db": 0}, "b": {"snr_db": SNRS}}
    point = slotsim.run(scenario(SCATTERED, cell=alone, more=more), jobs=1).points[0]
    sinr_db = point.metrics["users.mean_sinr_db"].values
    at_1m_db = sinr_db[:, :4] + 35 * np.log10(point.drops["distance_m"][:, :4])
    assert np.ptp(at_1m_db) < 0.01 < np.ptp(sinr_db[:, :4])
    np.testing.assert_allclose(sinr_db[:, 4], point.drops["snr_db"][:, 4], atol=0.01)
    point = slotsim.run(scenario(SCATTERED | {"weight": WEIGHTS}, **FLUID), jobs=1).points[0]
    weights = point.drops["weight"]
    shares = point.metrics["users.slot_share"].values
    np.testing.assert_allclose(shares, weights / weights.sum(axis=1, keepdims=True))


def test_a_user_or_a_whole_drop_that_gets_nothing():
    tallies = [
        {
            "time_s": np.array(4.0),
            "user_offered_kbit": np.full(2, 4.0),
            "overloaded": np.array(0),
            "backlog": np.zeros((4, 1)),
        }
        | dict.fromkeys(("user_service_s", "user_kbit"), np.array(served, dtype=float))
        for served in ([2, 2], [4, 0], [0, 0])
    ]
    point = summarise(scenario({"snr_db": SNRS, "count": 2}), {}, tallies, Prediction())
    assert point.metrics["cell.share_jain"].mean == 0.75
    assert point.metrics[PERCENTILES].mean[0] == 0
    assert "cell.share_max_min" not in point.metrics
    assert codes(point) >= {"starved-users", "few-drops"}


def test_packet_sources_are_left_out_of_the_cells_figures():
    voice = {"snr_db": 9, "packets": {"size_kbit": 0.1, "probability": 0.01}}
    point = slotsim.run(scenario(SCATTERED, cell=HELD, more={"voice": voice}), jobs=1).points[0]
    kbps = point.metrics["users.throughput_kbps"].values
    assert point.metrics["cell.throughput_jain"].values == pytest.approx([*map(jain, kbps[:, :4])])
    expected = [np.percentile(part, [5, 50, 95]) for part in (kbps[:, :4], kbps[:, 4])]
    np.testing.assert_allclose(point.metrics[PERCENTILES].mean, expected[0])
    by_class = point.metrics["classes.user_throughput_percentiles_kbps"]
    np.testing.assert_allclose(by_class.mean, expected)


def dependent(rng, drops, users, correlation):
    common, own = rng.standard_normal((drops, 1)), rng.standard_normal((drops, users))
    return np.exp(0.5 * (correlation**0.5 * common + (1 - correlation) ** 0.5 * own))


@pytest.mark.parametrize(("drops", "users", "correlation"), [(8, 16, 0), (50, 2, 0), (40, 50, 0.3)])
def test_percentiles_cover_though_a_drops_users_are_dependent(drops, users, correlation):
    rng, fractions = np.random.default_rng(1), np.array([0.05, 0.5, 0.95])
    truth = np.exp(0.5 * stats.norm.ppf(fractions))
    found = [
        population.quantiles(dependent(rng, drops, users, correlation), fractions)
        for _ in range(400)
    ]
    errors, ci95 = np.array([(each.mean - truth, each.ci95) for each in found]).swapaxes(0, 1)
    assert ((abs(errors) <= ci95).mean(axis=0) >= 0.9).all()
    if drops * users > 1000:  # with fewer, the interval's longer side is known to be generous
        assert (np.median(ci95, axis=0) < 3 * errors.std(axis=0)).all()


def test_a_paired_difference_of_percentiles_covers_and_is_narrower():
    def point(kbps):
        drops, users = {"backlogged": np.ones(kbps.shape)}, [{"class": "a"}] * kbps.shape[1]
        metrics = {"users.throughput_kbps": Estimate(kbps[0], kbps[0], kbps)}
        made = Point({}, len(kbps), ["a"], users, {"user_percentile": [5, 50, 95]}, metrics, [])
        made = replace(made, drops=drops)
        metrics[PERCENTILES] = population.percentiles(made, "cell", len(kbps))[0]
        return made

    rng, covered, widths = np.random.default_rng(1), [], []
    truth = np.exp(0.5 * stats.norm.ppf([0.05, 0.5, 0.95])) / 10
    for _ in range(200):
        kbps = dependent(rng, 40, 16, 0.3)
        results = slotsim.Results([point(kbps), point(1.1 * kbps)])
        gap = results.difference(1, 0).metrics[PERCENTILES]
        covered.append(abs(gap.mean - truth) <= gap.ci95)
        widths.append(gap.ci95 / results.points[0].metrics[PERCENTILES].ci95)
    assert (np.mean(covered, axis=0) >= 0.9).all() and np.max(widths) < 0.5


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.integers(0, 5), min_size=3, max_size=3), min_size=2, max_size=9))
def test_quantiles_with_ties_are_numpys(drops):
    fractions = np.array([0.05, 0.5, 0.95])
    found = population.quantiles(np.array(drops, dtype=float), fractions)
    np.testing.assert_allclose(found.mean, np.quantile(drops, fractions), atol=1e-12)
    assert (found.ci95 >= 0).all()


def test_redrawn_shadowing_is_warned_of_before_any_run_but_not_on_the_map():
    def warns(scenario):
        point = summarise(scenario.points()[0][1], {}, [], Prediction())
        return "redrawn-shadowing" in codes(point)

    assert warns(scenario(SCATTERED)) and warns(scenario(SCATTERED, **FLUID))
    assert not warns(scenario(SCATTERED, cell=HELD))
    assert not warns(scenario(SCATTERED, cell={"shadowing_db": 0}))
    assert not warns(scenario({"distance_m": [300, 900]}))
    assert not warns(probe_map())


def test_tables_show_dropped_users_by_distance_and_never_by_number():
    results = slotsim.run(scenario(SCATTERED, cell=HELD, more={"b": {"distance_m": 50}}), jobs=1)
    point = results.points[0]
    edges, kbps = point.axes["user_distance_bin_m"], point.metrics["users.throughput_kbps"].values
    inside = (edges[4] <= point.drops["distance_m"]) & (point.drops["distance_m"] < edges[5])
    by_distance = point.metrics["cell.user_throughput_by_distance_kbps"]
    assert by_distance.mean[4] == pytest.approx(kbps[inside].mean())
    tables = overview(results)
    assert any(table.headers[0] == "Distance from (m)" for table in tables)
    (users,) = (table for table in tables if table.headers[0] == "User")
    assert len(users.rows) == 1 and "mean over drops" in users.caption
    assert all(plots.topics(results, [key], None)["metrics"] for key in point.metrics)


def test_each_drop_is_in_the_file_and_the_table(tmp_path):
    sweep = {"classes.users.count": [2, 3], "scheduler.name": ["pf", "rr"]}
    results = slotsim.run(scenario(SCATTERED, cell=HELD, sweep=sweep), tmp_path / "o.h5", jobs=1)
    again = slotsim.read(tmp_path / "o.h5")
    assert again.to_dict() == results.to_dict()
    assert list(again.to_dict()["points"][0]["cell"][PERCENTILES[5:]]) == ["5", "50", "95"]
    again.to_csv(tmp_path / "o.csv")
    with (tmp_path / "o.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert all(None not in (*row, *row.values()) for row in rows)
    assert all((row["scope"] == "drops") == row["metric"].startswith("drop_") for row in rows)
    for number, point in enumerate(results.points):
        own = [
            r for r in rows if (r["point"], r["metric"]) == (str(number), "drop_throughput_kbps")
        ]
        expected = point.drops | {"mean": point.metrics["users.throughput_kbps"].values}
        for column, values in expected.items():
            assert [float(row[column]) for row in own] == values.ravel().tolist()
        assert (own[-1]["replication"], own[-1]["user"]) == ("24", str(len(point.users) - 1))


def test_a_file_with_pooled_indices_says_so_and_resuming_mends_it(tmp_path):
    import h5py

    path, dropped = tmp_path / "o.h5", scenario(SCATTERED, cell=HELD)
    expected = slotsim.run(dropped, path, jobs=1).to_dict()
    with h5py.File(path, "r+") as file:
        del file.attrs["metrics_revision"]
    assert "pooled-drops" in codes(slotsim.read(path).points[0])
    slotsim.run(dropped, path, jobs=1)
    assert slotsim.read(path).to_dict() == expected


@pytest.mark.parametrize(("worst_db", "is_unstable"), [(-12, True), (0, False)])
def test_a_queue_that_grows_in_a_few_drops_has_no_delay(worst_db, is_unstable):
    """At a steady -12 dB the rate is 38.4 kbit/s, against 60 that arrive."""
    snrs = {"dist": "choice", "values": [worst_db, *[10] * 9]}
    users = {"snr_db": snrs, "packets": {"size_kbit": 1, "period_ms": 1000 / 60}}
    tables = {"channel": {"fading": "none"}, "run": {"slots": 12_000}}
    point = slotsim.run(scenario(users, **tables), jobs=1).points[0]
    ill_placed = (point.drops["snr_db"] == worst_db).sum()
    said = [notice.message for notice in point.warnings if notice.code == "unstable"]
    assert ill_placed and len(said) == is_unstable
    assert all(f"in {ill_placed} of 25 drops" in message for message in said)
    assert ("classes.packet_delay_ms" in point.metrics) != is_unstable


def test_a_small_value_keeps_its_digits_beside_a_wide_interval():
    cells = fairness.aligned(np.array([1.708, 48.3, 0]), np.array([0.032, 6.2, 0]))
    assert cells == ["1.71 ± 0.04", "48 ± 7", "0 ± 0"]
