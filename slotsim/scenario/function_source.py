"""A Python function written as a module that needs none of the user's other files."""

import ast
import hashlib
import inspect
import re
import textwrap
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from slotsim.scenario.functions import is_library, is_own, members, python_function, variables

_HEADER = "# Stands for the function {identity}, while what follows has the hash {check}.\n"


def source(function: FunctionType, name: str, identity: str) -> str:
    """A module that defines the function under this name, as far as its source can be found.

    If nothing was lost, its first line says whose identity it has, so that work resumes from it.
    """
    writer = _Writer(name, function)
    text = "\n\n".join(writer.function(function, name)) + "\n"
    return _HEADER.format(identity=identity, check=_check(name, text)) * writer.is_exact + text


def declared_identity(text: str, name: str) -> str | None:
    """That of the function which `source` wrote this text for, unless it was edited since."""
    found = re.match(_HEADER.format(identity=r"(\w{64})", check=r"(\w{16})"), text)
    return found[1] if found and found[2] == _check(name, text[found.end() :]) else None


def _check(name: str, text: str) -> str:
    return hashlib.sha256(f"{name}\n{text}".encode()).hexdigest()[:16]


class _Writer:
    def __init__(self, name: str, function: FunctionType) -> None:
        self.is_exact = True
        self._bound: dict[str, Any] = {name: function}

    def function(self, function: FunctionType, name: str, decorator: str = "") -> list[str]:
        needs = [
            statement
            for other, value in variables(function).items()
            for statement in self._binding(other, value, function)
        ]
        return [*needs, decorator + self._definition(function, name)]

    def _binding(self, name: str, value: Any, user: FunctionType, within: tuple = ()) -> list[str]:
        is_new, meant = name not in self._bound, python_function(value) or value
        self.is_exact &= self._bound.setdefault(name, meant) is meant  # two files may share a name
        statements = self._new_binding(name, value, user) if is_new else []
        if isinstance(value, ModuleType) and value not in within:
            for member, each in members(value, user).items():
                statements += self._binding(f"{name}.{member}", each, user, (*within, value))
        return statements

    def _new_binding(self, name: str, value: Any, user: FunctionType) -> list[str]:
        alias = name.replace(".", "__")
        assigned = [f"{name} = {alias}"] if alias != name else []
        if (helper := python_function(value)) and is_own(value, user.__module__):
            options = getattr(value, "targetoptions", {})
            self.is_exact &= not options.get("fastmath") and getattr(value, "_can_compile", True)
            decorator = "import numba\n\n@numba.njit\n" * (helper is not value)
            return self.function(helper, alias, decorator) + assigned
        if isinstance(value, ModuleType):
            if is_library(value.__name__):
                return [f"import {value.__name__} as {alias}", *assigned]
            return [f"{name} = __import__('types').ModuleType({value.__name__!r})"]
        if hasattr(value, "__name__"):
            module = getattr(value, "__module__", None) or "numpy"  # its ufuncs may name none
            self.is_exact &= is_library(module)
            return [f"from {module} import {value.__name__} as {alias}", *assigned]
        return [f"{name} = {self._literal(value)}"]

    def _literal(self, value: Any) -> str:
        if isinstance(value, np.ndarray | np.generic):
            self.is_exact &= value.dtype.kind in "biufc"
            kind = f", {value.dtype.name!r}" if value.dtype.kind in "biufc" else ""
            array = f"__import__('numpy').array({self._literal(value.tolist())}{kind})"
            return array + "[()]" * isinstance(value, np.generic)
        plain = (bool, int, float, complex, str, bytes, type(None))
        self.is_exact &= type(value) in (*plain, tuple, list)
        if isinstance(value, tuple | list):
            items = "".join(f"{self._literal(item)}, " for item in value)
            return f"({items})" if isinstance(value, tuple) else f"[{items}]"
        return ast.unparse(ast.Constant(value)) if type(value) in plain else "None"

    def _definition(self, function: FunctionType, name: str) -> str:
        """`def name(…)`, with defaults as values, and without annotations or decorators."""
        arguments = ", ".join(
            each.name + ("" if each.default is each.empty else f"={self._literal(each.default)}")
            for each in sorted(
                inspect.signature(function).parameters.values(),
                key=lambda each: each.default is not each.empty,
            )
        )
        body = _body(function)
        self.is_exact &= body is not None
        body = body or 'raise NotImplementedError("the source could not be stored")'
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
