"""Memory that does not grow with the replications, and what `check` foresees."""

import json
import threading
import tracemalloc

import numpy as np
import psutil
import pytest

import slotsim
from slotsim import InputError, Scenario
from slotsim.campaign import footprint, forecast
from slotsim.cli import main
from slotsim.engines import tally
from slotsim.metrics.summary import summarise
from tests.campaign import cases
from tests.engines.stepped import finished

VIDEO = {"snr_db": 5, "packets": {"size_kbit": 1, "probability": 0.1}}
MIXED = {"classes.video": VIDEO, "output.flow_log": False, "output.series_s": 1, "run.slots": 3000}


def test_batches_change_no_mean_and_no_single_number(monkeypatch, out):
    scenario = cases.flows().replace(MIXED | {"run.replications": 21})
    apart = slotsim.run(scenario, jobs=1)
    monkeypatch.setattr(tally, "_BATCHES", (8, 8))
    batched = slotsim.run(scenario, out, jobs=1)
    for key, each in batched.points[0].metrics.items():
        theirs, is_binned = apart.points[0].metrics[key], len(each.values) == 8
        is_known = np.isfinite(each.mean + theirs.mean)  # a tail's cut depends on its interval
        np.testing.assert_allclose(each.mean[is_known], theirs.mean[is_known], 1e-9, err_msg=key)
        assert is_binned or np.allclose(each.ci95, theirs.ci95, equal_nan=True), key
    assert len(batched.points[0].metrics["cell.delay_histogram"].values) == 8
    assert len(batched.points[0].metrics["cell.delay_s"].values) == 21
    assert slotsim.read(out).to_dict() == batched.to_dict()
    assert batched.to_xarray().cell_delay_histogram_replications.dims[1] == "batch"


@pytest.mark.slow
def test_ten_times_the_replications_take_little_more_memory():
    scenario, peaks = cases.flows().replace(MIXED | {"scheduler.name": "rr"}), []
    each = finished(scenario).tally()
    for count in (200, 2000):
        tracemalloc.start()
        summarise(scenario, {}, [each] * count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_what_cannot_fit_is_refused_before_it_starts(monkeypatch, out, caplog):
    monkeypatch.setattr(footprint, "available_bytes", lambda: 16 << 30)
    tables = {"scheduler": {"name": "score", "window_slots": 10_000}}
    huge = Scenario(classes={"a": {"snr_db": 0, "count": 100_000}}, **tables)
    for start in (lambda: slotsim.run(huge, out), lambda: forecast.forecast(huge)):
        with pytest.raises(InputError, match=r"100,000 users need about 2\d.* GB.*window_slots"):
            start()
    assert not list(out.parent.iterdir())
    assert footprint.fitting_jobs([huge.replace({"classes.a.count": 30_000})], 8) == 2


def test_check_foresees_the_memory_and_a_pile_of_flows(capsys):
    keys = ["traffic.max_flows=1e6", "traffic.scale=30", "run.duration_s=1e5"]
    for settings, is_warned in ((keys, True), (keys[2:], False)):
        assert main(["check", "cell", "--json", *(f"--set={each}" for each in settings)]) == 0
        found = json.loads(capsys.readouterr().out)
        assert ("quadratic-time" in str(found["warnings"])) == is_warned
        assert found["memory_bytes"] > footprint.PROCESS_BYTES


def test_check_counts_any_array_that_a_trial_needs_for_a_while(monkeypatch):
    def predict(scenario, real=forecast.predict):
        table, watching = np.ones(300 << 20, np.uint8), psutil.Process.memory_info
        seen = threading.Semaphore(0)
        with monkeypatch.context() as patch:
            patch.setattr(psutil.Process, "memory_info", lambda p: seen.release() or watching(p))
            assert seen.acquire(timeout=60) and seen.acquire(timeout=60) and table[0]
        return real(scenario)

    forecast.forecast(scenario := cases.flows(), jobs=1)
    monkeypatch.setattr(forecast, "predict", predict)
    assert 350 << 20 < forecast.forecast(scenario, jobs=1).least.memory_bytes < 480 << 20


@pytest.mark.parametrize(("allowed_s", "searched"), [(0, 12), (1e6, 40)])
def test_check_of_a_sweep_says_if_it_spared_itself_theory(allowed_s, searched, monkeypatch):
    scenario, calls = cases.flows(sweep={"traffic.scale": [*np.linspace(0.1, 1, 39), 99]}), []
    scenario = scenario.replace({"traffic.max_flows": None, "run.duration_s": 1})
    predict = forecast.predict
    monkeypatch.setattr(forecast, "predict", lambda point: calls.append(point) or predict(point))
    monkeypatch.setattr(forecast, "_SHARE_OF_RUN", 0)
    monkeypatch.setattr(forecast, "_ALWAYS_S", allowed_s)
    codes = {notice.code for notice in forecast.forecast(scenario, jobs=1).warnings}
    assert len(calls) == searched and "unstable" in codes
    assert ("sampled" in codes) == (searched < 40)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            '[run]\nslotz = 5\nwarmup = 2\n[cell]\nrings = "two"\n[classes.a]\nsnr_db = 1e9',
            ["run.slotz", "run.warmup", "cell.rings", "classes.a.snr_db"],
        ),
        ("[classes.a]\ncount = 2\n[classes.b]\ndistance_m = 1", ["classes.a", "classes.b"]),
    ],
)
def test_check_lists_every_mistake_and_run_the_first(text, keys, tmp_path, capsys):
    (path := tmp_path / "s.toml").write_text(text)
    assert main(["check", str(path)]) == 2
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == len(keys) and all(
        key in line for key, line in zip(keys, lines, strict=True)
    )
    assert main(["run", str(path)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith(f"(and {len(keys) - 1} more, which `slotsim check` lists)")


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a.b"', " 'a' "])
def test_a_key_of_very_many_parts_is_refused_unparsed(form, part, tmp_path):
    (path := tmp_path / "s.toml").write_text("\n" + form.format(".".join([part] * 40_000)))
    with pytest.raises(InputError, match="line 2 has over 32 dotted parts"):
        slotsim.load(path)


def test_a_run_starts_only_the_workers_whose_tables_fit(monkeypatch, caplog):
    monkeypatch.setattr(footprint.Growth, "process_bytes", 3 << 30)
    monkeypatch.setattr("slotsim.campaign.runner.available_bytes", lambda: 7 << 30)
    assert slotsim.run(cases.permanent(), jobs=5).complete
    assert "memory has room for only 2 of 5 processes" in caplog.messages
