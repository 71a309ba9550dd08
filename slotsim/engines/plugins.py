"""Running a user's scheduler file, and compiling its function once a process."""

import linecache
import traceback
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from slotsim.errors import InputError
from slotsim.kernels.scheduling.plugin import compile_plugin
from slotsim.scenario import Scenario


def parameter_names(scenario: Scenario) -> tuple[str, ...]:
    return tuple(sorted(scenario.scheduler.params))


@lru_cache(maxsize=32)
def _execute(filename: str, source: str, name: str) -> Callable[..., Any]:
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    scope: dict[str, Any] = {"__name__": "slotsim_plugin", "__file__": filename}
    try:
        exec(compile(source, filename, "exec"), scope)
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == filename]
        line = frames[-1].lineno if frames else getattr(error, "lineno", 1)
        raise InputError(f"{filename}, line {line}: {type(error).__name__}: {error}") from None
    if not callable(scope.get(name)):
        raise InputError(f"{filename}: {name} is not a function")
    return scope[name]


def _function(scenario: Scenario) -> Callable[..., Any]:
    plugin = scenario.scheduler.plugin
    assert plugin
    function = plugin.callable or _execute(plugin.filename, plugin.source, plugin.function)
    return getattr(function, "py_func", function)  # already decorated with numba.njit


_COMPILED: dict[Any, Any] = {}


def compiled_address(scenario: Scenario) -> int:
    """Where the compiled plug-in is, for as long as the process lives; 0 without one."""
    plugin = scenario.scheduler.plugin
    if not plugin:
        return 0
    key = (plugin.identity, parameter_names(scenario))
    if key not in _COMPILED:
        _COMPILED[key] = compile_plugin(_function(scenario), parameter_names(scenario))
    return int(_COMPILED[key].address)
