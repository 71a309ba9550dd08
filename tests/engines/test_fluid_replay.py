"""The fluid engine against a naive simulator on the same arrivals."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slotsim import engines
from tests.engines.fluid_runs import choice, dist, finish, flows, fluid, simulate
from tests.reference import sharing

SIZES = [1.0, dist("exponential"), dist("lognormal", cv=1.5), choice(0.5, 1.5)]
WEIGHTS = [1.0, 7.0, choice(1, 10), {"dist": "uniform", "low": 0.5, "high": 4}]
LOGGED = {"output": {"flow_log": True}}


def log_of(scenario):
    return np.sort(finish(scenario).take_flow_log(), order="arrival_s")


def naive_flows(scenario, log, mean_rates_kbps=None):
    """The logged flows, then the permanent users."""
    groups = list(scenario.classes.values())
    rates = mean_rates_kbps or [1.0] * len(groups)
    rows = log[["class", "arrival_s", "size_kbit", "weight"]].tolist()
    rows += [(u.class_index, 0, math.inf, groups[u.class_index].weight) for u in scenario.users()]
    return [sharing.Flow(*row, groups[k].peak_kbps or math.inf, rates[k]) for k, *row in rows]


def assert_same_departures(scenario, rates, mean_rates_kbps=None, rel=1e-8):
    """Flows still there at the end are not logged, so only the first half can be replayed."""
    log, half_s = log_of(scenario), scenario.duration_s / 2
    replayed = naive_flows(scenario, log, mean_rates_kbps)
    naive_s = np.array(sharing.departures(replayed, rates, end_s=half_s)[: len(log)])
    early = log["departure_s"] < half_s
    assert early.sum() > scenario.run.flows / 4
    delays_s = (log["departure_s"] - log["arrival_s"])[early]
    assert delays_s == pytest.approx((naive_s - log["arrival_s"])[early], rel=rel, abs=1e-10)


@st.composite
def links(draw, peaks):
    count, capacity = draw(st.integers(1, 3)), draw(st.floats(0.5, 4))
    per_s = capacity * draw(st.floats(0.3, 0.7)) / count
    classes = {}
    for k in range(count):
        size, weight = draw(st.sampled_from(SIZES)), draw(st.sampled_from(WEIGHTS))
        classes[f"c{k}"] = flows(per_s, size, weight=weight)
        if draw(st.booleans()):
            classes[f"c{k}"]["session"] = {"flows": 3, "think_s": dist("exponential", 2)}
    if draw(st.booleans()):
        classes["permanent"] = {"count": 2, "weight": 0.5}
    for group in classes.values() if peaks else ():
        group["peak_kbps"] = capacity * draw(st.floats(0.15, 1.1))
    link = {"capacity_kbps": capacity, "redistribute": draw(st.booleans())}
    return fluid(classes, {"flows": 1000, "seed": draw(st.integers(0, 99))}, fluid=link, **LOGGED)


@given(links(peaks=False))
def test_departures_match_the_naive_simulator(scenario):
    assert_same_departures(scenario, sharing.link(scenario.fluid.capacity_kbps))


@given(links(peaks=True))
def test_departures_match_under_peak_rates(scenario):
    link = scenario.fluid
    assert_same_departures(scenario, sharing.link(link.capacity_kbps, link.redistribute))


@pytest.mark.parametrize("peak", [{}, {"peak_kbps": 0.6}])
def test_departures_match_across_batches(peak):
    # With 64 classes a batch has 1,024 draws, and the clocks restart whenever one runs out.
    classes = {f"rare{k}": flows(1e-9, 1) for k in range(62)}
    classes["steady"] = flows(0.7, dist("exponential"), weight=choice(1, 5), **peak)
    classes["burst"] = flows(0.1, 1, session={"flows": 100, "think_s": 300}, **peak)
    scenario = fluid(classes, {"flows": 8000}, **LOGGED)
    assert_same_departures(scenario, sharing.link(1))


def test_departures_match_with_weights_and_sizes_far_apart():
    classes = {
        "heavy": flows(0.3, dist("exponential"), weight=1e6),
        "light": flows(0.3, dist("exponential"), weight=1e-6),
        "tiny": flows(0.3, dist("exponential", 1e-4)),
    }
    assert_same_departures(fluid(classes, {"flows": 3000}, **LOGGED), sharing.link(1), rel=1e-6)


def test_departures_match_with_the_channels_gain():
    classes = {
        "near": flows(1.2, dist("exponential", 480), snr_db=10 * math.log10(2), weight=2),
        "far": flows(0.6, 480, snr_db=0),
        "permanent": {"snr_db": 0, "weight": 0.5},
    }
    rate = {"model": "linear", "scale_kbps": 400}
    scenario = fluid(classes, {"flows": 2000}, fluid={}, rate=rate, **LOGGED)
    harmonic = sharing.channel(lambda n: sum(1 / k for k in range(1, n + 1)))
    assert_same_departures(scenario, harmonic, [800, 400, 400], rel=1e-6)


def test_the_same_flows_are_blocked():
    classes = {"data": flows(0.8, dist("exponential"), weight=choice(1, 4)), "permanent": {}}
    unlimited = fluid(classes, {"flows": 2000}, **LOGGED)
    half_s, offered = unlimited.duration_s / 2, log_of(unlimited)
    naive_s = sharing.departures(naive_flows(unlimited, offered), sharing.link(1), 3, half_s)
    admitted_s = log_of(unlimited.replace({"traffic.max_flows": 3}))["departure_s"]
    assert naive_s.count(None) > 100
    expected = sorted(time_s for time_s in naive_s if time_s and time_s < half_s)
    assert np.sort(admitted_s[admitted_s < half_s]) == pytest.approx(expected, abs=1e-9)


def test_other_weights_see_the_same_arrivals_and_sizes():
    equal = fluid({"data": flows(0.5, dist("exponential"))}, {"flows": 1000}, **LOGGED)
    first, second = log_of(equal), log_of(equal.replace({"classes.data.weight": choice(1, 10)}))
    for name in ("arrival_s", "size_kbit"):
        assert first[name][:900] == pytest.approx(second[name][:900], rel=1e-12)
    assert not np.allclose(first["departure_s"][:900], second["departure_s"][:900])


def test_late_flows_are_timed_as_precisely_as_early_ones():
    # A clock that ran on to 4 million seconds would round these delays up into the next bin.
    run = {"flows": 2_000_000, "replications": 2}
    point = simulate(fluid({"data": flows(0.5, 1 - 1e-10)}, run, traffic={"max_flows": 1}))
    assert point.metrics["cell.delay_histogram"].mean[point.axes["delay_bin_s"] < 1].sum() == 1


@pytest.mark.parametrize("peak", [{}, {"peak_kbps": 0.4}])
def test_chunks_and_restoring_change_nothing(peak):
    session = {"flows": dist("geometric", 4), "think_s": dist("exponential")}
    data = flows(0.98, dist("exponential"), weight=choice(1, 3), session=session, **peak)
    scenario = fluid({"data": data, "permanent": {}}, {"flows": 150_000})
    replication = engines.start(scenario, 0)
    while not replication.done:
        engines.advance([replication], 0.01)
        snapshot, replication = replication.snapshot(), engines.start(scenario, 0)
        replication.adopt(snapshot)
    np.testing.assert_equal(replication.tally(), finish(scenario).tally())
