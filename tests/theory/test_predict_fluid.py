import numpy as np
import pytest

from slotsim.errors import InputError
from slotsim.scenario import Scenario
from slotsim.theory import ConditionalDelay, eps_blocking, eps_probability
from slotsim.theory.predict import predict
from slotsim.traffic import bins

EXPONENTIAL = {"dist": "exponential", "mean": 1}
PARETO = {"dist": "pareto", "mean": 1, "shape": 1.4}
SESSION = {"flows": 3, "think_s": 1}


def scenario(classes, **tables):
    tables = {"fluid": {"capacity_kbps": 1}, **tables}
    return Scenario(run={"engine": "fluid", "duration_s": 10**7}, classes=classes, **tables)


def flows(arrivals_per_s, size_kbit=EXPONENTIAL, **keys):
    return {"arrivals_per_s": arrivals_per_s, "size_kbit": size_kbit, **keys}


def theory(classes, **tables):
    return {key: found.value for key, found in predict(scenario(classes, **tables)).metrics.items()}


def codes(prediction):
    return [notice.code for notice in prediction.warnings]


def test_equations_3_and_4():
    empty = 0.1 / (1 - 0.9**16)
    assert eps_blocking(0.9, 15) == pytest.approx(empty * 0.9**15)
    assert eps_blocking(1, 15) == pytest.approx(1 / 16)
    chances = eps_probability([[2, 1], [0, 0], [8, 8]], [0.6, 0.3], 15)
    assert chances == pytest.approx([empty * 3 * 0.6**2 * 0.3, empty, 0])
    with pytest.raises(InputError):
        eps_probability([1.5, 1], [0.6, 0.3])


def test_the_mm1_queue():
    found = theory(
        {"data": flows(1.6, {"dist": "exponential", "mean": 2})}, fluid={"capacity_kbps": 4}
    )
    expected = {"mean_flows": 4, "delay_s": 2.5, "throughput_kbps": 3.2, "busy_share": 0.8}
    expected |= {"unfinished_work_s": 2, "offered_load": 0.8, "flow_throughput_kbps": 0.8}
    assert {key: found[f"cell.{key}"] for key in expected} == pytest.approx(expected)


def test_borsts_case_ia():
    found = theory(
        {"data": flows(2.5, 480, snr_db=0)},
        fluid={},
        rate={"model": "linear", "scale_kbps": 400},
        traffic={"max_flows": 20},
    )
    values = [found[f"cell.{key}"] for key in ("mean_flows", "blocking", "delay_s")]
    assert values == pytest.approx([11.0334, 0.02701, 4.5359], abs=6e-5)


def test_a_peak_of_half_the_capacity_makes_two_servers():
    found = theory({"data": flows(0.5, peak_kbps=0.5)})
    assert found["cell.mean_flows"] == pytest.approx(2 * 0.5 / (1 - 0.5**2))


def test_a_peak_above_the_capacity_changes_nothing():
    capped = theory({"a": flows(0.3, weight=2, peak_kbps=1), "b": flows(0.3)})
    np.testing.assert_equal(capped, theory({"a": flows(0.3, weight=2), "b": flows(0.3)}))


def test_the_chain_with_ample_places_meets_equation_5():
    classes = {
        "a": flows(0.2, weight=5),
        "b": flows(0.1, {"dist": "exponential", "mean": 3}),
        "c": {},
    }
    limited, unlimited = theory(classes, traffic={"max_flows": 50}), theory(classes)
    for key in ("classes.delay_s", "classes.slot_share", "users.throughput_kbps"):
        assert limited[key] == pytest.approx(unlimited[key], nan_ok=True)


def test_weights_drawn_per_flow_are_subclasses():
    drawn = theory({"a": flows(0.8, 1, weight={"dist": "choice", "values": [1, 10]})})
    listed = theory({"a": flows(0.4, 1), "b": flows(0.4, 1, weight=10)})
    assert drawn["classes.delay_s"][0] == pytest.approx(listed["cell.delay_s"])
    assert drawn["classes.delay_bias_s"][0] == pytest.approx(listed["classes.delay_bias_s"].mean())


def test_a_continuous_weight_is_marked_as_approximate():
    weight = {"dist": "uniform", "low": 1, "high": 10}
    delay = predict(scenario({"a": flows(0.8, weight=weight)})).metrics["cell.delay_s"]
    assert not delay.exact
    assert delay.value == pytest.approx(5)  # weights cannot change the mean of equal exponentials


def test_delay_by_size_is_the_mean_over_each_bin():
    uniform = {"dist": "uniform", "low": 1, "high": 4}
    cell = scenario({"a": flows(0.1, uniform, weight=6), "b": flows(0.25, 2)})
    by_size = predict(cell).metrics["classes.delay_by_size_s"].value
    solved = ConditionalDelay([0.1, 0.25], [uniform, 2], [6, 1])
    assert bins.axes(cell)["size_bin_kbit"].tolist() == [1, 1.5, 2, 3]
    assert by_size[0, 2] == pytest.approx(solved.at(0, np.linspace(2.0005, 2.9995, 1000)).mean())
    assert by_size[1] == pytest.approx([np.nan, np.nan, solved.at(1, 2), np.nan], nan_ok=True)


def test_permanent_users_alone_get_palyis_shares():
    classes = {
        name: {"weight": g, "peak_kbps": b}
        for name, g, b in [("a", 10, 2), ("b", 2, 5), ("c", 1, 10)]
    }
    found = theory(classes, fluid={"capacity_kbps": 10})
    assert found["users.throughput_kbps"] == pytest.approx([2, 5, 3])
    assert found["classes.slot_share"] == pytest.approx([0.2, 0.5, 0.3])


@pytest.mark.parametrize(
    ("classes", "tables"),
    [
        ({"a": flows(0.3, weight=2, session=SESSION), "b": flows(0.3)}, {}),
        ({"a": flows(0.3, peak_kbps=0.5), "b": flows(0.3)}, {}),
        ({"a": flows(0.3, 1, weight=2), "b": flows(0.3)}, {"traffic": {"max_flows": 5}}),
        ({"a": flows(0.3, weight=2, snr_db=0), "b": flows(0.3, snr_db=0)}, {"fluid": {}}),
        ({"a": flows(0.3), "b": {"weight": EXPONENTIAL}}, {}),
        (
            {"a": flows(0.3, session=SESSION)},
            {"traffic": {"max_flows": 5, "retry_probability": 0.5, "first_flow_retries": True}},
        ),
    ],
)
def test_no_delay_is_given_where_no_formula_applies(classes, tables):
    found = theory(classes, **tables)
    assert ("cell.offered_load" in found) != ("first_flow_retries" in tables.get("traffic", {}))
    assert "cell.delay_s" not in found
    notices = predict(scenario(classes, **tables)).warnings
    assert any(n.code == "no-theory" and "delays" in n.message for n in notices)


def test_a_load_of_one_is_unstable_unless_flows_are_limited():
    classes = {"a": flows(0.7), "b": flows(0.2, weight=3), "c": flows(0.1)}
    prediction = predict(scenario(classes))
    assert prediction.unstable == set(classes)
    assert codes(prediction) == ["unstable"]
    assert "cell.delay_s" not in prediction.metrics
    assert not predict(scenario(classes, traffic={"max_flows": 5})).warnings


def test_an_infinite_moment_is_named_and_never_printed():
    prediction = predict(scenario({"heavy": flows(0.3, PARETO), "light": flows(0.3, weight=2)}))
    assert "infinite-moment" in codes(prediction)
    assert "cell.unfinished_work_s" not in prediction.metrics
    assert np.isfinite(prediction.metrics["classes.delay_bias_s"].value).tolist() == [True, False]
    assert np.isfinite(prediction.metrics["classes.delay_s"].value).all()
