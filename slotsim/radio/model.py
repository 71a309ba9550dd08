"""The radio part of a scenario, as a key under which costly integrals are remembered."""

from typing import NamedTuple

from slotsim.scenario import Cell, Rate, Scenario


class Radio(NamedTuple):
    """Equal for the points of a sweep that differ only in traffic or scheduler."""

    cell: Cell
    rate: Rate
    shape: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Radio":
        """The scenario's cell, rate model and fading."""
        return cls(scenario.cell, scenario.rate, scenario.channel.shape)
