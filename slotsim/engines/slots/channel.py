"""Turning a scenario's fading, rates and traces into the channel kernels' arrays."""

import math
from functools import cache

import numpy as np
from scipy.special import gammaincinv

from slotsim.engines.slots.sites import new_sites, new_transmitters
from slotsim.engines.slots.sources import frame_table
from slotsim.kernels.core.records import BLOCK
from slotsim.kernels.model.config import INDEPENDENT, JAKES, LINEAR, LOGARITHMIC, MARKOV, Tables
from slotsim.radio import evdo, fading, nakagami
from slotsim.radio.links import mean_rate_kbps
from slotsim.scenario import Rate, Scenario

_MEMORIES = {"none": INDEPENDENT, "markov": MARKOV, "jakes": JAKES}


def set_channel(radio: np.ndarray, scenario: Scenario) -> None:
    channel = scenario.channel
    radio["memory"], radio["fading_shape"] = _MEMORIES[channel.memory], channel.shape
    radio["margin"] = 10 ** (channel.margin_db / 10)
    radio["feedback_slots"] = channel.feedback_delay_slots
    if channel.shape <= nakagami.MOST_COUNTED:
        scales, weights = nakagami.whole_mixture(channel.shape)
        radio["mixture_nodes"] = nodes = len(scales)
        radio["mixture_scales"][:nodes], radio["mixture_weights"][:nodes] = scales, weights


def band_share(scenario: Scenario) -> float:
    """The part of the rate model's rate that one subband carries as data."""
    overhead = scenario.link.overhead if scenario.link.model == "evdo" else 0
    return (1 - overhead) / scenario.channel.subbands


def report_table(scenario: Scenario, margin_db: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The SINR in dB that a report needs for each of the link's rates, and those rates."""
    model = scenario.link.model
    if not (table := evdo.formats()[:2] if model == "evdo" else scenario.rate.stairs()):
        return None
    needed_db = table[0] + margin_db
    if model == "harq":  # whose margin stops at the first threshold
        needed_db[0] = table[0][0]
    return needed_db, table[1]


def set_rates(
    radio: np.ndarray, rate: Rate, table: tuple[np.ndarray, np.ndarray] | None, share: float = 1.0
) -> None:
    """The rates of a `share` of the band."""
    if table:
        thresholds_db, rates_kbps = table[0], table[1] * share
        radio["rate_count"] = count = len(rates_kbps)
        radio["thresholds"][:count] = 10 ** (np.asarray(thresholds_db) / 10)
        radio["rates_kbps"][:count] = rates_kbps
        radio["rate_steps_kbps"][:count] = np.diff(rates_kbps, prepend=0)
    if curve := rate.curve():
        radio["rate_model"] = LOGARITHMIC if curve.is_log else LINEAR
        radio["rate_scale_kbps"], radio["least_sinr"] = curve.scale_kbps * share, curve.least_sinr
        radio["top_kbps"] = curve.top_kbps * share


def set_traces(links: np.ndarray, scenario: Scenario, name: str, series: list, offset: int) -> int:
    """Point a class's links at their samples, from `offset` on; return where the next start."""
    antennas, share = scenario.antennas(name), band_share(scenario)
    alike = scenario.with_fading(scenario.fading_of(name).nearest_shape * antennas)
    margin_db = scenario.margin_db(name)
    if scenario.link.model != "ideal" and (table := report_table(scenario, margin_db)):
        rows = {"thresholds_db": tuple(table[0]), "rates_kbps": tuple(table[1])}
        rate = alike.rate.model_copy(update={"model": "table", "file": None} | rows)
        alike, margin_db = alike.model_copy(update={"rate": rate}), 0.0
    for link, (times_s, snr_db, period_s) in zip(links, series, strict=True):
        link["trace_start"], link["trace_stop"] = offset, offset + len(times_s)
        link["trace_period_s"] = period_s
        held = np.diff(times_s, append=period_s) / period_s
        levels_db, level = np.unique(snr_db, return_inverse=True)
        means_kbps = mean_rate_kbps(alike, levels_db + 10 * np.log10(antennas), margin_db)
        link["mean_rate_kbps"] = held @ means_kbps[level] * share
        link["trace_sinr_db"] = held @ snr_db
        offset += len(times_s)
    return offset


@cache
def _path_sample(shape: float, paths: int, load: float) -> np.ndarray:
    """Fading gains for mean rates among interferers whose m is too large to count, or infinite."""
    from scipy.stats import qmc

    uniform = qmc.Sobol(paths, seed=0).random(2048).T
    uniform[1:] = np.maximum(uniform[1:] - (1 - load), 0) / max(load, 1e-9)  # 0 is silent
    gains = gammaincinv(shape, uniform) / shape if shape < math.inf else uniform > 0
    return np.ascontiguousarray(gains, np.float32)


def new_tables(scenario: Scenario) -> Tables:
    groups, shape = scenario.classes.values(), scenario.channel.shape
    series = [one for group in groups if group.trace for one in group.trace.series()]
    path_sample = np.zeros((0, 0), np.float32)
    placed = any(group.is_placed for group in groups)
    paths = 1 + placed * scenario.cell.sector_count
    load = 1.0 if scenario.engine.has_sectors else scenario.cell.neighbour_load
    if placed and shape > nakagami.MOST_COUNTED and (shape < math.inf or load < 1):
        path_sample = _path_sample(shape, paths, load)
    link_sample = np.zeros((2, BLOCK), np.float32)
    if not scenario.rate.table():
        link_sample[:] = fading.quadrature(shape, BLOCK)
    return Tables(
        sites=new_sites(scenario.cell),
        transmitters=new_transmitters(scenario.cell),
        frames=frame_table(scenario),
        trace_s=np.concatenate([[], *(times_s for times_s, _, _ in series)]),
        trace_snr=10 ** (np.concatenate([[], *(snr_db for _, snr_db, _ in series)]) / 10),
        link_sample=link_sample,
        path_sample=path_sample,
    )
