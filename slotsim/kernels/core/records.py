"""Record layouts. A kernel receives a record as one pointer, however many fields it has."""

from typing import Any

import numpy as np

Record = Any  # one element of a structured array, in annotations
BLOCK = 64  # slots come in blocks, which fill one vector
NEVER = 1 << 60  # a slot that no run reaches
_CACHE_LINE_BYTES = 64


def layout(**fields: Any) -> np.dtype:
    """A record of other records and of NumPy formats, such as "(64,)f4", in whole cache lines.

    Fields of whole lines go first, where they are aligned.
    """
    listed = sorted(fields.items(), key=lambda f: np.dtype(f[1]).itemsize % _CACHE_LINE_BYTES > 0)
    spare_bytes = -np.dtype(listed, align=True).itemsize % _CACHE_LINE_BYTES
    padding = [("padding", f"({spare_bytes},)u1")] if spare_bytes else []
    return np.dtype(listed + padding, align=True)


def offset_of(record: Any, path: str) -> int:
    """Of a field such as "link.noise", in bytes."""
    name, _, rest = path.partition(".")
    field, offset = record.fields[name]
    return offset + (offset_of(field, rest) if rest else 0)


def zeros(shape: int | tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    size_bytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size_bytes + _CACHE_LINE_BYTES, np.uint8)
    skip = -raw.ctypes.data % _CACHE_LINE_BYTES
    return raw[skip : skip + size_bytes].view(dtype).reshape(shape)


def resized(array: np.ndarray, length: int) -> np.ndarray:
    """An aligned copy with `length` rows, any new ones zero."""
    copy = zeros((length, *array.shape[1:]), array.dtype)
    copy[: len(array)] = array
    return copy


def restored(saved: np.ndarray, like: np.ndarray) -> np.ndarray:
    """An aligned copy of a stored array, in the very type that the kernels were compiled for."""
    return resized(saved.view(like.dtype), len(saved))
