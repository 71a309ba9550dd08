"""Sectors, ITU cells, real sites, the cap and partly loaded neighbours, in engines and theory."""

import math
import random

import numpy as np
import pytest

import slotsim
from slotsim import Scenario, engines
from slotsim.errors import InputError
from slotsim.radio import geometry, links, population, rates
from slotsim.radio.sinr import Links
from tests.radio.cases import EVDO, LINEAR, LOG, fading, levels_db
from tests.reference import channel, layout

RATES = {"evdo": channel.TableRate(), "linear": channel.linear_rate(LINEAR["scale_kbps"])}
RATES["log"] = channel.log_rate(LOG["scale_kbps"])
LOSS = {"dist": "normal", "mean": 25, "sd": 6}
URBAN = {"propagation": "itu-uma", "site_distance_m": 700, "tilt_deg": 12, "rings": 1}
REAL = [[100, 50], [1500, 300], [-700, 900], [-200, -1300]]
CELLS = {
    "sectors": {"rings": 1, "sectors": 3, "rotation_deg": 40, "handover_margin_db": 4},
    "urban": URBAN | {"sectors": 3, "penetration_db": LOSS, "neighbour_load": 0.4},
    "rural": {"rings": 1, "propagation": "itu-rma", "carrier_ghz": 0.8, "serving": "home"},
    "real": {"sites": REAL, "sectors": 3, "rotation_deg": 100, "max_sinr_db": 4},
    "margin alone": {"shadowing_db": 0, "handover_margin_db": 30, "penetration_db": 12},
}


def estimates(scenario):
    return slotsim.run(scenario, jobs=1).points[0]


def assert_near(draws, found, ci95=0.0, slack=0.0):
    """Within four standard errors of both."""
    error = math.hypot(np.std(draws) / math.sqrt(len(draws)), ci95 / 2)
    assert abs(found - np.mean(draws)) <= 4 * error + slack * abs(found) + 1e-4


@pytest.mark.parametrize("name", CELLS)
def test_the_engine_and_theory_draw_users_as_the_oracle_does(name):
    keys, rng = CELLS[name], random.Random(1)
    place = {"distance_m": 330, "angle_deg": 35, "count": 200}
    scenario = Scenario(
        run={"slots": 1280, "replications": 16, "warmup": 0},
        cell=keys | {"shadowing_hold_s": 0.5},
        scheduler={"name": "rr"},
        classes={"a": place},
    )
    turn = math.radians(35 + keys.get("rotation_deg", 0) * (keys.get("sectors") == 3))
    sites_m = geometry.site_positions_m(scenario.cell).tolist()
    xy_m = 330 * math.cos(turn), 330 * math.sin(turn)
    users = [layout.draw_user(rng, keys, sites_m, *xy_m) for _ in range(4000)]
    point = estimates(scenario)
    for metric, draws in (
        ("mean_sinr_db", [10 * math.log10(layout.draw_sinr(rng, keys, u, None)) for u in users]),
        ("mean_rate_kbps", [RATES["evdo"](layout.draw_sinr(rng, keys, u, 1)) for u in users]),
    ):
        found = point.metrics[f"users.{metric}"]
        assert_near(draws, found.values.mean(), 2 * found.values.std() / math.sqrt(3200))
        assert_near(draws, found.theory[0])


@pytest.mark.parametrize("rate", [EVDO, LINEAR, LOG], ids=lambda rate: rate["model"])
@pytest.mark.parametrize("m", [0.5, 1, 2.5, 30, math.inf])
@pytest.mark.parametrize(
    "keys",
    [{"neighbour_load": 0.3}, {"max_sinr_db": 8}, {"neighbour_load": 0, "max_sinr_db": 30}],
    ids=str,
)
def test_the_law_of_the_rate_under_a_load_and_a_cap(keys, m, rate):
    keys, rng = keys | {"sites": REAL, "shadowing_db": 0, "serving": "home"}, random.Random(2)
    scenario = Scenario(
        run={"slots": 20_000, "warmup": 0},
        cell=keys,
        channel=fading(m),
        rate=rate,
        scheduler={"name": "rr"},
        classes={"a": {"distance_m": [60, 800]}, "single": {"snr_db": 12}},
    )
    paths_db = levels_db(scenario.cell, [60, 800], 0)
    theory = Links.in_cell(m, scenario.cell, paths_db).mean_rate_kbps(scenario.rate)
    theory = np.append(theory, links.mean_rate_kbps(scenario, 12))
    replication = engines.start(scenario, 0)
    is_sampled = m > 16 and keys.get("neighbour_load") == 0.3
    known = replication.state.users["link"]["mean_rate_kbps"][:3]
    assert known == pytest.approx(theory, rel=0.05 if is_sampled else 3e-3)
    replication.run_to(scenario.slots, 10**9)
    offered = replication.state.users["offered_kbps_slots"][:3] / scenario.slots
    for k, powers in enumerate([*rates.from_db(paths_db).tolist(), [10**1.2]]):
        draws = [RATES[rate["model"]](layout.draw_sinr(rng, keys, powers, m)) for _ in range(2000)]
        for found in (known[k], offered[k]):
            assert_near(draws, found, 2 * np.std(draws) / math.sqrt(scenario.slots), 1e-3)


def test_each_factor_of_the_rayleigh_law_mixes_on_and_off():
    keys = {"sectors": 3, "shadowing_db": 0, "neighbour_load": 0.5}
    scenario = Scenario(cell=keys, classes={"a": {"distance_m": 700}})
    signal, *others = rates.from_db(levels_db(scenario.cell, 700, 0)[0])
    expected = [
        math.exp(-theta / signal) * math.prod(0.5 + 0.5 / (1 + theta * i / signal) for i in others)
        for theta, _ in channel.TableRate().rows
    ]
    link = engines.start(scenario, 0).state.users["link"][0]
    assert link["draws_rate_index"] and link["level_ccdf"][:11] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("more", [{}, {"memory": "jakes", "doppler_hz": 200}])
def test_the_margin_is_taken_off_the_capped_sinr(more):
    """A cap of 10 dB less 2 dB never reaches the top rate's 9.5 dB, however strong the signal."""
    point = estimates(
        Scenario(
            run={"slots": 2000, "replications": 2},
            cell={"max_sinr_db": 10},
            channel={"margin_db": 2} | more,
            classes={"a": {"snr_db": 90}},
        )
    )
    assert point.metrics["cell.throughput_kbps"].mean == pytest.approx(1843.2)
    assert point.metrics["users.mean_sinr_db"].mean == pytest.approx(10, abs=1e-4)


@pytest.mark.parametrize("rate", [EVDO, LINEAR, LOG], ids=lambda rate: rate["model"])
def test_theory_gives_the_shares_of_the_best_rate_under_a_load_and_a_cap(rate):
    point = estimates(
        Scenario(
            run={"slots": 50_000, "replications": 16},
            cell={"sectors": 3, "shadowing_db": 0, "neighbour_load": 0.5, "max_sinr_db": 8},
            rate=rate,
            scheduler={"name": "kh"},
            classes={"a": {"distance_m": [500, 800, 1000], "angle_deg": [50, 0, 20]}},
        )
    )
    for name in ("slot_share", "throughput_kbps", "mean_sinr_db"):
        found = point.metrics[f"users.{name}"]
        assert np.all(np.abs(found.mean - found.theory) <= 2 * found.ci95 + 1e-3 * found.theory)


@pytest.mark.parametrize("name", ["sectors", "urban", "real"])
def test_the_fluid_engines_grid_gives_the_mean_over_shadowing(name):
    """To the grid's 2%, at angles that no mirror of the hexagon relates to the grid's."""
    loss = {"penetration_db": 31.5} if name == "urban" else {}
    for distance_m, angle_deg in ((210, -47), (330, 58), (290, 163)):
        classes = {"a": {"distance_m": distance_m, "angle_deg": angle_deg}}
        sampled = population.of_class(Scenario(cell=CELLS[name] | loss, classes=classes), "a")
        scenario = Scenario(cell=CELLS[name], classes=classes)
        found = links.draw_mean_rates_kbps(scenario, distance_m, angle_deg, None, 31.5 * bool(loss))
        assert found == pytest.approx(sampled.mean(sampled.rates_kbps), rel=0.02)


def test_flows_meet_theory_in_both_engines():
    cell = CELLS["urban"] | {"shadowing_hold_s": math.inf, "handover_margin_db": 3}
    cell |= {"max_sinr_db": 9, "penetration_db": {"dist": "uniform", "low": 0, "high": 10}}
    flows = {"placement": "uniform", "arrivals_per_s": 1, "size_kbit": 400}
    for engine in ("slot", "fluid"):
        run = {"engine": engine, "flows": 1500}
        scenario = Scenario(run=run, cell=cell, scheduler={"name": "rr"}, classes={"a": flows})
        found = estimates(scenario).metrics
        for each in (found["cell.delay_s"], found["cell.offered_load"]):
            assert each.mean == pytest.approx(each.theory, abs=2 * each.ci95 + 0.01 * each.theory)


def test_without_fading_a_partial_load_has_no_formula_and_no_fluid_engine():
    tables = {"cell": {"neighbour_load": 0.5, "shadowing_db": 0}, "channel": {"fading": "none"}}
    tables["classes"] = {"a": {"distance_m": [500, 900]}}
    metrics = estimates(Scenario(run={"slots": 2000}, **tables)).metrics
    assert metrics["users.throughput_kbps"].theory is None
    with pytest.raises(InputError, match=r"cell\.neighbour_load"):
        Scenario(run={"engine": "fluid"}, **tables)
