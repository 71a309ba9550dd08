import numpy as np
import pytest
from scipy import integrate, special, stats

from slotsim.radio import fading, links, population, rates
from slotsim.radio.model import Radio
from slotsim.radio.sinr import Links
from slotsim.scenario import Cell, Rate, Scenario
from tests.radio.cases import EVDO, LINEAR, LOG, assert_mean, drawn_sinr, levels_db, one_class


@pytest.mark.parametrize(
    ("rate", "expected"), [(LINEAR, [1004.8, 252.4]), (LOG, [840.5, 344.4]), (EVDO, [914.7, 348.2])]
)
def test_borsts_six_mean_rates(rate, expected):
    scenario = one_class({"snr_db": 0}, rate=rate)
    assert links.mean_rate_kbps(scenario, [4, -2]) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("m", [0.5, 1, 2.5, 50, 1000])
@pytest.mark.parametrize("snr", [1e-3, 1, 1e3, 1e6])
def test_quadrature_integrates_a_logarithm(m, snr):
    law = stats.gamma(m, scale=1 / m)
    exact, _ = integrate.quad(
        lambda y: (
            np.log1p(snr * np.exp(y))
            * np.exp(y + m * np.log(m) + (m - 1) * y - m * np.exp(y) - special.gammaln(m))
        ),
        *np.log([law.ppf(1e-14), law.isf(1e-14)]),
        limit=200,
    )
    gains, weights = fading.quadrature(m)
    assert weights @ np.log1p(snr * gains) == pytest.approx(exact, rel=1e-5)


def test_without_fading_the_rate_is_the_tables_from_its_threshold_on():
    assert (fading.quadrature(np.inf)[0] == 1).all()
    scenario = one_class({"snr_db": 0}, channel={"fading": "none"})
    assert list(links.mean_rate_kbps(scenario, [-12.6, -12.5, 3, 40])) == [0, 38.4, 1228.8, 2457.6]


@pytest.mark.parametrize("rate", [EVDO, LINEAR, LOG])
@pytest.mark.parametrize("m", [0.5, 1, 2.5, 40])
@pytest.mark.parametrize("distance_m", [300, 1000])
def test_mean_rate_among_interferers_matches_drawing_every_path(rate, m, distance_m):
    paths_db = levels_db(Cell(), distance_m, 10)
    sinr = drawn_sinr(np.random.default_rng(2), rates.from_db(paths_db), m, 60_000)
    link = Links.in_cell(m, Cell(), paths_db)
    expected = link.mean_rate_kbps(Rate(**rate))
    assert_mean(rates.rate_kbps(Rate(**rate), sinr), expected)


@pytest.mark.parametrize("serving", ["strongest", "home"])
def test_the_mean_over_shadowing_matches_random_draws(serving):
    cell, rng = {"serving": serving}, np.random.default_rng(3)
    held = one_class(
        {"distance_m": 830, "angle_deg": 100}, cell=cell | {"shadowing_hold_s": np.inf}
    )
    drawn = links.draw_mean_rates_kbps(held, np.full(100_000, 830.0), 100, rng)
    sampled = population.of_class(held, "a")
    assert_mean(drawn, sampled.mean(sampled.rates_kbps), slack=0.003)
    redrawn = one_class({"distance_m": 830}, cell=cell)
    assert_mean(drawn, links.draw_mean_rates_kbps(redrawn, [830], [100], rng), slack=0.01)


def test_flows_placed_at_random_meet_the_recomputed_figures():
    flows = {"placement": "uniform", "arrivals_per_s": 1, "size_kbit": 400}
    best = population.of_class(one_class(flows), "a")
    assert best.mean(400 / best.rates_kbps) == pytest.approx(0.55, abs=0.01)
    home = population.of_class(one_class(flows, cell={"serving": "home"}), "a")
    assert home.mean(home.rates_kbps < 1) == pytest.approx(0.0026, abs=0.001)


@pytest.mark.parametrize("rate", [{}, {"model": "log", "scale_kbps": 800}])
def test_places_taken_together_have_their_own_links(rate):
    radio = Radio.of(Scenario(cell={"shadowing_db": 0}, rate=rate, classes={"a": {"snr_db": 0}}))
    places = [(3.0, None, None), (None, 300.0, 10.0), (None, None, None), (None, 1400.0, 0.0)]
    places = tuple(population.Place(*place) for place in [*places, (-2.0, None, None)])
    for place, together in zip(places, population.at_each(radio, places, 64), strict=True):
        alone = population.at(radio, place, 64)
        assert together.rates_kbps == pytest.approx(alone.rates_kbps)
        assert together.sinr_db == pytest.approx(alone.sinr_db)
        assert together.links.interferers == pytest.approx(alone.links.interferers)
