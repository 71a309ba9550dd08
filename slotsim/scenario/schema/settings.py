"""The root of the schema: a scenario's tables, and what follows from them directly."""

import math
from typing import Any, Self

import numpy as np

from slotsim.scenario import support
from slotsim.scenario.fields import MAX_CLASSES, Table, key
from slotsim.scenario.keys import KeyPath
from slotsim.scenario.schema.cell import MAX_LINK_SECTORS, Cell
from slotsim.scenario.schema.classes import User, UserClass
from slotsim.scenario.schema.engines import ENGINES, Engine
from slotsim.scenario.schema.fading import Fading
from slotsim.scenario.schema.link import MAX_FADED_INTERFERERS, Link, Network
from slotsim.scenario.schema.rate import Rate
from slotsim.scenario.schema.tables import Channel, Fluid, Output, Run, Scheduler, Traffic

_LIGHT_KMH = 1.0792528488e9
_MOST_FLOWS, _MOST_FLOWS_A_SECTOR, _FEWEST_FLOWS = 4096, 64, 32
MAX_SECTOR_USERS = 20_000_000  # sectors times users
MAX_FADED_PATHS = 2_000_000  # of all users and subbands


class Settings(Table):
    run: Run = Run.model_construct()
    cell: Cell = Cell.model_construct()
    channel: Channel = Channel.model_construct()
    rate: Rate = Rate.model_construct()
    link: Link = Link.model_construct()
    network: Network = Network.model_construct()
    scheduler: Scheduler = Scheduler.model_construct()
    traffic: Traffic = Traffic.model_construct()
    fluid: Fluid = Fluid.model_construct()
    output: Output = Output.model_construct()
    classes: dict[str, UserClass] = key({}, "The users, by class.", max_length=MAX_CLASSES)
    sweep: dict[str, Any] = key({}, "Lists of values by dotted key; every combination is run.")

    @property
    def engine(self) -> Engine:
        return ENGINES[self.run.engine]

    def beyond(self, by: str) -> KeyPath | None:
        """The key, if any, that takes this scenario beyond a shortcut or formulas of `support`."""
        found = support.uncovered(by, self)
        if by == support.DIRECT_DRAW and not found and self.has_reuse:
            return "cell", self.cell.layout_key
        has_lanes = by not in (support.CELL_LOOPS, support.CELL_THEORY) or found
        if not has_lanes and self.cell.sector_count > MAX_LINK_SECTORS and self.has_placed_users:
            return "cell", self.cell.layout_key
        return found

    @property
    def uses_model(self) -> bool:
        """Whether the slots run in `kernels/model`, since no shortcut covers them."""
        return self.engine.has_slots and self.beyond(support.CELL_LOOPS) is not None

    @property
    def draws_directly(self) -> bool:
        """Whether the model needs only one random number for a rate, and no paths."""
        return self.beyond(support.DIRECT_DRAW) is None

    @property
    def has_placed_users(self) -> bool:
        return any(users.is_placed for users in self.classes.values())

    @property
    def has_packets(self) -> bool:
        return any(users.packets for users in self.classes.values())

    @property
    def has_backlogged_users(self) -> bool:
        """Who take turns in slots."""
        groups = self.classes.values()
        return self.engine.has_slots and not all(each.is_flows or each.packets for each in groups)

    @property
    def counts_bands(self) -> bool:
        """Whether the model counts each user in the bands of position where it is."""
        return self.output.by_position or any(map(self.moves, self.classes))

    @property
    def sectors(self) -> int:
        """How many are scheduled."""
        return self.cell.sector_count if self.run.engine == "network" else 1

    @property
    def inner_sectors(self) -> int:
        """Those of them within the users' area, over which shares of time are averaged."""
        return self.sectors - int(self.cell.layout.of("is_border").sum()) if self.sectors > 1 else 1

    @property
    def macro_sectors(self) -> int:
        """Those of these that are not small cells. Counts and rates are given for each."""
        return self.cell.layout.macro_sectors if self.sectors > 1 else 1

    @property
    def has_reuse(self) -> bool:
        """Whether some sector keeps to a part of the band."""
        return self.sectors > 1 and (self.network.reuse > 1 or self.cell.layout.has_subbands)

    def sector_subbands(self) -> np.ndarray:
        """[transmitter, subband]: whether it may use it."""
        reuse = self.network.reuse if self.engine.has_sectors else 1
        return self.cell.layout.subbands(self.channel.subbands, reuse)

    def copies(self, name: str) -> int:
        """How many times a class's `count` or `arrivals_per_s` is present."""
        hotspot = self.classes[name].hotspot
        return 1 if hotspot and hotspot.has_point else self.macro_sectors

    @property
    def follows_load(self) -> bool:
        """Whether there are neighbours that interfere only while they have data."""
        return self.sectors > 1 and self.network.interference == "busy"

    @property
    def most_flows(self) -> int:
        """In all sectors at once. Without an admission limit, so many end a slot-level run."""
        if not any(users.is_flows for users in self.classes.values()):
            return 0
        if self.traffic.max_flows:
            return self.traffic.max_flows * self.sectors
        most = max(_MOST_FLOWS, min(_MOST_FLOWS_A_SECTOR * self.sectors, 4 * _MOST_FLOWS))
        if self.uses_model:  # no more than there is room for, so that none is refused for them
            most = min(most, max(self.most_users - sum(self.user_counts()), _FEWEST_FLOWS))
        return most

    @property
    def most_users(self) -> int:
        """How many users the model has room for."""
        paths = self.paths_per_user
        return min(MAX_SECTOR_USERS // self.cell.sector_count, MAX_FADED_PATHS // max(paths, 1))

    def fading_of(self, name: str) -> Fading:
        """A class's own law, or else the channel's."""
        users, channel = self.classes[name], self.channel
        k_db = channel.k_db if users.k_db is None else users.k_db
        return Fading.of(users.fading or channel.fading, users.m or channel.m, k_db)

    def with_fading(self, shape: float, antennas: int = 1) -> Self:
        """An unchecked copy whose channel has Nakagami's law, for the radio's formulas."""
        law = {"fading": "none"} if shape == math.inf else {"fading": "nakagami", "m": shape}
        channel = self.channel.model_copy(update=law | {"antennas": antennas})
        return self.model_copy(update={"channel": channel})

    def doppler_hz(self, name: str) -> float | None:
        """A class's own Doppler shift, or that of its speed, or else the channel's."""
        users = self.classes[name]
        of_speed_hz = users.speed_kmh / _LIGHT_KMH * self.cell.carrier_ghz * 1e9
        return users.doppler_hz or of_speed_hz or self.channel.doppler_hz

    def moves(self, name: str) -> bool:
        """In a single cell, a class's speed gives only its Doppler shift."""
        return self.engine.has_sectors and self.classes[name].speed_kmh > 0

    def antennas(self, name: str) -> int:
        return self.classes[name].antennas or self.channel.antennas

    def margin_db(self, name: str) -> float:
        """A class's own, or else the channel's. An outer loop starts from it."""
        own_db = self.classes[name].margin_db
        return self.channel.margin_db if own_db is None else own_db

    @property
    def link_can_fail(self) -> bool:
        return self.link.model != "ideal" or self.channel.feedback_delay_slots > 0

    def error_target(self, name: str) -> float | None:
        """That of a class's outer loop, if it has one."""
        target = self.classes[name].error_target or self.link.error_target
        return target if self.link_can_fail and self.engine.has_slots else None

    @property
    def has_outer_loop(self) -> bool:
        return any(map(self.error_target, self.classes))

    @property
    def faded_interferers(self) -> int:
        """How many fade where the model draws paths. In one cell without Doppler, all do."""
        if not self.has_placed_users:
            return 0
        is_cut = self.sectors > 1 or self.channel.memory == "jakes"
        most = self.network.faded_interferers if is_cut else MAX_FADED_INTERFERERS
        return min(most, self.cell.sector_count - 1)

    @property
    def has_unfaded_paths(self) -> bool:
        """Whether weak interferers count by their mean, although their law of fading has spread."""
        classes = self.classes.items()
        fades = any(u.is_placed and self.fading_of(n).shape < math.inf for n, u in classes)
        is_cut = self.faded_interferers < self.cell.sector_count - 1
        return fades and is_cut and self.uses_model and not self.draws_directly

    @property
    def fades_too_few(self) -> bool:
        """Whether too many count by their mean for formulas that fade every path to hold."""
        return self.has_unfaded_paths and self.faded_interferers < Network().faded_interferers

    @property
    def paths_per_user(self) -> int:
        """Those that the model draws, over all subbands and antennas."""
        paths = self.channel.subbands * (1 + self.faded_interferers)
        return paths * max(map(self.antennas, self.classes)) * (not self.draws_directly)

    @property
    def slot_s(self) -> float:
        return self.run.slot_ms / 1000

    @property
    def duration_s(self) -> float:
        """Of one replication, warm-up included."""
        if self.run.flows:
            return self.run.flows / sum(map(self.arrivals_per_s, self.classes))
        return self.run.duration_s or (self.run.slots or 0) * self.slot_s

    @property
    def slots(self) -> int:
        """`duration_s` in whole slots."""
        return self.run.slots or max(1, round(self.duration_s / self.slot_s))

    @property
    def has_fixed_capacity(self) -> bool:
        """Whether a plain server stands in for the radio, so that positions do not matter."""
        return self.engine.has_capacity and self.fluid.capacity_kbps is not None

    @property
    def only_neighbours_vary(self) -> bool:
        """Whether there is no fast fading, but `cell.neighbour_load` switches the interferers."""
        cell, is_placed = self.cell, self.has_placed_users
        switches = 0 < cell.neighbour_load < 1 and cell.sector_count > 1 and is_placed
        return switches and self.channel.fading == "none" and not self.engine.has_sectors

    def arrivals_per_s(self, name: str) -> float:
        """A class's flows per second for each macro sector, scaled; 0 for permanent users."""
        share = self.copies(name) / self.macro_sectors
        return (self.classes[name].arrivals_per_s or 0.0) * self.traffic.scale * share

    def users(self) -> list[User]:
        """The permanent users, in the file's order; those of a class go sector by sector."""
        members = (each.members(name, i) for i, (name, each) in enumerate(self.classes.items()))
        return [user for own in members if own for user in own * self.copies(own[0].class_name)]

    def user_counts(self) -> list[int]:
        """Each class's permanent users in all sectors."""
        return [users.count * self.copies(name) for name, users in self.classes.items()]
