"""Turning a scenario's link and subbands into what the model reads."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from slotsim.engines.slots.channel import set_rates
from slotsim.kernels.core.records import zeros
from slotsim.kernels.model.doppler import PATHS
from slotsim.radio import evdo, subbands
from slotsim.radio.shadowing import even_points
from slotsim.scenario import Scenario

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
    config["is_evdo"], config["report_slots"] = link.model == "evdo", 1
    config["draws_directly"] = scenario.draws_directly
    config["faded_interferers"] = scenario.faded_interferers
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


def fading_samples(scenario: Scenario, classes: np.ndarray, load: float) -> np.ndarray:
    paths = 0 if classes["has_levels"].all() else faded_paths(scenario)
    samples = zeros((len(classes), paths, _SAMPLES), np.float32)
    for sample, name in zip(samples[: len(classes) * bool(paths)], scenario.classes, strict=False):
        sample[:] = _fading_sample(*scenario.fading_of(name), paths, load)
    return samples


def mixing(scenario: Scenario) -> np.ndarray:
    channel = scenario.channel
    if channel.delay_spread_us is None or channel.subbands == 1:
        return np.zeros((channel.subbands, 0, 2), np.float32)
    weights = subbands.mixing(
        channel.subbands, scenario.cell.bandwidth_khz, channel.delay_spread_us
    )
    return np.stack([weights.real, weights.imag], axis=-1).astype(np.float32)
