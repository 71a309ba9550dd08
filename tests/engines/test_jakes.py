"""Time-correlated Rayleigh fading, and rates chosen from old feedback."""

import numpy as np
import pytest
from scipy import special, stats

import slotsim
from slotsim import engines
from tests.engines.stepped import tallies
from tests.reference.sampling import assert_close, reported, sampled

SLOT_S = 1 / 600


def powers(doppler_hz, users, slots):
    """[user, slot]"""
    scenario = slotsim.Scenario(
        channel={"memory": "jakes", "doppler_hz": 1},
        classes={"all": {"snr_db": 0, "count": users, "doppler_hz": doppler_hz}},
    )
    run, blocks = engines.start(scenario, 0), []
    for slot in range(0, slots, 64):
        run.run_to(slot + 1, 1 << 40)
        blocks.append(run.state.powers[:, 0, 0].copy())
    return np.hstack(blocks)[:, :slots].astype(float)


def test_it_is_rayleigh_from_the_first_slot():
    power = powers(100, 5000, 256)
    for slot in (0, 1, 63, 64, 130, 255):
        assert stats.kstest(power[:, slot], "expon").pvalue > 1e-4


@pytest.mark.parametrize("doppler_hz", [10, 50])
def test_the_autocorrelation_is_j0(doppler_hz):
    """The covariance of the power is the square of the amplitude's autocorrelation."""
    power = powers(doppler_hz, 300, 8000) - 1
    lags = np.round(np.array([0.1, 0.25, 0.38, 0.6, 0.9, 1.1, 2.1]) / (doppler_hz * SLOT_S))
    found = np.stack([(power[:, k:] * power[:, :-k]).mean(axis=1) for k in lags.astype(int)], 1)
    expected = special.j0(2 * np.pi * doppler_hz * SLOT_S * lags) ** 2
    assert_close(sampled(found), expected, 0.002, precision=0.03, scale=1)


def test_the_level_crossing_rate():
    doppler_hz, levels = 4, np.array([0.3, 1, 1.5])  # of the amplitude
    below = powers(doppler_hz, 300, 15_000)[..., None] < levels**2
    crossings_per_s = (below[:, :-1] & ~below[:, 1:]).mean(axis=1) / SLOT_S
    expected = np.sqrt(2 * np.pi) * doppler_hz * levels * np.exp(-(levels**2))
    assert_close(sampled(crossings_per_s), expected, 0.002)  # fades within a slot are missed


def test_each_user_keeps_its_mean_power_over_time():
    assert powers(100, 50, 20_000).mean(axis=1).std() < 0.05  # 0.18 with a fixed set of rays


@pytest.mark.parametrize(("delay_slots", "margin_db"), [(1, 0), (5, 3), (64, 0), (70, 2)])
def test_a_slot_is_lost_when_the_channel_has_fallen(delay_slots, margin_db):
    """The ratio of two exponentials with correlation c has a law in closed form."""
    doppler_hz = 30 / delay_slots
    scenario = slotsim.Scenario(
        run={"slots": 20_000 * int(delay_slots**0.5), "replications": 16},
        channel={"memory": "jakes", "doppler_hz": doppler_hz}
        | {"feedback_delay_slots": delay_slots, "margin_db": margin_db},
        rate={"model": "linear", "scale_kbps": 400},
        classes={"one": {"snr_db": 0}},
    )
    lost = slotsim.run(scenario, jobs=1).points[0].metrics["cell.lost_share"]
    c, x = special.j0(2 * np.pi * doppler_hz * delay_slots * SLOT_S) ** 2, 10 ** (-margin_db / 10)
    expected = 0.5 + (x - 1) / (2 * np.sqrt((1 + x) ** 2 - 4 * c * x))
    assert_close(reported(lost), expected, precision=0.01, scale=1)


def test_the_19_cells_give_the_rates_of_independent_fading():
    def mean_rates(**channel):
        scenario = slotsim.Scenario(
            run={"slots": 10_000, "replications": 16},
            cell={"shadowing_db": 0},
            channel=channel,
            scheduler={"name": "kh"},
            classes={"all": {"distance_m": [600, 1000]}},
        )
        return slotsim.run(scenario, jobs=1).points[0].metrics["users.mean_rate_kbps"]

    assert_close(reported(mean_rates(memory="jakes", doppler_hz=60)), mean_rates().theory)


def test_a_paths_fading_goes_on_unbroken_through_a_handover():
    def by_transmitter(margin_db):
        scenario = slotsim.Scenario(
            run={"engine": "network"},
            cell={"rings": 1, "site_distance_m": 200, "handover_margin_db": margin_db},
            channel={"memory": "jakes"},
            classes={"cars": {"placement": "uniform", "count": 3, "speed_kmh": 120}},
        )
        run = engines.start(scenario, 0)
        run.run_to(641, 1 << 40)
        order = run.state.faded["transmitter"][:, :7].argsort()
        return order, np.take_along_axis(run.state.powers[:, 0, :, 0], order, 1)

    (order, gains), (other_order, other_gains) = map(by_transmitter, (0, 20))
    assert (order != other_order).any(axis=1).sum() > 5
    np.testing.assert_allclose(gains, other_gains, 1e-5)


def test_in_one_cell_a_speed_gives_the_doppler_shift_and_nobody_moves():
    def tally(**users):
        channel = {"memory": "jakes", "doppler_hz": 1, "feedback_delay_slots": 2}
        classes = {"a": {"distance_m": [400, 900]} | users}
        return tallies(1, 2000, "slot", channel=channel, classes=classes)["user_kbit"]

    assert tally(speed_kmh=30) == pytest.approx(tally(doppler_hz=30 / 3.6 / 299_792_458 * 2e9))
