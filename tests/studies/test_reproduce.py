"""The command, its files and report, and that a broken simulator makes claims fail."""

import csv
import json
import re
import subprocess
import sys

import h5py
import pytest

from slotsim import engines
from slotsim.cli import main
from slotsim.engines import slot_setup
from slotsim.kernels.slot import state
from slotsim.studies import papers
from slotsim.studies.papers import borst_cases, palyi
from slotsim.studies.reproduce import ItemReport
from slotsim.studies.reproduce.runs import Runs


@pytest.fixture
def reproduce(tmp_path, capsys):
    def run(*names):
        status = main(["reproduce", *names, "-o", str(tmp_path), "-j", "1", "--json"])
        return status, json.loads(capsys.readouterr().out)["items"]

    return run


def failed(items):
    claims = [claim for item in items for claim in item["claims"]]
    return [c["text"] for c in claims if not c["holds"] and "disagreement" not in c]


def test_all_34_items_are_listed(reproduce):
    figures = {"wu": range(2, 10), "borst": range(1, 12), "ishizaki": range(2, 6)}
    figures |= {"avrachenkov": range(1, 4), "palyi": range(1, 6)}
    expected = {f"{paper}-fig{n}" for paper, numbers in figures.items() for n in numbers}
    expected |= {"wu-table1", "ishizaki-table1", "ishizaki-table2"}
    assert sorted(item["name"] for item in reproduce("--list")[1]) == sorted(expected)
    assert [item.name for item in papers.select(["PALYI", "palyi-fig1"])] == [
        f"palyi-fig{n}" for n in range(1, 6)
    ]


def test_an_item_leaves_its_figure_data_and_report_and_resumes(reproduce, tmp_path, monkeypatch):
    status, (item,) = reproduce("palyi-fig1")
    assert status == 0
    assert [name[-3:] for name in item["files"]] == ["png", "pdf", "csv", ".h5"]
    (wrong,) = (claim for claim in item["claims"] if not claim["holds"])
    assert (wrong["paper"], wrong["ours"]) == ("2.7", "2.6") and wrong["disagreement"]
    with (tmp_path / "palyi-fig1.csv").open(encoding="utf-8") as file:
        plotted = [float(row["y"]) for row in csv.DictReader(file)]
    with h5py.File(tmp_path / "palyi-fig1.h5") as file:
        stored = [y for panel in file.values() for series in panel.values() for y in series["y"]]
    assert sorted(plotted) == pytest.approx(sorted(stored)) and max(plotted) == pytest.approx(17)

    reproduce("ishizaki-table2")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == 2
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert page.index("10/13 of the capacity") < page.index('id="ishizaki-table2"')

    monkeypatch.setattr(engines, "start", None)
    assert reproduce("palyi-fig1") == (0, [item])


@pytest.mark.parametrize("item", papers.select(["palyi"]), ids=lambda item: item.name)
def test_palyis_claims_hold(tmp_path, item):
    out = ItemReport(Runs(tmp_path, jobs=1))
    item.make(out)
    assert out.claims and not any(claim.failed for claim in out.claims)


def test_an_item_that_breaks_fails_alone(reproduce, monkeypatch):
    monkeypatch.setattr(palyi, "CONFIG", "no-such-scenario")
    status, (broken, sound) = reproduce("palyi-fig1", "ishizaki-table2")
    assert status == 1
    assert "no-such-scenario" in broken["error"] and "error" not in sound


def test_a_broken_scheduler_makes_claims_fail(reproduce, monkeypatch):
    monkeypatch.setitem(slot_setup._RULES, "pf", state.RELATIVE)
    status, items = reproduce("wu-table1")
    assert status == 1
    assert any("separate program" in text for text in failed(items))


def test_a_broken_rate_table_makes_claims_fail(tmp_path):
    """In a process of its own, since theory would keep the wrong table in its caches."""
    script = (
        "from slotsim.cli import main; from slotsim.scenario.schema import tables\n"
        "tables.EVDO_THRESHOLDS_DB = [level + 3 for level in tables.EVDO_THRESHOLDS_DB]\n"
        "raise SystemExit(main('reproduce wu-table1 -j 1 --json'.split()))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 1
    assert any("separate program" in text for text in failed(json.loads(done.stdout)["items"]))


@pytest.mark.parametrize(("frame", "verdict"), [("K", False), ("KKKR", True)])
def test_borsts_delays_catch_a_scheduler_that_wastes_slots(tmp_path, monkeypatch, frame, verdict):
    monkeypatch.setitem(borst_cases.SHORT, "run.slots", 150_000)
    monkeypatch.setitem(borst_cases.SHORT, "sweep.traffic.scale", [1.5, 3])
    monkeypatch.setattr(slot_setup, "_frame", lambda scenario: frame)
    out = ItemReport(Runs(tmp_path, jobs=1))
    papers.select(["borst-fig2"])[0].make(out)
    assert any(claim.failed for claim in out.claims) == verdict
