"""What the releases promised: its names work, and the files that it wrote open and resume."""

import inspect
import json
import pkgutil
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import slotsim
from slotsim import engines
from slotsim.cli import cli
from slotsim.engines.numerics import numerics
from slotsim.studies import papers

HERE = Path(__file__).parent
NAMES = (HERE / "names.txt").read_text(encoding="utf-8").splitlines()
FILES = sorted(path.name for path in HERE.glob("*.h5"))


def listed(prefix):
    return [name.removeprefix(prefix) for name in NAMES if name.startswith(prefix)]


def test_items_keys_and_choices():
    assert set(listed("item ")) <= {item.name for item in papers.items()}
    schema = json.dumps(slotsim.Scenario.model_json_schema())
    words = [name.removeprefix("= ") for name in listed("key ")]
    numbers = re.findall(r"\d+", "".join(re.findall(r'"enum": \[[\d, ]+\]', schema)))
    missing = [word for word in words if f'"{word}"' not in schema and word not in numbers]
    assert len(words) > 200 and missing == []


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


def has_todays_numerics(path):
    with h5py.File(path) as file:
        keys = file["resume/fingerprint"].asstr()[()]
    stored = ["".join(re.findall(r"\+\w+", key)) for key in keys]
    return stored == [numerics(point) for _, point in slotsim.read(path).scenario.points()]


@pytest.mark.parametrize("name", FILES)
def test_a_released_file_opens_whole(name):
    stored = slotsim.read(HERE / name)
    assert stored.complete and json.dumps(stored.to_dict()) and str(stored)
    assert len(stored.points) == len(stored.scenario.points())
    read = stored.to_xarray()
    with h5py.File(HERE / name) as file:
        metrics = {key: data[()] for key, data in file.items() if "metric" in data.attrs}
    assert len(metrics) > 10
    for key, values in metrics.items():
        if not np.isnan(metrics[re.sub("_exact$", "_theory", key)]).all():
            np.testing.assert_allclose(read[key], values, rtol=1e-12, err_msg=key)


@pytest.mark.parametrize("name", FILES)
def test_a_released_file_resumes_unless_its_numerics_were_raised(name, tmp_path, monkeypatch):
    path = Path(shutil.copy(HERE / name, tmp_path))
    stored, started, start = slotsim.read(path), [], engines.start
    done = stored.scenario.run.replications
    more = stored.scenario.replace({"run.replications": done + 1})
    if not has_todays_numerics(path):
        with pytest.raises(slotsim.InputError, match="different numerics"):
            slotsim.run(more, path, jobs=1)
        assert path.read_bytes() == (HERE / name).read_bytes()
        return
    monkeypatch.setattr(engines, "start", lambda *args: started.append(args[1]) or start(*args))
    monkeypatch.setattr(engines, "prepare", lambda scenario: None)
    resumed = slotsim.run(more, path, jobs=1)
    assert started == [done] * len(stored.points)
    before, after = (each.metric("cell.throughput_kbps").values for each in (stored, resumed))
    np.testing.assert_allclose(after[:, :done], before, rtol=1e-12)


def test_the_files_cover_both_outcomes():
    assert has_todays_numerics(HERE / "cell.h5") and not has_todays_numerics(HERE / "packets.h5")
