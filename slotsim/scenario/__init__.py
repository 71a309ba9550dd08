"""What the user asked for: the schema, distributions, files, overrides and sweeps."""

from slotsim.scenario import examples
from slotsim.scenario.keys import join_key, parse_setting, split_key
from slotsim.scenario.loading import load, loads
from slotsim.scenario.plugin import Plugin
from slotsim.scenario.scenario import Scenario
from slotsim.scenario.schema.cell import Cell
from slotsim.scenario.schema.classes import Session, User, UserClass
from slotsim.scenario.schema.link import Link, Network
from slotsim.scenario.schema.packets import Packets, Satisfied
from slotsim.scenario.schema.rate import Rate
from slotsim.scenario.schema.tables import (
    Channel,
    Fluid,
    Output,
    Run,
    Scheduler,
    Traffic,
)
from slotsim.scenario.schema.trace import Trace

__all__ = [
    "Cell",
    "Channel",
    "Fluid",
    "Link",
    "Network",
    "Output",
    "Packets",
    "Plugin",
    "Rate",
    "Run",
    "Satisfied",
    "Scenario",
    "Scheduler",
    "Session",
    "Trace",
    "Traffic",
    "User",
    "UserClass",
    "examples",
    "join_key",
    "load",
    "loads",
    "parse_setting",
    "split_key",
]
