import numpy as np
import pytest
from scipy import stats

from slotsim import InputError, theory
from tests.radio.cases import LINEAR


def harmonic(n):
    return theory.scheduling_gain(n, **LINEAR)


@pytest.mark.parametrize("load", [1e-9, 0.5, 0.999])
def test_plain_processor_sharing(load):
    solved = theory.flow_occupancy(load)
    assert solved.mean_flows == pytest.approx(load / (1 - load), rel=1e-9)
    assert solved.stretch == pytest.approx(1 / (1 - load), rel=1e-9)


def test_a_server_for_each_flow_gives_poisson_and_erlang():
    solved = theory.flow_occupancy(9000, lambda n: n, 10_000)
    law = stats.poisson(9000)
    assert solved.blocking == pytest.approx(law.pmf(10_000) / law.cdf(10_000), rel=1e-6)
    thinned = theory.flow_occupancy(8, lambda n: n).class_probabilities(0.25, 5)
    assert thinned == pytest.approx([*stats.poisson(2).pmf(range(4)), stats.poisson(2).sf(3)])


@pytest.mark.parametrize("load", [50, 1e30])
def test_ten_thousand_places_do_not_overflow(load):
    solved = theory.flow_occupancy(load, harmonic, 10_000)
    assert load * solved.admitted == pytest.approx(harmonic(10_000), rel=1e-5)


@pytest.mark.parametrize("load", [1.0, 0.0, np.nan])
def test_a_load_without_a_steady_state_is_refused(load):
    with pytest.raises(InputError, match="load"):
        theory.flow_occupancy(load)


def test_strict_priority_has_gains_within_classes_only():
    """Borst's example in section V."""
    rates, chances = [1, 3], [[0.5, 0.5]] * 2
    gain = lambda n: 1.5 - 0.5**n  # noqa: E731
    assert theory.class_service_rates(rates, chances, [9, 1], [3, 2]) == pytest.approx([gain(3), 0])
    assert theory.class_service_rates(rates, chances, [9, 1], [0, 2]) == pytest.approx([0, gain(2)])
    idle = theory.flow_occupancy(0.6, gain).probabilities[0]
    limit = theory.second_class_limit(rates, chances, [9, 1], 0.6)
    assert limit == pytest.approx(idle * 1.5)
    assert limit < 1.5 - 0.6


def test_a_milder_weight_leaves_the_first_class_only_its_good_slots():
    def first(n):
        return 1.5 * (1 - 0.5**n)

    law = theory.flow_occupancy(0.6, first).probabilities
    limit = theory.second_class_limit([1, 3], [[0.5, 0.5]] * 2, [2, 1], 0.6)
    assert limit == pytest.approx(1.5 * law @ 0.5 ** np.arange(law.size))
    assert limit == pytest.approx(1.5 - 0.6)  # everyone is served at the top rate
