"""Turning a scenario into what the network's kernels read."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from slotsim.engines import setup as cell_setup
from slotsim.engines.channel import set_rates
from slotsim.engines.sites import set_sites
from slotsim.kernels.channel.doppler import PATHS
from slotsim.kernels.core.records import NEVER, zeros
from slotsim.kernels.network import state
from slotsim.kernels.network.state import Setup
from slotsim.radio import evdo, subbands
from slotsim.radio.shadowing import even_points
from slotsim.scenario import Scenario

_SAMPLES = 1024
_AT_THRESHOLD = 1 - 1e-6  # an SINR given as a threshold must not fall short by rounding
_UNREACHABLE = 1e30
_STEPS_A_CORRELATION, _STEPS_A_SITE = 10, 100  # in the distance of each


def faded_paths(scenario: Scenario) -> int:
    """The length of a user's row of paths, which Doppler fading takes in whole vectors."""
    if scenario.draws_grades:
        return 0
    paths = 1 + scenario.faded_interferers
    return paths + -paths % (PATHS if scenario.channel.memory == "jakes" else 1)


def _set_link(config: np.ndarray, scenario: Scenario) -> None:
    radio, link, table = config["radio"], scenario.link, scenario.rate.stairs()
    config["has_harq"], config["report_slots"] = link.model == "evdo", 1
    if scenario.engine.has_sectors:
        radio["neighbour_load"] = 1
    config["pilot_load"] = 1 if link.model == "evdo" else radio["neighbour_load"]
    if link.model == "evdo":
        thresholds_db, rates_kbps, slots = evdo.formats()
        table, config["report_slots"] = (thresholds_db, rates_kbps), link.drc_slots
        sums = [
            evdo.decoding_sums(*f, link.early_termination)
            for f in zip(rates_kbps, slots, strict=True)
        ]
        config["format_slots"][: len(slots)] = slots
        config["first_decode"][: len(slots)] = slots.cumsum() - slots
        config["decode_sinr"][: slots.sum()] = np.concatenate(sums) * _AT_THRESHOLD
    set_rates(radio, scenario.rate, table, 1 / scenario.channel.subbands)
    if table:
        needed = 10 ** ((table[0] + scenario.channel.margin_db) / 10)
        room = 1 - needed * radio["cap"]
        needed = np.where(room > 0, needed / np.maximum(room, 1e-300), _UNREACHABLE)
        config["needed_sinr"][: len(needed)] = needed


def _set_steps(record: np.ndarray, scenario: Scenario, speed_kmh: float) -> None:
    cell, slot_m = scenario.cell, speed_kmh / 3.6 * scenario.slot_s
    if slot_m == 0:
        hold_slots = max(round(min(cell.shadowing_hold_s / scenario.slot_s, NEVER)), 1)
        record["step_slots"] = hold_slots if cell.is_shadowed and record["is_placed"] else NEVER
        return
    longest_m = min(
        cell.shadowing_distance_m / _STEPS_A_CORRELATION, cell.spacing_m / _STEPS_A_SITE
    )
    # Shadowing is rough, so shorter steps find more handovers: all speeds must take the same.
    record["step_slots"] = slots = np.clip(longest_m / slot_m, 1, 1 << 40)
    record["step_m"] = slots * slot_m
    record["shadowing_kept"] = math.exp(-slots * slot_m / cell.shadowing_distance_m)


def _classes(scenario: Scenario, of_cell: np.ndarray) -> np.ndarray:
    records, slot_ms = zeros(len(of_cell), state.USER_CLASS), scenario.run.slot_ms
    for name in ("source", "is_placed"):
        records[name] = of_cell[name]
    for record, (name, users) in zip(records, scenario.classes.items(), strict=True):
        fading = scenario.fading_of(name)
        record["fading_shape"], record["direct_share"] = fading
        record["has_levels"] = fading == (1, 0) and scenario.rate.stairs() is not None
        if scenario.channel.memory == "jakes" and fading.shape == 1:
            record["has_doppler"] = True
            record["doppler_per_slot"] = (scenario.doppler_hz(name) or 0) * scenario.slot_s
        _set_steps(record, scenario, users.speed_kmh)
        if packets := users.packets:
            record["period_slots"] = (packets.period_ms or slot_ms) / slot_ms
            record["buffer_packets"] = packets.buffer_packets or NEVER
            record["deadline_slots"] = min(
                (packets.deadline_ms or math.inf) / slot_ms + 1e-9, NEVER
            )
    return records


@lru_cache(maxsize=16)
def _fading_sample(shape: float, direct_share: float, paths: int, load: float) -> np.ndarray:
    """[path, n], evenly spread. A neighbour that is off has a power of 0."""
    points = even_points(_SAMPLES, paths).T.copy()
    points[1:] = np.maximum(1 - (1 - points[1:]) / max(load, 1e-300), 0)
    powers = special.gammaincinv(shape, points) / shape if shape < math.inf else 1.0 * (points > 0)
    if direct_share:
        scattered = (1 - direct_share) / 2
        powers[0] = special.chndtrix(points[0], 2, direct_share / scattered) * scattered
    return powers


def _samples(scenario: Scenario, classes: np.ndarray, load: float) -> np.ndarray:
    paths = 0 if classes["has_levels"].all() else faded_paths(scenario)
    samples = zeros((len(classes), paths, _SAMPLES), np.float32)
    for sample, name in zip(samples[: len(classes) * bool(paths)], scenario.classes, strict=False):
        sample[:] = _fading_sample(*scenario.fading_of(name), paths, load)
    return samples


def _mixing(scenario: Scenario) -> np.ndarray:
    channel = scenario.channel
    if channel.delay_spread_us is None or channel.subbands == 1:
        return np.zeros((channel.subbands, 0, 2), np.float32)
    weights = subbands.mixing(
        channel.subbands, scenario.cell.bandwidth_khz, channel.delay_spread_us
    )
    return np.stack([weights.real, weights.imag], axis=-1).astype(np.float32)


def new_setup(scenario: Scenario, replication: int) -> Setup:
    of_cell, records = cell_setup.new_setup(scenario, replication), zeros(1, state.CONFIG)
    for name in ("radio", "policy", "has_packets"):
        records[name] = of_cell.config[name]
    config, scheduler, is_network = records[0], scenario.scheduler, scenario.engine.has_sectors
    set_sites(config["radio"], scenario, is_network)
    _set_link(config, scenario)
    config["policy"]["skips_empty"], config["policy"]["mixes_sectors"] = False, True
    config["is_network"], config["draws_grades"] = is_network, scenario.draws_grades
    config["follows_load"] = is_network and scenario.network.interference == "busy"
    config["faded_interferers"] = scenario.faded_interferers
    config["shows_queues"] = scheduler.traits.reads_queues or scheduler.plugin is not None
    config["skip_idle"], config["window_slots"] = scheduler.skip_idle, scheduler.window_slots
    config["max_flows"] = scenario.traffic.max_flows or NEVER
    classes = _classes(scenario, of_cell.classes)
    if config["has_packets"]:
        periods = classes["period_slots"]
        arriving = np.ceil(1 / periods[periods > 0]) @ np.array(scenario.user_counts())[periods > 0]
        config["spare_pieces"] = 2 * arriving + scenario.sectors * scenario.channel.subbands
    samples = _samples(scenario, classes, float(config["pilot_load"]))
    return Setup(records, classes, of_cell.frame, _mixing(scenario), samples, of_cell.tables)
