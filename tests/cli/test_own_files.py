"""Commands replace only what they wrote, and write only what they are asked for."""

from dataclasses import replace
from pathlib import Path

import h5py
import pytest

import slotsim
from slotsim.cli import main
from slotsim.storage.own_files import LEDGER, own_files
from slotsim.storage.writing import creating, write_results

FIXTURE = Path(__file__).parents[1] / "storage" / "format-1.h5"
FAIRNESS = "fairness -o . -j 1 --set run.slots=2000"
REPRODUCE = "reproduce ishizaki-table2 -o . -j 1"


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        *((FAIRNESS, f"fairness.{end}") for end in ("png", "csv")),
        (f"{FAIRNESS} --map", "fairness-map.png"),
        (REPRODUCE, "report.html"),
        *((REPRODUCE, f"ishizaki-table2.{end}") for end in ("json", "png", "pdf", "csv", "h5")),
    ],
)
def test_a_users_file_is_refused_before_anything_runs(line, name, capsys):
    Path(name).write_text("my thesis")
    assert main(line.split()) == 2
    assert f"{name} is in the way" in capsys.readouterr().err
    assert {path.name: path.read_text() for path in Path().iterdir()} == {name: "my thesis"}


@pytest.mark.parametrize(("line", "name"), [(FAIRNESS, "fairness.csv"), (REPRODUCE, "report.html")])
def test_a_command_replaces_its_own_files_until_one_is_edited(line, name):
    assert main(line.split()) == 0
    for newer in (Path(LEDGER), *Path().glob("*-frontier.*")):  # the first release wrote neither
        newer.unlink()
    assert main(line.split()) == 0
    with Path(name).open("a") as file:
        file.write("my notes")
    assert main(line.split()) == 2


def test_the_ledger_follows_force_failures_and_kills(tmp_path):
    def write(text, force=False):
        with own_files(tmp_path, ["a"], force):
            Path("a").write_text(text)

    Path("a").write_text("mine")
    with pytest.raises(KeyboardInterrupt), own_files(tmp_path, ["a"], force=True):
        raise KeyboardInterrupt
    with pytest.raises(slotsim.InputError):
        write("1")
    write("1", force=True)
    write("2")
    killed = own_files(tmp_path, ["a"], force=False)
    killed.__enter__()
    Path("a").write_text("half")
    write("3")


@pytest.mark.parametrize("is_broken", [False, True])
def test_export_writes_only_the_files_that_the_scenario_names(is_broken):
    results = slotsim.read(FIXTURE)
    made = results.provenance
    text = made.scenario + '\n# file = "numpy.py"\n' + "[nonsense]\n" * is_broken
    made = replace(made, scenario=text, attachments=made.attachments | {"numpy.py": b"", "x": b"1"})
    made.attachments["numpy.py"] = b"print()"
    with creating(Path("theirs.h5")) as file:
        write_results(file, replace(results, provenance=made), lambda: None)
    assert main(["export", "theirs.h5", "-o", "out/s.toml"]) == 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["s.toml", "sizes.csv"]


@pytest.mark.parametrize("kind", ["storage", "link", "virtual"])
def test_data_in_other_files_is_refused(kind, capsys):
    Path("private").write_bytes(b"kbit\n1\n2\n")
    Path("theirs.h5").write_bytes(FIXTURE.read_bytes())
    with h5py.File("theirs.h5", "r+") as file:
        group = file["attachments"]
        del group["file_0"]
        if kind == "storage":
            group.create_dataset("file_0", (9,), "u1", external=[("private", 0, 9)])
            group["file_0"].attrs["long_name"] = "sizes.csv"
        elif kind == "link":
            group["file_0"] = h5py.ExternalLink("other.h5", "/x")
        else:
            layout = h5py.VirtualLayout((9,), "u1")
            layout[:] = h5py.VirtualSource("other.h5", "x", (9,))
            group.create_virtual_dataset("file_0", layout)
    for line in ("export theirs.h5 -o out/s.toml", "show theirs.h5", "run fluid -o theirs.h5"):
        assert main(line.split()) == 2
        assert "external data" in capsys.readouterr().err
    assert not Path("out").exists()
