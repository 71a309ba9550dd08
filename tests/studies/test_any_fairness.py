"""`slotsim fairness SCENARIO`, and its cure by a curve of weights."""

import json
import re

import numpy as np
import pytest

import slotsim
from slotsim import InputError
from slotsim.cli import main
from slotsim.report.fairness import figures
from slotsim.scenario import examples
from slotsim.studies import fairness, runs
from slotsim.studies.fairness import weights
from slotsim.studies.fairness.search import Relaxation
from tests.studies.test_fairness import document, rows_of

FEW_DROPS = ["--set", "run.replications=12", "--set", "run.slots=4000", "--set", "run.warmup=0.2"]
# Under `joint` with a frame of W, a user's share is its weight's, whatever the channel does.
BY_WEIGHT = {"name": "joint", "frame": "W"}


def printed(capsys, *arguments):
    assert main(["fairness", "-j1", *arguments]) == 0
    return " ".join(capsys.readouterr().out.split())


def scenario_file(folder, **tables):
    (path := folder / "mine.toml").write_text(slotsim.Scenario(**tables).to_toml())
    return str(path)


def test_it_says_who_loses_and_by_how_much(capsys, tmp_path):
    classes = {"a": {"distance_m": [200, 900], "weight": [3, 1]}}
    tables = {"run": {"slots": 20_000}, "cell": {"shadowing_db": 0}, "scheduler": BY_WEIGHT}
    path = scenario_file(tmp_path, classes=classes, **tables)
    (point,) = document(capsys, path)["points"]
    ratio = point["cell"]["distance_max_min"]
    assert abs(ratio["mean"] - 3) < ratio["ci95"] < 0.1
    text = printed(capsys, path)
    said = re.search(r"near 900 m lose most: they get (\S+) .*? those near 200 m get (\S+),", text)
    assert list(map(float, said.groups())) == pytest.approx([0.5, 1.5], abs=0.02)
    assert "Paper" not in text


def test_the_bands_of_drops_are_those_of_their_users(capsys, tmp_path):
    found = document(capsys, "drops", "--schedulers", "pf,rr", "-o", str(tmp_path), *FEW_DROPS)
    assert "lose" in found["summary"][0] and "no clear difference" in found["summary"][1]
    for point in slotsim.read(tmp_path / "fairness.h5").points:
        for own in ("relative_share_by_distance", "throughput_by_distance_kbps"):
            expected = point.metrics[f"cell.user_{own}"].mean
            np.testing.assert_allclose(point.metrics[f"classes.{own}"].mean[0], expected)
    rows = rows_of(tmp_path / "fairness-bands.csv")
    written = [
        r["relative_share"] for r in rows if (r["scheduler.name"], r["by"]) == ("pf", "sinr_db")
    ]
    shares = found["points"][0]["classes"]["users"]["relative_share_by_sinr"]["mean"]
    assert list(map(float, written)) == [share for share in shares if share is not None]
    assert all((tmp_path / f"fairness{end}.png").exists() for end in ("", "-sweep"))


def test_each_kind_of_traffic_has_its_own_measure_and_the_link_its_errors(capsys, tmp_path):
    anywhere, voice = {"placement": "uniform"}, {"size_kbit": 1, "period_ms": 20, "deadline_ms": 50}
    classes = {
        "bulk": anywhere | {"count": 2, "speed_kmh": 3},
        "web": anywhere | {"arrivals_per_s": 2, "size_kbit": 50, "speed_kmh": 30},
        "voice": anywhere | {"count": 2, "packets": voice, "speed_kmh": 3},
    }
    tables = {"channel": {"memory": "jakes"}, "link": {"model": "evdo", "error_target": 0.1}}
    path = scenario_file(tmp_path, run={"slots": 6000}, classes=classes, **tables)
    text = printed(capsys, path)
    for kind in ("users", "flows", "packets"):
        assert f"pf: {kind} by distance" in text and f"pf: {kind} by mean SINR" in text
    assert "Idle packet sources count" in text
    figure = figures.by_position(slotsim.run(fairness.by_position(slotsim.load(path)), jobs=1))
    drawn = {axes.get_ylabel().partition(" (")[0] for axes in figure.axes}
    assert drawn >= {"Delay", "Packet delay", "Packet errors", "Margin", "Share relative to 1/N"}
    assert [text.get_text() for text in figure.legends[0].texts] == list(classes)


def test_a_sweep_of_the_window_shows_both_sides():
    keys = {"run.slots": 20_000, "sweep.scheduler.window_slots": [10, 1000]}
    figure = figures.across(slotsim.run(slotsim.load("wu-six-users", keys), jobs=1))
    found = {axes.get_ylabel(): axes.lines[0].get_ydata() for axes in figure.axes}
    for label in ("Throughput (kbit/s)", "Gap between turns (ms)"):
        assert found[label][1] > 1.05 * found[label][0]


def test_every_example_is_taken_or_refused_by_name():
    refused = {}
    for name in examples.names():
        try:
            fairness.by_position(slotsim.load(name))
        except InputError as error:
            refused[name] = str(error)
    assert all(message.startswith(f"{name}: fairness") for name, message in refused.items())
    assert "fluid" in refused["fluid"] and "differ in place" in refused["doppler"]
    assert not refused.keys() & {"cell", "drops", "network", "trace", "town", "own-scheduler"}


@pytest.mark.parametrize(
    ("name", "keys", "is_wus"),
    [
        ("wu-six-users", {}, True),
        ("wu-real-link", {}, False),
        ("wu-six-users", {"channel.antennas": 2}, False),
        ("wu-six-users", {"classes.users.weight": [1, 1, 1, 2, 2, 2]}, False),
        ("wu-six-users", {"cell.rings": 0}, False),
    ],
)
def test_wus_column_is_for_his_scenario_alone(name, keys, is_wus):
    assert (fairness.printed_shares(slotsim.load(name, keys)) is not None) == is_wus


def test_a_maps_probe_has_the_link_and_the_weight_of_its_class():
    curve = {"by": "sinr_db", "at": [0], "values": [2]}
    keys = {"classes.web.weight": curve, "classes.web.speed_kmh": 30, "channel.memory": "jakes"}
    for _, point in fairness.map_of(slotsim.load("network", keys)).points():
        probe = point.classes["probe"]
        assert probe.weight == point.classes["web"].weight and not point.moves("probe")
        assert point.doppler_hz("probe") == point.doppler_hz("web") and not probe.is_flows


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["drops", "--users", "3"], "use --set"),
        (["drops", "--by", "sinr"], "--equalize"),
        (["drops", "--equalize", "shares"], "round robin takes no weights"),
        (["network", "--equalize", "shares", "--by", "user"], "fixed places in one cell"),
        (["trace", "--equalize", "shares", "--by", "distance"], "has no distance"),
        (["voice", "--equalize", "shares", "--set", "cell.shadowing_db=8"], "packet source"),
        (["trace", "--map"], "needs a cell"),
        (["nowhere.toml"], "no such file"),
    ],
)
def test_bad_input_gets_one_line(capsys, arguments, words):
    assert main(["fairness", *arguments]) == 2
    out, err = capsys.readouterr()
    assert not out and words in err and err.count("\n") == 1


def test_a_band_that_no_weight_lifts_does_not_stop_the_others():
    natural = np.array([0.2, 0.6, 1, 1.5])

    def measure(logs):
        values = natural * np.exp(0.8 * logs)
        return np.append(0.2, values[1:] / values[1:].mean())

    rises = 1.5 * np.abs(np.subtract.outer(*[np.arange(4)] * 2))
    search = Relaxation(np.array([0.02, 0.33, 0.33, 0.32]), rises, 0.8)
    search.settle(measure, 0.002)
    np.testing.assert_allclose(measure(search.logs)[1:], 1, atol=0.01)
    assert 0 < search.logs[0] - search.logs[1] <= 1.5 + 1e-9


def two_classes():
    groups = {"near": {"snr_db": [8, 14]}, "far": {"snr_db": [-4, 2]}}
    return slotsim.Scenario(run={"slots": 20_000}, classes=groups)


def test_an_interrupted_search_resumes(tmp_path, monkeypatch):
    real, calls = runs.run, []

    def counted(scenario, path, *arguments, **keywords):
        calls.append(path.exists())
        if calls == [False] * 3:
            raise KeyboardInterrupt
        return real(scenario, path, *arguments, **keywords)

    whole = weights.equalize(two_classes(), "shares", by="sinr", jobs=1)
    monkeypatch.setattr(runs, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        weights.equalize(two_classes(), "shares", tmp_path / "out.h5", "sinr", jobs=1)
    resumed = weights.equalize(two_classes(), "shares", tmp_path / "out.h5", "sinr", jobs=1)
    assert calls[3:6] == [True, True, False]
    assert resumed.to_dict() == whole.to_dict() and whole.spread < 0.03
    assert [path.name for path in tmp_path.iterdir()] == ["out.h5"]
    assert min(whole.weights["far"]["values"]) > max(whole.weights["near"]["values"])


@pytest.mark.slow
def test_an_aim_out_of_reach_is_reported(capsys, tmp_path):
    """A flow that is alone gets its own rate, whatever its weight."""
    web = {"arrivals_per_s": 0.1, "size_kbit": 100}
    classes = {"near": web | {"snr_db": 10}, "far": web | {"snr_db": -3}}
    path = scenario_file(tmp_path, run={"duration_s": 200}, classes=classes)
    assert main(["fairness", path, "--equalize", "throughput", "-j1", "-o", str(tmp_path)]) == 0
    out, err = capsys.readouterr()
    assert "within a factor of" in " ".join(out.split()) and "the mean delay" in " ".join(
        out.split()
    )
    assert "no weights were found that do better" in err


def test_each_point_of_a_sweep_has_its_own_cure(capsys, tmp_path):
    keys = ["--distances", "150,950", "--set", "run.slots=20000", "--set", "cell.shadowing_db=0"]
    keys += ["--schedulers", "pf,mlwdf", "--equalize", "shares", "-o", str(tmp_path)]
    found = document(capsys, *keys)
    for cure, after, name in zip(
        found["equalized"], found["points"][1::2], ("pf", "mlwdf"), strict=True
    ):
        cured = slotsim.load(cure["scenario"])
        assert after["params"]["scheduler.name"] == cured.scheduler.name == name
        assert list(cured.classes["users"].weight) == cure["weights"] and cure["spread"] < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        [
            "drops",
            "--schedulers",
            "pf",
            "--set",
            "run.replications=100",
            "--set",
            "run.slots=10000",
        ],
        ["network", "--set", "cell.rings=1", "--set", "run.duration_s=200"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_curve_holds_for_another_seed(arguments, tmp_path, capsys):
    assert (
        main(["fairness", *arguments, "--equalize", "shares", "--json", "-o", str(tmp_path)]) == 0
    )
    found = json.loads(capsys.readouterr().out)
    assert found["points"][0]["cell"]["sinr_max_min"]["mean"] > 1.1
    assert found["equalized"]["price"]["mean"] > found["equalized"]["price"]["ci95"]
    again = slotsim.run(slotsim.load(tmp_path / "equal-shares.toml", {"run.seed": 77}))
    for word in ("distance", "sinr"):
        assert again.metric(f"cell.{word}_max_min").mean < 1.03


def test_a_point_in_which_nobody_came_says_so(capsys, tmp_path):
    keys = ["--set", "run.duration_s=20", "--set", "sweep.traffic.scale=[1e-9, 1]"]
    text = printed(capsys, "cell", *keys)
    assert text.count("No user was present") == 1 and "scale = 1: flows by distance" in text
    assert (
        main(["fairness", "cell", *keys, "--equalize", "shares", "-j1", "-o", str(tmp_path)]) == 2
    )
