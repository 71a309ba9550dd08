"""A trace with a row for each user and time: which rows are whose, and whether any are mixed."""

import re
from collections.abc import Sequence
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np

from slotsim.errors import InputError
from slotsim.scenario.datafiles.cells import Cells, Rows, tidy, words
from slotsim.scenario.datafiles.labels import labels
from slotsim.scenario.datafiles.source import Repair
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
                raise _mixed([(column, cells, held)], group)


def _could_name(label: str) -> bool:
    return not re.fullmatch(r"-?\d*\.\d+(e.*)?", label)


def refuse_simultaneous(
    columns: Sequence[tuple[Name, Cells]], time_s: np.ndarray, group: Group
) -> None:
    """Refuse up to three columns, of any names, whose few values tell apart each time's rows."""
    rows = np.arange(len(columns[0][1].values))  # they may hold only the file's beginning
    rows = (rows if isinstance(group.rows, slice) else group.rows[group.rows < len(rows)])[:20_000]
    if not len(rows):
        return
    times, moment = np.unique(time_s[rows], return_inverse=True)
    most = min(2 * np.bincount(moment).max(), len(rows) / 2)
    found = [(column, cells, labels(cells.take(rows))) for column, cells in columns]
    few = [f for f in found if 1 < len(f[2].names) <= most and all(map(_could_name, f[2].names))]
    for chosen in chain(combinations(few, 1), *(combinations(few[:8], n) for n in (2, 3))):
        joint = np.zeros(len(rows), np.int64)
        for _, _, (names, codes) in chosen:
            joint = np.unique(joint * (len(names) + 1) + codes, return_inverse=True)[1]
        pairs = len(np.unique(moment * (joint.max() + 1) + joint))
        if (
            len(np.unique(joint[codes >= 0])) <= most
            and len(times) > 1
            and pairs >= 0.99 * len(rows)
        ):
            raise _mixed([(column, cells, held.names) for column, cells, held in chosen], group)


def _mixed(columns: Sequence[tuple[Name, Cells, list[str]]], group: Group) -> InputError:
    held = {
        f'"{cells.name}"' if cells.name and not cells.name.isdigit() else str(column): values
        for column, cells, values in columns
    }
    shown = " and ".join(f"column {name} has {listing(values)}" for name, values in held.items())
    firsts = (f"{n} = " + (v[0] if v[0].isdigit() else f'"{v[0]}"') for n, v in held.items())
    names = next(iter(held)) if len(held) == 1 else f"[{', '.join(held)}]"
    whose = f"the rows of {group.label} mix" if group.label else "its rows mix"
    each = f"add {names} to user_column" if group.label else f"set user_column = {names}"
    as_one = "" if group.label else "; user_column = [] takes all the rows for one user"
    return InputError(
        f"{columns[0][1].path}: {whose} several series, as {shown}; {each} for a user each, or keep"
        f" one with where = {{ {', '.join(firsts)} }}{as_one}"
    )


def unattached(columns: Sequence[Cells]) -> tuple[np.ndarray | None, list[Repair]]:
    """The rows to keep, if an RNTI or IMSI of 0 stands for every user that has none yet."""
    for cells in (cells for cells in columns if re.fullmatch("c?rnti|imsi", _key(cells.name))):
        names, codes = labels(cells)
        if len(names) < 2 or names[0] != "0":
            continue
        counts = np.bincount(codes[codes >= 0])
        text = f"{counts[0]} rows have {cells.name} 0, which every user has before it attaches"
        if 2 * counts[0] < counts[1:].max():
            text += "; they are left out, unless `where` lists 0"
            return np.flatnonzero(codes != 0), [("data-reading", text)]
        text += "; they are read as one user, unless `where` lists only the others"
        return None, [("data-reading", text)]
    return None, []


def directions(table: DataTable, others: Sequence[Name]) -> list[Name]:
    """Those of the other columns that say, by their name or first cell, which link a row is of."""
    first = enumerate(map(tidy, table.first_row()), 1)
    starts = [column for column, cell in first if cell in ("dl", "ul", "downlink", "uplink")]
    return [c for c in others if c in starts or _LINK.fullmatch(_key(table.name(c)))]


def uplink_rows(columns: Sequence[Cells]) -> list[Repair]:
    for cells in columns:
        names, codes = labels(cells)
        up = [k for k, name in enumerate(names) if tidy(name) in ("ul", "up", "uplink")]
        if count := int(np.isin(codes, up).sum()):
            rows = "every row" if count == len(codes) else f"{count} of {len(codes)} rows"
            text = f"column {cells.name!r} is {names[up[0]]} in {rows}, which is the uplink"
            return [("data-reading", f"{text}, and only the downlink is simulated")]
    return []
