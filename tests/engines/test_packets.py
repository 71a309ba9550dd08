"""Packet queues in the slot engine, against the exact solution and a plain replay."""

from collections import deque
from fractions import Fraction

import numpy as np
import pytest

import slotsim
from tests.engines.schedule import record_schedule
from tests.reference.sampling import assert_close, reported, sampled

TAIL, PACKETS = "classes.packet_delay_tail", "classes.tagged.packets"
CASE_1 = {"size_kbit": 2, "stay_on": 0.9, "stay_off": 0.992, "probability": 0.3}
CASE_2 = {"size_kbit": 2, "stay_on": 0.8, "stay_off": 0.98, "probability": 0.2}
AT_12_DB = {"classes.tagged.snr_db": 12, "classes.others.snr_db": 12}


def simulate(scenario):
    return slotsim.run(scenario, jobs=1).points[0]


def ten_users(overrides, slots=200_000):
    settings = {"scheduler.frame": "K", "run.slots": slots, "run.replications": 16} | overrides
    return simulate(slotsim.load("ishizaki-tables", settings))


def assert_exact(point):
    """For the tagged class, which is the first."""
    for key in ("packet_delay_ms", "queue_packets", "throughput_kbps"):
        found = point.metrics[f"classes.{key}"]
        assert_close(reported(found, 0), found.theory[0])
    for key in ("packet_delay_survival", "queue_distribution"):
        found = point.metrics[f"classes.{key}"]
        exact = found.further.get("theory_exact", found.theory)[0]
        common = (exact > 0.01) & (exact < 0.999)
        assert_close(reported(found, (0, common)), exact[common], precision=0.25)


def assert_decays_as_predicted(point, apart_ms):
    """The slope between two tails. A replication's is linearised, as it may have no late packet."""
    tails = point.metrics[TAIL]
    relative = tails.values[:, 0] / tails.mean[0]
    slopes = (np.log(tails.mean[0, 0] / tails.mean[0, 1]) + relative @ [1, -1]) / apart_ms
    assert_close(sampled(slopes), point.metrics["classes.decay_rate_per_ms"].theory[0], rel=0.03)


@pytest.mark.parametrize(
    ("overrides", "independent"),
    [
        ({"scheduler.frame": "RK" * 10, PACKETS: CASE_1}, 0.0733),
        ({"scheduler.frame": "RK" * 10, PACKETS: CASE_2}, 0.0069),
        (AT_12_DB, 0.0534),
    ],
)
@pytest.mark.slow
def test_the_papers_cases(overrides, independent):
    """`independent` is P(D > 100 ms) from a separate simulation of 4·10⁷ slots."""
    thresholds = {"output.delay_thresholds_ms": [50, 100]}
    point = ten_users(overrides | thresholds, slots=4_000_000)
    tail = point.metrics[TAIL]
    assert tail.mean[0, 1] == pytest.approx(independent, rel=0.05)
    assert_close(reported(tail, 0), tail.further["theory_exact"][0], precision=0.1)
    assert_decays_as_predicted(point, 50)
    assert_exact(point)
    found = point.metrics["classes.packet_delay_percentiles_ms"]
    assert_close(reported(found, 0), found.theory[0], tol=1)  # they are whole slots


@pytest.mark.parametrize(
    "overrides",
    [
        {"scheduler.name": "rr", "classes.others.snr_db": 3},
        {"scheduler.name": "relative", "scheduler.skip_idle": True},
        {"scheduler.frame": "WWR", "classes.tagged.weight": 3},
        {"scheduler.frame": "RKW", "classes.others.count": 3, "channel.memory": "none"},
        {"scheduler.name": "pf", "classes.others": None},
        {"scheduler.frame": "RRRKKKKK", "classes.tagged.count": 3, "classes.others.count": 3},
        {
            "channel.fading": "nakagami",
            "channel.m": 0.5,
            "run.slot_ms": 2,
            f"{PACKETS}.size_kbit": 4,
        },
        {"channel.fading": "none", "channel.memory": "none", "scheduler.frame": "R"},
    ],
)
def test_theory_holds_beyond_the_papers_cases(overrides):
    assert_exact(ten_users(overrides))


@pytest.mark.parametrize("size_kbit", [0.5, 3])
def test_equation_8_has_the_slope_when_a_slot_is_not_one_packet(size_kbit):
    source = {"size_kbit": size_kbit, "probability": 0.12 / size_kbit}
    point = ten_users({PACKETS: source, "output.delay_thresholds_ms": [60, 120]}, slots=1_000_000)
    assert_decays_as_predicted(point, 60)


def replay(rates_kbps, size_kbit):
    """Delays and queue lengths for a packet in every slot of 1 ms, in exact arithmetic."""
    queue, sent, delays, lengths = deque(), 0, [], []
    for slot, rate_kbps in enumerate(rates_kbps):
        lengths.append(len(queue))
        sent += Fraction(round(rate_kbps), 1000)
        while queue and sent >= size_kbit:
            sent -= size_kbit
            delays.append(slot - queue.popleft())
        sent = sent if queue else 0
        queue.append(slot)
    return np.array(delays), np.array(lengths)


def test_a_slot_carries_several_packets_or_part_of_one():
    scenario = slotsim.Scenario(
        run={"slots": 5000, "slot_ms": 1, "warmup": 0, "replications": 1},
        rate={"model": "table", "thresholds_db": [-6, 0, 4], "rates_kbps": [100, 700, 2500]},
        output={"delay_thresholds_ms": [1, 2.5, 10], "percentiles": [50, 90]},
        classes={"one": {"snr_db": 0, "packets": {"size_kbit": 0.3}}},
    )
    rates_kbps = record_schedule(scenario, 5000, winners=False).rates_kbps[:, 0]
    delays, lengths = replay(rates_kbps, Fraction(3, 10))
    point = simulate(scenario)
    found = {key.removeprefix("classes."): each.mean for key, each in point.metrics.items()}
    assert found["packet_delay_ms"] == pytest.approx(delays.mean())
    assert found["packet_delay_tail"][0] == pytest.approx(
        [(delays > t).mean() for t in (1, 2.5, 10)]
    )
    percentiles = np.percentile(delays, [50, 90], method="inverted_cdf")
    assert found["packet_delay_percentiles_ms"][0] == pytest.approx(percentiles)
    assert found["queue_packets"] == pytest.approx(lengths.mean())
    assert found["queue_distribution"][0, :10] == pytest.approx(np.bincount(lengths)[:10] / 5000)


@pytest.mark.parametrize("skip_idle", [True, False])
@pytest.mark.parametrize(
    "name", ["pf", "kh", "relative", "rr", "joint", "alpha-fair", "score", "mlwdf", "exp"]
)
def test_packets_beside_permanent_users_and_flows(name, skip_idle):
    source = {"size_kbit": 1, "stay_on": 0.8, "stay_off": 0.9, "probability": 0.1}
    point = simulate(
        slotsim.Scenario(
            run={"slots": 40_000, "slot_ms": 1, "replications": 16},
            scheduler={"name": name, "frame": "RKW", "skip_idle": skip_idle},
            traffic={"max_flows": 3},
            classes={
                "voice": {"snr_db": 3, "count": 3, "packets": source},
                "bulk": {"snr_db": 3},
                "web": {"snr_db": 3, "arrivals_per_s": 2, "size_kbit": 50},
            },
        )
    )
    packets_per_slot = 0.1 / 3
    throughput = point.metrics["classes.throughput_kbps"]
    assert_close(reported(throughput, 0), 3 * packets_per_slot * 1000)
    # Little's law, but for the few packets in the queues at either end.
    delay_slots = point.metrics["classes.packet_delay_ms"].values[:, 0]
    queues = point.metrics["classes.queue_packets"].values[:, 0]
    assert_close(sampled(throughput.values[:, 0] / 3000 * delay_slots / queues), 1, rel=0.01)
    assert np.all(throughput.mean > 0)


def test_skipping_empty_queues_gives_their_slots_to_the_others():
    rr = {"scheduler.name": "rr", "channel.fading": "none", "channel.memory": "none"}
    for skip_idle, share in ((False, 0.9), (True, 1 - 0.25 / 11)):
        point = ten_users(rr | {"scheduler.skip_idle": skip_idle}, slots=20_000)
        assert_close(reported(point.metrics["classes.slot_share"], 1), share)


def test_a_tail_that_too_few_packets_reach_is_a_bound():
    point = ten_users({"output.delay_thresholds_ms": [50, 500]}, slots=50_000)
    tail = point.metrics[TAIL]
    assert tail.mean[0, 0] > 0 and np.isnan(tail.further["upper_bound"][0, 0])
    assert np.isnan(tail.mean[0, 1])
    assert tail.further["theory_exact"][0, 1] < tail.further["upper_bound"][0, 1] < 0.01


@pytest.mark.parametrize("name", ["kh", "pf"], ids=["by theory", "by the backlog"])
def test_an_overloaded_queue_warns_and_reports_no_delay(name):
    point = ten_users({"scheduler.name": name, PACKETS: {"size_kbit": 2, "probability": 0.2}})
    assert "unstable" in [warning.code for warning in point.warnings]
    assert "classes.packet_delay_ms" not in point.metrics
    assert_close(reported(point.metrics["classes.throughput_kbps"], 0), 200, rel=0.01)
