"""Files that are either whole or absent, whenever the process or the machine stops."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from slotsim.errors import InputError

TEMPORARY_SUFFIX = ".tmp"
PATIENCE_S = 1.0  # Windows neither replaces nor removes a file while anyone has it open


@contextmanager
def replacing(
    path: Path, scratch: Path | None = None, patience_s: float = PATIENCE_S
) -> Iterator[BinaryIO]:
    """Write under a temporary name, in `scratch` or beside the path; then sync and rename."""
    if path.exists() and not path.is_file():  # a rename would replace even a device
        raise InputError(f"{path} is not a file; choose another name")
    temporary = (scratch or path.parent) / f"{os.urandom(8).hex()}{TEMPORARY_SUFFIX}"
    try:
        with temporary.open("x+b") as file:
            yield file
            file.flush()
            _sync(file.fileno())
        _retried(lambda: temporary.replace(path), patience_s)
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):
            error.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()
    _sync_folder(path.parent)


def remove(path: Path) -> None:
    _retried(lambda: path.unlink(missing_ok=True), PATIENCE_S)


def refuse_existing(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists; choose another name, or replace it with --force")


def write_files(files: Mapping[Path, bytes], force: bool) -> None:
    """Write them all or, if one would replace other content without `force`, none."""
    changed = [p for p, content in files.items() if not p.is_file() or p.read_bytes() != content]
    refuse_existing(() if force else changed)
    for path in changed:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(files[path])


def _retried(action: Callable[[], object], patience_s: float) -> None:
    deadline_s, pause_s = time.monotonic() + patience_s, 0.01
    while True:
        try:
            action()
            return
        except PermissionError:
            if time.monotonic() > deadline_s:
                raise
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, 0.25)


def _sync(descriptor: int) -> None:
    if sys.platform == "darwin":  # whose fsync leaves the data in the drive's cache
        import fcntl

        with suppress(OSError):  # not every file system can
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows and some network file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)
