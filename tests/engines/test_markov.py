"""The engine's Markov channel against Ishizaki and Hwang's equations 1 to 4."""

import numpy as np
import pytest
from scipy import special, stats

import slotsim
from slotsim.errors import InputError
from tests.engines.schedule import record_schedule
from tests.reference.sampling import assert_close, sampled

TWELVE_GRADES_DB = [-12.5, -9.5, -8.5, -6.5, -5.7, -4, -1, 1.3, 3, 7.2, 9.5]
SNR_DB, DOPPLER_HZ, SLOT_S = -1, 8, 1e-3


def cell(thresholds_db, m, users, **more):
    """A user's rate in kbit/s is its grade."""
    grades = list(range(1, len(thresholds_db) + 1))
    return slotsim.Scenario(
        run={"slot_ms": 1000 * SLOT_S},
        channel={"fading": "nakagami", "m": m, "memory": "markov", "doppler_hz": DOPPLER_HZ},
        rate={"model": "table", "thresholds_db": thresholds_db, "rates_kbps": grades},
        scheduler={"name": "rr"},
        classes={"all": {"snr_db": SNR_DB, "count": users, **more}},
    )


def grades_of(scenario, slots):
    return record_schedule(scenario, slots, winners=False).rates_kbps.round().astype(np.int8)


def equations(thresholds_db, m):
    """The stationary law, and each threshold's upward crossings a second."""
    x = m * 10 ** ((np.array(thresholds_db) - SNR_DB) / 10)
    law = -np.diff([1, *special.gammaincc(m, x), 0])
    return law, np.sqrt(2 * np.pi) * DOPPLER_HZ / special.gamma(m) * x ** (m - 0.5) * np.exp(-x)


@pytest.mark.parametrize("m", [0.5, 1, 3])
@pytest.mark.parametrize("thresholds_db", [[-2], TWELVE_GRADES_DB], ids=["2", "12"])
def test_stationary_law_and_crossing_rate(thresholds_db, m):
    slots = 40_000
    grades = grades_of(cell(thresholds_db, m, users=64), slots)
    law, crossings_hz = equations(thresholds_db, m)
    moves = np.diff(grades, axis=0)
    assert np.abs(moves).max() == 1
    shares = np.array([(grades == g).mean(axis=0) for g in range(len(law))])
    ups = np.array([((grades[1:] == g) & (moves > 0)).sum(axis=0) for g in range(1, len(law))])
    # Users are independent replications. A normal interval needs some visits by each.
    often = crossings_hz * slots * SLOT_S > 10
    assert_close(sampled(ups[often].T / ((slots - 1) * SLOT_S)), crossings_hz[often], precision=0.1)
    visited = np.append(often, False) | np.append(False, often)
    assert_close(sampled(shares[visited].T), law[visited], precision=0.1)
    # The rare thresholds together: a visit beyond them crosses at most all of them.
    rare = crossings_hz[~often].sum() * slots * SLOT_S * 64
    assert abs(ups[~often].sum() - rare) <= 6 * np.sqrt(4 * rare) + 1


def test_users_start_in_the_stationary_law():
    first = grades_of(cell(TWELVE_GRADES_DB, 0.5, users=3000), 1)[0]
    law, _ = equations(TWELVE_GRADES_DB, 0.5)
    assert stats.chisquare(np.bincount(first, minlength=12), law * len(first)).pvalue > 1e-4


def test_fades_last_a_geometric_time_and_users_are_independent():
    grades = grades_of(cell([-2], 1, users=64), 40_000)
    law, crossings_hz = equations([-2], 1)
    leave = crossings_hz[0] * SLOT_S / law[0]
    for lag in (1, 30, 100):
        windows = np.lib.stride_tricks.sliding_window_view(grades[:8000], lag + 1, axis=0)
        faded = sampled((windows.max(axis=-1) == 0).mean(axis=0))
        assert_close(faded, law[0] * (1 - leave) ** lag, precision=0.1)
    both_good = (grades[:, ::2] & grades[:, 1::2]).mean(axis=0)
    assert_close(sampled(both_good), law[1] ** 2)


def test_a_class_may_have_its_own_doppler():
    grades = grades_of(cell([-2], 1, users=32, doppler_hz=3 * DOPPLER_HZ), 10_000)
    ups_hz = sampled((np.diff(grades, axis=0) > 0).mean(axis=0) / SLOT_S)
    assert_close(ups_hz, 3 * equations([-2], 1)[1])


def test_a_run_refuses_a_probability_above_one(tmp_path):
    scenario = cell(TWELVE_GRADES_DB, 1, users=2, doppler_hz=200)
    with pytest.raises(InputError, match=r"doppler_hz = 200 .*transition probability"):
        slotsim.run(scenario, tmp_path / "out.h5", jobs=1)
