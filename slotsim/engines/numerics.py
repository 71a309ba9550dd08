"""Versions of the numerics, so that work done by another slotsim is never mixed in."""

import math
from collections.abc import Callable

from slotsim.engines.plugin_files import outside_values
from slotsim.scenario import Scenario


def _has_nakagami_interferers(scenario: Scenario) -> bool:
    placed = any(group.is_placed for group in scenario.classes.values())
    return placed and scenario.channel.shape not in (1, math.inf)


def _has_deadlines(scenario: Scenario) -> bool:
    return any(group.packets and group.packets.deadline_ms for group in scenario.classes.values())


def _has_movers(scenario: Scenario) -> bool:
    return any(map(scenario.moves, scenario.classes))


def _has_evdo_traces(scenario: Scenario) -> bool:
    return scenario.link.model == "evdo" and any(group.trace for group in scenario.classes.values())


# Whenever the same scenario and seed would give other numbers, raise that model's version here, or
# list it with version 2. A model that is not listed has version 1.
VERSIONS: dict[str, tuple[int, Callable[[Scenario], bool]]] = {
    "jakes": (3, lambda scenario: scenario.channel.memory == "jakes"),
    "nakagami": (2, _has_nakagami_interferers),
    "deadlines": (2, _has_deadlines),
    "steps": (2, _has_movers),
    "traces": (2, _has_evdo_traces),
}


def numerics(scenario: Scenario) -> str:
    """Such as "+jakes2": the models above version 1 that a scenario uses."""
    return "".join(f"+{name}{n}" for name, (n, is_used) in VERSIONS.items() if is_used(scenario))


def work_key(scenario: Scenario) -> str:
    """The name under which a point's replications are stored. A scheduler's file is executed."""
    return scenario.fingerprint() + numerics(scenario) + outside_values(scenario)
