"""Versions of the numerics, so that work done by another slotsim is never mixed in."""

from collections.abc import Callable

from slotsim.scenario import Scenario

# Whenever the same scenario and seed would give other numbers, raise that model's version here, or
# list it with version 2. A model that is not listed has version 1.
VERSIONS: dict[str, tuple[int, Callable[[Scenario], bool]]] = {}


def numerics(scenario: Scenario) -> str:
    """Such as "+jakes2": the models above version 1 that a scenario uses."""
    return "".join(f"+{name}{n}" for name, (n, is_used) in VERSIONS.items() if is_used(scenario))


def work_key(scenario: Scenario) -> str:
    """The name under which a point's replications are stored."""
    return scenario.fingerprint() + numerics(scenario)
