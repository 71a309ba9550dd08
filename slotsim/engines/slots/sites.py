"""Turning a scenario's layout into what `kernels.model.paths` and `mobility` read."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from slotsim.kernels.core.records import NEVER, zeros
from slotsim.kernels.model.paths import LANES, MASTS, TRANSMITTER
from slotsim.radio import geometry, propagation
from slotsim.scenario import Cell, Scenario
from slotsim.scenario.layout import Sector

NEPERS_PER_DB = math.log(10) / 10


def new_transmitters(cell: Cell) -> np.ndarray:
    layout, found = cell.layout, zeros(cell.sector_count, TRANSMITTER)
    found["x_m"], found["y_m"] = layout.sites_m[layout.site_of].T
    found["boresight"] = geometry.boresights_deg(cell) / 360
    found["is_small"] = layout.of("is_small")
    found["bias"] = layout.of("bias_db") * NEPERS_PER_DB
    for index, mast in enumerate(propagation.masts(cell)):
        found["mast"][mast.numbers] = index
    return found


@lru_cache(maxsize=8)
def new_sites(cell: Cell) -> np.ndarray:
    """The masts, by eights. Replications share them, so nothing may write there."""
    layout, masts, aims_deg = cell.layout, propagation.masts(cell), geometry.boresights_deg(cell)
    groups = zeros(-(-len(masts) // LANES), MASTS)
    groups["number"], groups["min_distance_m2"] = cell.sector_count, 1
    for index, (first, numbers) in enumerate(masts):
        group, k, site = groups[index // LANES], index % LANES, layout.site_of[numbers[0]]
        own = (
            _losses(cell, first) | _antenna(first) | {"normal": site + (site >= layout.macro_sites)}
        )
        own["east_m"], own["north_m"] = layout.sites_m[site]
        for name, value in own.items():
            group[name][..., k] = value
        group["number"][: len(numbers), k] = numbers
        group["turn"][: len(numbers), k] = (aims_deg[numbers] - aims_deg[numbers[0]]) / 360
        group["sectors"] = max(group["sectors"], len(numbers))
    groups["has_tilt"] = groups["per_elevation"].any(axis=1)
    groups["has_boresight"] = groups["per_azimuth"].any(axis=1)
    return groups


def _losses(cell: Cell, sector: Sector) -> dict[str, Any]:
    hidden, sight = propagation.losses(cell, sector)
    cases = (hidden, sight.near, sight.beyond) if sight else (hidden,) * 3
    snrs_db = np.array([propagation.snr_db(cell, sector, loss.at_1m_db) for loss in cases])
    return {
        "min_distance_m2": sector.min_distance_m**2,
        "log_snr_at_1m": snrs_db * NEPERS_PER_DB,
        "half_exponent": [loss.decade_db / 10 / 2 for loss in cases],
        "shadowing": [loss.shadowing_db * NEPERS_PER_DB for loss in cases],
        "near_per_m": cases[1].metre_db * NEPERS_PER_DB,
        "break_m": sight.break_m if sight else 0,
    }


def _antenna(sector: Sector) -> dict[str, Any]:
    found = {"height_m": sector.site_height_m - propagation.USER_HEIGHT_M}
    for fall, aim, aim_deg, width_deg in (
        ("per_azimuth", "boresight", sector.boresight_deg, sector.beamwidth_deg),
        ("per_elevation", "tilt", sector.tilt_deg, propagation.VERTICAL_BEAMWIDTH_DEG),
    ):
        if aim_deg is not None:
            found |= {fall: 12 * NEPERS_PER_DB * (360 / width_deg) ** 2, aim: aim_deg / 360}
    return found


def set_sites(radio: np.ndarray, scenario: Scenario, is_network: bool = False) -> None:
    cell = scenario.cell
    radio["sites"], radio["transmitters"] = cell.site_count, cell.sector_count
    radio["common_normal"] = cell.layout.macro_sites
    radio["boresight"] = (cell.layout.sectors[0].boresight_deg or 0) / 360
    radio["front_to_back"] = cell.front_to_back_db * NEPERS_PER_DB
    radio["cap"], radio["neighbour_load"] = cell.cap, 1.0 if is_network else cell.neighbour_load
    radio["handover_margin"] = cell.handover_margin_db * NEPERS_PER_DB
    radio["hold_slots"] = max(round(min(cell.shadowing_hold_s / scenario.slot_s, NEVER)), 1)
    radio["serves_strongest"], radio["is_shadowed"] = cell.serving == "strongest", cell.is_shadowed
    radio["wraps"] = (is_network and cell.can_wrap) * (1 + bool(cell.small_cells))
    _set_shadowing(radio, cell)
    _set_area(radio, cell)


def _set_shadowing(radio: np.ndarray, cell: Cell) -> None:
    parts = math.sqrt(1 - cell.shadowing_correlation), math.sqrt(cell.shadowing_correlation)
    radio["own_part"], radio["common_part"] = parts
    deviation = cell.shadowing_db * NEPERS_PER_DB
    radio["own_shadowing"], radio["common_shadowing"] = (deviation * part for part in parts)
    if modelled := next((each for each in cell.layout.sectors if not each.path_loss_db), None):
        sight = propagation.losses(cell, modelled)[1]
        assert sight
        radio["has_sight"], radio["sight_per_m"] = True, 1 / sight.fall_m
        radio["sight_open_m"], radio["sight_sure_m"] = sight.open_m, sight.sure_m


def _set_area(radio: np.ndarray, cell: Cell) -> None:
    if cell.is_real:
        radio["rings"], radio["area_m"] = -1, geometry.area_m(cell)
        return
    radio["rings"], radio["shifts_m"] = cell.rings, geometry.wrap_shifts_m(cell)
    steps_m = geometry.to_xy(cell.site_distance_m, cell.rotation_deg + np.array([0.0, 60.0]))
    radio["to_lattice"] = np.linalg.inv(steps_m.T)
