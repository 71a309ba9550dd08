"""A scenario written out: as TOML, with its files."""

import tomllib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from slotsim.scenario.fields import Table, tables_in
from slotsim.scenario.files import DataFile
from slotsim.scenario.keys import KeyPath, join_key, lookup, split_key
from slotsim.scenario.plugin import PluginName
from slotsim.scenario.schema.settings import Settings
from slotsim.scenario.warnings import ignored_keys

NOT_IN_A_REPLICATION = ("replications", "precision", "max_replications")


def data_files(scenario: Settings) -> list[DataFile]:
    update = getattr(scenario.scheduler.update, "plugin", None)  # stored even where it is ignored
    holders = [*tables_in(scenario).values(), scenario.scheduler.plugin, update]
    return [file for each in holders if each and (file := vars(each).get("file"))]


def attachments(scenarios: Sequence[Settings]) -> dict[str, bytes]:
    return {file.name: file.content for each in scenarios for file in data_files(each)}


def to_toml(scenario: Settings, written: dict[str, Any], points: Sequence[Settings]) -> str:
    import tomli_w

    tables = _dump(scenario)
    # A default that has no effect stays out, or it would draw a warning when loaded again.
    unwanted = {path for point in points for path in ignored_keys(point)}
    if any(point.cell.is_itu for point in points):
        unwanted.add(("cell", "shadowing_db"))  # its default follows the model
    for name, users in scenario.classes.items():
        unwanted |= {("classes", name, "count"), ("classes", name, "angle_deg")}
        if users.is_flows:
            del tables["classes"][name]["count"]
    for *table, name in unwanted:
        if lookup(written, [*table, name]) is None:
            (lookup(tables, table) or {}).pop(name, None)
    tables["sweep"] = _stored_sweep(scenario, points)
    return tomli_w.dumps({name: table for name, table in tables.items() if table})


def changed_keys(before: str, after: str) -> list[str]:
    """The keys that change a replication, among those in which two stored scenarios differ."""

    def differing(old: Any, new: Any, path: KeyPath) -> Iterator[tuple[KeyPath, bool]]:
        if isinstance(old, dict) and isinstance(new, dict):
            for name in new | old:
                yield from differing(old.get(name), new.get(name), (*path, name))
        elif old != new and path[-1] not in NOT_IN_A_REPLICATION:
            yield path, path[0] == "sweep" or None not in (old, new)

    # A key that only one of them has may be a default that the other had no use for.
    found = dict(differing(tomllib.loads(before), tomllib.loads(after), ()))
    return [join_key(path) for path in [path for path, sure in found.items() if sure] or found]


def labelled(params: dict[str, Any], point: Settings) -> dict[str, Any]:
    """A point's swept values for its results: choices in lower case."""
    return {name: _rewritten(v, point, split_key(name), _label) for name, v in params.items()}


def _label(written: Any, validated: Any) -> Any:
    return str(validated) if isinstance(validated, str) else written


def _portable(written: Any, validated: Any) -> Any:
    is_external = isinstance(validated, DataFile | PluginName)
    return _stored_name(validated) if is_external else _label(written, validated)


def _dump(value: Any) -> Any:
    """Plain tables, with each file and plug-in by its stored name."""
    if isinstance(value, Table | dict):
        items = (vars(value) if isinstance(value, Table) else value).items()
        ordered = sorted(items, key=lambda item: item[0] != "dist" or isinstance(value, dict))
        return {name: _dump(item) for name, item in ordered if item is not None}
    if isinstance(value, DataFile | PluginName):
        return _stored_name(value)
    return list(map(_dump, value)) if isinstance(value, tuple) else value


def _stored_name(value: DataFile | PluginName) -> str:
    if isinstance(value, DataFile):
        return value.name
    plugin = value.plugin
    return f"{plugin.file.name if plugin.file else plugin.filename}:{plugin.function}"


def _stored_sweep(scenario: Settings, points: Sequence[Settings]) -> dict[str, list[Any]]:
    """The sweep as it was written, but with the stored names of the files and functions in it."""
    stride = 1
    stored = {}
    for name, values in reversed(scenario.sweep.items()):
        path = split_key(name)
        stored[name] = [
            _rewritten(v, points[i * stride], path, _portable) for i, v in enumerate(values)
        ]
        stride *= len(values)
    return dict(reversed(stored.items()))


def _rewritten(value: Any, point: Settings, path: KeyPath, rule: Callable[..., Any]) -> Any:
    """A swept value, with `rule(as written, as validated)` applied to each key in it."""
    if isinstance(value, dict):
        return {name: _rewritten(item, point, (*path, name), rule) for name, item in value.items()}
    validated: Any = point
    for name in path:
        validated = (vars(validated) if isinstance(validated, Table) else validated).get(name)
        if not isinstance(validated, Table | dict):
            break
    return rule(value, validated)
