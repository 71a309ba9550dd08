"""Numba's internals: where they are used, and what happens when they change."""

import logging
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import slotsim.campaign
from slotsim.kernels.core import compiler

ROOT = Path(slotsim.__file__).parent
RUN = ["run", "fluid", "--set", "run.flows=2000", "--json", "--jobs", "1"]


def command(folder, prelude="", **environment):
    code = f"import sys\n{prelude}\nfrom slotsim.cli import main\nsys.exit(main({RUN}))"
    environment |= {"PYTHONPATH": str(ROOT.parent)}
    folder.mkdir(exist_ok=True)
    options = {"cwd": folder, "env": os.environ | environment, "capture_output": True, "text": True}
    return subprocess.run([sys.executable, "-c", code], **options)


def test_one_module_names_them_and_the_version_is_capped():
    private = re.compile(r"numba\.(core|np)\b|from numba import .*\b(core|np)\b")
    naming = [p for p in ROOT.rglob("*.py") if private.search(p.read_text(encoding="utf-8"))]
    assert set(naming) <= {Path(compiler.__file__)}
    assert not compiler._missing
    assert f'"{compiler.TESTED}"' in (ROOT.parent / "pyproject.toml").read_text(encoding="utf-8")


def test_a_disabled_compiler_is_bad_input(tmp_path):
    done = command(tmp_path, NUMBA_DISABLE_JIT="1")
    assert done.returncode == 2
    assert re.fullmatch("error: NUMBA_DISABLE_JIT is set.*unset it.*\n", done.stderr)


def test_without_a_name_that_vectors_need_it_says_which_numba(monkeypatch):
    monkeypatch.delattr("numba.core.cgutils.raw_memmove")
    with pytest.raises(slotsim.RunError, match=f'raw_memmove.*pip install "{compiler.TESTED}"'):
        compiler._private("core:cgutils", "raw_memmove", needed=True)


@pytest.mark.slow
def test_without_another_plain_njit_gives_the_same_numbers(tmp_path):
    prelude = "import numba.core.compiler as c; del c.CompileResult._rebuild"
    plain, tuned = command(tmp_path / "plain", prelude), command(tmp_path / "tuned")
    assert "has changed core.compiler.CompileResult" in plain.stderr
    assert plain.returncode == 0 and plain.stdout == tuned.stdout


def test_compiling_is_announced_and_then_reported_while_it_lasts(monkeypatch, caplog):
    clock = SimpleNamespace(now_s=0)
    monkeypatch.setattr(compiler, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    monkeypatch.setattr(compiler._event, "register", lambda *_: None)
    caplog.set_level(logging.INFO, compiler.log.name)
    listener = compiler._Compiling("numba:compile")
    kernel, other = (SimpleNamespace(data={"dispatcher": d}) for d in (compiler.outer(abs_), abs_))
    start, end = listener.on_start, listener.on_end
    for clock.now_s, call, event in [
        *((0, start, other), (0, end, other)),  # a plug-in
        *((1, start, kernel), (2, start, other), (3, end, other)),
        *((10, start, other), (11, end, other), (12, end, kernel)),
        (40, start, kernel),  # one that the run reaches later
    ]:
        call(event)
    assert caplog.messages[0].startswith("Compiling for this kind")
    assert caplog.messages[1:] == [f"Still compiling ({s} s so far)." for s in (9, 11)]


def abs_(x):
    return abs(x)


def test_progress_in_python_shows_compiling_for_that_run_alone(monkeypatch, capsys):
    log = logging.getLogger("slotsim.kernels.probe")
    monkeypatch.setattr("slotsim.campaign.runner.Runner.in_memory", lambda _: log.info("Compiling"))
    for progress in (True, False):
        slotsim.campaign.run("fluid", progress=progress)
        assert capsys.readouterr().err.count("Compiling") == progress
