"""The root of the schema: a scenario's tables, and what follows from them directly."""

from typing import Any

from slotsim.scenario.fields import MAX_CLASSES, Table, key
from slotsim.scenario.schema.cell import Cell
from slotsim.scenario.schema.classes import User, UserClass
from slotsim.scenario.schema.engines import ENGINES, Engine
from slotsim.scenario.schema.rate import Rate
from slotsim.scenario.schema.tables import (
    Channel,
    Fluid,
    Output,
    Run,
    Scheduler,
    Traffic,
)


class Settings(Table):
    run: Run = Run.model_construct()
    cell: Cell = Cell.model_construct()
    channel: Channel = Channel.model_construct()
    rate: Rate = Rate.model_construct()
    scheduler: Scheduler = Scheduler.model_construct()
    traffic: Traffic = Traffic.model_construct()
    fluid: Fluid = Fluid.model_construct()
    output: Output = Output.model_construct()
    classes: dict[str, UserClass] = key({}, "The users, by class.", max_length=MAX_CLASSES)
    sweep: dict[str, Any] = key({}, "Lists of values by dotted key; every combination is run.")

    @property
    def engine(self) -> Engine:
        return ENGINES[self.run.engine]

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

    def arrivals_per_s(self, name: str) -> float:
        """A class's flows per second, scaled; 0 for permanent users."""
        return (self.classes[name].arrivals_per_s or 0.0) * self.traffic.scale

    def users(self) -> list[User]:
        """The permanent users, in the file's order."""
        classes = enumerate(self.classes.items())
        return [user for index, (name, each) in classes for user in each.members(name, index)]
