"""A class's random values, in batches.

Each batch has a generator of its own, keyed by seed, replication, class, purpose and number. So
resuming needs no generator state, and changing one distribution leaves all other draws alone.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from slotsim.radio import geometry, links
from slotsim.scenario import Scenario, UserClass
from slotsim.scenario.distributions import distribution_of

# The numbers are part of the seeds: add purposes at the end.
Purpose = IntEnum(
    "Purpose",
    "FIRST_GAP GAP SESSION_FLOWS SIZE WEIGHT PLACE ANGLE SHADOWING THINK RETRY PENETRATION HOME "
    "JITTER",
)

Values = np.ndarray | float  # one number when every draw would be the same


@dataclass(frozen=True)
class ClassDraws:
    scenario: Scenario
    replication: int
    index: int
    name: str
    count: int  # draws in a batch
    _last_drop: dict[int, Any] = field(default_factory=dict, init=False, compare=False)

    @property
    def group(self) -> UserClass:
        return self.scenario.classes[self.name]

    def _generator(self, purpose: int, batch: int) -> np.random.Generator:
        key = (self.replication, self.index, purpose, batch)
        seeds = np.random.SeedSequence(self.scenario.run.seed, spawn_key=key)
        return np.random.Generator(np.random.SFC64(seeds))

    def _sample(self, given: Any, purpose: int, batch: int) -> Values:
        if isinstance(given, list | tuple):
            return np.resize(np.array(given, dtype=float), self.count)  # again for each sector
        chosen = distribution_of(given)
        if chosen.is_constant:
            return chosen.expectation
        return chosen.sample(self._generator(purpose, batch), self.count)

    def _mean_gap_s(self) -> float:
        flows = self.group.session.mean_flows if self.group.session else 1
        per_s = self.scenario.arrivals_per_s(self.name) * self.scenario.macro_sectors
        return flows / per_s if per_s else np.inf

    def first_start_s(self) -> float:
        return self._mean_gap_s() * self._generator(Purpose.FIRST_GAP, 0).standard_exponential()

    def gaps_s(self, batch: int, out: np.ndarray) -> None:
        """Times between the starts of sessions, or of single flows."""
        self._generator(Purpose.GAP, batch).standard_exponential(out=out)
        out *= self._mean_gap_s()

    def session_flows(self, batch: int) -> Values:
        assert self.group.session
        flows = self._sample(self.group.session.flows, Purpose.SESSION_FLOWS, batch)
        return np.clip(np.ceil(flows), 1, 2.0**50)

    def think_s(self, batch: int) -> Values:
        assert self.group.session
        return self._sample(self.group.session.think_s, Purpose.THINK, batch)

    def retry_draws(self, batch: int) -> Values:
        return self._generator(Purpose.RETRY, batch).random(self.count)

    def sizes_kbit(self, batch: int) -> Values:
        return self._sample(self.group.size_kbit, Purpose.SIZE, batch)

    def packets(self, batch: int) -> tuple[Values, Values]:
        """Sizes in kbit, unless a file gives them, and jitters in ms."""
        packets = self.group.packets
        assert packets
        sizes_kbit = self._sample(packets.size_kbit or 0.0, Purpose.SIZE, batch)
        return sizes_kbit, self._sample(packets.jitter_ms or 0.0, Purpose.JITTER, batch)

    def weights(self, batch: int) -> Values:
        """The kernel replaces those that go by position."""
        given = 1.0 if self.group.weight_curve else self.group.weight
        return self._sample(given, Purpose.WEIGHT, batch)

    def places(self, batch: int) -> tuple[Values, Values]:
        """Distances in m and angles in degrees or, for a class that is not placed, SNRs in dB."""
        group = self.group
        if group.placement and self.scenario.engine.has_sectors:
            return self._anywhere(batch)[1:]
        if group.placement:
            generator = self._generator(Purpose.PLACE, batch)
            return geometry.uniform_positions(self.scenario.cell, generator, self.count)
        if group.is_placed:
            angles_deg = self._sample(group.angle_deg or 0.0, Purpose.ANGLE, batch)
            return self._sample(group.distance_m, Purpose.PLACE, batch), angles_deg
        return self._sample(group.snr_db or 0.0, Purpose.PLACE, batch), 0.0

    def _anywhere(self, batch: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Over a whole network: the sector that faces each place, and the distance and angle."""
        if batch in self._last_drop:  # `places` and `homes` each ask once
            return self._last_drop.pop(batch)
        cell, generator = self.scenario.cell, self._generator(Purpose.PLACE, batch)
        drawn = geometry.network_positions(cell, generator, self.count, self.group.hotspot)
        homes, angles_deg = geometry.facing(cell, drawn[0], drawn[2])
        self._last_drop.clear()
        return self._last_drop.setdefault(batch, (homes, drawn[1], angles_deg))

    def homes(self, batch: int) -> Values:
        """The sectors that `places` are measured from."""
        sectors = self.scenario.macro_sectors
        if self.scenario.sectors == 1:
            return 0
        if self.group.placement:
            return self._anywhere(batch)[0]
        if self.group.is_flows:
            return self._generator(Purpose.HOME, batch).integers(sectors, size=self.count)
        return np.arange(self.count) // self.group.count

    def penetration_db(self, batch: int) -> Values:
        """The loss on all of a placed user's paths."""
        given = self.scenario.cell.penetration_db if self.group.is_placed else 0.0
        return self._sample(given, Purpose.PENETRATION, batch)

    def fluid_rates_kbps(self, batch: int, places: Values, angles_deg: Values) -> Values:
        """What each flow would get alone in the fluid engine."""
        if self.scenario.fluid.capacity_kbps is not None:
            return self.scenario.fluid.capacity_kbps
        if self.group.is_placed:
            distances_m = np.broadcast_to(places, self.count)
            angles_deg = np.broadcast_to(angles_deg, self.count)
            generator = self._generator(Purpose.SHADOWING, batch)
            rates = links.draw_mean_rates_kbps(
                self.scenario, distances_m, angles_deg, generator, self.penetration_db(batch)
            )
        else:
            rates = links.mean_rate_kbps(self.scenario, np.atleast_1d(places))
        return np.maximum(rates, 1e-15)  # a flow with no rate stays, but its work is finite


def permanent_draws(scenario: Scenario, replication: int) -> list[ClassDraws]:
    """For each class of permanent users, draws whose batch 0 holds a value for each user."""
    return [
        ClassDraws(scenario, replication, index, name, group.count * scenario.copies(name))
        for index, (name, group) in enumerate(scenario.classes.items())
        if not group.is_flows
    ]
