"""The law of the SINR among Nakagami interferers, in the theory and in the kernel."""

import numpy as np
import pytest
from scipy import special, stats

from slotsim import Scenario, engines
from slotsim.radio import nakagami, rates
from slotsim.radio.sinr import Links
from slotsim.scenario import Cell
from tests.radio.cases import EVDO, LINEAR, LOG, assert_mean, drawn_sinr, fading, levels_db

SHAPES = [0.5, 0.999, 1.001, 1.5, 2, 4.3, 15.5, 16, 16.5, 1000]
LEVELS = np.exp(np.linspace(-25, 6, 120))


@pytest.mark.parametrize("m", SHAPES)
def test_the_closed_forms_of_noise_alone_and_of_equal_interferers(m):
    alone = nakagami.survival(m, LEVELS, np.zeros((1, 1)))
    assert alone == pytest.approx(special.gammaincc(m, m * LEVELS), abs=2e-6)
    for load in (1, 0.3):
        found = nakagami.survival(m, LEVELS * 1e-20, np.full((3, 1), 1e20), load)
        on = stats.binom(3, load).pmf
        expected = on(0) + sum(on(k) * stats.betaprime(m, k * m).sf(LEVELS) for k in (1, 2, 3))
        assert found == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("m", [0.5, 1.5, 2, 7.3, 40])
def test_unequal_interferers_match_drawing_every_path(m):
    paths_db = levels_db(Cell(), 900, 10)
    sinr = drawn_sinr(np.random.default_rng(4), rates.from_db(paths_db), m, 100_000)
    levels = np.quantile(sinr[:10_000], [0.002, 0.05, 0.3, 0.7, 0.95, 0.998])
    link = Links(m, rates.from_db(paths_db).ravel()[:1], rates.from_db(paths_db).reshape(-1, 1)[1:])
    assert_mean(sinr[10_000:, None] >= levels, link.survival(levels)[0])


@pytest.mark.parametrize("rate", [EVDO, LINEAR, LOG], ids=lambda rate: rate["model"])
@pytest.mark.parametrize("m", SHAPES)
def test_the_kernel_has_the_law_of_the_theory(m, rate):
    distances_m = np.array([40, 300, 1000, 9000])
    scenario = Scenario(
        cell={"shadowing_db": 0, "serving": "home"},
        channel=fading(m),
        rate=rate,
        classes={"a": {"distance_m": distances_m.tolist(), "angle_deg": 20}},
    )
    found = engines.start(scenario, 0).state.users["link"][:4]
    links = Links.in_cell(m, scenario.cell, levels_db(scenario.cell, distances_m, 20))
    is_sampled = rate is EVDO and m > 16  # by 2,048 quasi-random points
    expected = pytest.approx(
        links.mean_rate_kbps(scenario.rate), 3e-3 if is_sampled else 1e-4, 0.01
    )
    assert found["mean_rate_kbps"] == expected
    assert found["draws_rate_index"].all() == (rate is EVDO and m <= 16)
    if found["draws_rate_index"].all():
        level_ccdf = links.survival(rates.grades(scenario.rate)[0])
        assert found["level_ccdf"][:, :11] == pytest.approx(level_ccdf, abs=2e-5)
