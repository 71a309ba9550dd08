"""Columns of cells, and the numbers that they spell."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from slotsim.errors import InputError

MISSING_WORDS = frozenset(
    ("", "-", "--", "---", "?", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "-nan", "null", "none")
)
MISSING_NUMBERS = (2**31 - 1, -(2**31))  # what phones report for a value that is unavailable

_DASHES = str.maketrans("\u2212\u2013\u2014\u2019", "---'", "\u200b\u200e\u200f\ufeff")
_NUMBER = {
    ".": re.compile(r"[+-]?(\d+\.?\d*|\.\d+|[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?)(e[+-]?\d+)?"),
    ",": re.compile(r"[+-]?(\d+,?\d*|,\d+|[1-9]\d{0,2}([. ']\d{3})+(,\d*)?)(e[+-]?\d+)?"),
}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


Rows = np.ndarray | slice


def row_number(row: int) -> str:
    return f"row {row + 1}"


@dataclass(eq=False)
class Cells:
    """One column of a file: numbers, or an array of `str` objects that have yet to be read."""

    path: str
    name: str
    values: np.ndarray
    locate: Callable[[int], str] = row_number  # where a row stands in the file
    unit: str = ""  # if the file states one apart from the name
    decimal: str | None = None  # None if the file does not show which mark it uses

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object

    @property
    def title(self) -> str:
        """The name and the unit as lower-case words, in which to look for the meaning."""
        return words(f"{self.name} {self.unit}")

    def take(self, rows: Rows) -> "Cells":
        """Some of the rows, which still know where they stand."""
        index: Any = range(len(self.values))[rows] if isinstance(rows, slice) else rows
        locate = self.locate
        return replace(self, values=self.values[rows], locate=lambda row: locate(int(index[row])))

    def place(self, row: int) -> str:
        return f"{self.path}, {self.locate(row)}, column {self.name!r}"

    def fault(self, row: int, cause: str) -> InputError:
        cell = self.values[row].strip()[:40] if self.is_text else f"{self.values[row]:.15g}"
        return InputError(f"{self.place(row)}: {cell!r} {cause}")

    def doubt(self, cause: str) -> InputError:
        return InputError(f"{self.path}: column {self.name!r} {cause}")

    def refuse(self, faulty: np.ndarray, cause: str) -> None:
        if faulty.any():
            raise self.fault(int(faulty.argmax()), cause)

    def present(self, values: np.ndarray) -> np.ndarray:
        """Which rows have a value, refusing a column with none."""
        known = ~np.isnan(values)
        if not known.any():
            raise InputError(f"{self.path}: every value in column {self.name!r} is missing")
        return known


def texts(cells: Sequence[str]) -> np.ndarray:
    return np.array(cells, dtype=object)


def tidy(cell: str) -> str:
    """A cell in lower case, without the padding and typography that spreadsheets add."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES)
    return cell.strip(" \t\n\"'=").lower()


def plain_name(name: str) -> str:
    """A column's name, whatever its case and spacing."""
    return re.sub(r"[\s_-]+", " ", tidy(name).lstrip("#% ")).strip()


def words(name: str) -> str:
    """The runs of letters in a name, also from camel case: "sinrLinear_2" is "sinr linear"."""
    name = re.sub(r"dB(m?)|Mbps|[kKM]i?B(?![A-Za-z])", lambda unit: f" {unit[0].lower()} ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+", tidy(name)))


def _digits(cell: str) -> str:
    return tidy(cell).removesuffix("db").rstrip()


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(_digits(cell)) for pattern in _NUMBER.values())


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark shown by the first cell that can be read in only one way. 1,234 shows nothing."""
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(_digits(cell))]
            if len(fits) == 1:
                return fits[0]
    return None


def numbers(
    cells: Cells, missing: Sequence[float | str] | None = None, absent_words: Iterable[str] = ()
) -> np.ndarray:
    """A column's values, with NaN for those that are missing.

    `missing` holds the user's own markers, where the scenario has a key for them.
    """
    way_out = "" if missing is None else "; mend it, or list it under the key `missing`"
    missing = missing or ()
    if cells.is_text:
        absent = {*MISSING_WORDS, *absent_words, *(tidy(m) for m in missing if isinstance(m, str))}
        known: dict[str, float] = {}
        for row, cell in enumerate(cells.values):
            if cell not in known:
                known[cell] = math.nan if tidy(cell) in absent else _number(cells, row, way_out)
        values = np.fromiter(map(known.__getitem__, cells.values), float, len(cells.values))
    else:
        values = np.asarray(cells.values, dtype=float)  # no copy, so it must not be written to
    marks = [*MISSING_NUMBERS, *(mark for mark in missing if not isinstance(mark, str))]
    if (marked := np.isin(values, marks)).any():
        values = np.where(marked, np.nan, values)
    cells.refuse(np.isinf(values), "is not a finite number")
    return values


def percentages(cells: Cells) -> np.ndarray:
    """Numbers, which a spreadsheet may have written as 30%."""
    if cells.is_text and all(cell.rstrip().endswith("%") for cell in cells.values):
        cells = cells.take(np.arange(len(cells.values)))
        cells.values[:] = [cell.rstrip()[:-1] for cell in cells.values]
        cells.decimal = "," if any("," in cell for cell in cells.values) else "."
    return numbers(cells)


def _number(cells: Cells, row: int, way_out: str) -> float:
    text = _digits(cells.values[row])
    mark = cells.decimal or "."
    if not _NUMBER[mark].fullmatch(text):
        if is_number(text):
            raise cells.fault(row, f"does not fit the decimal mark {mark!r}; use one throughout")
        raise cells.fault(row, "is not a number" + way_out)
    if cells.decimal is None and ("." in text or "," in text):
        raise cells.fault(row, 'could be a decimal or thousands; set decimal = "," or "."')
    return float(text.translate(_TO_PYTHON[mark]))
