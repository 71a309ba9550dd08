import json

import numpy as np
import pytest

import slotsim
from slotsim.cli import main
from slotsim.studies.calibrate import calibrate
from slotsim.studies.reproduce import close


@pytest.mark.slow
def test_a_cell_that_is_a_dps_queue_is_recovered():
    """Slots drawn by weight, at rates that never change: all is known beforehand."""
    sizes = {"arrivals_per_s": 0.6, "size_kbit": {"dist": "exponential", "mean": 400}}
    scenario = slotsim.Scenario(
        run={"replications": 16},
        cell={"shadowing_db": 0, "rings": 0},
        channel={"fading": "none"},
        rate={"model": "table", "thresholds_db": [-50, 20], "rates_kbps": [600, 2000]},
        scheduler={"name": "joint", "frame": "W"},
        classes={
            "near": sizes | {"distance_m": 100, "weight": 3},
            "far": sizes | {"distance_m": 1100},
        },
    )
    found = calibrate(scenario, jobs=1)
    near, far = found.scenario.classes.values()
    assert [band.class_name for band in found.bands] == ["near", "far"]
    # The standard errors are about 0.3% for a rate and 1% for the ratio of weights.
    assert [band.served_kbps for band in found.bands] == pytest.approx([2000, 600], rel=0.02)
    assert near.weight / far.weight == pytest.approx(3, rel=0.06)
    assert close(found.delay_error, 0, tol=0.01).holds() and found.delay_error.ci95.max() < 0.03


def test_the_file_gives_the_reported_delays(tmp_path, capsys):
    path = tmp_path / "new" / "fluid.toml"
    arguments = ["calibrate", "cell", "-o", str(path), "--bands", "3", "--flows", "1", "-j1"]
    assert main([*arguments, "--json"]) == 0
    bands = json.loads(capsys.readouterr().out)["bands"]
    scenario = slotsim.load(path)
    results = slotsim.run(scenario, jobs=1)
    assert [notice.code for notice in results.warnings] == ["rough-gain"]
    delays_s = results.metric("classes.delay_s").mean[0]
    assert delays_s.tolist() == [band["fluid_delay_s"]["mean"] for band in bands]
    assert sum(map(scenario.arrivals_per_s, scenario.classes)) == pytest.approx(1.5, rel=1e-4)
    assert np.all(np.diff([band["weight"] for band in bands]) < 0)
    for band in bands:
        slot, fluid = (band[f"{engine}_relative_share"] for engine in ("slot", "fluid"))
        assert abs(slot["mean"] - fluid["mean"]) < 0.005 + slot["ci95"]

    before = path.read_bytes()
    assert main(arguments) == 2
    assert "--force" in capsys.readouterr().err and path.read_bytes() == before


def test_sessions_and_data_files_go_into_the_one_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sizes = tmp_path / "sizes.csv"
    sizes.write_text("kbit\n100\n100\n700\n")
    keys = [
        f"classes.downloads.size_kbit={{dist='empirical', file='{sizes}', column='kbit'}}",
        "classes.downloads.session={flows=3, think_s=1}",
        "run.duration_s=300",
    ]
    assert main(["calibrate", "cell", "--flows=1", "-j1", *(f"--set={key}" for key in keys)]) == 0
    assert "Error (%)" in capsys.readouterr().out
    sizes.unlink()
    for group in slotsim.load("cell-fluid.toml").classes.values():
        assert group.size_kbit.expectation == pytest.approx(300) and group.session.flows == 3


def test_an_overloaded_cell_is_not_calibrated():
    keys = {"traffic.max_flows": None, "traffic.scale": 8, "run.duration_s": 40}
    with pytest.raises(slotsim.RunError, match="no steady state"):
        calibrate(slotsim.load("cell", keys), flows=1, jobs=1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["wu-six-users"], "needs flows"),
        (["sessions"], "placement or distance_m"),
        (["cell", "--set", "run.engine=fluid"], "run.engine"),
        (["cell", "--set", "sweep.traffic.scale=[1,2]"], "pin traffic.scale"),
        (["cell", "--bands", "300"], "at most 256"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, monkeypatch, capsys, arguments, words):
    monkeypatch.chdir(tmp_path)
    assert main(["calibrate", *arguments]) == 2
    err = capsys.readouterr().err
    assert words in err and err.count("\n") == 1 and not any(tmp_path.iterdir())
