"""Inputs that could mislead in silence, and must draw a warning or a refusal."""

import math

import numpy as np
import pytest

import slotsim
from slotsim import Scenario
from slotsim.radio.warnings import notices as radio_notices
from slotsim.scenario import examples, loads
from slotsim.scenario.fields import key
from slotsim.scenario.fingerprint import fingerprint
from slotsim.studies import fairness

PLACED = {"ue": {"distance_m": [100, 200]}}
LABEL, LIMITS = "info", (math.inf, np.float64(2), -math.inf)


def warned(**tables):
    (point,) = slotsim.predict(Scenario(**{"classes": PLACED} | tables)).points
    return dict(point.warnings)


def test_a_wider_band_under_evdo_rates():
    assert "lowers the throughput" in warned(cell={"bandwidth_khz": 20_000})["bandwidth"]
    assert "bandwidth" not in warned()
    assert "bandwidth" not in warned(
        cell={"bandwidth_khz": 2e4}, rate={"model": "log", "scale_kbps": 2e4}
    )


def test_a_path_loss_for_kilometres():
    assert "a - 3 b = 15.3" in warned(cell={"path_loss_db": [128.1, 37.6]})["path-loss"]
    assert "path-loss" not in warned(cell={"path_loss_db": [15.3, 37.6]})


@pytest.mark.parametrize(
    ("users", "share"),
    [
        ({"distance_m": [200, 600, 1000, 1400, 1900]}, "40%"),
        ({"distance_m": [1100, 1100], "angle_deg": [0, 30]}, "50%"),
        (
            {
                "distance_m": {"dist": "uniform", "low": 501, "high": 1501},
                "arrivals_per_s": 1,
                "size_kbit": 9,
            },
            "50%",
        ),
        ({"distance_m": 1100, "angle_deg": 30}, None),
    ],
)
def test_users_outside_the_cell(users, share):
    found = warned(classes={"ue": users}).get("outside-cell")
    assert share in found if share else found is None


def test_a_window_so_short_that_the_floor_of_the_average_decides():
    classes = {"near": {"snr_db": 8, "count": 75}, "far": {"snr_db": -9, "count": 75}}
    assert "at least 7" in warned(scheduler={"window_slots": 2}, classes=classes)["short-window"]
    assert "short-window" not in warned(scheduler={"window_slots": 7}, classes=classes)


@pytest.mark.parametrize(("window", "is_warned"), [(2, True), (7, False)])
def test_the_flows_present_count_towards_a_short_window(window, is_warned):
    flows = {"a": {"snr_db": 0, "arrivals_per_s": 50, "size_kbit": 100}}
    tables = {"run": {"slots": 10_000, "replications": 2}, "traffic": {"max_flows": 60}}
    scenario = Scenario(scheduler={"window_slots": window}, classes=flows, **tables)
    (point,) = slotsim.run(scenario, jobs=1).points
    assert ("short-window" in dict(point.warnings)) == is_warned


def test_mlwdf_takes_no_delay_scale():
    assert (
        "delay_scale_ms" in warned(scheduler={"name": "mlwdf", "delay_scale_ms": 5})["ignored-key"]
    )


def test_python_hears_of_an_overload():
    flows = {"snr_db": 0, "arrivals_per_s": 200, "size_kbit": 2000}
    with pytest.warns(slotsim.ResultWarning, match="^unstable: ") as caught:
        slotsim.run(Scenario(run={"slots": 600, "replications": 2}, classes={"a": flows}), jobs=1)
    assert caught[0].filename == __file__


def test_a_markov_channel_takes_no_trace():
    with pytest.raises(slotsim.InputError, match=r"channel\.memory.*snr_db in classes\.drivers"):
        slotsim.load("trace", {"channel.memory": "markov", "channel.doppler_hz": 1})


def test_a_file_given_to_a_shipped_example_is_the_users(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("def score(rate_kbps):\n    return rate_kbps\n")
    (_, (_, mine)) = fairness.line(schedulers=["pf", "mine.py:score"]).points()
    assert mine.scheduler.plugin.filename == str(tmp_path / "mine.py")
    shipped = slotsim.load("own-scheduler").scheduler.plugin
    assert shipped.filename == str(examples.folder() / "own_scheduler.py")


def test_a_functions_globals_are_stored_as_they_are():
    def score(rate_kbps):
        return min(rate_kbps, LIMITS[0]) * len(LABEL)

    scenario, scope = Scenario(scheduler={"name": score}, classes=PLACED), {}
    exec(loads(scenario.to_toml(), scenario.attachments()).scheduler.plugin.source, scope)
    assert (scope["LABEL"], scope["LIMITS"]) == (LABEL, LIMITS)


@pytest.mark.parametrize(
    ("alias", "name"),
    [("max-rate", "kh"), ("Best_CQI", "kh"), ("round-robin", "rr"), ("proportional-fair", "pf")],
)
def test_the_usual_names_of_schedulers(alias, name):
    assert slotsim.load("cell", {"scheduler.name": alias}).scheduler.name == name


def test_a_new_key_changes_no_fingerprint_until_it_is_set():
    scenario = Scenario(classes=PLACED)
    fields = {"__annotations__": {"tilt": float}, "tilt": key(3.0, "New.")}
    later = type("Traffic", (type(scenario.traffic),), fields | {"__module__": __name__})
    for table, is_same in ((later(), True), (later(tilt=3.0), True), (later(tilt=4.0), False)):
        found = fingerprint(scenario.model_copy(update={"traffic": table}))
        assert (found == scenario.fingerprint()) == is_same


@pytest.mark.parametrize(
    ("model", "cell", "users", "words"),
    [
        ("itu-uma", {"carrier_ghz": 28}, PLACED["ue"], "carrier_ghz = 28 is outside the model's 2"),
        ("itu-uma", {"carrier_ghz": 0.8}, PLACED["ue"], "carrier_ghz = 0.8"),
        ("itu-rma", {"carrier_ghz": 0.4}, PLACED["ue"], "0.45 to 6"),
        ("itu-rma", {"site_height_m": 5}, PLACED["ue"], "site_height_m = 5 is outside"),
        ("itu-uma", {"site_height_m": 151}, PLACED["ue"], "10 to 150"),
        ("itu-rma", {"rings": 0}, {"distance_m": [100, 5001]}, "50% of the users are past"),
        ("itu-rma", {"rings": 0}, {"distance_m": 6000}, "100% of the users are past"),
        ("itu-rma", {"site_distance_m": 9000}, {"placement": "uniform"}, "up to 5.2 km"),
        ("itu-rma", {"site_distance_m": 8000, "carrier_ghz": 0.45}, {"placement": "uniform"}, ""),
        ("itu-uma", {"carrier_ghz": 6, "site_height_m": 10}, PLACED["ue"], ""),
        ("log-distance", {"rings": 0}, {"distance_m": 6000}, ""),
    ],
)
def test_an_itu_model_outside_its_range(model, cell, users, words):
    scenario = Scenario(cell={"propagation": model, **cell}, classes={"ue": users})
    found = dict(radio_notices(scenario)).get("itu-range", "")
    assert words in found and bool(words) == bool(found)
