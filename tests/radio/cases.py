"""Scenarios and brute-force draws shared by the radio and theory tests."""

import math

import numpy as np

from slotsim.radio import geometry, propagation
from slotsim.scenario import Scenario

LINEAR = {"model": "linear", "scale_kbps": 400}
LOG = {"model": "log", "scale_kbps": 800}
EVDO = {"model": "evdo"}


def one_class(users, **tables):
    return Scenario(classes={"a": users}, **tables)


def fading(m):
    return {"fading": "none"} if m == math.inf else {"fading": "nakagami", "m": m}


def drawn_sinr(rng, powers, m, n):
    """Wu's equation 20, with every path drawn; the first power is the signal's."""
    faded = powers * rng.gamma(m, 1 / m, (n, np.shape(powers)[-1]))
    return faded[:, 0] / (1 + faded[:, 1:].sum(axis=1))


def assert_mean(samples, expected, slack=0.0):
    """Within four standard errors, plus a relative slack for an approximation."""
    error = 4 * samples.std(axis=0) / np.sqrt(len(samples)) + slack * np.abs(expected)
    assert np.all(np.abs(samples.mean(axis=0) - expected) <= error + 1e-12)


def levels_db(cell, distance_m, angle_deg):
    """Every sector's mean SNR before shadowing."""
    return propagation.path_snr_db(cell, geometry.home_xy_m(cell, distance_m, angle_deg))
