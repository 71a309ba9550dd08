"""`slotsim coverage`."""

import json

import numpy as np
import pytest

from slotsim import Scenario
from slotsim.cli import main
from slotsim.studies.coverage import coverage
from slotsim.studies.papers import itu


@pytest.mark.parametrize("example", ["itu-uma", "itu-rma"])
def test_the_itu_cells_follow_the_outside_curves(example, capsys):
    assert main(["coverage", example, "--json"]) == 0
    for name, found in json.loads(capsys.readouterr().out).items():
        tolerance_db = 0.7 if (example, name) == ("itu-rma", "coupling_gain_db") else 0.3
        ours = [found[str(percentile)] for percentile in itu.AT]
        assert ours == pytest.approx(itu.CURVES_DB[example, name], abs=tolerance_db)


def test_a_lone_site_has_the_gain_at_the_radius_that_holds_each_share_of_its_area():
    cell = {"rings": 0, "shadowing_db": 0, "min_distance_m": 1}
    scenario = Scenario(cell=cell, classes={"a": {"placement": "uniform"}})
    gain = coverage(scenario, 20_000).percentiles["coupling_gain_db"][[19, 49, 89]]
    radii_m = np.sqrt(np.array([0.8, 0.5, 0.1]) * 2000**2 * np.sqrt(3) / 2 / np.pi)
    assert (abs(gain.mean - (4 - 28.6 - 35 * np.log10(radii_m))) < 2 * gain.ci95).all()


def test_it_writes_a_figure_and_a_table(tmp_path):
    assert main(["coverage", "network", "--users", "2000", "-o", str(tmp_path)]) == 0
    assert len((tmp_path / "coverage.csv").read_text().splitlines()) == 100
    assert (tmp_path / "coverage.png").read_bytes().startswith(b"\x89PNG")


def test_the_default_folder_cannot_be_imported_in_place_of_a_package(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["coverage", "network", "--users", "2000"]) == 0
    assert [path.name.isidentifier() for path in tmp_path.iterdir()] == [False]
