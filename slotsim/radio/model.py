"""The radio part of a scenario, as a key under which costly integrals are remembered."""

from dataclasses import dataclass, field

import numpy as np

from slotsim.scenario import Cell, Rate, Scenario


@dataclass(frozen=True)
class Radio:
    """Equal for the points of a sweep that differ only in traffic or scheduler."""

    cell: Cell = field(compare=False)
    rate: Rate = field(compare=False)
    shape: float
    identity: tuple[object, ...]

    @classmethod
    def of(cls, scenario: Scenario) -> "Radio":
        """The scenario's cell, rate model and fading."""
        cell, rate = scenario.cell, scenario.rate
        table = rate.table()
        rows = None if table is None else np.concatenate(table).tobytes()
        identity = (repr(cell), rate.model, rate.scale_kbps, rows)
        return cls(cell, rate, scenario.channel.shape, identity)
