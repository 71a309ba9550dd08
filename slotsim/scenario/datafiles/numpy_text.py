"""A block of delimited text by `numpy.loadtxt`, where that is sure to read it as `csv` would."""

import re
from collections.abc import Sequence

import numpy as np

from slotsim.scenario.datafiles.cells import MISSING_WORDS
from slotsim.scenario.datafiles.layout import Layout, misfit

_COMMENT = re.compile(r'^[ \t"]*[#%/`]', re.MULTILINE)
_STRAY = "\t \t"  # a blank cell, which ns3-mmwave has in some rows only

Block = tuple[Sequence[int], list[np.ndarray]]  # the line of each row, and the wanted columns


def read_block(
    layout: Layout, text: str, first_line: int, wanted: list[int], kinds: list, marks: list
) -> Block | None:
    """A block whose rows all have one shape, with no comments, blank lines or headers."""
    if first_line <= layout.last_line or float not in kinds or text.isspace():
        return None
    if any(sign in text for sign in "#%/`") and _COMMENT.search(text):
        return None
    lines = text.split("\n")
    del lines[-1]
    if layout.separator == "\t" and " " in text and _STRAY in text and '"' not in text:
        lines = [
            line.replace(_STRAY, "\t", 1) if line.count("\t", 0, at) >= wanted[-1] else line
            for line in lines
            for at in [line.find(_STRAY)]
        ]
    rows = range(first_line, first_line + len(lines))
    if set(marks) == {"."} and (columns := _load(lines, layout, wanted, kinds)):
        return rows, columns
    if set(marks) == {","} and layout.separator != "," and "." not in text:
        pointed = text.replace(",", ".").split("\n")[:-1]
        if object not in kinds and (columns := _load(pointed, layout, wanted, kinds)):
            return rows, columns
    # Some cells are words. Keep each column of plain numbers fast all the same.
    columns = _load(lines, layout, wanted, [object] * len(wanted))
    if not columns or any(layout.header[i] in c for i, c in zip(wanted, columns, strict=True)):
        return None
    if np.all([np.isin(column, ("", " ")) for column in columns], axis=0).any():
        return None  # perhaps a row of separators, which does not count
    for k, (kind, mark) in enumerate(zip(kinds, marks, strict=True)):
        if kind is float and mark:
            columns[k] = _plain_numbers(columns[k], mark)
    return rows, columns


def _load(lines: list[str], layout: Layout, wanted: list[int], kinds: list) -> list[np.ndarray]:
    """The wanted columns, or none unless every line is a row that fits as the first does."""
    separator = None if layout.separator == " " else layout.separator
    first = [cell.strip() for cell in lines[0].split(separator)]
    filled = first[: max((k + 1 for k, cell in enumerate(first) if cell), default=0)]
    if len(first) <= wanted[-1] or not filled or misfit(filled, layout, wanted[-1]):
        return []
    kind_of = dict(zip(wanted, kinds, strict=True))
    fields = [(str(k), kind_of.get(k, "U2")) for k in range(len(first))]
    try:
        rows = np.loadtxt(lines, fields, comments=None, delimiter=separator, quotechar='"', ndmin=1)
    except ValueError:
        return []
    spare = [k for k, cell in enumerate(first) if not cell and len(first) > len(layout.header)]
    if len(rows) < len(lines) or any(
        k in kind_of or not np.isin(rows[str(k)], ("", " ")).all() for k in spare
    ):
        return []
    columns = [rows[str(k)] for k in wanted]
    return [] if any(c.dtype == float and np.isinf(c).any() for c in columns) else columns


def _plain_numbers(column: np.ndarray, mark: str) -> np.ndarray:
    """Numbers, if every cell is a plain one or a usual word for none; else the text as it is."""
    joined = "\n".join(["nan" if cell.lower() in MISSING_WORDS else cell for cell in column])
    if joined.encode().translate(None, b"0123456789+-eEna \n" + mark.encode()):
        return column
    try:
        values = np.array(joined.replace(",", ".").split("\n"), dtype=float)
    except ValueError:
        return column
    return column if np.isinf(values).any() else values
