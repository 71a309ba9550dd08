"""A value marked exact is within 2% of a long simulation, and one marked ~ within 20%."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import slotsim
from slotsim.radio import gain
from slotsim.scenario import Scenario
from slotsim.theory.predict import predict
from slotsim.theory.prediction import Prediction
from validation import theory_scenarios
from validation.theory_audit import Audit, audit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TOP_KBPS = 2457.6
STEADY = {"channel": {"fading": "none"}}


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


def cell(scheduler, per_s, size_kbit, snr_db=0, **tables):
    users = {"snr_db": snr_db, "arrivals_per_s": per_s, "size_kbit": size_kbit}
    return Scenario(scheduler=scheduler, classes={"a": users}, **tables)


def downloads(per_s, engine="slot"):
    users = {"placement": "uniform", "arrivals_per_s": per_s, "size_kbit": exponential(400)}
    return Scenario(run={"engine": engine}, cell={"shadowing_hold_s": np.inf}, classes={"a": users})


def frame(slots):
    return {"name": "joint", "frame": "K" * slots + "R" * slots}


def jakes(doppler_hz):
    channel = {"memory": "jakes", "doppler_hz": doppler_hz}
    return cell({"name": "relative"}, 3, exponential(50), channel=channel)


def codes(prediction):
    return [notice.code for notice in prediction.warnings]


@pytest.mark.parametrize(
    ("scenario", "simulated_s", "outcome"),
    [
        (cell({"name": "rr"}, 5.6, 102.5, **STEADY), 2.94, "exact"),
        (cell({"name": "relative"}, 1, 0.2, snr_db=-18), 0.226, "approximate"),
        (downloads(3), 1.46, "approximate"),
        (cell(frame(1200), 7, 100), 1.039, "the frame"),
        (cell(frame(6000), 3.8, 200), 3.75, "the frame"),
        (cell({"window_slots": 100}, 10, 100), 0.83, "PF's"),
        (cell({"window_slots": 1000}, 10, 100), 1.04, "PF's averages"),
        (cell({"window_slots": 10_000}, 10, 100), 1.17, "PF's averages"),
        (jakes(2), 0.171, "fading is slow"),
        (jakes(0.2), 0.345, "fading is slow"),
    ],
)
def test_a_delay_is_close_to_a_long_simulation_or_withheld_with_a_reason(
    scenario, simulated_s, outcome
):
    prediction = predict(scenario)
    if outcome in ("exact", "approximate"):
        delay = prediction.metrics["cell.delay_s"]
        assert delay.exact == (outcome == "exact")
        assert delay.value == pytest.approx(simulated_s, rel=0.02 if delay.exact else 0.2)
    else:
        assert not {"cell.delay_s", "classes.delay_s"} & prediction.metrics.keys()
        assert codes(prediction) == ["no-theory"] and outcome in prediction.warnings[0].message


def test_near_users_beside_edge_flows_stay_under_the_top_rate():
    edge = {"snr_db": -5, "arrivals_per_s": 0.5, "size_kbit": 200}
    metrics = predict(Scenario(classes={"near": {"snr_db": 20, "count": 3}, "edge": edge})).metrics
    assert metrics["cell.throughput_kbps"].value == pytest.approx(2058, rel=0.1)
    assert metrics["users.throughput_kbps"].value == pytest.approx([652] * 3, rel=0.1)


def test_the_wasted_last_slot_can_overload_a_cell():
    """1.5 slots of data take 2, so 301 flows a second are too many at a load of 0.75."""
    assert predict(cell({"name": "rr"}, 301, 1.536, **STEADY)).unstable == {"a"}
    assert not predict(cell({"name": "rr"}, 299, 1.536, **STEADY)).unstable


def test_the_delay_of_flows_that_fit_in_a_slot_is_withheld():
    scenario = cell({"name": "relative"}, 15, exponential(100), traffic={"max_flows": 20})
    prediction = predict(scenario)
    by_size = prediction.metrics["cell.delay_by_size_s"]
    assert np.isnan(by_size.value[0]) and np.isfinite(by_size.value[18:26]).all()
    assert not by_size.exact and "delay_by_size_s" in prediction.warnings[0].message


@pytest.mark.parametrize("engine", ["slot", "fluid"])
def test_retries_of_first_flows_leave_the_offered_load_unknown(engine):
    traffic = {"max_flows": 2, "retry_probability": 0.9, "first_flow_retries": True}
    scenario = cell({"name": "rr"}, 2.5, 100, traffic=traffic, run={"engine": engine})
    prediction = predict(scenario.replace({"classes.a.session": {"flows": 2, "think_s": 1}}))
    assert "cell.offered_load" not in prediction.metrics
    assert np.isnan(prediction.metrics["classes.offered_load"].value).all()
    assert any("offered load" in notice.message for notice in prediction.warnings)


@pytest.mark.parametrize(
    ("changes", "is_known"),
    [
        ({}, False),
        ({"traffic.scale": 0.5}, True),
        ({"traffic.max_flows": 20}, True),
        ({"channel.memory": "none"}, True),
    ],
)
def test_the_load_of_sessions_needs_a_steady_state_that_theory_vouches_for(changes, is_known):
    # At a load of 1.5, PF's window is too short to gain from such slow fading.
    slow = {"memory": "jakes", "doppler_hz": 0.5}
    scenario = cell({"name": "pf", "window_slots": 100}, 1.9, 400, channel=slow)
    session = {"classes.a.session": {"flows": 4, "think_s": 0.1}}
    prediction = predict(scenario.replace(session | changes))
    assert not prediction.unstable
    assert ("cell.offered_load" in prediction.metrics) == is_known
    assert any("offered load" in notice.message for notice in prediction.warnings) != is_known


def test_a_permanent_user_pays_for_the_blocked_flows_that_pf_lets_in():
    # Equal shares would give it 933 kbit/s.
    scenario = Scenario(**theory_scenarios.draw(6, 79, effort=0.05))
    assert scenario.traffic.max_flows and scenario.scheduler.initial_average == "zero"
    simulated = slotsim.run(scenario, jobs=1).points[0].metrics["users.throughput_kbps"]
    assert 1.2 * (simulated.mean + simulated.ci95) < 933
    assert "users.throughput_kbps" not in predict(scenario).metrics


@pytest.mark.parametrize(("per_s", "slot_engine_s"), [(3.6, 2.11), (4.3, 4.2)])
def test_the_fluid_engine_carries_what_the_slot_engine_does(per_s, slot_engine_s):
    scenario = downloads(per_s, "fluid").replace({"run.flows": 20_000})
    point = slotsim.run(scenario, jobs=1).points[0]
    assert "rough-gain" in codes(point) and "unstable" not in codes(point)
    assert point.metrics["cell.delay_s"].mean == pytest.approx(slot_engine_s, rel=0.2)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(-15, 25), st.floats(0.01, 1)), min_size=1, max_size=4))
def test_the_fluid_engine_is_full_just_when_the_bits_reach_the_top_rate(classes):
    tables = {
        f"c{k}": {"snr_db": snr_db, "arrivals_per_s": per_s, "size_kbit": 100}
        for k, (snr_db, per_s) in enumerate(classes)
    }
    scenario = Scenario(run={"engine": "fluid"}, classes=tables)
    full = TOP_KBPS / sum(100 * per_s for _, per_s in classes)
    assert predict(scenario.replace({"traffic.scale": 1.001 * full})).unstable
    assert not predict(scenario.replace({"traffic.scale": 0.9 * full})).unstable
    assert (np.diff(gain.cell_gain(scenario, np.arange(200))) > -1e-12).all()


def test_a_symmetric_fluid_cell_has_no_warning_unless_its_fading_has_memory():
    scenario = cell({"name": "relative"}, 3, 100, run={"engine": "fluid"})
    assert codes(predict(scenario)) == []
    slow = scenario.replace({"channel.memory": "jakes", "channel.doppler_hz": 2})
    assert codes(predict(slow)) == ["rough-gain"]


@pytest.mark.parametrize("snr_db", [5, -5])
@pytest.mark.parametrize("fading", ["none", "rayleigh"])
@pytest.mark.parametrize("kbps", [600, 100_000, 1e9])
def test_no_numpy_warning_leaks_from_a_packet_queue_that_never_forms(snr_db, fading, kbps):
    rate = {"model": "table", "thresholds_db": [0], "rates_kbps": [kbps]}
    users = {"snr_db": snr_db, "packets": {"size_kbit": 1, "probability": 0.02}}
    metrics = predict(Scenario(channel={"fading": fading}, rate=rate, classes={"a": users})).metrics
    dead = fading == "none" and snr_db < 0
    assert metrics["cell.throughput_kbps"].value == pytest.approx(0 if dead else 12)


def test_the_audit_notices_a_value_that_is_off():
    simulated = {"cell.delay_s": (np.array(1.0), np.array(0.002))}
    for value, exact, fails in (
        (1.03, True, 1),
        (1.01, True, 0),
        (0.75, False, 1),
        (0.85, False, 0),
    ):
        prediction, found = Prediction(), Audit()
        prediction.add("cell.delay_s", value, exact)
        found.judge("", prediction, simulated)
        assert len(found.failures) == fails


def test_the_audit_holds_a_bound_to_its_own_side():
    simulated = {"cell.delay_s": (np.array(1.0), np.array(0.002))}
    for off, on, fails in ((0.5, 2, 0), (1.1, 2, 1), (0.5, 0.9, 1)):
        prediction, found = Prediction(), Audit()
        prediction.add("cell.delay_s", np.nan, theory_neighbours_off=off, theory_neighbours_on=on)
        found.judge("", prediction, simulated)
        assert len(found.failures) == fails


def test_a_quarter_of_the_audit_draws_a_network_subbands_or_the_evdo_link():
    drawn = [Scenario(**theory_scenarios.draw(2, index)) for index in range(32)]
    kinds = np.array(
        [(s.sectors > 1, s.channel.subbands > 1, s.link.model == "evdo") for s in drawn]
    )
    assert kinds.any(axis=1).sum() == 8 and kinds.any(axis=0).all()


@pytest.mark.slow
def test_random_scenarios_keep_the_promise():
    found = audit(seed=3, indices=range(40), effort=0.4)
    assert found.failures == []
    assert found.counts["exact values judged, to half their tolerance"] > 200
    assert found.counts["approximate values judged, to half their tolerance"] > 200


def test_a_cell_that_relative_gives_to_its_weakest_users_has_no_theory_of_its_throughput():
    """It carries 460 kbit/s, and equal shares would give 997."""
    prediction = predict(slotsim.Scenario(**theory_scenarios.draw(4, 55, 1)))
    assert "cell.throughput_kbps" not in prediction.metrics
