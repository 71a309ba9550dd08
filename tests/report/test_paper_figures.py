import logging
import re
import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.text import Text

import slotsim
from slotsim.cli import main
from slotsim.report import style, words
from slotsim.report.figures import drawing
from slotsim.report.figures import topics as plots
from slotsim.report.figures.panels import Panel
from slotsim.schedulers import SCHEDULERS
from tests.report.test_plots import queue
from tests.storage import made

DROPS = {"run.replications": 8, "run.slots": 2000, "classes.users.count": 4}
ALPHAS = {"scheduler.name": "alpha-fair", "sweep.scheduler.alpha": [2, 0.5, 1]}


@cache
def drops():
    return slotsim.run(slotsim.load("drops", DROPS), jobs=1)


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def assert_true_type(pdf):
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_the_command_draws_three_cdfs_one_column_wide(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    slotsim.run(slotsim.load("drops", DROPS), "drops.h5", jobs=1)
    command = "plot drops.h5 --figure cdf --preset ieee-column -o cdf.pdf"
    assert main(command.split()) == 0
    pdf = (tmp_path / "cdf.pdf").read_bytes()
    assert float(re.search(rb"MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == 3.5 * 72
    assert_true_type(pdf)


def test_a_column_holds_all_its_text_in_8_points():
    figure = drops().plot("cdf", "gain", preset="ieee-column")
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    assert box.x0 >= 0 and box.x1 <= 3.5 and box.y0 >= 0
    texts = figure.findobj(lambda part: isinstance(part, Text) and part.get_text())
    assert {text.get_fontsize() for text in texts} == {8}
    names = [label.partition(",")[0] for label in legend_of(figure.axes[0])]
    assert names == ["Proportional fair", "Round robin", "Max-rate"]


def test_a_scheduler_keeps_its_colour_in_any_company():
    def colours(results, name):
        return [bars[0].get_color() for bars in results.plot(name).axes[0].containers]

    pf, rr, kh = colours(drops(), "cdf")[::2]
    assert colours(drops(), "gain") == [pf, rr, kh]
    assert colours(drops(), "differences") == [rr, kh]
    assert colours(slotsim.Results(drops().points[:0:-1]), "cdf")[::2] == [kh, rr]
    looks = style.looks(["Max-rate, a", "Max-rate, b", "mine", "Round robin, a"])
    assert [looks[f"Max-rate, {each}"]["color"] for each in "ab"] == [kh, kh]
    assert looks["Max-rate, a"]["series"] != looks["Max-rate, b"]["series"]
    every = style.looks([row.title for row in SCHEDULERS.values()]).values()
    assert len({look["color"] for look in [*every, looks["mine"]]}) == len(SCHEDULERS) + 1


def test_it_draws_in_the_callers_axes_and_saves_true_type(tmp_path):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert drops().plot("cdf", ax=right) is figure
    assert right.lines and not left.lines
    figure.savefig(tmp_path / "own.pdf")
    assert_true_type((tmp_path / "own.pdf").read_bytes())
    with pytest.raises(slotsim.InputError, match="needs 2 axes and was given 1"):
        drops().plot("cdf", "gain", ax=left)


def test_throughput_against_fairness_follows_alpha():
    results = slotsim.run(slotsim.load("drops", DROPS | ALPHAS), jobs=1)
    (axes,) = results.plot("cell.throughput_kbps", x="throughput_jain").axes
    line, _, (across, _) = axes.containers[0]
    jain, order = results.metric("throughput_jain"), [1, 2, 0]
    np.testing.assert_array_equal(line.get_xdata(), jain.mean[order])
    np.testing.assert_array_equal(line.get_ydata(), results.metric("throughput_kbps").mean[order])
    lows = [segment[0, 0] for segment in across.get_segments()]
    np.testing.assert_allclose(lows, (jain.mean - jain.ci95)[order])
    assert axes.texts[0].get_text() == "α = 0.5"
    (panel,) = plots.topics(results, ["gain"], "user_throughput_percentiles_kbps:5")["metrics"]
    assert panel.xlabel == "User throughput, percentile 5 (kbit/s)"


def test_a_probabilitys_bar_stops_at_0_and_a_differences_does_not():
    def lowest(figure):
        bars = [each[2][0] for each in figure.axes[0].containers]
        return min(s[0, 1] for each in bars for s in each.get_segments() if len(s))

    rare = queue(**{"traffic.scale": [1, 2]}).replace({"traffic.max_flows": 30})
    results = slotsim.run(rare, jobs=1)
    blocking = results.metric("blocking")
    assert (blocking.mean < blocking.ci95).all()
    assert lowest(results.plot("blocking")) == 0
    assert lowest(drops().plot("differences")) < 0


@settings(derandomize=True, max_examples=50)
@given(st.floats(0, 1), st.floats(0, 3))
def test_a_bar_is_the_part_of_its_interval_that_is_possible(mean, ci95):
    (down,), (up,) = style.bars(mean, ci95, style.PROBABILITY)
    assert (mean - down, mean + up) == pytest.approx((max(mean - ci95, 0), min(mean + ci95, 1)))


def test_the_legend_tells_exact_theory_from_approximate():
    results = slotsim.predict(queue(**{"traffic.scale": [1, 2], "run.seed": [1, 2]}))
    results.points[1].metrics["classes.delay_s"].exact = False
    (axes,) = results.plot("delay_s").axes
    assert legend_of(axes) == ["seed = 1", "seed = 2", "Theory", "Approximate theory"]
    assert not axes.get_title() and [line.get_alpha() is None for line in axes.lines] == [1, 0]


def test_missing_glyphs_get_one_line(caplog, tmp_path):
    scenario = queue(**{"traffic.scale": [1, 2]})
    named = scenario.replace({"classes.'用户'": {"arrivals_per_s": 0.1, "size_kbit": 1}})
    with warnings.catch_warnings(action="error"), caplog.at_level(logging.WARNING):
        slotsim.predict(named).plot("delay_s").savefig(tmp_path / "a.pdf")
    (line,) = caplog.messages
    assert "lacks 户 用" in line


def test_strips_share_their_x_and_span_the_figure():
    strips = [Panel("Slot", name, is_picture=True, is_strip=True) for name in "ab"]
    figure = drawing.draw([*strips, Panel("x", "y")])
    first, second, last = figure.axes
    assert first.get_shared_x_axes().joined(first, second)
    assert first.get_position().width > 1.9 * last.get_position().width


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("scheduler.name", "kh", "Max-rate"),
        ("scheduler.name", "plans/greedy.py:score", "greedy"),
        ("scheduler", {"name": "alpha-fair", "alpha": 2}, "α-fair, α = 2"),
        ("scheduler.params.floor_kbps", 2, "floor_kbps = 2"),
        ("cell.site_distance_m", 500, "site distance = 500 m"),
        ("classes.web.size_kbit.mean", 80, "mean size of web = 80 kbit"),
        ("classes.'a.b'.snr_db", 3, "SNR of a.b = 3 dB"),
    ],
)
def test_settings_are_put_in_words(key, value, expected):
    assert words.settings({key: value}, [key]) == [expected]


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (["cdf"], {}, "it needs random drops"),
        (["delay_s"], {"preset": "nature"}, "ieee-column"),
        ([], {"x": "blocking"}, "name the metrics"),
        (["delay_s"], {"x": "delay_percentiles_s"}, "delay_percentiles_s:50 or"),
        (["delay_histogram"], {"x": "blocking"}, "no single number"),
        (["delay_s:95"], {}, "no percentiles"),
        (["delay_s"], {"ax": 3}, "must be Matplotlib axes"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(names, options, message):
    results = slotsim.run(queue(), jobs=1) if names == ["cdf"] else made.hostile()
    with pytest.raises(slotsim.InputError, match=message):
        results.plot(*names, **options)


def test_long_names_stay_within_a_column_and_off_each_other():
    keys = DROPS | {"scheduler.name": "pf", "sweep.classes.users.count": [2, 4]}
    keys |= {"sweep.cell.site_distance_m": [500, 1000], "classes.users.count": None}
    results = slotsim.run(slotsim.load("drops", keys), jobs=1)
    figure = results.plot("cdf", preset="ieee-column")
    figure.draw_without_rendering()
    assert figure.get_tightbbox().x0 >= 0 and figure.get_tightbbox().x1 <= 3.5
    assert "number of users = 2" in legend_of(figure.axes[0])[0]
    near = results.where({"cell.site_distance_m": 500})
    (axes,) = near.plot("cell.throughput_kbps", x="throughput_jain").axes
    assert {text.get_text() for text in axes.texts} == {"2", "4"}
    assert axes.get_title() == "Number of users beside each point"
