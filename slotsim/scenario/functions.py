"""A Python function made portable: frozen as it is now, hashed, and written as source."""

import ast
import hashlib
import inspect
import textwrap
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


def _is_own(value: Any, module: str) -> bool:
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

    def keep(value: Any) -> Any:
        if isinstance(value, FunctionType) and _is_own(value, function.__module__):
            return frozen(value, copies)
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
    return hashlib.sha256(repr(_describe(function, function.__module__, ())).encode()).hexdigest()


def _describe(value: Any, module: str, within: tuple[Any, ...]) -> Any:
    def inner(part: Any) -> Any:
        return _describe(part, module, (*within, value))

    if any(value is each for each in within):
        return "itself"
    if (function := python_function(value)) and _is_own(value, module):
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


def source(function: FunctionType, name: str) -> str:
    """A module that defines the function under this name, as far as its source can be found."""
    return "\n\n".join(_statements(function, name, {name})) + "\n"


def _statements(function: FunctionType, name: str, done: set[str]) -> list[str]:
    statements = []
    for other, value in (_globals(function) | _closure(function)).items():
        if other in done:
            continue
        done.add(other)
        if (helper := python_function(value)) and _is_own(value, function.__module__):
            *needs, definition = _statements(helper, other, done)
            jit = "import numba\n\n@numba.njit\n" * (helper is not value)
            statements += [*needs, jit + definition]
        else:
            statements.append(_binding(other, value))
    return [*statements, _definition(function, name)]


def _binding(name: str, value: Any) -> str:
    if isinstance(value, ModuleType):
        return f"import {value.__name__} as {name}"
    if hasattr(value, "__name__"):
        module = "numpy" if isinstance(value, np.ufunc) else value.__module__
        return f"from {module} import {value.__name__} as {name}"
    if isinstance(value, np.ndarray):
        return f"import numpy\n{name} = numpy.array({_literal(value.tolist())})"
    return f"{name} = {_literal(value)}"


def _literal(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, tuple | list):
        items = "".join(f"{_literal(item)}, " for item in value)
        return f"({items})" if isinstance(value, tuple) else f"[{items}]"
    is_plain = isinstance(value, int | float | complex | str | bytes)
    return ast.unparse(ast.Constant(value)) if is_plain else "None"  # which compiled code lacks


def _definition(function: FunctionType, name: str) -> str:
    """`def name(…)`, with defaults as values, and without annotations or decorators."""
    arguments = ", ".join(
        each.name if each.default is each.empty else f"{each.name}={_literal(each.default)}"
        for each in sorted(
            inspect.signature(function).parameters.values(),
            key=lambda each: each.default is not each.empty,
        )
    )
    body = _body(function) or 'raise NotImplementedError("the source could not be stored")'
    return f"def {name}({arguments}):\n{textwrap.indent(body, '    ')}"


def _body(function: FunctionType) -> str | None:
    code = function.__code__
    try:
        tree = ast.parse("".join(inspect.findsource(code)[0]))
    except (OSError, SyntaxError):
        return None
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and node.name == code.co_name:
            if min([node.lineno, *(d.lineno for d in node.decorator_list)]) == code.co_firstlineno:
                found.append("\n".join(map(ast.unparse, node.body)))
        elif isinstance(node, ast.Lambda) and code.co_name == "<lambda>":
            start = (node.body.lineno, node.body.col_offset)
            if start in ((line, column) for line, _, column, _ in code.co_positions()):
                found.append(f"return {ast.unparse(node.body)}")
    return found[0] if len(found) == 1 else None
