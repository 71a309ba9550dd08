"""Several sets of results as one sweep, whose first key is the file that each point came from.

Each key in which their scenarios differ becomes a swept key too, so that tables, figures and
paired differences need nothing new.
"""

import hashlib
import json
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from slotsim.errors import InputError
from slotsim.metrics.params import FILE, same
from slotsim.metrics.sweep import Sweep
from slotsim.scenario.keys import KeyPath, assign, join_key, lookup, split_key
from slotsim.scenario.provenance import Provenance
from slotsim.scenario.schema.classes import UserClass
from slotsim.scenario.schema.settings import Settings

_SOURCES = "sources.json"  # the attachment in which merged results keep their scenarios


def merged(named: Sequence[tuple[str, Sweep]]) -> Sweep:
    """The points of them all. Results that are merged already bring their own files."""
    parts: dict[str, Sweep] = {}
    for outer, results in named:
        for name, part in (sources(results) or {outer: results}).items():
            if any(same(name, other) for other in parts):
                raise InputError(f"two of these results are called {name!r}; rename one")
            parts[name] = part
    tables = dict(zip(parts, _tables([part.provenance for part in parts.values()]), strict=True))
    swept = list(dict.fromkeys(key for part in parts.values() for key in part.swept))
    keys = swept + [
        join_key(path)
        for path in _differing([own for own in tables.values() if own], ())
        if not any(path[: len(split_key(key))] == split_key(key) for key in swept)
    ]
    points = []
    for name, part in parts.items():
        for point in part.points:
            own = assign(tables[name], [(split_key(k), v) for k, v in point.params.items()])
            params = {key: _brief(lookup(own, split_key(key)), split_key(key)) for key in keys}
            points.append(replace(point, params={FILE: name} | params | point.params))
    return Sweep(points, _provenance({name: part.provenance for name, part in parts.items()}))


def names_for(given: Sequence[Sweep | Path]) -> list[str]:
    """A file's stem, or a scenario's name. Where those repeat, a folder or a number is added."""
    stems = [
        each.stem if isinstance(each, Path) else each.provenance.name if each.provenance else "run"
        for each in given
    ]
    names = []
    for number, (each, stem) in enumerate(zip(given, stems, strict=True), 1):
        full = (each.parent / stem).as_posix() if isinstance(each, Path) else f"{stem} {number}"
        names.append(stem if stems.count(stem) == 1 else full)
    return names


def sources(results: Sweep) -> dict[str, Sweep]:
    """What merged results were made of, by name; nothing if they are not merged."""
    made = results.provenance
    if not made or made.scenario:
        return {}
    stored, found = scenarios(made), {}
    for name in dict.fromkeys(point.params[FILE] for point in results.points):
        points, own = [p for p in results.points if p.params[FILE] == name], stored.get(name)
        keys = tomllib.loads(own.scenario).get("sweep", {}) if own else list(points[0].params)[1:]
        points = [replace(p, params={key: p.params[key] for key in keys}) for p in points]
        found[name] = Sweep(points, own)
    return found


def scenarios(made: Provenance) -> dict[str, Provenance]:
    """What made each file of merged results, or else what made the only one."""
    if made.scenario:
        return {made.name: made}
    found = {}
    for name, about in json.loads(made.attachments[_SOURCES]).items():
        files = {file: made.attachments[f"{name}/{file}"] for file in about["attachments"]}
        found[name] = Provenance(**about | {"attachments": files})
    return found


def _provenance(made: Mapping[str, Provenance | None]) -> Provenance:
    """With no scenario of its own, but with each one and its files as attachments."""
    known = {name: own for name, own in made.items() if own}
    about = {n: asdict(own) | {"attachments": list(own.attachments)} for n, own in known.items()}
    files = {
        f"{n}/{file}": data for n, own in known.items() for file, data in own.attachments.items()
    }
    seed = next((own.seed for own in known.values()), 0)
    return Provenance(
        " and ".join(made), "", {_SOURCES: json.dumps(about).encode()} | files, seed, {}
    )


def _tables(made: Sequence[Provenance | None]) -> Iterator[dict[str, Any]]:
    """Each scenario's keys, and its version. A file whose content differs gains a short hash."""
    contents: dict[str, set[bytes]] = {}
    for own in filter(None, made):
        for name, content in own.attachments.items():
            contents.setdefault(name, set()).add(content)

    def marked(value: Any, files: Mapping[str, bytes]) -> Any:
        if isinstance(value, dict):
            return {name: marked(item, files) for name, item in value.items() if name != "sweep"}
        name = value.partition(":")[0] if isinstance(value, str) else ""  # as in "mine.py:score"
        if name in files and len(contents[name]) > 1:
            return f"{value} #{hashlib.sha256(files[name]).hexdigest()[:6]}"
        return value

    for each in made:
        tables = marked(tomllib.loads(each.scenario), each.attachments) if each else {}
        yield tables | ({"version": each.versions.get("slotsim")} if each else {})


def _differing(values: Sequence[Any], path: KeyPath) -> Iterator[KeyPath]:
    """A stored scenario leaves out a default that it has no use for, which is no difference."""
    given = [value for value in values if value is not None]
    is_table = all(isinstance(value, dict) for value in given)
    if is_table and (len(given) == len(values) or len(path) == 1):
        for name in dict.fromkeys(name for value in given for name in value):
            yield from _differing([(value or {}).get(name) for value in values], (*path, name))
    elif any(v != values[0] for v in values) and not all(is_default(v, path) for v in given):
        yield path


def is_default(value: Any, path: KeyPath) -> bool:
    match path:
        case ("classes", _, name):
            default = getattr(UserClass.model_fields.get(name), "default", None)
        case (table, name):
            default = getattr(
                getattr(Settings.model_fields.get(table), "default", None), name, None
            )
        case _:
            return False
    return same(value, default)


def _brief(value: Any, path: KeyPath) -> Any:
    """A whole table, without those of its keys that say nothing."""
    if not isinstance(value, dict):
        return value
    named = ("name", "model")
    return {k: v for k, v in value.items() if k in named or not is_default(v, (*path, k))}
