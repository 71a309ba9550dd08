"""A damaged results file gives a clear error or the right output, and never hangs."""

import faulthandler
import random
import re
from pathlib import Path

import h5py
import pytest

import slotsim
from slotsim.cli import main

RELEASED = Path(__file__).parents[1] / "released"
VERSION = slotsim.__version__.encode()
SMALL = slotsim.Scenario(run={"slots": 2000}, classes={"u": {"snr_db": [0, 5]}})


@pytest.fixture(autouse=True)
def no_hang():
    """No signal reaches a loop inside HDF5."""
    faulthandler.dump_traceback_later(600, exit=True)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    slotsim.run(SMALL, path := tmp_path_factory.mktemp("fresh") / "small.h5", jobs=1)
    return path


def damage(content, lots):
    """Half of the damages fall in a heap, where HDF5 has no checksum."""
    heaps = [match.start() for match in re.finditer(b"GCOL", content)]
    at = lots.choice([lots.randrange(len(content)), lots.choice(heaps) + lots.randrange(4096)])
    at, size = min(at, len(content) - 1), lots.choice([1, 8, 64, 512, 4096])
    flipped = bytes([content[at] ^ 1 << lots.randrange(8)])
    patch = lots.choice([flipped, bytes(size), b"\xff" * size, lots.randbytes(size)])
    return (content[:at] + patch + content[at + len(patch) :])[: len(content)]


def assert_refused_or_right(source, path, count, seen):
    content, lots, refused = source.read_bytes(), random.Random(1), 0
    expected = seen(slotsim.read(source))
    for number in range(count):
        path.write_bytes(damage(content, lots))
        try:
            assert seen(slotsim.read(path)) == expected, number
        except slotsim.InputError as error:
            assert re.search("bad.h5 is (damaged|truncated|not a slotsim)", str(error))
            refused += 1
    assert refused > count / 4


@pytest.mark.parametrize("count", [20, pytest.param(100, marks=pytest.mark.slow)])
def test_random_damage(fresh, tmp_path, count):
    assert_refused_or_right(
        fresh, tmp_path / "bad.h5", count, lambda r: (r.to_dict(), r.provenance)
    )


@pytest.mark.parametrize("name", ["trace.h5", "token-bucket.h5"])  # one of each release
def test_random_damage_to_a_released_file(name, tmp_path):
    assert_refused_or_right(RELEASED / name, tmp_path / "bad.h5", 10, slotsim.Results.to_dict)


@pytest.mark.parametrize("command", ["show", "export", "run"])
def test_a_zeroed_block_in_a_heap_is_bad_input(command, fresh, tmp_path, capsys):
    content, path = bytearray(fresh.read_bytes()), tmp_path / "bad.h5"
    at = content.index(b"GCOL") + 16
    content[at : at + 512] = bytes(512)
    path.write_bytes(content)
    (tmp_path / "s.toml").write_text(SMALL.to_toml())
    before = [str(tmp_path / "s.toml"), "-o"] * (command == "run")
    assert main([command, *before, str(path)]) == 2
    assert "bad.h5 is damaged" in capsys.readouterr().err
    assert path.read_bytes() == content


@pytest.mark.parametrize("text", [b"users.slot_share", b"theory\0", VERSION, b"slotsim\0"])
def test_a_changed_letter_in_an_attribute_is_noticed(text, fresh, tmp_path):
    content = fresh.read_bytes()
    at = content.index(len(text.strip(b"\0")).to_bytes(8, "little") + text) + 8
    (path := tmp_path / "bad.h5").write_bytes(content[:at] + b"X" + content[at + 1 :])
    with pytest.raises(slotsim.InputError, match="is damaged"):
        slotsim.read(path)


def test_a_zeroed_heap_in_a_data_file_is_bad_input(tmp_path):
    with h5py.File(path := tmp_path / "sizes.h5", "w") as file:
        file.create_dataset("size", data=[40.0, 80.0]).attrs["units"] = "kbit"
    content = bytearray(path.read_bytes())
    at = content.index(b"GCOL") + 16
    content[at : at + 64] = bytes(64)
    path.write_bytes(content)
    sizes = {"dist": "empirical", "file": str(path)}
    with pytest.raises(slotsim.InputError, match=r"sizes\.h5.*heap"):
        slotsim.Scenario(classes={"a": {"snr_db": 0, "arrivals_per_s": 1, "size_kbit": sizes}})
