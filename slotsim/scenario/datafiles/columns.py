"""Columns from a data file of either format, and the two simplest uses of them."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import PlainValidator, WithJsonSchema

from slotsim.errors import InputError
from slotsim.scenario.datafiles import delimited, hdf5
from slotsim.scenario.datafiles.cells import Cells, numbers, tidy
from slotsim.scenario.fields import (
    MAX_RATE_KBPS,
    MAX_RATE_ROWS,
    MAX_SNR_DB,
    ONE_OR_MORE,
    Table,
    key,
)
from slotsim.scenario.files import DataFile, File, decode


def _column(value: Any) -> str | int:
    if (isinstance(value, str) and value.strip()) or (type(value) is int and value >= 1):
        return value
    raise ValueError("must be a column's name in quotes, or its number from 1")


def _marker(value: Any) -> str | float:
    if isinstance(value, str) or (type(value) in (int, float) and abs(value) < 1e300):
        return value
    raise ValueError("must be a word in quotes or a finite number")


Column = Annotated[
    str | int, PlainValidator(_column), WithJsonSchema({"type": ["string", "integer"]})
]
Marker = Annotated[
    str | float, PlainValidator(_marker), WithJsonSchema({"type": ["string", "number"]})
]
Decimal = Literal[".", ","]
DECIMAL = key(None, "The file's decimal mark; needed only if it could be either, as in 1,234.")


class Measured(Table):
    """The keys of anything that is read from a file of samples."""

    file: File = key(..., "A CSV or HDF5 file, relative to the scenario.")
    decimal: Decimal | None = DECIMAL
    missing: Annotated[tuple[Marker, ...], ONE_OR_MORE] | None = key(
        None, "Further words or numbers that stand for a missing value."
    )

    def repairs(self) -> list[tuple[str, str]]:
        """A warning's code and text for each kind of flaw that reading passed over."""
        raise NotImplementedError


def read_columns(
    file: DataFile, columns: Sequence[str | int] | None, decimal: str | None
) -> list[Cells]:
    """Columns by name or by number from 1; all of them for None."""
    if hdf5.is_hdf5(file):
        return hdf5.read_columns(file, columns)
    if file.content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{file.path} is a workbook or an archive; save or unpack it as CSV")
    text = decode(file.content, file.path)
    names = [column for column in columns or () if isinstance(column, str)]
    layout = delimited.find_layout(text, file.path, names)
    columns = columns or range(1, len(layout.header) + 1)
    return delimited.read_columns(text, file.path, layout, columns, decimal)


def present(cells: Cells, values: np.ndarray) -> np.ndarray:
    """Which rows have a value, refusing a column with none."""
    known = ~np.isnan(values)
    if not known.any():
        raise InputError(f"{cells.path}: every value in column {cells.name!r} is missing")
    return known


def refuse(cells: Cells, faulty: np.ndarray, cause: str) -> None:
    if faulty.any():
        raise cells.fault(int(faulty.argmax()), cause)


class Sample(NamedTuple):
    cells: Cells
    values: np.ndarray  # NaN where missing


@lru_cache(maxsize=32)
def read_sample(source: Measured, column: str | int | None) -> Sample:
    found = read_columns(source.file, None if column is None else [column], source.decimal)
    if len(found) != 1:
        names = delimited.listing([cells.name for cells in found]) or "none"
        raise InputError(f"{source.file.path} has the columns {names}; choose one with `column`")
    values = numbers(found[0], source.missing or ())
    present(found[0], values)
    return Sample(found[0], values)


@lru_cache(maxsize=256)
def read_rate_table(file: DataFile, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Thresholds in dB and rates in kbit/s, from rows in rising or falling order."""
    columns = _rate_columns(read_columns(file, None, decimal), file.path)
    if len(columns[0].values) != len(columns[1].values) or len(columns[0].values) > MAX_RATE_ROWS:
        raise InputError(
            f"{file.path} needs one rate per threshold, in at most {MAX_RATE_ROWS} rows"
        )
    thresholds_db, rates_kbps = map(numbers, columns)
    for cells, values in zip(columns, (thresholds_db, rates_kbps), strict=True):
        refuse(cells, np.isnan(values), "is missing; a rate table needs every cell")
    refuse(columns[0], np.abs(thresholds_db) > MAX_SNR_DB, f"is outside ±{MAX_SNR_DB:g} dB")
    refuse(columns[1], (rates_kbps < 0) | (rates_kbps > MAX_RATE_KBPS), "is outside 0 to 1e9")
    step = 1 if thresholds_db[0] <= thresholds_db[-1] else -1
    refuse(columns[0], np.append(False, np.diff(thresholds_db) * step <= 0), "is out of order")
    falls = np.append(False, np.diff(rates_kbps) * step < 0)
    refuse(columns[1], falls, "makes the rate fall as the SINR rises")
    if not rates_kbps.any():
        raise InputError(f"{file.path} needs a rate above 0")
    return thresholds_db[::step], rates_kbps[::step]


def _rate_columns(found: list[Cells], path: str) -> list[Cells]:
    """The thresholds and the rates: known by their names, or else the only two, in that order."""

    def named(pattern: str) -> list[Cells]:
        return [cells for cells in found if re.search(pattern, tidy(f"{cells.name} {cells.unit}"))]

    thresholds = named(r"threshold") or named(r"si?nr|db\b")
    rates = named(r"kbps|kbit|kb/?s") or named(r"rate|throughput|bps|bit/s")
    if len(found) == 2 and (thresholds == found[1:] or rates == found[:1]):
        thresholds, rates = found[1:], found[:1]
    elif len(found) == 2:
        thresholds, rates = found[:1], found[1:]
    if len(thresholds) != 1 or len(rates) != 1 or thresholds == rates:
        names = delimited.listing([cells.name for cells in found])
        raise InputError(f"{path} has the columns {names}; name two threshold_db and rate_kbps")
    if rates[0] in named(r"(?<![a-z])[mg]?(bps|bit/?s|b/s)|[mg]bit"):
        raise InputError(f"{path}: column {rates[0].name!r} is in another unit; give kbit/s")
    return [*thresholds, *rates]
