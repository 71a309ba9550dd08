"""EV-DO's packets, subbands and lossy queues against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from slotsim import Scenario, engines
from tests.engines.stepped import finished, per_s, tallies
from tests.reference.sampling import assert_close, sampled

EVDO = {"model": "evdo"}
LINEAR = {"model": "linear", "scale_kbps": 100}


@pytest.mark.parametrize(
    ("snr_db", "bits", "slots", "early_slots"),
    [
        (-12.5, 1024, 16, 16),
        (-11, 1024, 16, 12),  # 51.2 kbit/s needs -11.25 dB, and 55.9 needs -10.88
        (-7, 1024, 8, 5),  # 122.88 kbit/s
        (-4.5, 1024, 4, 3),  # 204.8 needs -5.7
        (-2, 1024, 2, 2),
        (0, 1024, 1, 1),
        (2, 3072, 2, 2),
        (5, 2048, 1, 1),
        (8, 3072, 1, 1),
        (20, 4096, 1, 1),
    ],
)
def test_a_steady_channel_gives_the_rate_of_the_decoding_rule(snr_db, bits, slots, early_slots):
    for is_early, taken in ((False, slots), (True, early_slots)):
        link, users = EVDO | {"early_termination": is_early}, {"a": {"snr_db": snr_db}}
        tally = tallies(1, 960, "slot", 0, link=link, channel={"fading": "none"}, classes=users)
        assert tally["user_kbit"].item() / 1.6 == pytest.approx(bits / taken * 0.6)
        assert tally["link_slots"].item() == taken * tally["link_packets"].item()
        assert tally["link_errors"].item() == 0


def test_a_flow_ends_when_its_last_packet_decodes():
    """Five packets: four side by side on the interlaces, and then one more, each of five slots."""
    flows = {"a": {"snr_db": -7, "arrivals_per_s": 1, "size_kbit": 5}}
    tables = {"link": EVDO, "channel": {"fading": "none"}, "traffic": {"max_flows": 1}}
    tally = tallies(4, 100_000, "slot", classes=flows, **tables)
    slots = sampled(600 * tally["flow_s"].sum(1) / (tally["link_packets"].sum(1) / 5))
    assert_close(slots, 0.5 + 20 + 17, tol=0.25, precision=0.01)  # a flow may straddle an end


def test_a_packet_of_one_slot_fails_as_often_as_the_fading_falls_below_its_threshold():
    table = {614.4: -1.0, 1228.8: 3.0, 1843.2: 7.2, 2457.6: 9.5}
    snr, margin = 10**2.0, 10**0.3
    tables = {"link": EVDO | {"drc_slots": 1}, "channel": {"margin_db": 3}}
    tally = tallies(12, 40_000, "slot", classes={"a": {"snr_db": 20}}, **tables)
    needed = 10 ** (np.array(list(table.values())) / 10)
    asked = -np.diff(np.exp(-needed * margin / snr), append=0)
    expected = asked @ (1 - np.exp(-needed / snr)) / asked.sum()
    errors = sampled(tally["link_errors"].sum(1) / tally["link_packets"].sum(1))
    assert_close(
        errors, expected, rel=0.03
    )  # for the 3% of packets that are longer, and seldom fail


@pytest.mark.parametrize("users", [1, 4, 20])
def test_independent_subbands_each_give_the_best_of_n(users):
    tables = {"rate": LINEAR, "channel": {"subbands": 5}, "scheduler": {"name": "kh"}}
    tally = tallies(8, 2000, "slot", classes={"a": {"snr_db": [0] * users}}, **tables)
    assert_close(per_s(tally, "user_kbit"), 100 * sum(1 / k for k in range(1, users + 1)))


def test_grades_drawn_directly_give_the_best_of_n_on_each_subband():
    rate = {"model": "table", "thresholds_db": [0, 4], "rates_kbps": [300, 1000]}
    tables = {"rate": rate, "channel": {"subbands": 13}, "scheduler": {"name": "kh"}}
    tally = tallies(8, 2000, "slot", classes={"a": {"snr_db": [0] * 6}}, **tables)
    reached = 1 - (1 - np.exp(-np.array([1, 10**0.4]))) ** 6
    assert_close(per_s(tally, "user_kbit"), reached @ [300, 700], precision=0.01)


def powers(channel, users=400):
    """[user, subband, slot], of the first block."""
    classes = {"a": {"snr_db": 0, "count": users}}
    scenario = Scenario(channel=channel, rate=LINEAR, cell={"bandwidth_khz": 4000}, classes=classes)
    replication = engines.start(scenario, 0)
    powers = replication.state.powers  # of which a crowd would share one row
    powers = np.zeros((users, *powers.shape[1:]), powers.dtype)
    replication.state = replication.state._replace(powers=powers)
    replication.run_to(1, 1 << 40)
    return powers[:, :, 0].astype(float)


@pytest.mark.parametrize("memory", [{}, {"memory": "jakes", "doppler_hz": 200}])
@pytest.mark.parametrize("spread_us", [None, 0.1, 0.5])
def test_subbands_are_correlated_as_the_delay_spread_says(spread_us, memory):
    gains = powers({"subbands": 8, "delay_spread_us": spread_us} | memory) - 1
    apart_mhz = np.arange(8) * 0.5
    expected = 1 / (1 + (2 * math.pi * apart_mhz * spread_us) ** 2) if spread_us else apart_mhz == 0
    assert_close(sampled((gains * gains[:, :1]).mean(axis=2)), expected * 1.0, scale=1)


@pytest.mark.parametrize("memory", [{}, {"memory": "jakes", "doppler_hz": 50}])
def test_rician_fading_has_rices_law(memory):
    gains, k = powers({"fading": "rician", "k_db": 6} | memory)[:, 0], 10**0.6
    levels = np.array([0.2, 0.5, 1, 2])
    expected = stats.ncx2.cdf(2 * (k + 1) * levels, 2, 2 * k)
    assert_close(sampled((gains[:, :, None] < levels).mean(axis=1)), expected, scale=1)


@given(
    size_kbit=st.floats(0.2, 6),
    period_ms=st.floats(1, 20),
    buffer_packets=st.integers(1, 20),
    deadline_ms=st.floats(3, 200),
    subbands=st.integers(1, 3),
    link=st.sampled_from([{}, EVDO]),
)
def test_every_bit_is_delivered_queued_or_dropped(subbands, link, **packets):
    scenario = Scenario(
        run={"slots": 1500, "warmup": 0},
        classes={"talk": {"snr_db": [-8, 0, 6], "packets": packets}},
        channel={
            "memory": "jakes",
            "doppler_hz": 40,
            "feedback_delay_slots": 1,
            "subbands": subbands,
        },
        link=link,
    )
    replication = engines.start(scenario, 0)
    phases = replication.state.users["next_packet_slot"][:3].copy()
    net, size_kbit = finished(scenario).state, packets["size_kbit"]
    arrived = np.ceil((1500 - phases) / (packets["period_ms"] * 0.6) - 1e-9).sum()
    delivered, queued = net.packets["packets"].sum(), net.users["queue"]["length"].sum()
    assert delivered + queued + net.users["queue"]["lost_packets"].sum() == arrived
    whole = (
        net.users["served_kbit"].sum() / size_kbit
    )  # which counts the queued ones' decoded parts
    assert delivered - 1e-3 <= whole <= delivered + queued + 1e-3


def test_periodic_sources_have_random_phases_and_overflow_at_the_rate_that_is_not_served():
    talk = {"size_kbit": 1.024, "period_ms": 10, "buffer_packets": 5}
    tables = {"channel": {"fading": "none"}, "scheduler": {"name": "rr"}}
    classes = {
        "talk": {"snr_db": [-1] * 8, "packets": talk}
    }  # a packet a slot: 600 of 800 a second
    tally = tallies(2, 6000, "slot", classes=classes, **tables)
    lost = tally["lost_packets"].sum(1) / (tally["lost_packets"] + tally["packets"]).sum(1)
    np.testing.assert_allclose(lost, 0.25, atol=2e-3)
    crowd = Scenario(classes={"talk": {"snr_db": 0, "count": 500, "packets": talk}})
    phases = engines.start(crowd, 0).state.users["next_packet_slot"][:500] / 6
    assert stats.kstest(phases, "uniform").pvalue > 1e-4
