"""Columns from named arrays: vectors, fields of a table, and columns of a matrix ("snr/2")."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from slotsim.errors import InputError
from slotsim.scenario.datafiles.cells import Cells, texts, words
from slotsim.scenario.datafiles.table import DataTable, Name, Options, too_large
from slotsim.scenario.fields import MAX_DATA_BYTES, MAX_USERS

MAX_ARRAY_BYTES = 4 * MAX_DATA_BYTES  # as 8-byte numbers, of which text holds about that many


class Array(NamedTuple):
    shape: tuple[int, ...]  # as the program that saved it shows it
    load: Callable[[], np.ndarray]
    fields: tuple[str, ...] = ()
    unit: str = ""
    # If a matrix has more columns than rows: whether to take each row for a column, or None to ask.
    transpose_if_wide: bool | None = None
    stored_transposed: bool = False


def in_memory(array: np.ndarray) -> Array:
    return Array(array.shape, lambda: array, array.dtype.names or ())


class ArrayTable(DataTable):
    """The one array of a file that gives it no name has the name "", and answers to any."""

    def __init__(self, path: str, format: str, arrays: dict[str, Array], options: Options) -> None:
        self.path, self.format, self.arrays, self.options = path, format, arrays, options

    @cached_property
    def _columns(self) -> dict[str, tuple[str, str | int | None]]:
        """Each column's array, and its field or place in that."""
        found: dict[str, tuple[str, Any]] = {}
        for name, array in self.arrays.items():
            parts: dict[str, Any] = {}
            if array.fields:
                parts = {field: field for field in array.fields}
            elif array.shape and np.prod(array.shape) == max(array.shape):
                parts = {"" if name else "1": None}
            elif len(array.shape) == 2:
                width = array.shape[0 if self._is_transposed(array) else 1]
                parts = {str(k + 1): k for k in range(min(width, MAX_USERS))}
            found |= {f"{name}/{text}".strip("/"): (name, part) for text, part in parts.items()}
        return found

    @cached_property
    def names(self) -> list[str]:
        return list(self._columns)

    def _is_transposed(self, matrix: Array) -> bool:
        if self.options.transpose is not None:
            return self.options.transpose
        return matrix.shape[1] > matrix.shape[0] and bool(matrix.transpose_if_wide)

    def name(self, column: Name) -> str:
        name = str(column).strip("/")
        if name in self._columns:
            return name
        if "" in self.arrays and not self.arrays[""].fields:
            last = name.rpartition("/")[2]
            if last in self._columns or (len(self._columns) == 1 and not last.isdigit()):
                return last if last.isdigit() else "1"
        if len(self.arrays) == 1 and isinstance(column, int):
            return super().name(column)
        raise self.no_column(name)

    def title(self, column: Name) -> str:
        name = self.name(column)
        return words(f"{name} {self.arrays[self._columns[name][0]].unit}")

    @property
    def titles(self) -> dict[Name, str]:
        return {name: self.title(name) for name in self.names}

    def beside(self, column: str) -> list[Name]:
        rows = self._rows(column)
        return [name for name in self.names if name != column and self._rows(name) == rows]

    def _rows(self, column: str) -> int:
        name, part = self._columns[column]
        array = self.arrays[name]
        if isinstance(part, int):
            return array.shape[1 if self._is_transposed(array) else 0]
        return int(np.prod(array.shape))

    def read(self, columns: Sequence[Name], as_text: Sequence[Name] = ()) -> list[Cells]:
        names = [self.name(column) for column in columns]
        if 8 * sum(map(self._rows, names)) > MAX_ARRAY_BYTES:
            raise too_large(self.path, MAX_ARRAY_BYTES)
        sources = dict.fromkeys(self._columns[name][0] for name in names)
        loaded = {source: self.arrays[source].load() for source in sources}
        cells = [self._cells(name, loaded) for name in names]
        if len({len(each.values) for each in cells}) > 1:
            lengths = ", ".join(f"{each.name} has {len(each.values)}" for each in cells[:12])
            raise InputError(f"{self.path}: the columns differ in length: {lengths}")
        return cells

    def _cells(self, name: str, loaded: dict[str, np.ndarray]) -> Cells:
        source, part = self._columns[name]
        array, values = self.arrays[source], loaded[source]
        if isinstance(part, int):
            self._check_orientation(source or "its matrix", array)
            values = values[part] if self._is_transposed(array) else values[:, part]
        values = np.ravel(values[part] if isinstance(part, str) else values)
        if values.dtype.kind in "mM" and len(values):
            seconds = (values - np.fmin.reduce(values)) / np.timedelta64(1, "s")
            return Cells(self.path, name, seconds, unit="s")
        if values.dtype.kind in "SUO":
            cells = texts([text_of(value) for value in values])
            return Cells(self.path, name, cells, unit=array.unit, decimal=".")
        if values.dtype.kind not in "iufb":
            raise InputError(f"{self.path}: {name} holds neither real numbers nor text")
        return Cells(self.path, name, values, unit=array.unit)

    def _check_orientation(self, name: str, matrix: Array) -> None:
        rows, columns = matrix.shape
        if self.options.transpose is not None:
            return
        if columns > rows:
            doubt = f"{name} has {rows} rows and {columns} columns"
            way_out = "set transpose = true if its samples run along the rows, or else false"
            if matrix.transpose_if_wide is None:
                raise InputError(f"{self.path}: {doubt}; {way_out}")
            along = "rows" if matrix.transpose_if_wide else "columns"
            text = f"{doubt}, and its samples are taken to run along the {along}; {way_out}"
            self.flaws = tuple(dict.fromkeys((*self.flaws, text)))
        elif matrix.stored_transposed:
            self.revision = "matlab-columns"


def text_of(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
