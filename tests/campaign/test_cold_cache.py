import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow


def test_processes_share_a_cold_cache_and_the_next_compiles_nothing(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def start(name):
        arguments = f"-m slotsim run fluid --set run.flows=2000 --json -o {name}.h5".split()
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, **pipes
        )

    def cache():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb[ci]")}

    processes = [start(name) for name in "abc"]
    printed, said = zip(*(process.communicate() for process in processes), strict=True)
    assert [process.returncode for process in processes] == [0, 0, 0], said
    assert any("Compiling" in each for each in said)
    compiled = cache()
    again, notes = start("d").communicate()
    assert set(printed) == {again}
    assert "Compiling" not in notes
    assert cache() == compiled != {}
