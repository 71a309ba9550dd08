"""The short answer, several files side by side, labels and LaTeX, as a user types them."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from slotsim import load, read
from slotsim.report.text import estimate
from slotsim.scenario import examples
from tests.storage import made

QUEUE = "fluid --set run.flows=2000 --set run.replications=3 -j 1"
SWEEP = "--set sweep.traffic.scale=[0.5,1]"


def squeezed(text):
    return " ".join(text.split())


@pytest.fixture
def days(slotsim):
    """Two nights' sweeps, the second on a faster link."""
    assert slotsim(f"run {QUEUE} {SWEEP} -o monday.h5").status == 0
    assert slotsim(f"run {QUEUE} {SWEEP} -o tuesday.h5 --set fluid.capacity_kbps=1100").status == 0
    return read("monday.h5"), read("tuesday.h5")


@pytest.mark.slow
@pytest.mark.parametrize("name", examples.names())
def test_every_example_answers_in_one_screen(slotsim, monkeypatch, name):
    """A run this short has more warnings than the example's own, and as many rows."""
    monkeypatch.setenv("COLUMNS", "200")
    scenario = load(name)
    is_queue = scenario.run.engine == "fluid" and any(
        map(scenario.arrivals_per_s, scenario.classes)
    )
    length = "flows=300" if is_queue else "slots=600"
    status, out, err = slotsim(f"run {name} --set run.{length} --set run.replications=2 -j 1")
    said = [line for line in err.splitlines() if not line.startswith("Simulating")]
    assert status == 0 and " ± " in out
    assert len(out.splitlines() + said) <= 40
    assert max(len(line) for line in out.splitlines() + said if "Executing" not in line) <= 100


def test_the_answer_has_the_files_numbers_and_all_has_the_rest(slotsim):
    short = slotsim(f"run {QUEUE}").out
    delay = read("fluid.h5").metric("classes.delay_s", "premium")
    assert f"premium {estimate(delay.mean[0], delay.ci95[0])} 1 " in squeezed(short)
    whole = slotsim("show fluid.h5 --all").out
    assert whole == slotsim(f"run {QUEUE} --all").out and len(whole) > 2 * len(short)
    assert "Blocking" not in short and "Blocking" in whole
    assert "Blocking" in slotsim(f"run {QUEUE} --set traffic.max_flows=2 --force").out


def test_a_long_sweep_says_which_rows_it_leaves_out(slotsim):
    seeds = list(range(30))
    status, out, err = slotsim(f"run {QUEUE} --set run.flows=50 --set 'sweep.run.seed={seeds}'")
    assert status == 0 and len((out + err).splitlines()) <= 40
    assert "of 30 rows; --where picks others" in squeezed(out)
    assert "\n29 " in slotsim("show fluid.h5 -m delay_s").out


def test_a_throughput_never_stands_without_its_errors(slotsim):
    slotsim("run wu-real-link --set run.slots=2000 --set run.replications=2 -j 1 -o a.h5")
    for options in ("", "-m throughput_kbps", "-m users.throughput_kbps"):
        first = slotsim(f"show a.h5 {options}").out.split("\n\n")[0]
        assert "kbit/s" in first and "error" in first


def test_only_show_repeats_the_warnings(slotsim):
    slotsim(f"run {QUEUE} --set run.flows=50")
    assert slotsim("show fluid.h5 --all").err.count("warning:") > 1
    (line,) = slotsim("export fluid.h5").err.splitlines()
    assert "few-flows" in line and "slotsim show" in line


def test_two_files_stand_side_by_side(slotsim, days):
    out = squeezed(slotsim("show monday.h5 tuesday.h5").out)
    assert "fluid.capacity_kbps 1000 1100" in out and "aired difference from monday" in out
    before, after = (each.metric("classes.delay_s", "standard") for each in days)
    gap = read("monday.h5", "tuesday.h5").differences[3][1].metrics["classes.delay_s"]
    assert gap.mean[1] == pytest.approx(after.mean[1] - before.mean[1])
    for mean, ci95 in ((each.mean[1], each.ci95[1]) for each in (before, after, gap)):
        assert estimate(mean, ci95) in out
    slotsim(f"run {QUEUE} {SWEEP} -o other.h5 --set run.seed=2")
    assert "unpaired as the seeds differ" in squeezed(slotsim("show monday.h5 other.h5").out)


def test_two_long_sweeps_keep_every_row_and_difference(slotsim):
    sweep = f"--set run.flows=200 --set traffic.max_flows=3 --set 'sweep.run.seed={[*range(6)]}'"
    for name, kbps in (("a", 1000), ("b", 1100)):
        slotsim(f"run {QUEUE} {sweep} --set fluid.capacity_kbps={kbps} -o {name}.h5")
    out = squeezed(slotsim("show a.h5 b.h5").out)
    for _, gap in read("a.h5", "b.h5").differences.values():
        for value in (gap.metrics["classes.delay_s"], gap.metrics["classes.blocking"]):
            assert estimate(value.mean[1], value.ci95[1]) in out


def test_files_are_drawn_together_and_merged(slotsim, days):
    drawn = slotsim("plot monday.h5 tuesday.h5 -m delay_s --label monday=Before --format svg")
    assert drawn.out == "monday-vs-tuesday-metrics.svg\n"
    assert all(name in Path(drawn.out.strip()).read_text() for name in ("Before", "tuesday"))
    assert slotsim("export monday.h5 tuesday.h5 -o both.h5").status == 0
    assert slotsim("show both.h5 --json").out == slotsim("show monday.h5 tuesday.h5 --json").out
    assert slotsim("export both.h5 --where file=tuesday -o again.toml").status == 0
    assert load("again.toml").fluid.capacity_kbps == 1100
    kept = Path("monday.h5").read_bytes()
    assert slotsim("export monday.h5 tuesday.h5 -o monday.h5 --force").status == 2
    assert Path("monday.h5").read_bytes() == kept


def test_labels_rename_and_can_swap(slotsim):
    plain = json.loads(slotsim("show old.h5 --json").out)["points"]
    swapped = json.loads(slotsim("show old.h5 --json --label pf=rr --label rr=pf").out)["points"]
    assert [point["params"] for point in swapped] == [point["params"] for point in plain[::-1]]
    assert [point["cell"] for point in swapped] == [point["cell"] for point in plain]
    assert "a = b" in slotsim("show old.h5 --label 'Round robin=a = b'").out


def test_the_latex_table_has_the_intervals(slotsim, days):
    assert slotsim("export monday.h5 -o a.tex -m delay_s --label 'premium=50% & up'").status == 0
    delay = days[0].metric("classes.delay_s", "premium")
    cell = estimate(delay.mean[1], delay.ci95[1]).replace("±", r"\pm")
    assert rf"1 & 50\% \& up & ${cell}$ & $1$ \\" in Path("a.tex").read_text()


def test_the_latex_tables_continue_with_what_a_page_has_no_room_for(slotsim, days):
    status, _, err = slotsim("export monday.h5 -o a.tex")
    shown, written = slotsim("show monday.h5").out, Path("a.tex").read_text()
    assert status == 0 and "wider" not in err and ", continued" in written
    assert all(cell.replace("±", r"\pm") in written for cell in re.findall(r"\S+ ± \S+", shown))


def test_a_title_keeps_the_sectors_when_the_replications_differ(slotsim):
    short = "network -j 1 --set cell.rings=0 --set run.duration_s=1"
    for count in (2, 3):
        assert slotsim(f"run {short} --set run.replications={count} -o {count}.h5").status == 0
    assert "means over 3 sectors, 95% intervals" in squeezed(slotsim("show 2.h5 3.h5").out)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_table_compiles_whatever_the_names(tmp_path):
    labels = {"pf": r"\input{x} 100% #1 ~^_ β ≤ `a` --", "rr": '*"a" | [b]'}
    tables = made.hostile().labelled(labels).to_latex()
    page = rf"\documentclass{{article}}\begin{{document}}{chr(10)}{tables}\end{{document}}"
    (tmp_path / "paper.tex").write_text(page, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("show old.h5 --label pf", "OLD=NEW"),
        ("show old.h5 --label wbe=x", "did you mean web"),
        ("show old.h5 --label pf=x --label rr=x", "the same name"),
        ("show old.h5 -m delay_histogram", "plot it"),
        ("show old.h5 -m delay_s --all", "leave out -m"),
        ("show old.h5 old.h5", "rename one"),
        ("export old.h5 -o a.csv -m delay_s", "FILE.tex"),
        ("export old.h5 -o a.h5 --label pf=x", "keeps its names"),
    ],
)
def test_bad_input_is_named(slotsim, line, cause):
    status, out, err = slotsim(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err
