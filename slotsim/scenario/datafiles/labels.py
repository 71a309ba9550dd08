"""Columns whose cells name something, such as a user or a cell, and choosing rows by them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from slotsim.errors import InputError
from slotsim.scenario.datafiles.cells import MISSING_WORDS, Cells, tidy
from slotsim.scenario.datafiles.table import Name, listing

_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?(e[+-]\d+)?")  # "46e1" is a hexadecimal RNTI


class Labels(NamedTuple):
    names: list[str]  # in ascending order
    codes: np.ndarray  # each row's place among them, or -1 if its cell is empty


def labels(cells: Cells) -> Labels:
    """Numbers are in the order of their values, and "ue[2]" comes before "ue[10]"."""
    if cells.is_text:
        first: dict[str, str] = {}  # "Anna" and "anna" are one
        spelt = {cell: _label(cell) for cell in sorted(set(cells.values))}
        spelt = {cell: first.setdefault(tidy(name), name) for cell, name in spelt.items()}
        names = sorted(set(spelt.values()) - {""}, key=_natural)
        places = {name: k for k, name in enumerate(names)}
        code_of = {cell: places.get(name, -1) for cell, name in spelt.items()}
        return Labels(names, np.fromiter(map(code_of.get, cells.values), np.int32))
    values = cells.values
    distinct = np.unique(values[:1] if (values == values[:1]).all() else values)
    distinct = distinct[~np.isnan(distinct)]
    if values.dtype.kind == "f" and np.abs(distinct).max(initial=0) > 2**53:
        cells.refuse(np.abs(values) > 2**53, "has too many digits to tell rows apart")
    codes = np.searchsorted(distinct, values).astype(np.int32)
    codes[codes == len(distinct)] = -1
    return Labels(list(map(_label, distinct.tolist())), codes)


def _label(value: Any) -> str:
    """One spelling of each value: 7, 7.0 and "07" are the same."""
    text = tidy(str(value))
    if text in MISSING_WORDS:
        return ""
    if not _NUMBER.fullmatch(text) or len(text) > 40:
        return str(value).strip()
    number = int(text) if text.lstrip("+-").isdigit() else float(text.replace(",", "."))
    return str(int(number)) if number % 1 == 0 else str(number)


def _natural(name: str) -> tuple[Any, ...]:
    if _NUMBER.fullmatch(name):
        return 0, float(name), name
    if re.fullmatch(r"(0x)?[0-9a-f]{4}", name.lower()):
        return 1, [name.lower()], name
    return 1, [part.zfill(30 * part.isdigit()) for part in re.split(r"(\d+)", name.lower())], name


def column_of(key: str) -> Name:
    """A key of `where`, which TOML makes text even if it is a column's number."""
    return int(key) if key.isascii() and key.isdigit() and int(key) else key


def matching(where: Mapping[str, Any], columns: Sequence[Cells]) -> np.ndarray:
    """The rows in which each of these columns has the value, or one of the values, in `where`."""
    kept = np.ones(len(columns[0].values), bool)
    for (key, given), cells in zip(where.items(), columns, strict=True):
        names, codes = labels(cells)
        wanted = given if isinstance(given, tuple) else (given,)
        spellings = [{tidy(_label(v)), tidy(_label(int(v) if v in (0, 1) else v))} for v in wanted]
        left = [names[code] for code in np.unique(codes[kept]) if code >= 0]
        for value, spelling in zip(wanted, spellings, strict=True):
            if not spelling & set(map(tidy, left)):
                cause = f"no row is left with {key} = {value!r}; `where` can pick {listing(left)}"
                raise InputError(f"{cells.path}: {cause}")
        accepted = set().union(*spellings)
        kept &= np.array([tidy(name) in accepted for name in names] + [False])[codes]
    return np.flatnonzero(kept)
