"""Writing format 1: HDF5 whose dimension scales follow netCDF-4, so that xarray names them."""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import h5py
import numpy as np

from slotsim.storage import checksums, timeline
from slotsim.storage.durable import PATIENCE_S, replacing
from slotsim.storage.layout import Layout, Variable

if TYPE_CHECKING:
    from slotsim.metrics.sweep import Sweep

_WORTH_COMPRESSING = 1024  # values; a chunk's index outweighs any saving on fewer
_NO_COORDINATE = "This is a netCDF dimension but not a netCDF variable."
_TEXT = h5py.string_dtype()
_STORED_TEXT, _TEXT_IN_MEMORY = (h5py.h5t.py_create(_TEXT, logical) for logical in (True, False))


@contextmanager
def creating(
    path: Path, scratch: Path | None = None, patience_s: float = PATIENCE_S
) -> Iterator[h5py.File]:
    """A new HDF5 file that takes the path's place only once it is whole."""
    with replacing(path, scratch, patience_s) as raw:
        sink = _Sink(raw)
        try:
            # HDF5 1.8's format is the oldest with checksums on its own structures.
            with h5py.File(sink, "w", libver=("v108", "v108"), track_order=True) as file:
                yield file
        finally:
            if sink.error:
                raise sink.error


def write_results(file: h5py.File, results: Sweep, between: Callable[[], None]) -> None:
    """Fill the root group and those beside it, calling `between` after each variable."""
    layout = Layout(results)
    file.attrs.update(layout.attributes)
    file.attrs[checksums.ATTRIBUTE] = checksums.of_text(layout.attributes.get("scenario", ""))
    if layout.labels:
        file.attrs["coordinates"] = " ".join(layout.labels)
    for variable in layout.variables():
        write_variable(file, variable, layout.sizes)
        between()
    for variable in timeline.variables(results.points):
        sizes = {timeline.DIMENSION: len(variable.rows)}
        write_variable(file.require_group(timeline.GROUP), variable, sizes)
        between()
    attachments = results.provenance.attachments if results.provenance else {}
    for number, (name, content) in enumerate(attachments.items()):
        data = np.frombuffer(content, np.uint8)
        stored = Variable(f"file_{number}", (f"byte_{number}",), data, "1", name)
        write_variable(file.require_group("attachments"), stored, {f"byte_{number}": len(data)})
    file.attrs[checksums.LABELS_ATTRIBUTE] = checksums.of_labels(file)


def write_variable(group: h5py.Group, variable: Variable, sizes: dict[str, int]) -> None:
    shape = tuple(sizes[name] for name in variable.dimensions)
    dtype = variable.rows.dtype if isinstance(variable.rows, np.ndarray) else np.dtype(float)
    step = max(checksums.BLOCK_VALUES // math.prod(shape[1:]), 1)
    storage: dict[str, Any] = {"dtype": _TEXT if dtype.kind == "O" else dtype}
    if dtype.kind != "O" and math.prod(shape) >= _WORTH_COMPRESSING:
        storage |= {"chunks": (min(step, shape[0]), *shape[1:]), "compression": 1}
    dimensions = dict(zip(variable.dimensions, shape, strict=True))
    dataset = create(group, variable.name, dimensions, variable.attributes, **storage)
    crc = 0
    for start in range(0, shape[0], step):
        rows = slice(start, start + step)
        block = variable.block(sizes, rows)
        if step >= shape[0] and dtype.kind != "O":  # nearly always, and far quicker
            dataset.id.write(h5py.h5s.ALL, h5py.h5s.ALL, np.ascontiguousarray(block))
        else:
            dataset[rows] = block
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
    for key, text in {**attributes, "DIMENSION_LABELS": list(dimensions)}.items():
        _set_text(dataset, key, text)
    for axis, (dimension, size) in enumerate(dimensions.items()):
        if dimension == name:
            dataset.make_scale(name)
        else:
            h5py.h5ds.attach_scale(dataset.id, _scale(group, dimension, size), axis)
    return dataset


def _set_text(dataset: h5py.Dataset, key: str, text: Sequence[str]) -> None:
    """A new attribute, several times faster than through `attrs`. A file has over a thousand."""
    value = np.array(text, dtype=_TEXT)
    space = h5py.h5s.create_simple(value.shape)
    h5py.h5a.create(dataset.id, key.encode(), _STORED_TEXT, space).write(value, _TEXT_IN_MEMORY)


def _scale(group: h5py.Group, dimension: str, size: int) -> h5py.h5d.DatasetID:
    if not group.id.links.exists(dimension.encode()):
        bare = create(group, dimension, {dimension: size}, {"units": "1"}, dtype="f4")
        bare.make_scale(f"{_NO_COORDINATE}{size:10d}")  # never written, so it takes no room
    return h5py.h5d.open(group.id, dimension.encode())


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
