"""OMNeT++'s CSV-R export, which keeps each vector in one cell, as a row for each sample."""

import csv
import re
from collections.abc import Sequence

import numpy as np

from slotsim.errors import InputError
from slotsim.scenario.datafiles.cells import Cells, texts
from slotsim.scenario.datafiles.table import DataTable, Name
from slotsim.scenario.files import decode

_LABELS, _VECTORS = ("run", "module", "name"), ("vectime", "vecvalue")
_HEADER = re.compile(
    r"^(?=.*\btype\b)(?=.*\bvectime\b)(?=.*\bvecvalue\b)[^,;\t|\n]*([,;\t|])", re.I | re.M
)


def is_omnet(content: bytes) -> bool:
    head = content[:4096].replace(b"\0", b"").replace(b"\r", b"\n").decode("latin-1")
    return bool(_HEADER.search(head))


class VectorTable(DataTable):
    format = "OMNeT++ vectors"
    series_columns = ("name", "run", "module")
    quantity_column = "name"

    def __init__(self, path: str, content: bytes) -> None:
        self.path = path
        self._vectors = _vectors(path, decode(content, path))
        if not self._vectors:
            raise InputError(f"{path} has no vectors; export them from the .vec file")

    @property
    def names(self) -> list[str]:
        return [*_LABELS, *_VECTORS]

    def read(self, columns: Sequence[Name], as_text: Sequence[Name] = ()) -> list[Cells]:
        counts = [len(vector["vectime"]) for vector in self._vectors]
        ends = np.cumsum(counts)
        lines = [vector["line"] for vector in self._vectors]

        def locate(row: int) -> str:
            k = int(np.searchsorted(ends, row, side="right"))
            return f"line {lines[k]}, sample {row - ends[k] + counts[k] + 1}"

        found = []
        for name in map(self.name, columns):
            parts = [vector.get(name, "") for vector in self._vectors]
            values = np.concatenate(parts) if name in _VECTORS else texts(parts).repeat(counts)
            found.append(Cells(self.path, name, values, locate, "s" * (name == "vectime")))
        return found


def _vectors(path: str, text: str) -> list[dict]:
    header = _HEADER.search(text)
    if not header:
        return []
    above = text.count("\n", 0, header.start())
    lines = text[header.start() :].split("\n")
    reader = csv.DictReader(lines, delimiter=header[1], skipinitialspace=True)
    limit = csv.field_size_limit(len(text))
    vectors: list[dict] = []
    try:
        reader.fieldnames = [name.strip().lower() for name in reader.fieldnames or ()]
        for row in reader:
            if (row.get("type") or "").strip().lower() == "vector":
                times, values = (np.array(row[name].split(), dtype=float) for name in _VECTORS)
                if len(times) != len(values):
                    raise ValueError
                vectors.append(
                    row | {"line": above + reader.line_num, "vectime": times, "vecvalue": values}
                )
    except (ValueError, AttributeError, KeyError, csv.Error):
        cause = "vectime and vecvalue must be lists of as many numbers, with spaces between"
        raise InputError(f"{path}, line {above + reader.line_num}: {cause}") from None
    finally:
        csv.field_size_limit(limit)
    return [vector for vector in vectors if len(vector["vectime"])]
