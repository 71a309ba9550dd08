"""Tables for the terminal and for notebooks. Cells are plain text, never markup.

print_table(Table(["User", "Share (%)"], [["1", estimate(19.35, 0.12)]], title="Shares"))
"""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from itertools import pairwise
from textwrap import wrap

import rich.box
import rich.table
from rich.cells import cell_len
from rich.console import Console
from rich.segment import Segment
from rich.text import Text

from slotsim.report.text import estimate, number, printable

__all__ = [
    "Table",
    "as_text",
    "estimate",
    "height",
    "least_width",
    "number",
    "pieces",
    "print_table",
    "to_html",
]

_GAP = 2  # spaces between columns
_LABEL_WIDTH = 20  # a label column may wrap down to this


@dataclass(frozen=True)
class Table:
    """The first `labels` columns name the row and may wrap. The others hold numbers, and do not."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    caption: str = ""
    labels: int = 1
    attached: Sequence[int] = ()  # columns that mean nothing without the one before


def print_table(table: Table, console: Console | None = None) -> None:
    """Print to standard output. Columns that do not fit continue in a further table below."""
    console = console or Console()
    if table.title:
        console.print(Text(printable(table.title), style="bold"))
    least, most = _widths(table)
    unlimited = console.options.update_width(sum(most) + _GAP * len(most))
    for columns in _column_groups(table, least, console.width):
        widths = _widen(table, {c: least[c] for c in columns}, most, console.width)
        lines = console.render_lines(_grid(table, widths), unlimited, pad=False)
        console.print(Text("\n").join(map(_stripped, lines)), soft_wrap=True)
        if columns[-1] < len(least) - 1:
            console.print()
    if table.caption:
        console.print(Text(printable(table.caption), style="dim"))
    console.print()


def as_text(tables: Sequence[Table], width: int = 100) -> str:
    text = io.StringIO()
    for table in tables:
        print_table(table, Console(file=text, width=width, force_jupyter=False))
    return text.getvalue()


def height(tables: Sequence[Table], width: int) -> int:
    """The lines that they take when printed."""
    return as_text(tables, width).count("\n")


def least_width(table: Table) -> int:
    """The letters across that it needs to stay in one piece."""
    return sum(_widths(table)[0]) + _GAP * (len(table.headers) - 1)


def pieces(table: Table, width: int) -> Iterator[Table]:
    """The table, continued in further ones if it needs more letters across."""
    for count, columns in enumerate(_column_groups(table, _widths(table)[0], width)):
        headers, *rows = ([row[c] for c in columns] for row in (table.headers, *table.rows))
        yield Table(
            headers, rows, table.title + ", continued" * bool(count), table.caption, table.labels
        )


def to_html(table: Table) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        sides = ["left"] * table.labels + ["right"] * (len(cells) - table.labels)
        return "".join(
            f'<{tag} style="text-align:{side}">{escape(printable(cell))}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )

    body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in table.rows)
    note = f"<p><small>{escape(table.caption)}</small></p>" if table.caption else ""
    return (
        f"<table><caption>{escape(printable(table.title))}</caption>"
        f"<thead><tr>{row('th', table.headers)}</tr></thead><tbody>{body}</tbody></table>{note}"
    )


def _widths(table: Table) -> tuple[list[int], list[int]]:
    """Each column's width when wrapped as far as it may be, and when not wrapped at all."""
    least, most = [], []
    for column, header in enumerate(map(printable, table.headers)):
        cells = max((cell_len(printable(row[column])) for row in table.rows), default=1)
        word = min(max(map(cell_len, header.split()), default=1), 2 * _LABEL_WIDTH)
        least.append(max(word, min(cells, _LABEL_WIDTH) if column < table.labels else cells))
        most.append(max(cells, cell_len(header)))
    return least, most


def _column_groups(table: Table, widths: list[int], room: int) -> Iterator[list[int]]:
    labels = list(range(table.labels))
    starts = [c for c in range(table.labels, len(widths)) if c not in table.attached]
    group = labels
    for start, stop in pairwise([*starts, len(widths)]):
        block = list(range(start, stop))
        if group != labels and sum(widths[c] + _GAP for c in group + block) - _GAP > room:
            yield group
            group = labels
        group = group + block
    yield group


def _widen(table: Table, widths: dict[int, int], most: list[int], room: int) -> dict[int, int]:
    """Spend the spare room on the fewest lines of headers, and then from the left."""
    spare = max(room - sum(widths.values()) - _GAP * (len(widths) - 1), 0)
    headers = {column: printable(table.headers[column]) for column in widths}
    for lines in range(1, max(len(header.split()) for header in headers.values())):
        needed = {c: _width_for(headers[c], lines, widths[c]) for c in widths}
        if (extra := sum(needed.values()) - sum(widths.values())) <= spare:
            widths, spare = needed, spare - extra
            break
    for column in widths:
        extra = min(most[column] - widths[column], spare)
        widths[column] += extra
        spare -= extra
    return widths


def _width_for(header: str, lines: int, least: int) -> int:
    while len(wrap(header, least, break_on_hyphens=False)) > lines:
        least += 1
    return least


def _stripped(line: list[Segment]) -> Text:
    text = Text.assemble(*((part.text, part.style or "") for part in line))
    text.rstrip()
    return text


def _grid(table: Table, widths: dict[int, int]) -> rich.table.Table:
    grid = rich.table.Table(
        box=rich.box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        padding=(0, _GAP - 1, 0, 0),
        width=sum(widths.values()) + _GAP * (len(widths) - 1),  # even if the terminal is narrower
    )
    for column, width in widths.items():
        grid.add_column(
            Text(printable(table.headers[column])),
            justify="left" if column < table.labels else "right",
            overflow="fold",
            width=width,
        )
    for row in table.rows:
        grid.add_row(*(Text(printable(row[column])) for column in widths))
    return grid
