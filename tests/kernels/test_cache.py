"""Where compiled code is kept, and that it is never stale."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import slotsim

SHOW = "from slotsim.kernels.core.jit import CACHE_FOLDER; print(CACHE_FOLDER)"


def cache_folder(root, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    output = subprocess.check_output(
        [sys.executable, "-c", SHOW], cwd=root, env=inherited | environment, text=True
    )
    return Path(output.strip())


def copy_package(root):
    source = Path(slotsim.__file__).parent
    shutil.copytree(source, root / "slotsim", ignore=shutil.ignore_patterns("__pycache__"))


def test_an_edit_to_a_callee_changes_the_cache(tmp_path):
    copy_package(tmp_path)
    before = cache_folder(tmp_path)
    assert before.is_relative_to(tmp_path)
    assert cache_folder(tmp_path) == before
    with (tmp_path / "slotsim/kernels/channel/fading.py").open("a") as file:
        file.write("\n")
    assert cache_folder(tmp_path) != before


def test_an_install_that_takes_no_cache_uses_the_users(tmp_path):
    copy_package(tmp_path)
    (tmp_path / "slotsim/kernels/__pycache__").touch()  # which stops even the superuser
    home = tmp_path / "home"
    assert cache_folder(tmp_path, HOME=str(home), XDG_CACHE_HOME=str(home)).is_relative_to(home)
