"""Finding the table in a text file: its separator, its header and its rows."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from slotsim.errors import InputError
from slotsim.scenario.datafiles.cells import MISSING_WORDS, Cells, decimal_mark, is_number, tidy
from slotsim.scenario.spelling import closest

_SINGLE = "\0"  # in no text, so each line is one cell
_SEPARATORS = ("\t", ";", "|", ",", _SINGLE, " ")
_HEAD_ROWS = 500
_UNIT = re.compile(r"[\[(]?(dbm?|[mμun]?s|sec|min|[km]?(bit|b|bps|bit/s|b/s)|m|deg)[\])]?|[-:]{4,}")
_SPOILT = re.compile(r"\b\d|^#[A-Z/0]+[!?]|^[+-]?inf(inity)?$")  # a value, though no number
_TOTAL = re.compile(r"((grand |sub)?total|sum|summe|gesamt|average|mean|mittelwert):?")

Row = tuple[int, list[str]]  # the line number, and the cells


class Layout(NamedTuple):
    separator: str
    header: list[str]  # column numbers, if the file has no header
    units: list[str]
    last_line: int  # before the data
    head: list[Row]  # the first rows of data


def find_layout(text: str, path: str, names: Sequence[str]) -> Layout:
    """Look for a header with these names or, given none, for whatever comes above numbers."""
    heads = {separator: _head(text, path, separator) for separator in _SEPARATORS}
    for separator, rows in heads.items() if names else ():
        if layout := _named_layout(separator, rows, {_plain(name) for name in names}):
            return layout
    for separator, rows in heads.items():
        if layout := _unnamed_layout(separator, rows, least_width=2):
            return layout
    # One column, perhaps with a separator at the end of each line.
    separator = max((_SINGLE, ",", ";"), key=lambda each: len(_lone_numbers(heads[each])))
    if layout := _unnamed_layout(separator, heads[separator], least_width=1):
        return layout
    first = next((f"; line {n} is {cells[0][:60]!r}" for n, cells in heads[_SINGLE]), "")
    raise InputError(f"{path} has no rows of numbers{first}")


def read_columns(
    text: str, path: str, layout: Layout, columns: Sequence[str | int], decimal: str | None
) -> list[Cells]:
    indices = [_index(layout.header, column, path) for column in columns]
    lines: list[int] = []
    texts: list[list[str]] = [[] for _ in indices]
    for line, cells in _data_rows(text, path, layout, len(set(indices)) == len(layout.header)):
        lines.append(line)
        for column, index in zip(texts, indices, strict=True):
            column.append(cells[index] if index < len(cells) else "")
    others = (cell for _, cells in layout.head for cell in cells)
    shown = decimal or decimal_mark(itertools.chain(*texts, others))
    return [
        Cells(
            path,
            layout.header[index],
            column,
            lines,
            layout.units[index] if index < len(layout.units) else "",
            decimal or decimal_mark(column) or shown or _usual_mark(layout.separator, column),
        )
        for column, index in zip(texts, indices, strict=True)
    ]


def _usual_mark(separator: str, column: list[str]) -> str | None:
    """Semicolons go with decimal commas, and other separators with points; else we cannot tell."""
    usual, unusual = (",", ".") if separator == ";" else (".", ",")
    return None if any(unusual in cell for cell in column) else usual


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", tidy(name).lstrip("#% ")).strip()


def _rows(text: str, path: str, separator: str) -> Iterator[Row]:
    """Every row, without the empty cells at its end."""
    lines: Iterator[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            while cells and not cells[-1].strip():
                cells.pop()
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, line {line}: a cell is too long; is a quote left open?"
        ) from None


def _head(text: str, path: str, separator: str) -> list[Row]:
    rows = (row for row in _rows(text[:2_000_000], path, separator) if row[1])
    try:
        return list(itertools.islice(rows, _HEAD_ROWS))
    except InputError:
        if separator == _SINGLE:
            raise
        return []


def _is_comment(cells: list[str]) -> bool:
    first = cells[0].lstrip()
    return first.startswith(("#", "//", "%", "```")) and not re.fullmatch(
        r"#[A-Z/0]+[!?]?|#\d+", first
    )


def _is_units(cells: list[str]) -> bool:
    """A row of units under the header, or a rule."""
    marked = [tidy(cell) for cell in cells if tidy(cell) not in ("", "-")]
    return bool(marked) and all(map(_UNIT.fullmatch, marked))


def _has_number(cells: list[str]) -> bool:
    return any(map(is_number, cells))


def _under(separator: str, rows: list[Row], at: int) -> Layout:
    """The layout whose header is this row."""
    header = [" ".join(cell.split()) for cell in rows[at][1]]
    header[0] = header[0].lstrip("#% ")
    if separator == " " and not header[0]:
        del header[0]
    units = rows[at + 1][1] if at + 1 < len(rows) and _is_units(rows[at + 1][1]) else []
    at += bool(units)
    return Layout(separator, header, units, rows[at][0], rows[at + 1 :])


def _named_layout(separator: str, rows: list[Row], names: set[str]) -> Layout | None:
    for at, (_, cells) in enumerate(rows):
        if names <= set(map(_plain, cells)):
            layout = _under(separator, rows, at)
            if layout.head and names <= set(map(_plain, layout.head[0][1])):
                continue  # a title that happens to be the column's name
            if len(cells) > 1 or separator == _SINGLE or _only_trailing(layout):
                return layout
    return None


def _only_trailing(layout: Layout) -> bool:
    """Whether a one-column table has the separator just at the ends of its lines, if at all."""
    return _lone_numbers(layout.head[:20]) == layout.head[:20]


def _unnamed_layout(separator: str, rows: list[Row], least_width: int) -> Layout | None:
    """The header is the first row of words that is as wide as the numbers right under it."""
    data = [cells for _, cells in rows if _has_number(cells) and not _is_comment(cells)]
    width = max(map(len, data[-50:]), default=0)
    if width < least_width or (separator == " " and len(data[-1]) < width):
        return None
    for at, (line, cells) in enumerate(rows):
        if _could_be_header(cells, width):
            layout = _under(separator, rows, at)
            if layout.head and not _could_be_header(layout.head[0][1], 0):
                is_spoilt = at and rows[at - 1][0] == line - 1 and any(map(_SPOILT.search, cells))
                if is_spoilt and _could_be_header(rows[at - 1][1], width):
                    return _under(separator, rows, at - 1)  # so that the value is refused
                return layout
        elif cells in data and (len(cells) == width or all(map(is_number, cells))):
            if at and width > 1 and all(is_number(separator.join(each)) for each in data):
                return None  # one column, under its name, of numbers such as 1,5 or 1 200
            return Layout(separator, [str(n + 1) for n in range(width)], [], line - 1, rows[at:])
    return None


def _lone_numbers(rows: list[Row]) -> list[Row]:
    """The rows that are one number and nothing else."""
    return [row for row in rows if len(row[1]) == 1 and is_number(row[1][0])]


def _could_be_header(cells: list[str], width: int) -> bool:
    has_words = any(letter.isalpha() for cell in cells for letter in cell)
    return len(cells) >= width and has_words and not _has_number(cells) and not _is_blank(cells)


def _is_blank(cells: list[str]) -> bool:
    return all(tidy(cell) in MISSING_WORDS for cell in cells)


def _index(header: list[str], column: str | int, path: str) -> int:
    if isinstance(column, int):
        found = [column - 1] if column <= len(header) else []
    else:
        found = [i for i, name in enumerate(header) if name == column]
        found = found or [i for i, name in enumerate(header) if _plain(name) == _plain(column)]
    if len(found) > 1:
        places = " or ".join(str(i + 1) for i in found[:5])
        raise InputError(f"{path} has several columns {column!r}; give its number, {places}")
    if not found:
        raise no_column(path, column, header)
    return found[0]


def no_column(path: str, column: str | int, names: Sequence[str]) -> InputError:
    guess = closest(column, names) or next(
        (n for n in names if _plain(str(column)) in _plain(n)), ""
    )
    way_out = f"did you mean {guess!r}?" if guess else f"it has {listing(names)}"
    return InputError(f"{path} has no column {column!r}; {way_out}")


def listing(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:30]) for name in names[:12]) + ", …" * (len(names) > 12)


def _data_rows(text: str, path: str, layout: Layout, all_wanted: bool) -> Iterator[Row]:
    """The rows of data. An empty one counts only between others, and if it could be a sample."""
    width, first_name = len(layout.header), layout.header[0]
    double_spaced = all(b[0] - a[0] == 2 for a, b in itertools.pairwise(layout.head[:20]))
    keep_empty = all_wanted and width == 1 and not (double_spaced and len(layout.head) > 3)
    empty: list[Row] = []
    last: Row = (0, [])
    for line, cells in _rows(text, path, layout.separator):
        if line <= layout.last_line or (cells and _is_comment(cells)):
            continue
        if not cells:
            empty += [(line, cells)] * (keep_empty and last[0] > 0)
        elif not _repeats_header(cells, first_name, layout):
            _check_row(line, cells, path, layout)
            yield from empty
            empty, last = [], (line, cells)
            yield last
    if not last[1]:
        raise InputError(f"{path} has a header but no rows under it")
    if any(_TOTAL.fullmatch(tidy(cell)) for cell in last[1]):
        raise InputError(f"{path}, line {last[0]}: a total is not a sample; delete that line")


def _repeats_header(cells: list[str], first_name: str, layout: Layout) -> bool:
    """Logs that were joined end to end have their header several times."""
    if first_name not in cells[0] or is_number(first_name):
        return bool(layout.units) and cells == layout.units
    return list(map(_plain, cells)) == list(map(_plain, layout.header))


def _check_row(line: int, cells: list[str], path: str, layout: Layout) -> None:
    width = len(layout.header)
    if len(cells) > width or (layout.separator == " " and len(cells) < width):
        hint = "; with decimal commas, separate by semicolons" * (layout.separator == ",")
        raise InputError(f"{path}, line {line}: {len(cells)} cells under a header of {width}{hint}")
    if cells[-1].count("\n") > 1 and cells[-1].count(layout.separator) >= width - 1:
        raise InputError(f"{path}, line {line}: a quote is left open; close or remove it")
