"""Perceived throughput, each user's own loss and delay, and the satisfied share."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotsim import Scenario, engines, run
from slotsim.errors import InputError
from slotsim.metrics.summary import summarise
from tests.engines.stepped import finished

MEAN, PERCENTILES = "perceived_throughput_kbps", "perceived_throughput_percentiles_kbps"
FLOWS = {"arrivals_per_s": 0.5, "size_kbit": {"dist": "exponential", "mean": 1000}}
# At 0 dB a slot carries 1 kbit.
STEADY = {
    "channel": {"fading": "none"},
    "rate": {"model": "linear", "scale_kbps": 1000},
    "scheduler": {"name": "rr"},
}


def queue(flows, run_keys, **tables):
    fluid = {"run": {"engine": "fluid", **run_keys}, "fluid": {"capacity_kbps": 1000}}
    return Scenario(**fluid, **tables, classes={"a": FLOWS | flows})


def steady(slots=4000, replications=4, **classes):
    keys = {"slots": slots, "slot_ms": 1, "warmup": 0.1, "replications": replications}
    return Scenario(run=keys, **STEADY, classes={k: {"snr_db": 0} | v for k, v in classes.items()})


def point_of(scenario):
    return run(scenario, jobs=1).points[0]


def test_processor_sharing_at_half_load():
    """Size / delay has the mean 0.6664, the median 0.640 and the 5th percentile 0.215 of the rate.

    Those come from a separate simulation. Over a quarter of the flows never share the server.
    """
    metrics = point_of(queue({"satisfied": {"min_kbps": 640}}, {"flows": 200_000})).metrics
    assert metrics[f"cell.{MEAN}"].mean == pytest.approx(666.4, abs=2.5)
    assert metrics[f"cell.{PERCENTILES}"].mean == pytest.approx([215, 640, 1000], abs=3)
    assert metrics["cell.flow_throughput_kbps"].mean == pytest.approx(500, rel=0.01)
    assert metrics["classes.satisfied_share"].mean == pytest.approx([0.5], abs=0.004)


@pytest.mark.slow
def test_round_robin_slot_by_slot_is_within_two_percent():
    metrics = point_of(steady(100_000_000, 8, a=FLOWS)).metrics
    assert metrics[f"cell.{MEAN}"].mean == pytest.approx(666.4, rel=0.02)
    assert metrics[f"cell.{PERCENTILES}"].mean == pytest.approx([215, 640, 1000], rel=0.02)


@settings(max_examples=15)
@given(seed=st.integers(0, 99), least_kbps=st.floats(50, 900), within_s=st.floats(0.2, 5))
def test_flows_are_judged_as_their_log_says(seed, least_kbps, within_s):
    wanted = {"min_kbps": least_kbps, "within_ms": 1000 * within_s}
    scenario = queue(
        {"satisfied": wanted},
        {"flows": 500, "warmup": 0, "seed": seed},
        output={"flow_log": True},
        traffic={"max_flows": 3},
    )
    replication = finished(scenario)
    log, tally = replication.take_flow_log(), replication.tally()
    delays_s = log["departure_s"] - log["arrival_s"]
    kbps, (arrived, *_, left) = log["size_kbit"] / delays_s, tally["totals"][0]
    metrics, good = (
        summarise(scenario, {}, [tally]).metrics,
        (kbps >= least_kbps) & (delays_s <= within_s),
    )
    assert metrics[f"cell.{MEAN}"].mean == pytest.approx(kbps.mean(), abs=2.5 * left + 1e-6)
    assert (
        good.sum() / arrived
        <= metrics["classes.satisfied_share"].mean[0]
        <= good.sum() / (arrived - left)
    )


def test_flows_that_never_finish_pull_the_figures_down():
    """A flow with almost no weight beside a permanent user never ends, while the others fly."""
    flows = {"size_kbit": 1, "weight": {"dist": "choice", "values": [1e-9, 1e6]}}
    scenario = queue(flows | {"satisfied": {"min_kbps": 500}}, {"flows": 1000})
    metrics = point_of(scenario.replace({"classes.b": {"count": 1}})).metrics
    assert metrics[f"cell.{MEAN}"].mean == pytest.approx(500, abs=25)
    assert metrics[f"cell.{PERCENTILES}"].mean[[0, 2]] == pytest.approx([0, 1000], abs=0.1)
    assert metrics["classes.satisfied_share"].mean[0] == pytest.approx(0.5, abs=0.025)


@pytest.mark.parametrize(("within_ms", "share"), [(4, 1), (3.9, 0)])
def test_a_packet_that_takes_four_slots(within_ms, share):
    packets = {"size_kbit": 3.5, "period_ms": 10}
    metrics = point_of(
        steady(a={"packets": packets, "satisfied": {"within_ms": within_ms}})
    ).metrics
    assert metrics["users.packet_delay_ms"].mean == [4]
    assert metrics[f"classes.{PERCENTILES}"].mean[0] == pytest.approx([875] * 3)
    for scope in ("cell", "classes", "users"):
        assert metrics[f"{scope}.{MEAN}"].mean == pytest.approx(875, rel=0.005)
    assert metrics["classes.satisfied_share"].mean == [share]


@pytest.mark.parametrize(("share", "satisfied"), [(0.75, 1), (0.76, 0)])
def test_a_lost_packet_is_late_and_perceived_as_nothing(share, satisfied, tmp_path):
    """One frame in four cannot meet the deadline, and the others take 1, 1 and 2 slots."""
    (tmp_path / "f.csv").write_text("size_kbit\n1\n9\n0.5\n2\n")
    packets = {"file": tmp_path / "f.csv", "period_ms": 10, "deadline_ms": 5}
    wanted = {"within_ms": 5, "share": share - 0.003}  # a run may end in any part of the loop
    metrics = point_of(steady(a={"packets": packets, "satisfied": wanted})).metrics
    assert metrics["users.packet_loss"].mean == pytest.approx([0.25], abs=0.003)
    assert metrics["users.packet_delay_ms"].mean == pytest.approx([4 / 3], abs=0.005)
    assert metrics[f"cell.{MEAN}"].mean == pytest.approx(2500 / 4, abs=4)
    assert metrics[f"cell.{PERCENTILES}"].mean[[0, 2]] == pytest.approx([0, 1000])
    assert metrics["classes.satisfied_share"].mean == [satisfied]


@pytest.mark.parametrize("wanted", [{"within_ms": 50}, {"min_kbps": 100}])
def test_a_user_whose_packets_only_pile_up_is_not_satisfied(wanted):
    users = {"snr_db": [20, -60], "packets": {"size_kbit": 1, "probability": 0.2}}
    metrics = point_of(steady(a=users | {"satisfied": wanted})).metrics
    assert metrics["users.satisfied_share"].mean.tolist() == [1, 0]
    assert metrics[f"cell.{PERCENTILES}"].mean[0] == 0
    assert metrics[f"users.{MEAN}"].mean[1] < 1e-3 and "users.packet_delay_ms" not in metrics


def test_backlogged_users_on_steady_channels_are_judged_exactly():
    """They get a quarter of 1,000 × SNR kbit/s each, so 0 dB just meets the limit."""
    users = {"snr_db": [-1, 0, 3, 6], "satisfied": {"min_kbps": 250}}
    share = point_of(steady(a=users)).metrics["classes.satisfied_share"]
    assert (share.mean, share.ci95) == (0.75, 0)


def test_the_share_by_position_and_its_interval_where_all_drops_agree():
    users = {"count": 4, "snr_db": {"dist": "uniform", "low": -3, "high": 6}}
    point = point_of(steady(400, 40, a=users | {"satisfied": {"min_kbps": 250}}))
    assert point.metrics["classes.satisfied_share"].mean == (point.drops["snr_db"] >= 0).mean()
    bands = point.metrics["classes.user_satisfied_share_by_snr"]
    assert bands.mean[0].tolist() == (point.axes["user_snr_bin_db"] >= 0).tolist()
    content = point_of(steady(400, 40, a=users | {"satisfied": {"min_kbps": 1}}))
    assert content.metrics["classes.satisfied_share"].ci95 == pytest.approx([1.5 / 40])


@pytest.mark.parametrize(
    ("slots", "share", "warned"), [(3000, 0.99, True), (3400, 0.99, False), (3000, 0.98, False)]
)
def test_too_few_packets_to_judge(slots, share, warned):
    users = {
        "packets": {"size_kbit": 1, "period_ms": 10},
        "satisfied": {"within_ms": 5, "share": share},
    }
    assert ("few-packets" in dict(point_of(steady(slots, a=users)).warnings)) == warned


def test_a_packet_sources_own_traffic_is_not_passed_off_as_its_speed():
    users = {"count": 2, "snr_db": {"dist": "uniform", "low": 0, "high": 6}}
    results = run(steady(a=users | {"packets": {"size_kbit": 9, "probability": 0.01}}), jobs=1)
    assert any("mostly what it offered" in note.message for note in results.notes)
    (axes,) = results.plot("perceived").axes
    drawn = axes.containers[0][0].get_xydata()
    assert drawn[49] == pytest.approx(
        [results.points[0].metrics[f"cell.{PERCENTILES}"].mean[1], 0.5]
    )


def test_the_state_does_not_grow_with_the_run():
    packets = {"size_kbit": {"dist": "uniform", "low": 1, "high": 2}, "period_ms": 5}
    users = {"count": 2, "packets": packets, "satisfied": {"within_ms": 9}}
    sizes = []
    for slots in (20_000, 200_000):
        replication = engines.start(steady(slots, a=users), 0)
        while not replication.done:
            engines.advance([replication])
        sizes.append(sum(array.nbytes for array in replication.snapshot().values()))
    assert sizes[1] <= 1.01 * sizes[0]


@pytest.mark.parametrize(
    ("users", "words"),
    [
        ({"satisfied": {}}, "needs within_ms or min_kbps"),
        ({"satisfied": {"within_ms": 5}}, "backlogged users have no delay"),
        (FLOWS | {"satisfied": {"within_ms": 5, "share": 0.9}}, "needs packets and within_ms"),
        ({"packets": {"size_kbit": 1}, "satisfied": {"within_ms": 0.5}}, "less than a slot"),
        ({"packets": {"size_kbit": 1}, "satisfied": {"within_ms": 5, "share": 99}}, "share"),
    ],
)
def test_a_limit_that_cannot_apply_is_refused(users, words):
    with pytest.raises(InputError, match=words):
        steady(a=users)
