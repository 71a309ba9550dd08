"""The keys that say how to read a file, and what a table that names a file can tell."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import PlainValidator, WithJsonSchema

from slotsim.scenario.datafiles.cells import Cells
from slotsim.scenario.datafiles.formats import open_table
from slotsim.scenario.datafiles.labels import column_of, matching
from slotsim.scenario.datafiles.table import DataTable, IsHeader, Name, Options
from slotsim.scenario.fields import ONE_OR_MORE, Flag, Table, Text, key
from slotsim.scenario.files import File

Repair = tuple[str, str]  # a warning's code and text


class Frozen(dict):
    """A table with keys of the user's choice. It can be hashed, like all else in a scenario."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def _column(value: Any) -> Name:
    if (isinstance(value, str) and value.strip()) or (type(value) is int and value >= 1):
        return value
    raise ValueError("must be a column's name in quotes, or its number from 1")


def _marker(value: Any) -> str | float:
    if isinstance(value, str) or (type(value) in (int, float) and abs(value) < 1e300):
        return value
    raise ValueError("must be a word in quotes or a finite number")


def _filter(value: Any) -> Frozen | None:
    if not isinstance(value, Mapping):
        raise ValueError("must be a table of columns and their values, as in { cellId = 1 }")
    found = Frozen({k: tuple(v) if isinstance(v, list) else v for k, v in value.items()})
    for name, given in found.items():
        values = given if isinstance(given, tuple) else (given,)
        if not values or not all(isinstance(v, str | int | float) for v in values):
            raise ValueError(f"{name} must be a number, a word in quotes, or a list of them")
    return found or None


Column = Annotated[Name, PlainValidator(_column), WithJsonSchema({"type": ["string", "integer"]})]
Marker = Annotated[
    str | float, PlainValidator(_marker), WithJsonSchema({"type": ["string", "number"]})
]
Where = Annotated[dict[str, Any], PlainValidator(_filter), WithJsonSchema({"type": "object"})]
Decimal = Literal[".", ","]
DECIMAL = key(None, "The file's decimal mark; needed only if it could be either, as in 1,234.")
SHEET = key(None, "Of a workbook that has several.")
TRANSPOSE = key(None, "Whether a matrix has its samples along the rows; needed if it is wide.")


class FromFile(Table):
    """A table that may name a data file, with the keys `file`, `decimal`, `sheet`, `transpose`."""

    def open(self, columns: Sequence[Name | None], is_header: IsHeader | None = None) -> DataTable:
        """The file, with the header that has these columns."""
        keys = vars(self)
        names = tuple(column for column in columns if isinstance(column, str))
        missing = keys.get("missing") or ()
        options = Options(names, keys["decimal"], missing, keys["sheet"], keys["transpose"])
        counts_rows = bool(keys.get("interval_s"))
        return open_table(
            keys["file"], options._replace(is_header=is_header, counts_rows=counts_rows)
        )

    def reading(self) -> dict[str, Any] | None:
        """How the file was read, for `slotsim check` to show; None if none was."""
        raise NotImplementedError

    def repairs(self) -> list[Repair]:
        """A warning's code and text for each kind of flaw that reading passed over."""
        raise NotImplementedError

    def as_key(self, name: str) -> list[Repair]:
        """Warnings that depend on the key whose value this is."""
        return []

    def revision(self) -> str | None:
        """For the fingerprint: a word if the first release read this file and keys otherwise."""
        raise NotImplementedError


class Measured(FromFile):
    """The keys of anything that is read from a file of samples."""

    file: File = key(..., "A [data file](data.md#formats), relative to the scenario.")
    decimal: Decimal | None = DECIMAL
    sheet: Text | None = SHEET
    transpose: Flag | None = TRANSPOSE
    missing: Annotated[tuple[Marker, ...], ONE_OR_MORE] | None = key(
        None, "Further words or numbers that stand for a missing value."
    )
    where: Where | None = key(
        None, "Only the rows with these values, as in `{ cellId = 1, IMSI = [3, 4] }`."
    )

    @property
    def filter_columns(self) -> list[Name]:
        return list(map(column_of, self.where or ()))

    def rows(
        self, table: DataTable, columns: Sequence[Name], as_text: Sequence[Name] = ()
    ) -> list[Cells]:
        """These columns, in the rows that `where` keeps."""
        found = table.read([*columns, *self.filter_columns], as_text)
        if not self.where:
            return found
        kept = matching(self.where, found[len(columns) :])
        return [cells.take(kept) for cells in found[: len(columns)]]


def layout_repairs(table: DataTable) -> list[Repair]:
    return [("data-reading", flaw) for flaw in table.flaws]
