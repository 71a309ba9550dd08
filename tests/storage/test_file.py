"""The results file: what it keeps, who can open it, and what is said of a bad one."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import slotsim
from slotsim.cli import main
from tests.storage import made

FIXTURE = Path(__file__).with_name("format-1.h5")  # never rewrite it: it stands for users' files


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "out.h5"
    return path, slotsim.run(made.scenario(made.HOSTILE), path, jobs=1)


def test_reading_gives_back_all_that_was_written(stored):
    path, results = stored
    again = slotsim.read(path)
    assert again.to_dict() == results.to_dict()
    assert again.provenance == results.provenance
    assert again.scenario == made.scenario(made.HOSTILE)
    for ours, theirs in zip(again.points, results.points, strict=True):
        for key, estimate in theirs.metrics.items():
            np.testing.assert_array_equal(ours.metrics[key].values, estimate.values)


def test_plain_h5py_finds_units_dimensions_and_plain_types(stored):
    def check(name, data):
        if isinstance(data, h5py.Dataset):
            assert "units" in data.attrs, name
            assert all(dimension.label for dimension in data.dims), name
            assert data.dtype.kind in "iuf" or h5py.check_string_dtype(data.dtype), name
            assert data.compression in (None, "gzip"), name

    with h5py.File(stored[0]) as file:
        file.visititems(check)
        assert (file.attrs["format_version"], file.attrs["seed"]) == (1, 1)
        assert file.attrs["slotsim_version"] == slotsim.__version__
        assert file.attrs["numba_version"]
        assert list(file["class_name"].asstr()) == made.HOSTILE
        assert {name for name in file if isinstance(file[name], h5py.Group)} == {
            "resume",
            "flow_log",
        }
        assert (
            file["classes_delay_s"][2, 0] == stored[1].points[2].metrics["classes.delay_s"].mean[0]
        )


def test_xarray_opens_it_as_to_xarray_gives_it(stored):
    xarray = pytest.importorskip("xarray")
    with xarray.open_dataset(stored[0], engine="h5netcdf") as data:
        xarray.testing.assert_equal(data, stored[1].to_xarray())
        assert data.classes_delay_s_replications.dims == ("point", "replication", "class_name")
        assert data.classes_delay_s.attrs["units"] == "s"
        assert data["scheduler.name"].values.tolist() == ["pf", "rr", "pf", "rr"]
        assert data.users_slot_share.notnull().sum("user").values.tolist() == [4, 4, 6, 6]
    with xarray.open_dataset(stored[0], engine="h5netcdf", group="flow_log") as log:
        assert log.size_kbit.dims == ("flow",)


def test_the_flow_log_has_each_finished_flow_once(stored):
    with h5py.File(stored[0]) as file:
        log = {name: data[()] for name, data in file["flow_log"].items()}
        completed = file["cell_completed_replications"][()]
    counts = np.zeros_like(completed)
    np.add.at(counts, (log["point"], log["replication"]), 1)
    np.testing.assert_array_equal(counts, completed)
    measured = (log["point"] == 1) & (log["departure_s"] > 2.5 + 1e-9)
    delay_s = (log["departure_s"] - log["arrival_s"])[measured].mean()
    assert delay_s == pytest.approx(stored[1].metric("cell.delay_s").mean[1])


def test_a_file_of_format_1_opens_whole():
    results = slotsim.read(FIXTURE)

    def assert_holds(found, expected):
        """Later versions may add to it."""
        if isinstance(expected, dict):
            for key, value in expected.items():
                assert_holds(found[key], value)
        elif isinstance(expected, list):
            for pair in zip(found, expected, strict=True):
                assert_holds(*pair)
        elif isinstance(expected, float):
            assert found == pytest.approx(expected, rel=1e-9)
        else:
            assert found == expected

    assert_holds(results.to_dict(), json.loads(FIXTURE.with_suffix(".json").read_text()))
    with h5py.File(FIXTURE) as file:
        stored = {data.attrs["metric"] for data in file.values() if "metric" in data.attrs}
    assert {key for point in results.points for key in point.metrics} == stored
    assert results.scenario.attachments() == {"sizes.csv": b"kbit\n40\n80\n"}


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2


def other(path):
    with h5py.File(path, "w") as file:
        file["x"] = [1, 2]


def lacking(path):
    with h5py.File(path, "r+") as file:
        del file["details"]


def altered(path):
    with h5py.File(path, "r+") as file:
        file["cell_delay_s"][0] += 1e-9


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (newer, "newer results format 2.*upgrade"),
        (other, "not a slotsim results file: it is other HDF5"),
        (lacking, "is damaged"),
        (altered, "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "is truncated"),
        (lambda path: path.write_bytes(path.read_bytes()[:20]), "is (truncated|damaged)"),
        (lambda path: path.write_bytes(b""), "it is empty"),
        (lambda path: path.write_text("[run]"), "it is not HDF5"),
        (Path.unlink, "No such file"),
    ],
)
def test_a_bad_file_gets_a_clear_message(tmp_path, spoil, cause):
    path = tmp_path / "bad.h5"
    path.write_bytes(FIXTURE.read_bytes())
    spoil(path)
    with pytest.raises(slotsim.InputError, match=f"bad.h5.*{cause}"):
        slotsim.read(path)


def test_a_file_names_every_version_whose_work_it_holds(tmp_path):
    path = tmp_path / "resumed.h5"
    path.write_bytes((FIXTURE.parents[1] / "released/token-bucket.h5").read_bytes())
    scenario = slotsim.read(path).scenario
    own = slotsim.predict(scenario).provenance.versions
    assert {"slotsim", "source", "python", "numpy", "scipy", "numba", "system"} <= set(own)
    earlier = "slotsim 0.1.0, python 3.11.7, numpy 2.4.6, scipy 1.17.1"
    for count in (8, 9):
        results = slotsim.run(scenario.replace({"run.replications": count}), path, jobs=1)
        assert results.provenance.versions == own | {"earlier": earlier}
        assert slotsim.read(path).provenance == results.provenance
    other = slotsim.Scenario(run={"slots": 100}, classes={"a": {"snr_db": 0}})
    assert slotsim.run(other, path, jobs=1, force=True).provenance.versions == own


def test_the_citation_has_this_version():
    citation = (Path(__file__).parents[2] / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {slotsim.__version__}\n" in citation


def test_an_empty_timeline_or_flow_log_says_why(tmp_path, capsys):
    rare = {"snr_db": 0, "arrivals_per_s": 1e-6, "size_kbit": 40}
    output = {"timeline_slots": 100, "flow_log": True}
    scenario = slotsim.Scenario(run={"slots": 3000}, classes={"u": rare}, output=output)
    slotsim.run(scenario, path := tmp_path / "empty.h5", jobs=1)
    for flag, cause in [("--timeline", "no user was present"), ("--flows", "no flow finished")]:
        assert main(["export", str(path), flag]) == 2
        assert cause in capsys.readouterr().err


@pytest.mark.parametrize("name", ["../up.csv", "/etc/x", "C:\\x.csv", "a\\..\\..\\x"])
def test_a_stored_name_cannot_lead_out_of_its_folder(name):
    from dataclasses import replace

    provenance = replace(slotsim.read(FIXTURE).provenance, attachments={name: b""})
    with pytest.raises(slotsim.InputError, match="leads out"):
        provenance.files(Path("s.toml"))
