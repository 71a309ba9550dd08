"""A trace with a row for each user and time: which rows are whose, and whether any are mixed."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slotsim.errors import InputError
from slotsim.scenario.datafiles.cells import Cells, Rows, words
from slotsim.scenario.datafiles.labels import labels
from slotsim.scenario.datafiles.table import DataTable, Name, listing
from slotsim.scenario.fields import MAX_USERS

# What a column's name says that it tells apart. One user keeps its identity. It may change its
# RNTI or its carrier, but does not go back and forth between two.
_IDENTITY = re.compile(r"imsi|imei|supi|(ue|user)(id|idx|index|no|nr|number|name)?")
_LINK = re.compile(r"direction|dlul|uldl")
_UP_OR_DOWN = re.compile(r"[du]l|(down|up)(link)?|[01]", re.IGNORECASE)
_HANDLE = re.compile(r"c?rnti|(device|car|vehicle|terminal|client|sta|ms)(id)?")
_EITHER_END = re.compile(r"(node|station)?(id)?")  # in a drive test, the site that serves
_CARRIER = re.compile(r"(cc|componentcarrier|bwp|stream)(id|idx|index)?")
_CELL = re.compile(r"cellid")


class Group(NamedTuple):
    label: str  # as in "IMSI 3"; empty if the rows were not split
    rows: Rows


def split(columns: Sequence[Cells]) -> tuple[list[Group], int]:
    """The rows of each user, in ascending order of these columns, and the rows with no user."""
    if not columns:
        return [Group("", slice(None))], 0
    found = [labels(cells) for cells in columns]
    codes = found[0].codes
    for names, more in found[1:]:
        pairs = np.where((codes < 0) | (more < 0), -1, codes.astype(np.int64) * len(names) + more)
        codes = np.unique(np.append(pairs, -1), return_inverse=True)[1][:-1] - 1
    counts = np.bincount(codes + 1)
    if not 1 < len(counts) <= MAX_USERS + 1:
        cause = f"`user_column` makes {len(counts) - 1:,} users, and must make 1 to {MAX_USERS:,}"
        raise InputError(f"{columns[0].path}: {cause}")
    order = np.argsort(codes.astype(np.int16) if len(counts) < 2**15 else codes, kind="stable")
    groups = []
    for rows in np.split(order, np.cumsum(counts)[:-1])[1:]:
        parts = (
            f"{c.name} {f.names[f.codes[rows[0]]]}" for c, f in zip(columns, found, strict=True)
        )
        groups.append(Group(", ".join(parts), rows))
    return groups, int(counts[0])


def _key(name: str) -> str:
    return words(name.rpartition("/")[2]).replace(" ", "")


def suspects(table: DataTable, others: Sequence[Name], used: Sequence[str]) -> list[Name]:
    """Those of the other columns whose names say that they may tell series apart."""
    if table.series_columns:
        return list(table.series_columns)
    keys = {column: _key(table.name(column)) for column in others}
    known = {*keys.values(), *map(_key, used)}
    patterns = [_IDENTITY, _LINK, _CARRIER]
    if not any(map(_IDENTITY.fullmatch, known)):
        patterns += [
            _HANDLE,
            _EITHER_END,
            *[_CELL] * ("rnti" in known),
        ]  # each cell has its own RNTI 1
    found = []
    for pattern in patterns:
        for column, name in keys.items():
            is_numbered = bool(re.search(r"\d", table.name(column).rpartition("/")[2]))  # UE1, UE2
            if name and pattern.fullmatch(name) and not is_numbered:
                found.append(column)
    if "rnti" in known:  # ns3-mmwave leaves the name of its direction out
        found += [column for column in others if not table.name(column)]
    return found


def refuse_mixed(
    table: DataTable, columns: Sequence[tuple[Name, Cells]], groups: Sequence[Group], is_timed: bool
) -> None:
    """Refuse a user whose rows belong to several series, by what these `suspects` hold."""
    for column, cells in columns:
        name = _key(cells.name)
        never_changes = bool(
            table.series_columns or _IDENTITY.fullmatch(name) or _LINK.fullmatch(name)
        )
        # Without times, nothing tells a user who got a new RNTI from two users in a row.
        never_changes |= not is_timed and bool(_HANDLE.fullmatch(name))
        is_count = len(set(cells.values[: MAX_USERS + 1].tolist())) > MAX_USERS
        if is_count or (cells.values == cells.values[:1]).all():
            continue
        names, all_codes = labels(cells)
        is_heading = _LINK.fullmatch(name) and not all(map(_UP_OR_DOWN.fullmatch, names))
        if is_heading or not all(map(_could_name, names)):
            continue
        for group in groups:
            codes = all_codes[group.rows]
            codes = codes[codes >= 0]
            changes = np.count_nonzero(codes[1:] != codes[:-1])
            returns = changes >= len(np.unique(codes))
            if _EITHER_END.fullmatch(name):  # handovers go back and forth too, but seldom
                returns = returns and changes >= len(codes) / 4
            if changes and (never_changes or returns):
                held = [names[code] for code in np.unique(codes)]
                raise _mixed(cells, column, held, group)


def _could_name(label: str) -> bool:
    return not re.fullmatch(r"-?\d*\.\d+(e.*)?", label)


def refuse_simultaneous(column: Name, cells: Cells, time_s: np.ndarray, group: Group) -> None:
    """Refuse a column, of any name, that has a few values and tells apart the rows of each time."""
    rows = np.arange(len(cells.values))  # `cells` may hold only the file's beginning
    rows = (rows if isinstance(group.rows, slice) else group.rows[group.rows < len(rows)])[:20_000]
    if not len(rows):
        return
    time_s, (names, codes) = time_s[rows], labels(cells.take(rows))
    times, moment = np.unique(time_s, return_inverse=True)
    if not 1 < len(names) <= 2 * np.bincount(moment).max() or not all(map(_could_name, names)):
        return
    pairs = len(np.unique(moment * (len(names) + 1) + codes))
    if len(time_s) >= 2 * len(names) and len(times) > 1 and pairs >= 0.99 * len(time_s):
        raise _mixed(cells, column, names, group)


def _mixed(cells: Cells, column: Name, held: list[str], group: Group) -> InputError:
    is_named = cells.name and not cells.name.isdigit()
    name = f'"{cells.name}"' if is_named else str(column)
    first = held[0] if held[0].isdigit() else f'"{held[0]}"'
    whose = f"the rows of {group.label} mix" if group.label else "its rows mix"
    each = f"add {name} to user_column" if group.label else f"set user_column = {name}"
    as_one = "" if group.label else "; user_column = [] takes all the rows for one user"
    return InputError(
        f"{cells.path}: {whose} several series, as column {name} has {listing(held)}; {each} for a"
        f" user each, or keep one with where = {{ {name} = {first} }}{as_one}"
    )
