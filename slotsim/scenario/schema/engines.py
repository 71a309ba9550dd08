"""What each engine has. Other code asks this table, and never compares names."""

from typing import NamedTuple


class Engine(NamedTuple):
    has_slots: bool = False  # and so a scheduler, fast fading, packets and traces
    has_capacity: bool = False  # takes [fluid] and peak rates
    has_sectors: bool = False  # schedules every sector, and its cell metrics are for each


ENGINES = {
    "slot": Engine(has_slots=True),
    "fluid": Engine(has_capacity=True),
    "network": Engine(has_slots=True, has_sectors=True),
}
