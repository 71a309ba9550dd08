"""Columns from an HDF5 file: 1-D datasets, fields of a table, or columns of a matrix."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from slotsim.errors import InputError
from slotsim.scenario.datafiles.cells import Cells
from slotsim.scenario.datafiles.delimited import no_column
from slotsim.scenario.fields import MAX_DATA_BYTES, MAX_USERS
from slotsim.scenario.files import DataFile

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(file: DataFile) -> bool:
    return any(file.content.startswith(_SIGNATURE, at) for at in (0, 512))  # MATLAB's is at 512


def read_columns(file: DataFile, columns: Sequence[str | int] | None) -> list[Cells]:
    """The named columns, or all of them. "name/2" is the second column of a matrix."""
    import h5py

    try:
        with h5py.File(io.BytesIO(file.content)) as root:
            found: dict[str, tuple[Any, Any]] = {}
            root.visititems(lambda name, item: found.update(_columns_of(name, item)))
            names = list(found) if columns is None else [str(c).strip("/") for c in columns]
            for name in names:
                if name not in found:
                    raise no_column(file.path, name, list(found))
            if sum(found[name][0].shape[0] for name in names) * 8 > 4 * MAX_DATA_BYTES:
                raise InputError(f"{file.path} unpacks to too many samples; shorten it")
            cells = [_read(file.path, name, *found[name]) for name in names]
    except (OSError, KeyError, RuntimeError, TypeError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{file.path} is damaged or cut short: {cause}") from None
    if len({len(each.values) for each in cells}) > 1 and columns:
        lengths = ", ".join(f"{each.name} has {len(each.values)}" for each in cells[:12])
        raise InputError(f"{file.path}: the columns differ in length: {lengths}")
    return cells


def _columns_of(name: str, item: Any) -> dict[str, tuple[Any, Any]]:
    """Each column of a dataset, with the index that reads it."""
    # Data kept in other files would escape the fingerprint, and would not reach the workers.
    if not getattr(item, "shape", None) or item.external or item.is_virtual:
        return {}
    if item.dtype.names:
        return {f"{name}/{field}": (item, field) for field in item.dtype.names}
    if item.size == max(item.shape):
        return {name: (item, ())}
    if item.ndim == 2 and item.shape[1] <= MAX_USERS:
        return {f"{name}/{k + 1}": (item, np.s_[:, k]) for k in range(item.shape[1])}
    return {}


def _read(path: str, name: str, dataset: Any, index: Any) -> Cells:
    if dataset.nbytes > 4 * MAX_DATA_BYTES:
        raise InputError(f"{path}: {name} unpacks to over {4 * MAX_DATA_BYTES // 2**20} MiB")
    values = np.ravel(dataset[index])
    if values.ndim != 1 or values.dtype.kind not in "iufSO":
        raise InputError(f"{path}: {name} holds neither real numbers nor text")
    unit = _text(dataset.attrs.get("units", ""))
    if values.dtype.kind in "SO":
        return Cells(path, name, [_text(value) for value in values], unit=unit, decimal=".")
    return Cells(path, name, values, unit=unit)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
