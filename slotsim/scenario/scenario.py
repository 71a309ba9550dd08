"""A whole scenario: validated, immutable, and carrying the files that it names."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from slotsim.errors import InputError, Mistakes, Notice
from slotsim.scenario import export
from slotsim.scenario.fields import MAX_POINTS, Conflict, Table, resolve
from slotsim.scenario.files import Folder
from slotsim.scenario.fingerprint import fingerprint
from slotsim.scenario.keys import assign, override, plain, split_key
from slotsim.scenario.messages import explain, fault, show
from slotsim.scenario.schema.checks import conflicts
from slotsim.scenario.schema.settings import Settings
from slotsim.scenario.warnings import notices
from slotsim.schedulers import NAMES

Points = list[tuple[dict[str, Any], "Scenario"]]


@dataclass
class _Origin:
    """What a scenario was made from, so that it can be made again with other keys."""

    label: str  # the file, as messages name it
    tables: dict[str, Any]
    folder: Folder
    points: Points = field(default_factory=list)


class Scenario(Settings):
    """What to simulate. Takes the tables of a scenario file as keyword arguments.

    Args:
        tables: `run`, `cell`, `classes`, `sweep` and so on, each as a dictionary.

    Example:
        >>> queue = slotsim.Scenario(
        ...     run={"engine": "fluid", "flows": 20_000},
        ...     fluid={"capacity_kbps": 1000},
        ...     classes={"web": {"arrivals_per_s": 1, "size_kbit": 400}},
        ...     sweep={"traffic.scale": [0.5, 1.25]},
        ... )
        >>> queue.fluid.capacity_kbps
        1000.0
    """

    _origin: _Origin

    def __init__(self, /, **tables: Any) -> None:
        self._build("scenario", plain(tables), Folder(Path.cwd()), {})

    @classmethod
    def from_tables(
        cls, label: str, tables: dict[str, Any], folder: Folder, overrides: Mapping[str, Any]
    ) -> Self:
        scenario = cls.__new__(cls)
        scenario._build(label, tables, folder, overrides)
        return scenario

    def _build(
        self, label: str, tables: dict[str, Any], folder: Folder, overrides: Mapping[str, Any]
    ) -> None:
        try:
            tables = override(tables, overrides)
            points = self._validate_all(label, tables, folder)
        except InputError as error:
            raise Mistakes(*(f"{label}: {line}" for line in _lines(error))) from None
        except RecursionError:
            raise InputError(f"{label}: its tables are nested too deeply") from None
        self._origin = _Origin(label, tables, folder, points)

    def _validate_all(self, label: str, tables: dict[str, Any], folder: Folder) -> Points:
        """Validate the scenario and its sweep's points."""
        sweep = _checked_sweep(tables["sweep"])
        try:
            self._validate(tables, folder)
        except InputError as own_fault:
            if not sweep:
                raise
            try:  # the sweep may supply what is missing; its first point then stands for the whole
                points = _expand(label, tables, folder, {})
            except InputError as error:
                raise (
                    own_fault if _lines(error)[0].startswith(_lines(own_fault)[0]) else error
                ) from None
            self._validate(points[0][1]._origin.tables | {"sweep": sweep}, folder)
            return points
        return _expand(label, tables, folder, self._shared(tables)) if sweep else []

    def _validate(self, tables: dict[str, Any], folder: Folder, ready: Any = None) -> None:
        try:
            self.__pydantic_validator__.validate_python(
                ready or tables, self_instance=self, context=folder
            )
            resolve(self, rate=self.rate.in_band(self.cell.bandwidth_khz).under_cap(self.cell.cap))
            found = conflicts(self)
        except ValidationError as error:
            raise Mistakes(*explain(error, tables, Scenario)) from None
        except Conflict as conflict:
            found = [conflict]
        if found:
            raise Mistakes(*(fault(tables, each.path, str(each)) for each in found))

    def _shared(self, tables: dict[str, Any]) -> dict[int, Table]:
        """Validated tables by the identity of their source, for the points that leave them be."""
        valid = {id(tables["classes"][name]): each for name, each in self.classes.items()}
        names = tables.keys() - {"classes", "sweep"}
        return valid | {id(tables[name]): getattr(self, name) for name in names if tables[name]}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._essence() == other._essence()

    def _essence(self) -> tuple[Any, ...]:
        return self.run, list(self.sweep), [point.fingerprint() for _, point in self.points()]

    def __hash__(self) -> int:
        return hash(self.points()[0][1].fingerprint())

    @property
    def name(self) -> str:
        """The file's stem."""
        return Path(self._origin.label).stem

    def replace(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with dotted keys set. None unsets a key, and setting a swept key pins it.

        Args:
            overrides: values by dotted key.

        Example:
            >>> len(queue.replace({"traffic.scale": 2}).points())
            1
        """
        origin = self._origin
        folder = replace(origin.folder, files=dict(origin.folder.files))
        return Scenario.from_tables(origin.label, origin.tables, folder, overrides)

    def points(self) -> Points:
        """Each combination of the sweep's values, the last key varying fastest.

        Example:
            >>> [params for params, point in queue.points()]
            [{'traffic.scale': 0.5}, {'traffic.scale': 1.25}]
        """
        return list(self._origin.points) or [({}, self)]

    def notices(self) -> list[Notice]:
        """Warnings about keys that are ignored and samples that are missing."""
        return notices(self)

    def fingerprint(self) -> str:
        """A hash of all that decides the outcome of one replication."""
        return fingerprint(self)

    def to_toml(self) -> str:
        """The scenario with its defaults filled in. It loads again beside its `attachments`.

        Example:
            >>> "capacity_kbps = 1000" in queue.to_toml()
            True
        """
        return export.to_toml(self, self._origin.tables, [point for _, point in self.points()])

    def attachments(self) -> dict[str, bytes]:
        """The data files and plug-in source, by their names in `to_toml`."""
        return export.attachments([self, *(point for _, point in self.points())])


def _lines(error: InputError) -> tuple[str, ...]:
    return error.lines if isinstance(error, Mistakes) else (str(error),)


def _identity(value: Any) -> Any:
    """What makes two swept values the same. Choices are the same in any case; files are not."""
    if isinstance(value, str) and "." not in value:
        return NAMES.get(value.lower(), value.lower())
    return value if type(value) in (int, float) else repr(value)


def _checked_sweep(sweep: dict[str, Any]) -> dict[str, list[Any]]:
    for name, values in sweep.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"sweep.{name} = {show(values)}: must be a list of one or more values")
        if None in values or len(set(map(_identity, values))) < len(values):
            raise InputError(f"sweep.{name} = {show(values)}: give each value once, and no None")
        if split_key(name)[0] == "sweep":
            raise InputError(f"sweep.{name}: a sweep cannot sweep itself")
    count = math.prod(map(len, sweep.values()))
    if count > MAX_POINTS:
        raise InputError(f"sweep has {count:,} points; the limit is {MAX_POINTS:,}")
    return sweep


def _expand(label: str, tables: dict[str, Any], folder: Folder, valid: dict[int, Table]) -> Points:
    sweep = tables["sweep"]
    paths = [split_key(name) for name in sweep]
    points = []
    for values in itertools.product(*sweep.values()):
        params = dict(zip(sweep, values, strict=True))
        own = assign(tables | {"sweep": {}}, zip(paths, values, strict=True))
        ready = {name: valid.get(id(table), table) for name, table in own.items()}
        if isinstance(classes := own.get("classes"), dict):
            ready["classes"] = {name: valid.get(id(each), each) for name, each in classes.items()}
        point = Scenario.__new__(Scenario)
        try:
            point._validate(own, folder, ready)
        except InputError as error:
            where = f"(at the sweep's point {show(params, 120)})"
            raise Mistakes(*(f"{line} {where}" for line in _lines(error))) from None
        files = {file.path: file for file in export.data_files(point)} if folder.files else {}
        point._origin = _Origin(label, own, replace(folder, files=files))
        points.append((export.labelled(params, point), point))
    return points
