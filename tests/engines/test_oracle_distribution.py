"""The slot engine and the oracle agree in distribution.

Both run replications of the same length from the same start, with no warm-up, so a replication's
value has one law if the engine is right. The engine's many replications give its variance.
"""

import math
import random
import statistics

import numpy as np
import pytest

from slotsim import engines
from slotsim.metrics.summary import summarise
from slotsim.scenario import Scenario
from slotsim.theory.prediction import Prediction
from tests.engines.schedule import record_schedule
from tests.reference import cell, channel
from tests.reference.schedulers import Scheduler

pytestmark = pytest.mark.slow

SLOT_S = 1 / 600
ENGINE_RUNS, ORACLE_RUNS = 32, 4
SIGMAS = 4.75  # Student's t with 31 degrees of freedom passes it once in 20,000 comparisons
# The largest standard error of a comparison, as a fraction of the oracle's value. Without a limit,
# a fault that made the engine noisy would widen the very tolerance that should catch it.
NOISIEST = {
    "cell.blocking": 0.15,
    "cell.delay_s": 0.04,
    "cell.mean_flows": 0.05,
    "cell.throughput_kbps": 0.045,
    "classes.packet_delay_ms": 0.1,
    "classes.packet_delay_tail": 0.07,
    "classes.queue_packets": 0.15,
    "users.slot_share": 0.1,
    "users.throughput_kbps": 0.1,
}
SCHEDULERS = [
    {"name": "pf"},
    {"name": "kh"},
    {"name": "relative"},
    {"name": "rr"},
    {"name": "joint", "frame": "KWRKW"},
    {"name": "alpha-fair", "alpha": 2},
    {"name": "score", "window_slots": 20},
    {"name": "mlwdf"},
    {"name": "exp", "delay_scale_ms": 20},
]
RATES = {
    "evdo": ({}, channel.TableRate()),
    "table": (
        {"model": "table", "thresholds_db": [-3, 4], "rates_kbps": [300, 1500]},
        channel.TableRate([(-3, 300), (4, 1500)]),
    ),
    "linear": ({"model": "linear", "scale_kbps": 400}, channel.linear_rate(400)),
    "log": ({"model": "log", "scale_kbps": 800}, channel.log_rate(800)),
}
NAMES = [keys["name"] for keys in SCHEDULERS]


def fading(m):
    return {1: {}, math.inf: {"fading": "none"}}.get(m, {"fading": "nakagami", "m": m})


def assert_agree(oracle, slots, **tables):
    """`oracle(rng)` gives one replication's metrics, by the engine's names for them."""
    scenario = Scenario(run={"slots": slots, "warmup": 0}, **tables)
    runs = [engines.start(scenario, k) for k in range(ENGINE_RUNS)]
    while not all(run.done for run in runs):
        engines.advance(runs)
    metrics = summarise(scenario, {}, [run.tally() for run in runs], Prediction()).metrics
    expected = [oracle(random.Random(seed)) for seed in range(ORACLE_RUNS)]
    for name in expected[0]:
        ours = metrics[name].values.reshape(ENGINE_RUNS, -1)
        theirs = np.reshape([each[name] for each in expected], (ORACLE_RUNS, -1))
        ours = ours[:, : theirs.shape[1]]
        error = ours.std(axis=0, ddof=1) * math.sqrt(1 / ENGINE_RUNS + 1 / ORACLE_RUNS)
        gap = np.abs(ours.mean(axis=0) - theirs.mean(axis=0))
        assert (gap <= SIGMAS * error + 1e-9).all(), (name, ours.mean(0), theirs.mean(0), error)
        assert (error <= NOISIEST[name] * theirs.mean(axis=0) + 1e-9).all(), (name, error)


def shares(users, slots):
    return {
        "users.slot_share": [user.slots / slots for user in users],
        "users.throughput_kbps": [user.served_kbit / (slots * SLOT_S) for user in users],
    }


@pytest.mark.parametrize(
    ("keys", "m", "model", "name"),
    [
        ({"shadowing_db": 0}, 1, "evdo", "pf"),
        ({"shadowing_hold_s": 0.05}, 1, "evdo", "pf"),
        ({"shadowing_hold_s": 0.02}, 1, "evdo", "relative"),
        ({"shadowing_hold_s": 0.02, "serving": "home"}, 1, "evdo", "kh"),
        ({"shadowing_hold_s": 0.02, "shadowing_correlation": 0.1}, math.inf, "log", "rr"),
        ({"shadowing_db": 0, "site_distance_m": 1732, "rotation_deg": 30}, 1, "log", "pf"),
        ({"shadowing_db": 0, "rings": 1}, 0.6, "evdo", "pf"),
        ({"shadowing_hold_s": 0.1, "rings": 1, "tx_power_dbm": 30}, 3, "table", "rr"),
    ],
)
def test_users_among_interfering_sites(keys, m, model, name):
    places, slots = [(300, 10), (700, 45), (950, 0)], 2500
    network = channel.Network(**keys)

    def oracle(rng):
        spots = [channel.polar(*place) for place in places]
        links = [channel.placed(rng, network, spot, m, RATES[model][1], SLOT_S) for spot in spots]
        users = list(map(cell.Backlogged, links))
        cell.simulate(Scheduler(rng, SLOT_S, name), slots, users)
        return shares(users, slots)

    distances_m, angles_deg = zip(*places, strict=True)
    assert_agree(
        oracle,
        slots,
        classes={"users": {"distance_m": distances_m, "angle_deg": angles_deg}},
        cell=keys,
        channel=fading(m),
        rate=RATES[model][0],
        scheduler={"name": name},
    )


@pytest.mark.parametrize(("m", "model"), [(1, "evdo"), (1, "linear"), (0.5, "log"), (2.5, "evdo")])
@pytest.mark.parametrize("where", [{"snr_db": 2}, {"distance_m": 800, "angle_deg": 20}], ids=str)
def test_the_whole_law_of_a_rate(where, m, model):
    draws, rng = 8000, random.Random(1)
    keys, rate = RATES[model]
    scenario = Scenario(
        classes={"a": where}, cell={"shadowing_db": 0}, channel=fading(m), rate=keys
    )
    in_network = channel.Network(shadowing_db=0).powers(rng, channel.polar(800, 20))
    powers = [channel.from_db(2)] if "snr_db" in where else in_network
    theirs = np.sort([rate(channel.draw_sinr(rng, powers, m)) for _ in range(draws)])
    ours = np.sort(record_schedule(scenario, 4 * draws, winners=False).rates_kbps[:, 0])
    at = theirs * (1 + 1e-6)  # the engine's rates are in single precision
    gap = (
        np.searchsorted(ours, at, "right") / len(ours)
        - np.searchsorted(theirs, at, "right") / draws
    )
    assert np.abs(gap).max() < 2.3 * math.sqrt(1.25 / draws)  # Kolmogorov-Smirnov, 1 in 20,000


@pytest.mark.parametrize(("m", "model"), [(1, "evdo"), (2, "linear")])
@pytest.mark.parametrize("keys", SCHEDULERS, ids=NAMES)
def test_weighted_users_under_every_scheduler(keys, m, model):
    kinds, slots = [(-2, 3), (0, 1), (3, 1.5)], 3000

    def oracle(rng):
        users = [
            cell.Backlogged(channel.steady(rng, [channel.from_db(db)], m, RATES[model][1]), weight)
            for db, weight in kinds
        ]
        cell.simulate(Scheduler(rng, SLOT_S, **keys), slots, users)
        return shares(users, slots)

    classes = {str(db): {"snr_db": db, "weight": weight} for db, weight in kinds}
    assert_agree(
        oracle, slots, classes=classes, channel=fading(m), rate=RATES[model][0], scheduler=keys
    )


@pytest.mark.parametrize("skip_idle", [True, False])
@pytest.mark.parametrize("keys", SCHEDULERS, ids=NAMES)
def test_packets_beside_a_backlogged_user(keys, skip_idle):
    sources = [{"stay_on": 0.8, "stay_off": 0.9, "probability": 0.3}, {"probability": 0.15}]
    sizes_kbit, slots, keys = [1.3, 0.6], 3000, keys | {"skip_idle": skip_idle}

    def oracle(rng):
        links = [channel.steady(rng, [1], 1, RATES["evdo"][1]) for _ in range(3)]
        arrivals = [cell.on_off(rng, **source) for source in sources]
        queues = list(map(cell.PacketUser, links, arrivals, sizes_kbit))
        users = [*queues, cell.Backlogged(links[2])]
        cell.simulate(Scheduler(rng, SLOT_S, **keys), slots, users)
        delays_ms = [np.array(user.delays_slots) * SLOT_S * 1000 for user in queues]
        return shares(users, slots) | {
            "classes.packet_delay_ms": [each.mean() for each in delays_ms],
            "classes.packet_delay_tail": [(each > 4).mean() for each in delays_ms],
            "classes.queue_packets": [statistics.fmean(user.queue_lengths[:-1]) for user in queues],
        }

    classes = {
        str(size_kbit): {"snr_db": 0, "packets": source | {"size_kbit": size_kbit}}
        for source, size_kbit in zip(sources, sizes_kbit, strict=True)
    }
    classes["backlogged"] = {"snr_db": 0}
    assert_agree(oracle, slots, classes=classes, scheduler=keys, output={"delay_thresholds_ms": 4})


def flow_metrics(rng, keys, slots, new_channel, arrivals_per_s, mean_kbit, permanent):
    flows, now_s, end_s = [], rng.expovariate(arrivals_per_s), slots * SLOT_S
    while now_s < end_s:
        flows.append(cell.Flow(new_channel(), now_s, rng.expovariate(1 / mean_kbit)))
        now_s += rng.expovariate(arrivals_per_s)
    cell.simulate(Scheduler(rng, SLOT_S, **keys), slots, permanent, flows, max_flows=4)
    stays_s = [(flow.departure_s or end_s) - flow.arrival_s for flow in flows if not flow.blocked]
    return {
        "cell.blocking": 1 - len(stays_s) / len(flows),
        "cell.mean_flows": sum(stays_s) / end_s,
        "cell.delay_s": statistics.fmean(stays_s),
        "cell.throughput_kbps": sum(user.served_kbit for user in (*flows, *permanent)) / end_s,
    }


@pytest.mark.parametrize("keys", SCHEDULERS, ids=NAMES)
def test_flows_beside_a_permanent_user(keys):
    slots = 5000

    def oracle(rng):
        def new_channel():
            return channel.steady(rng, [channel.from_db(rng.uniform(-2, 4))], 1, RATES["evdo"][1])

        user = cell.Backlogged(channel.steady(rng, [1], 1, RATES["evdo"][1]))
        return flow_metrics(rng, keys, slots, new_channel, 100, 6, [user]) | shares([user], slots)

    flows = {
        "snr_db": {"dist": "uniform", "low": -2, "high": 4},
        "arrivals_per_s": 100,
        "size_kbit": {"dist": "exponential", "mean": 6},
    }
    classes = {"flows": flows, "permanent": {"snr_db": 0}}
    assert_agree(oracle, slots, classes=classes, scheduler=keys, traffic={"max_flows": 4})


@pytest.mark.parametrize("initial_average", ["mean", "zero"])
def test_flows_placed_over_the_cell(initial_average):
    slots, keys = 5000, {"name": "pf", "initial_average": initial_average}
    network = channel.Network(shadowing_hold_s=0.05)

    def oracle(rng):
        def new_channel():
            spot = network.uniform_position(rng)
            return channel.placed(rng, network, spot, 1, RATES["evdo"][1], SLOT_S)

        return flow_metrics(rng, keys, slots, new_channel, 80, 10, [])

    size_kbit = {"dist": "exponential", "mean": 10}
    assert_agree(
        oracle,
        slots,
        classes={"flows": {"placement": "uniform", "arrivals_per_s": 80, "size_kbit": size_kbit}},
        cell={"shadowing_hold_s": 0.05},
        scheduler=keys,
        traffic={"max_flows": 4},
    )
