"""HARQ and the outer loop, against closed forms and the results of separate programs."""

import itertools

import numpy as np
import pytest
from scipy import stats

import slotsim
from slotsim import Scenario
from tests.engines.stepped import finished, tallies
from tests.reference import layout
from tests.reference.receiver import from_db
from tests.reference.sampling import assert_close, reported, sampled


@pytest.mark.parametrize(("x", "most"), [(1, 4), (1, 1), (2.5, 3), (0.3, 2)])
def test_chase_combining_has_its_closed_form(x, most):
    """The threshold is x times the mean SNR, and a report says nothing of the slot that follows.

    The SNRs of k attempts fall short of it as often as a Poisson count of mean x reaches k. Before
    each block, (1 - p) / p slots have no rate, where p = exp(-x).
    """
    scenario = Scenario(
        run={"slots": 30_000, "replications": 12},
        rate={"model": "table", "thresholds_db": [0], "rates_kbps": [1000]},
        channel={"feedback_delay_slots": 1},
        link={"model": "harq", "report_slots": 1, "transmissions": most},
        classes={"a": {"snr_db": -10 * np.log10(x)}},
    )
    metrics = slotsim.run(scenario, jobs=1).points[0].metrics
    short = stats.poisson.sf(np.arange(-1, most), x)  # after 0, 1, ... attempts
    for name, expected in {
        "throughput_kbps": 1000 * (1 - short[-1]) / (np.expm1(x) + short[:-1].sum()),
        "packet_error_rate": short[1],
        "residual_error_rate": short[-1],
        "transmissions_per_packet": short[:-1].sum(),
    }.items():
        for scope in ("cell", "classes", "users"):
            assert_close(reported(metrics[f"{scope}.{name}"]), expected, precision=0.06)


@pytest.mark.parametrize("model", ["ideal", "evdo", "harq"])
def test_the_outer_loop_holds_each_classs_target(model):
    """With margins that are seldom at their floor, which would leave fewer errors."""
    scenario = Scenario(
        run={"slots": 60_000, "warmup": 0.2, "replications": 6},
        channel={"memory": "jakes", "doppler_hz": 100, "feedback_delay_slots": 4},
        link={"model": model, "error_target": 0.1},
        classes={"a": {"snr_db": [8, 12]}, "b": {"snr_db": 10, "error_target": 0.03}},
        scheduler={"name": "rr"},
    )
    metrics = slotsim.run(scenario, jobs=1).points[0].metrics
    errors = reported(metrics["users.packet_error_rate"])
    assert_close(errors, np.array([0.1, 0.1, 0.03]), precision=0.03)
    assert (np.diff(metrics["classes.margin_db"].mean) > 1).all()


def test_a_sector_interferes_only_on_the_subbands_that_it_sends_on():
    """Each of seven sectors sends on one subband of ten, at a rate that never fails."""
    cell = {"rings": 1, "site_distance_m": 500, "bandwidth_khz": 9000, "shadowing_db": 0}
    scenario = Scenario(
        run={"engine": "network", "slots": 4000, "slot_ms": 1},
        cell=cell,
        channel={"subbands": 10, "fading": "none", "margin_db": 60},
        rate={"model": "lte"},
        link={"model": "harq"},
        output={"timeline_slots": 3000},
        classes={"a": {"distance_m": 240, "packets": {"size_kbit": 0.1, "period_ms": 1}}},
    )
    sites = layout.sites(layout.DEFAULTS | cell)
    signal_db, *others_db = layout.levels_db(cell, sites, 240, 0, [0] * 7, 0, None, wraps=True)
    are_on = np.array(list(itertools.product([0, 1], repeat=6)))
    sinrs_db = signal_db - 10 * np.log10(1 + are_on @ from_db(np.array(others_db)))
    for interference, chance in (("busy", 0.1), ("always", 1)):
        rows = finished(scenario.replace({"network.interference": interference})).tally()[
            "timeline"
        ]
        assert (rows["served"] == 1).all()
        expected_db = np.where(are_on, chance, 1 - chance).prod(1) @ sinrs_db
        by_slot = sampled(rows["sinr_db"].reshape(-1, 7).mean(1, float))
        assert_close(by_slot, expected_db, tol=1e-4, precision=0.05, scale=1)


def test_a_cell_with_harq_carries_what_a_separate_program_found():
    tally = tallies(
        12, 50_000, "slot", 0.2, slot_ms=1, cell={"bandwidth_khz": 9000},
        rate={"model": "lte", "overhead": 0.25}, link={"model": "harq", "error_target": 0.1},
        channel={"memory": "jakes", "doppler_hz": 5.56, "feedback_delay_slots": 6}
        | {"subbands": 4, "antennas": 2},
        classes={"a": {"snr_db": [-2, 4, 10, 16]}},
    )  # fmt: skip
    found_kbps = tally["user_kbit"].sum(0) / tally["time_s"].sum()
    assert found_kbps == pytest.approx([1469, 3206, 5683, 8606], rel=0.02)
    assert_close(
        sampled(tally["link_errors"].sum(1) / tally["link_packets"].sum(1)), 0.041, tol=0.0005
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "shares", "kbps", "errors"),
    [
        ({"channel.doppler_hz": 5.56}, [19.2, 18.2, 16.8, 15.8, 15.1, 14.9], 1799, 0.009),
        ({"link.error_target": None}, [10.9, *[np.nan] * 4, 19.7], 1039, 0.49),
        ({}, [43.2, 21.1, 12.7, 8.7, 7.4, 6.9], 1619, 0.0096),
        ({"channel.antennas": 2}, [28.5, 24.0, 16.8, 12.3, 9.7, 8.8], 1773, 0.0074),
        ({"link.error_target": 0.1}, [25.5, 22.8, 16.7, 12.9, 11.4, 10.7], 1587, 0.074),
    ],
    ids=["walking", "no loop", "driving", "two antennas", "a tenth"],
)
def test_wus_users_on_the_real_link_get_what_a_separate_program_found(keys, shares, kbps, errors):
    """Its shares, in percent, are good to 0.3. It gave no error for the rest: 1% and 3% here."""
    keys = {"channel.doppler_hz": 55.6, "run.replications": 16} | keys
    metrics = slotsim.run(slotsim.load("wu-real-link", keys), jobs=1).points[0].metrics
    found = reported(metrics["users.slot_share"], is_known := ~np.isnan(shares))
    assert_close(found, np.array(shares)[is_known] / 100, tol=0.003, precision=0.01, scale=1)
    assert_close(reported(metrics["cell.throughput_kbps"]), kbps, rel=0.01)
    assert_close(reported(metrics["cell.packet_error_rate"]), errors, rel=0.03)
