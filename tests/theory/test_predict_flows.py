import numpy as np
import pytest

from slotsim import theory
from slotsim.scenario import Scenario
from slotsim.theory.predict import predict, stability
from slotsim.theory.prediction import Prediction
from slotsim.traffic import bins
from tests.radio.cases import LINEAR, one_class

FLOWS = {"snr_db": 0, "arrivals_per_s": 1, "size_kbit": 480}
SESSION = {
    "flows": {"dist": "geometric", "mean": 30},
    "think_s": {"dist": "exponential", "mean": 30},
}
CASE_IA = one_class(FLOWS, rate=LINEAR, scheduler={"name": "relative"}, traffic={"max_flows": 20})
NO_SLOTS = {"run.slot_ms": 1e-6}  # which leaves Borst's own model
TOP_LOAD = 2457.6 / 480  # arrivals per second that fill every slot at the top rate


def values(scenario):
    return {key: each.value for key, each in predict(scenario).metrics.items()}


def codes(scenario):
    return [notice.code for notice in predict(scenario).warnings if notice.code != "no-theory"]


@pytest.mark.parametrize(
    ("scale", "expected"),
    [
        (0.5, [0.7428, 0.0, 1.4856]),
        (1.5, [3.7559, 0.00003, 2.5040]),
        (2.5, [11.0334, 0.02701, 4.5359]),
        (3.0, [14.6082, 0.09865, 5.4024]),
    ],
)
def test_case_ia_gives_the_recomputed_table(scale, expected):
    metrics = predict(CASE_IA.replace(NO_SLOTS | {"traffic.scale": scale})).metrics
    ours = [metrics[f"cell.{name}"] for name in ("mean_flows", "blocking", "delay_s")]
    assert [each.value for each in ours] == pytest.approx(expected, abs=6e-5)
    assert all(each.exact for each in ours)


def test_case_iia_has_delays_inversely_as_the_mean_rates():
    changes = {"classes.a.snr_db": 4, "classes.b": FLOWS | {"snr_db": -2}}
    metrics = values(CASE_IA.replace(NO_SLOTS | changes))
    near, far = metrics["classes.delay_s"]
    assert far / near == pytest.approx(10**0.6)
    assert metrics["classes.flows_distribution"] @ np.arange(21) == pytest.approx(
        metrics["classes.mean_flows"]
    )
    assert metrics["classes.slot_share"].sum() == pytest.approx(metrics["cell.busy_share"])


def test_round_robin_is_plain_processor_sharing_whatever_the_channels():
    size = {"dist": "exponential", "mean": 100}
    users = FLOWS | {"snr_db": {"dist": "uniform", "low": -10, "high": 0}, "size_kbit": size}
    scenario = one_class(users, rate=LINEAR, scheduler={"name": "rr"}, traffic={"scale": 0.5})
    metrics, service_s = values(scenario.replace(NO_SLOTS)), 100 / 400 * 9 / np.log(10)
    stretch = 1 / (1 - service_s / 2)
    assert metrics["cell.delay_s"] == pytest.approx(service_s * stretch, rel=1e-6)
    sizes = metrics["cell.size_by_size_kbit"]
    known, edges = np.isfinite(sizes), bins.axes(scenario)["size_bin_kbit"]
    assert (sizes[known][1:] > edges[known][1:]).all()
    assert metrics["cell.delay_by_size_s"][known] == pytest.approx(
        sizes[known] / 100 * service_s * stretch, rel=1e-5
    )
    assert (np.diff(metrics["cell.delay_by_snr_s"]) < 0).all()
    assert metrics["cell.mean_flows_by_snr"].sum() == pytest.approx(metrics["cell.mean_flows"])


def test_permanent_users_beside_flows_multiply_the_queue():
    """With K permanent users in processor sharing, E[N] = (K + 1) ρ / (1 - ρ)."""
    changes = {"scheduler.name": "rr", "traffic.max_flows": None, "traffic.scale": 0.5}
    metrics = values(CASE_IA.replace(NO_SLOTS | changes | {"classes.b": {"snr_db": 0, "count": 2}}))
    assert metrics["cell.mean_flows"] == pytest.approx(3 * 0.6 / 0.4)
    assert metrics["classes.slot_share"] == pytest.approx([0.6, 0.4])
    assert metrics["cell.throughput_kbps"] == pytest.approx(400)


@pytest.mark.parametrize(
    ("changes", "exact"),
    [
        ({"scheduler.name": "kh"}, True),
        ({"classes.a.session": SESSION, "traffic.retry_probability": 0.5}, True),
        ({"scheduler.name": "pf"}, False),
        ({"classes.a.size_kbit": 20}, False),
        ({"channel.memory": "jakes", "channel.doppler_hz": 5}, False),
        ({"rate": {"model": "evdo"}, "classes.b": FLOWS | {"snr_db": 4}}, False),
        ({"scheduler.name": "pf", "scheduler.window_slots": 2}, None),
        ({"scheduler.name": "mlwdf"}, None),
        ({"classes.a.size_kbit": 1}, None),
        ({"channel.feedback_delay_slots": 2}, None),
        ({"classes.b": FLOWS | {"weight": 2}}, None),
        ({"scheduler.name": "kh", "classes.b": FLOWS | {"snr_db": 4}}, None),
        ({"classes.b": {"snr_db": 0, "packets": {"size_kbit": 1, "probability": 0.1}}}, None),
        ({"classes.a.snr_db": None, "classes.a.placement": "uniform"}, None),
        (
            {
                "classes.a.session": SESSION,
                "traffic.retry_probability": 0.5,
                "traffic.first_flow_retries": True,
            },
            None,
        ),
    ],
)
def test_the_delay_is_exact_approximate_or_absent(changes, exact):
    prediction = predict(CASE_IA.replace(changes))
    delay = prediction.metrics.get("cell.delay_s")
    assert (delay and delay.exact) is exact
    said = [
        each for each in prediction.warnings if "no theory for the flows' delays" in each.message
    ]
    assert [each.code for each in said] == ["no-theory"] * (exact is None)


@pytest.mark.parametrize("rule", ["relative", "kh", "pf", "exp"])
@pytest.mark.slow
def test_no_scheduler_carries_more_than_the_top_rate(rule):
    def unstable(load, **traffic):
        traffic["scale"] = load * TOP_LOAD
        return predict(one_class(FLOWS, scheduler={"name": rule}, traffic=traffic)).unstable

    assert unstable(1.01) == {"a"}
    assert unstable(0.99) == unstable(1.01, max_flows=20) == set()


def test_an_approximate_gain_alone_never_declares_a_class_unstable():
    classes = {"a": FLOWS | {"snr_db": -10}, "b": FLOWS | {"snr_db": 14}}
    traffic = {"scale": 0.45 * TOP_LOAD}
    prediction = predict(Scenario(classes=classes, scheduler={"name": "relative"}, traffic=traffic))
    metrics = prediction.metrics
    assert metrics["cell.offered_load"].value > theory.gain_limit(2)  # Borst's stand-in
    assert metrics["cell.offered_load"].value / metrics["cell.gain_limit"].value == pytest.approx(
        0.9
    )
    assert not prediction.unstable and "cell.delay_s" not in metrics


def test_priority_starves_a_class_at_a_load_that_equal_weights_carry():
    classes = {"a": FLOWS, "b": FLOWS}
    equal = Scenario(classes=classes, scheduler={"name": "relative"}, traffic={"scale": 1.7})
    assert values(equal)["cell.offered_load"] < theory.gain_limit(0)
    assert codes(equal) == []
    prediction = predict(equal.replace({"classes.a.weight": 100}))
    assert prediction.unstable == {"b"}
    assert [notice.code for notice in prediction.warnings] == ["unstable"]


def test_the_home_site_with_fixed_shadowing_is_warned_of():
    users = {"placement": "uniform", "arrivals_per_s": 1, "size_kbit": 400}
    scenario = one_class(users, cell={"shadowing_hold_s": np.inf})
    assert codes(scenario) == codes(one_class(users, cell={"serving": "home"})) == []
    trap = scenario.replace({"cell.serving": "home"})
    assert codes(trap) == ["zero-rate"]
    assert "cell.delay_s" not in values(trap)
    assert "zero-rate" in codes(one_class(users, cell={"site_distance_m": 60_000}))


@pytest.mark.parametrize(
    ("code", "changes"),
    [
        ("heavy-tail", {"classes.a.size_kbit": {"dist": "pareto", "mean": 480, "shape": 1.4}}),
        ("think-times", {"classes.a.session": SESSION}),
        ("short-warmup", {"scheduler.name": "pf", "scheduler.window_slots": 50_000}),
    ],
)
def test_a_short_run_is_warned_of_and_a_long_one_is_not(code, changes):
    assert codes(CASE_IA.replace(changes)) == [code]
    assert codes(CASE_IA.replace(changes | {"run.slots": 10**9})) == []


@pytest.mark.parametrize(("load", "unstable"), [(0.98, set()), (1.02, {"web"})])
def test_a_frame_carries_the_top_rate_in_its_aware_slots_and_the_mean_in_the_rest(load, unstable):
    """Above 0 dB the rate is 1,000 kbit/s, which Rayleigh fading at 0 dB gives with chance 1/e."""
    most_kbps = 0.75 * 1000 + 0.25 * 1000 / np.e
    scenario = Scenario(
        rate={"model": "table", "thresholds_db": [0], "rates_kbps": [1000]},
        scheduler={"name": "joint", "frame": "KKKR"},
        classes={"web": {"snr_db": 0, "arrivals_per_s": load * most_kbps / 500, "size_kbit": 500}},
    )
    prediction = Prediction()
    stability.add_to(prediction, scenario)
    assert prediction.unstable == unstable
