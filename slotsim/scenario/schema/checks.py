"""Contradictions between the tables of a scenario, and limits on the whole."""

import math
from collections.abc import Callable, Iterable
from functools import partial

from slotsim.scenario.distributions import distribution_of
from slotsim.scenario.fields import MAX_SLOTS, MAX_USERS, Conflict
from slotsim.scenario.keys import LENGTH_KEYS, WHERE_KEYS, join_key
from slotsim.scenario.schema.classes import UserClass
from slotsim.scenario.schema.layout_checks import check_layout
from slotsim.scenario.schema.model_checks import check_model
from slotsim.scenario.schema.settings import Settings

MAX_TIMELINE_ROWS = 1_000_000  # slots times the users present
MAX_SERIES_STEPS = 10_000


def conflicts(scenario: Settings) -> list[Conflict]:
    """Each check's first. Those of the whole rely on sound classes, and so wait for them."""
    found = _failed([partial(_check_classes, scenario)])
    found += _failed(partial(_check_class, scenario, name) for name in scenario.classes)
    found = found or _failed([partial(check_layout, scenario)])
    checks = (check_model, _check_memory, _check_radio, _check_retries, _check_timeline)
    found = found or _failed(partial(check, scenario) for check in (*checks, _check_length))
    return found or _failed([partial(_check_series, scenario)])


def _failed(checks: Iterable[Callable[[], None]]) -> list[Conflict]:
    found = []
    for check in checks:
        try:
            check()
        except Conflict as conflict:
            found.append(conflict)
    return found


def _check_class(scenario: Settings, name: str) -> None:
    users = scenario.classes[name]
    try:
        _check_engine(scenario, users)
        _check_fading(scenario, users)
        if not scenario.has_fixed_capacity:
            _check_place(scenario, users)
    except Conflict as conflict:
        raise Conflict(("classes", name, *conflict.path), str(conflict)) from None


def _check_memory(scenario: Settings) -> None:
    if scenario.engine.has_slots and scenario.channel.memory != "none":
        (_check_markov if scenario.channel.memory == "markov" else _check_jakes)(scenario)


def _check_classes(scenario: Settings) -> None:
    if not scenario.classes:
        raise Conflict("classes", "no users; add a table such as [classes.users] with snr_db = 0")
    for name in scenario.classes:
        if not name.strip() or len(name) > 200 or any(ord(c) < 32 or c == "\x7f" for c in name):
            cause = "a class's name needs 1 to 200 characters, and no control characters"
            raise Conflict(("classes", name[:40]), cause)
    users = sum(each.count for each in scenario.classes.values())
    if users > MAX_USERS:
        raise Conflict("classes", f"{users:,} permanent users; the limit is {MAX_USERS:,}")


def _check_engine(scenario: Settings, users: UserClass) -> None:
    if scenario.engine.has_slots:
        return
    if users.packets:
        raise Conflict("packets", 'the fluid engine has no packets; use run.engine = "slot"')
    if users.trace and not scenario.has_fixed_capacity:
        raise Conflict("trace", 'the fluid engine replays no traces; use run.engine = "slot"')


def _check_fading(scenario: Settings, users: UserClass) -> None:
    for law, name in (("nakagami", "m"), ("rician", "k_db")):
        given = getattr(users, name), getattr(scenario.channel, name)
        if users.fading == law and given == (None, None):
            raise Conflict(name, f'is needed with fading = "{law}"')


def _check_place(scenario: Settings, users: UserClass) -> None:
    if all(getattr(users, name) is None for name in WHERE_KEYS):
        cause = f"say where its users are, with one of {', '.join(WHERE_KEYS)}"
        raise Conflict((), cause + ' (only engine = "fluid" with fluid.capacity_kbps needs none)')
    if users.distance_m is not None:
        least, most = distribution_of(users.distance_m).bounds
        limit = scenario.cell.min_distance_m
        if least < limit and math.isfinite(most):  # an unbounded law gets a notice instead
            raise Conflict("distance_m", f"{least:g} m is below cell.min_distance_m = {limit:g}")


def _check_radio(scenario: Settings) -> None:
    if scenario.has_fixed_capacity:
        return
    if scenario.only_neighbours_vary and not scenario.engine.has_slots:
        cause = 'has no gain formula with channel.fading = "none"; use run.engine = "slot"'
        raise Conflict(("cell", "neighbour_load"), cause)
    if (cap_db := scenario.cell.max_sinr_db) is None:
        return
    if scenario.engine.has_slots and scenario.channel.memory == "markov":
        raise Conflict(("cell", "max_sinr_db"), 'needs the SINR, which "markov" lacks; use "jakes"')
    if (table := scenario.rate.stairs()) and cap_db <= table[0][0] + 1e-9:
        cause = f"leaves no rate, as the lowest needs {table[0][0]:g} dB; raise it"
        raise Conflict(("cell", "max_sinr_db"), cause)


def _doppler_key(scenario: Settings, name: str) -> tuple[str, ...]:
    """The key that gives a class its Doppler shift, which a channel with memory needs."""
    if scenario.classes[name].doppler_hz:
        return ("classes", name, "doppler_hz")
    if scenario.classes[name].speed_kmh:
        return ("classes", name, "speed_kmh")
    if scenario.channel.doppler_hz is None:
        cause = f'is needed with memory = "{scenario.channel.memory}", here or in every class'
        raise Conflict(("channel", "doppler_hz"), cause)
    return ("channel", "doppler_hz")


def _check_markov(scenario: Settings) -> None:
    channel, memory = scenario.channel, ("channel", "memory")
    if any(scenario.fading_of(name).name in ("none", "rician") for name in scenario.classes):
        raise Conflict(memory, 'needs fading that is "rayleigh" or "nakagami"; set channel.fading')
    if scenario.rate.curve():
        raise Conflict(
            memory, 'takes its grades from a rate table; use rate.model "evdo", "cqi" or "table"'
        )
    for path, is_set in (
        (("channel", "feedback_delay_slots"), channel.feedback_delay_slots),
        (("channel", "margin_db"), channel.margin_db),
        (
            ("channel", "delay_spread_us"),
            channel.delay_spread_us is not None and channel.subbands > 1,
        ),
        (("link", "model"), scenario.link.model != "ideal"),
        (("channel", "antennas"), channel.antennas > 1),
        *((("classes", n, "antennas"), scenario.antennas(n) > 1) for n in scenario.classes),
        *((("classes", n, "margin_db"), scenario.margin_db(n)) for n in scenario.classes),
    ):
        if is_set:
            raise Conflict(path, 'needs the SINR, which "markov" lacks; use "jakes"')
    for name, users in scenario.classes.items():
        if users.snr_db is None:
            cause = f'needs a steady snr_db in {join_key(["classes", name])}; otherwise use "jakes"'
            raise Conflict(memory, cause)
        _doppler_key(scenario, name)


def _check_jakes(scenario: Settings) -> None:
    limit_hz = 0.5 / scenario.slot_s
    for name, users in scenario.classes.items():
        if users.fading == "none":
            continue
        if scenario.fading_of(name).shape != 1:
            key = join_key(["classes", name, "fading"] if users.fading else ["channel", "fading"])
            raise Conflict(("channel", "memory"), f'is Rayleigh fading; set {key} = "rayleigh"')
        path = _doppler_key(scenario, name)
        if (scenario.doppler_hz(name) or 0) > limit_hz * (1 + 1e-12):
            what = "makes a Doppler shift" if path[-1] == "speed_kmh" else "is"
            cause = f"{what} above half the slot rate, {limit_hz:g} Hz"
            raise Conflict(path, f'{cause}; for fading so fast use channel.memory = "none"')


def _check_length(scenario: Settings) -> None:
    run = scenario.run
    path = ("run", next(name for name in LENGTH_KEYS if getattr(run, name)))
    arrivals_per_s = sum(map(scenario.arrivals_per_s, scenario.classes)) * scenario.macro_sectors
    if run.flows and not arrivals_per_s:
        raise Conflict(path, "no class has arrivals_per_s; give slots or duration_s instead")
    if not arrivals_per_s * scenario.duration_s <= 1.001 * MAX_SLOTS or scenario.duration_s > 1e18:
        raise Conflict(path, "is past the limit of 1e13 arrivals or 1e18 s; shorten the run")
    slots = scenario.duration_s / scenario.slot_s
    if scenario.engine.has_slots and slots > MAX_SLOTS + 0.5:
        raise Conflict(path, f"makes {slots:.3g} slots; the limit is 1e13")
    if scenario.engine.has_slots and slots * (1 - run.warmup) < 0.9:
        raise Conflict(path, "leaves no slot to measure after the warm-up; lengthen the run")


def _check_retries(scenario: Settings) -> None:
    if scenario.traffic.retry_probability < 1 or scenario.traffic.max_flows is None:
        return
    for name, users in scenario.classes.items():
        if users.session and distribution_of(users.session.think_s).expectation == 0:
            cause = "with retry_probability = 1, a blocked flow would retry forever in no time"
            raise Conflict(("classes", name, "session", "think_s"), cause)


def _check_timeline(scenario: Settings) -> None:
    slots, users = scenario.output.timeline_slots, sum(scenario.user_counts())
    path = ("output", "timeline_slots")
    if slots and not scenario.engine.has_slots:
        raise Conflict(path, "the fluid engine has no slots; use output.series_s")
    if slots * users > MAX_TIMELINE_ROWS:
        cause = f"{slots:,} slots × {users:,} users is past the limit of {MAX_TIMELINE_ROWS:,} rows"
        raise Conflict(path, f"{cause}; record at most {MAX_TIMELINE_ROWS // users:,} slots")


def _check_series(scenario: Settings) -> None:
    step_s, path = scenario.output.series_s, ("output", "series_s")
    if step_s is None:
        return
    if scenario.engine.has_slots and step_s < scenario.slot_s * (1 - 1e-9):
        raise Conflict(path, f"is less than a slot, {scenario.slot_s:.4g} s")
    if (steps := scenario.duration_s / step_s) > MAX_SERIES_STEPS * (1 + 1e-9):
        least_s = scenario.duration_s / MAX_SERIES_STEPS
        cause = f"makes {steps:,.0f} steps, and the limit is {MAX_SERIES_STEPS:,}"
        raise Conflict(path, f"{cause}; raise it to {least_s:.3g} or more, or shorten the run")
