"""A user's own scheduler. Here it is only text: it is parsed, and never executed."""

import ast
import hashlib
import keyword
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, ValidationInfo, WithJsonSchema

from slotsim.scenario import function_source, functions
from slotsim.scenario.files import DataFile, Folder, decode, folder_of
from slotsim.scenario.spelling import one_of
from slotsim.schedulers import NAMES, SCHEDULERS


@dataclass(frozen=True)
class Plugin:
    """A function that scores or updates: in a file, or (with `callable`) passed in Python."""

    filename: str
    function: str
    source: str
    identity: str = ""  # a hash of all that decides what it computes
    required: tuple[str, ...] = ()  # its arguments without a default
    optional: tuple[str, ...] = ()
    file: DataFile | None = field(default=None, compare=False, repr=False)
    callable: Callable[..., float] | None = field(default=None, compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # plain pickle cannot carry a function from a notebook or __main__

        return cloudpickle.loads, (cloudpickle.dumps(_Packed(vars(self))),)


class _Packed(dict[str, Any]):
    """A plug-in's fields, which unpickle as the plug-in."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Plugin, tuple(self.values())


class PluginName(str):
    """The text "file.py:function", carrying the plug-in that it names."""

    plugin: Plugin


def _named(filename: str, plugin: Plugin) -> PluginName:
    name = PluginName(f"{filename}:{plugin.function}")
    name.plugin = plugin
    return name


def _from_file(file: DataFile, filename: str, function: str) -> Plugin:
    source = decode(file.content, file.path)
    try:
        tree = ast.parse(source)
    except (SyntaxError, RecursionError, MemoryError) as error:
        line, cause = getattr(error, "lineno", 1), getattr(error, "msg", "nested too deeply")
        raise ValueError(f"{file.path}, line {line}: {cause}") from None
    defined = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    if function not in defined:
        found = f"it defines {', '.join(defined)}" if defined else "it defines none"
        raise ValueError(f"{file.path} has no function {function}; {found}")
    signature = defined[function].args
    names = [each.arg for each in (*signature.posonlyargs, *signature.args)]
    split = len(names) - len(signature.defaults)
    required, optional = names[:split], names[split:]
    for each, default in zip(signature.kwonlyargs, signature.kw_defaults, strict=True):
        (optional if default else required).append(each.arg)
    digest = hashlib.sha256(f"{function}\n{source}".encode()).hexdigest()
    digest = function_source.declared_identity(source, function) or digest
    return Plugin(filename, function, source, digest, tuple(required), tuple(optional), file)


def from_function(value: Any) -> Any:
    """A Python function as a scheduler's name; anything else as it is."""
    function = functions.python_function(value)
    if function is None:
        return value
    name = function.__name__
    name = name if name.isidentifier() and not keyword.iskeyword(name) else "score"
    digest = functions.digest(function)
    source = function_source.source(function, name, digest)
    file = Folder(None).add(f"{name}-{digest[:8]}.py", source.encode())
    stored = _from_file(file, function.__code__.co_filename, name)
    return _named(file.name, replace(stored, identity=digest, callable=functions.frozen(function)))


def _scheduler(value: Any, info: ValidationInfo) -> str:
    if isinstance(value, PluginName):
        return value
    if functions.python_function(value):
        return from_function(value)
    if callable(value):
        raise ValueError("must be a plain function; give it numbers through scheduler.params")
    if not isinstance(value, str):
        raise ValueError(one_of(value, list(SCHEDULERS)))
    name = value.strip().lower().replace("_", "-").replace(" ", "-")
    if name in NAMES:
        return NAMES[name]
    return _in_file(value, info, SCHEDULERS)


def _update(value: Any, info: ValidationInfo) -> str:
    if isinstance(value, str) and not isinstance(value, PluginName):
        return _in_file(value, info, (), "update")
    if not (isinstance(value, PluginName) or callable(value)):
        raise ValueError('must be "file.py:function"')
    return _scheduler(value, info)


def _in_file(
    value: str, info: ValidationInfo, others: Collection[str], example: str = "score"
) -> str:
    path, _, function = value.strip().rpartition(":")
    if function.lower().endswith(".py"):
        raise ValueError(f'name the function too, as in "{value}:{example}"')
    if not path.lower().endswith(".py"):
        choices = (*others, "file.py:function")
        raise ValueError(one_of(value, choices) if others else 'must be "file.py:function"')
    folder = folder_of(info)
    return _named(path, _from_file(folder.read(path), str(folder.locate(path)), function))


SchedulerName = Annotated[
    str,
    PlainValidator(_scheduler),
    PlainSerializer(str),
    WithJsonSchema({"anyOf": [{"enum": list(NAMES)}, {"type": "string", "pattern": r"\.py:"}]}),
]
UpdateName = Annotated[
    str,
    PlainValidator(_update),
    PlainSerializer(str),
    WithJsonSchema({"type": "string", "pattern": r"\.py:"}),
]
