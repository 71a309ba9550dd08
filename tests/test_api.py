import csv

import numpy as np
import pytest

import slotsim
from slotsim.cli import main
from tests.report.test_plots import queue
from tests.storage import made

RR = {"scheduler.name": "rr"}


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: slotsim.run("cell", RR), f"slotsim.run(slotsim.load('cell', {RR}))"),
        (lambda: slotsim.run("cell", overrides=RR), f"slotsim.run(slotsim.load('cell', {RR}))"),
        (lambda: slotsim.predict(queue(), RR), f"slotsim.predict(scenario.replace({RR}))"),
        (lambda: slotsim.run({"run": {}}), "slotsim.Scenario(**tables)"),
        (lambda: slotsim.run(None), "takes a Scenario"),
        (lambda: slotsim.run("cell", 4), "name of a file"),
    ],
)
def test_a_wrong_call_shows_the_right_one(call, advice):
    with pytest.raises(slotsim.InputError) as error:
        call()
    assert advice in str(error.value)


def test_a_bare_name_means_what_it_does_in_a_plot():
    lone, several = slotsim.predict(queue(**{"traffic.scale": [2, 5]})), made.hostile()
    np.testing.assert_allclose(lone.metric("delay_s").theory, [1.25, 2])
    assert lone.metric("classes.delay_s").theory.shape == (2, 1)
    for bare, key in [
        ("delay_s", "classes"),
        ("throughput_jain", "cell"),
        ("relative_share", "users"),
    ]:
        np.testing.assert_equal(several.metric(bare).mean, several.metric(f"{key}.{bare}").mean)
    web, place = made.HOSTILE[0], several.points[0].axes["percentile"].tolist().index(95)
    np.testing.assert_equal(
        several.metric("delay_percentiles_s:95", web).mean,
        several.metric("classes.delay_percentiles_s", web).mean[:, place],
    )


def test_the_wide_table_has_a_row_a_point(tmp_path):
    results = slotsim.run(queue(**{"traffic.scale": [2, 5, 20]}), tmp_path / "a.h5", jobs=1)
    table, delay = results.to_pandas(wide=True), results.metric("cell.delay_s")
    assert table["traffic.scale"].tolist() == [2, 5, 20]
    np.testing.assert_equal(table["classes.a.delay_s"].to_numpy(), delay.mean)
    np.testing.assert_equal(table["cell.delay_s_ci95"].to_numpy(), delay.ci95)
    np.testing.assert_allclose(table["cell.delay_s_theory"], [1.25, 2, np.nan])
    assert table["cell.delay_s_exact"].tolist() == [True, True, None]
    assert "cell.delay_percentiles_s:95" in table and "unstable" in table["warnings"][2]
    assert main(["export", str(tmp_path / "a.h5"), "--wide", "-o", str(tmp_path / "a.csv")]) == 0
    with (tmp_path / "a.csv").open(encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == list(table) and len(rows) == 3
