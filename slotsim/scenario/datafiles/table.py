"""What every format's reader gives: named columns."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from slotsim.errors import InputError
from slotsim.scenario.datafiles.cells import Cells, plain_name, words
from slotsim.scenario.spelling import closest

Name = str | int  # a column's name, or its number from 1
IsHeader = Callable[[Sequence[str]], bool]


class Options(NamedTuple):
    """What a scenario says about a file, beyond its bytes."""

    names: tuple[str, ...] = ()  # columns that the header must have
    decimal: str | None = None
    missing: tuple[str | float, ...] = ()
    sheet: str | None = None
    transpose: bool | None = None
    is_header: IsHeader | None = None  # knows the header by its names, where no key gives them
    counts_rows: bool = False  # a row's place is its time, so even one of dashes is a sample


class DataTable:
    """A file's columns. Nothing but the names is read until it is asked for."""

    path: str
    format: str
    flaws: tuple[str, ...] = ()  # doubts about the columns that have been read
    revision: str | None = None  # set if the first release read those columns otherwise
    series_columns: tuple[str, ...] = ()  # those that the format uses to tell its series apart
    quantity_column: str | None = None  # the one that says what each row measures

    @property
    def names(self) -> list[str]:
        raise NotImplementedError

    def read(self, columns: Sequence[Name], as_text: Sequence[Name] = ()) -> list[Cells]:
        """Columns of one length. Those in `as_text` stay text, if that is what the file has."""
        raise NotImplementedError

    def beginning(self) -> "DataTable":
        """The first rows or more, for a quick look at many columns."""
        return self

    def first_row(self) -> list[str]:
        """Its cells, in a file of text."""
        return []

    @property
    def titles(self) -> dict[Name, str]:
        """Every column, with its title."""
        return {k + 1: self.title(k + 1) for k in range(len(self.names))}

    def beside(self, column: str) -> list[Name]:
        """The other columns that describe the same rows as this one."""
        return [k + 1 for k, name in enumerate(self.names) if name != column]

    def name(self, column: Name) -> str:
        return self.names[self.index(column)]

    def title(self, column: Name) -> str:
        """A column's name and unit as lower-case words, without reading it."""
        return words(self.name(column))

    def index(self, column: Name) -> int:
        names = self.names
        if isinstance(column, int):
            found = [column - 1] if column <= len(names) else []
        else:
            found = [i for i, name in enumerate(names) if name == column]
            found = found or [i for i, n in enumerate(names) if plain_name(n) == plain_name(column)]
        if len(found) > 1:
            places = " or ".join(str(i + 1) for i in found[:5])
            raise InputError(
                f"{self.path} has several columns {column!r}; give its number, {places}"
            )
        if not found:
            raise self.no_column(column)
        return found[0]

    def no_column(self, column: Name) -> InputError:
        guess = closest(column, self.names) or next(
            (name for name in self.names if plain_name(str(column)) in plain_name(name)), ""
        )
        way_out = f"did you mean {guess!r}?" if guess else f"it has {listing(self.names)}"
        return InputError(f"{self.path} has no column {column!r}; {way_out}")


def listing(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:12]) + ", …" * (len(names) > 12) or "none"


def damaged(path: str, error: Exception) -> InputError:
    return InputError(f"{path} is damaged or cut short: {' '.join(str(error).split())[:200]}")


def too_large(path: str, limit: int) -> InputError:
    return InputError(f"{path} unpacks to more than the limit of {limit // 2**20} MiB; shorten it")
