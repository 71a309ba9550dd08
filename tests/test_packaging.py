"""The wheel holds all that the commands need."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from slotsim.scenario import examples

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


def test_the_wheel_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    site = tmp_path / "site"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    script = (
        "from slotsim.cli import main; from slotsim.scenario import examples\n"
        "assert main(['init', 'own-scheduler']) == main(['reproduce', 'ishizaki-table2']) == 0\n"
        "print(examples.folder(), *examples.names(), sep='\\n')"
    )
    environment = os.environ | {"PYTHONPATH": str(site)}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
    )
    expected = [str(site.resolve() / "slotsim" / "configs"), *examples.names()]
    assert printed.splitlines()[-len(expected) :] == expected
    assert (tmp_path / "own_scheduler.py").exists()
    assert "ishizaki-table2" in (tmp_path / "reproduction" / "report.html").read_text("utf-8")
