"""A run outlives a disk that fails, a folder that is deleted, and a name that is not UTF-8."""

import errno
import io
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

import slotsim
from slotsim.campaign.checkpoint import output
from slotsim.campaign.checkpoint.files import read_records, write_records
from slotsim.campaign.checkpoint.records import pack, unpack
from slotsim.cli import main
from slotsim.report import progress
from slotsim.storage import durable
from tests.campaign import cases
from tests.campaign.cases import contents, flows, stop


@pytest.fixture
def refusing(monkeypatch):
    """Renames onto names that match `pattern` fail `times` times, as under a reader on Windows."""
    state, replace = SimpleNamespace(pattern="*.piece", times=0, error=errno.EACCES), Path.replace

    def refuse(source, target):
        if state.times and target.match(state.pattern):
            state.times -= 1
            raise OSError(state.error, os.strerror(state.error))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refuse)
    return state


@pytest.mark.parametrize("pattern", ["*.piece", "out.h5"])
def test_a_rename_waits_for_a_reader(out, whole, refusing, caplog, pattern):
    refusing.pattern, refusing.times = pattern, 3
    slotsim.run(flows(), out, jobs=1)
    assert not refusing.times and not caplog.text
    assert contents(out) == contents(whole)


@pytest.mark.parametrize("times", [2, 10**9])
def test_failed_checkpoints_warn_once_and_lose_nothing(out, whole, refusing, caplog, times):
    refusing.times, refusing.error = times, errno.EIO
    slotsim.run(flows(), out, jobs=1, checkpoint_s=1e-6)
    assert caplog.text.count("the run goes on") == 1
    assert contents(out) == contents(whole)


def test_unsaved_work_cannot_fill_the_memory(out, refusing, monkeypatch):
    refusing.times, refusing.error = 10**9, errno.ENOSPC
    monkeypatch.setattr(output, "MOST_UNSAVED_BYTES", 20_000)
    with pytest.raises(slotsim.RunError, match=r"No space.*could not be saved is lost"):
        slotsim.run(flows(), out, jobs=1, checkpoint_s=1e-6)


def test_a_file_that_stays_open_keeps_the_work(out, whole, refusing, monkeypatch, started):
    refusing.pattern, refusing.times = "out.h5", 10**9
    monkeypatch.setattr(output, "READER_S", 0)
    with pytest.raises(slotsim.RunError, match=r"close any program.*work is kept"):
        slotsim.run(flows(), out, jobs=1)
    refusing.times = 0
    slotsim.run(flows(), out, jobs=1)
    assert len(started) == 6 and contents(out) == contents(whole)


def deleting(folder, then=None):
    todo = [folder]

    def watch(status):
        if status.replications_done == 4 and todo:
            shutil.rmtree(todo.pop())
            if then:
                raise then

    return watch


def test_deleted_work_is_redone(out, whole, caplog):
    watch = deleting(out.with_name("out.h5.parts"))
    slotsim.run(flows(), out, jobs=1, checkpoint_s=1e-6, progress=watch)
    assert "was deleted" in caplog.text
    assert contents(out) == contents(whole)


@pytest.mark.parametrize("then", [None, KeyboardInterrupt])
def test_nothing_is_said_to_be_kept_in_a_deleted_folder(tmp_path, then):
    folder = tmp_path / "night"
    with pytest.raises(then or slotsim.RunError, match="is gone") as caught:
        slotsim.run(flows(), folder / "out.h5", jobs=1, progress=deleting(folder, then))
    assert "kept" not in str(caught.value) and not folder.exists()


@pytest.mark.parametrize("spoil", ["index", "data", "listing"])
def test_an_unsound_checkpoint_with_a_valid_checksum_is_redone(
    out, whole, short_chunks, caplog, spoil
):
    stop(flows(), out, 0.25)
    path = out.with_name("out.h5.parts") / "checkpoint.piece"
    ((record, extent),) = read_records(path)
    snapshot = unpack(extent.read())
    snapshot["state.sector"]["users"] = 10**9
    changes = {
        "index": {"data": pack(snapshot)},
        "data": {"data": b"x"},
        "listing": {"end_row": "1"},
    }
    with suppress(ValueError):  # which it raises on listing what it has written
        write_records(path, [record._replace(**changes[spoil])])
    slotsim.run(flows(), out, jobs=1)
    assert ("is damaged" if spoil == "listing" else "checkpoint is not valid") in caplog.text
    assert contents(out) == contents(whole)


def test_progress_from_python_survives_a_closed_stream(monkeypatch):
    monkeypatch.setattr(progress, "LINE_EVERY_S", (0, 0))
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    with progress.ProgressDisplay() as display:
        stream.close()
        assert slotsim.run(cases.permanent(), jobs=1, progress=display).complete


@pytest.mark.skipif(sys.platform != "linux", reason="needs names of any bytes")
def test_names_in_latin_1_are_stored_and_resumed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scenario, sizes = os.fsdecode(b"caf\xe9.toml"), os.fsdecode(b"gr\xf6\xdfe.csv")
    Path(scenario).write_text(cases.FLOWS)
    Path(sizes).write_text("kbit\n40\n80\n")
    settings = ["classes.web.size_kbit={dist=empirical}", "scheduler.name=pf"]
    settings.append(f"sweep.classes.web.size_kbit.file=[{sizes}]")
    arguments = ["run", scenario, "-j1", *(f"--set={each}" for each in settings)]
    assert main(arguments) == main(arguments) == 0, capsys.readouterr().err
    results = slotsim.read(stored := scenario.replace(".toml", ".h5"))
    assert (results.provenance.name, list(results.scenario.attachments())) == (
        "café",
        ["größe.csv"],
    )
    for target in ("out.csv", "out.toml"):
        assert main(["export", stored, "-o", target]) == 0


@pytest.mark.parametrize("is_supported", [True, False])
def test_macos_flushes_the_drive_too(tmp_path, monkeypatch, is_supported):
    calls = []

    def fcntl(descriptor, command):
        calls.append(command)
        if not is_supported:
            raise OSError(errno.ENOTSUP, "not here")

    monkeypatch.setitem(sys.modules, "fcntl", SimpleNamespace(fcntl=fcntl, F_FULLFSYNC="full"))
    monkeypatch.setattr(durable, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("plain"))
    durable.write_files({tmp_path / "a": b"1"}, force=False)
    assert calls == (["full"] if is_supported else ["full", "plain"]) * 2  # the file and its folder
