"""The network engine against closed forms, the layout's oracle and the slot engine."""

import math

import numpy as np
import pytest

from slotsim import InputError, Scenario, engines
from slotsim.kernels.model.state import SECTOR_OF
from tests.engines.stepped import finished, per_s, tallies
from tests.reference import layout
from tests.reference.sampling import assert_close, is_near, sampled

STEADY = {"channel": {"fading": "none"}, "scheduler": {"name": "rr"}}
LOG_RATE = {"model": "log", "scale_kbps": 800}
SEVEN = {"rings": 1, "shadowing_db": 0}
ALWAYS = {"interference": "always"}
ANYWHERE = {"placement": "uniform"}


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


def site_positions(keys):
    cell, n = layout.DEFAULTS | keys, (layout.DEFAULTS | keys)["rings"]
    steps = [(a, b) for a in range(-n, n + 1) for b in range(-n, n + 1) if abs(a + b) <= n]
    return [layout.lattice_point(cell, a, b) for a, b in steps]


def snrs(keys, sites, x_m, y_m, wraps=False):
    none = [0] * len(sites)
    return 10 ** (np.array(layout.levels_db(keys, sites, x_m, y_m, none, 0, none, wraps)) / 10)


@pytest.mark.parametrize("load", [0.3, 0.6])
@pytest.mark.slow
def test_two_coupled_cells_and_the_bounds(load):
    sites = [[0, 0], [2000, 0]]
    signal, other = snrs({}, sites, 0, 1500)
    busy, alone = (800 * math.log1p(signal / (1 + i)) / 400 for i in (other, 0))
    per_second = load * busy
    users = {"distance_m": 1500, "angle_deg": 90, "arrivals_per_s": per_second}
    tables = STEADY | {"cell": {"sites": sites, "shadowing_db": 0}, "rate": LOG_RATE}
    tables["classes"] = {"web": users | {"size_kbit": exponential(400)}}
    found, on = (
        per_s(tallies(24, 400_000, network=keys, **tables), "flow_s") for keys in ({}, ALWAYS)
    )
    # A flow waits for a slot, and leaves its last one part empty.
    wasted = 1.5 * busy / 600 / (1 - load)
    assert_close(found, 2 * per_second * busy / (alone * (busy - per_second)), rel=wasted)
    assert_close(on, 2 * load / (1 - load), rel=wasted)
    off = 2 * per_second / (alone - per_second)
    assert off + found.half_width() < found.mean < on.mean - found.half_width()


@pytest.mark.parametrize(
    "keys", [{"rings": 1}, {"sectors": 3, "rotation_deg": 17}, {"rings": 1, "wraparound": False}]
)
def test_every_user_has_the_best_sector_and_hears_each_sites_nearest_copy(keys):
    scenario = Scenario(
        run={"engine": "network", "slots": 20_000},
        cell=keys | {"shadowing_db": 0, "site_distance_m": 500},
        classes={"cars": ANYWHERE | {"count": 2, "speed_kmh": 120}},
    )
    net, keys = finished(scenario).state, keys | {"site_distance_m": 500}
    assert net.counters["handovers"][0] > len(net.users)
    for index, link in enumerate(net.users["link"]):
        place = link["x_m"], link["y_m"], keys.get("wraparound", True)
        expected = np.sort(snrs(keys, site_positions(keys), *place))
        heard = np.sort(net.gains[index])[1 - len(expected) :]
        np.testing.assert_allclose(heard, expected[:-1] / expected[-1], rtol=1e-3)
        assert 1 / link["noise"] == pytest.approx(expected[-1], rel=1e-3)
        assert net.indices[SECTOR_OF, index] == link["serving"]


def test_straight_lines_cross_4v_over_pi_d_borders_and_a_margin_saves_some():
    cars, cell = {"cars": ANYWHERE | {"count": 6, "speed_kmh": 180}}, {"site_distance_m": 1000}
    prompt = per_s(tallies(16, 60_000, cell=SEVEN | cell, classes=cars), "handovers")
    # Over a step of 10 m, a user may cut a corner unseen.
    assert_close(prompt, 42 * 4 * 50 / (math.pi * 1000), rel=10 / 1000)
    shadowed = [
        per_s(
            tallies(4, 9000, cell={"rings": 1, "handover_margin_db": db}, classes=cars), "handovers"
        )
        for db in (0, 6)
    ]
    assert shadowed[1].mean + shadowed[1].half_width() < shadowed[0].mean / 2


def test_shadowing_is_correlated_along_the_way():
    scenario = Scenario(
        run={"engine": "network", "slots": 6000, "warmup": 0},
        cell={"rings": 1, "shadowing_distance_m": 40},
        classes={"cars": ANYWHERE | {"count": 200, "speed_kmh": 108}},
    )
    replication, step, seen = engines.start(scenario, 0), 64, []
    for slot in (step, step + 768, step + 2 * 768):  # 38.4 m apart
        while not replication.run_to(slot, 1 << 40):
            pass
        seen.append(replication.state.normals[:, 0, :8].ravel().copy())
    for lag, later in enumerate(seen):
        assert_close(sampled(seen[0] * later), math.exp(-38.4 * lag / 40), scale=1)
        assert_close(sampled(later**2), 1)


@pytest.mark.slow
def test_movement_lowers_the_load_from_the_mean_of_1_over_r_towards_1_over_the_mean():
    """Under round robin, a cell's busy share is its load."""
    cell, rng = {"site_distance_m": 100, "min_distance_m": 5}, np.random.default_rng(1)
    sites, rates_kbps = site_positions(SEVEN | cell), []
    while len(rates_kbps) < 3000:
        x_m, y_m = rng.uniform(-58, 58, 2)
        levels = np.sort(snrs(SEVEN | cell, sites, x_m, y_m, wraps=True))
        if min(math.dist((x_m, y_m), site) for site in sites) == math.hypot(x_m, y_m) > 5:
            rates_kbps.append(800 * math.log1p(levels[-1] / (1 + levels[:-1].sum())))
    rates_kbps, offered_kbps = np.array(rates_kbps), 0.1 * 3000

    def load(speed_kmh):
        users = ANYWHERE | {"arrivals_per_s": 0.1, "size_kbit": 3000, "speed_kmh": speed_kmh}
        tables = STEADY | {"cell": SEVEN | cell, "rate": LOG_RATE, "network": ALWAYS}
        tally = tallies(12, 100_000, classes={"web": users}, **tables)
        return sampled(tally["sector_busy_s"].sum(1) / tally["sector_kbit"].sum(1) * offered_kbps)

    still, slow, fast = load(0), load(30), load(1000)
    inverse, mean = sampled(offered_kbps / rates_kbps), sampled(rates_kbps)
    assert_close(still, inverse.mean, tol=inverse.half_width(1e-3))
    # Movers also pass through the circle under the mast, where nobody is placed: 1% of the area.
    assert_close(fast, offered_kbps / mean.mean, rel=0.02 + mean.half_width(1e-3) / mean.mean)
    assert fast.mean + fast.half_width() < slow.mean < still.mean - still.half_width()


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [
        {"scheduler": {"name": "pf"}},
        {"scheduler": {"name": "score"}},
        {"scheduler": {"name": "relative"}, "channel": {"fading": "nakagami", "m": 2}},
        {"channel": {"memory": "jakes", "doppler_hz": 30, "feedback_delay_slots": 2}},
    ],
    ids=["pf", "score", "nakagami", "jakes"],
)
def test_among_neighbours_that_are_always_on_each_sector_is_the_cell_engines(tables):
    users = {"still": {"distance_m": [200, 600, 900]}}
    users["web"] = {"distance_m": 700, "arrivals_per_s": 2, "size_kbit": 80}
    tables = tables | {"cell": SEVEN, "classes": users}
    network = tallies(8, 12_000, network=ALWAYS, **tables)
    cell = tallies(8, 80_000, "slot", **tables)
    for key in ("user_kbit", "user_service_s", "flow_s"):
        ours, theirs = (tally[key] / tally["time_s"][:, None] for tally in (network, cell))
        ours = ours[:, 1:] / 7 if key == "flow_s" else ours.reshape(8, 7, 3).mean(axis=1)
        theirs = theirs[:, 1:] if key == "flow_s" else theirs
        assert_close(sampled(ours - theirs), 0, scale=theirs.mean(axis=0), precision=0.08)


def test_one_cell_in_the_step_makes_the_cell_engines_very_choices():
    """A buffer that never fills sends the scenario to the step, and changes nothing else."""
    source = {"size_kbit": 1, "stay_on": 0.8, "stay_off": 0.9, "probability": 0.3}
    weight = {"dist": "uniform", "low": 1, "high": 2}
    found = [
        tallies(
            2, 5000, "slot", cell={"shadowing_hold_s": 1},
            classes={
                "bulk": {"distance_m": [300, 800], "weight": weight},
                "video": {"snr_db": [0, 5], "weight": weight, "packets": source | buffer},
            },
        )
        for buffer in ({}, {"buffer_packets": 10**6})
    ]  # fmt: skip
    assert "lost_packets" in found[1].keys() - found[0].keys()
    for key in ("user_service_s", "user_kbit", "packets"):
        np.testing.assert_allclose(found[0][key], found[1][key], rtol=1e-5)


def test_a_rate_drawn_directly_has_the_law_of_one_from_every_busy_path():
    """Rician fading with next to no direct part is Rayleigh's, but is drawn path by path."""
    web = {"web": ANYWHERE | {"arrivals_per_s": 6, "size_kbit": exponential(100)}}
    direct, by_path = (
        tallies(12, 20_000, cell=SEVEN, classes=web, channel=channel)
        for channel in ({}, {"fading": "rician", "k_db": -30})
    )
    for key in ("sector_busy_s", "flow_s"):
        ratios = sampled(direct[key].sum(axis=1) / by_path[key].sum(axis=1))
        assert_close(ratios, 1, precision=0.02)


def test_no_sector_ever_has_more_than_max_flows_even_by_handover():
    cars = ANYWHERE | {"arrivals_per_s": 5, "size_kbit": 900, "speed_kmh": 900}
    tally = tallies(1, 20_000, cell=SEVEN, classes={"cars": cars}, traffic={"max_flows": 3})
    assert tally["handovers"].sum() > 0 and tally["sector_blocked"].min() > 0
    assert np.flatnonzero(tally["occupancy_s"].sum(axis=(0, 1))).max() == 3


def test_a_still_sector_blocks_as_a_processor_sharing_queue_with_few_places():
    signal, *others = np.sort(snrs(SEVEN, site_positions(SEVEN), 600, 0, wraps=True))[::-1]
    load = 4 * 300 / (800 * math.log1p(signal / (1 + sum(others))))
    web = {"web": {"distance_m": 600, "arrivals_per_s": 4, "size_kbit": 300}}
    tables = STEADY | {"cell": SEVEN, "rate": LOG_RATE, "network": ALWAYS}
    tally = tallies(8, 60_000, classes=web, traffic={"max_flows": 2}, **tables)
    blocking = sampled(tally["sector_blocked"].sum(axis=1) / tally["sector_arrivals"].sum(axis=1))
    assert_close(blocking, load**2 / (1 + load + load**2), rel=0.03)  # a slot is 1.3% of a flow
    assert not is_near(blocking, load**3 / (1 + load + load**2 + load**3))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"classes": {"a": {"snr_db": 3}}}, "classes.a.snr_db: a network's users need a position"),
        ({"cell": {"rings": 6, "sectors": 3}, "classes": {"a": ANYWHERE | {"count": 200}}},
         "381 sectors × 76,200 users is past the limit"),
        ({"channel": {"subbands": 100, "fading": "none"},
          "classes": {"a": ANYWHERE | {"count": 200}}},
         "paths that fade"),
        ({"link": {"model": "evdo"}, "rate": LOG_RATE}, "link.model: has EV-DO's own packets"),
        ({"link": {"model": "evdo"}, "run": {"slot_ms": 1}}, "600 slots a second"),
        ({"channel": {"fading": "nakagami", "m": 2, "subbands": 2, "delay_spread_us": 1}},
         "channel.delay_spread_us: needs paths with a phase"),
        ({"channel": {"fading": "nakagami", "m": 2, "antennas": 2}},
         "channel.antennas: needs paths with a phase"),
        ({"link": {"model": "harq"}, "rate": {"model": "shannon"}},
         "link.model: takes its thresholds from a rate table"),
        ({"classes": {"a": ANYWHERE | {"packets": {"size_kbit": 1, "deadline_ms": 1}}}},
         "deadline_ms: is less than a slot"),
    ],
)  # fmt: skip
def test_refusals_name_the_key(tables, words):
    with pytest.raises(InputError, match=words.replace(": ", ".*: ")):
        Scenario(**{"run": {"engine": "network"}, "classes": {"a": ANYWHERE}} | tables)
