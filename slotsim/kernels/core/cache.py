"""Compiled kernels on disk.

Numba's own cache misses an edit to a callee, fails for good on a damaged file, and has an index
that processes can race for. Here each compiled signature is one file, named by all that made it
and with a checksum. A file that cannot be read is compiled again, and one that cannot be written
is done without.
"""

import contextlib
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

_KERNELS = Path(__file__).parent.parent
_CHECKSUM_BYTES = 32


def _find_folder() -> Path | None:
    """The first writable place."""

    def user_cache() -> Path:
        import platformdirs

        return platformdirs.user_cache_path("slotsim")

    first = Path(os.environ.get("NUMBA_CACHE_DIR") or _KERNELS / "__pycache__") / "slotsim"
    for place in (lambda: first, user_cache):
        with contextlib.suppress(OSError):
            place().mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place(), prefix="x" * 48).close()  # as long as any name
            return place()
    return None


FOLDER = _find_folder()


@cache
def _source(package: str) -> bytes:
    return b"".join(path.read_bytes() for path in sorted((_KERNELS / package).glob("*.py")))


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


@cache
def source_digest(package: str) -> str:
    """Of a package of kernels, of all that it imports from the others, and of the compiler."""
    packages = [package]
    for name in packages:
        imported = re.findall(r"slotsim\.kernels\.(\w+)", _source(name).decode())
        packages += sorted(set(imported) - set(packages))
    return _digest([_source(name) for name in packages], numba.__version__, sys.version)


class Shelf:
    """The files of one kernel, one for each variant: a signature on a processor."""

    def __init__(self, function: Callable[..., Any]) -> None:
        package = Path(function.__code__.co_filename).parent.name
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        plain = [cell for cell in cells if isinstance(cell, int | float | str | tuple)]
        name = function.__module__, function.__qualname__
        self._stem = f"{function.__name__[:16]}-{_digest(source_digest(package), name, plain)}"

    def has_any(self) -> bool:
        return FOLDER is not None and any(FOLDER.glob(f"{self._stem}-*.nbc"))

    def read(self, variant: Any) -> bytes | None:
        if FOLDER is None:
            return None
        try:
            stored = (FOLDER / f"{self._stem}-{_digest(variant)}.nbc").read_bytes()
        except OSError:
            return None
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return payload if hashlib.sha256(payload).digest() == checksum else None

    def write(self, variant: Any, payload: bytes) -> None:
        if FOLDER is None:
            return
        path = FOLDER / f"{self._stem}-{_digest(variant)}.nbc"
        partial = path.with_suffix(f".{os.getpid()}")
        with contextlib.suppress(OSError):
            try:
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
