"""One line for a fault in a scenario: the key, the value, the cause and the way out."""

import json
from collections.abc import Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from slotsim.scenario.fields import Conflict
from slotsim.scenario.keys import join_key, lookup
from slotsim.scenario.spelling import closest, one_of

TAG = "\0"  # marks the steps in pydantic's error locations that are forms of a value, not keys

_MOST_FAULTS = 100
_CAUSES = {
    "bool_type": "must be true or false, without quotes",
    "dict_type": "must be a table of keys",
    "finite_number": "must be a finite number",
    "float_type": "must be a number",
    "greater_than": "must be above {gt}",
    "greater_than_equal": "must be at least {ge}",
    "int_type": "must be a whole number",
    "less_than": "must be below {lt}",
    "less_than_equal": "must be at most {le}",
    "model_type": "must be a table of keys",
    "string_too_long": "must have at most {max_length} characters",
    "string_too_short": "must not be empty",
    "string_type": "must be text, in quotes",
    "too_long": "has {actual_length} entries; the limit is {max_length}",
    "too_short": "needs at least {min_length}, but has {actual_length} entries",
    "tuple_type": "must be a list, in square brackets",
}


def show(value: Any, width: int = 60) -> str:
    """A value much as TOML writes it, on one short line."""
    if isinstance(value, dict):
        text = "{" + ", ".join(f"{join_key([k])} = {show(v)}" for k, v in value.items()) + "}"
    elif isinstance(value, list | tuple):
        text = "[" + ", ".join(show(item) for item in value[:width]) + "]"
    elif isinstance(value, str | bool):
        text = json.dumps(value, ensure_ascii=not str(value).isprintable())
    else:
        text = " ".join(str(value).split())
    return text if len(text) <= width else text[: width - 1] + "…"


def fault(tables: dict[str, Any], path: Sequence[str | int], cause: str) -> str:
    """`key = value: cause`, without the value if the key is unset or holds a whole table."""
    name = join_key(part for part in path if isinstance(part, str))
    value = lookup(tables, path)
    if entries := [part for part in path if isinstance(part, int)]:
        name += f" (entry {entries[0] + 1})"
    if value is None or (isinstance(value, dict) and ("file" in value or "dist" not in value)):
        return f"{name}: {cause}" if name else cause
    return f"{name} = {show(value)}: {cause}"


def explain(error: ValidationError, tables: dict[str, Any], root: type[BaseModel]) -> list[str]:
    """A line for each key at fault. Unknown keys go first, and excuse those missing beside them."""
    lines: dict[tuple[Any, ...], str] = {}
    misspelt = set()
    for found in sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden"):
        key = tuple(p for p in found["loc"] if isinstance(p, str) and not p.startswith(TAG))
        if found["type"] == "extra_forbidden":
            misspelt.add(key[:-1])
        is_excused = found["type"] == "missing" and key[:-1] in misspelt
        if not (is_excused or key in lines or len(lines) == _MOST_FAULTS):
            lines[key] = _line(found, tables, root)
    return list(lines.values())


def _line(found: Any, tables: dict[str, Any], root: type[BaseModel]) -> str:
    path = [part for part in found["loc"] if not str(part).startswith(TAG)]
    kind, context = found["type"], found.get("ctx", {})
    if kind == "extra_forbidden":
        return _unknown_key([part for part in path if isinstance(part, str)], found["loc"], root)
    if kind == "missing":
        return fault(tables, path, "is missing; it has no default")
    if kind == "value_error":
        cause = context["error"]
        return fault(tables, [*path, *(cause.path if isinstance(cause, Conflict) else ())], cause)
    if kind == "literal_error":
        options = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return fault(tables, path, one_of(found["input"], options))
    limits = {k: _limit(v) for k, v in context.items()}
    cause = _CAUSES[kind].format(**limits) if kind in _CAUSES else found["msg"].lower()
    if kind in ("float_type", "int_type") and isinstance(found["input"], str):
        cause += ", without quotes or a unit, and with a point for decimals"
    return fault(tables, path, cause)


def _limit(limit: Any) -> str:
    if not isinstance(limit, int | float):
        return "too many" if limit is None else str(limit)
    short = f"{limit:g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")
    return short if float(short) == limit else str(limit)


def _tables_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for argument in get_args(annotation) for table in _tables_in(argument)]


def _table_at(root: type[BaseModel], location: Sequence[str | int]) -> type[BaseModel]:
    """The schema of the table that an error's location ends in."""
    candidates = [root]
    steps = iter(location)
    for step in map(str, steps):
        if step.startswith(TAG):  # a distribution, a curve, or a list of rows or a file of them
            named = [
                t
                for t in candidates
                if getattr(t.model_fields.get("dist"), "default", "") == step[1:]
            ]
            candidates = named or (candidates[-1:] if step[1:] in ("file", "curve") else candidates)
        elif not step.isdigit():
            if candidates == [root] and step == "classes":
                next(steps)  # the class's name
            candidates = _tables_in(candidates[0].model_fields[step].annotation)
    return candidates[0]


def _unknown_key(path: list[str], location: Sequence[str | int], root: type[BaseModel]) -> str:
    known = list(_table_at(root, location[:-1]).model_fields)
    elsewhere = [
        f"{'classes.NAME' if name == 'classes' else name}.{path[-1]}"
        for name, field in root.model_fields.items()
        for table in _tables_in(field.annotation)
        if path[-1] in table.model_fields
    ]
    guess = " or ".join(elsewhere) or closest(path[-1], known)
    way_out = f"did you mean {guess}?" if guess else f"the keys here are {', '.join(known)}"
    stem, _, unit = path[-1].lower().rpartition("_")
    if guess and guess.startswith(f"{stem}_") and not guess.endswith(unit):
        way_out += " Its value must be in that unit."
    return f"unknown key {join_key(part[:80] for part in path)}; {way_out}"
