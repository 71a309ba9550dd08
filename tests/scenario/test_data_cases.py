"""Files as ns-3, srsRAN, Simu5G and MATLAB write them, with invented numbers.

Each folder of `cases/` has the scenario that a user would write first. It gives the right value
or a refusal that names a key, and with that key the right value. Those were computed apart from
slotsim: each sample holds for one interval, and a mean rate under Rayleigh fading is the sum of
(step in rate) × exp(−threshold / SNR).
"""

import json
from pathlib import Path

import numpy as np
import pytest

import slotsim
from slotsim.cli import main
from slotsim.errors import InputError
from slotsim.scenario import loads
from slotsim.theory.predict import predict

CASES = Path(__file__).parent / "cases"
TRACE, SIZE = "classes.ue.trace", "classes.web.size_kbit"
TEN_MHZ = {"rate.unit": "bps/hz", "cell.bandwidth_khz": 10_000}
BY_IMSI = {"unit": "linear", "user_column": "IMSI"}


def case(name, overrides=None, **trace):
    keys = {f"{TRACE}.{key}": value for key, value in trace.items()}
    return slotsim.load(CASES / name / "scenario.toml", keys | (overrides or {}))


def codes(scenario):
    return [notice.code for notice in scenario.notices()]


@pytest.mark.parametrize(
    ("name", "keys", "sinr_db", "rate_kbps", "warnings"),
    [
        ("long-format-users", {"user_column": "RNTI"}, [13.87, -7.85], [2457.6, 98.3], []),
        ("long-format-users", {"where": {"RNTI": 2}}, [-7.85], [98.3], []),
        ("ns3-rsrp-sinr-stats", BY_IMSI, [3.911, 20.6], [1152, 2457.6], []),
        ("linear-sinr", {"unit": "linear"}, [-6.995], [138.73], []),
        ("cqi-as-db", {"unit": "cqi"}, [-2.275, 18.675], [358.4, 2457.6], []),
        ("mat-v5-npy", {}, [2.5], [972.8], []),
        ("mat-v5-npy", {"file": "snr.npy"}, [2.5], [972.8], []),
        ("matlab-v73-matrix", {}, [-4.125, 4.875, 12.875], None, []),
        ("clock-step-back", {}, [4], [1075.2], ["trace-timing"] * 2),
        ("mmwave-extra-cell", {}, [4.275], [1228.8], []),
        ("snr-above-100", {}, [119.5], [2457.6], ["data-reading"]),
        ("omnet-vector-row", {}, [4], [1152], []),
        ("trace-part-run", {}, [15], [2457.6], ["trace-timing"]),
        ("time-ms-unnamed", {"time_unit": "ms"}, [1.4], [1003.6], []),
    ],
)
def test_a_trace_gives_its_means(name, keys, sinr_db, rate_kbps, warnings):
    scenario = case(name, **keys)
    metrics = slotsim.run(scenario, jobs=1).points[0].metrics
    assert metrics["users.mean_sinr_db"].mean == pytest.approx(sinr_db, abs=0.005)
    if rate_kbps:
        assert metrics["users.mean_rate_kbps"].mean == pytest.approx(rate_kbps, abs=0.05)
        shared_kbps = np.divide(rate_kbps, len(rate_kbps))
        assert metrics["users.throughput_kbps"].mean == pytest.approx(shared_kbps, abs=0.05)
    assert codes(scenario) == warnings
    assert loads(scenario.to_toml(), scenario.attachments()) == scenario


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("long-format-users", {}, 'set user_column = "RNTI"'),
        ("ns3-rsrp-sinr-stats", {}, 'set user_column = "IMSI"'),
        ("ns3-rsrp-sinr-stats", {"user_column": "IMSI"}, 'set unit = "linear"'),
        ("ns3-rsrp-sinr-stats", {"user_column": "IMSI", "missing": [135, 240]}, '"linear"'),
        ("linear-sinr", {}, 'set unit = "linear"'),
        ("linear-sinr", {"column": "rsrp", "unit": "linear"}, "is no SINR"),
        ("cqi-as-db", {}, 'set unit = "cqi"'),
        ("time-ms-unnamed", {}, 'set time_unit = "ms"'),
        ("rate-spectral-efficiency", {}, 'set unit = "bps/hz"'),
        ("rate-code-rate-column", {}, "'SpectralEfficiency' is not in kbps; set unit = \"bps/hz\""),
        ("rate-mbps-name", {}, 'set unit = "mbps"'),
        ("size-cdf-file", {}, 'use dist = "piecewise", with `file` and `unit`'),
    ],
)
def test_without_its_keys_a_case_names_them(name, keys, words):
    with pytest.raises(InputError) as refusal:
        case(name, **keys)
    assert words in str(refusal.value)


def test_the_mean_sinr_is_that_of_the_measured_time():
    part = case("trace-part-run")
    assert "covers 20% of the trace" in part.notices()[0].message
    # From 5 s to 20 s: 5 s at 15 dB, and 10 s at -6 dB.
    later = part.replace({"run.duration_s": 20, "run.warmup": 0.25})
    assert slotsim.run(later, jobs=1).metric("users.mean_sinr_db").mean == pytest.approx(1)
    assert part.replace({"run.duration_s": 50}).notices() == []


@pytest.mark.parametrize(
    ("name", "keys", "kbps", "warnings"),
    [
        ("rate-spectral-efficiency", TEN_MHZ, 15025, []),
        ("rate-spectral-efficiency", {"rate.unit": "bps/hz"}, 1846, []),
        ("rate-code-rate-column", TEN_MHZ, 15025, []),
        (
            "rate-code-rate-column",
            TEN_MHZ | {"rate.threshold_column": "SINR", "rate.column": "SpectralEfficiency"},
            15025,
            [],
        ),
        ("rate-mbps-name", {"rate.unit": "mbps"}, 15025, []),
        ("rate-mcs-dip", {}, 15122, ["data-reading"]),
    ],
)
def test_a_rate_table_gives_its_mean(name, keys, kbps, warnings):
    scenario = case(name, keys)
    assert predict(scenario).metrics["users.mean_rate_kbps"].value == pytest.approx(kbps, abs=0.5)
    assert codes(scenario) == warnings


def test_a_rate_per_hz_follows_a_swept_bandwidth():
    keys = {"rate.unit": "bps/hz", "sweep.cell.bandwidth_khz": [5000, 10_000], "run.slots": 20_000}
    scenario = case("rate-spectral-efficiency", keys | {"run.replications": 1})
    kbps = slotsim.run(scenario, jobs=1).metric("users.throughput_kbps").mean.ravel()
    assert kbps[1] == pytest.approx(2 * kbps[0])
    assert kbps[1] == pytest.approx(15025, abs=4 * 8300 / 19_000**0.5)  # a slot's sd is 8300


@pytest.mark.parametrize("file", ["sizes_cdf", "sizes_cdf_percent", "sizes_cdf_mean_first"])
def test_a_size_cdf_gives_its_mean(file):
    def sized(**keys):
        return case("size-cdf-file", {SIZE: {"file": f"{file}.txt"} | keys})

    scenario = sized(dist="piecewise", unit="bytes")
    assert scenario.classes["web"].size_kbit.expectation == pytest.approx(1495.8)
    assert predict(scenario).metrics["cell.delay_s"].value == pytest.approx(1.496e-4, rel=1e-4)
    assert scenario.notices() == []
    with pytest.raises(InputError, match="set `unit`"):
        sized(dist="piecewise")
    with pytest.raises(InputError, match='use dist = "piecewise"'):
        sized(dist="empirical", column=1)


def test_listed_weights_share_the_slots():
    metrics = slotsim.run(case("weight-list"), jobs=1).points[0].metrics
    # PF's averages ripple by 1 / window_slots, which is 1%.
    assert metrics["users.throughput_kbps"].mean == pytest.approx([614.4, 1843.2], rel=0.01)


@pytest.mark.parametrize(
    "tables",
    [
        {"scheduler": {"name": "relative"}},
        {"scheduler": {"name": "joint", "frame": "KWR"}},
        {"scheduler": {"name": "pf"}},
        {"run": {"engine": "fluid", "duration_s": 10}, "fluid": {"capacity_kbps": 1000}},
    ],
)
def test_listed_weights_have_the_theory_of_a_class_each(tables):
    def theory(classes):
        found = predict(slotsim.Scenario(classes=classes, **tables)).metrics
        return {key: each.value for key, each in found.items() if key.startswith("users.")}

    listed = theory({"a": {"snr_db": 3, "weight": [1, 3, 1]}})
    apart = theory({k: {"snr_db": 3, "weight": w} for k, w in zip("abc", (1, 3, 1), strict=True)})
    assert listed.keys() == apart.keys() and listed
    for key, values in apart.items():
        assert listed[key] == pytest.approx(values)


def test_the_fluid_engine_takes_listed_weights():
    scenario = case("weight-list", {"run.engine": "fluid", "fluid.capacity_kbps": 1000})
    kbps = slotsim.run(scenario, jobs=1).points[0].metrics["users.throughput_kbps"]
    assert kbps.mean == pytest.approx([250, 750]) and kbps.theory == pytest.approx([250, 750])


def test_check_shows_how_it_read_each_file(tmp_path, capsys):
    path = tmp_path / "all.toml"
    path.write_text(f"""
        run.duration_s = 1
        cell.bandwidth_khz = 10000
        [rate]
        model = "table"
        file = '{CASES / "rate-code-rate-column/table.csv"}'
        unit = "bps/hz"
        [classes.ue.trace]
        file = '{CASES / "ns3-rsrp-sinr-stats/DlRsrpSinrStats.txt"}'
        column = "sinr"
        time_column = "time"
        unit = "linear"
        user_column = "IMSI"
        [classes.web]
        snr_db = 5
        arrivals_per_s = 1
        size_kbit.dist = "piecewise"
        size_kbit.file = '{CASES / "size-cdf-file/sizes_cdf_percent.txt"}'
        size_kbit.unit = "bytes"
    """)
    assert main(["check", str(path)]) == 0
    shown = capsys.readouterr().out
    for words in (
        "Rate: column 'SpectralEfficiency', read as bit/s/Hz",
        "From 2000 kbit/s at -6 dB to 36000 at 15 dB",
        "SINR: column 'sinr', read as a power ratio",
        "Span: 0.04 s",
        "IMSI 1: 3.91 dB",
        "CDF: column '2', read as percent",
        "a mean of 1495.8 kbit",
    ):
        assert words in shown
    assert main(["check", str(path), "--json"]) == 0
    files = json.loads(capsys.readouterr().out)["files"]
    assert [each["key"] for each in files] == ["rate", TRACE, SIZE]


def test_a_cdf_in_steps_draws_only_its_values():
    assert "steps = true gives 14500" in case("step-cdf").notices()[0].message
    scenario = case("step-cdf", {f"{SIZE}.steps": True})
    law = scenario.classes["web"].size_kbit
    assert law.expectation == pytest.approx(116) and scenario.notices() == []
    assert law.survival([7, 8, 79, 80, 800]) == pytest.approx([1, 0.5, 0.5, 0.1, 0])
    assert law.limited_mean(40) == pytest.approx(24)
    values, counts = np.unique(law.sample(np.random.default_rng(1), 10_000), return_counts=True)
    assert values.tolist() == [8, 80, 800] and counts == pytest.approx([5000, 4000, 1000], abs=200)
