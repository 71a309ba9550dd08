"""Columns of cells, and the numbers that they spell."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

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


@dataclass(eq=False)
class Cells:
    """One column of a file: text from a CSV file, or numbers from an HDF5 file."""

    path: str
    name: str
    values: Sequence[str] | np.ndarray
    lines: Sequence[int] | None = None  # in a text file
    unit: str = ""  # if the file states one apart from the name
    decimal: str | None = None  # None if the file does not show which mark it uses

    def place(self, row: int) -> str:
        where = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.path}, {where}, column {self.name!r}"

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.place(row)}: {str(self.values[row]).strip()[:40]!r} {cause}")


def tidy(cell: str) -> str:
    """A cell in lower case, without the padding and typography that spreadsheets add."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES)
    return cell.strip(" \t\n\"'=").lower()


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


def numbers(cells: Cells, missing: Sequence[float | str] | None = None) -> np.ndarray:
    """A column's values, with NaN for those that are missing.

    `missing` holds the user's own markers, where the scenario has a key for them.
    """
    way_out = "" if missing is None else "; mend it, or list it under the key `missing`"
    missing = missing or ()
    if isinstance(cells.values, np.ndarray):
        values = cells.values.astype(float)
    else:
        words = MISSING_WORDS | {tidy(word) for word in missing if isinstance(word, str)}
        known: dict[str, float] = {}
        for row, cell in enumerate(cells.values):
            if cell not in known:
                known[cell] = math.nan if tidy(cell) in words else _number(cells, row, way_out)
        values = np.array([known[cell] for cell in cells.values], dtype=float)
    marks = [*MISSING_NUMBERS, *(mark for mark in missing if not isinstance(mark, str))]
    values[np.isin(values, marks)] = np.nan
    if np.isinf(values).any():
        raise cells.fault(int(np.isinf(values).argmax()), "is not a finite number")
    return values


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
