"""Results as LaTeX tables that need no package. A user's text is never read as markup."""

import logging
import re
import textwrap
import unicodedata
from collections.abc import Sequence

from slotsim.errors import InputError
from slotsim.metrics.sweep import Sweep
from slotsim.report.tables import Table, files, least_width, pieces
from slotsim.report.tables.answer import Maker, chosen_columns
from slotsim.report.text import MISSING, printable

_LETTERS_ACROSS = 76  # that fit an article's page in \footnotesize
_HEADER_LETTERS = 10
_ESCAPES = {
    **{letter: f"\\{letter}" for letter in "#$%&_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*-"},  # after \\, or in a ligature such as --
    **{letter: f"${letter}$" for letter in "<>|"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "…": r"\dots{}",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "−": "$-$",
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi _ pi rho "
_GREEK += "varsigma sigma tau upsilon phi chi psi omega"
_ESCAPES |= {chr(ord("α") + i): f"$\\{n}$" for i, n in enumerate(_GREEK.split()) if n != "_"}
_ESCAPES |= {letter: _ESCAPES[letter.lower()].title() for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"}


def document(results: Sweep, metrics: Sequence[str] = ()) -> str:
    """A `table` for each of the short answer's, with every row. Warnings are comments."""
    maker = Maker(results, chosen_columns(results, metrics), in_words=True)
    if not (tables := [*maker.main(), *maker.differences(), *maker.users()]):
        raise InputError("these results have no numbers for a table yet")
    if not metrics:  # whoever names them wants them in one table
        tables = [piece for table in tables for piece in pieces(table, _LETTERS_ACROSS)]
    keys = files.differing_keys(results)
    comments = [" | ".join(row) for table in keys for row in (table.headers, *table.rows)]
    comments += [f"Warning: {notice.message}" for notice in results.warnings]
    body = "\n".join(map(_table, tables))
    if foreign := sorted({letter for letter in body if ord(letter) > 0x17F}):
        message = "pdfLaTeX cannot set %s; use XeLaTeX or LuaLaTeX with a font for it, or --label"
        logging.getLogger("slotsim").warning(message, " ".join(foreign))
    return "".join(f"% {printable(comment)}\n" for comment in comments) + body


def _table(table: Table) -> str:
    rows = [
        [*map(_text, row[: table.labels]), *map(_number, row[table.labels :])] for row in table.rows
    ]
    sides = "l" * table.labels + "r" * (len(table.headers) - table.labels)
    caption = _text(f"{table.title}. {table.caption}".strip()).replace(
        _ESCAPES["~"] + " marks", r"$\approx$ marks"
    )
    if least_width(table) > _LETTERS_ACROSS:
        message = "the table may be wider than a page; choose fewer columns with -m"
        logging.getLogger("slotsim").warning(message)
    lines = [
        r"\begin{table}",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.15}",
        rf"\caption{{{caption}}}",
        rf"\begin{{tabular}}{{{sides}}}",
        r"\hline",
        " & ".join(map(_header, table.headers, sides)) + r" \\",
        r"\hline",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _header(text: str, side: str) -> str:
    lines = [_text(line) for line in textwrap.wrap(text, _HEADER_LETTERS, break_long_words=False)]
    stacked = r"\\".join(lines)
    return (
        rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"
        if len(lines) > 1
        else stacked
    )


def _text(text: str) -> str:
    letters = unicodedata.normalize("NFC", printable(text))
    escaped = "".join(_ESCAPES.get(letter, letter) for letter in letters)
    return re.sub(r"(?<=\w)\{-\}(?=\w)", "-", escaped)  # a lone hyphen needs no guard


def _number(text: str) -> str:
    """From the forms of `text.estimate` and `text.number`."""
    if text == MISSING:
        return "--"
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
    for plain, command in (("±", r"\pm"), ("~", r"{\approx}"), ("inf", r"\infty")):
        text = text.replace(plain, command)
    return f"${text}$"
