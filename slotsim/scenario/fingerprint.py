"""A hash of all that decides the outcome of one replication."""

import hashlib
import json

from slotsim.scenario.export import NOT_IN_A_REPLICATION, dump
from slotsim.scenario.files import DataFile
from slotsim.scenario.plugin import PluginName
from slotsim.scenario.schema.settings import Settings


def fingerprint(scenario: Settings) -> str:
    tables = dump(scenario, _content)
    del tables["sweep"]
    for name in NOT_IN_A_REPLICATION:
        tables["run"].pop(name, None)
    tables["classes"] = list(tables["classes"].items())  # their order matters, unlike the keys'
    return hashlib.sha256(json.dumps(tables, sort_keys=True).encode()).hexdigest()


def _content(value: DataFile | PluginName) -> str:
    return value.digest if isinstance(value, DataFile) else value.plugin.identity
