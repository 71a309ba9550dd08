"""Compiling a user's scheduler once a process."""

from typing import Any

import numpy as np

from slotsim.engines.plugin_files import function_of, outside_values
from slotsim.errors import RunError
from slotsim.kernels.core.records import zeros
from slotsim.kernels.model.state import STATE
from slotsim.kernels.plugins.plugin import Compiled, compile_plugin
from slotsim.scenario import Scenario
from slotsim.scenario.plugin_arguments import given

# The kernels hold addresses in these, so they last as long as the process.
_COMPILED: dict[Any, Compiled] = {}
_NUMBERS: dict[bytes, np.ndarray] = {}


def _compiled(scenario: Scenario) -> list[Compiled]:
    """The score and the update. Only the names and lengths of the parameters are compiled in."""
    scheduler, found = scenario.scheduler, []
    state, params = tuple(scheduler.state or ()), sorted(scheduler.params.items())
    lengths = {name: len(v) if isinstance(v, tuple) else None for name, v in params}
    for plugin, is_update in zip(scheduler.plugins, (False, True), strict=False):
        key = (plugin.identity, outside_values(scenario), is_update, state, *lengths.items())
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


def new_plugin_state(scenario: Scenario, width: int) -> np.ndarray:
    """The columns that only a plug-in reads."""
    scheduler = scenario.scheduler
    states = len(scheduler.state or ()) if scheduler.plugin else 0
    return zeros((STATE + states, width), np.float64)


def failure(scenario: Scenario) -> RunError:
    """Why a kernel stopped with PLUGIN_FAILED."""
    causes = [each.take_failure(scenario.scheduler.params) for each in _compiled(scenario)]
    return RunError(next(filter(None, causes), f"{scenario.scheduler.name} gave no number"))
