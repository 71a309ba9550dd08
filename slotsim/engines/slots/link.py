"""Turning a scenario's link and subbands into what the model reads."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from slotsim.engines.slots.channel import band_share, report_table, set_rates
from slotsim.kernels.core.records import BLOCK, zeros
from slotsim.kernels.model.doppler import PATHS
from slotsim.radio import evdo, subbands
from slotsim.radio.shadowing import even_points
from slotsim.scenario import Scenario
from slotsim.scenario.schema.fading import Fading
from slotsim.scenario.schema.link import EVDO_INTERLACES

_SAMPLES = 1024
_AT_THRESHOLD = 1 - 1e-6  # an SINR given as a threshold must not fall short by rounding
_UNREACHABLE = 1e30


def faded_paths(scenario: Scenario) -> int:
    """The length of a user's row of paths, which Doppler fading takes in whole vectors."""
    if scenario.draws_directly:
        return 0
    paths = 1 + scenario.faded_interferers
    return paths + -paths % (PATHS if scenario.channel.memory == "jakes" else 1)


def set_link(config: np.ndarray, scenario: Scenario) -> None:
    radio, link, table = config["radio"], scenario.link, scenario.rate.stairs()
    config["is_evdo"], config["is_harq"] = link.model == "evdo", link.model == "harq"
    config["has_outer_loop"], config["report_slots"] = scenario.has_outer_loop, 1
    config["has_antennas"] = max(map(scenario.antennas, scenario.classes)) > 1
    config["draws_directly"] = scenario.draws_directly
    config["faded_interferers"] = scenario.faded_interferers
    config["pilot_load"] = 1 if link.model == "evdo" else radio["neighbour_load"]
    if link.model == "harq":
        config["report_slots"], config["transmissions"] = link.report_slots, link.transmissions
        config["is_wideband"] = link.reports == "wideband"
        config["hears_after_choice"] = radio["feedback_slots"] > 0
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
    set_rates(radio, scenario.rate, table, band_share(scenario))
    oldest_slots = radio["feedback_slots"] + (1 + config["is_evdo"]) * config["report_slots"] - 1
    config["ring_mask"] = (1 << int(oldest_slots + BLOCK - 1).bit_length()) - 1
    if reported := report_table(scenario, scenario.channel.margin_db):
        needed = 10 ** (reported[0] / 10)
        room = 1 - needed * radio["cap"]
        needed = np.where(room > 0, needed / np.maximum(room, 1e-300), _UNREACHABLE)
        config["needed_sinr"][: len(needed)] = needed


def interlaces(scenario: Scenario) -> int:
    """The slots from one part of a transmission to its next."""
    link = scenario.link
    return {"evdo": EVDO_INTERLACES, "harq": link.retransmit_slots}.get(link.model, 1)


def set_class_link(record: np.ndarray, scenario: Scenario, name: str) -> None:
    channel, fading = scenario.channel, scenario.fading_of(name)
    record["fading_shape"], record["direct_share"] = fading
    is_seen = scenario.cell.is_itu and scenario.classes[name].is_placed
    if channel.los_k_db is not None and is_seen and fading.shape == 1:
        record["sight_share"] = Fading.of("rician", None, channel.los_k_db).direct_share
    record["has_doppler"] = channel.memory == "jakes" and fading.shape == 1
    record["doppler_per_slot"] = (scenario.doppler_hz(name) or 0) * scenario.slot_s
    record["antennas"], record["margin_db"] = scenario.antennas(name), scenario.margin_db(name)
    record["back_off"] = 1 / 10 ** (record["margin_db"] / 10)
    record["error_target"] = scenario.error_target(name) or 0
    record["margin_step_db"] = scenario.link.margin_step_db
    is_rayleigh = fading == (1, 0) and not record["sight_share"]
    is_common = record["margin_db"] == channel.margin_db and not scenario.has_reuse
    record["has_formula"] = is_rayleigh and is_common and scenario.rate.stairs() is not None


@lru_cache(maxsize=16)
def _fading_sample(
    shape: float, direct_share: float, antennas: int, paths: int, load: float
) -> np.ndarray:
    """[path, n], evenly spread. A neighbour that is off has a power of 0."""
    points = even_points(_SAMPLES, paths).T.copy()
    points[1:] = np.maximum(1 - (1 - points[1:]) / max(load, 1e-300), 0)
    powers = special.gammaincinv(shape, points) / shape if shape < math.inf else 1.0 * (points > 0)
    if shape == 1 and (direct_share or antennas > 1):  # a noncentral chi-square
        scattered = (1 - direct_share) / 2
        steady = antennas * direct_share / scattered
        powers[0] = special.chndtrix(points[0], 2 * antennas, steady) * scattered
    else:
        powers[0] *= antennas
    return powers


def fading_samples(scenario: Scenario, classes: np.ndarray, load: float) -> np.ndarray:
    """[class, whether in sight, path, n], for the classes whose mean rate has no formula."""
    paths = 0 if classes["has_formula"].all() else 1 + scenario.faded_interferers
    samples = zeros((len(classes), 2, paths, _SAMPLES), np.float32)
    for sample, own, name in zip(samples, classes, scenario.classes, strict=True):
        shape, hidden = scenario.fading_of(name)
        if not own["has_formula"]:
            for row, share in enumerate((hidden, own["sight_share"] or hidden)):
                sample[row] = _fading_sample(shape, share, own["antennas"], paths, load)
    return samples


def mixing(scenario: Scenario) -> np.ndarray:
    channel = scenario.channel
    if channel.delay_spread_us is None or channel.subbands == 1:
        return np.zeros((channel.subbands, 0, 2), np.float32)
    weights = subbands.mixing(
        channel.subbands, scenario.cell.bandwidth_khz, channel.delay_spread_us
    )
    return np.stack([weights.real, weights.imag], axis=-1).astype(np.float32)
