import shlex
from pathlib import Path
from typing import NamedTuple

import pytest

from slotsim.cli import main

FIXTURE = Path(__file__).parents[1] / "storage" / "format-1.h5"


class Answer(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def slotsim(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("old.h5").write_bytes(FIXTURE.read_bytes())
    return lambda line: Answer(main(shlex.split(line)), *capsys.readouterr())
