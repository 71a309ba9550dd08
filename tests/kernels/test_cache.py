"""Where compiled code is kept, and that it is never stale or fatal."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import slotsim

PROBE = """
from slotsim.kernels.core.jit import entry
from slotsim.kernels.model.callee import answer

@entry
def ask(x):
    return answer(x)
"""
CALLEE = """
from slotsim.kernels.core.jit import inlined

@inlined
def answer(x):
    return x + {}
"""
ASK = """
from slotsim.kernels.core.cache import FOLDER
from slotsim.kernels.fluid.probe import ask
print(ask(1), sum(ask.dispatcher.stats.cache_hits.values()), FOLDER)
"""


@pytest.fixture
def root(tmp_path):
    """A copy of the kernels, with a tiny one added."""
    source = Path(slotsim.__file__).parent / "kernels"
    kernels = tmp_path / "slotsim/kernels"
    shutil.copytree(source, kernels, ignore=shutil.ignore_patterns("__pycache__"))
    (kernels.parent / "__init__.py").touch()
    shutil.copy(source.with_name("errors.py"), kernels.parent)
    (kernels / "fluid/probe.py").write_text(PROBE)
    (kernels / "model/callee.py").write_text(CALLEE.format(1))
    return tmp_path


def ask(root, **environment):
    """The kernel's answer, whether it came from the cache, and the cache's folder."""
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    output = subprocess.check_output(
        [sys.executable, "-c", ASK], cwd=root, env=inherited | environment, text=True
    )
    answer, hits, folder = output.split(maxsplit=2)
    return int(answer), hits == "1", Path(folder.strip())


@pytest.mark.slow
def test_a_damaged_file_and_an_edited_callee_are_compiled_again(root):
    *first, folder = ask(root)
    assert first == [2, False] and folder.is_relative_to(root)
    (file,) = folder.iterdir()
    file.write_bytes(file.read_bytes()[:100])
    assert ask(root)[:2] == (2, False)
    assert ask(root)[:2] == (2, True)
    (root / "slotsim/kernels/model/callee.py").write_text(CALLEE.format(20))
    assert ask(root)[:2] == (21, False)


def test_an_install_that_takes_no_cache_uses_the_users_or_none(root):
    (root / "slotsim/kernels/__pycache__").touch()  # which stops even the superuser
    home = str(root / "home")
    assert ask(root, HOME=home, XDG_CACHE_HOME=home)[2].is_relative_to(home)
    too_long = str(root / ("x" * 300))
    found = ask(root, NUMBA_CACHE_DIR=too_long, HOME=too_long, XDG_CACHE_HOME=too_long)
    assert found == (2, False, Path("None"))
