import numpy as np
import pytest

import slotsim
from slotsim.report import style
from slotsim.report.figures import topics as plots
from tests.storage import made


def queue(**sweep):
    sizes = {"dist": "exponential", "mean": 1}
    return slotsim.Scenario(
        run={"engine": "fluid", "flows": 2000, "replications": 3},
        fluid={"capacity_kbps": 1},
        classes={"a": {"arrivals_per_s": 0.1, "size_kbit": sizes}},
        sweep=sweep,
    )


def test_a_sweep_is_drawn_in_order_with_intervals_and_theory():
    results = slotsim.run(queue(**{"traffic.scale": [5, 2, 7]}), jobs=1)
    (panel,) = plots.topics(results, ["delay_s"], None)["metrics"]
    simulated, theory = panel.series
    delay = results.metric("cell.delay_s")
    assert (panel.xlabel, panel.ylabel) == ("Traffic scale", "Delay (s)")
    np.testing.assert_array_equal(simulated.x, [2, 5, 7])
    np.testing.assert_array_equal(simulated.y, delay.mean[[1, 0, 2]])
    np.testing.assert_array_equal(simulated.ci95, delay.ci95[[1, 0, 2]])
    np.testing.assert_allclose(theory.y, 1 / (1 - 0.1 * theory.x))


def test_the_delay_tail_is_that_of_the_flows(tmp_path):
    import h5py

    scenario = queue().replace({"output.flow_log": True, "run.warmup": 0})
    results = slotsim.run(scenario, tmp_path / "out.h5", jobs=1)
    with h5py.File(tmp_path / "out.h5") as file:
        delays_s = file["flow_log/departure_s"][()] - file["flow_log/arrival_s"][()]
    (tail,) = plots.topics(results, ["delay_histogram"], None)["metrics"][0].series
    np.testing.assert_allclose(tail.y, (delays_s[:, None] > tail.x).mean(axis=0), atol=1e-3)


def test_every_topic_draws_with_hostile_names():
    results = made.hostile()
    assert list(plots.topics(results, (), None)) == [
        "sweep",
        "differences",
        "tradeoff",
        "shares",
        "delays",
        "perceived",
    ]
    figure = results.where({"scheduler.name": "pf"}).plot("slot_share", "users.slot_share")
    labels = "".join(t.get_text() for t in figure.findobj(lambda part: hasattr(part, "get_text")))
    assert all(style.plain(name) in labels for name in made.HOSTILE)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_every_metric_has_a_panel():
    results = made.hostile()
    for key in results.points[3].metrics:
        assert plots.topics(results, [key], None)["metrics"], key


def test_a_crowded_sweep_says_what_it_leaves_out():
    results = slotsim.predict(queue(**{"traffic.scale": range(1, 10), "run.seed": range(8)}))
    found = plots.topics(results, (), None)
    assert found["sweep"][0].title.startswith("6 of 8 settings")
    assert " of 72 points" in found["delays"][0].title
    assert plots.topics(results, ["delay_s"], "run.seed")["metrics"][0].xlabel == "Seed"


def test_a_lone_user_still_gets_a_figure():
    scenario = slotsim.Scenario(run={"slots": 100, "replications": 1}, classes={"a": {"snr_db": 0}})
    assert slotsim.run(scenario, jobs=1).plot().axes[0].get_ylabel() == "Throughput (kbit/s)"


def test_an_unknown_metric_is_named():
    with pytest.raises(slotsim.InputError, match="did you mean delay_s"):
        made.hostile().plot("delay")


def test_lists_of_users_are_counted_along_the_axis_with_most_values():
    lines = [[100, 1000], [100, 550, 1000], [100, 280, 460, 640, 820, 1000]]
    scenario = slotsim.Scenario(
        run={"slots": 500, "replications": 2},
        classes={"users": {"distance_m": 100}},
        sweep={"scheduler.window_slots": [100, 1000], "classes.users.distance_m": lines},
    )
    results = slotsim.run(scenario, jobs=1)
    (panel,) = plots.topics(results, ["share_cv"], None)["metrics"]
    assert panel.xlabel == "Number of users" and panel.series[0].x.tolist() == [2, 3, 6]
    np.testing.assert_array_equal(panel.series[0].y, results.metric("cell.share_cv").mean[:3])


def test_a_class_keeps_its_colour_where_another_is_absent():
    results = made.hostile()
    results = results.where(results.points[0].params).labelled({made.HOSTILE[1]: "video"})
    every, alone = style.looks(["a", "b"], ["a", "b"]), style.looks(["b"], ["a", "b"])
    assert every["a"] != every["b"] == alone["b"]
    panels = [panel for own in plots.topics(results, (), None).values() for panel in own]
    assert {panel.classes.index("video") for panel in panels} == {1}


def test_a_figure_says_that_it_has_no_value_for_an_unstable_load():
    results = slotsim.run(queue(**{"traffic.scale": [2, 5, 20]}), jobs=1)
    (panel,) = plots.topics(results, ["delay_s"], None)["metrics"]
    assert "no value at 1 point" in panel.title.lower()
