"""What theory says of networks, subbands, periodic packets and the EV-DO link."""

import numpy as np
import pytest

from slotsim import Scenario, run
from slotsim.theory.predict import predict

TOP_KBPS = 2457.6
SEVEN = {"run": {"engine": "network", "slots": 100}, "cell": {"rings": 1, "shadowing_db": 0}}
LINE = Scenario(**SEVEN, classes={"line": {"distance_m": [200, 700]}})


def test_each_user_of_a_network_stands_beside_its_own_theory():
    sinr_db = run(LINE, jobs=1).points[0].metrics["users.mean_sinr_db"]
    assert np.ptp(sinr_db.mean) > 5
    assert sinr_db.theory == pytest.approx(sinr_db.mean, abs=0.01)


def test_a_network_with_an_edge_has_no_theory_of_its_service():
    assert "cell.throughput_kbps" in predict(LINE).metrics
    edged = predict(LINE.replace({"cell.wraparound": False}))
    assert not edged.metrics and "does not wrap around" in dict(edged.warnings)["no-theory"]


@pytest.mark.parametrize("subbands", [2, 8])
def test_subbands_of_a_steady_channel_are_processor_sharing(subbands):
    web = {"snr_db": 20, "arrivals_per_s": 4, "size_kbit": {"dist": "exponential", "mean": 300}}
    scenario = Scenario(
        channel={"fading": "none", "subbands": subbands},
        scheduler={"name": "rr"},
        classes={"web": web},
    )
    delay_s = predict(scenario).metrics["cell.delay_s"].value
    assert delay_s == pytest.approx(1 / (TOP_KBPS / 300 - 4), rel=0.02)


def streams(count, **tables):
    """Each user brings 1,000 kbit/s."""
    video = {"snr_db": 20, "count": count, "packets": {"size_kbit": 20, "period_ms": 20}}
    return predict(Scenario(channel={"fading": "none"}, classes={"video": video}, **tables))


def test_a_periodic_source_is_carried_at_its_size_over_its_period():
    assert streams(1).metrics["cell.throughput_kbps"].value == pytest.approx(1000)


def test_users_who_together_bring_more_than_the_top_rate_are_unstable_on_any_link():
    assert not streams(2, link={"model": "evdo"}).unstable
    assert streams(3, link={"model": "evdo"}).unstable == {"video"}
