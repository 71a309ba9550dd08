"""Turning a scenario's layout into what `kernels/model/paths.py` reads."""

import math

import numpy as np

from slotsim.kernels.core.records import NEVER, zeros
from slotsim.kernels.model.paths import SITES
from slotsim.radio import geometry, propagation
from slotsim.scenario import Cell, Scenario

NEPERS_PER_DB = math.log(10) / 10


def new_sites(cell: Cell) -> np.ndarray:
    """East and north of each site, in rows of whole vectors with room for one more."""
    sites = zeros((2, cell.site_count // SITES * SITES + SITES), np.float32)
    sites[:, : cell.site_count] = geometry.site_positions_m(cell).T
    return sites


def sector_subbands(scenario: Scenario) -> np.ndarray:
    """[transmitter, subband]: whether it may use it. Only a network's sectors can differ."""
    return np.ones((scenario.cell.sector_count, scenario.channel.subbands), bool)


def set_sites(radio: np.ndarray, scenario: Scenario, is_network: bool = False) -> None:
    cell = scenario.cell
    radio["sites"], radio["sectors"] = cell.site_count, cell.sectors
    radio["transmitters"], radio["min_distance_m"] = cell.sector_count, cell.min_distance_m
    radio["cap"], radio["neighbour_load"] = cell.cap, 1.0 if is_network else cell.neighbour_load
    radio["handover_margin"] = cell.handover_margin_db * NEPERS_PER_DB
    radio["hold_slots"] = max(round(min(cell.shadowing_hold_s / scenario.slot_s, NEVER)), 1)
    radio["serves_strongest"], radio["is_shadowed"] = cell.serving == "strongest", cell.is_shadowed
    radio["wraps"] = is_network and cell.can_wrap
    _set_losses(radio, cell)
    _set_antennas(radio, cell)
    _set_area(radio, cell)


def _set_losses(radio: np.ndarray, cell: Cell) -> None:
    hidden, sight = propagation.losses(cell)
    for case, loss in enumerate((hidden, sight.near, sight.beyond) if sight else (hidden,)):
        radio["log_snr_at_1m"][case] = propagation.snr_db(cell, loss.at_1m_db) * NEPERS_PER_DB
        radio["half_exponent"][case] = loss.decade_db / 10 / 2
        radio["shadowing"][case] = loss.shadowing_db * NEPERS_PER_DB
    parts = math.sqrt(1 - cell.shadowing_correlation), math.sqrt(cell.shadowing_correlation)
    radio["own_part"], radio["common_part"] = parts
    deviation = cell.shadowing_db * NEPERS_PER_DB
    radio["own_shadowing"], radio["common_shadowing"] = (deviation * part for part in parts)
    if sight:
        radio["has_sight"], radio["break_m"] = True, sight.break_m
        radio["sight_open_m"], radio["sight_sure_m"] = sight.open_m, sight.sure_m
        radio["sight_per_m"] = 1 / sight.fall_m
        radio["near_per_m"] = sight.near.metre_db * NEPERS_PER_DB


def _set_antennas(radio: np.ndarray, cell: Cell) -> None:
    radio["boresight"] = geometry.boresights_deg(cell)[0] / 360
    radio["per_azimuth"] = 12 * NEPERS_PER_DB * (360 / cell.beamwidth_deg) ** 2
    radio["front_to_back"] = cell.front_to_back_db * NEPERS_PER_DB
    if cell.tilt_deg is not None:
        radio["per_elevation"] = (
            12 * NEPERS_PER_DB * (360 / propagation.VERTICAL_BEAMWIDTH_DEG) ** 2
        )
        radio["tilt"] = cell.tilt_deg / 360
        radio["height_m"] = propagation.site_height_m(cell) - propagation.USER_HEIGHT_M


def _set_area(radio: np.ndarray, cell: Cell) -> None:
    if cell.sites is not None:
        radio["rings"], radio["area_m"] = -1, geometry.area_m(cell)
        return
    radio["rings"], radio["shifts_m"] = cell.rings, geometry.wrap_shifts_m(cell)
    steps_m = geometry.to_xy(cell.site_distance_m, cell.rotation_deg + np.array([0.0, 60.0]))
    radio["to_lattice"] = np.linalg.inv(steps_m.T)
