"""Writing format 1: HDF5 whose dimension scales follow netCDF-4, so that xarray names them."""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import h5py
import numpy as np

from slotsim.results import checksums
from slotsim.results.durable import replacing
from slotsim.results.layout import Layout, Variable

if TYPE_CHECKING:
    from slotsim.results.results import Results

_WORTH_COMPRESSING = 1024  # values; a chunk's index outweighs any saving on fewer
_NO_COORDINATE = "This is a netCDF dimension but not a netCDF variable."


@contextmanager
def creating(path: Path, scratch: Path | None = None) -> Iterator[h5py.File]:
    """A new HDF5 file that takes the path's place only once it is whole."""
    with replacing(path, scratch) as raw:
        sink = _Sink(raw)
        try:
            with h5py.File(sink, "w", track_order=True) as file:
                yield file
        finally:
            if sink.error:
                raise sink.error


def write_results(file: h5py.File, results: Results, between: Callable[[], None]) -> None:
    """Fill the root group and the attachments, calling `between` after each variable."""
    layout = Layout(results)
    file.attrs.update(layout.attributes)
    file.attrs[checksums.ATTRIBUTE] = checksums.of_text(layout.attributes.get("scenario", ""))
    if layout.labels:
        file.attrs["coordinates"] = " ".join(layout.labels)
    for variable in layout.variables():
        write_variable(file, variable, layout.sizes)
        between()
    attachments = results.provenance.attachments if results.provenance else {}
    for number, (name, content) in enumerate(attachments.items()):
        data = np.frombuffer(content, np.uint8)
        stored = Variable(f"file_{number}", (f"byte_{number}",), data, "1", name)
        write_variable(file.require_group("attachments"), stored, {f"byte_{number}": len(data)})


def write_variable(group: h5py.Group, variable: Variable, sizes: dict[str, int]) -> None:
    shape = tuple(sizes[name] for name in variable.dimensions)
    dtype = variable.rows.dtype if isinstance(variable.rows, np.ndarray) else np.dtype(float)
    step = max(checksums.BLOCK_VALUES // math.prod(shape[1:]), 1)
    storage: dict[str, Any] = {"dtype": h5py.string_dtype() if dtype.kind == "O" else dtype}
    if dtype.kind != "O" and math.prod(shape) >= _WORTH_COMPRESSING:
        storage |= {"chunks": (min(step, shape[0]), *shape[1:]), "compression": 1}
    dimensions = dict(zip(variable.dimensions, shape, strict=True))
    dataset = create(group, variable.name, dimensions, variable.attributes, **storage)
    crc = 0
    for start in range(0, shape[0], step):
        rows = slice(start, start + step)
        dataset[rows] = block = variable.block(sizes, rows)
        crc = checksums.extended(crc, block)
    dataset.attrs[checksums.ATTRIBUTE] = crc


def create(
    group: h5py.Group,
    name: str,
    dimensions: Mapping[str, int],
    attributes: Mapping[str, str],
    **storage: Any,
) -> h5py.Dataset:
    """An empty dataset with named dimensions. One named like its dimension is the coordinate."""
    dataset = group.create_dataset(name, tuple(dimensions.values()), **storage)
    dataset.attrs.update(attributes)
    for axis, (dimension, size) in zip(dataset.dims, dimensions.items(), strict=True):
        if dimension == name:
            dataset.make_scale(name)
        else:
            axis.attach_scale(_scale(group, dimension, size))
        axis.label = dimension
    return dataset


def _scale(group: h5py.Group, dimension: str, size: int) -> h5py.Dataset:
    if dimension not in group:
        bare = create(group, dimension, {dimension: size}, {"units": "1"}, dtype="f4")
        bare.make_scale(f"{_NO_COORDINATE}{size:10d}")  # never written, so it takes no room
    return group[dimension]


class _Sink(io.RawIOBase):
    """A file that keeps its first error for later: HDF5 cannot close after a failed write."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.error: OSError | None = None

    def _attempt(self, action: str, *arguments: Any) -> int:
        if self.error is None:
            try:
                return getattr(self._file, action)(*arguments)
            except OSError as error:
                self.error = error
        return 0

    def write(self, data: Any) -> int:
        self._attempt("write", data)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        return self._attempt("readinto", buffer)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._attempt("seek", offset, whence)

    def truncate(self, size: int | None = None) -> int:
        return self._attempt("truncate", size)
