"""Flows in the slot engine: what must add up exactly, whatever the scenario and the seed."""

import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import slotsim

SLOT_S = 1 / 600
TOP_KBPS = 2457.6
STEADY = {"channel": {"fading": "none"}, "rate": {"model": "linear", "scale_kbps": 600}}

places = st.sampled_from(
    [
        {"snr_db": -3},
        {"snr_db": {"dist": "uniform", "low": -6, "high": 12}},
        {"placement": "uniform"},
        {"distance_m": {"dist": "uniform", "low": 100, "high": 900}},
    ]
)
sizes = st.sampled_from(
    [0.5, 60, {"dist": "exponential", "mean": 40}, {"dist": "pareto", "mean": 30, "shape": 1.5}]
)
sessions = st.sampled_from(
    [None, {"flows": 3, "think_s": 0}, {"flows": {"dist": "geometric", "mean": 5}, "think_s": 0.4}]
)
flow_classes = st.builds(
    lambda place, size, session, per_s, weight: (
        place
        | {"size_kbit": size, "arrivals_per_s": per_s, "weight": weight}
        | ({"session": session} if session else {})
    ),
    places,
    sizes,
    sessions,
    st.floats(1, 25),
    st.sampled_from([1, 3, {"dist": "uniform", "low": 0.5, "high": 2}]),
)


@st.composite
def scenarios(draw):
    classes = {
        f"c{k}": c for k, c in enumerate(draw(st.lists(flow_classes, min_size=1, max_size=3)))
    }
    if draw(st.booleans()):
        classes["fixed"] = {"snr_db": [0, 5]}
    rule = draw(st.sampled_from(["pf", "relative", "kh", "rr", "joint"]))
    return slotsim.Scenario(
        run={"slots": 6000, "replications": 1, "warmup": 0, "seed": draw(st.integers(0, 2**32))},
        cell={"rings": 1},
        scheduler={"name": rule} | ({"frame": "KRW"} if rule == "joint" else {}),
        traffic={
            "max_flows": draw(st.sampled_from([1, 5, 40, 1000])),
            "retry_probability": draw(st.sampled_from([0, 0.5, 0.9])),
            "first_flow_retries": draw(st.booleans()),
        },
        classes=classes,
    )


def logged(scenario):
    """A run's means by metric, and its flow log by column."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "out.h5")
        results = slotsim.run(scenario.replace({"output.flow_log": True}), path, jobs=1)
        with h5py.File(path) as file:
            log = {name: column[:] for name, column in file["flow_log"].items()}
    return {key: each.mean for key, each in results.points[0].metrics.items()}, log


def one_class(seconds, traffic=(), **keys):
    """Flows that each need exactly 10 slots alone."""
    return slotsim.Scenario(
        run={"duration_s": seconds, "replications": 1, "warmup": 0},
        traffic=dict(traffic),
        classes={"a": {"snr_db": 0, "size_kbit": 10} | keys},
        **STEADY,
    )


@given(scenarios())
def test_flows_bits_and_time_are_all_accounted_for(scenario):
    found, log = logged(scenario)
    seconds, delays_s = scenario.duration_s, log["departure_s"] - log["arrival_s"]
    for scope in ("cell", "classes"):
        parts = sum(found[f"{scope}.{key}"] for key in ("completed", "blocked", "in_progress"))
        np.testing.assert_array_equal(found[f"{scope}.arrivals"], parts)
    assert found["cell.completed"] == len(delays_s)
    assert found["cell.in_progress"] <= scenario.traffic.max_flows

    shares, kbps = found["classes.slot_share"], found["classes.throughput_kbps"]
    assert shares.sum() <= 1 + 1e-9
    assert np.all(kbps <= shares * TOP_KBPS * (1 + 1e-6))
    assert np.all(np.bincount(log["class"], log["size_kbit"], len(kbps)) <= kbps * seconds + 1e-6)
    assert np.all(delays_s / SLOT_S + 1e-6 >= np.ceil(log["size_kbit"] / TOP_KBPS / SLOT_S - 1e-6))
    assert len(np.unique(log["departure_s"])) == len(delays_s)  # a slot serves one flow

    # Little's law, up to the time of the flows that are still there.
    unfinished_s = found["cell.mean_flows"] * seconds - delays_s.sum()
    assert -1e-6 <= unfinished_s <= found["cell.in_progress"] * seconds + 1e-6
    law = found["cell.flows_distribution"]
    assert law.sum() == pytest.approx(1)
    assert law @ np.arange(len(law)) == pytest.approx(found["cell.mean_flows"])
    if len(delays_s) and "cell.delay_s" in found:
        assert found["cell.delay_s"] == pytest.approx(delays_s.mean())


@given(st.integers(0, 2**32), st.floats(5, 50))
def test_without_fading_the_slots_carry_exactly_the_finished_flows(seed, per_s):
    found, log = logged(one_class(10, arrivals_per_s=per_s).replace({"run.seed": seed}))
    slots = found["classes.slot_share"][0] * 6000
    assert found["cell.throughput_kbps"] * 10 == pytest.approx(slots)  # 1 kbit a slot
    unfinished = slots - 10 * len(log["size_kbit"])
    assert -1e-6 <= unfinished <= 9 * found["cell.in_progress"] + 1e-6


def test_littles_law_over_a_long_run():
    scenario = slotsim.load(
        "borst-case-ii", {"rate": {}, "traffic.scale": 3, "run.replications": 1}
    )
    found = slotsim.run(scenario, jobs=1).points[0].metrics
    departures_per_s = found["classes.throughput_kbps"].mean / 480
    # The flows cut by either end hold about 100 s each side, of 140,000.
    expected = departures_per_s * found["classes.delay_s"].mean
    assert found["classes.mean_flows"].mean == pytest.approx(expected, rel=0.004)


def test_slots_and_bits_are_counted_past_two_to_the_32():
    seconds = 2**36 * SLOT_S
    scenario = one_class(seconds, {"max_flows": 1}, arrivals_per_s=2000 / seconds, size_kbit=1e7)
    found, log = logged(scenario.replace({"rate.scale_kbps": 6e8}))
    late = log["arrival_s"] > 2**32 * SLOT_S
    slots = (log["departure_s"] - log["arrival_s"])[late] / SLOT_S
    assert late.mean() > 0.9 and np.all((slots >= 10) & (slots <= 11.001))
    assert found["cell.throughput_kbps"] * seconds == pytest.approx(len(late) * 1e7)
    assert len(late) * 1e7 > 2**32
    assert found["classes.slot_share"][0] * 2**36 == pytest.approx(10 * len(late))


def test_fading_stays_right_past_two_to_the_32_slots():
    changes = {"rate": {}, "traffic.scale": 1e-5, "run.slots": 2**36, "run.replications": 4}
    delay = slotsim.run(slotsim.load("borst-case-i", changes), jobs=1).metric("cell.delay_s")
    # A lone flow's delay varies by 4%, so the mean of 4,000 is good to 0.07%; slots add 0.3%.
    assert delay.mean == pytest.approx(delay.theory, rel=0.008)


def test_a_sessions_next_flow_comes_one_think_time_after_its_last_ends():
    _, log = logged(one_class(2000, arrivals_per_s=3, session={"flows": 3, "think_s": 7}))
    follows = np.isin(np.round(log["arrival_s"] - 7, 7), np.round(log["departure_s"], 7))
    starts = log["arrival_s"][~follows]
    assert 2 * np.count_nonzero(starts < 1980) <= follows.sum() <= 2 * len(starts)


@pytest.mark.parametrize("first_flow_retries", [True, False])
def test_when_every_flow_retries_none_is_lost(first_flow_retries):
    traffic = {"max_flows": 1, "retry_probability": 1, "first_flow_retries": first_flow_retries}
    session = {"flows": 2, "think_s": {"dist": "exponential", "mean": 0.2}}
    found, _ = logged(one_class(1000, traffic, arrivals_per_s=24, session=session))
    assert found["cell.blocking"] > 0.25
    kept = 1 if first_flow_retries else 1 - found["cell.blocking"]
    # 12,000 sessions: a standard deviation of 0.9%.
    assert found["cell.completed"] / 24_000 == pytest.approx(kept, rel=0.05)
