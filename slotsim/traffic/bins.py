"""The bins in which a scenario's results are reported, shared by the engines and by theory.

A bin axis holds lower edges. The last bin is open above, and the first takes anything below.
"""

import math

import numpy as np

from slotsim.radio.geometry import corner_distance_m
from slotsim.scenario import Scenario
from slotsim.scenario.distributions import distribution_of

SINR_EDGES_DB = np.arange(-21.0, 28, 3)  # of the bands of mean SINR
_SNR_BIN_DB = 2
_RARE = 1e-6  # bins reach from this quantile to its complement


def _octaves(first: int, last: int, steps: int) -> np.ndarray:
    return (2.0 ** np.arange(first, last)[:, None] * (1 + np.arange(steps) / steps)).ravel()


def _span(values: list, low: float = _RARE) -> tuple[float, float]:
    ends = [distribution_of(value).quantile(p) for value in values for p in (low, 1 - _RARE)]
    return float(min(ends)), float(max(ends))


def _size_edges_kbit(sizes: list) -> np.ndarray:
    least, most = _span(sizes, low=1e-3)
    least = max(least, most * 2.0**-64)
    edges = _octaves(math.floor(math.log2(least)), math.floor(math.log2(most)) + 1, 2)
    return edges[np.searchsorted(edges, least, "right") - 1 : np.searchsorted(edges, most, "right")]


def reach_m(scenario: Scenario) -> float:
    """How far a uniformly placed user can be from its nearest site."""
    return corner_distance_m(scenario.cell, scenario.engine.has_sectors)


def band_m(scenario: Scenario) -> float:
    """The width of a band of distance. Without flows, the bands reach the farthest user."""
    groups, far_m = scenario.classes.values(), [reach_m(scenario)]
    if not any(group.is_flows and group.is_placed for group in groups):
        given = (group.distance_m for group in groups if group.distance_m is not None)
        far_m += [max(each) if isinstance(each, tuple) else _span([each])[1] for each in given]
    return max(far_m) / scenario.output.distance_bands


def _flow_axes(scenario: Scenario) -> dict[str, np.ndarray]:
    classes = [group for group in scenario.classes.values() if group.is_flows]
    limit = scenario.traffic.max_flows
    found = {
        "flows": np.arange((256 if limit is None else min(limit, 1024)) + 1.0),
        "delay_bin_s": _octaves(-30, 40, 4),
        "size_bin_kbit": _size_edges_kbit([group.size_kbit for group in classes]),
    }
    if scenario.has_fixed_capacity:
        return found
    if any(group.is_placed for group in classes):
        bands = scenario.output.distance_bands
        found["distance_bin_m"] = np.arange(bands) * reach_m(scenario) / bands
    if snrs := [group.snr_db for group in classes if not group.is_placed]:
        least, most = (math.floor(snr_db / _SNR_BIN_DB) for snr_db in _span(snrs))
        found["snr_bin_db"] = np.arange(least, most + 1.0) * _SNR_BIN_DB
    return found


def axes(scenario: Scenario) -> dict[str, np.ndarray]:
    """The axes of `results.catalogue.AXES` that apply to a scenario."""
    found: dict[str, np.ndarray] = {}
    if any(group.is_flows for group in scenario.classes.values()):
        found |= _flow_axes(scenario)
    if any(group.packets for group in scenario.classes.values()):
        counts = np.concatenate([np.arange(16), _octaves(4, 16, 8)])
        found["threshold_ms"] = np.array(scenario.output.delay_thresholds_ms, dtype=float)
        found["packet_delay_bin_ms"] = counts * scenario.run.slot_ms
        found["queue_bin_packets"] = counts
    if found or scenario.has_backlogged_users:
        found["percentile"] = np.array(scenario.output.percentiles, dtype=float)
    if scenario.counts_bands:
        found["sinr_bin_db"] = SINR_EDGES_DB.copy()
        if scenario.has_placed_users:
            edges_m = np.arange(scenario.output.distance_bands) * band_m(scenario)
            found.setdefault("distance_bin_m", edges_m)
    if step_s := scenario.output.series_s:
        spare_s = scenario.slot_s / 2 if scenario.engine.has_slots else step_s * 1e-9
        found["time_s"] = (
            np.arange(max(math.ceil((scenario.duration_s - spare_s) / step_s), 1)) * step_s
        )
    return found


def bin_of(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The bin of each value."""
    return np.searchsorted(edges[1:], values, "right")
