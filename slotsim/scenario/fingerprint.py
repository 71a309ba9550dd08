"""A hash of all that decides the outcome of one replication.

A key is left out while it is at its default, so a new one leaves all stored work valid. A default
must therefore never change.
"""

import hashlib
import json
from typing import Any

from slotsim.scenario.export import NOT_IN_A_REPLICATION
from slotsim.scenario.fields import Table
from slotsim.scenario.files import DataFile
from slotsim.scenario.plugin import PluginName
from slotsim.scenario.schema.settings import Settings

# Files of format 1 hashed these keys even at their defaults. Never add to them.
_ALWAYS_HASHED = {
    "Scenario": "run cell channel rate scheduler traffic fluid output",
    "Run": "engine seed slots warmup slot_ms",
    "Cell": "rings site_distance_m rotation_deg min_distance_m path_loss_db shadowing_db "
    "shadowing_correlation shadowing_hold_s serving tx_power_dbm link_gain_db noise_figure_db "
    "bandwidth_khz",
    "Channel": "fading memory feedback_delay_slots margin_db",
    "Rate": "model",
    "Scheduler": "name window_slots initial_average skip_idle alpha delay_scale_ms params",
    "Traffic": "retry_probability first_flow_retries scale",
    "Fluid": "redistribute",
    "Output": "delay_thresholds_ms percentiles distance_bands flow_log",
    "UserClass": "weight angle_deg count",
    "Packets": "stay_on stay_off probability",
}


def fingerprint(scenario: Settings) -> str:
    tables = _hashed(scenario)
    tables.pop("sweep", None)
    for name in NOT_IN_A_REPLICATION:
        tables["run"].pop(name, None)
    tables["classes"] = list(tables["classes"].items())  # their order matters, unlike the keys'
    if state := tables["scheduler"].get("state"):  # and so does this order
        tables["scheduler"]["state"] = list(state.items())
    return hashlib.sha256(json.dumps(tables, sort_keys=True).encode()).hexdigest()


def _hashed(value: Any) -> Any:
    if isinstance(value, DataFile):
        return value.digest
    if isinstance(value, PluginName):
        return value.plugin.identity
    if isinstance(value, dict):
        return {name: _hashed(item) for name, item in value.items()}
    if isinstance(value, tuple) and value and isinstance(value[0], Table):
        return list(map(_hashed, value))
    if not isinstance(value, Table):
        return value
    always = ["dist", *_ALWAYS_HASHED.get(type(value).__name__, "").split()]
    # A table whose file is now read differently from before says so in its `revision`.
    kept = {"revision": getattr(value, "revision", lambda: None)()}
    for name, field in type(value).model_fields.items():
        item = _hashed(getattr(value, name))
        if name in always or item != _hashed(field.default):
            kept[name] = item
    return {name: item for name, item in kept.items() if item is not None}
