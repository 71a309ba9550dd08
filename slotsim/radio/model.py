"""The radio part of a scenario, as a key under which costly integrals are remembered."""

from typing import NamedTuple

import numpy as np

from slotsim.radio.sinr import Links
from slotsim.scenario import Cell, Rate, Scenario


class Radio(NamedTuple):
    """Equal for the points of a sweep that differ only in traffic or scheduler."""

    cell: Cell
    rate: Rate
    shape: float
    antennas: int = 1

    @classmethod
    def of(cls, scenario: Scenario) -> "Radio":
        """The scenario's cell, rate model, fading and antennas."""
        return cls(scenario.cell, scenario.rate, scenario.channel.shape, scenario.channel.antennas)

    def single(self, snr_db: np.ndarray) -> Links:
        """`Links.single` under this radio."""
        return Links.single(self.shape, snr_db, self.antennas)

    def in_cell(self, path_snr_db: np.ndarray, choice: np.ndarray | None = None) -> Links:
        """`Links.in_cell` under this radio."""
        return Links.in_cell(self.shape, self.cell, path_snr_db, choice, self.antennas)
