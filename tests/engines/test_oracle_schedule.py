"""Given the same rates and arrivals, the slot engine makes the oracle's very choices."""

import itertools
import math
import random

import numpy as np
import pytest

from slotsim import engines
from slotsim.scenario import Scenario
from slotsim.schedulers import SCHEDULERS
from tests.engines.schedule import record_schedule
from tests.reference import cell, channel
from tests.reference.schedulers import Scheduler

SLOT_S = 1 / 600
SCALE_KBPS = 400
STEADY_LINEAR = {
    "channel": {"fading": "none"},
    "rate": {"model": "linear", "scale_kbps": SCALE_KBPS},
}
DETERMINISTIC = [
    *({"name": name} for name in SCHEDULERS if name not in ("joint", "alpha-fair", "score", "exp")),
    {"name": "pf", "window_slots": 2},
    {"name": "joint", "frame": "RKKRK"},
    {"name": "alpha-fair", "alpha": 2.5, "window_slots": 30},
    {"name": "exp", "delay_scale_ms": 10},
]


def label(keys):
    return "-".join(map(str, keys.values()))


def traced(folder, users, slots_per_sample=1):
    """Classes of one user each that replay a random trace, and those users' rates and weights."""
    rng = random.Random(users)
    levels_db = [[rng.gauss(user % 5 - 2, 4) for _ in range(97)] for user in range(users)]
    rows = [range(users), *zip(*levels_db, strict=True)]
    lines = [
        ",".join(f"u{cell}" if n == 0 else repr(cell) for cell in row) for n, row in enumerate(rows)
    ]
    (folder / "trace.csv").write_text("\n".join(lines))
    weights = [1 + user % 3 / 2 for user in range(users)]
    trace = {"file": folder / "trace.csv", "interval_s": slots_per_sample * SLOT_S}
    classes = {
        f"u{user}": {"trace": trace | {"column": f"u{user}"}, "weight": weight}
        for user, weight in enumerate(weights)
    }
    rates = [
        [SCALE_KBPS * channel.from_db(level) for level in levels for _ in range(slots_per_sample)]
        for levels in levels_db
    ]
    return classes, [channel.given(each) for each in rates], weights


def assert_same_schedule(classes, users, keys, slots=200, oracle_keys=None, **tables):
    scenario = Scenario(classes=classes, scheduler=keys, **STEADY_LINEAR | tables)
    scheduler = Scheduler(random.Random(0), SLOT_S, **(oracle_keys or keys))
    expected = [users.index(w) if w else -1 for w in cell.simulate(scheduler, slots, users)]
    assert len(set(expected)) > 2
    assert record_schedule(scenario, slots).winners.tolist() == expected


@pytest.mark.parametrize("keys", DETERMINISTIC, ids=label)
@pytest.mark.parametrize("count", [3, 12, 21])  # the engine has a path for each
def test_backlogged_users_on_a_trace(tmp_path, keys, count):
    classes, channels, weights = traced(tmp_path, count)
    assert_same_schedule(classes, list(map(cell.Backlogged, channels, weights)), keys)


def test_a_slower_trace_holds_each_sample_and_repeats(tmp_path):
    classes, channels, weights = traced(tmp_path, 4, slots_per_sample=3)
    users = list(map(cell.Backlogged, channels, weights))
    assert_same_schedule(classes, users, {"name": "pf"}, slots=650)


@pytest.mark.parametrize("name", ["pf", "relative", "mlwdf"])
def test_old_feedback_on_a_trace(tmp_path, name):
    classes, channels, weights = traced(tmp_path, 4, slots_per_sample=2)
    users = []
    for link, weight in zip(channels, weights, strict=True):
        rates = [rate for rate, _ in itertools.islice(link, 2 * 97)]
        old = [rate / channel.from_db(1.5) for rate in rates[-3:] + rates[:-3]]
        users.append(cell.Reporting(channel.given(old), channel.given(rates), weight))
    late = {"fading": "none", "feedback_delay_slots": 3, "margin_db": 1.5}
    assert_same_schedule(classes, users, {"name": name}, channel=late)


def test_averages_that_start_at_zero(tmp_path):
    classes, channels, weights = traced(tmp_path, 5)
    users = list(map(cell.Backlogged, channels, weights))
    assert_same_schedule(classes, users, {"name": "pf", "initial_average": "zero"})


@pytest.mark.parametrize("skip_idle", [True, False])
@pytest.mark.parametrize("keys", DETERMINISTIC, ids=label)
def test_packet_queues_beside_backlogged_users(tmp_path, keys, skip_idle):
    classes, channels, weights = traced(tmp_path, 4)
    users = list(map(cell.Backlogged, channels[:2], weights))
    for user, size_kbit in ((2, 0.11), (3, 0.37)):
        classes[f"u{user}"]["packets"] = {"size_kbit": size_kbit}  # one in every slot
        users.append(
            cell.PacketUser(channels[user], itertools.repeat(True), size_kbit, weights[user])
        )
    assert_same_schedule(classes, users, keys | {"skip_idle": skip_idle})


def test_a_plug_in_sees_what_the_oracle_knows(tmp_path):
    def score(rate_kbps, mean_rate_kbps, average_kbps, weight, delay_s, served_kbit, bias):
        fair = weight * rate_kbps / math.sqrt(mean_rate_kbps * average_kbps)
        return fair * (bias + 100 * delay_s) / (5 + served_kbit)

    def oracle_score(user, delay_s):
        seen = user.rate_kbps, user.mean_rate_kbps, user.average_kbps, user.weight
        return score(*seen, delay_s, user.served_kbit, 0.7)

    classes, channels, weights = traced(tmp_path, 5)
    users = list(map(cell.Backlogged, channels, weights))
    keys = {"name": score, "params": {"bias": 0.7}}
    assert_same_schedule(classes, users, keys, oracle_keys={"name": oracle_score})


@pytest.mark.parametrize(
    "keys", [keys for keys in DETERMINISTIC if keys.get("window_slots") != 2], ids=label
)
def test_flows_leave_when_the_oracle_says(keys):
    flows = {
        "snr_db": {"dist": "uniform", "low": -2, "high": 6},
        "weight": {"dist": "uniform", "low": 1, "high": 3},
        "arrivals_per_s": 15,
        "size_kbit": {"dist": "exponential", "mean": 25},
    }
    scenario = Scenario(
        run={"slots": 12_000, "warmup": 0},
        classes={"flows": flows},
        scheduler=keys,
        output={"flow_log": True},
        **STEADY_LINEAR,
    )
    replication = engines.start(scenario, 0)
    while not replication.done:
        engines.advance([replication])
    log = np.sort(replication.take_flow_log(), order="arrival_s")
    replayed = [
        cell.Flow(channel.given([SCALE_KBPS * channel.from_db(snr_db)]), arrival_s, size, weight)
        for snr_db, arrival_s, size, weight in log[
            ["snr_db", "arrival_s", "size_kbit", "weight"]
        ].tolist()
    ]
    # The log lacks the flows left at the end, so only the first half can be replayed.
    cell.simulate(Scheduler(random.Random(0), SLOT_S, **keys), 6000, flows=replayed)
    done = [i for i, flow in enumerate(replayed) if flow.departure_s]
    assert len(done) > 100
    assert log["departure_s"][done] == pytest.approx([replayed[i].departure_s for i in done])
