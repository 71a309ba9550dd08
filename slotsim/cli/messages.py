"""What commands print besides tables: notes and warnings on standard error, and JSON."""

from __future__ import annotations

import json
import logging
import shutil
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from slotsim.errors import Notice
from slotsim.report.text import printable

if TYPE_CHECKING:
    from slotsim.results import Results

MOST_WARNINGS = 20
_OTHER_LINES = 4  # in which `run` speaks of compiling, a plug-in's two functions and its file


def say(message: str) -> None:
    """One line on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def warn(notices: Iterable[Notice]) -> None:
    """Print each distinct warning once."""
    messages = list(dict.fromkeys(notice.message for notice in notices))
    for message in messages[:MOST_WARNINGS]:
        say(f"warning: {message}")
    if len(messages) > MOST_WARNINGS:
        say(f"warning: and {len(messages) - MOST_WARNINGS:,} more; --json lists them all")


def print_json(document: Any) -> None:
    """Strict JSON on standard output."""
    print(json.dumps(document, allow_nan=False))


def print_results(results: Results, as_json: bool) -> None:
    """The results on standard output, and their warnings on standard error."""
    from slotsim.report.tables import print_table
    from slotsim.report.tables.overview import overview

    if as_json:
        print_json(results.to_dict())
    else:
        for table in overview(results):
            print_table(table)
    warn(results.warnings)


def print_answer(results: Results, metrics: Sequence[str] = (), lines_taken: int = 0) -> None:
    """The short answer and its warnings, in one screen with so many other lines."""
    from rich.console import Console

    from slotsim.report import warnings
    from slotsim.report.tables import print_table
    from slotsim.report.tables.answer import LINES, WIDTH, answer

    width = min(shutil.get_terminal_size((WIDTH, LINES)).columns, WIDTH)
    warned = warnings.brief(results.warnings, width)
    room = LINES - _OTHER_LINES - lines_taken - len(warned)
    for table in answer(results, metrics, room, width):
        print_table(table, Console(width=width))
    for line in warned:
        say(line)


def remind(results: Results) -> None:
    """That there are warnings, for a command that is not the place to read them."""
    from slotsim.report.warnings import reminder

    if line := reminder(results.warnings):
        say(line)


class Notes(logging.Handler):
    """Prints what the library logs, such as the plug-in that it executes, once each."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._said:
            self._said.add(message)
            say(f"warning: {message}" if record.levelno >= logging.WARNING else message)
