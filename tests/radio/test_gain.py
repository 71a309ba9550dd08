import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from slotsim import theory
from slotsim.radio import gain, rates
from tests.radio.cases import (
    EVDO,
    LINEAR,
    LOG,
    assert_mean,
    drawn_sinr,
    fading,
    levels_db,
    one_class,
)


def test_linear_rates_gain_the_harmonic_number():
    n = np.append(np.arange(10_001), 10**6)
    harmonic = special.digamma(n + 1) + np.euler_gamma
    scenario = one_class({"snr_db": [-7, 3, 20]}, rate=LINEAR)
    assert gain.cell_gain(scenario, n) == pytest.approx(harmonic, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("rate", [EVDO, LINEAR, LOG])
@pytest.mark.parametrize("m", [0.5, 4, 1000])
def test_gain_is_the_mean_of_the_best_rate(rate, m):
    scenario = one_class({"snr_db": 2}, rate=rate, channel=fading(m))
    sinr = 10**0.2 * np.random.default_rng(1).gamma(m, 1 / m, (50_000, 5))
    best = rates.rate_kbps(scenario.rate, sinr).max(axis=1) / theory.mean_rate_kbps(2, m, **rate)
    assert_mean(best, gain.cell_gain(scenario, 5))


def test_gain_among_interferers():
    scenario = one_class({"distance_m": 700, "count": 3}, rate=LOG, cell={"shadowing_db": 0})
    powers = rates.from_db(levels_db(scenario.cell, 700, 0))
    drawn = rates.rate_kbps(scenario.rate, drawn_sinr(np.random.default_rng(1), powers, 1, 90_000))
    mean_kbps = gain.typical_link(scenario).mean_rate_kbps(scenario.rate)
    assert_mean(drawn.reshape(-1, 3).max(axis=1), gain.cell_gain(scenario, 3) * mean_kbps)


@pytest.mark.parametrize(
    ("users", "tables", "symmetric"),
    [
        ({"snr_db": 0, "count": 3}, {}, True),
        ({"snr_db": [0, 4]}, {}, False),
        ({"snr_db": [0, 4]}, {"rate": LINEAR}, True),
        ({"snr_db": [0, 4]}, {"channel": {"fading": "none"}}, True),
        ({"distance_m": 500, "angle_deg": [10, 70, -10]}, {"cell": {"shadowing_db": 0}}, True),
        ({"distance_m": 500, "count": 2}, {}, False),
        ({"placement": "uniform"}, {"rate": LINEAR}, False),
        ({"placement": "uniform"}, {"rate": LINEAR, "cell": {"rings": 0}}, True),
    ],
)
def test_symmetry(users, tables, symmetric):
    assert gain.is_symmetric(one_class(users, **tables)) is symmetric


def test_an_asymmetric_cell_takes_the_gain_at_the_average_snr_in_db():
    snr_db = {"dist": "choice", "values": [-2, 4]}
    scenario = one_class({"snr_db": snr_db, "arrivals_per_s": 1, "size_kbit": 1})
    assert gain.cell_gain(scenario, [2, 9]) == pytest.approx(theory.scheduling_gain([2, 9], 1))


def test_blind_slots_gain_nothing():
    def gains(**scheduler):
        return list(
            gain.cell_gain(one_class({"snr_db": 0}, rate=LINEAR, scheduler=scheduler), [0, 2])
        )

    assert gains(name="rr") == [0, 1]
    assert gains(name="joint", frame="KR") == pytest.approx([0, 1.25])


@given(st.floats(-60, 60), st.floats(0.5, 100), st.sampled_from([EVDO, LOG]))
@settings(max_examples=40, deadline=None)
def test_gain_rises_ever_more_slowly_towards_its_limit(snr_db, m, rate):
    gains = theory.scheduling_gain(np.arange(1, 300), snr_db, m, **rate)
    assert gains[0] == 1
    assert (np.diff(gains) > -1e-9).all() and (np.diff(gains, 2) < 1e-8).all()
    assert gains[-1] <= theory.gain_limit(snr_db, m, **rate) * (1 + 1e-9)
