"""A column is read in silence only if it is named as what its key wants, or has no name."""

import io
import math
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import slotsim
from slotsim.errors import InputError
from slotsim.scenario import Scenario, loads
from slotsim.scenario.datafiles.workbook import sheet_text

CASES = Path(__file__).parent / "cases"
SHORT = {"run.replications": 1}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def case(name, overrides=None, **trace):
    keys = {f"classes.ue.trace.{key}": value for key, value in trace.items()}
    return slotsim.load(CASES / name / "scenario.toml", keys | (overrides or {}))


def said(scenario):
    return "\n".join(n.message for n in scenario.notices() if n.code == "data-reading")


def means_db(scenario):
    return [series.mean_db() for series in scenario.classes["ue"].trace.series()]


def kbps(scenario):
    return slotsim.run(scenario, jobs=1).points[0].metrics["users.throughput_kbps"].mean


def saved(text):
    Path("data.csv").write_text(text, encoding="utf-8")
    return {"file": "data.csv"}


def traced(text, **keys):
    keys = {"column": 1} | ({} if "time_column" in keys else {"interval_s": 1}) | keys
    return Scenario(classes={"ue": {"trace": saved(text) | keys}})


def sized(text, **keys):
    size = saved(text) | {"dist": "empirical"} | keys
    return Scenario(classes={"a": {"snr_db": 0, "arrivals_per_s": 1, "size_kbit": size}})


def rated(text, **keys):
    return Scenario(rate=saved(text) | {"model": "table"} | keys, classes={"a": {"snr_db": 0}})


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("rate-column-as-db", {}, "'RATE(MBit/s)' is no SINR"),
        ("mcs-as-threshold", {}, "'mcs' is no SINR"),
        ("two-id-columns-merged", {}, "set user_column = [2, 3]"),
        ("mahimahi-as-linear", {}, "only rises"),
        ("mahimahi-as-linear", {"unit": "linear"}, "only rises"),
    ],
)
def test_a_case_is_refused_for_its_cause(name, keys, words):
    with pytest.raises(InputError) as refusal:
        case(name, **keys)
    assert words in str(refusal.value)


def test_two_columns_of_names_give_each_series():
    found = means_db(case("two-id-columns-merged", user_column=[2, 3]))
    assert np.take(found, [0, 3, 4]) == pytest.approx([20.25, 12.25, 9.25], abs=0.005)


def test_idle_zeros_are_pointed_out():
    assert "missing = [0]" in said(case("idle-zeros-as-db"))
    assert means_db(case("idle-zeros-as-db", missing=[0])) == pytest.approx([26.05])
    stated = case("idle-zeros-as-db", missing=[])
    assert "exactly 0" not in said(loads(stated.to_toml(), stated.attachments()))
    whole_db = np.random.default_rng(1).normal(0, 4, 300).round()
    assert said(traced("\n".join(["snr", *map(str, whole_db)]))) == ""


def test_a_cqi_is_read_by_its_own_table():
    assert 'set unit = "cqi-256qam"' in said(case("cqi-trace-256qam"))
    assert said(case("cqi-trace-256qam", unit="cqi-64qam")) == ""
    scenario = case("cqi-trace-256qam", SHORT | {"run.warmup": 0}, unit="cqi-256qam")
    assert kbps(scenario) == pytest.approx([1000 * (1.4766 + 3.9023 + 7.4063) / 3], rel=1e-3)


def test_rows_of_the_uplink_are_pointed_out():
    assert "'direction' is UL in every row" in said(case("uplink-only-rows"))
    both = "snr,mode\n3,DL\n4,UL\n"
    assert "1 of 2 rows" in said(traced(both)) and not said(traced(both, where={"mode": "DL"}))


def test_rnti_0_is_no_user():
    scenario = case("rnti-zero-user", SHORT)
    assert kbps(scenario) == pytest.approx([1228.8, 460.8], abs=0.05)
    assert "RNTI 0" in said(scenario) and scenario.classes["ue"].trace.revision()
    assert len(means_db(case("rnti-zero-user", where={"RNTI": [0, 1, 2]}))) == 3
    from_0 = traced("snr,rnti\n3,0\n4,1\n", user_column="rnti")
    assert means_db(from_0) == [3, 4] and from_0.classes["ue"].trace.revision() is None


def test_a_mat_file_of_version_4():
    assert means_db(case("mat-v4")) == pytest.approx([2.5])


def test_a_comment_with_bars_names_the_columns():
    assert case("comment-header-with-bars").classes["web"].size_kbit.expectation == 32
    with pytest.raises(InputError, match='set unit = "bytes"'):
        sized((CASES / "comment-header-with-bars/frames.txt").read_text(), column=5)


def test_blank_rows_of_a_workbook_are_not_read():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["B3"] = "x", 5
    book.active["A900"].number_format = "0.0"
    book.save(stream := io.BytesIO())
    assert b'r="A900"' in zipfile.ZipFile(stream).read("xl/worksheets/sheet1.xml")
    assert sheet_text("book", stream.getvalue(), None) == b"x\n\n\t5\n"


@pytest.mark.parametrize(
    ("read", "text", "keys", "words"),
    [
        (traced, "temperature\n21\n20", {}, "does not say so"),
        (traced, "temperature\n21\n20", {"unit": "linear"}, "does not say so"),
        (traced, "SINR (raw)\n21\n20", {}, "'raw' is no unit"),
        (traced, "SINR (dB)\n21\n20", {"unit": "linear"}, "states dB"),
        (traced, "pusch_snr\n21\n20", {}, "uplink"),
        (traced, "snr,frame\n1,0\n2,1", {"time_column": 2}, "set `time_unit`"),
        (traced, "snr,t_ms\n1,0\n2,1", {"time_column": 2, "time_unit": "s"}, "states ms"),
        (sized, "port\n80\n443", {}, "is read as a size"),
        (sized, "size (packets)\n8\n4", {}, "'packets' is no unit"),
        (sized, "bytes\n8\n4", {"unit": "kbit"}, "states bytes"),
        (rated, "distance,kbps\n1,400\n4,500", {}, "'distance' is read as an SINR"),
        (rated, "snr,price\n1,400\n4,500", {}, "'price' is read as a rate"),
        (traced, "alice\n21\n20", {"unit": "db"}, ""),
        (traced, "UE 1 (dB)\n21\n20", {}, ""),
        (traced, "C/I\n21\n20", {}, ""),
        (sized, "flow_bytes\n8\n4", {"unit": "bytes"}, ""),
        (sized, "size (packets)\n8\n4", {"unit": "bytes", "scale": 1460}, ""),
    ],
)
def test_another_name_gets_a_warning_with_the_files(read, text, keys, words):
    message = said(read(text, **keys))
    assert words in message and ("data.csv" in message) == bool(words)


@pytest.mark.parametrize(
    ("read", "text", "keys"),
    [
        *((traced, f"{name}\n21\n20", {}) for name in ("DL_tput", "goodput", "rx kB/s", "v (m)")),
        (traced, "SINR (0.1 dB)\n21\n20", {}),
        (traced, "snr,time (10 ms)\n1,0\n2,1", {"time_column": 2}),
        (sized, "size (ms)\n8\n4", {"unit": "bytes"}),
        (sized, "load (Mbit/s)\n8\n4", {"unit": "mbit"}),
        (sized, "size (GB)\n8\n4", {}),
        (sized, "size (1000 bytes)\n8\n4", {"unit": "bytes"}),
        (rated, "snr,rate (kbit/slot)\n1,400\n4,500", {}),
        (rated, "snr,rate (100 kbps)\n1,400\n4,500", {}),
        (rated, "snr (%),kbps\n1,400\n4,500", {}),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(read, text, keys):
    with pytest.raises(InputError, match=r"data\.csv: column"):
        read(text, **keys)


# From 20% to 1% in 1 dB, and from 15% to 0.5%.
AT_10_PERCENT_DB = [-2 + math.log(2) / math.log(20), 3 + math.log(1.5) / math.log(30)]
POINTS = [(1, -3, 0.9), (1, -2, 0.2), (1, -1, 0.01), (2, 2, 0.8), (2, 3, 0.15), (2, 4, 0.005)]


def test_curves_without_rates_say_that_those_are_guessed():
    scenario = case("bler-curve")
    thresholds_db, rates_kbps = scenario.rate.table()
    assert thresholds_db == pytest.approx(AT_10_PERCENT_DB) and "guessed" in said(scenario)
    assert rates_kbps == pytest.approx(1228.8 * 0.6 * np.log2(1 + 10 ** (thresholds_db / 10)))
    listed = case("bler-curve", {"rate.rates_kbps": [400, 900]})
    assert listed.rate.table()[1].tolist() == [400, 900] and listed.notices() == []


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ("MCS,SNR (dB),BLER,rate_kbps", lambda m, x, e: f"{m},{x},{e},{500 * m - 100}", {}),
        ("kbps,snr,PER", lambda m, x, e: f"{500 * m - 100},{x},{e:.1%}", {}),
        ("cqi,snr,BLER (%)", lambda m, x, e: f"{m},{x},{100 * e}", {"rates_kbps": [400, 900]}),
        ("snr,MCS 1,MCS 2", lambda m, x, e: f"{x}{',' * m}{e}", {"rates_kbps": [400, 900]}),
    ],
)
def test_every_layout_of_curves_gives_one_table(header, row, keys):
    scenario = rated("\n".join([header, *(row(*each) for each in POINTS[::-1])]), **keys)
    assert np.allclose(scenario.rate.table(), [AT_10_PERCENT_DB, [400, 900]])
    assert scenario.notices() == []


@settings(max_examples=25)
@given(st.floats(-20, 30), st.floats(0.5, 3), st.floats(0, 1))
def test_an_exponential_curve_gives_its_threshold(threshold_db, decades_per_db, offset):
    points = [(x, 0.1 * 10 ** (-decades_per_db * x)) for x in (np.arange(-1, 4) + offset) / 4]
    text = "\n".join(["snr,bler", *(f"{threshold_db + x:.9f},{e:.12f}" for x, e in points)])
    assert rated(text).rate.table()[0] == pytest.approx([threshold_db], abs=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("mcs,snr,bler\n1,0,0.9\n1,1,0.3", "the errors of mcs 1 do not fall through 10%"),
        ("mcs,snr,bler,kbps\n-,-,-,-\n1,0,0.9,400\n1,1,0.3,400", "do not fall through 10%"),
        ("mcs,snr,bler\n1,0,0.9\n1,1,0.01\n1,0,0.8", "line 4, column 'snr': '0' comes twice"),
        ("mcs,snr,bler,kbps\n1,0,0.9,4\n1,1,0,40\n2,0,1,0\n2,4,0,80", "the one rate of its curve"),
    ],
)
def test_a_faulty_curve_is_named(text, words):
    with pytest.raises(InputError, match=words):
        rated(text)


def test_a_table_that_lists_its_errors_stays_a_table():
    rate = rated("snr,mcs,bler,kbps\n0,1,0.2,400\n1,1,0.05,450\n2,2,0.2,600").rate
    assert rate.table()[0].tolist() == [0, 1, 2] and rate.revision() is None
