"""A slot-level simulator of channel-aware downlink scheduling.

scenario = slotsim.load("cell.toml", {"scheduler.name": "rr"})
results = slotsim.run(scenario, output="cell.h5")
results = slotsim.read("cell.h5")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from slotsim.errors import InputError, ResultWarning, RunError
from slotsim.version import __version__

if TYPE_CHECKING:
    from slotsim import theory
    from slotsim.api import predict, run
    from slotsim.campaign import compare, read
    from slotsim.results import Results
    from slotsim.scenario import Scenario, load

__all__ = [
    "InputError",
    "ResultWarning",
    "Results",
    "RunError",
    "Scenario",
    "__version__",
    "compare",
    "load",
    "predict",
    "read",
    "run",
    "theory",
]

# Imported on first use, so that `slotsim --help` and reading a file do not wait for Numba.
_HOMES = {
    "Results": "slotsim.results",
    "Scenario": "slotsim.scenario",
    "compare": "slotsim.campaign",
    "load": "slotsim.scenario",
    "predict": "slotsim.api",
    "read": "slotsim.campaign",
    "run": "slotsim.api",
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module("slotsim.theory")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'slotsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
