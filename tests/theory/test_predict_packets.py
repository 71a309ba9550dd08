import numpy as np
import pytest

from slotsim.errors import InputError
from slotsim.scenario import load
from slotsim.theory.predict import predict

TAIL = "classes.packet_delay_tail"
GOOD = np.exp(-(10**-0.9))  # a Rayleigh channel of mean 16 dB is above 7 dB
PACKETS = "classes.tagged.packets"


def predicted(overrides):
    return predict(load("ishizaki-tables", {"scheduler.frame": "K"} | overrides))


def test_equation_8_stands_beside_the_exact_tail_only_where_it_is_close():
    prediction = predicted({})
    metrics = prediction.metrics
    assert not metrics[TAIL].exact and metrics["classes.packet_delay_ms"].exact
    assert 0.7 < metrics[TAIL].further["theory_exact"][0, 0] / 1.9974e-2 < 0.84  # of equation 8
    assert np.isnan(metrics[TAIL].value).all()
    assert [notice.code for notice in prediction.warnings] == ["no-theory"]
    curve = metrics["classes.packet_delay_survival"]
    kept = np.isfinite(curve.value)
    assert kept.any()
    assert curve.value[kept] == pytest.approx(curve.further["theory_exact"][kept], rel=0.2)
    assert metrics["classes.queue_distribution"].value[0].sum() == pytest.approx(1)
    assert metrics["classes.throughput_kbps"].value[0] == pytest.approx(2000 * 0.25 / 11)


@pytest.mark.parametrize(
    ("frame", "kh_share"), [("K", 1), ("R", 0), ("W", 0), ("RRRRRRRRRRKK", 1 / 6)]
)
def test_saturation_throughput_is_the_papers(frame, kh_share):
    expected = 200 * (kh_share * (1 - (1 - GOOD) ** 10) + (1 - kh_share) * GOOD)
    saturation = predicted({"scheduler.frame": frame}).metrics["classes.saturation_kbps"]
    assert saturation.value[0] == pytest.approx(expected)


def test_a_load_between_the_two_saturation_throughputs_is_unstable_only_under_rr():
    source = {PACKETS: {"size_kbit": 2, "probability": 0.095}}
    assert not predicted(source).unstable
    rr = predicted(source | {"scheduler.frame": "R"})
    assert rr.unstable == {"tagged"} and [w.code for w in rr.warnings] == ["unstable"]
    assert TAIL not in rr.metrics
    assert rr.metrics["classes.throughput_kbps"].value[0] == pytest.approx(200 * GOOD)


@pytest.mark.parametrize(
    "change",
    [
        {"scheduler.frame": "RK", "scheduler.skip_idle": True},
        {"scheduler.name": "pf"},
        {"classes.others.snr_db": 15},
        {"classes.others.weight": 2, "classes.tagged.packets.probability": 1e-9},
        {"channel.memory": "jakes"},
        {"rate.thresholds_db": [7, 12], "rate.rates_kbps": [2000, 4000]},
    ],
)
def test_outside_the_model_a_light_load_has_a_throughput_but_no_delay(change):
    prediction = predicted(change)
    assert TAIL not in prediction.metrics and not prediction.unstable
    assert prediction.metrics["classes.throughput_kbps"].value[0] > 0


def test_without_a_bound_there_is_no_verdict():
    heavy = {"scheduler.name": "pf", PACKETS: {"size_kbit": 2, "probability": 0.5}}
    unsure = predicted(heavy)
    assert not unsure.unstable and "classes.throughput_kbps" not in unsure.metrics
    beyond_a_lone_user = heavy | {PACKETS: {"size_kbit": 2, "probability": 0.9}}
    assert predicted(beyond_a_lone_user).unstable == {"tagged"}


@pytest.mark.parametrize(
    "change", [{"scheduler.frame": "R" * 20 + "K" * 20}, {f"{PACKETS}.size_kbit": 1}]
)
def test_only_the_slope_of_equation_8_goes_on_where_the_exact_solution_stops(change):
    prediction = predicted(change)
    assert prediction.metrics["classes.decay_rate_per_ms"].value[0] > -np.log(0.02) / 100
    assert not {TAIL, "classes.packet_delay_ms"} & prediction.metrics.keys()
    assert [notice.code for notice in prediction.warnings] == ["no-theory"]


def test_predict_refuses_an_impossible_chain():
    with pytest.raises(InputError, match="doppler_hz = 500"):
        predicted({"channel.doppler_hz": 500})
