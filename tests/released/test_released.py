"""What the first release promised: its names work, and the files that it wrote open and resume."""

import inspect
import json
import pkgutil
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import slotsim
from slotsim import engines
from slotsim.cli import cli
from slotsim.studies import papers

HERE = Path(__file__).parent
NAMES = (HERE / "names.txt").read_text(encoding="utf-8").splitlines()
EXAMPLES = ["cell", "own-scheduler", "trace"]


def listed(prefix):
    return [name.removeprefix(prefix) for name in NAMES if name.startswith(prefix)]


def test_items_keys_and_choices():
    assert set(listed("item ")) <= {item.name for item in papers.items()}
    schema = json.dumps(slotsim.Scenario.model_json_schema())
    words = [name.removeprefix("= ") for name in listed("key ")]
    assert len(words) > 100 and [word for word in words if f'"{word}"' not in schema] == []


def test_flags():
    for command, flag in map(str.split, listed("slotsim ")):
        flags = {flag for each in cli.get_command(None, command).params for flag in each.opts}
        assert flag in {*flags, "-h", "--help"}, command


def test_functions_and_their_arguments():
    python = [name for name in NAMES if not name.startswith(("item ", "key ", "slotsim "))]
    assert len(python) > 300
    for name in python:
        path, position, argument = re.fullmatch(
            r"([\w.]+)(?:\((?:#(\d+) )?(\w+)=?\))?", name
        ).groups()
        found = pkgutil.resolve_name("slotsim." + path.removeprefix("slotsim."))
        if argument:
            arguments = list(inspect.signature(found).parameters)
            assert argument in arguments, name
            assert position is None or arguments.index(argument) == int(position), name


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_released_file_opens_and_resumes(example, tmp_path, monkeypatch):
    path = shutil.copy(HERE / f"{example}.h5", tmp_path)
    stored, started, start = slotsim.read(path), [], engines.start
    assert stored.complete and json.dumps(stored.to_dict())
    monkeypatch.setattr(engines, "start", lambda *args: started.append(args[1]) or start(*args))
    monkeypatch.setattr(engines, "prepare", lambda scenario: None)
    resumed = slotsim.run(stored.scenario.replace({"run.replications": 9}), path, jobs=1)
    assert started == [8] * len(stored.points)
    before, after = (each.metric("cell.throughput_kbps").values for each in (stored, resumed))
    np.testing.assert_allclose(after[:, :8], before, rtol=1e-12)


def test_a_released_file_of_a_changed_model_opens_and_is_never_mixed(tmp_path):
    path = Path(shutil.copy(HERE / "packets.h5", tmp_path))  # it has Jakes fading
    stored = slotsim.read(path)
    assert stored.complete and stored.metric("packet_delay_ms", "video").mean.all()
    with pytest.raises(slotsim.InputError, match="different numerics"):
        slotsim.run(stored.scenario.replace({"run.replications": 9}), path, jobs=1)
    assert path.read_bytes() == (HERE / "packets.h5").read_bytes()
