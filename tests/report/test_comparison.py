"""Several results side by side."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import slotsim
from slotsim.metrics.comparison import sources
from slotsim.metrics.differences import difference
from slotsim.report import words
from slotsim.scenario import examples


def queue(**keys):
    tables = {
        "run": {"engine": "fluid", "flows": 4000},
        "fluid": {"capacity_kbps": 1},
        "classes": {"web": {"arrivals_per_s": 0.2, "size_kbit": 1}},
        "sweep": {"traffic.scale": [1, 2]},
    }
    return slotsim.run(slotsim.Scenario(**tables).replace(keys), jobs=1)


def baselines(results):
    return {index: base for index, (base, _) in results.differences.items()}


def test_equal_seeds_are_paired_and_others_are_not():
    faster = {"fluid.capacity_kbps": 1.02}
    before, after, fresh = queue(), queue(**faster), queue(**faster, **{"run.seed": 2})
    both = slotsim.compare(a=before, b=after, c=fresh)
    assert both.swept == ["file", "traffic.scale", "run.seed", "fluid.capacity_kbps"]
    assert baselines(both) == {2: 0, 3: 1, 4: 0, 5: 1}
    old, new, other = (each.points[1].metrics["cell.delay_s"] for each in (before, after, fresh))
    paired, unpaired = (both.differences[i][1].metrics["cell.delay_s"] for i in (3, 5))
    assert paired.mean == pytest.approx(new.mean - old.mean)
    students = stats.ttest_rel(new.values, old.values).confidence_interval()
    assert paired.ci95 == pytest.approx((students.high - students.low) / 2, rel=0.05)
    assert unpaired.mean == pytest.approx(other.mean - old.mean)
    assert unpaired.ci95 == pytest.approx(np.hypot(old.ci95, other.ci95))
    assert unpaired.ci95 > 5 * paired.ci95


def test_a_key_that_one_file_sweeps_is_looked_up_in_the_other():
    both = slotsim.compare(a=queue(), b=queue(**{"traffic.scale": 2, "run.replications": 4}))
    assert both.points[2].params == {"file": "b", "traffic.scale": 2, "run.replications": 4}
    assert baselines(both) == {2: 1}


def test_a_key_that_only_the_later_file_has_is_unset_and_still_compared():
    both = slotsim.compare(a=queue(), b=queue(**{"sweep.traffic.max_flows": [2, 3]}))
    assert baselines(both) == {2: 0, 3: 0, 4: 1, 5: 1}
    assert words.settings(both.points[0].params, ["traffic.max_flows"]) == [
        "admission limit = unset"
    ]
    assert "null" not in both.to_latex()


def test_no_event_on_either_side_is_no_exact_difference():
    limit = {"traffic.max_flows": 50}
    both = slotsim.compare(a=queue(**limit), b=queue(**limit, **{"run.replications": 4}))
    gap = both.differences[2][1].metrics["cell.blocking"]
    assert gap.mean == 0 and gap.ci95 >= both.points[2].metrics["cell.blocking"].ci95 > 0


def test_percentiles_with_the_same_users_below_them_keep_an_interval():
    keys = {"run.slots": 500, "run.replications": 10, "scheduler.name": "rr"}
    [first] = slotsim.run(slotsim.load("drops", keys), jobs=1).points
    kbps = first.metrics["users.throughput_kbps"]
    ranked = np.arange(kbps.values.size, dtype=float).reshape(kbps.values.shape) * 100
    shifts = np.arange(10.0) // 5  # only of drops far above the 5th percentile
    points = [
        replace(
            first, metrics=first.metrics | {"users.throughput_kbps": replace(kbps, values=each)}
        )
        for each in (ranked + shifts[:, None], ranked)
    ]
    gap = difference(*points).metrics["cell.user_throughput_percentiles_kbps"]
    assert gap.ci95[0] == pytest.approx(stats.sem(shifts) * stats.t.ppf(0.975, 9))


def test_a_default_that_one_scenario_has_no_use_for_is_no_difference():
    pf, rr = (slotsim.load("wu-six-users", {"scheduler.name": name}) for name in ("pf", "rr"))
    both = slotsim.compare(slotsim.predict(pf), slotsim.predict(rr))
    assert both.swept == ["file", "scheduler.name"]
    assert both.param("file").tolist() == ["wu-six-users 1", "wu-six-users 2"]


def test_an_edited_plugin_is_a_difference(tmp_path):
    found = []
    for edit in ("", "\n# edited\n"):
        for name in ("own-scheduler.toml", "own_scheduler.py"):
            (tmp_path / name).write_text((examples.folder() / name).read_text() + edit)
        found.append(slotsim.predict(tmp_path / "own-scheduler.toml"))
    assert len(set(slotsim.compare(*found).param("scheduler.name"))) == 2


def test_a_merged_file_has_every_number_and_can_be_merged_again(tmp_path):
    first, second, third = (queue(**{"fluid.capacity_kbps": kbps}) for kbps in (1, 2, 3))
    both = slotsim.compare(a=first, b=second)
    both.to_hdf5(tmp_path / "both.h5")
    assert slotsim.read(tmp_path / "both.h5").to_dict() == both.to_dict()
    again = slotsim.compare(tmp_path / "both.h5", c=third)
    assert again.to_dict() == slotsim.compare(a=first, b=second, c=third).to_dict()
    assert sources(again)["b"].scenario == second.scenario
    with pytest.raises(slotsim.InputError, match="called 'a'"):
        slotsim.compare(both, a=third)
    with pytest.raises(slotsim.InputError, match="merged results"):
        slotsim.run(first.scenario, tmp_path / "both.h5")
