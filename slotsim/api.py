"""`run` and `predict` as a program calls them: their warnings go through Python's `warnings`."""

import os
import warnings
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec

from slotsim import campaign
from slotsim.errors import InputError, ResultWarning
from slotsim.results import Results
from slotsim.scenario import Scenario

_MOST_WARNINGS = 20
Arguments = ParamSpec("Arguments")


def _check_call(name: str, args: tuple[Any, ...], keywords: dict[str, Any]) -> None:
    """Catch the likely guesses at how to change a scenario's keys, and show the way."""
    scenario = args[0] if args else keywords.get("scenario", "")
    if isinstance(scenario, Mapping):
        raise InputError(f"give a scenario's tables as slotsim.{name}(slotsim.Scenario(**tables))")
    if not isinstance(scenario, Scenario | str | os.PathLike):
        kind = type(scenario).__name__
        raise InputError(f"slotsim.{name} takes a Scenario, a file or an example, and not a {kind}")
    guesses = [*args[1:], *(keywords.get(word) for word in ("output", "overrides", "set"))]
    if changes := [dict(each) for each in guesses if isinstance(each, Mapping)]:
        changed = f"scenario.replace({changes[0]!r})"
        if not isinstance(scenario, Scenario):
            changed = f"slotsim.load({os.fspath(scenario)!r}, {changes[0]!r})"
        raise InputError(f"slotsim.{name} changes no keys; write slotsim.{name}({changed})")
    output = args[1] if len(args) > 1 else keywords.get("output")
    if name == "run" and not isinstance(output, str | os.PathLike | None):
        raise InputError(f'output = {output!r}: must be the name of a file, such as "results.h5"')


def _warning(function: Callable[Arguments, Results]) -> Callable[Arguments, Results]:
    @wraps(function, assigned=("__name__", "__qualname__", "__doc__"))
    def warned(*args: Arguments.args, **keywords: Arguments.kwargs) -> Results:
        _check_call(function.__name__, args, keywords)
        results = function(*args, **keywords)
        for code, message in results.warnings[:_MOST_WARNINGS]:
            warnings.warn(f"{code}: {message}", ResultWarning, stacklevel=2)
        return results

    return warned


run, predict = _warning(campaign.run), _warning(campaign.predict)
