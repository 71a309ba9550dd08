"""The CQI and Shannon rate models, in every engine and in theory."""

import numpy as np
import pytest
from scipy import integrate, stats

import slotsim
from slotsim import InputError, Scenario, theory
from tests.engines.stepped import tallies
from tests.reference.sampling import assert_close, sampled

BAND = {"bandwidth_khz": 9000}
STEADY = {"channel": {"fading": "none"}, "scheduler": {"name": "rr"}}


def shannon(sinr):
    return np.where(sinr < 0.1, 0, np.minimum(0.6 * np.log2(1 + sinr), 4.4))


@pytest.mark.parametrize("subbands", [1, 4])
@pytest.mark.parametrize(
    ("model", "efficiencies"),
    [
        ("cqi", {-6.8: 0, -6.7: 0.1523, 5: 1.1758, 10.3: 2.4063, 22.6: 5.1152, 40: 5.5547}),
        ("cqi-256qam", {-3: 0.1523, 5: 0.877, 6: 1.4766, 24.7: 5.5547, 24.8: 6.2266, 29: 7.4063}),
        ("shannon", {-10.1: 0, -10: 0.0825021, 0: 0.6, 10: 2.075659, 22: 4.390, 23: 4.4}),
    ],
)
def test_a_steady_user_gets_its_efficiency_times_the_band_less_overhead(
    model, efficiencies, subbands
):
    tables = STEADY | {"cell": BAND, "rate": {"model": model, "overhead": 0.2}}
    tables["channel"] = {"fading": "none", "subbands": subbands}
    tally = tallies(1, 600, "slot", 0, classes={"a": {"snr_db": list(efficiencies)}}, **tables)
    found = tally["user_kbit"][0] / tally["user_service_s"][0]
    np.testing.assert_allclose(found, np.array([*efficiencies.values()]) * 7200, rtol=1e-4)


@pytest.mark.parametrize("m", [0.5, 1, 3.5, 16])
@pytest.mark.parametrize("snr_db", [-10, 5, 25])
def test_shannons_mean_and_gain_under_fading(m, snr_db):
    law = stats.gamma(m, scale=10 ** (snr_db / 10) / m)

    def best_of(n):
        def height(x):
            return shannon(x) * n * law.cdf(x) ** (n - 1) * law.pdf(x)

        return integrate.quad(height, 0.1, 200, points=[1, 160.27])[0] + 4.4 * (
            1 - law.cdf(200) ** n
        )

    keys = {"snr_db": snr_db, "m": m, "model": "shannon"}
    assert theory.mean_rate_kbps(**keys) == pytest.approx(1228.8 * best_of(1), rel=1e-5)
    assert theory.scheduling_gain(8, **keys) == pytest.approx(best_of(8) / best_of(1), rel=1e-5)


@pytest.mark.parametrize("channel", [{}, {"fading": "nakagami", "m": 2}, {"fading": "none"}])
@pytest.mark.parametrize("scheduler", ["kh", "relative"])
def test_theory_holds_for_unlike_users_among_interferers(scheduler, channel):
    scenario = Scenario(
        run={"slots": 40_000},
        cell={"shadowing_db": 0, "rings": 1},
        channel=channel,
        rate={"model": "shannon"},
        scheduler={"name": scheduler},
        classes={"a": {"distance_m": [400, 450, 500]}},
    )
    point = slotsim.run(scenario, jobs=1).to_dict()["points"][0]
    for user in point["users"]:
        for name in ("mean_rate_kbps", "throughput_kbps"):
            found = user[name]
            assert found["mean"] == pytest.approx(found["theory"], rel=0.02, abs=1e-9)


def test_independent_subbands_have_the_mean_of_the_curve():
    tables = {"channel": {"subbands": 3}, "rate": {"model": "shannon"}}
    tally = tallies(8, 20_000, "slot", classes={"a": {"snr_db": 15}}, **tables)
    fading = stats.expon(scale=10**1.5)
    expected_kbps = 1228.8 * fading.expect(shannon, ub=2000, points=[0.1, 160.27])
    assert_close(sampled(tally["user_kbit"][:, 0] / tally["time_s"]), expected_kbps)


def test_overhead_is_said_to_be_ignored_where_rates_are_not_per_hz():
    users = {"classes": {"a": {"snr_db": 0}}}
    (notice,) = Scenario(rate={"overhead": 0.1}, **users).notices()
    assert "rate.overhead is ignored" in notice.message
    assert not Scenario(rate={"model": "cqi", "overhead": 0.1}, cell=BAND, **users).notices()


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"rate": {"model": "cqi", "overhead": 1}}, "rate.overhead"),
        ({"rate": {"model": "cqi"}, "cell": {"bandwidth_khz": 1e9}}, "rate.model"),
        ({"rate": {"model": "shannon"}, "cell": {"max_sinr_db": -11}}, "cell.max_sinr_db"),
        ({"rate": {"model": "shannon"}, "channel": {"memory": "markov", "doppler_hz": 1}},
         "memory"),
    ],
)  # fmt: skip
def test_refusals(tables, key):
    with pytest.raises(InputError, match=key):
        Scenario(classes={"a": {"snr_db": 0}}, **tables)
