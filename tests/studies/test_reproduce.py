"""The command, its files and report, and that a broken simulator makes claims fail."""

import ast
import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import slotsim
from slotsim import engines
from slotsim.cli import main
from slotsim.schedulers import SCHEDULERS
from slotsim.studies import papers
from slotsim.studies.papers import borst_cases, borst_loads, inputs, itu, palyi, wu_cell
from slotsim.studies.reproduce import ItemReport, Sheet, close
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


def test_all_36_items_are_listed(reproduce):
    figures = {"wu": range(2, 10), "borst": range(1, 12), "ishizaki": range(2, 6)}
    figures |= {"avrachenkov": range(1, 4), "palyi": range(1, 6)}
    expected = {f"{paper}-fig{n}" for paper, numbers in figures.items() for n in numbers}
    expected |= {"wu-table1", "ishizaki-table1", "ishizaki-table2", "itu-calibration"}
    expected.add("itu-throughput")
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
    assert (wrong["verdict"], wrong["tolerance"]) == ("disagrees", "0.05 (the printed digits)")
    assert [claim["regression"] for claim in item["claims"]] == [True] + [False] * 4
    with (tmp_path / "palyi-fig1.csv").open(encoding="utf-8") as file:
        plotted = [float(row["y"]) for row in csv.DictReader(file)]
    with h5py.File(tmp_path / "palyi-fig1.h5") as file:
        stored = [y for panel in file.values() for series in panel.values() for y in series["y"]]
    assert sorted(plotted) == pytest.approx(sorted(stored)) and max(plotted) == pytest.approx(17)

    reproduce("ishizaki-table2")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == 2
    assert "<b>6</b> of the papers' 7 claims hold" in page and "Of 1 such checks" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert page.index("10/13 of the capacity") < page.index('id="ishizaki-table2"')

    monkeypatch.setattr(engines, "start", None)
    assert reproduce("palyi-fig1") == (0, [item])


def test_a_changed_figure_is_marked_and_has_no_verdicts(reproduce, tmp_path):
    status, (item,) = reproduce("palyi-fig4", "--set", "fluid.capacity_kbps=26")
    assert (status, item["claims"], item["changes"]) == (0, [], ["fluid.capacity_kbps=26"])
    with (tmp_path / "palyi-fig4.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["series"] == "Class 1"]
    assert {row["title"] for row in rows} == {"Changed: fluid.capacity_kbps=26"}
    for kind in {row["kind"] for row in rows}:  # the line follows the change, as the points do
        assert float([row["y"] for row in rows if row["kind"] == kind][-1]) == pytest.approx(20)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "--set fluid.capacity_kbps=26" in page and "claims hold" not in page


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("palyi-fig1", "fluid.capacity_kbps=5", "sets or varies"),
        ("palyi-fig1", "fluid.redistribute=false", "sets or varies"),
        ("wu-fig7", "classes.users.snr_db=0", "sets or varies"),
        ("wu-fig7", "run.seed=2", "--seed"),
        ("wu-fig7", "scheduler.window=2", "window_slots"),
        ("borst-fig4", "classes.high.snr_db=9", "labels or lines"),
    ],
)
def test_a_change_that_would_make_a_figure_untrue_is_refused(tmp_path, capsys, name, change, cause):
    assert main(["reproduce", name, "--set", change, "-o", str(tmp_path), "-j", "1"]) == 2
    assert cause in capsys.readouterr().err and not list(tmp_path.glob("*.png"))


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


@pytest.mark.slow
def test_a_broken_scheduler_makes_claims_fail(reproduce, monkeypatch):
    monkeypatch.setitem(SCHEDULERS, "pf", SCHEDULERS["relative"])
    monkeypatch.setitem(wu_cell.ONE_DRAW, "run.replications", 2)
    status, items = reproduce("wu-table1")
    assert status == 1
    assert any("separate program" in text for text in failed(items))


@pytest.mark.slow
def test_a_wrong_threshold_that_theory_shares_fails_two_items(tmp_path):
    """In a process of its own, since theory would keep the wrong table in its caches."""
    script = (
        "from slotsim.cli import main; from slotsim.scenario.schema import rate\n"
        "from slotsim.studies.papers import borst_cases, wu_cell\n"
        "rate.EVDO_THRESHOLDS_DB = (-11.5, *rate.EVDO_THRESHOLDS_DB[1:])\n"
        "borst_cases.SHORT |= {'run.slots': 20_000, 'run.replications': 2}\n"
        "import numpy; borst_cases._by_chain = lambda *_: (numpy.ones(2), 0.0)  # slow, unjudged\n"
        "wu_cell.ONE_DRAW['run.replications'] = 2\n"
        "wu_cell.READINGS = dict(list(wu_cell.READINGS.items())[:2])\n"
        "raise SystemExit(main('reproduce wu-table1 borst-fig10 -j 1 --json'.split()))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 1
    wu, borst = (" ".join(failed([item])) for item in json.loads(done.stdout)["items"])
    assert "engine's mean rates" in wu and "engine's mean rates" in borst
    assert "The classes' mean rates" in borst


def plant(monkeypatch, changes):
    """Give the engine, and not the theory, a scenario with `changes(scenario)`."""
    start = engines.start
    monkeypatch.setattr(
        engines,
        "start",
        lambda given, *rest, **more: start(given.replace(changes(given)), *rest, **more),
    )


@pytest.mark.parametrize(("factor", "fails"), [(1, False), (1.1, True)])
def test_a_doppler_that_is_a_tenth_off_fails(tmp_path, monkeypatch, factor, fails):
    plant(monkeypatch, lambda given: {"channel.doppler_hz": factor * given.channel.doppler_hz})
    out = ItemReport(Runs(tmp_path, jobs=1))
    inputs.check_fades(out, "ishizaki-tables")
    assert out.claims[0].failed == fails


@pytest.mark.parametrize(("grade", "shift_db"), [(0, 0), (0, 1), (0, -1), (2, 1), (10, -1)])
def test_a_threshold_that_is_1_db_off_fails(tmp_path, monkeypatch, grade, shift_db):
    def changes(given):
        thresholds_db, rates_kbps = (list(column) for column in given.rate.table())
        thresholds_db[grade] += shift_db
        return {
            "rate": {"model": "table", "thresholds_db": thresholds_db, "rates_kbps": rates_kbps}
        }

    plant(monkeypatch, changes)
    out = ItemReport(Runs(tmp_path, jobs=1))
    inputs.check_rates(out, "wu-six-users")
    assert out.claims[0].verdict == ("fails" if shift_db else "holds")


@pytest.mark.slow
def test_rates_that_are_30_percent_high_cannot_hide_in_borsts_approximation(tmp_path, monkeypatch):
    def faster(given):
        if (table := given.rate.table()) is None:
            return {"rate.scale_kbps": 1.3 * given.rate.scale_kbps}
        return {"rate": {"model": "table", "thresholds_db": table[0], "rates_kbps": 1.3 * table[1]}}

    plant(monkeypatch, faster)
    monkeypatch.setitem(borst_cases.SHORT, "run.slots", 150_000)
    monkeypatch.setitem(borst_cases.SHORT, "sweep.traffic.scale", borst_loads.RECORDED_LOADS)
    monkeypatch.setattr(borst_loads, "check_rates", lambda *_: None)  # which would fail it too
    out = ItemReport(Runs(tmp_path, jobs=1))
    borst_loads.fig6.make(out)
    assert [claim.failed for claim in out.claims if claim.regression] == [True] * 4


def test_borsts_formula_is_proposition_3_1_with_no_correction():
    """In case IA the gain is the harmonic number, and a flow alone needs 1.2 s."""
    found = borst_cases.formula(slotsim.load("borst-case-i"))
    loads, n = 1.2 * np.arange(0.5, 3.1, 0.5), np.arange(1, 21)
    terms = np.cumprod(loads[:, None] / np.cumsum(1 / n), axis=1)
    assert found.mean_flows[0, :, 0] == pytest.approx(terms @ n / (1 + terms.sum(axis=1)))
    assert found.overall_delay_s[0, [0, -1]] == pytest.approx([1.4856, 5.4024], abs=5e-5)


def test_every_shipped_tolerance_has_a_reason_and_every_disagreement_a_size():
    sources = [path.read_text("utf-8") for path in Path(papers.__file__).parent.glob("*.py")]
    calls = [n for text in sources for n in ast.walk(ast.parse(text)) if isinstance(n, ast.Call)]
    given = [(ast.unparse(call.func), {k.arg for k in call.keywords}) for call in calls]
    assert {bool(keys & {"why", None}) for name, keys in given if name == "close"} == {True}
    assert {"recorded" in keys for _, keys in given if "disagreement" in keys} == {True}


def test_an_item_written_for_the_first_release_still_works(tmp_path):
    sheet = Sheet(Runs(tmp_path, jobs=1), False, 1)
    runs = sheet.run("palyi-three-flows", {"sweep.fluid.capacity_kbps": [10, 17]})
    last = runs.where({"fluid.capacity_kbps": 17})
    rate = last.value("classes.throughput_kbps", "third")
    sheet.claim("exact", close(rate, last.theory("classes.throughput_kbps", "third"), 1e-9))
    sheet.claim("misprint", close(rate, 11), "11", "evidence")
    assert [claim.verdict for claim in sheet.claims] == ["holds", "disagrees"]


@pytest.mark.parametrize(("frame", "verdict"), [("K", False), ("KKKR", True)])
@pytest.mark.slow
def test_borsts_delays_catch_a_scheduler_that_wastes_slots(tmp_path, monkeypatch, frame, verdict):
    monkeypatch.setitem(borst_cases.SHORT, "run.slots", 150_000)
    monkeypatch.setitem(borst_cases.SHORT, "sweep.traffic.scale", [1.5, 3])
    monkeypatch.setattr(borst_loads, "check_rates", lambda *_: None)
    monkeypatch.setitem(SCHEDULERS, "relative", SCHEDULERS["relative"]._replace(frame=frame))
    out = ItemReport(Runs(tmp_path, jobs=1))
    papers.select(["borst-fig2"])[0].make(out)
    assert any(claim.failed for claim in out.claims) == verdict


@pytest.mark.slow
def test_throughput_is_near_the_winner_partners_and_a_wrong_overhead_is_not(tmp_path):
    def verdicts(keys):
        changes = {"run.slots": 300, "run.replications": 4} | keys
        out = ItemReport(Runs(tmp_path, jobs=1), changes=changes)
        itu.throughput.make(out)
        return [claim.holds for claim in out.claims]

    assert verdicts({}) == [True] * 4
    assert not all(verdicts({"rate.overhead": 0.6}))
