"""A results file's flow log as a table, read a block at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from slotsim.errors import InputError
from slotsim.storage.checksums import BLOCK_VALUES, is_intact
from slotsim.storage.reading import classes_of_points, damaged, opened


def table(path: Path) -> tuple[list[str], Iterator[list[Any]]]:
    """The column names and the rows, with each class by its name."""
    with opened(path) as file:
        if "flow_log" not in file:
            if "\nflow_log = true" in file.attrs.get("scenario", ""):
                raise InputError(f"the flow log of {path} is empty, since no flow finished")
            raise InputError(f"{path} holds no flow log; run with --set output.flow_log=true")
        if not is_intact(file["flow_log"]):
            raise damaged(path)
        columns = [name for name in file["flow_log"] if name != "flow"]
        classes = classes_of_points(file)
    return columns, _rows(path, columns, classes)


def _rows(path: Path, columns: list[str], classes: list[list[str]]) -> Iterator[list[Any]]:
    point, replication, group = map(columns.index, ("point", "replication", "class"))
    with opened(path) as file:
        log, counts = file["flow_log"], file["replications"][()].tolist()
        for start in range(0, len(log["point"]), BLOCK_VALUES):
            block = (log[name][start : start + BLOCK_VALUES].tolist() for name in columns)
            for row in map(list, zip(*block, strict=True)):
                if row[replication] < counts[row[point]]:  # `run.precision` may use fewer
                    row[group] = classes[row[point]][row[group]]
                    yield row
