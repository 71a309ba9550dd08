"""Theory with several antennas, and its absence under the keys of a real link."""

import numpy as np
import pytest

import slotsim
from slotsim import Scenario
from slotsim.radio import gain, rates
from slotsim.radio.sinr import Links
from slotsim.scenario import Rate
from slotsim.studies.fairness.theory import obstacle
from slotsim.theory.predict import predict
from tests.radio.cases import EVDO, LINEAR, LOG, assert_mean

SIGNAL, INTERFERERS = 2.0, np.array([3.0, 1.0, 0.2])
CELL = {
    "cell": {"propagation": "itu-rma", "rings": 1},
    "classes": {"near": {"distance_m": 300}, "far": {"distance_m": 800}},
}


def combined_sinr(antennas, interferers, load, draws=60_000):
    """Maximum-ratio combining of complex gains, from its definition."""
    rng = np.random.default_rng(5)
    paths = rng.normal(0, 0.5**0.5, (1 + len(interferers), draws, antennas, 2)) @ [1, 1j]
    weights = paths[0] / np.linalg.norm(paths[0], axis=1, keepdims=True)
    powers = np.abs((weights.conj() * paths).sum(axis=2)) ** 2
    is_on = rng.random(powers[1:].shape) < load
    return SIGNAL * powers[0] / (1 + interferers @ (powers[1:] * is_on))


@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize(("count", "load"), [(0, 1), (3, 1), (3, 0.4)])
@pytest.mark.parametrize("keys", [EVDO, LINEAR, LOG])
@pytest.mark.parametrize("cap", [0, 0.1])
def test_mean_rate_and_gain_match_combining_every_path(antennas, count, load, keys, cap):
    rate, interferers = Rate(**keys).under_cap(cap), INTERFERERS[:count]
    link = Links(1, np.array([SIGNAL]), interferers[:, None], load, antennas)
    drawn_kbps = rates.rate_kbps(rate, combined_sinr(antennas, interferers, load))
    assert_mean(drawn_kbps, mean_kbps := link.mean_rate_kbps(rate))
    assert_mean(drawn_kbps.reshape(-1, 3).max(axis=1), gain.link_gain(link, rate, 3) * mean_kbps)


@pytest.mark.parametrize("engine", ["slot", "fluid"])
@pytest.mark.parametrize(("fading", "kbps"), [("none", 2000), ("rayleigh", 2750)])
def test_two_users_with_two_antennas_by_hand(engine, fading, kbps):
    """The larger of two Gamma(2) variables has the mean 11/4."""
    scenario = Scenario(
        run={"engine": engine},
        channel={"antennas": 2, "fading": fading},
        rate={"model": "linear", "scale_kbps": 1000},
        scheduler={"name": "relative"},
        classes={"users": {"snr_db": 0, "count": 2}},
    )
    assert predict(scenario).metrics["cell.throughput_kbps"].value == pytest.approx(kbps, 1e-3)


def test_the_fluid_engine_gives_flows_their_antennas():
    tables = {
        "run": {"engine": "fluid", "flows": 5000},
        "rate": {"model": "linear", "scale_kbps": 1000},
        "scheduler": {"name": "rr"},
        "classes": {"web": {"snr_db": 0, "arrivals_per_s": 1, "size_kbit": 1000}},
    }
    point = slotsim.run(Scenario(**tables, channel={"antennas": 4}), jobs=1).points[0]
    assert_mean(point.metrics["cell.delay_s"].values, 1 / 3)
    with pytest.raises(slotsim.InputError, match=r"channel\.antennas.*phase"):
        Scenario(**tables, channel={"antennas": 4, "fading": "nakagami", "m": 2})


def test_the_classes_own_antennas_count_as_the_channels():
    base = Scenario(**CELL, scheduler={"name": "rr"})
    own = {f"classes.{name}.antennas": 2 for name in base.classes}
    one, two, each = (
        predict(base.replace(keys)).metrics["users.throughput_kbps"].value
        for keys in ({}, {"channel.antennas": 2}, own)
    )
    assert np.all(two > one) and each == pytest.approx(two)


@pytest.mark.parametrize("engine", ["slot", "network"])
@pytest.mark.parametrize(
    "keys",
    [
        {"classes.far.antennas": 2},
        {"classes.far.margin_db": 3},
        {"classes.far.error_target": 0.1, "channel.feedback_delay_slots": 1},
        {"link.error_target": 0.1, "channel.feedback_delay_slots": 1},
        {"link.model": "harq"},
        {"scheduler.whole_band": True, "channel.subbands": 3},
        {"channel.los_k_db": 9},
        {"channel.memory": "jakes", "channel.doppler_hz": 50, "network.faded_interferers": 0},
    ],
)
def test_only_the_mean_sinr_carries_over(engine, keys):
    scenario = Scenario(**CELL, run={"engine": engine}).replace(keys)
    prediction = predict(scenario)
    assert list(prediction.metrics) == ["users.mean_sinr_db"]
    assert "no-theory" in dict(prediction.warnings) and obstacle(scenario)


def test_one_cell_with_doppler_keeps_its_theory_as_an_approximation():
    base = Scenario(classes=CELL["classes"], cell={"shadowing_db": 0}, scheduler={"name": "rr"})
    faded, cut = (
        predict(base.replace(keys)).metrics["users.throughput_kbps"]
        for keys in ({}, {"channel.memory": "jakes", "channel.doppler_hz": 50})
    )
    assert faded.exact and not cut.exact and cut.value == pytest.approx(faded.value)
