"""Which keys each shortcut and each family of formulas covers.

The model (`kernels/model`) runs every scenario. A key that is set, and that the table below does
not list for a shortcut, sends the run to the model. In the same way it withholds a family of
formulas. So a new key needs no entry here to be safe, and gets one only to be fast or to have
theory.
"""

from collections.abc import Iterator
from typing import Any

from slotsim.scenario.fields import Table
from slotsim.scenario.keys import KeyPath

CELL_LOOPS = "the single cell's loops"  # `kernels/fast`
FULL_SLOTS = "the loops for full slots"  # those of them in which every slot carries its whole rate
DIRECT_DRAW = "the direct draw"  # in the model: a rate from one random number, with no paths drawn
FLUID = "the fluid engine"  # which has no model to fall back on, and refuses other keys
CELL_THEORY = "the single cell's formulas"
NETWORK_THEORY = "the formulas that carry over from a single cell"
SINR_THEORY = "the formula of the mean SINR"

_FORMULAS = {NETWORK_THEORY, SINR_THEORY}
_ALL = _FORMULAS | {CELL_LOOPS, FULL_SLOTS, DIRECT_DRAW, FLUID, CELL_THEORY}

# "key=a|b" stands for the key with one of those values, or with a value of one of those types.
_TABLE: list[tuple[set[str], str, str]] = [
    (_ALL, "run", "engine=fluid seed replications slots duration_s flows warmup slot_ms"),
    (_ALL, "run", "precision max_replications"),
    (_ALL, "cell", "rings site_distance_m rotation_deg sites area_m wraparound min_distance_m"),
    (_ALL, "cell", "sectors beamwidth_deg front_to_back_db tilt_deg site_height_m propagation"),
    (_ALL, "cell", "path_loss_db carrier_ghz penetration_db shadowing_db shadowing_correlation"),
    (_ALL, "cell", "shadowing_hold_s shadowing_distance_m serving handover_margin_db"),
    (_ALL, "cell", "neighbour_load tx_power_dbm link_gain_db noise_figure_db bandwidth_khz"),
    (_ALL, "cell", "max_sinr_db small_cell_bias_db"),
    (_ALL, "channel", "m k_db doppler_hz margin_db"),
    (_ALL, "rate", "model=lte|cqi|cqi-256qam|table overhead scale_kbps thresholds_db rates_kbps"),
    (_ALL, "rate", "file threshold_column column unit decimal sheet transpose"),
    (_ALL, "link", "drc_slots early_termination overhead"),  # of links that are not covered
    (_ALL, "link", "report_slots reports transmissions retransmit_slots margin_step_db"),
    (_ALL, "network", "interference faded_interferers"),
    (_ALL, "scheduler", "name window_slots initial_average frame skip_idle alpha delay_scale_ms"),
    (_ALL, "scheduler", "params state update"),
    (_ALL, "traffic", "max_flows retry_probability first_flow_retries scale"),
    (_ALL, "fluid", "capacity_kbps redistribute"),
    (_ALL, "output", "delay_thresholds_ms percentiles distance_bands flow_log timeline_slots"),
    (_ALL, "output", "series_s"),
    (_ALL, "classes", "weight=float|tuple|Distribution peak_kbps snr_db distance_m angle_deg"),
    (_ALL, "classes", "placement=uniform doppler_hz m k_db count arrivals_per_s size_kbit session"),
    (_ALL, "session", "flows think_s"),
    (_ALL, "packets", "size_kbit=float stay_on stay_off probability"),
    (_ALL, "classes", "satisfied"),
    (_ALL, "satisfied", "min_kbps share"),
    (_ALL - {CELL_LOOPS}, "satisfied", "within_ms"),  # their queues keep no arrival times
    (_ALL - {FULL_SLOTS}, "classes", "packets"),
    (_ALL - {DIRECT_DRAW}, "classes", "trace"),
    (_ALL - {DIRECT_DRAW}, "rate", "model=shannon|linear|log"),
    (_ALL - {DIRECT_DRAW}, "channel", "fading=nakagami|none memory=markov"),
    (_FORMULAS | {FLUID, CELL_THEORY}, "channel", "memory=jakes"),
    (_ALL - {DIRECT_DRAW, FULL_SLOTS}, "channel", "feedback_delay_slots"),
    (_FORMULAS | {DIRECT_DRAW}, "run", "engine=network"),
    (_FORMULAS | {DIRECT_DRAW}, "channel", "subbands"),
    (_FORMULAS | {DIRECT_DRAW}, "classes", "fading=rayleigh antennas"),
    (_FORMULAS | {DIRECT_DRAW}, "packets", "period_ms buffer_packets deadline_ms"),
    (_FORMULAS | {DIRECT_DRAW}, "packets", "size_kbit=Distribution jitter_ms file column unit"),
    (_FORMULAS | {DIRECT_DRAW}, "packets", "scale time_column time_unit time_format decimal"),
    (_FORMULAS | {DIRECT_DRAW}, "packets", "sheet transpose missing where"),
    (_FORMULAS | {DIRECT_DRAW, CELL_THEORY}, "output", "by_position"),
    ({SINR_THEORY, DIRECT_DRAW}, "classes", "weight=WeightCurve"),
    (_FORMULAS, "channel", "delay_spread_us"),
    (_FORMULAS, "classes", "fading=nakagami|none"),
    ({SINR_THEORY}, "channel", "fading=rician los_k_db"),
    ({SINR_THEORY}, "classes", "fading=rician margin_db error_target"),
    ({SINR_THEORY}, "link", "model=evdo|harq error_target"),
    ({SINR_THEORY}, "scheduler", "whole_band"),
    (_ALL - {CELL_LOOPS, FULL_SLOTS}, "channel", "antennas"),
    ({DIRECT_DRAW}, "cell", "transmitters small_cells"),
    ({DIRECT_DRAW}, "classes", "placement=Hotspot"),
    ({DIRECT_DRAW}, "classes", "speed_kmh"),
]

_ROWS: dict[tuple[str, str], list[tuple[set[str], set[str]]]] = {}
for _covering, _table, _keys in _TABLE:
    for _key, _, _values in (each.partition("=") for each in _keys.split()):
        _ROWS.setdefault((_table, _key), []).append((_covering, set(_values.split("|")) - {""}))
_INNER = ("packets", "session", "satisfied")  # a class's tables whose own keys have rows
_OF_THE_RADIO = ("cell", "channel", "rate", "link", "network", "scheduler", "fading", "antennas")


def _given(table: Table) -> dict[str, Any]:
    """The keys that are not at their defaults, in the schema's order."""
    values, is_set = vars(table), table.model_fields_set
    fields = type(table).model_fields.items()
    return {k: values[k] for k, field in fields if k in is_set and values[k] != field.default}


def _in_effect(scenario: Any) -> Iterator[tuple[KeyPath, str, Any]]:
    """Each given key's path, table and value, but for some that make no difference here."""
    channel = scenario.channel
    laws = {name: scenario.fading_of(name) for name in scenario.classes}
    is_idle = {
        "fading": channel.law == (1, 0) or channel.law not in laws.values(),
        "delay_spread_us": channel.subbands == 1,
        "whole_band": channel.subbands == 1,
        "los_k_db": not (scenario.cell.is_itu and scenario.has_placed_users),
        "error_target": not scenario.link_can_fail,
        "speed_kmh": not scenario.engine.has_sectors,  # where it is only a Doppler shift
    }
    for table_name, table in vars(scenario).items():
        if isinstance(table, Table) and table.model_fields_set:
            for key, value in _given(table).items():
                if not is_idle.get(key):
                    yield (table_name, key), table_name, value
    for name, users in scenario.classes.items():
        given = {k: v for k, v in _given(users).items() if k != "fading" and not is_idle.get(k)}
        if laws[name] != channel.law:  # a law of fading goes by what it comes to
            given["fading"] = laws[name].name
        for key, value in given.items():
            yield ("classes", name, key), "classes", value
            for inner, own in _given(value).items() if key in _INNER else ():
                yield ("classes", name, key, inner), key, own


def _is_covered(by: str, table: str, key: str, value: Any) -> bool:
    for covering, values in _ROWS.get((table, key), ()):
        names = [value] if isinstance(value, str) else [t.__name__ for t in type(value).__mro__]
        if by in covering and (not values or values.intersection(names)):
            return True
    return False


def uncovered(by: str, scenario: Any) -> KeyPath | None:
    """The first key of a scenario that a shortcut or a family of formulas does not cover."""
    has_no_radio = by == FLUID and scenario.fluid.capacity_kbps is not None
    for path, table, value in _in_effect(scenario):
        is_idle = has_no_radio and (table in _OF_THE_RADIO or path[-1] in _OF_THE_RADIO)
        if not (is_idle or _is_covered(by, table, path[-1], value)):
            return path
    return None
