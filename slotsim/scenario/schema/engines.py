"""The engines, and what each supports. Other code asks this table, and never compares names."""

from typing import NamedTuple


class Engine(NamedTuple):
    driver: str  # the module of `slotsim.engines` whose `replication_class` runs it
    theory: tuple[str, ...]  # the modules of `theory.predict` that may apply
    has_slots: bool = False  # and so a scheduler, fast fading, packets and traces
    has_capacity: bool = False  # takes [fluid] and peak rates
    has_step: bool = False  # rates are found slot by slot, so they may depend on who was served
    has_sectors: bool = False  # schedules every sector, and its cell metrics are for each


ENGINES = {
    "slot": Engine("batched", ("permanent", "stability", "flows", "packets"), has_slots=True),
    "fluid": Engine("fluid", ("fluid",), has_capacity=True),
    "network": Engine("network", ("stepped",), has_slots=True, has_step=True, has_sectors=True),
}
# What `engine = "slot"` becomes where its own loops fall short: a network of one sector.
STEPPED_CELL = ENGINES["network"]._replace(has_sectors=False)
