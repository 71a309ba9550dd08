"""What a run of a network prints, stores and draws, and the theory beside it."""

import numpy as np
import pytest

import slotsim
from slotsim.studies.capacity import capacity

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
    for name in ("throughput_kbps", "busy_share", "mean_flows"):
        sectors, cell = (made.metric(f"{scope}.{name}").mean for scope in ("sectors", "cell"))
        assert sectors.shape == (2, 7) and sectors.mean(axis=1) == pytest.approx(cell, rel=1e-6)
    assert slotsim.read(path).to_dict() == made.to_dict()
    assert made.to_dict()["points"][0]["sectors"][1]["x_m"] == 2000


def test_the_map_has_each_sector_in_the_colour_of_its_value(flows):
    results = flows[0].where({"network.interference": "busy"})
    for name, key in (("sectors", "sectors.busy_share"), ("sectors.delay_s", "sectors.delay_s")):
        (patches,) = results.plot(name).axes[0].collections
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
