"""`run` and `predict` as a program calls them: their warnings go through Python's `warnings`."""

import warnings
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

from slotsim import campaign
from slotsim.errors import ResultWarning
from slotsim.results import Results

_MOST_WARNINGS = 20
Arguments = ParamSpec("Arguments")


def _warning(function: Callable[Arguments, Results]) -> Callable[Arguments, Results]:
    @wraps(function, assigned=("__name__", "__qualname__", "__doc__"))
    def warned(*args: Arguments.args, **keywords: Arguments.kwargs) -> Results:
        results = function(*args, **keywords)
        for code, message in results.warnings[:_MOST_WARNINGS]:
            warnings.warn(f"{code}: {message}", ResultWarning, stacklevel=2)
        return results

    return warned


run, predict = _warning(campaign.run), _warning(campaign.predict)
