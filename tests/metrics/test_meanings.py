"""A metric means one thing in every engine and on every link."""

from functools import cache

import numpy as np
import pytest

from slotsim import Scenario, run
from slotsim.metrics.catalogue import METRICS, TURN_GAPS

WAYS = {
    "slot": {},
    "network": {"run.engine": "network"},
    "fluid": {"run.engine": "fluid"},
    "subbands": {"channel.subbands": 2},
    "evdo": {"link.model": "evdo"},
    "evdo network": {"link.model": "evdo", "run.engine": "network"},
    "harq": {"link.model": "harq", "link.report_slots": 1},
    "harq network": {"link.model": "harq", "link.report_slots": 1, "run.engine": "network"},
}
# On a steady channel at EV-DO's one-slot rates, every way serves the same bits in the same time.
NEAR_M, FAR_M = 300, 2100
ANYWHERE = {"distance_m": {"dist": "uniform", "low": NEAR_M, "high": FAR_M}}
ANY_SNR = {"snr_db": {"dist": "choice", "values": [8, 14]}}
# No flow is so small that its wait for a slot would lower its perceived throughput.
SIZES, FAST = {"dist": "exponential", "mean": 250, "min": 250}, {"min_kbps": 300}
FLOWS = {"arrivals_per_s": 0.8, "size_kbit": SIZES, "satisfied": FAST}
STEADY = {
    "run": {"duration_s": 60, "replications": 4},
    "cell": {"rings": 0, "shadowing_db": 0, "site_distance_m": 6000},
    "channel": {"fading": "none"},
    "scheduler": {"name": "rr", "skip_idle": True},
    "output": {"series_s": 20, "delay_thresholds_ms": [2]},
}
SHORT = {"run": {"slots": 3000, "replications": 8}}
ONE_CELL = [way for way in WAYS if "network" not in way]
OF_SLOTS = [way for way in WAYS if way != "fluid"]
WHOLE_BAND = [way for way in OF_SLOTS if way != "subbands"]
SMALL = {"distance_m": FAR_M, "angle_deg": 0, "tx_power_dbm": 30}
STALE = {"memory": "jakes", "doppler_hz": 30, "feedback_delay_slots": 3, "margin_db": 2}


def scenario(ways, tables=None, **classes):
    return Scenario(**STEADY | (tables or {}), classes=classes), ways


def sources(**packets):
    return {"distance_m": [NEAR_M] * 3, "packets": packets}


CASES = {
    "flows": scenario(
        WAYS, {"traffic": {"max_flows": 3}}, a=FLOWS | ANYWHERE, b=FLOWS | {"distance_m": NEAR_M}
    ),
    "flows by SNR": scenario(ONE_CELL, web=FLOWS | ANY_SNR),
    "flows beside a backlog": scenario(
        WAYS, full={"distance_m": [NEAR_M, FAR_M]}, web=FLOWS | ANYWHERE
    ),
    "drops": scenario(WAYS, SHORT, users=ANYWHERE | {"count": 5, "satisfied": FAST}),
    "drops by SNR": scenario(ONE_CELL, SHORT, users=ANY_SNR | {"count": 5, "satisfied": FAST}),
    "packets": scenario(WHOLE_BAND, voice=sources(size_kbit=3, probability=0.1)),
    "dropped packets": scenario(OF_SLOTS, SHORT, video=sources(size_kbit=4.096, buffer_packets=20)),
    "old reports": scenario(
        ["slot", "network", "subbands"],
        {"channel": STALE, "scheduler": {}, "run": {"duration_s": 20}},
        full={"distance_m": [FAR_M, FAR_M]},
    ),
    "small cells": scenario(
        ["network", "evdo network", "harq network"],
        {
            "cell": STEADY["cell"] | {"small_cells": [SMALL]},
            "run": {"engine": "network"} | STEADY["run"],
        },
        a=FLOWS | {"distance_m": NEAR_M},
        b=FLOWS | {"distance_m": SMALL["distance_m"] + 40},
    ),
    "outer loop": scenario(
        ["slot", "network", "evdo", "harq"],
        SHORT
        | {"channel": {"fading": "none", "feedback_delay_slots": 1, "margin_db": 1}}
        | {"link": {"error_target": 0.1}},
        full={"distance_m": [NEAR_M, NEAR_M]},
    ),
    "by position": scenario(
        ["slot", "network", "harq"],
        SHORT
        | {"channel": {"fading": "none", "feedback_delay_slots": 1, "margin_db": 1}}
        | {"link": {"error_target": 0.1}, "output": {"by_position": True}},
        full={"distance_m": [NEAR_M, FAR_M], "weight": 2},
        web=FLOWS | ANYWHERE,
        video=sources(size_kbit=4.096, buffer_packets=20),
    ),
}
# Only a formula gives these, whatever the engine, and tests/theory holds them to their definitions.
THEORY_ONLY = {
    "cell.gain_limit",
    "cell.unfinished_work_s",
    "classes.mean_rate_kbps",
    "classes.delay_bias_s",
    "classes.saturation_kbps",
    "classes.decay_rate_per_ms",
}


@cache
def simulated(case, way):
    point = run(CASES[case][0].replace(WAYS[way]), jobs=1).points[0]
    return point, {key: each for key, each in point.metrics.items() if np.isfinite(each.mean).any()}


def on_common_bins(key, *points):
    """Each point's mean and half-width; a histogram keeps only the bins that its run reached."""
    axis = METRICS[key].axis
    for point in points:
        found, kept = point.metrics[key], ...
        if axis:
            kept = ..., np.isin(point.axes[axis], np.intersect1d(*(p.axes[axis] for p in points)))
        yield found.mean[kept], found.ci95[kept]


def pairs(case):
    """Each way against the first that has the metric."""
    first = {}
    for way in CASES[case][1]:
        for key in simulated(case, way)[1]:
            if way == "subbands" and key == TURN_GAPS:  # several users have a turn in each slot
                continue
            if first.setdefault(key, way) != way:
                yield key, first[key], way


@pytest.mark.parametrize("case", CASES)
def test_engines_and_links_agree_on_every_metric(case):
    """The ways share their arrivals and places, so they differ by far less than their intervals."""
    wrong = []
    for key, *ways in pairs(case):
        (one, noise), (other, more) = on_common_bins(key, *(simulated(case, w)[0] for w in ways))
        allowed = 0.02 * np.abs(one) + 1e-4
        if METRICS[key].axis or case == "old reports":  # a bin has few flows; fading is not shared
            allowed = allowed + np.nan_to_num(noise + more, nan=np.inf)
        if np.any(np.abs(one - other) > allowed):
            wrong.append((key, *ways, one, other))
    assert not wrong, "\n".join(map(str, wrong))


def test_no_metric_escapes_the_comparison():
    compared = {key for case in CASES for key, *_ in pairs(case)}
    assert set(METRICS) - compared == THEORY_ONLY


@pytest.mark.parametrize("case", ["flows", "packets"])
def test_a_lone_sector_is_its_cell(case):
    metrics = simulated(case, "network")[1]
    for name in (key.partition(".")[2] for key in metrics if key.startswith("sectors.")):
        users = len(simulated(case, "network")[0].users)
        whole = metrics.get(f"cell.{name.replace('users', 'flows')}")
        assert metrics[f"sectors.{name}"].mean[0] == pytest.approx(
            whole.mean if whole else users, rel=0.01
        )
