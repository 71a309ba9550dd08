"""Several antennas and Rician paths in the model, against complex gains and closed forms."""

import numpy as np
import pytest
from scipy import stats

from slotsim import Scenario, engines
from tests.engines.pinned import TRACE
from tests.engines.stepped import finished
from tests.reference import layout
from tests.reference.receiver import TABLE_I, from_db, rayleigh_ccdf
from tests.reference.sampling import assert_close, sampled

CELL = {"rings": 1, "shadowing_db": 0}
JAKES = {"memory": "jakes", "doppler_hz": 150}
WAYS = {"direct": {}, "paths": {"feedback_delay_slots": 1}, "doppler": JAKES}


def first_block(users, engine="slot", **tables):
    tables["channel"] = {"feedback_delay_slots": 1} | tables["channel"]  # so that paths are drawn
    replication = engines.start(Scenario(run={"engine": engine}, classes={"a": users}, **tables), 0)
    while not replication.run_to(1, 1 << 40):
        pass
    return replication.state


@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize(
    "channel", [{}, JAKES | {"subbands": 3, "delay_spread_us": 1}, {"fading": "rician", "k_db": 3}]
)
def test_the_powers_are_those_of_maximum_ratio_combining(antennas, channel):
    net = first_block({"distance_m": 600}, cell=CELL, channel=channel | {"antennas": antennas})
    powers = net.powers[0, -1]  # the gains of the last subband are still there
    gains = np.moveaxis(net.amplitudes[:, : len(powers)], 2, -1) @ [1, 1j]  # [antenna, path, slot]
    weights = gains[:, :1] / np.linalg.norm(gains[:, :1], axis=0)
    assert len(powers) == 7 and len(np.unique(gains)) == gains.size
    np.testing.assert_allclose(powers, abs((weights.conj() * gains).sum(0)) ** 2, 1e-4, 1e-6)


def test_the_oracles_law_for_two_antennas_is_the_closed_form():
    s, gains = np.array([[0.1], [1], [7]]), np.array([0.5, 0.2, 0.01])
    expected = np.exp(-s * 0.3).T / (1 + s * gains).prod(1)
    expected *= 1 + s.T * 0.3 + (s * gains / (1 + s * gains)).sum(1)
    np.testing.assert_allclose(rayleigh_ccdf(s[:, 0], 0.3, gains, 2), expected[0])


@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("keys", [{}, {"neighbour_load": 0.4, "max_sinr_db": 9}], ids=["", "cap"])
def test_each_rate_is_reached_as_often_as_the_closed_form_says(antennas, way, keys):
    scenario = Scenario(
        run={"slots": 400, "warmup": 0},
        cell=CELL | keys,
        channel=WAYS[way] | {"antennas": antennas},
        classes={"a": {"distance_m": 950, "count": 64}},
        output={"timeline_slots": 400},
    )
    assert scenario.draws_directly == (way == "direct")
    rates_kbps = finished(scenario).tally()["timeline"]["rate_kbps"].reshape(400, 64, 1)
    sites = layout.sites(layout.DEFAULTS | CELL)
    signal, *others = from_db(np.array(layout.levels_db(CELL, sites, 950, 0, [0] * 7, 0, None)))
    expected = rayleigh_ccdf(
        from_db(np.array(list(TABLE_I.values()))), 1 / signal, others / signal, antennas,
        keys.get("neighbour_load", 1), from_db(keys.get("max_sinr_db", np.inf)),
    )  # fmt: skip
    reached = (rates_kbps > np.array(list(TABLE_I)) - 1).mean(axis=0)
    assert_close(sampled(reached), expected, tol=3e-4, scale=1, precision=0.01)


def assert_rician(powers, antennas, k_db):
    """`powers[user, slot]` is the sum of so many antennas' powers."""
    k, levels = from_db(k_db), antennas * np.array([0.5, 0.8, 1, 1.5])
    expected = stats.ncx2.cdf(2 * (k + 1) * levels, 2 * antennas, 2 * antennas * k)
    assert_close(sampled((powers[:, :, None] < levels).mean(axis=1)), expected, scale=1)


@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize("memory", [{}, JAKES], ids=["independent", "doppler"])
def test_only_the_serving_path_is_rician(antennas, memory):
    channel = {"fading": "rician", "k_db": 6, "antennas": antennas} | memory
    powers = first_block({"distance_m": 600, "count": 200}, cell=CELL, channel=channel).powers
    assert_rician(powers[:200, 0, 0], antennas, 6)
    assert_rician(powers[:200, 0, 3], 1, -100)


@pytest.mark.parametrize("engine", ["slot", "network"])
def test_only_a_path_in_sight_has_the_steady_part(engine):
    cell = {"rings": 1, "propagation": "itu-rma", "site_distance_m": 1700, "sectors": 3}
    users = {"placement": "uniform", "count": 420 if engine == "slot" else 20}
    net = first_block(users, engine, cell=cell, channel={"los_k_db": 7, "antennas": 2})
    cell, is_seen = layout.DEFAULTS | cell, []
    for link, normals in zip(net.users["link"][:420], net.normals, strict=False):
        place = link["x_m"], link["y_m"], normals[1, :7], engine == "network"
        is_seen.append(layout.in_sight(cell, layout.sites(cell), *place)[link["serving"] // 3])
    assert_rician(net.powers[:420, 0, 0][is_seen], 2, 7)
    assert_rician(net.powers[:420, 0, 0][~np.array(is_seen)], 2, -100)


HARQ, EVDO = {"model": "harq", "report_slots": 1}, {"model": "evdo", "drc_slots": 1}
TRACED = {"distance_m": None, "trace": TRACE | {"time_column": None, "interval_s": 1 / 600}}
SAMPLED = {
    "rician": {"channel": {"fading": "rician", "k_db": 5, "antennas": 2}},
    "sight": {
        "channel": {"los_k_db": 9, "antennas": 4},
        "cell": {"propagation": "itu-rma", "site_distance_m": 1700},
    },
    "load": {"channel": {"fading": "rician", "k_db": 0}, "cell": {"neighbour_load": 0.3}},
    "nakagami": {"channel": {"fading": "nakagami", "m": 2.5, "subbands": 2}},
    "steady": {"channel": {"fading": "none", "antennas": 2}, "cell": {"neighbour_load": 0.5}},
    "shannon": {"channel": {"antennas": 2}, "rate": {"model": "shannon"}},
    "floor": {"link": HARQ, "channel": {"margin_db": 15}},
    "own floor": {"link": HARQ, "users": {"margin_db": 15}},
    "trace": {"channel": {"antennas": 2, "subbands": 2}, "users": TRACED | {"margin_db": 4}},
    "trace's floor": {"link": HARQ, "channel": {"margin_db": 20}, "users": TRACED},
    "trace's formats": {"link": EVDO, "channel": {"margin_db": 10}, "users": TRACED},
    "pilots": {
        "link": EVDO | {"overhead": 0.1},
        "channel": {"fading": "rician", "k_db": 3},
        "cell": {"neighbour_load": 0.3},
    },
}


@pytest.mark.parametrize("case", SAMPLED)
def test_a_mean_rate_is_the_mean_of_the_rates_that_are_reported(case):
    tables = dict(SAMPLED[case])
    tables["cell"] = {"rings": 1, "shadowing_hold_s": np.inf} | tables.get("cell", {})
    tables["classes"] = {"a": {"distance_m": [300, 600, 800, 1000]} | tables.pop("users", {})}
    scenario, ratios = Scenario(run={"slots": 6000, "warmup": 0}, **tables), []
    for number in range(8):
        replication = finished(scenario, number)
        means_kbps = replication.state.users["link"]["mean_rate_kbps"]
        offered_kbps = replication.tally()["user_offered_kbit"] / scenario.duration_s
        ratios.append(offered_kbps / (means_kbps * scenario.channel.subbands))
    assert_close(sampled(ratios), 1, rel=1e-6, precision=0.03)
    np.testing.assert_allclose(ratios, 1, atol=0.08)
