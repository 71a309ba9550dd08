"""Each command as a user types it."""

import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

from slotsim.cli import COMMANDS
from slotsim.scenario import examples
from tests.cli.conftest import FIXTURE

SMALL = "--set run.slots=3000 --set run.replications=2 -j 1"


def test_help_and_show_import_no_numba():
    script = (
        "import sys; from slotsim.cli import main\n"
        "main(['--help']); assert not {'numba', 'numpy'} & set(sys.modules)\n"
        f"for name in {list(COMMANDS)}: assert main([name, '--help']) == 0\n"
        f"assert main(['show', {str(FIXTURE)!r}]) == 0\n"
        "assert not {'numba', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.DEVNULL)


def test_run_names_its_file_and_show_prints_the_same(slotsim):
    ran = slotsim(f"run wu-six-users {SMALL} --set scheduler.name=RR --json")
    assert ran.status == 0
    assert json.loads(ran.out)["points"][0]["users"][0]["slot_share"]["theory"] == pytest.approx(
        1 / 6
    )
    assert slotsim("show wu-six-users.h5 --json").out == ran.out
    refused = slotsim(f"run wu-six-users {SMALL}")
    assert (refused.status, "--force" in refused.err) == (2, True)
    assert slotsim(f"run wu-six-users {SMALL} --force").out == slotsim("show wu-six-users.h5").out


def test_the_time_limit_says_how_to_go_on(slotsim):
    status, _, err = slotsim("run wu-six-users --set run.slots=1e12 -j 1 --time-limit 0.05s")
    assert status == 0
    assert "only 0 of 8 replications" in err
    assert "The same command resumes" in err


def test_theory_answers_without_a_run(slotsim):
    cell = json.loads(slotsim("theory fluid --set traffic.scale=0.5 --json").out)["points"][0][
        "cell"
    ]
    assert cell["mean_flows"] == {"mean": None, "ci95": None, "theory": pytest.approx(0.4 / 0.6)}
    assert "theory alone" in slotsim("theory fluid").out
    assert [path.name for path in Path().iterdir()] == ["old.h5"]


def test_show_picks_points(slotsim):
    one = slotsim("show old.h5 --point 1")
    assert "scheduler.name = rr" in one.out
    assert "percentile" in one.out
    assert slotsim("show old.h5 --where scheduler.name=rr --all").out == one.out


@pytest.mark.parametrize("example", ["trace", "own-scheduler"])
def test_an_example_runs_and_its_exported_scenario_runs_again(slotsim, example):
    assert slotsim(f"init {example} -o first").status == 0
    ran = slotsim(f"run first/{example}.toml -o a.h5 {SMALL} --json")
    assert slotsim("export a.h5 -o second/again.toml").status == 0
    for path in Path("first").iterdir():
        path.unlink()
    assert slotsim("run second/again.toml -j 1 --json")[:2] == (0, ran.out)


def test_init_lists_and_never_overwrites_an_edit(slotsim):
    assert all(name in slotsim("init --list").out for name in examples.names()[:3])
    assert "classes" in json.loads(slotsim("init --schema").out)["properties"]
    assert slotsim("init").status == slotsim("init").status == 0
    Path("cell.toml").write_text("mine")
    assert slotsim("init").status == 2
    assert Path("cell.toml").read_text() == "mine"
    assert slotsim("init --force").status == 0
    assert Path("cell.toml").read_bytes() == examples.find("cell").read_bytes()


def test_export_writes_csv_json_and_flows(slotsim):
    assert (
        slotsim("export old.h5 -o a.csv").status == slotsim("export old.h5 -o a.json").status == 0
    )
    assert Path("a.csv").read_text() == slotsim("export old.h5").out
    assert slotsim("export old.h5 -o a.csv").status == 2
    document = json.loads(Path("a.json").read_text())
    assert document == json.loads(slotsim("show old.h5 --json").out)
    flows = list(csv.DictReader(io.StringIO(slotsim("export old.h5 --flows").out)))
    assert {(flow["class"], flow["size_kbit"]) for flow in flows} == {
        ("web", "40.0"),
        ("web", "80.0"),
    }
    completed = (p["cell"]["completed"]["mean"] * p["replications"] for p in document["points"])
    assert len(flows) == sum(completed)


def test_plot_writes_a_figure_a_topic_or_one_file(slotsim):
    assert (
        slotsim("plot old.h5 -m delay_s -o figures --format svg").out == "figures/old-metrics.svg\n"
    )
    assert slotsim("plot old.h5 -m delay_s -o one.pdf").status == 0
    assert Path("one.pdf").read_bytes().startswith(b"%PDF")
    assert slotsim("plot old.h5 -m delay_s -o one.pdf").status == 0
    assert slotsim("plot old.h5 -m mean_flows -o one.pdf").status == 2


@pytest.mark.parametrize("logged", ["true", "false"])
def test_check_foresees_the_size_of_the_file(slotsim, logged):
    scenario = f"fluid --set run.flows=20000 --set output.flow_log={logged} -j 1"
    ahead = json.loads(slotsim(f"check {scenario} --json").out)
    assert (ahead["points"], ahead["replications"]) == (1, 8)
    assert slotsim(f"run {scenario}").status == 0
    assert 0.5 < ahead["file_bytes"] / Path("fluid.h5").stat().st_size < 2


def test_check_warns_of_overload_and_gives_the_range_of_a_precision(slotsim):
    _, out, err = slotsim("check fluid --set traffic.scale=2 --set run.precision=0.01")
    assert "1,000 replications" in out
    assert "warning" in err


def test_only_run_executes_a_scheduler(slotsim):
    slotsim("init own-scheduler")
    with Path("own_scheduler.py").open("a") as source:
        source.write("\nopen('executed', 'w').close()\n")
    assert slotsim(f"run own-scheduler.toml {SMALL} -o a.h5").status == 0
    Path("executed").unlink()
    for line in (
        "check own-scheduler.toml",
        "theory own-scheduler.toml",
        "show a.h5",
        "export a.h5",
    ):
        assert slotsim(line).status == 0
    assert not Path("executed").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run cel", "did you mean cell"),
        ("run cell --set scheduler.window=3", "window_slots"),
        ("run cell --set seed", "KEY=VALUE"),
        ("run cell --jobs 0", "--jobs"),
        ("run cell --time-limit soon", "such as 90s"),
        ("run cell -o .", "not a file"),
        ("run cell -o old.h5/x.h5", "cannot write"),
        ("check cell --set run.slots=-1", "run.slots"),
        ("theory old.h5", "not a text file"),
        ("show missing.h5", "No such file"),
        ("show old.h5 --point 2", "last point is 1"),
        ("show old.h5 --where scheduler.nam=pf", "did you mean scheduler.name"),
        ("plot old.h5 --x run.seed", "no swept key"),
        ("plot old.h5 -o a.jpg", ".png"),
        ("export old.h5 -o a.xlsx", ".csv"),
        ("export old.h5 -o a.json --flows", "only CSV"),
        ("init fluids", "did you mean fluid"),
        ("rnu", "No such command"),
    ],
)
def test_bad_input_is_one_line_and_status_2(slotsim, line, cause):
    status, out, err = slotsim(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert [path.name for path in Path().iterdir()] == ["old.h5"]


def test_messages_name_the_changed_key_the_unit_and_a_missing_formula(slotsim):
    assert "theory for the flows' delays" in " ".join(slotsim(f"run cell {SMALL}").out.split())
    assert "(run.seed changed)" in slotsim(f"run cell {SMALL} --set run.seed=2").err
    assert "in that unit" in slotsim("check cell --set classes.downloads.size_kB=50").err
    assert "theory for the flows' delays" not in slotsim("theory sessions").out


def test_a_wide_table_keeps_theory_beside_its_metric(slotsim, monkeypatch):
    for columns in range(60, 90, 5):
        monkeypatch.setenv("COLUMNS", str(columns))
        printed = slotsim(f"run sessions {SMALL} --set sweep.traffic.scale=[1,2] --all").out
        headers = [line.split() for line in printed.splitlines() if line.startswith("Point")]
        assert len(headers) > 1 and all(words[2] != "Theory" for words in headers)
