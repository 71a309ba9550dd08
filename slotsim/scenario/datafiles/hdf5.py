"""The arrays of an HDF5 file, which may be MATLAB's `-v7.3`."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from slotsim.scenario.datafiles.arrays import MAX_ARRAY_BYTES, Array, text_of
from slotsim.scenario.datafiles.heaps import CheckedHeaps
from slotsim.scenario.datafiles.table import damaged, too_large

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical")


def is_hdf5(content: bytes) -> bool:
    return any(content.startswith(_SIGNATURE, at) for at in (0, 512))  # MATLAB's is at 512


def arrays(path: str, content: bytes) -> dict[str, Array]:
    found = {}

    def visit(name: str, item: Any) -> None:
        # Data kept in other files would escape the fingerprint, and would not reach the workers.
        if not getattr(item, "shape", None) or item.external or item.is_virtual:
            return
        kind = text_of(item.attrs.get("MATLAB_class", ""))
        if kind and (not kind.startswith(_MATLAB_NUMBERS) or "MATLAB_empty" in item.attrs):
            return  # the numbers of MATLAB's text, tables and dates are no samples
        is_matlab = bool(kind)  # which stores a matrix transposed
        found[name] = Array(
            item.shape[::-1] if is_matlab else item.shape,
            partial(_load, path, content, name, is_matlab),
            item.dtype.names or (),
            text_of(item.attrs.get("units", "")),
            transpose_if_wide=is_matlab,
            stored_transposed=is_matlab,
        )

    with _opened(path, content) as root:
        root.visititems(visit)
    return found


def _load(path: str, content: bytes, name: str, is_transposed: bool) -> np.ndarray:
    with _opened(path, content) as root:
        if root[name].nbytes > MAX_ARRAY_BYTES:
            raise too_large(path, MAX_ARRAY_BYTES)
        return root[name][()].T if is_transposed else root[name][()]


@contextmanager
def _opened(path: str, content: bytes) -> Iterator[Any]:
    import h5py

    try:
        with h5py.File(CheckedHeaps(io.BytesIO(content))) as root:
            yield root
    except (OSError, KeyError, RuntimeError, TypeError) as error:
        raise damaged(path, error) from None
