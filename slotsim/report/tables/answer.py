"""The short answer: a row for each class or point, with the few metrics that matter."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from slotsim.errors import InputError
from slotsim.metrics.catalogue import KEYED_AXES, METRICS
from slotsim.metrics.drops import anonymous
from slotsim.metrics.params import FILE, describe
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.stacking import class_names, is_known, member
from slotsim.metrics.sweep import NO_THEORY, Sweep
from slotsim.report import words
from slotsim.report.tables import Table, files, height, least_width
from slotsim.report.tables.columns import (
    BACKLOGGED,
    BY_TRAFFIC,
    LOSSES,
    OF_USERS,
    PACKET_LOSS,
    THROUGHPUT,
    Column,
    traffic_of,
)
from slotsim.report.tables.overview import (
    basis,
    cells_of,
    heading_of,
    sectors_table,
    sentence,
    slowest_table,
    tiers_table,
)
from slotsim.report.text import MISSING, label, number

LINES, WIDTH = 40, 100
_FEWEST_ROWS = 6
_MOST_ACROSS = 3  # classes side by side
_LONGEST_KEY = 22  # letters; with a longer one, all are put in words, which can wrap
_CELL = "(cell)"
_LOSSES = (PACKET_LOSS, *LOSSES)
_PLACES = {"distance_m": "Distance (m)", "snr_db": "SNR (dB)"}

Who = str | int | None  # a class by name, a user by number, or the cell


class _Field(NamedTuple):
    """One metric of one table, with its value in each row."""

    heading: str
    values: list[Estimate | None]
    column: Column


def answer(
    results: Sweep, metrics: Sequence[str] = (), lines: int = LINES, width: int = WIDTH
) -> list[Table]:
    """Tables that take at most so many lines, unless that leaves too few rows to mean anything."""
    maker = Maker(results, chosen_columns(results, metrics), width)
    first = list(files.differing_keys(results, most=_FEWEST_ROWS))
    if metrics:  # whoever names them wants them whole
        return [*first, *maker.main(), *maker.differences(), *maker.users()]
    most, make = max(lines, _FEWEST_ROWS), maker.main
    gaps = maker.differences(most)
    if height(first + make(most) + gaps * bool(first), width) > lines:
        if first and files.baseline_keys(results) == [FILE]:
            make, gaps = maker.files_across, []
        elif len(results.points) > 1 and 1 < len(class_names(results.points)) <= _MOST_ACROSS:
            make = maker.classes_across
    has_gaps = height(first + make(most) + gaps, width) <= lines
    left_out = "--all adds the differences." * (not has_gaps and bool(gaps))
    while (excess := height(first + (main := _noted(make(most), left_out)), width) - lines) > 0:
        longest = max((len(table.rows) for table in main), default=0)
        if longest <= _FEWEST_ROWS:
            break
        most = max(longest - max(excess // len(main), 1), _FEWEST_ROWS)
    tables, users = first + main + gaps * has_gaps, maker.users(most) or maker.slowest()
    places = [tiers_table(results)]
    if len(results.points) == 1 and any("name" in each for each in results.points[0].sectors):
        places.append(sectors_table(results.points[0]))
    for more in (users, *([table] for table in places if table.rows)):
        tables += more * (height(tables + more, width) <= lines)
    return tables


def _noted(tables: list[Table], note: str) -> list[Table]:
    last = [replace(table, caption=f"{table.caption} {note}".strip()) for table in tables[-1:]]
    return tables[:-1] + last


def chosen_columns(results: Sweep, metrics: Sequence[str]) -> list[Column]:
    """Those that a user named."""
    for name in metrics:
        key = results.resolve(name)[0]
        if key.startswith("sectors.") or METRICS[key].axis not in (None, *KEYED_AXES):
            raise InputError(f"{name} is no single number of the cell, a class or a user; plot it")
    return [Column(name) for name in dict.fromkeys(metrics)]


@dataclass
class Maker:
    """Makes the tables. Each method's `most` limits the rows of one, which then says so."""

    results: Sweep
    chosen: Sequence[Column] = ()  # in place of each kind of traffic's own
    width: int = WIDTH
    in_words: bool = False  # for a paper: no keys and no numbers of points

    def main(self, most: int | None = None) -> list[Table]:
        """A table for each kind of traffic, with a row for each point and class."""
        points = dict(enumerate(self.results.points))
        return self._explained(self._of_classes(points, self._title(), most))

    def differences(self, most: int | None = None) -> list[Table]:
        if not (gaps := {index: gap for index, (_, gap) in self.results.differences.items()}):
            return []
        title = words.capital(files.difference_title(self.results, self.in_words))
        headings = {heading for table in self.main(most) for heading in table.headers}
        return list(self._of_classes(gaps, title, most, headings))

    def classes_across(self, most: int | None = None) -> list[Table]:
        """One row for each point, with the classes' headlines side by side."""
        points, groups = self.results.points, list(self._groups().values())
        names = self._names(range(len(points)))

        def of(who: str | None, columns: Sequence[Column]) -> list[_Field]:
            found = _fields([(point, who) for point in points], columns)
            return [each._replace(heading=f"{who or 'Cell'}: {each.heading}") for each in found]

        fields = [
            f for own, columns in groups for name in own for f in of(name, _headline(columns))
        ]
        if len(groups) == 1 and least_width(_laid_out(names, fields, most)) > self.width:
            names = replace(self, in_words=True)._names(range(len(points)))  # which can wrap
            first, *losses = _headline(groups[0][1])
            fields = [*(f for name in groups[0][0] for f in of(name, [first])), *of(None, losses)]
        return self._explained(self._table(self._title(), names, fields, most))

    def files_across(self, most: int | None = None) -> list[Table]:
        """One row for each swept value and class, with the files' headlines side by side."""
        results, tables = self.results, list[Table]()
        keys = [key for key in results.naming if key != FILE]
        alike: dict[str, dict[str, int]] = {}
        for index, point in enumerate(results.points):
            place = describe({key: point.params[key] for key in keys})
            alike.setdefault(place, {})[point.params[FILE]] = index
        gaps = {index: gap for index, (_, gap) in results.differences.items()}
        sides = {"{}": dict(enumerate(results.points)), "{}, difference": gaps}
        for classes, columns in self._groups().values():
            rows = [(own, name) for own in alike.values() for name in classes]
            names = self._names([min(own.values()) for own, _ in rows], keys)
            if len(class_names(results.points)) > 1 or not names:
                names["Class"] = [name for _, name in rows]
            fields = []
            for column, (form, points) in product(_headline(columns), sides.items()):
                for file in dict.fromkeys(point.params[FILE] for point in points.values()):
                    # A file's own value follows from its difference, and so can give way.
                    is_spare = points is not gaps and all(
                        own[file] in gaps for own in alike.values() if file in own
                    )
                    cells = [(points.get(own.get(file, -1)), name) for own, name in rows]
                    fields += [
                        _Field(f"{form.format(file)}: {heading}", values, Column("", is_spare))
                        for heading, values, _ in _fields(cells, [column])
                    ]
            title = f"{self._title()}; {files.difference_title(results)}"
            tables += self._table(title, names, fields, most)
        return self._explained(tables)

    def users(self, most: int | None = None) -> list[Table]:
        """By default only of a single cell's one point, and if its users differ in place."""
        points = dict(enumerate(self.results.points))
        rows = [(i, int(u)) for i, p in points.items() for u in np.flatnonzero(~anonymous(p))]
        about = [points[index].users[user] for index, user in rows]
        places = [key for key in _PLACES if len({user.get(key) for user in about}) > 1]
        if self.chosen:
            columns = [each for each in self.chosen if self._is_of_users(each)]
        else:
            is_plain = len(points) == 1 and len(points[0].sectors) < 2
            columns = list(OF_USERS) if places and is_plain else []
        names = {"User": [str(user + 1) for _, user in rows]}
        if len(class_names(self.results.points)) > 1:
            names["Class"] = [user["class"] for user in about]
        names |= {_PLACES[key]: [number(user.get(key)) for user in about] for key in places}
        fields = _fields([(points[index], user) for index, user in rows], _with_losses(columns))
        names = self._names([index for index, _ in rows]) | names
        return list(self._table("Permanent users", names, fields, most))

    def slowest(self) -> list[Table]:
        """What a sweep has in place of every user, if they differ in place and want throughput."""
        points = self.results.points
        places = {tuple(map(user.get, _PLACES)) for user in points[0].users}
        if len(points) == 1 or len(places) < 2 or list(self._groups()) != [BACKLOGGED]:
            return []
        table = slowest_table(points, self.results.naming)
        return [table] * bool(table.rows)

    def _is_of_users(self, column: Column) -> bool:
        return self.results.resolve(column.metric)[0].startswith("users.")

    def _groups(self) -> dict[str, tuple[list[str], Sequence[Column]]]:
        """For each kind of traffic, its classes and its columns."""
        points, groups = self.results.points, dict[str, list[str]]()
        if self.chosen:
            own = [each for each in self.chosen if not self._is_of_users(each)]
            return {"": (class_names(points), _with_losses(own))}
        for name in class_names(points):
            groups.setdefault(traffic_of(points, name), []).append(name)
        return {kind: (names, BY_TRAFFIC[kind]) for kind, names in groups.items()}

    def _title(self) -> str:
        made, points = self.results.provenance, self.results.points
        parts = [made.name if made else "", describe(points[0].params) * (len(points) == 1)]
        return ", ".join(filter(None, [*parts, basis(*points)]))

    def _explained(self, tables: Iterable[Table]) -> list[Table]:
        """With the first reason why theory is missing."""
        notes = [note.message for note in self.results.notes if note.code == NO_THEORY]
        return _noted(list(tables), sentence(notes[0]) if notes and not self.in_words else "")

    def _of_classes(
        self, points: dict[int, Point], title: str, most: int | None, only: Container[str] = ()
    ) -> Iterator[Table]:
        groups, is_lone = self._groups(), len(class_names(self.results.points)) == 1
        has_cell = len(groups) == 1 and not is_lone  # a mean over unlike traffic would say little
        for kind, (names, columns) in groups.items():
            whos: list[str | None] = [*names, *[None] * has_cell]
            rows = [
                (i, who) for i, p in points.items() for who in whos if who in (None, *p.classes)
            ]
            fields = _fields([(points[index], who) for index, who in rows], columns, not has_cell)
            fields = [field for field in fields if not only or field.heading in only]
            needed = [field for field in fields if not field.column.if_room]
            for is_tight in (False, True):
                labels = self._names([index for index, _ in rows], is_tight=is_tight)
                if not (is_lone and labels):
                    labels["Class"] = [_CELL if who is None else who for _, who in rows]
                if not needed or least_width(_laid_out(labels, needed, most)) <= self.width:
                    break
            own = f"{title}: {kind}" if len(groups) > 1 else title
            yield from self._table(own, labels, fields, most)

    def _names(
        self, indices: Sequence[int], keys: list[str] | None = None, is_tight: bool = False
    ) -> dict[str, list[str]]:
        """The columns that say which point each row is of: its number and all keys, or these."""
        points = self.results.points
        if len(points) == 1:
            return {}
        names = {} if self.in_words or keys is not None else {"Point": [*map(str, indices)]}
        is_long = keys is not None or any(len(key) > _LONGEST_KEY for key in self.results.naming)
        for key in self.results.naming if keys is None else keys:
            texts = words.values(key, [point.params.get(key) for point in points], self.in_words)
            header = label(*words.quantity(key))
            header = header if ".params." in key else words.capital(header)
            is_key = header in names or not (self.in_words or is_long or is_tight)
            names[key if is_key else header] = [texts[index] for index in indices]
        return names

    def _table(
        self, title: str, names: dict[str, list[str]], fields: list[_Field], most: int | None
    ) -> Iterator[Table]:
        """With the fields that must be there, and then with as many others as fit."""
        kept = {index for index, field in enumerate(fields) if not field.column.if_room}
        for index in range(len(fields)):
            trial = _laid_out(names, [fields[i] for i in sorted({*kept, index})], most)
            if least_width(trial) <= self.width or not kept:
                kept.add(index)
        if kept:
            yield replace(_laid_out(names, [fields[i] for i in sorted(kept)], most), title=title)


def _headline(columns: Sequence[Column]) -> list[Column]:
    """The first column, with those of what is lost or turned away, which it leaves out."""
    return [columns[0], *(column for column in columns if column.unless_zero)]


def _with_losses(columns: Sequence[Column]) -> list[Column]:
    """Whoever asks for a throughput also gets what was lost on the way."""
    names = [column.metric.rpartition(".")[2] for column in columns]
    if THROUGHPUT not in names:
        return list(columns)
    after = names.index(THROUGHPUT) + 1
    return [*columns[:after], *(c for c in _LOSSES if c.metric not in names), *columns[after:]]


def _fields(
    rows: Sequence[tuple[Point | None, Who]], columns: Sequence[Column], lacks_cell: bool = True
) -> list[_Field]:
    fields = []
    for column in columns:
        found = [_numbers(point, who, column, lacks_cell) if point else {} for point, who in rows]
        for name in dict.fromkeys(name for own in found for name in own):
            values = [own.get(name) for own in found]
            is_zero = all(v.mean == 0 and not v.ci95 > 0 for v in values if v)
            if not (column.unless_zero and is_zero):
                fields.append(_Field(name, values, column))
    return fields


def _numbers(point: Point, who: Who, column: Column, lacks_cell: bool) -> dict[str, Estimate]:
    """By heading. The only class has the cell's numbers too, and anyone the cell's losses."""
    name, _, level = column.metric.partition(":")
    is_lone = point.classes == [who]
    scopes: dict[str, int | None] = {"cell": None}
    if isinstance(who, int):
        if column in LOSSES and f"users.{name}" not in point.metrics:
            of_cell = _numbers(point, None, column, lacks_cell)
            return {f"Cell: {heading}": value for heading, value in of_cell.items()}
        scopes = {"users": who}
    elif who is not None:
        if who not in point.classes or (is_lone and column == Column("slot_share", if_room=True)):
            return {}
        shares_cell = is_lone or (
            lacks_cell and column in LOSSES and f"classes.{name}" not in point.metrics
        )
        scopes = {"classes": point.classes.index(who)} | (scopes if shares_cell else {})
    for scope, index in scopes.items():
        key = name if name.startswith(f"{scope}.") else f"{scope}.{name}"
        if not (value := point.metrics.get(key)):
            continue
        value, axis = value if index is None else member(value, index), METRICS[key].axis
        parts = {heading_of(key): value}
        if axis:
            levels = [(i, at) for i, at in enumerate(point.axes[axis]) if level in ("", f"{at:g}")]
            parts = {heading_of(key, at): member(value, i) for i, at in levels}
        if known := {title: part for title, part in parts.items() if is_known(part)}:
            return known
    return {}


def _laid_out(names: dict[str, list[str]], fields: Sequence[_Field], most: int | None) -> Table:
    columns, attached = list(names.items()), []
    for before, field in zip([None, *fields], fields, strict=False):
        shown = [cells_of(value) if value else {} for value in field.values[:most]]
        if (
            before
            and field.column in _LOSSES
            and (before.column in _LOSSES or THROUGHPUT in before.column.metric)
        ):
            attached.append(len(columns))
        columns.append((field.heading, [own.get("", MISSING) for own in shown]))
        theory = [own.get("theory_exact") or own.get("theory", MISSING) for own in shown]
        if set(theory) != {MISSING}:
            attached.append(len(columns))
            columns.append(("Theory", theory))
    rows = list(zip(*(texts[:most] for _, texts in columns), strict=True))
    notes = []
    if any(text.startswith("~") for row in rows for text in row[len(names) :]):
        notes.append("~ marks an approximation.")
    if (total := len(fields[0].values)) > len(rows):
        notes.append(f"The first {len(rows)} of {total:,} rows; --where picks others.")
    return Table([name for name, _ in columns], rows, "", " ".join(notes), len(names), attached)
