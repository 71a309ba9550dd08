"""A Python function made portable: frozen as it is now, and hashed."""

import hashlib
import re
import sys
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def python_function(value: Any) -> FunctionType | None:
    """The function itself, also from under Numba's decorator."""
    inner = getattr(value, "py_func", value)
    return inner if isinstance(inner, FunctionType) else None


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _globals(function: FunctionType) -> dict[str, Any]:
    used = _names(function.__code__) & function.__globals__.keys()
    return {name: function.__globals__[name] for name in sorted(used)}


def _closure(function: FunctionType) -> dict[str, Any]:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return {name: cell.cell_contents for name, cell in cells}


def variables(function: FunctionType) -> dict[str, Any]:
    return _globals(function) | _closure(function)


def is_library(module: str | None) -> bool:
    package = (module or "numpy").partition(".")[0]  # NumPy's ufuncs may name no module
    return package in ("numpy", "numba", "scipy") or package in sys.stdlib_module_names


def members(holder: Any, function: FunctionType) -> dict[str, Any]:
    """What a function may take from one of the user's own modules or classes."""
    if not isinstance(holder, ModuleType | type):
        return {}
    if is_library(holder.__name__ if isinstance(holder, ModuleType) else holder.__module__):
        return {}
    code = function.__code__
    names = _names(code) | {text for text in code.co_consts if isinstance(text, str)}  # getattr's
    found = {name: getattr(holder, name) for name in sorted(names) if hasattr(holder, name)}
    return {name: value for name, value in found.items() if value is not holder}


def is_own(value: Any, module: str) -> bool:
    """Whether a value is one of the user's functions, and not a library's."""
    inner = python_function(value)
    if inner is None:
        return False
    return inner is not value or inner.__module__ == module or "<" in inner.__qualname__


def frozen(function: FunctionType, copies: dict[Any, FunctionType] | None = None) -> FunctionType:
    """A copy with its own variables.

    Changing a global later cannot change it, and it pickles by value, so that workers need not be
    able to import its module.
    """
    copies = {} if copies is None else copies
    if function in copies:
        return copies[function]
    modules: dict[ModuleType, ModuleType] = {}

    def keep(value: Any) -> Any:
        if isinstance(value, FunctionType) and is_own(value, function.__module__):
            return frozen(value, copies)
        if isinstance(value, ModuleType) and (used := members(value, function)):
            if value not in modules:  # two of them may import each other
                modules[value] = ModuleType(f"{value.__name__} (frozen)")
                vars(modules[value]).update({name: keep(each) for name, each in used.items()})
            return modules[value]
        return value.copy() if isinstance(value, np.ndarray | list | dict) else value

    cells = tuple(CellType() for _ in function.__code__.co_freevars)
    scope: dict[str, Any] = {"__name__": "__main__"}
    copy = FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    copies[function] = copy
    scope.update({name: keep(value) for name, value in _globals(function).items()})
    for cell, value in zip(cells, _closure(function).values(), strict=True):
        cell.cell_contents = keep(value)
    return copy


def digest(function: FunctionType) -> str:
    """A hash of the code, defaults, closure and globals, but not of file names or line numbers."""
    # The first files hashed all but what `further` lists, and have to resume.
    further = [
        (path, _described(value))
        for path, value in _reads(function, function.__module__, "", ())
        if "." in path and not (type(value) in (int, float) and re.fullmatch(r"[^.]+\.\w+", path))
    ]
    text = repr(_describe(function, function.__module__, ())) + (repr(further) if further else "")
    return hashlib.sha256(text.encode()).hexdigest()


def digest_of_values(function: Any, filename: str) -> str:
    """A hash of all that a function of this file uses besides libraries; empty if there is none.

    The file's own code counts by its line, which is the same under every Python.
    """
    if not isinstance(function, FunctionType):
        return ""
    found = [
        (path, value.co_firstlineno if _is_in(value, filename) else _described(value))
        for path, value in _reads(function, function.__module__, "", ())
    ]
    return hashlib.sha256(repr(found).encode()).hexdigest() if found else ""


def _is_in(value: Any, filename: str) -> bool:
    return isinstance(value, CodeType) and value.co_filename == filename


def _reads(
    function: FunctionType, module: str, path: str, within: tuple[Any, ...]
) -> Iterator[tuple[str, Any]]:
    """Each value and helper's code that the compiler would freeze. A dot marks another file."""

    def visit(path: str, value: Any, within: tuple[Any, ...]) -> Iterator[tuple[str, Any]]:
        if any(value is each for each in within):
            return
        helper = python_function(getattr(value, "_dispatcher", value))  # which `vectorize` keeps
        if helper and not is_library(helper.__module__):
            path += "." * (not is_own(value, module))
            yield path, helper.__code__
            yield from _reads(helper, module, path, (*within, value))
        elif (used := members(value, function)) or isinstance(value, ModuleType):
            for name, member in used.items():
                yield from visit(f"{path}.{name}", member, (*within, value))
        elif re.split("[./]", path)[-1] != getattr(value, "__name__", None):
            yield path, value

    defaults = dict(enumerate(function.__defaults__ or ())) | (function.__kwdefaults__ or {})
    for name, value in (variables(function) | defaults).items():
        yield from visit(f"{path}/{name}", value, (*within, function))


def _described(value: Any) -> Any:
    return value.__name__ if hasattr(value, "__name__") else _describe(value, "", ())


def _describe(value: Any, module: str, within: tuple[Any, ...]) -> Any:
    def inner(part: Any) -> Any:
        return _describe(part, module, (*within, value))

    if any(value is each for each in within):
        return "itself"
    if (function := python_function(value)) and is_own(value, module):
        parts = function.__code__, function.__defaults__, function.__kwdefaults__
        return inner([*parts, _closure(function), _globals(function)])
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, inner(value.co_consts)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, dict):
        return [(repr(name), inner(item)) for name, item in value.items()]
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, ModuleType):  # a module of settings counts by its numbers
        numbers = {k: v for k, v in vars(value).items() if isinstance(v, int | float)}
        return value.__name__, inner({k: v for k, v in numbers.items() if not k.startswith("_")})
    if hasattr(value, "__name__"):
        return getattr(value, "__module__", None), value.__name__
    return repr(value)
