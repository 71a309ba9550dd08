"""The arrays of a file from MATLAB's ordinary `save` (levels 5 to 7)."""

import io
import warnings
import zlib
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from slotsim.errors import InputError
from slotsim.scenario.datafiles.arrays import Array, in_memory
from slotsim.scenario.datafiles.table import damaged, too_large
from slotsim.scenario.fields import MAX_DATA_BYTES

_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of an element that is packed by zlib


def is_matlab(content: bytes) -> bool:
    return content[124:_HEADER_BYTES] in (b"\x00\x01IM", b"\x01\x00MI")


def arrays(path: str, content: bytes) -> dict[str, Array]:
    from scipy.io import loadmat

    try:
        _check_size(path, content)
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(content))
    except InputError:
        raise
    except Exception as error:  # SciPy has no one class for a damaged file
        raise damaged(path, error) from None
    named = ((name, value) for name, value in variables.items() if not name.startswith("__"))
    if not (found := dict(each for name, value in named for each in _numeric(name, value))):
        cause = "MATLAB's tables and cells cannot be read; save plain arrays, or use writetable"
        raise InputError(f"{path} holds no array of numbers. {cause}")
    return found


def _numeric(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """A variable's arrays of numbers; those of a struct as "name/field"."""
    if type(value) is not np.ndarray:  # an object, a function or a sparse matrix
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _numeric(f"{name}/{field}", value[field].item())
    elif value.dtype.kind in "iufbc" and value.size:
        yield name, in_memory(value)


def _check_size(path: str, content: bytes) -> None:
    order: Literal["little", "big"] = "little" if content[126:128] == b"IM" else "big"
    at, room = _HEADER_BYTES, MAX_DATA_BYTES
    while at < len(content):
        kind, size = (int.from_bytes(content[at + k : at + k + 4], order) for k in (0, 4))
        element = memoryview(content)[at + 8 : at + 8 + size]
        room -= len(
            zlib.decompressobj().decompress(element, room + 1) if kind == _COMPRESSED else element
        )
        if room < 0:
            raise too_large(path, MAX_DATA_BYTES)
        at += 8 + size
