import pickle
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slotsim.errors import InputError
from slotsim.scenario import Scenario, examples, join_key, load, loads, parse_setting, split_key

TEXT = '# Café\n[scheduler]\nname = "pf"\n[classes."Süd"]\nplacement = "uniform"\n'


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        b"# \xe9\n" + TEXT.encode(),
        TEXT.replace("pf", "PF").replace("uniform", "Uniform").encode(),
    ],
    ids=range(9),
)
def test_however_it_was_saved(tmp_path, content):
    (tmp_path / "saved.toml").write_bytes(content)
    assert load(tmp_path / "saved.toml").to_toml() == loads(TEXT).to_toml()


@pytest.mark.parametrize("name", examples.names())
def test_every_shipped_scenario_loads_and_loads_again(name):
    scenario = load(name)
    again = loads(scenario.to_toml(), scenario.attachments(), name)
    assert again == scenario == pickle.loads(pickle.dumps(scenario))
    assert [(p, s.notices()) for p, s in again.points()] == [
        (p, s.notices()) for p, s in scenario.points()
    ]
    assert scenario.name == name and len(examples.description(name)) > 20
    assert examples.description(name)[-1] in ".?"  # `init --list` shows only the first line


def test_no_two_shipped_scenarios_share_a_name():
    assert len(examples.names()) == len(list(examples.folder().rglob("*.toml")))


def test_a_users_own_file_comes_before_an_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cell").mkdir()
    assert list(load("cell").classes) == ["downloads"]
    (tmp_path / "cell.toml").write_text(TEXT, encoding="utf-8")
    assert list(load("cell").classes) == ["Süd"]


def test_lengths_and_users():
    scenario = Scenario(
        run={"flows": 1e3},
        traffic={"scale": 2},
        classes={
            "a": {"distance_m": np.array([100, 200]), "angle_deg": 30},
            "f": {"snr_db": 0, "arrivals_per_s": 2.5, "size_kbit": 1},
            "b": {"placement": "uniform"},
        },
    )
    assert (scenario.duration_s, scenario.slots) == (200, 120_000)
    assert [scenario.arrivals_per_s(name) for name in "af"] == [0, 5]
    assert scenario.users() == [
        ("a", 0, 0, None, 100, 30),
        ("a", 0, 1, None, 200, 30),
        ("b", 2, 0, None, None, None),
    ]


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("scheduler.name=rr", ("scheduler.name", "rr")),
        ("run.slots = 1e6", ("run.slots", 1e6)),
        ("a=.5", ("a", 0.5)),
        ("a=False", ("a", False)),
        ("a=[pf, rr]", ("a", ["pf", "rr"])),
        ("a={dist=pareto, mean=2}", ("a", {"dist": "pareto", "mean": 2})),
        ('classes."x=y".weight=2', ('classes."x=y".weight', 2)),
        ("a=my.py:score", ("a", "my.py:score")),
    ],
)
def test_settings(setting, expected):
    assert parse_setting(setting) == expected


@pytest.mark.parametrize("setting", ["a", "a=", "=1", "a=[1, 2"])
def test_bad_settings(setting):
    with pytest.raises(InputError, match="--set"):
        parse_setting(setting)


@given(st.text(st.characters(exclude_categories=["Cc", "Cs"]), min_size=1).filter(str.strip))
def test_a_class_name_can_be_any_text(name):
    key = join_key(["classes", name, "weight"])
    assert split_key(key) == ("classes", name, "weight")
    scenario = Scenario(classes={name: {"snr_db": 0}}).replace({key: 3})
    assert loads(scenario.to_toml()).classes[name].weight == 3


def test_an_override_replaces_its_alternatives():
    scenario = load("cell", {"run.slots": 600, "classes.downloads.snr_db": 3})
    assert scenario.duration_s == 1 and not scenario.classes["downloads"].is_placed
    size = "classes.downloads.size_kbit"
    pareto = scenario.replace({f"{size}.dist": "pareto", f"{size}.shape": 2})
    back = pareto.replace({f"{size}.dist": "exponential"})
    assert pareto.classes["downloads"].size_kbit.mean == 400 and back == scenario
    assert scenario.replace({"traffic.max_flows": None}).traffic.max_flows is None
    assert len(load("wu-six-users", {"classes.users.snr_db": [0, 1]}).users()) == 2


def test_a_sweep_varies_its_last_key_fastest_and_can_be_pinned():
    scenario = load("load-sweep")
    params, point = scenario.points()[3]
    assert params == {"traffic.scale": 1, "scheduler.name": "rr"} and not point.sweep
    pinned = scenario.replace({"scheduler.name": "rr"})
    assert list(pinned.sweep) == ["traffic.scale"] and pinned.points()[1][1] == point
    assert len(scenario.replace({"sweep.traffic.scale": [1]}).points()) == 2
    assert scenario.replace({"sweep": {}}).points()[0][0] == {}


def test_a_sweep_of_tables_keeps_an_override_inside_them():
    laws = [5, {"dist": "exponential", "mean": 5}]
    classes = [{"snr_db": 0, "arrivals_per_s": 1, "size_kbit": each} for each in laws]
    scenario = Scenario(sweep={"classes.a": classes}).replace({"classes.a.weight": 2})
    points = [point.classes["a"] for _, point in scenario.points()]
    assert [each.weight for each in points] == [2, 2] and points[1].size_kbit.mean == 5
    assert loads(scenario.to_toml()) == scenario


def test_a_sweep_may_supply_a_needed_key_and_go_unquoted():
    scenario = loads(TEXT.replace("pf", "joint") + '[sweep]\nscheduler.frame = ["rk", "K"]')
    assert [params for params, _ in scenario.points()] == [
        {"scheduler.frame": frame} for frame in ("RK", "K")
    ]


def test_the_fingerprint_follows_what_changes_a_replication():
    scenario = load("fluid")
    same = [{"run.replications": 3}, {"run.precision": 0.1}, {"sweep.run.seed": [4]}]
    same += [{"traffic.scale": 1}]
    reordered = dict(reversed(scenario.classes.items()))
    other = [
        {"run.seed": 2},
        {"run.flows": 5},
        {"traffic.scale": 1 + 1e-15},
        {"classes": reordered},
    ]
    assert {scenario.replace(each).fingerprint() for each in same} == {scenario.fingerprint()}
    assert len({scenario.replace(each).fingerprint() for each in [{}, *other]}) == 5


def test_the_written_scenario_has_its_defaults():
    tables = tomllib.loads(load("wu-six-users").to_toml())
    assert tables["scheduler"]["window_slots"] == 100 and tables["cell"]["shadowing_db"] == 8.9


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"scheduler.name": "rr"}, "scheduler.window_slots is ignored"),
        ({"scheduler.frame": "RK"}, "scheduler.frame is ignored"),
        ({"classes.downloads.snr_db": 0}, "cell.rings, cell.site_distance_m"),
        ({"classes.downloads.peak_kbps": 5}, "only the fluid engine"),
        ({"run.engine": "fluid"}, "scheduler.window_slots is ignored"),
        ({"channel.m": 2}, 'channel.fading is "rayleigh"'),
        ({"rate.scale_kbps": 2}, 'rate.model is "evdo"'),
        (
            {"channel": {"fading": "rician", "k_db": 3}, "classes.downloads.k_db": 0},
            "channel.k_db is ignored",
        ),
        ({"channel.fading": "none", "classes.downloads.fading": "rayleigh"}, "channel.fading is"),
        (
            {
                "run.engine": "network",
                "classes.downloads.speed_kmh": 3,
                "cell.shadowing_hold_s": None,
            }
            | {"channel": {"memory": "jakes", "doppler_hz": 100}},
            "channel.doppler_hz is ignored",
        ),
        (
            {"run.engine": "network", "cell.rings": 0, "network.interference": "always"},
            "network.interference is ignored",
        ),
        ({"traffic.retry_probability": 0.5}, "no class has sessions"),
        ({"classes.downloads.distance_m": {"dist": "exponential", "mean": 350}}, "9.5% of draws"),
    ],
)
def test_notices(overrides, words):
    assert load("cell").notices() == []
    (notice,) = load("cell", overrides).notices()
    assert words in notice.message


def test_percentiles_are_of_delays_alone():
    (notice,) = load("wu-six-users", {"output.percentiles": [10]}).notices()
    assert "output.percentiles is ignored" in notice.message
