"""Turning a scenario's layout into the fields that `kernels.channel.link` reads."""

import math

import numpy as np

from slotsim.kernels.core.records import NEVER
from slotsim.radio import geometry
from slotsim.scenario import Scenario

_NEPERS_PER_DB = math.log(10) / 10


def set_sites(radio: np.ndarray, scenario: Scenario) -> None:
    layout = scenario.cell
    sites_m = geometry.site_positions_m(layout)
    radio["sites"] = len(sites_m)
    radio["site_x_m"][: len(sites_m)], radio["site_y_m"][: len(sites_m)] = sites_m.T
    radio["log_snr_at_1m"] = geometry.snr_at_1m_db(layout) * _NEPERS_PER_DB
    radio["path_loss_exponent"] = layout.path_loss_db[1] / 10
    radio["min_distance_m"] = max(layout.min_distance_m, 1e-3)
    deviation = layout.shadowing_db * _NEPERS_PER_DB
    radio["own_shadowing"] = deviation * math.sqrt(1 - layout.shadowing_correlation)
    radio["common_shadowing"] = deviation * math.sqrt(layout.shadowing_correlation)
    radio["hold_slots"] = max(round(min(layout.shadowing_hold_s / scenario.slot_s, NEVER)), 1)
    radio["serves_strongest"] = layout.serving == "strongest"
