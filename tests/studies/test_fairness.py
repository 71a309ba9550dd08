import csv
import json

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import slotsim
from slotsim.cli import main
from slotsim.radio import propagation
from slotsim.report.fairness import heat_map
from slotsim.studies import fairness

SHORTEST = {"run.slots": 64, "run.replications": 1}
BRIEF = ["--set", "run.slots=20000"]


def document(capsys, *arguments):
    assert main(["fairness", "--json", "--jobs", "1", *arguments]) == 0
    return json.loads(capsys.readouterr().out)


def shares(point):
    return np.array([100 * user["slot_share"]["mean"] for user in point["users"]])


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


# Recomputed by a separate program, to ±0.15. Our standard error is below 0.035 points.
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ([], [19.35, 18.71, 17.09, 15.63, 14.75, 14.47]),
        (["shadowing_db=0"], [18.70, 18.70, 18.51, 16.57, 13.57, 13.94]),
        (["serving=home"], [20.31, 19.61, 17.76, 15.79, 14.03, 12.51]),
        (["shadowing_hold_s=0.1"], [19.68, 19.03, 17.21, 15.41, 14.46, 14.21]),
        (
            ["shadowing_db=0", "site_distance_m=1732", "rotation_deg=30"],
            [19.29, 19.28, 18.64, 15.09, 15.08, 12.62],
        ),
    ],
)
def test_every_reading_of_table_1(capsys, keys, expected):
    (point,) = document(capsys, *(f"--set=cell.{key}" for key in keys))["points"]
    np.testing.assert_allclose(shares(point), expected, atol=0.3)
    assert {warning["code"] for warning in point["warnings"]} <= {"no-theory"}


def test_score_based_scheduling_cures_the_bias(capsys):
    keys = ["--set", "cell.shadowing_db=0", "--set", "run.slots=200000"]
    pf, score = document(capsys, "--schedulers", "PF,score", *keys)["points"]
    assert [pf["params"], score["params"]] == [{"scheduler.name": n} for n in ("pf", "score")]
    np.testing.assert_allclose(shares(score), 100 / 6, atol=0.5)
    assert np.ptp(shares(pf)) > 4


def test_the_cell_figures_follow_from_the_shares(capsys):
    (point,) = document(capsys, "--distances", "100,1000", *BRIEF)["points"]
    near, far = shares(point)
    cell = {name: metric["mean"] for name, metric in point["cell"].items()}
    assert cell["share_max_min"] == pytest.approx(near / far)
    assert cell["share_jain"] == pytest.approx((near + far) ** 2 / 2 / (near**2 + far**2))
    assert cell["share_cv"] == pytest.approx((near - far) / (near + far))


def test_users_are_spaced_as_wu_spaces_them():
    def distances(scenario):
        return [user.distance_m for user in scenario.users()]

    assert distances(fairness.line(users=6)) == list(fairness.WU_DISTANCES_M)
    small = fairness.line(users=3, overrides={"cell.site_distance_m": 500})
    assert distances(small) == [35, 142.5, 250]
    assert fairness.notices(small) == []


def test_users_outside_the_cell_draw_a_warning(capsys):
    (point,) = document(capsys, "--set", "cell.site_distance_m=500", *BRIEF)["points"]
    assert [warning["code"] for warning in point["warnings"]] == ["outside-cell"]


@pytest.mark.parametrize(
    ("arguments", "has_paper"),
    [
        ([], True),
        (["--schedulers", "rr,pf"], True),
        (["--schedulers", "rr"], False),
        (["--users", "1"], False),
        (["--set", "cell.site_distance_m=4000"], False),
        (["--users", "70", "--set", "run.replications=1"], False),
        (["--set", "classes.users.snr_db=[0,10]"], False),
        (["--set", "sweep.classes.users.distance_m=[[100,200],[100,200,300]]"], False),
    ],
)
def test_table_1_stands_beside_the_six_users_only(capsys, arguments, has_paper):
    assert main(["fairness", "-j1", *BRIEF, *arguments]) == 0
    text = capsys.readouterr().out
    assert "Jain's index" in text
    assert ("13.73" in text, "not independent" in " ".join(text.split())) == (has_paper,) * 2


def test_the_default_table_keeps_the_shares_together_in_80_columns(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert main(["fairness", "-j1"]) == 0
    (row,) = [line for line in capsys.readouterr().out.splitlines() if "13.73" in line]
    assert row.count("±") == 3 and row.count("~") == 2


def test_the_folder_holds_what_was_printed(capsys, tmp_path):
    keys = ["--set", "run.replications=2", "--set", "cell.rotation_deg=10", "--users", "3"]
    found = document(capsys, "--map", "--schedulers", "pf,rr", "-o", str(tmp_path), *keys, *BRIEF)
    names = {f"fairness{stem}.{kind}" for stem in ("", "-map") for kind in ("png", "csv", "h5")}
    others = {"fairness-frontier.png", "fairness-frontier.csv", ".slotsim.json"}
    assert {path.name for path in tmp_path.iterdir()} == names | others
    assert slotsim.read(tmp_path / "fairness.h5").to_dict()["points"] == found["points"]
    written = [100 * float(row["slot_share"]) for row in rows_of(tmp_path / "fairness.csv")]
    assert written == [share for point in found["points"] for share in shares(point)]
    rows = rows_of(tmp_path / "fairness-map.csv")
    mapped = [place["relative_share"]["mean"] for place in found["map"]]
    assert [float(row["relative_share"]) for row in rows] == mapped
    blind = [float(row["relative_share"]) for row in rows if row["scheduler.name"] == "rr"]
    np.testing.assert_allclose(blind, 1, atol=1e-3)


@pytest.mark.parametrize(
    ("keys", "area"),  # in hexagons
    [
        ({"cell.rotation_deg": 30}, 1),
        ({"cell.sectors": 3, "cell.rotation_deg": 20}, 1 / 3),
        ({"cell.sectors": 3, "run.engine": "network"}, None),
        ({"cell.sites": [[0, 0], [2000, 0]], "cell.sectors": 3}, None),
        ({"cell.sites": [[0, 0], [2000, 500]], "run.engine": "network"}, None),
    ],
    ids=str,
)
def test_the_map_has_the_true_value_at_every_image(keys, area):
    keys = keys | {"cell.shadowing_db": 0, "cell.rings": 1, "scheduler.name": "rr"}
    results = slotsim.run(fairness.probe_map(1, overrides=keys | SHORTEST), jobs=1)
    cell, probes = heat_map._cell(results), heat_map._probes(results)
    places, source = heat_map._images(cell, probes)
    xy_m, is_network = np.column_stack([places.real, places.imag]), "run.engine" in keys
    powers = 10 ** (propagation.path_snr_db(cell, xy_m, None, is_network and cell.can_wrap) / 10)
    sinr_db = -10 * np.log10((1 + powers.sum(axis=1)) / powers.max(axis=1) - 1)
    copied = [probes[k].point.metrics["users.mean_sinr_db"].mean[probes[k].user] for k in source]
    # Where two copies of a site are equally near, either may count, and their sectors differ.
    np.testing.assert_allclose(copied, sinr_db, atol=0.1 if is_network and cell.can_wrap else 0.01)
    if area:
        assert ConvexHull(xy_m).volume == pytest.approx(area * 2000**2 * 3**0.5 / 2, rel=0.03)
    assert len(heat_map.figure(results, "rr").axes) == 4
    assert len(heat_map.as_list(results)) == len(probes) > 20


def test_a_networks_table_has_each_place_once(capsys):
    keys = ["--set", "run.engine=network", "--set", "cell.rings=1", "--set", "run.slots=2000"]
    assert main(["fairness", "--distances", "200,900", "--jobs", "1", *keys]) == 0
    assert "2 users under pf, means over 7 sectors" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--distances", "100,far"], "not a list of metres"),
        (["--distances", "100,,200"], "empty entry"),
        (["--distances", "100,nan"], "distance_m"),
        (["--distances", "5,100"], "min_distance_m"),
        (["--distances", "100,200", "--users", "3"], "lists 2"),
        (["--set", "run.engine=fluid"], "run.engine"),
        (["--users", "0"], "--users"),
        (["--users", "999999999999"], "from 1 to"),
        (["--users", "3", "--set", "classes.users.snr_db=0"], "places the users too"),
        (["--schedulers", "pf,scor"], "score"),
        (["--schedulers", "pf,pf"], "each value once"),
        (["--schedulers", "pf", "--set", "scheduler.name=rr"], "keep one"),
        (["--map", "--set", "sweep.cell.rotation_deg=[0,30]"], "one layout"),
    ],
)
def test_bad_input_gets_one_line(capsys, arguments, words):
    assert main(["fairness", *arguments]) == 2
    out, err = capsys.readouterr()
    assert not out and words in err and err.count("\n") == 1
