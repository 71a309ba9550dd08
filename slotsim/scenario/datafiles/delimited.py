"""Columns from delimited text.

The `csv` module reads a small file, and defines what a file means. A large one is read in blocks,
and `numpy.loadtxt` takes each block that it is sure to read in the same way.
"""

import bisect
import itertools
import re
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from slotsim.errors import InputError
from slotsim.scenario.datafiles.cells import (
    Cells,
    decimal_mark,
    is_number,
    numbers,
    texts,
    tidy,
    words,
)
from slotsim.scenario.datafiles.layout import (
    Layout,
    Row,
    find_layout,
    is_comment,
    misfit,
    repeats_header,
    split_rows,
)
from slotsim.scenario.datafiles.numpy_text import Block, read_block
from slotsim.scenario.datafiles.table import DataTable, Name, Options
from slotsim.scenario.files import decode, wide_encoding

BLOCK_BYTES = 2**17
_HEAD_BYTES = 2**22
_TOTAL = re.compile(r"((grand |sub)?total|sum|summe|gesamt|average|mean|mittelwert):?")
_LEADING_NUMBER = re.compile(
    r'\A((?:\s*[#%].*\n)*\s*)"?(\d+(?:\.\d*)?(?:[eE]\+?\d+)?)"?[ \t,;|]*$', re.M
)


class _NeedsWholeFile(Exception):
    """A block cannot be read apart from the others."""


class TextTable(DataTable):
    def __init__(self, path: str, content: bytes, options: Options, format: str = "text") -> None:
        if wide_encoding(content):  # blocks are cut at bytes
            content = decode(content, path).encode()
        self.path, self.content, self.options, self.format = path, content, options, format

    @cached_property
    def layout(self) -> Layout:
        end = self.content.find(b"\n", _HEAD_BYTES) + 1 or len(self.content)
        layout = find_layout(decode(self.content[:end], self.path), self.path, self.options)
        line, first = layout.head[0] if len(layout.head) > 1 else (0, [])
        if len(first) > 1 and set(map(tidy, first)) <= {"", "-"} and not self.options.counts_rows:
            return layout._replace(last_line=line, head=layout.head[1:])  # a row of no units
        return layout

    @property
    def names(self) -> list[str]:
        return self.layout.header

    def title(self, column: Name) -> str:
        index = self.index(column)
        return words(" ".join([self.names[index], *self.layout.units[index : index + 1]]))

    def first_row(self) -> list[str]:
        return self.layout.head[0][1] if self.layout.head else []

    def beginning(self) -> "TextTable":
        end = self.content.find(b"\n", 8 * BLOCK_BYTES) + 1 or len(self.content)
        return TextTable(self.path, self.content[:end], self.options, self.format)

    def without_leading_number(self) -> "tuple[float | None, TextTable]":
        """A number that stands alone on the first line, and the table under it."""
        text = decode(self.content, self.path)
        if not (found := _LEADING_NUMBER.match(text)):
            return None, self
        rest = (found[1] + text[found.end() :]).encode()
        return float(found[2]), TextTable(self.path, rest, self.options, self.format)

    def read(self, columns: Sequence[Name], as_text: Sequence[Name] = ()) -> list[Cells]:
        indices = [self.index(column) for column in columns]
        wanted = sorted(set(indices))
        try:
            found = self._in_blocks(wanted, {self.index(column) for column in as_text})
        except _NeedsWholeFile:
            found = self._whole(wanted)
        if not len(found[0].values):
            raise InputError(f"{self.path} has a header but no rows under it")
        by_index = dict(zip(wanted, found, strict=True))
        return [by_index[index] for index in indices]

    def _whole(self, wanted: list[int]) -> list[Cells]:
        lines, columns = self._by_rows(decode(self.content, self.path), 1, wanted, is_last=True)
        return self._cells(wanted, columns, [lines], self._decimal_marks(columns))

    def _cells(
        self, wanted: list[int], columns: list[np.ndarray], lines: list[Sequence[int]], marks: list
    ) -> list[Cells]:
        starts = [0, *itertools.accumulate(map(len, lines))]

        def locate(row: int) -> str:
            block = bisect.bisect_right(starts, row) - 1
            return f"line {lines[block][row - starts[block]]}"

        units = dict(enumerate(self.layout.units))
        return [
            Cells(self.path, self.names[index], column, locate, units.get(index, ""), mark)
            for index, column, mark in zip(wanted, columns, marks, strict=True)
        ]

    def _decimal_marks(self, columns: list[np.ndarray]) -> list[str | None]:
        others = (cell for _, cells in self.layout.head for cell in cells)
        given = self.options.decimal
        shown = given or decimal_mark(itertools.chain(*columns, others))
        return [
            given or decimal_mark(column) or shown or _usual_mark(self.layout.separator, column)
            for column in columns
        ]

    def _by_rows(self, text: str, first_line: int, wanted: list[int], is_last: bool) -> Block:
        lines: list[int] = []
        columns: list[list[str]] = [[] for _ in wanted]
        cells: list[str] = []
        for line, cells in self._data_rows(text, first_line, wanted):
            lines.append(line)
            for column, index in zip(columns, wanted, strict=True):
                column.append(cells[index] if index < len(cells) else "")
        if is_last and any(_TOTAL.fullmatch(tidy(cell)) for cell in cells):
            cause = "a total is not a sample; delete that line"
            raise InputError(f"{self.path}, line {lines[-1]}: {cause}")
        return lines, list(map(texts, columns))

    def _data_rows(self, text: str, first_line: int, wanted: list[int]) -> Iterator[Row]:
        """The rows of data. An empty one counts only between others, in a file of one column."""
        layout = self.layout
        double_spaced = all(b[0] - a[0] == 2 for a, b in itertools.pairwise(layout.head[:20]))
        keep_empty = len(layout.header) == 1 and not (double_spaced and len(layout.head) > 3)
        empty: list[Row] = []
        has_begun = False
        for line, cells in split_rows(text, self.path, layout.separator, first_line):
            if line <= layout.last_line or (cells and is_comment(cells)):
                continue
            if not cells:
                empty += [(line, cells)] * (keep_empty and has_begun)
            elif not repeats_header(cells, layout):
                if cause := misfit(cells, layout, wanted[-1]):
                    raise InputError(f"{self.path}, line {line}: {cause}")
                yield from empty
                empty, has_begun = [], True
                yield line, cells

    def _in_blocks(self, wanted: list[int], as_text: set[int]) -> list[Cells]:
        """Columns that start with numbers are turned into numbers at once, to spare the memory."""
        if len(self.content) <= BLOCK_BYTES or not self.layout.head:
            raise _NeedsWholeFile
        rows = [cells + [""] * len(self.names) for _, cells in self.layout.head]
        heads = [texts([cells[index] for cells in rows]) for index in wanted]
        marks = self._decimal_marks(heads)
        kinds = [
            float if index not in as_text and any(map(is_number, head)) else object
            for index, head in zip(wanted, heads, strict=True)
        ]
        most_rows = _line_ends(self.content) + 1
        columns = [np.empty(most_rows, kind) for kind in kinds]
        all_lines: list[Sequence[int]] = []
        count = 0
        for text, first_line, is_last in self._blocks():
            block = (
                None if is_last else read_block(self.layout, text, first_line, wanted, kinds, marks)
            )
            if block is None and text.count('"') % 2:
                raise _NeedsWholeFile  # a quoted cell goes on in the next block
            lines, parts = block or self._by_rows(text, first_line, wanted, is_last)
            if count + len(lines) > most_rows:
                raise _NeedsWholeFile  # some lines end in a bare CR
            for column, part, mark in zip(columns, parts, marks, strict=True):
                column[count : count + len(lines)] = self._compact(part, column.dtype, mark)
            all_lines.append(lines if block else np.array(lines, np.int32).data)
            count += len(lines)
        return self._cells(wanted, [column[:count] for column in columns], all_lines, marks)

    def _blocks(self) -> Iterator[tuple[str, int, bool]]:
        """Whole lines, the number of the first, and whether they end the file."""
        # In one column an empty line is a missing sample, so cut only between two numbers.
        cut = re.compile(rb"\d\r?\n(?=[-\d])" if len(self.names) == 1 else rb"\n")
        start, line, size = 0, 1, len(self.content)
        while start < size:
            # The first and the last are read by rows, which is slow, so they are short.
            length = BLOCK_BYTES if 0 < start < size - 2 * BLOCK_BYTES else BLOCK_BYTES // 16
            found = cut.search(self.content, start + length, size - BLOCK_BYTES // 16)
            end = found.end() if found else size
            try:
                text = decode(self.content[start:end], self.path)
            except InputError:
                raise _NeedsWholeFile from None  # for the message to have the right line
            yield text, line, end == size
            start, line = end, line + _line_ends(text.encode())

    def _compact(self, part: np.ndarray, kind: np.dtype, mark: str | None) -> Sequence | np.ndarray:
        if kind.hasobject:
            shared: dict[str, str] = {}
            return list(map(shared.setdefault, part, part))
        if not part.dtype.hasobject:
            return part
        absent = [word for word in self.options.missing if isinstance(word, str)]
        try:
            return numbers(Cells(self.path, "", part, decimal=mark), absent)
        except InputError:
            raise _NeedsWholeFile from None  # its row may be left out, or the column be of names


def _line_ends(content: bytes) -> int:
    """Several times as fast as `bytes.count`."""
    codes, step = np.frombuffer(content, np.uint8), 2**18
    return sum(int(np.count_nonzero(codes[k : k + step] == 10)) for k in range(0, len(codes), step))


def _usual_mark(separator: str, column: np.ndarray) -> str | None:
    """Semicolons go with decimal commas, and other separators with points; else we cannot tell."""
    usual, unusual = (",", ".") if separator == ";" else (".", ",")
    return None if any(unusual in cell for cell in column) else usual
