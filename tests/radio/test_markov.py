import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from slotsim.errors import InputError
from slotsim.radio import markov
from slotsim.scenario import Scenario

THRESHOLDS_DB = np.array([-12.5, -9.5, -8.5, -6.5, -5.7, -4, -1, 1.3, 3, 7.2, 9.5])


def scenario(snr_db, doppler_hz=5, **users):
    channel = {"memory": "markov", "doppler_hz": doppler_hz}
    return Scenario(channel=channel, classes={"a": {"snr_db": snr_db, **users}})


@given(st.floats(0.5, 20), st.floats(-5, 10), st.integers(1, 11))
def test_the_chain_keeps_the_gamma_law_and_crosses_at_rices_rate(m, snr_db, count):
    thresholds_db = THRESHOLDS_DB[-count:]
    chain = markov.chain(thresholds_db, snr_db, 0.5, 1e-3, m)
    power, levels = stats.gamma(m, scale=1 / m), 10 ** ((thresholds_db - snr_db) / 10)
    assert chain.stationary == pytest.approx(np.diff(power.cdf([0, *levels, np.inf])), abs=1e-12)
    assert chain.stationary @ chain.matrix() == pytest.approx(chain.stationary)
    # Rice's formula for a gamma process: the density times the mean upward speed.
    crossings_hz = power.pdf(levels) * 0.5 * np.sqrt(2 * np.pi * levels / m)
    assert (chain.stationary * chain.up)[:-1] / 1e-3 == pytest.approx(crossings_hz)
    assert markov.crossing_rate_hz(thresholds_db, snr_db, 0.5, m) == pytest.approx(crossings_hz)


def test_grades_too_rare_for_floating_point_keep_their_transitions():
    assert markov.chain([40], 0, 1, 1e-3).down[1] == pytest.approx(np.sqrt(2e4 * np.pi) * 1e-3)
    # Far below the mean, χ / π₀ tends to √(2π) f_d m / √x.
    up = markov.chain([-40], 0, 1e-3, 1e-3, m=200).up[0]
    assert up == pytest.approx(np.sqrt(2 * np.pi / 0.02) * 200e-6, rel=1e-3)


def test_the_two_moves_together_may_not_exceed_one():
    chain = markov.chain([0, 0.5], 0, 1, 1e-3)
    limit_hz = 1 / (chain.up[1] + chain.down[1])
    assert markov.chain([0, 0.5], 0, 0.99 * limit_hz, 1e-3).matrix().min() >= 0
    with pytest.raises(InputError, match="above 1"):
        markov.chain([0, 0.5], 0, 1.01 * limit_hz, 1e-3)


@pytest.mark.parametrize(
    "snr_db",
    [
        20,
        [0, 20],
        {"dist": "uniform", "low": 0, "high": 20},
        {"dist": "choice", "values": [0, 20]},
    ],
)
def test_check_finds_the_worst_mean_snr(snr_db):
    markov.check(scenario(0))
    with pytest.raises(InputError, match=r"channel.doppler_hz = 5 .*slot_ms.* 20 dB, classes.a"):
        markov.check(scenario(snr_db))


def test_the_doppler_that_check_suggests_passes():
    with pytest.raises(InputError, match=r"classes\.a\.doppler_hz = 300") as refusal:
        markov.check(scenario(0, 1).replace({"classes.a.doppler_hz": 300}))
    suggested_hz = float(str(refusal.value).split("under ")[1].split()[0])
    markov.check(scenario(0, suggested_hz))
    with pytest.raises(InputError):
        markov.check(scenario(0, 1.02 * suggested_hz))


def test_an_unbounded_snr_is_refused_only_for_the_markov_channel():
    unbounded = scenario({"dist": "exponential", "mean": 1})
    markov.check(unbounded.replace({"channel.memory": "jakes"}))
    with pytest.raises(InputError, match="snr_db is unbounded"):
        markov.check(unbounded)
