"""Running a user's scheduler file, and compiling its function once a process."""

import linecache
import traceback
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from slotsim.errors import InputError, RunError
from slotsim.kernels.core.records import zeros
from slotsim.kernels.scheduling.plugin import Compiled, compile_plugin
from slotsim.kernels.scheduling.state import STATE
from slotsim.scenario import Plugin, Scenario
from slotsim.scenario.plugin_arguments import given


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


def function_of(plugin: Plugin) -> Callable[..., Any]:
    function = plugin.callable or _execute(plugin.filename, plugin.source, plugin.function)
    return getattr(function, "py_func", function)  # already decorated with numba.njit


# The kernels hold addresses in these, so they last as long as the process.
_COMPILED: dict[Any, Compiled] = {}
_NUMBERS: dict[bytes, np.ndarray] = {}


def _compiled(scenario: Scenario) -> list[Compiled]:
    """The score and the update. Only the names and lengths of the parameters are compiled in."""
    scheduler, found = scenario.scheduler, []
    state, params = tuple(scheduler.state or ()), sorted(scheduler.params.items())
    lengths = {name: len(v) if isinstance(v, tuple) else None for name, v in params}
    for plugin, is_update in zip(scheduler.plugins, (False, True), strict=False):
        key = (plugin.identity, is_update, state, *lengths.items())
        if key not in _COMPILED:
            names = given(plugin, (*lengths, *state), is_update)
            _COMPILED[key] = compile_plugin(function_of(plugin), names, lengths, state, is_update)
        found.append(_COMPILED[key])
    return found


def set_plugin(policy: np.ndarray, scenario: Scenario) -> None:
    """Point a policy at the user's compiled functions, if there are any."""
    scheduler = scenario.scheduler
    if not scheduler.plugin:
        return
    for name, each in zip(("plugin_address", "update_address"), _compiled(scenario), strict=False):
        policy[name] = each.address
    numbers = np.hstack([[], *(value for _, value in sorted(scheduler.params.items()))])
    policy["params_address"] = _NUMBERS.setdefault(numbers.tobytes(), numbers).ctypes.data
    first = list((scheduler.state or {}).values())
    policy["states"], policy["first_state"][: len(first)] = len(first), first


def new_private(scenario: Scenario, width: int) -> np.ndarray:
    """The columns that only a plug-in reads."""
    scheduler = scenario.scheduler
    states = len(scheduler.state or ()) if scheduler.plugin else 0
    return zeros((STATE + states, width), np.float64)


def failure(scenario: Scenario) -> RunError:
    """Why a kernel stopped with PLUGIN_FAILED."""
    causes = [each.take_failure(scenario.scheduler.params) for each in _compiled(scenario)]
    return RunError(next(filter(None, causes), f"{scenario.scheduler.name} gave no number"))
