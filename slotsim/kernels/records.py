"""Record layouts. A kernel receives a record as one pointer, however many fields it has."""

from typing import Any

import numpy as np

Record = Any  # one element of a structured array, in annotations
_CACHE_LINE_BYTES = 64


def layout(**fields: str) -> np.dtype:
    """A record of the given NumPy formats, such as "f8" or "(64,)f4", in whole cache lines."""
    listed = list(fields.items())
    spare_bytes = -np.dtype(listed, align=True).itemsize % _CACHE_LINE_BYTES
    padding = [("padding", f"({spare_bytes},)u1")] if spare_bytes else []
    return np.dtype(listed + padding, align=True)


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
