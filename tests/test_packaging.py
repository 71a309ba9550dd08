"""Installing: the wheel, the oldest dependencies that are allowed, and too old a Python."""

import os
import shutil
import subprocess
import sys
import tomllib
import venv
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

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
        "import slotsim\n"
        "assert all(slotsim.load(name).points() for name in examples.names())\n"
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


def test_the_lowest_versions_of_the_dependencies_work(tmp_path):
    """In an environment of their own, on a tour that reaches each of them."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    needs = map(Requirement, [*project["dependencies"], *project["optional-dependencies"]["rl"]])
    lowest = [f"{r.name}=={s.version}" for r in needs for s in r.specifier if s.operator == ">="]
    venv.create(tmp_path / "lowest")
    python = tmp_path / "lowest" / ("Scripts" if os.name == "nt" else "bin") / "python"
    install = [
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--quiet",
        "--no-compile",
    ]
    subprocess.run([*install, "--only-binary", ":all:", *lowest], check=True)
    (tmp_path / "snr.csv").write_text("time,snr_db\n2026-01-01 10:00:00,3\n2026-01-01 10:00:01,9\n")
    (tmp_path / "s.toml").write_text(
        "[run]\nslots = 2000\n[output]\ntimeline_slots = 50\n[classes.a]\n"
        'trace = { file = "snr.csv", column = "snr_db", time_column = "time" }\n'
        '[classes.b]\nplacement = "uniform"\narrivals_per_s = 5\nsize_kbit = 50\n'
    )
    script = (
        "import slotsim.env; from slotsim.cli import main\n"
        "for line in 'run s.toml -j 1', 'report s.h5', 'export s.h5 -o again/s.toml':\n"
        "    assert main(line.split()) == 0, line"
    )
    keys = {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    subprocess.run([python, "-c", script], cwd=tmp_path, env=os.environ | keys, check=True)
    assert "Slot by slot" in (tmp_path / "s.html").read_text("utf-8")


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_make_refuses_an_old_python_and_leaves_no_environment(tmp_path):
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    old = tmp_path / "python3.9"
    old.write_text(
        f'#!/bin/sh\nexec {sys.executable} -c "import sys; sys.version_info = (3, 9)\n$2"'
    )
    old.chmod(0o755)
    done = subprocess.run(
        ["make", "demo", f"PYTHON={old}"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode and "needs Python 3.11" in done.stdout
    assert not (tmp_path / ".venv").exists()
