"""Turning a scenario into the slot kernels' arrays."""

import math
from functools import cache

import numpy as np
from scipy.special import gammaincinv

from slotsim.engines.plugins import parameter_names
from slotsim.kernels.bins import COUNT_BINS
from slotsim.kernels.philox import round_keys
from slotsim.kernels.records import zeros
from slotsim.kernels.slot import state as slot
from slotsim.kernels.slot.state import BLOCK, STREAM_BITS, Slots, Tables
from slotsim.radio import fading, geometry, links
from slotsim.scenario import Scenario
from slotsim.traffic.draws import permanent_draws

_NEPERS_PER_DB = math.log(10) / 10
_RULES = {
    "pf": slot.PF,
    "alpha-fair": slot.ALPHA_FAIR,
    "mlwdf": slot.MLWDF,
    "exp": slot.EXP_RULE,
    "kh": slot.KH,
    "rr": slot.KH,  # the frame does the rest
    "joint": slot.KH,
    "relative": slot.RELATIVE,
    "score": slot.SCORE_BASED,
}
_MEMORIES = {"none": slot.INDEPENDENT, "markov": slot.MARKOV, "jakes": slot.JAKES}
_RATE_MODELS = {"linear": slot.LINEAR, "log": slot.LOGARITHMIC}


def rule(scenario: Scenario) -> int:
    scheduler = scenario.scheduler
    if scheduler.plugin:
        return slot.PLUGIN
    if scheduler.name == "alpha-fair" and scheduler.alpha in (0, 1):
        return slot.PF if scheduler.alpha else slot.KH
    return _RULES[str(scheduler.name)]


def _frame(scenario: Scenario) -> str:
    return {"rr": "R", "joint": scenario.scheduler.frame}.get(str(scenario.scheduler.name)) or "K"


def _has_packets(scenario: Scenario) -> bool:
    return any(group.packets for group in scenario.classes.values())


def is_plain(scenario: Scenario) -> bool:
    """Whether every slot is channel-aware, has data to send and carries its whole rate."""
    aware = set(_frame(scenario)) == {"K"}
    return aware and not _has_packets(scenario) and not scenario.channel.feedback_delay_slots


def _set_radio(cell: np.ndarray, scenario: Scenario) -> None:
    layout, channel = scenario.cell, scenario.channel
    sites_m = geometry.site_positions_m(layout)
    cell["sites"] = len(sites_m)
    cell["site_x_m"][: len(sites_m)], cell["site_y_m"][: len(sites_m)] = sites_m.T
    cell["log_snr_at_1m"] = geometry.snr_at_1m_db(layout) * _NEPERS_PER_DB
    cell["path_loss_exponent"] = layout.path_loss_db[1] / 10
    cell["min_distance_m"] = max(layout.min_distance_m, 1e-3)
    deviation = layout.shadowing_db * _NEPERS_PER_DB
    cell["own_shadowing"] = deviation * math.sqrt(1 - layout.shadowing_correlation)
    cell["common_shadowing"] = deviation * math.sqrt(layout.shadowing_correlation)
    cell["hold_slots"] = max(round(min(layout.shadowing_hold_s / scenario.slot_s, slot.NEVER)), 1)
    cell["serves_strongest"] = layout.serving == "strongest"
    cell["memory"], cell["fading_shape"] = _MEMORIES[channel.memory], channel.shape
    cell["margin"] = 10 ** (channel.margin_db / 10)
    cell["feedback_slots"] = channel.feedback_delay_slots
    if table := scenario.rate.table():
        thresholds_db, rates_kbps = table
        cell["grades"] = grades = len(rates_kbps)
        cell["thresholds"][:grades] = 10 ** (np.asarray(thresholds_db) / 10)
        cell["rates_kbps"][:grades] = rates_kbps
        cell["rate_steps_kbps"][:grades] = np.diff(rates_kbps, prepend=0)
    else:
        cell["rate_model"] = _RATE_MODELS[scenario.rate.model]
        cell["rate_scale_kbps"] = scenario.rate.scale_kbps


def _set_scheduler(cell: np.ndarray, scenario: Scenario) -> None:
    scheduler = scenario.scheduler
    cell["rule"], cell["skip_idle"] = rule(scenario), scheduler.skip_idle
    cell["has_packets"], cell["is_plain"] = _has_packets(scenario), is_plain(scenario)
    sees_queues = _has_packets(scenario) and scheduler.skip_idle
    is_fixed = rule(scenario) > slot.PLUGIN and "W" not in _frame(scenario)
    cell["is_blind"] = is_fixed and not (sees_queues or scenario.channel.feedback_delay_slots)
    cell["starts_at_zero"] = scheduler.initial_average == "zero"
    cell["alpha"] = scheduler.alpha
    cell["delay_scale_slots"] = scheduler.delay_scale_ms / scenario.run.slot_ms
    cell["decay"] = decay = (1 - 1 / scheduler.window_slots) ** np.arange(BLOCK + 1)
    cell["credit_scale"] = 1 / (scheduler.window_slots * decay[1:])


def _groups(scenario: Scenario) -> np.ndarray:
    groups = zeros(len(scenario.classes), slot.GROUP)
    for record, group in zip(groups, scenario.classes.values(), strict=True):
        record["is_placed"] = group.is_placed
        doppler_hz = group.doppler_hz or scenario.channel.doppler_hz or 0
        record["doppler_per_slot"] = doppler_hz * scenario.slot_s
        if source := group.packets:
            record["packet_kbit"], record["probability"] = source.size_kbit, source.probability
            record["stay_on"], record["stay_off"] = source.stay_on, source.stay_off
    return groups


def _set_traces(users: np.ndarray, scenario: Scenario, series: list, offset: int) -> int:
    """Point users at their samples, which start at `offset`; return where the next start."""
    for user, (times_s, snr_db, period_s) in zip(users, series, strict=True):
        user["trace_start"], user["trace_stop"] = offset, offset + len(times_s)
        user["trace_period_s"] = period_s
        held = np.diff(times_s, append=period_s) / period_s
        levels_db, level = np.unique(snr_db - scenario.channel.margin_db, return_inverse=True)
        user["mean_rate_kbps"] = held @ links.mean_rate_kbps(scenario, levels_db)[level]
        user["mean_sinr_db"] = held @ snr_db
        offset += len(times_s)
    return offset


def _set_permanent_users(users: np.ndarray, scenario: Scenario, replication: int) -> None:
    first = samples = 0
    for draws in permanent_draws(scenario, replication):
        members = users[first : first + draws.count]
        first += draws.count
        members["group"], members["size_kbit"] = draws.index, np.inf
        members["stream"] = (draws.index << STREAM_BITS) + np.arange(draws.count)
        members["kind"] = slot.PACKET_SOURCE if draws.group.packets else slot.BACKLOGGED
        members["weight"] = draws.weights(0)
        members["place"], members["angle_deg"] = draws.places(0)
        if draws.group.trace:
            samples = _set_traces(members, scenario, draws.group.trace.series(), samples)


def scratch(seats: int, rows: int = BLOCK) -> dict[str, np.ndarray]:
    """The scratch arrays of `Slots`. Rows hold whole vectors, an odd number, to spare the cache."""
    width = 16 * ((seats + 15) // 16 | 1)
    columns = zeros((slot.COLUMNS, width), np.float32)
    columns[slot.AVERAGE] = 1
    return {"by_slot": zeros((rows, width), np.float32), "columns": columns}


def new_state(scenario: Scenario, replication: int, seats: int) -> Slots:
    """A cell at slot 0, whose permanent users are described but not yet seated."""
    cell = zeros(1, slot.CELL)
    seeds = np.random.SeedSequence(scenario.run.seed, spawn_key=(replication,))
    cell["keys"] = round_keys(*seeds.generate_state(2))
    cell["slot_s"], cell["leaving"] = scenario.slot_s, slot.NOBODY
    _set_radio(cell[0], scenario)
    _set_scheduler(cell[0], scenario)
    users = zeros(seats, slot.USER)
    _set_permanent_users(users, scenario, replication)
    window = int(scenario.scheduler.window_slots) + BLOCK
    packet_classes = len(scenario.classes) * _has_packets(scenario)
    return Slots(
        cell=cell,
        users=users,
        groups=_groups(scenario),
        history=zeros((seats, window * (rule(scenario) == slot.SCORE_BASED)), np.float32),
        packet_delays=zeros((packet_classes, COUNT_BINS), np.int64),
        late_packets=zeros((packet_classes, len(scenario.output.delay_thresholds_ms)), np.int64),
        queue_slots=zeros((packet_classes, COUNT_BINS), np.int64),
        **scratch(seats),
    )


@cache
def _path_sample(shape: float, paths: int) -> np.ndarray:
    """Fading gains for mean rates with Nakagami interferers, which have no closed form."""
    from scipy.stats import qmc

    uniform = qmc.Sobol(paths, seed=0).random(2048).T
    return np.ascontiguousarray(gammaincinv(shape, uniform) / shape, np.float32)


def new_tables(scenario: Scenario) -> Tables:
    groups, shape = scenario.classes.values(), scenario.channel.shape
    series = [one for group in groups if group.trace for one in group.trace.series()]
    path_sample = np.zeros((0, 0), np.float32)
    if shape not in (1, math.inf) and any(group.is_placed for group in groups):
        path_sample = _path_sample(shape, len(geometry.site_positions_m(scenario.cell)) + 1)
    link_sample = np.zeros((2, BLOCK), np.float32)
    if not scenario.rate.table():
        link_sample[:] = fading.quadrature(shape, BLOCK)
    late_slots = np.array(scenario.output.delay_thresholds_ms) / scenario.run.slot_ms
    return Tables(
        frame=np.array(list(_frame(scenario).encode()), np.uint8),
        trace_s=np.concatenate([[], *(times_s for times_s, _, _ in series)]),
        trace_snr=10 ** (np.concatenate([[], *(snr_db for _, snr_db, _ in series)]) / 10),
        link_sample=link_sample,
        path_sample=path_sample,
        late_slots=np.floor(late_slots + 1e-9),  # 100 ms is 60 slots of 1.666... ms, not 59
        parameters=np.array(
            [scenario.scheduler.params[k] for k in parameter_names(scenario)], "f8"
        ),
    )
