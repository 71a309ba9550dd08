"""What a run of a network prints, stores and draws, and the theory beside it."""

import numpy as np
import pytest

import slotsim
from slotsim.studies.capacity import capacity
from slotsim.traffic.bins import axes

SMALL = {"cell.rings": 1, "cell.sectors": 1, "cell.link_gain_db": 4, "cell.shadowing_db": 0}


@pytest.fixture(scope="module")
def flows(tmp_path_factory):
    keys = {"run.duration_s": 100, "sweep.network.interference": ["busy", "always"]}
    path = tmp_path_factory.mktemp("network") / "out.h5"
    return slotsim.run(slotsim.load("network", SMALL | keys), path, jobs=1), path


def test_idle_neighbours_lie_between_their_bounds_and_busy_ones_at_the_cells_theory(flows):
    busy, always = (point.metrics["cell.delay_s"] for point in flows[0].points)
    off, on = (busy.further[f"theory_neighbours_{side}"] for side in ("off", "on"))
    assert off < busy.mean - busy.ci95 and busy.mean + busy.ci95 < on == always.theory
    assert always.mean == pytest.approx(always.theory, rel=0.2) and not always.exact


def test_the_sectors_average_to_the_cell_and_are_stored(flows):
    made, path = flows
    # A flow is present for half a slot before its sector sends.
    for name, rel in (("throughput_kbps", 1e-6), ("busy_share", 0.005), ("mean_flows", 1e-6)):
        sectors, cell = (made.metric(f"{scope}.{name}").mean for scope in ("sectors", "cell"))
        assert sectors.shape == (2, 7) and sectors.mean(axis=1) == pytest.approx(cell, rel=rel)
    assert slotsim.read(path).to_dict() == made.to_dict()
    assert made.to_dict()["points"][0]["sectors"][1]["x_m"] == 2000


def test_the_map_has_each_sector_in_the_colour_of_its_value(flows):
    results = flows[0].where({"network.interference": "busy"})
    for name, key in (("sectors", "sectors.busy_share"), ("sectors.delay_s", "sectors.delay_s")):
        patches = results.plot(name).axes[0].collections[0]
        assert patches.get_array().tolist() == results.metric(key).mean[0].tolist()


@pytest.mark.parametrize(("scheduler", "verdict"), [("rr", "passes"), ("kh", "fails")])
def test_the_fairness_test_of_3gpp2_counts_the_users(scheduler, verdict):
    keys = {"run.slots": 2000, "scheduler.name": scheduler, "cell.rings": 0, "cell.sectors": 1}
    keys |= {"cell.shadowing_db": 0, "cell.site_distance_m": 2000 if scheduler == "rr" else 9000}
    results = slotsim.run(slotsim.load("evdo-rev0", keys), jobs=1)
    kbps = results.metric("users.throughput_kbps").values
    below = [np.mean(kbps < part * kbps.mean()) for part in (0.1, 0.2, 0.5)]
    assert results.metric("cell.user_fraction_below").mean[0] == pytest.approx(below)
    assert f"\n{verdict} " in str(results)


@pytest.mark.slow
def test_capacity_finds_the_load_at_which_a_network_meets_the_target():
    scenario = slotsim.load("network", SMALL | {"run.duration_s": 100})
    found = capacity(scenario, max_delay_s=0.5, precision=0.03, jobs=1)
    keys = {"traffic.scale": float(found.scale.mean), "run.seed": 9, "run.duration_s": 400}
    delay = slotsim.run(scenario.replace(keys), jobs=1).points[0].metrics["cell.delay_s"]
    own = found.results.points[0].metrics["cell.delay_s"]
    assert delay.mean == pytest.approx(0.5, abs=2 * np.hypot(delay.ci95, own.ci95))
    assert "flows a second in each sector" in str(found)


def test_round_robin_gains_nothing_however_many_sectors_are_empty():
    keys = {"run": {"engine": "network", "slots": 4000}, "scheduler": {"name": "rr"}}
    keys |= {"cell": {"rings": 1, "shadowing_db": 0}, "classes": {"a": {"placement": "uniform"}}}
    point = slotsim.run(slotsim.Scenario(**keys), jobs=1).points[0]
    assert point.metrics["cell.busy_share"].mean < 0.8
    assert abs(point.metrics["cell.gain"].mean - 1) < 2 * point.metrics["cell.gain"].ci95 < 0.03


def test_the_bands_of_distance_reach_the_far_corner_of_the_largest_real_cell():
    cell = {"sites": [[0, 0], [200, 0]], "area_m": [-100, -300, 600, 300]}
    web = {"placement": "uniform", "arrivals_per_s": 1, "size_kbit": 100}
    for engine, corner_m in (("slot", np.hypot(100, 300)), ("network", 500)):
        scenario = slotsim.Scenario(run={"engine": engine}, cell=cell, classes={"web": web})
        edges_m = axes(scenario)["distance_bin_m"]
        assert edges_m[1] * len(edges_m) == pytest.approx(corner_m)


def test_a_user_whole_tilings_away_is_where_it_started():
    """Seven sites repeat every seven sites along a row."""
    keys = {"run": {"engine": "network", "slots": 100}, "cell": {"rings": 1, "shadowing_db": 0}}
    keys["classes"] = {"a": {"distance_m": [600, 600 + 3 * 7 * 2000]}}
    sinr = slotsim.run(slotsim.Scenario(**keys), jobs=1).points[0].metrics["users.mean_sinr_db"]
    assert sinr.mean == pytest.approx(sinr.theory[0], abs=1e-3)
    assert sinr.theory == pytest.approx(sinr.theory[0])


def test_the_cap_lowers_the_mean_sinr_of_a_given_snr_on_subbands_too():
    keys = {"run": {"slots": 100}, "cell": {"max_sinr_db": 10}, "channel": {"subbands": 2}}
    results = slotsim.run(slotsim.Scenario(classes={"a": {"snr_db": 10}}, **keys), jobs=1)
    assert results.metric("users.mean_sinr_db").mean == pytest.approx(10 * np.log10(5))
