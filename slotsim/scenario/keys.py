"""Dotted keys, and setting them in a scenario's tables."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import PurePath
from typing import Any

import numpy as np
from pydantic import BaseModel

from slotsim.errors import InputError
from slotsim.scenario.distributions import DISTRIBUTIONS
from slotsim.scenario.files import DataFile
from slotsim.scenario.plugin import from_function
from slotsim.scenario.spelling import suggestion

KeyPath = tuple[str, ...]

LENGTH_KEYS = ("slots", "duration_s", "flows")
WHERE_KEYS = ("snr_db", "distance_m", "placement", "trace")

_QUOTED = r""""(?:[^"\\]|\\.)*"|'[^']*'"""
_PART = re.compile(rf"""\s*({_QUOTED}|[^."'\s][^.]*?)\s*(\.|\Z)""", re.DOTALL)
_SETTING = re.compile(rf"((?:{_QUOTED}|[^=])+)=(.*)", re.DOTALL)


@lru_cache(maxsize=4096)
def split_key(key: str) -> KeyPath:
    """The parts of a dotted key. A part that holds a dot is quoted, as in TOML."""
    parts, position = [], 0
    while match := _PART.match(key, position):
        part, position = match[1], match.end()
        parts.append(str(parse_value(part)) if part[0] in "\"'" else part)
        if not match[2]:
            return tuple(parts)
    raise InputError(f"{key!r} is not a dotted key such as scheduler.name")


def join_key(path: Iterable[str]) -> str:
    """The dotted key that `split_key` turns into these parts."""
    return ".".join(
        part if re.fullmatch(r"[\w-]+", part) else json.dumps(part, ensure_ascii=False)
        for part in path
    )


def parse_value(text: str) -> Any:
    """A TOML value. A bare word is a string, in a list too."""
    text = text.strip()
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        pass
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if re.fullmatch(r"[+-]?(\d+\.?|\d*\.\d+)([eE][+-]?\d+)?", text):  # .5 and 5. are not TOML
        return float(text)
    if re.fullmatch(r"\[[^][{}]*\]", text):
        return [parse_value(item) for item in text[1:-1].split(",") if item.strip()]
    if re.fullmatch(r"\{[^][{}]*\}", text):
        return dict(parse_setting(item) for item in text[1:-1].split(","))
    if text.startswith(("[", "{", '"', "'")):
        raise InputError(f"{text!r} is not a TOML value; check its brackets and quotes")
    return text


def parse_setting(setting: str) -> tuple[str, Any]:
    """The key and value of `--set KEY=VALUE`."""
    match = _SETTING.fullmatch(setting)
    if not match or not match[2].strip():
        raise InputError(f"--set {setting!r}: write KEY=VALUE, as in scheduler.name=rr")
    try:
        return match[1].strip(), parse_value(match[2])
    except InputError as error:
        raise InputError(f"--set {match[1].strip()}: {error}") from None


def plain(value: Any) -> Any:
    """A copy of tables given in Python, in the types that TOML would give. None unsets a key."""
    if isinstance(value, BaseModel):
        value = {k: v for k, v in value if k in value.model_fields_set or k == "dist"}
    if isinstance(value, Mapping):
        return {str(k): plain(v) for k, v in value.items() if v is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, PurePath) else from_function(value)


def assign(tables: dict[str, Any], settings: Iterable[tuple[KeyPath, Any]]) -> dict[str, Any]:
    """New tables with each key set, less the old keys that the new ones stand in for."""
    settings = list(settings)
    for path, value in settings:
        if value is not None:
            for rival in _rivals(tables, path, value):
                tables = _with(tables, rival, None)
    old = tables.get("classes")
    for path, value in settings:
        tables = _with(tables, path, value)
    for path, _ in settings:
        if path[0] == "classes" and len(path) > 2 and isinstance(old, dict) and path[1] not in old:
            _check_new_class(path, lookup(tables, path[:2]) or {}, old)
    return tables


def _check_new_class(path: KeyPath, keys: dict[str, Any], names: Iterable[str]) -> None:
    """A misspelt name must not quietly add users."""
    is_alike = any(name.lower().rstrip("s") == path[1].lower().rstrip("s") for name in names)
    if is_alike or not keys.keys() & {*WHERE_KEYS, "count", "size_kbit"}:
        way_out = suggestion(path[1], names, f"the classes are {', '.join(names)[:200]}")
        raise InputError(f"{join_key(path)}: there is no class {path[1]!r}; {way_out}")


def override(tables: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Apply overrides. One that sets a swept key pins it."""
    settings = [(split_key(str(key)), plain(value)) for key, value in overrides.items()]
    sweep = sweep_axes(tables.get("sweep", {}))
    for path, value in settings:
        if path[0] != "sweep":
            pinned = [path, *_rivals(tables, path, value)]
            sweep = {k: v for k, v in sweep.items() if not any(_within(k, p) for p in pinned)}
            sweep = {k: _pin_inside(split_key(k), v, path, value) for k, v in sweep.items()}
    for path, value in settings:
        if path == ("sweep",):
            sweep = sweep_axes(value or {})
        elif path[0] == "sweep":
            sweep |= sweep_axes({path[1] if len(path) == 2 else join_key(path[1:]): value})
    tables = assign(tables, (setting for setting in settings if setting[0][0] != "sweep"))
    return tables | {"sweep": {k: v for k, v in sweep.items() if v is not None}}


def sweep_axes(sweep: Any, prefix: KeyPath = ()) -> dict[str, Any]:
    """The sweep by dotted key. Unquoted, TOML reads a dotted key as nested tables."""
    if not isinstance(sweep, dict):
        raise InputError('sweep must be a table of lists, as in "traffic.scale" = [1, 2]')
    axes: dict[str, Any] = {}
    for key, values in sweep.items():
        path = (*prefix, key) if prefix else split_key(key)
        found = sweep_axes(values, path) if isinstance(values, dict) else {join_key(path): values}
        if twice := found.keys() & axes.keys():
            raise InputError(f"sweep has {twice.pop()} twice; keep one")
        axes.update(found)
    return axes


def lookup(tables: Any, path: Iterable[str | int]) -> Any:
    """The value at a path, or None."""
    for part in path:
        if isinstance(tables, list) and isinstance(part, int):
            tables = tables[part]
        elif not isinstance(part, int):
            tables = tables.get(part) if isinstance(tables, dict) else None
    return tables.path if isinstance(tables, DataFile) else tables


def _within(key: str, path: KeyPath) -> bool:
    return split_key(key)[: len(path)] == path


def _pin_inside(swept: KeyPath, values: Any, path: KeyPath, value: Any) -> Any:
    """A sweep over whole tables keeps an override of one key inside them."""
    if path[: len(swept)] != swept or not isinstance(values, list):
        return values
    return [lookup(assign(_with({}, swept, each), [(path, value)]), swept) for each in values]


def _with(tables: Any, path: KeyPath, value: Any) -> Any:
    """A copy along the path alone, so that sweep points share the rest."""
    if not path:
        return value
    if value is None and lookup(tables, path) is None:
        return tables
    copy = dict(tables) if isinstance(tables, dict) else {}
    copy[path[0]] = _with(copy.get(path[0]), path[1:], value)
    if copy[path[0]] is None:
        del copy[path[0]]
    return copy


def _rivals(tables: dict[str, Any], path: KeyPath, value: Any) -> list[KeyPath]:
    """The keys that setting this one replaces."""
    names: Iterable[str] = ()
    table = path[:-1]
    match path:
        case ("run", name) if name in LENGTH_KEYS:
            names = LENGTH_KEYS
        case ("cell", "sites" | "transmitters", *_):
            table, names = ("cell",), [k for k in ("sites", "transmitters") if k != path[1]]
        case ("rate", "file"):
            names = ("thresholds_db", "rates_kbps")
        case ("rate", "thresholds_db"):
            names = ("file", "threshold_column", "column", "unit", "sheet", "transpose")
        case ("classes", _, "trace", "time_column" | "interval_s"):
            names = ("time_column", "interval_s")
        case ("classes", _, "packets", "time_column" | "period_ms"):
            names = ("time_column", "period_ms")
        case ("classes", _, "packets", "file"):
            names = ("size_kbit",)
        case ("classes", _, *_, "dist"):
            return [(*table, name) for name in _foreign_parameters(lookup(tables, table), value)]
        case ("classes", owner, name, *_) if name in WHERE_KEYS:
            table = ("classes", owner)
            names = [k for k in WHERE_KEYS if k != name]
            names += ["angle_deg"] * (name != "distance_m") + ["count"] * isinstance(value, list)
    return [(*table, name) for name in names if (*table, name) != path]


def _foreign_parameters(old: Any, dist: Any) -> list[str]:
    new = DISTRIBUTIONS.get(str(dist).lower())
    return [k for k in old if k not in new.model_fields] if new and isinstance(old, dict) else []
