"""Finding the table in a text file: its separator, its header and its first rows."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from slotsim.errors import InputError
from slotsim.scenario.datafiles.cells import MISSING_WORDS, is_number, plain_name, tidy
from slotsim.scenario.datafiles.table import IsHeader, Options

SINGLE = "\0"  # in no text, so each line is one cell
_SEPARATORS = ("\t", ";", "|", ",", SINGLE, " ")
_HEAD_ROWS = 500
_UNIT = re.compile(
    r"db[mi]?|[mμun]?s|sec|min|[kmg]?(bits?|b|bytes?|bps|bit/s|b/s|hz|w)|[kcm]?m|ft|mi|deg(rees)?|°"
    r"|[\[(][^\d\[(]+[\])]|[-:]{4,}"
)
_PLACE = re.compile(r"([nsew] ?)?[+-]?[\d.,]+ ?[°º]|(srid=\d+;)?point ?z? ?\(", re.IGNORECASE)
_SPOILT = re.compile(r"\b\d|^#[A-Z/0]+[!?]|^[+-]?inf(inity)?$")  # a value, though no number

Row = tuple[int, list[str]]  # the line number, and the cells


class Layout(NamedTuple):
    separator: str
    header: list[str]  # column numbers, if the file has no header
    units: list[str]
    last_line: int  # before the data
    head: list[Row]  # the first rows of data


def find_layout(text: str, path: str, options: Options) -> Layout:
    """Look for a header with these names or, given none, for whatever comes above numbers."""
    heads = {separator: _head(text, path, separator) for separator in _SEPARATORS}
    heads = {each: _with_barred_header(rows, heads[SINGLE]) for each, rows in heads.items()}
    names = set(map(plain_name, options.names))
    if names and (layout := _named(heads, lambda cells: names <= set(map(plain_name, cells)))):
        return layout
    layout = next(filter(None, (_unnamed_layout(*head, 2) for head in heads.items())), None)
    if options.is_header and not (layout and options.is_header(layout.header)):
        layout = _named(heads, options.is_header) or layout
    if layout:
        return layout
    # One column, perhaps with a separator at the end of each line.
    separator = max((SINGLE, ",", ";"), key=lambda each: len(_lone_numbers(heads[each])))
    if layout := _unnamed_layout(separator, heads[separator], least_width=1):
        return layout
    first = next((f"; line {n} is {cells[0][:60]!r}" for n, cells in heads[SINGLE]), "")
    raise InputError(f"{path} has no rows of numbers{first}")


def split_rows(text: str, path: str, separator: str, first_line: int = 1) -> Iterator[Row]:
    """Every row, without the empty cells at its end."""
    lines: Iterator[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            while cells and not cells[-1].strip():
                cells.pop()
            yield line, cells
            line = reader.line_num + first_line
    except csv.Error:
        raise InputError(
            f"{path}, line {line}: a cell is too long; is a quote left open?"
        ) from None


def _head(text: str, path: str, separator: str) -> list[Row]:
    rows = (row for row in split_rows(text[:2_000_000], path, separator) if row[1])
    try:
        return list(itertools.islice(rows, _HEAD_ROWS))
    except InputError:
        if separator == SINGLE:
            raise
        return []


def _with_barred_header(rows: list[Row], lines: list[Row]) -> list[Row]:
    """A comment that names the columns between bars is the header, whatever parts the rows."""
    start = next((at for at, (_, cells) in enumerate(rows) if not is_comment(cells)), None)
    if start and len(rows[start][1]) > 1 and _has_number(rows[start][1]):
        for line, (text, *_) in lines[:start]:
            cells = text.strip(" |").split("|")
            if len(cells) == len(rows[start][1]) and _could_be_header(cells, 0):
                return [(line, cells), *rows[start:]]
    return rows


def is_comment(cells: list[str]) -> bool:
    first = cells[0].lstrip()
    return first.startswith(("#", "//", "%", "```")) and not re.fullmatch(
        r"#[A-Z/0]+[!?]?|#\d+", first
    )


def _is_units(cells: list[str]) -> bool:
    """A row of units under the header, or a rule."""
    marked = [tidy(cell) for cell in cells if tidy(cell) not in ("", "-")]
    return bool(marked) and all(map(_UNIT.fullmatch, marked))


def _has_number(cells: list[str]) -> bool:
    return any(is_number(cell) or _PLACE.match(cell) for cell in cells)


def _under(separator: str, rows: list[Row], at: int) -> Layout:
    """The layout whose header is this row."""
    header = [" ".join(cell.split()) for cell in rows[at][1]]
    header[0] = header[0].lstrip("#% ")
    if separator == " " and not header[0]:
        del header[0]
    units = rows[at + 1][1] if at + 1 < len(rows) and _is_units(rows[at + 1][1]) else []
    at += bool(units)
    return Layout(separator, header, units, rows[at][0], rows[at + 1 :])


def _named(heads: dict[str, list[Row]], is_header: IsHeader) -> Layout | None:
    for separator, rows in heads.items():
        for at in (at for at, (_, cells) in enumerate(rows) if is_header(cells)):
            layout, cells = _under(separator, rows, at), rows[at][1]
            if layout.head and is_header(layout.head[0][1]):
                continue  # a title that happens to be the column's name
            if is_comment(cells) and len(cells) > 1 and _is_unsplit(layout):
                continue  # the rows have another separator
            if len(cells) > 1 or separator == SINGLE or _only_trailing(layout):
                return layout
    return None


def _is_unsplit(layout: Layout) -> bool:
    rows = [cells for _, cells in layout.head if not is_comment(cells)]
    return bool(rows) and all(len(cells) == 1 and not is_number(cells[0]) for cells in rows)


def _only_trailing(layout: Layout) -> bool:
    """Whether a one-column table has the separator just at the ends of its lines, if at all."""
    return _lone_numbers(layout.head[:20]) == layout.head[:20]


def _unnamed_layout(separator: str, rows: list[Row], least_width: int) -> Layout | None:
    """The header is the first row of words that is as wide as the numbers right under it."""
    data = [cells for _, cells in rows if _has_number(cells) and not is_comment(cells)]
    width = max(map(len, data[-50:]), default=0)
    if width < least_width or (separator == " " and len(data[-1]) < width):
        return None
    for at, (line, cells) in enumerate(rows):
        if _could_be_header(cells, width):
            layout = _under(separator, rows, at)
            if separator == " " and is_comment(cells) and len(layout.header) != width:
                continue  # a remark, whose words name no columns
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


def repeats_header(cells: list[str], layout: Layout) -> bool:
    """Logs that were joined end to end have their header several times."""
    at = 0 if layout.header[0] else -1  # a name by which most rows are quickly told from it
    if layout.header[at] not in cells[at] or is_number(layout.header[at]):
        return bool(layout.units) and cells == layout.units
    return list(map(plain_name, cells)) == list(map(plain_name, layout.header))


def misfit(cells: list[str], layout: Layout, last_wanted: int) -> str | None:
    """Why a row does not fit under the header."""
    width, separator = len(layout.header), layout.separator
    if len(cells) > width and separator != ",":
        # ns3-mmwave writes a stray blank cell. It does no harm after the columns that are read.
        blank = [k for k, cell in enumerate(cells) if not cell.strip()]
        if len(blank) == len(cells) - width and blank[0] > last_wanted:
            return None
    if len(cells) > width or (separator == " " and len(cells) < width):
        hint = "; with decimal commas, separate by semicolons" * (separator == ",")
        return f"{len(cells)} cells under a header of {width}{hint}"
    if cells[-1].count("\n") > 1 and cells[-1].count(separator) >= width - 1:
        return "a quote is left open; close or remove it"
    return None
