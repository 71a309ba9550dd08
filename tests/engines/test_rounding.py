"""Results that must not depend on how a number happens to be stored or rounded."""

import numpy as np
import pytest

from slotsim import Scenario
from tests.engines.stepped import finished, tallies


def test_packets_that_all_miss_their_deadline_deliver_nothing():
    packets = {"size_kbit": 100, "period_ms": 20, "deadline_ms": 50}
    found = tallies(8, 2000, "slot", classes={"video": {"snr_db": [-5, -5], "packets": packets}})
    assert found["lost_packets"].all() and not found["packets"].any()
    assert not found["user_kbit"].any()


def test_throughput_under_a_deadline_is_that_of_whole_packets():
    packets = {"size_kbit": 9, "period_ms": 20, "deadline_ms": 25}
    found = tallies(4, 2000, "slot", classes={"video": {"snr_db": [0, 0], "packets": packets}})
    assert found["lost_packets"].all() and found["packets"].all()
    np.testing.assert_allclose(found["user_kbit"].sum(axis=1), 9 * found["packets"][:, 0])


@pytest.mark.parametrize("speed_kmh", [85, 120, 700])
def test_handovers_a_kilometre_are_the_same_at_every_speed(speed_kmh):
    """The same seeds give the same ways, but each step draws its shadowing by its slot."""

    def per_km(kmh):
        cell, users = {"rings": 1, "site_distance_m": 1000}, {"placement": "uniform", "count": 20}
        classes = {"all": users | {"speed_kmh": kmh}}
        found = tallies(8, round(1e6 / kmh), cell=cell, classes=classes)
        return found["handovers"][:, 0] / found["time_s"] / kmh

    slow, fast = per_km(84), per_km(speed_kmh)
    assert abs((fast - slow).mean()) < 4 * (fast - slow).std(ddof=1) / np.sqrt(8) < slow.mean() / 3


def distorted(rate_kbps, average_kbps, power, scale, offset):
    return offset + scale * (rate_kbps / average_kbps) ** power


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"scheduler": {"skip_idle": False}, "channel": {"feedback_delay_slots": 1}},
        {"channel": {"subbands": 2}},
        {"run": {"engine": "network"}},
    ],
    ids=["batch", "cell", "model", "network"],
)
def test_scores_beyond_single_precision_keep_their_order(tables):
    def slots(power=1, scale=1, offset=0):
        params = {"power": power, "scale": scale, "offset": offset}
        scenario = Scenario(
            **tables | {"run": tables.get("run", {}) | {"slots": 500}}
            | {"scheduler": {"name": distorted, "params": params}},
            cell={"rings": 1},
            classes={"all": {"distance_m": [200, 500, 900]}},
        )  # fmt: skip
        return finished(scenario).tally()["user_service_s"].tolist()

    plain = slots()
    assert slots(scale=1e-100) == slots(scale=1e100) == slots(offset=1e8) == plain
    assert slots(power=-1, scale=-1e100) == plain


def test_a_cell_is_not_refused_for_flows_that_nobody_asked_for():
    web = {"placement": "uniform", "arrivals_per_s": 1, "size_kbit": 100}
    channel = {"fading": "rician", "k_db": 3, "subbands": 13}
    scenario = Scenario(cell={"sectors": 3}, channel=channel, classes={"web": web})
    assert scenario.most_flows == 2_000_000 // (13 * 57)
