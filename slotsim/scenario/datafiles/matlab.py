"""The arrays of a file from MATLAB's ordinary `save` (versions 4 to 7)."""

import io
import struct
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
_MATRIX, _COMPRESSED = 14, 15  # the types of element that hold others
_TYPES = {*range(1, 8), 9, *range(12, 19)}


def is_matlab(content: bytes) -> bool:
    return content[124:_HEADER_BYTES] in (b"\x00\x01IM", b"\x01\x00MI") or _is_version_4(content)


def _is_version_4(content: bytes) -> bool:
    """It has no signature, but starts with a matrix's type, shape, complexity and name."""
    for order, digit in (("<", 0), (">", 1)) if len(content) > 20 else ():
        kind, _, _, is_complex, length = struct.unpack_from(f"{order}5I", content)
        if 0 <= kind - 1000 * digit < 53 and is_complex < 2 and 1 < length <= 64:
            return content[19 + length : 20 + length] == b"\0"
    return False


def arrays(path: str, content: bytes) -> dict[str, Array]:
    from scipy.io import loadmat

    try:
        if not _is_version_4(content):
            _check(path, content)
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


def _check(path: str, content: bytes) -> None:
    """Refuse too much data, and elements of no known type, on which SciPy's reader crashes."""
    order: Literal["little", "big"] = "little" if content[126:128] == b"IM" else "big"
    room, pending = MAX_DATA_BYTES, [memoryview(content)[_HEADER_BYTES:]]
    while pending:
        data, at = pending.pop(), 0
        while at + 8 <= len(data):
            kind, size = (int.from_bytes(data[at + k : at + k + 4], order) for k in (0, 4))
            if kind >> 16:  # a small element, which lies within its tag
                kind, size = kind & 0xFFFF, 0
            if kind not in _TYPES:
                raise ValueError(f"it has an element of the unknown type {kind}")
            element = data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if kind == _COMPRESSED:
                element = memoryview(zlib.decompressobj().decompress(element, room + 1))
                if (room := room - len(element)) < 0:
                    raise too_large(path, MAX_DATA_BYTES)
            if kind in (_MATRIX, _COMPRESSED):
                pending.append(element)
