"""The schedulers against closed forms, and the intervals against their promise."""

import json

import numpy as np
import pytest
from scipy import stats

import slotsim
from tests.reference.sampling import assert_close, reported

SCHEDULERS = [
    {"name": "pf"},
    {"name": "kh"},
    {"name": "relative"},
    {"name": "rr"},
    {"name": "joint", "frame": "RKW"},
    {"name": "alpha-fair", "alpha": 2},
    {"name": "score"},
    {"name": "mlwdf"},
    {"name": "exp"},
]
every_scheduler = pytest.mark.parametrize("scheduler", SCHEDULERS, ids=lambda keys: keys["name"])
LINEAR = {"model": "linear", "scale_kbps": 400}


def run(slots, replications=16, seed=1, **tables):
    lengths = {"slots": slots, "replications": replications, "seed": seed}
    return slotsim.run(slotsim.Scenario(run=lengths, **tables), jobs=1)


def metrics(*arguments, **tables):
    return run(*arguments, **tables).points[0].metrics


@pytest.mark.parametrize("users", [1, 2, 3, 5, 8, 9, 13, 16, 17, 20])
def test_the_gain_of_relative_is_the_harmonic_number(users):
    classes = {"all": {"snr_db": np.linspace(-10, 10, users).tolist()}}
    found = metrics(40_000, scheduler={"name": "relative"}, rate=LINEAR, classes=classes)
    gain = sum(1 / k for k in range(1, users + 1))
    assert_close(reported(found["cell.gain"]), gain, tol=1e-6, precision=0.005, scale=1)
    assert_close(reported(found["users.slot_share"]), 1 / users)


@every_scheduler
@pytest.mark.parametrize("users", [1, 2, 7, 16, 33, 100])
def test_identical_users_get_equal_shares(scheduler, users):
    """At 15 dB most users sit at the top rate, so that a biased tie would show."""
    found = metrics(12_000, scheduler=scheduler, classes={"all": {"snr_db": 15, "count": users}})
    shares = found["users.slot_share"]
    assert shares.mean.sum() > 0.99
    cut = 2 / 11_400  # a round may be cut at either end
    assert_close(reported(shares), shares.mean.mean(), tol=cut, precision=0.1)


@every_scheduler
@pytest.mark.parametrize("snr_db", [[-90], [-90, 0], [-90] * 3 + [0] * 60], ids=len)
def test_a_user_without_a_rate_causes_no_nan(scheduler, snr_db):
    results = run(12_000, 2, scheduler=scheduler, classes={"all": {"snr_db": snr_db}})
    found, silent = results.points[0].metrics, np.array(snr_db) < -50
    json.dumps(results.to_dict(), allow_nan=False)
    assert (found["users.throughput_kbps"].mean[silent] == 0).all()
    assert (found["users.throughput_kbps"].mean[~silent] > 0).all()
    takes_turns = scheduler["name"] in ("rr", "joint")
    assert ((found["users.slot_share"].mean[silent] > 0) == takes_turns).all()


@pytest.mark.parametrize(("alpha", "name"), [(1, "pf"), (0, "kh")])
def test_alpha_fair_spans_kh_and_pf(alpha, name):
    def throughputs(**scheduler):
        classes = {"all": {"snr_db": [-5, 0, 5]}}
        found = metrics(20_000, scheduler=scheduler, rate=LINEAR, classes=classes)
        return found["users.throughput_kbps"].values

    expected = throughputs(name=name)
    np.testing.assert_equal(throughputs(name="alpha-fair", alpha=alpha), expected)
    # Exactly 0 and 1 are handed to the other rules, so come at them through the general formula.
    np.testing.assert_allclose(throughputs(name="alpha-fair", alpha=alpha + 1e-7), expected, 0.01)


@pytest.mark.slow
def test_the_interval_covers_the_truth_19_times_in_20():
    scenario = slotsim.Scenario(
        run={"slots": 2000},
        scheduler={"name": "relative"},
        rate=LINEAR,
        classes={"all": {"snr_db": 0, "count": 3}},
        sweep={"run.seed": list(range(200))},
    )
    results = slotsim.run(scenario, jobs=1)
    fewest, most = stats.binom.interval(0.999, 200, 0.95)
    for key, truth in (("cell.throughput_kbps", 400 * 11 / 6), ("cell.gain", 11 / 6)):
        estimate = results.metric(key)
        assert fewest <= (abs(estimate.mean - truth) <= estimate.ci95).sum() <= most
