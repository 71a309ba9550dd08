"""Drivers that feed the kernels one chunk at a time. Numba is imported only when one starts."""

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING

from slotsim.scenario import Scenario, join_key
from slotsim.scenario.support import CELL_LOOPS, DIRECT_DRAW

if TYPE_CHECKING:
    from slotsim.engines.replication import Replication

FLOW_LOG_UNITS = {
    "class": "1",  # its number in the scenario's order
    "arrival_s": "s",
    "departure_s": "s",
    "size_kbit": "kbit",
    "weight": "1",
    "distance_m": "m",
    "snr_db": "dB",
}


def _engine(scenario: Scenario) -> "type[Replication]":
    """It depends on the scenario alone, so that no grouping of work can change any rounding."""
    if not scenario.engine.has_slots:
        return import_module("slotsim.engines.fluid").FluidReplication
    if scenario.uses_model:
        return import_module("slotsim.engines.slots.model").ModelReplication
    return import_module("slotsim.engines.slots.batched").replication_class(scenario)


def route(scenario: Scenario) -> tuple[str, str | None]:
    """What runs a scenario, and the key that keeps it from the next faster way."""
    if not scenario.engine.has_slots:
        return "the fluid engine", None
    if not (key := scenario.beyond(CELL_LOOPS)):
        return CELL_LOOPS, None
    if path_by_path := scenario.beyond(DIRECT_DRAW):
        return "the model, drawing each path", join_key(path_by_path)
    return "the model, drawing each rate directly", join_key(key)


def start(scenario: Scenario, replication: int) -> "Replication":
    """One replication of a scenario without a sweep, at time 0."""
    return _engine(scenario)(scenario, replication)


def advance(replications: "Sequence[Replication]", effort: float = 1.0) -> None:
    """Run a chunk, some tens of milliseconds at effort 1, of each replication of one scenario."""
    if unfinished := [replication for replication in replications if not replication.done]:
        type(unfinished[0]).advance_all(unfinished, effort)


def group_size(scenario: Scenario) -> int:
    """How many replications advance together for little more than the price of one."""
    return _engine(scenario).group_size(scenario)


def user_bytes(scenario: Scenario) -> int:
    """The state of one user in one replication."""
    return _engine(scenario).user_bytes(scenario)


def needs_compiling(scenario: Scenario) -> bool:
    return not _engine(scenario).kernel(scenario).is_compiled


def prepare(scenario: Scenario) -> None:
    """Compile or load what the scenario needs, by running it for about a millisecond.

    With a plug-in no slot is served, so the lazy kernels are left to the first chunk.
    """
    start(scenario, 0)._run(*(0.0, 0.0) if scenario.scheduler.plugin else (1.0, 0.02))
