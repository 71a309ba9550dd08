"""Results as JSON, tables and differences."""

import csv
import json

import numpy as np
import pytest
from scipy import stats

import slotsim
from tests.storage import made


def test_the_json_has_the_promised_shape():
    document = json.loads(json.dumps(made.hostile().to_dict(), allow_nan=False))
    point = document["points"][1]
    web, video, bulk, _ = (point["classes"][name] for name in made.HOSTILE)
    assert document["format"] == 1
    assert list(point["params"].values()) == [1, "rr"]
    assert {"throughput_kbps", "mean_flows", "delay_s", "blocking"} <= point["cell"].keys()
    assert web["delay_s"].keys() >= {"mean", "ci95"}
    assert "delay_s" not in bulk
    assert video["packet_delay_tail"].keys() == {"5", "500"}
    assert [user.get("distance_m") for user in point["users"]] == [None, None, 300, 900]
    assert point["difference"]["baseline"] == 0


def test_pandas_and_csv_hold_the_same_rows_and_no_formula(tmp_path):
    pytest.importorskip("pandas")
    results = made.hostile()
    frame = results.to_pandas()
    row = frame.query("point == 3 and metric == 'delay_s' and scope == 'classes'").squeeze()
    delay = results.metric("classes.delay_s", "=SUM(A1)")
    assert (row["class"], row["mean"], row["ci95"]) == ("=SUM(A1)", delay.mean[3], delay.ci95[3])
    assert row["difference"] == pytest.approx(delay.mean[3] - delay.mean[2])
    results.to_csv(tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    np.testing.assert_array_equal([float(r["mean"] or "nan") for r in rows], frame["mean"])
    assert {r["class"] for r in rows} == {"", "'=SUM(A1)", *made.HOSTILE[1:]}


def test_points_and_metrics_are_chosen_by_name():
    results = made.hostile()
    for name in ("RR", "round-robin"):
        assert results.where({"scheduler.name": name}).points == results.points[1::2]
    with pytest.raises(slotsim.InputError, match=r"did you mean cell\.delay_s"):
        results.metric("cell.delay")
    with pytest.raises(slotsim.InputError, match=r"no point has .*name is pf or rr"):
        results.where({"scheduler.name": "kh"})


def compared(run, **sweep):
    sweep = {"scheduler.name": ["pf", "relative"]} | sweep
    classes = {"users": {"distance_m": [200, 500, 900]}}
    return slotsim.run(slotsim.Scenario(run=run, classes=classes, sweep=sweep), jobs=1)


def test_a_paired_difference_is_students_and_far_narrower():
    results = compared({"slots": 20_000, "replications": 16})
    both = results.metric("cell.throughput_kbps")
    baseline, point = results.differences[1]
    gap = point.metrics["cell.throughput_kbps"]
    low, high = stats.ttest_rel(both.values[1], both.values[0]).confidence_interval()
    assert baseline == 0
    assert (gap.mean - gap.ci95, gap.mean + gap.ci95) == pytest.approx((low, high))
    assert gap.ci95 < np.hypot(*both.ci95) / 2


def test_a_difference_from_a_constant_keeps_its_own_interval():
    results = compared({"slots": 3000, "warmup": 0}, **{"scheduler.name": ["rr", "pf"]})
    spread, gaps = results.metric("cell.share_cv"), results.differences[1][1].metrics
    assert spread.ci95[0] == pytest.approx(0, abs=1e-12)
    assert gaps["cell.share_cv"].ci95 == pytest.approx(spread.ci95[1])


def test_unequal_replications_are_paired_as_far_as_they_go():
    results = compared({"slots": 2000}, **{"run.replications": [3, 6]})
    values = results.metric("cell.throughput_kbps").values
    gap = results.difference(3, 0)
    assert gap.replications == 3
    assert gap.metrics["cell.throughput_kbps"].mean == pytest.approx(
        (values[3] - values[0])[:3].mean()
    )
