"""Bands, weights by position and gaps between turns, against sums over the timeline's slots."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotsim import InputError, Scenario, engines, run
from slotsim.kernels.core.bins import gap_edges
from tests.engines.stepped import finished

SLOTS, SLOT_S = 1500, 1 / 600
CURVE = {"by": "sinr_db", "at": [-5, 5, 20], "values": [40, 3, 0.1]}
MOVERS = {"placement": "uniform", "speed_kmh": 900}
FLOWS = {"arrivals_per_s": 4, "size_kbit": 150}


def slot_by_slot(seed=1, **tables):
    """With no fading and neighbours that are always on, a slot's SINR is the mean SINR."""
    tables = {
        "run": {"engine": "network", "slots": SLOTS, "warmup": 0.2, "seed": seed},
        "cell": {"rings": 1, "site_distance_m": 500},
        "channel": {"fading": "none"},
        "network": {"interference": "always"},
        "output": {"timeline_slots": 1200},
    } | tables
    scenario = Scenario(**tables).replace({"run.replications": 1})
    results = run(scenario, jobs=1)
    return results.points[0], results.timeline()


def by_band(edges, places, amounts):
    bands = np.clip(np.searchsorted(edges, places, "right") - 1, 0, None)
    return np.bincount(bands, amounts, len(edges))


def check_bands(point, rows, word, places):
    present = Counter(zip(rows["slot"], rows["sector"], strict=True))
    fair = np.array([1 / present[at] for at in zip(rows["slot"], rows["sector"], strict=True)])
    edges = point.axes["sinr_bin_db" if word == "sinr" else "distance_bin_m"]
    for index, name in enumerate(point.classes):
        own = rows["class"] == name
        slots, served, due, kbit = (
            by_band(edges, places[own], each[own])
            for each in (fair * 0 + 1, rows["served"], fair, rows["sent_kbit"])
        )
        assert (slots > 0).sum() > 2
        with np.errstate(invalid="ignore"):
            expected = {
                f"time_share_by_{word}": slots / slots.sum(),
                f"relative_share_by_{word}": served / due,
                f"throughput_by_{word}_kbps": kbit / slots / SLOT_S,
            }
        for key, values in expected.items():
            found = point.metrics[f"classes.{key}"].mean[index]
            np.testing.assert_allclose(found, values, 1e-4, 1e-6, err_msg=key)


@pytest.mark.parametrize("seed", [1, 2])
def test_movers_count_at_the_sinr_that_they_have(seed):
    point, rows = slot_by_slot(seed, classes={"a": MOVERS | {"count": 2}, "b": MOVERS | FLOWS})
    assert point.metrics["classes.handovers_per_s"].mean.min() > 0
    check_bands(point, rows, "sinr", rows["sinr_db"])


def test_movers_count_at_the_distance_where_they_are():
    """By a lone site with no shadowing, the SINR tells the distance."""
    cell = {"rings": 0, "site_distance_m": 700, "shadowing_db": 0, "path_loss_db": [50, 30]}
    cell |= {"min_distance_m": 1}
    curve = {"by": "distance_m", "at": [0, 500], "values": [1, 6]}
    classes = {"a": MOVERS | {"count": 4, "weight": curve}, "b": MOVERS | FLOWS}
    point, rows = slot_by_slot(cell=cell, classes=classes)
    at_100_m_db = slot_by_slot(cell=cell, classes={"a": {"distance_m": 100}})[1]["sinr_db"][0]
    distances_m = 100 * 10 ** ((at_100_m_db - rows["sinr_db"]) / 30)
    check_bands(point, rows, "distance", distances_m)
    found = {key: each.mean for key, each in point.metrics.items()}
    weights = 1 + found["classes.mean_distance_by_distance_m"][0] / 100
    np.testing.assert_allclose(found["classes.weight_by_distance"][0], weights, 1e-5)
    for of_cell, row in (("user_relative_share", 0), ("relative_share", 1)):
        own = found["classes.relative_share_by_distance"][row]
        np.testing.assert_array_equal(found[f"cell.{of_cell}_by_distance"], own)
    flows = rows["class"] == "b"
    present = by_band(point.axes["distance_bin_m"], distances_m[flows], np.ones(flows.sum()))
    np.testing.assert_allclose(found["cell.mean_flows_by_distance"], present / 1200, 1e-6)


def test_movers_spread_evenly_over_the_hexagons():
    cell, movers = {"rings": 1, "shadowing_db": 0}, MOVERS | {"count": 10}
    keys = {"engine": "network", "slots": 6000, "replications": 8}
    point = run(Scenario(run=keys, cell=cell, classes={"a": movers}), jobs=1).points[0]
    edges_m, found = point.axes["distance_bin_m"], point.metrics["classes.time_share_by_distance"]
    rings = np.diff(np.pi * edges_m[:9] ** 2) / (2000**2 * 3**0.5 / 2)  # within the hexagon
    assert np.all(np.abs(found.mean[0, :8] - rings) < 2 * found.ci95[0, :8])


def test_the_scheduler_uses_the_weight_of_the_present_sinr():
    classes = {"a": MOVERS | {"count": 3, "weight": CURVE}}
    _, rows = slot_by_slot(scheduler={"name": "kh"}, rate={"model": "shannon"}, classes=classes)
    scores = rows["rate_kbps"] * np.interp(rows["sinr_db"], CURVE["at"], CURVE["values"])
    turns, best = rows["slot"] * 7 + rows["sector"], np.zeros((2, 7 * SLOTS))
    np.maximum.at(best[0], turns, scores)
    np.maximum.at(best[1], turns, rows["rate_kbps"])
    served = rows["served"] > 0
    np.testing.assert_allclose(scores[served], best[0, turns[served]], 1e-4)
    assert (rows["rate_kbps"][served] < best[1, turns[served]]).mean() > 0.2


@settings(max_examples=15)
@given(
    snrs_db=st.lists(st.integers(-12, 28), min_size=2, max_size=5, unique=True),
    name=st.sampled_from(["pf", "score", "mlwdf"]),
)
def test_a_curve_gives_users_who_stay_the_weights_of_their_places(snrs_db, name):
    def tally(weight):
        tables = {"scheduler": {"name": name}, "output": {"by_position": True}}
        classes = {"a": {"snr_db": snrs_db, "weight": weight}}
        return finished(Scenario(run={"slots": 500}, classes=classes, **tables)).tally()

    listed, curved = tally(np.interp(snrs_db, CURVE["at"], CURVE["values"]).tolist()), tally(CURVE)
    for key, value in listed.items():
        np.testing.assert_allclose(curved[key], value, 1e-6, err_msg=key)


def mixed(**tables):
    voice = {"size_kbit": 2, "period_ms": 10, "deadline_ms": 20}
    classes = {"a": MOVERS, "b": MOVERS | FLOWS, "c": MOVERS | {"packets": voice, "weight": CURVE}}
    keys = {"engine": "network", "slots": SLOTS, "warmup": 0}
    cell = {"rings": 0, "sectors": 3, "carrier_ghz": 0.1}  # which slows the fading
    return Scenario(run=keys, cell=cell, classes=classes, **tables)


@pytest.mark.parametrize("model", ["ideal", "evdo", "harq"])
def test_the_bands_add_up_to_their_class(model):
    channel = {"memory": "jakes", "feedback_delay_slots": 2, "subbands": 2}
    tally = finished(mixed(channel=channel, link={"model": model, "error_target": 0.1})).tally()
    whole = {
        "link_packets": tally["link_packets"],
        "link_errors": tally["link_errors"],
        "margin_sum_db": tally["link_margin_sum_db"],
        "packets": tally["packets"],
        "lost_packets": tally["lost_packets"],
        "packet_delay_s": tally["packet_delay_slots"] * SLOT_S,
    }
    for name, total in whole.items():
        assert total.sum() > 0
        for bands in np.split(tally[f"band_{name}"], [17], axis=1):
            np.testing.assert_allclose(bands.sum(axis=1), total, 1e-9, err_msg=name)
    np.testing.assert_allclose(tally["band_delay_s"].sum(axis=1), tally["size_delay_s"].sum(axis=1))


def test_a_band_without_an_interval_does_not_decide_the_unfairness():
    rare = {"dist": "choice", "values": [3, -10], "probabilities": [0.75, 0.25]}
    for seed in range(6):
        scenario = Scenario(
            run={"slots": 300, "replications": 4, "seed": seed},
            output={"by_position": True},
            classes={"fixed": {"snr_db": [0, 9]}, "drawn": {"snr_db": rare}},
        )
        point = run(scenario, jobs=1).points[0]
        assert np.isfinite(point.metrics["cell.sinr_max_min"].ci95), seed


def test_a_run_resumes_in_the_middle_of_its_stays():
    scenario = mixed()
    first, second = (engines.start(scenario, 0) for _ in range(2))
    first.run_to(333, 10**9)
    second.adopt(first.snapshot())
    while not second.done:
        engines.advance([second])
    for key, value in finished(scenario).tally().items():
        np.testing.assert_array_equal(second.tally()[key], value, key)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"at": [5, 5, 20]}, "weight.at = .*must increase"),
        ({"values": [1, 2]}, "weight.values = .*one for each of the 3"),
        ({"values": [1, 0, 2]}, r"weight.values \(entry 2\)"),
        ({"by": "speed"}, "weight.by = .*sinr_db"),
        ({"by": None}, "weight.by"),
        ({"by": "distance_m"}, "weight.by = .*needs distance_m or placement"),
        ({"value": 1}, "weight.value.*values"),
    ],
)
def test_a_bad_curve_is_refused_by_name(keys, words):
    with pytest.raises(InputError, match=words):
        Scenario(classes={"a": {"snr_db": 0, "weight": CURVE | keys}})


def test_a_curve_has_no_formula_and_no_fluid():
    scenario = Scenario(run={"slots": 100}, classes={"a": {"snr_db": [0, 9], "weight": CURVE}})
    assert run(scenario, jobs=1).metric("users.slot_share").theory is None
    with pytest.raises(InputError, match=r"classes\.a\.weight"):
        scenario.replace({"run.engine": "fluid", "run.duration_s": 1})


LOOPS = {
    "batch": {},
    "batch with scores": {"scheduler.name": "alpha-fair"},
    "few": {"classes.b": {"snr_db": 0} | FLOWS},
    "fixed": {"scheduler.name": "kh"},
    "general": {"scheduler.name": "mlwdf"},
    "model": {"channel.subbands": 3},
}


@pytest.mark.parametrize("loop", LOOPS)
def test_every_loop_counts_the_gaps_of_its_timeline(loop):
    classes = {"a": {"snr_db": [-6, 0, 9]}, "c": {"snr_db": [3, 4], "weight": 0.002}}
    tables = {"run": {"slots": 3000, "warmup": 0}, "output": {"timeline_slots": 3000}}
    scenario = Scenario(classes=classes, **tables).replace(LOOPS[loop])
    replications = [engines.start(scenario, number) for number in (1, 0, 2)]
    while not all(each.done for each in replications):
        engines.advance(replications)
    rows = run(scenario.replace({"run.replications": 1}), jobs=1).timeline()
    for index, users in enumerate([(0, 1, 2), (3, 4)]):
        turns = (rows["slot"][(rows["user"] == user) & (rows["served"] > 0)] for user in users)
        gaps = np.concatenate([np.diff(each) for each in turns])
        expected = by_band(gap_edges(), gaps, np.ones(len(gaps)))
        np.testing.assert_array_equal(replications[1].state.gaps[index], expected)
    assert replications[1].state.gaps[:, 64:].any() or loop in ("fixed", "general")


def test_a_sample_of_the_gaps_has_their_law():
    """Like users who are ranked afresh in each slot have geometric gaps."""
    keys = {"slots": 200_000, "replications": 4}
    tables = {"scheduler": {"name": "relative"}, "classes": {"a": {"snr_db": 5, "count": 8}}}
    scenario = Scenario(run=keys, sweep={"scheduler.name": ["relative", "rr"]}, **tables)
    found = run(scenario, jobs=1).metric("turn_gap_percentiles_ms")
    slots = np.ceil(np.log(1 - np.array([0.5, 0.9, 0.95, 0.99])) / np.log(7 / 8))
    assert np.all(np.abs(found.mean[0] - slots / 0.6) <= found.ci95[0] + 1e-9)
    assert found.ci95[0].max() < 3 / 0.6
    np.testing.assert_allclose(found.mean[1], 8 / 0.6)
    assert finished(scenario.points()[1][1]).state.gaps.sum() < 200_000 / 40
