"""Warnings about a valid scenario: keys that its models ignore, and data that needed mending."""

import math
from collections.abc import Iterator

from slotsim.errors import Notice
from slotsim.scenario.datafiles.source import FromFile
from slotsim.scenario.distributions import Distribution, distribution_of
from slotsim.scenario.fields import tables_in
from slotsim.scenario.keys import WHERE_KEYS, KeyPath, join_key
from slotsim.scenario.plugin_arguments import kept_defaults
from slotsim.scenario.schema.link import KEYS_OF_LINKS
from slotsim.scenario.schema.rate import FILE_KEYS
from slotsim.scenario.schema.settings import Settings
from slotsim.scenario.schema.trace import Trace

IN_PLACE = "users-in-place"
_DEEPEST_DECAY = 28  # in nepers; from 1 kbit/s, the floor is 34.5 away
_RATE_KEYS = {
    "evdo": (),
    "lte": (),
    "cqi": (),
    "cqi-256qam": (),
    "shannon": (),
    "linear": ("scale_kbps",),
    "log": ("scale_kbps",),
    "table": ("thresholds_db", "rates_kbps", *FILE_KEYS),
}

# A table's path, those of its keys that have no effect, and why.
Unused = Iterator[tuple[KeyPath, tuple[str, ...], str]]


def notices(scenario: Settings) -> list[Notice]:
    subjects = (_about_ignored_keys, _about_data, _about_distances, _about_window, _about_link)
    return [notice for about in subjects for notice in about(scenario)]


def _about_link(scenario: Settings) -> Iterator[Notice]:
    fades = any(scenario.fading_of(name).shape < math.inf for name in scenario.classes)
    model = scenario.link.model
    if model != "ideal" and scenario.channel.memory == "none" and fades:
        message = (
            f'link.model = "{model}" acts on reports that are several slots old, but with '
            'channel.memory = "none" they say nothing of the present fading, as at an endless '
            'speed; set channel.memory = "jakes" and a doppler_hz'
        )
        yield Notice("memoryless-fading", message)
    resting = [
        n for n, users in scenario.classes.items() if users.speed_kmh and not users.doppler_hz
    ]
    if resting and scenario.run.engine == "slot" and scenario.channel.memory != "none":
        message = (
            f"speed_kmh gives class {', '.join(resting)} only its Doppler shift, at "
            f'{scenario.cell.carrier_ghz:g} GHz: users stay in place unless run.engine = "network"'
        )
        yield Notice(IN_PLACE, message)


def _about_window(scenario: Settings) -> list[Notice]:
    return short_window(scenario, sum(each.count for each in scenario.classes.values()))


def short_window(scenario: Settings, users: float) -> list[Notice]:
    """A warning if, between a user's turns, its average decays to the kernels' floor."""
    window = scenario.scheduler.window_slots
    has_averages = scenario.engine.has_slots and scenario.scheduler.traits.has_feedback
    if not has_averages or users * -math.log1p(-1 / window) < _DEEPEST_DECAY:
        return []
    message = (
        f"scheduler.window_slots = {window:g} is too short for {users:,.0f} users: between its "
        "turns, a user's smoothed throughput falls to the floor of 1e-15 kbit/s, which then "
        f"decides the shares; use at least {users / _DEEPEST_DECAY + 1.5:,.0f}"
    )
    return [Notice("short-window", message)]


def _about_data(scenario: Settings) -> Iterator[Notice]:
    for path, table in tables_in(scenario).items():
        repairs = (
            table.repairs() + table.as_key(str(path[-1])) if isinstance(table, FromFile) else []
        )
        if isinstance(table, Trace):
            repairs += table.under_rates(scenario.rate.model)
        if isinstance(table, Trace) and scenario.engine.has_slots:
            repairs += table.coverage(scenario.duration_s)
        for code, text in repairs:
            yield Notice(code, f"{join_key(path)}: {vars(table)['file'].name}: {text}")


def _about_distances(scenario: Settings) -> Iterator[Notice]:
    least_m = scenario.cell.min_distance_m
    for name, users in scenario.classes.items():
        if isinstance(users.distance_m, Distribution) and not scenario.has_fixed_capacity:
            nearer = 1 - distribution_of(users.distance_m).survival(least_m * (1 - 1e-12))
            if nearer >= 0.001:
                key = join_key(["classes", name, "distance_m"])
                text = f"{nearer:.1%} of draws are below cell.min_distance_m = {least_m:g}"
                yield Notice("too-near", f"{key}: {text}, and have the path loss of that distance")


def _about_ignored_keys(scenario: Settings) -> list[Notice]:
    found: dict[str, list[str]] = {}
    for path, reason in ignored_keys(scenario).items():
        table = scenario.classes[path[1]] if path[0] == "classes" else getattr(scenario, path[0])
        if path[-1] in table.model_fields_set:
            found.setdefault(reason, []).append(join_key(path))
    if plugins := scenario.scheduler.plugins:
        params, functions = scenario.scheduler.params, [each.function for each in plugins]
        for name in params:
            if not any(name in (*each.required, *each.optional) for each in plugins):
                verb = "has" if len(plugins) == 1 else "have"
                reason = f"{' and '.join(functions)} {verb} no such argument"
                found.setdefault(reason, []).append(join_key(["scheduler", "params", name]))
        for name in kept_defaults(plugins[0], params):
            reason = f"{functions[0]} has a default for it; remove that to be given the true value"
            found.setdefault(reason, []).append(f"the simulator's {name}")
    return [
        Notice(
            "ignored-key", f"{', '.join(keys)} {'is' if len(keys) == 1 else 'are'} ignored: {why}"
        )
        for why, keys in found.items()
    ]


def ignored_keys(scenario: Settings) -> dict[KeyPath, str]:
    """Every key, set or not, that has no effect in this scenario, with the first reason found."""
    ignored: dict[KeyPath, str] = {}
    for rule in (_by_engine, _by_layout, _by_radio, _by_link, _by_scheduler, _by_traffic):
        for table, names, reason in rule(scenario):
            for name in names:
                ignored.setdefault((*table, name), reason)
    return ignored


def _all_but(scenario: Settings, table: str, *used: str) -> tuple[str, ...]:
    return tuple(name for name in vars(getattr(scenario, table)) if name not in used)


def _in_classes(scenario: Settings, names: tuple[str, ...], reason: str) -> Unused:
    for name in scenario.classes:
        yield ("classes", name), names, reason


def _by_engine(scenario: Settings) -> Unused:
    if scenario.run.precision is None:
        yield ("run",), ("max_replications",), "run.precision is not set"
    if not scenario.engine.has_capacity:
        reason = "only the fluid engine has a fixed capacity and peak rates"
        yield ("fluid",), _all_but(scenario, "fluid"), reason
        yield from _in_classes(scenario, ("peak_kbps",), reason)
    if scenario.engine.has_slots:
        return
    if scenario.has_fixed_capacity:
        reason = "fluid.capacity_kbps stands in for the radio and the scheduler"
        for table in ("cell", "channel", "rate", "scheduler"):
            yield (table,), _all_but(scenario, table), reason
        yield from _in_classes(scenario, (*WHERE_KEYS, "angle_deg", "doppler_hz"), reason)
    reason = "the fluid engine has no slots, and shares by weight"
    yield ("channel",), _all_but(scenario, "channel", "fading", "m", "antennas"), reason
    yield ("link",), _all_but(scenario, "link"), reason
    sets_gain = scenario.scheduler.name in ("pf", "relative", "rr", "joint")
    used = ("name", "frame") if sets_gain else ()
    yield ("scheduler",), _all_but(scenario, "scheduler", *used), reason
    yield from _in_classes(scenario, ("doppler_hz",), reason)
    if not any(each.peak_kbps for each in scenario.classes.values()):
        yield ("fluid",), ("redistribute",), "no class has a peak_kbps"


def _by_layout(scenario: Settings) -> Unused:
    cell, is_network = scenario.cell, scenario.engine.has_sectors
    if not any(each.is_placed for each in scenario.classes.values()):
        has_band = scenario.rate.uses_bandwidth or scenario.channel.delay_spread_us is not None
        has_speed = any(each.speed_kmh for each in scenario.classes.values())
        used = ("max_sinr_db", *("bandwidth_khz",) * has_band, *("carrier_ghz",) * has_speed)
        yield ("cell",), _all_but(scenario, "cell", *used), "no class has distance_m or placement"
    layout, given = cell.layout, f"cell.{cell.layout_key}"
    model = f'cell.propagation is "{cell.propagation}"'
    has_tilt = any(each.tilt_deg is not None for each in layout.sectors)
    is_omni, is_real = all(each.boresight_deg is None for each in layout.sectors), cell.is_real
    no_beams = "no transmitter has an azimuth" if cell.transmitters else "cell.sectors is 1"
    classes = scenario.classes.values()
    moves = any(each.speed_kmh for each in classes)
    sets_doppler = moves and scenario.channel.memory != "none"
    alone = f"{given} has one site" if is_real else "cell.rings is 0"
    for applies, names, reason in (
        (not is_network, "wraparound shadowing_distance_m", 'run.engine is not "network"'),
        (is_network, "neighbour_load", "in a network, a neighbour's own traffic decides its load"),
        (is_real, "rings wraparound", f"{given} gives the layout"),
        (cell.transmitters, "sectors rotation_deg", f"{given} gives the layout"),
        (not layout.of("is_small").any(), "small_cell_bias_db", "there are no small cells"),
        (
            is_real and (layout.macro_sites > 1 or layout.area_m),
            "site_distance_m",
            f"{given} is set",
        ),
        (is_real and is_omni, "rotation_deg", "real sites without sectors have nothing to turn"),
        (not is_real, "area_m", "without cell.sites, the hexagons are the area"),
        (is_omni, "beamwidth_deg", no_beams),
        (is_omni and not has_tilt, "front_to_back_db", no_beams),
        (not (cell.is_itu or has_tilt), "site_height_m", f"there is no tilt, and {model}"),
        (cell.is_itu, "path_loss_db", model),
        (not (cell.is_itu or sets_doppler), "carrier_ghz", model),
        (all(map(scenario.moves, scenario.classes)), "shadowing_hold_s", "all the users move"),
        (not moves, "shadowing_distance_m", "no class has speed_kmh"),
        (cell.shadowing_db == 0, "shadowing_correlation", "cell.shadowing_db is 0"),
        (not cell.is_shadowed, "shadowing_hold_s shadowing_distance_m", "cell.shadowing_db is 0"),
        (cell.sector_count == 1, "serving handover_margin_db neighbour_load", alone),
        (cell.serving == "home", "handover_margin_db", 'cell.serving is "home"'),
    ):
        if applies:
            yield ("cell",), tuple(names.split()), reason
    yield ("cell",), layout.overridden, "every transmitter has its own"


def _by_radio(scenario: Settings) -> Unused:
    channel, model, classes = scenario.channel, scenario.rate.model, scenario.classes
    laws = {name: each.fading or channel.fading for name, each in classes.items()}
    for law, key in (("nakagami", "m"), ("rician", "k_db")):
        if law not in laws.values():
            yield ("channel",), (key,), f'channel.fading is "{channel.fading}"'
        elif all(getattr(classes[n], key) is not None for n, own in laws.items() if own == law):
            yield ("channel",), (key,), "the classes have their own"
        for name in (name for name, own in laws.items() if own != law):
            yield ("classes", name), (key,), f'its fading is "{laws[name]}"'
    if all(each.fading for each in classes.values()):
        yield ("channel",), ("fading",), "the classes have their own"
    if channel.memory == "none":
        yield ("channel",), ("doppler_hz",), 'channel.memory is "none"'
        yield from _in_classes(scenario, ("doppler_hz",), 'channel.memory is "none"')
    if all(each.doppler_hz or each.speed_kmh or laws[n] == "none" for n, each in classes.items()):
        yield ("channel",), ("doppler_hz",), "no class fades without a doppler_hz or speed_kmh"
    if model == "table" and not scenario.rate.uses_bandwidth:
        yield ("rate",), ("overhead",), "the table's rates are not per Hz"
    used = _RATE_KEYS[model] + ("overhead",) * scenario.rate.uses_bandwidth
    unused = _all_but(scenario, "rate", "model", *used)
    yield ("rate",), unused, f'rate.model is "{model}"'


def _by_link(scenario: Settings) -> Unused:
    model, classes = scenario.link.model, scenario.classes.values()
    for other, names in KEYS_OF_LINKS.items():
        if other != model:
            yield ("link",), names, f'link.model is "{model}"'
    if not scenario.link_can_fail:
        reason = "the ideal link makes no errors without channel.feedback_delay_slots"
        yield ("link",), ("error_target", "margin_step_db"), reason
        yield from _in_classes(scenario, ("error_target",), reason)
    if not scenario.has_outer_loop:
        yield ("link",), ("margin_step_db",), "link.error_target is not set"
    for table, name in (
        ("channel", "antennas"),
        ("channel", "margin_db"),
        ("link", "error_target"),
    ):
        if all(getattr(each, name) is not None for each in classes):
            yield (table,), (name,), "the classes have their own"
    if not (scenario.cell.is_itu and scenario.has_placed_users):
        yield ("channel",), ("los_k_db",), "only users placed under an ITU model are ever in sight"
    if scenario.channel.subbands == 1:
        yield ("link",), ("reports",), "channel.subbands is 1"
        yield ("scheduler",), ("whole_band",), "channel.subbands is 1"
        yield ("channel",), ("delay_spread_us",), "channel.subbands is 1"
    if all(scenario.fading_of(name).shape == math.inf for name in scenario.classes):
        yield ("channel",), ("delay_spread_us",), "nothing fades"
        yield ("network",), ("faded_interferers",), "nothing fades"
    if not scenario.engine.has_sectors:
        reason = 'run.engine is not "network"'
        is_cut = scenario.channel.memory == "jakes" and scenario.has_placed_users
        yield ("network",), _all_but(scenario, "network", *("faded_interferers",) * is_cut), reason
        if scenario.channel.memory == "none" or not scenario.engine.has_slots:
            yield from _in_classes(scenario, ("speed_kmh",), f"{reason}, and fading has no memory")
        for name in (name for name, each in scenario.classes.items() if each.doppler_hz):
            yield ("classes", name), ("speed_kmh",), f"{reason}, and the class has a doppler_hz"
    elif scenario.sectors == 1:
        yield ("network",), _all_but(scenario, "network"), "there is only one sector"
    elif scenario.draws_directly:
        yield ("network",), ("faded_interferers",), "here every path fades, at no extra cost"


def _by_scheduler(scenario: Settings) -> Unused:
    scheduler = scenario.scheduler
    used = scheduler.traits.keys
    reason = f'scheduler.name is "{scheduler.name}"'
    yield (
        ("scheduler",),
        _all_but(scenario, "scheduler", "name", "skip_idle", "whole_band", *used),
        reason,
    )
    if set(scheduler.traits.frame) == {"R"} and scenario.engine.has_slots:
        yield from _in_classes(scenario, ("weight",), "round robin takes no weights")


def _by_traffic(scenario: Settings) -> Unused:
    classes = scenario.classes.values()
    retries = ("retry_probability", "first_flow_retries")
    if not any(each.is_flows for each in classes):
        yield ("traffic",), _all_but(scenario, "traffic"), "no class has arrivals_per_s"
        yield ("output",), ("flow_log",), "no class has arrivals_per_s"
    if not any(each.session for each in classes):
        yield ("traffic",), retries, "only the flows of a session retry, and no class has sessions"
    if scenario.traffic.max_flows is None:
        yield ("traffic",), retries, "nothing is blocked without traffic.max_flows"
    if not any(each.packets for each in classes):
        yield ("scheduler",), ("skip_idle",), "no class has packets"
        yield ("output",), ("delay_thresholds_ms",), "no class has packets"
    if not any(each.packets or each.is_flows for each in classes):
        reason = "they are of delays, and backlogged users have none"
        yield ("output",), ("percentiles",), reason
