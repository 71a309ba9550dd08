"""Optional dependencies."""

from importlib import import_module
from types import ModuleType

from slotsim.errors import InputError


def require(module: str, extra: str) -> ModuleType:
    """Import a module, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{module} is not installed; in slotsim's folder, run: pip install '.[{extra}]'"
        ) from None
