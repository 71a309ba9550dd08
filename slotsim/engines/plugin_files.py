"""Executing a user's scheduler file, and finding what it compiles in besides its own text."""

import linecache
import traceback
from collections.abc import Callable
from functools import cache
from typing import Any

from slotsim.errors import InputError
from slotsim.scenario import Plugin, Scenario, functions
from slotsim.scenario.function_source import declared_identity


def function_of(plugin: Plugin) -> Callable[..., Any]:
    function = plugin.callable or _execute(plugin.filename, plugin.source).get(plugin.function)
    if not callable(function):
        raise InputError(f"{plugin.filename}: {plugin.function} is not a function")
    return getattr(function, "py_func", function)  # already decorated with numba.njit


def outside_values(scenario: Scenario) -> str:
    """Such as "@3fa2…": a hash of the constants and helpers that the scheduler's files use.

    A file may import them or read them from anywhere, so the fingerprint cannot cover them.
    """
    digests = map(_outside_values, scenario.scheduler.plugins)
    return "".join(f"@{digest[:16]}" for digest in digests if digest)


def forget() -> None:
    """Execute each file again when it is next needed, since what it reads may have changed."""
    _execute.cache_clear()
    _digest.cache_clear()


def _outside_values(plugin: Plugin) -> str:
    return "" if plugin.callable else _digest(plugin)  # a callable's identity covers its values


@cache
def _digest(plugin: Plugin) -> str:
    if declared_identity(plugin.source, plugin.function):
        return ""
    return functions.digest_of_values(function_of(plugin), plugin.filename)


@cache
def _execute(filename: str, source: str) -> dict[str, Any]:
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    scope: dict[str, Any] = {"__name__": "slotsim_plugin", "__file__": filename}
    try:
        exec(compile(source, filename, "exec"), scope)
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == filename]
        line = frames[-1].lineno if frames else getattr(error, "lineno", 1)
        raise InputError(f"{filename}, line {line}: {type(error).__name__}: {error}") from None
    return scope
