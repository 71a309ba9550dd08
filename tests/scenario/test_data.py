"""Measured data gives what a clean file would, or the line and the cause."""

import contextlib
import pickle

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotsim.errors import InputError
from slotsim.scenario import Scenario, loads

CLEAN = "time,snr\n0,-3.5\n0.5,2\n1,7.25\n2,1\n"
SERIES = ([0, 0.5, 1, 2], [-3.5, 2, 7.25, 1], 2.5)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(content):
    if content is not None:
        with open("data.csv", "wb") as file:  # noqa: PTH123
            file.write(content.encode() if isinstance(content, str) else content)
    return {"file": "data.csv"}


def traced(content, **keys):
    trace = saved(content) | {"column": "snr", "time_column": "time"} | keys
    return Scenario(classes={"a": {"trace": trace}})


def series(scenario, user=0):
    time_s, snr_db, period_s = scenario.classes["a"].trace.series()[user]
    return time_s.tolist(), snr_db.tolist(), period_s


def sized(content, **keys):
    size_kbit = saved(content) | {"dist": "empirical"} | keys
    return Scenario(classes={"a": {"snr_db": 0, "arrivals_per_s": 1, "size_kbit": size_kbit}})


def rated(content, **keys):
    return Scenario(rate=saved(content) | {"model": "table"} | keys, classes={"a": {"snr_db": 0}})


def stamped(*times):
    return "time;snr\n" + "".join(f"{t};{v}\n" for t, v in zip(times, SERIES[1], strict=True))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        ("Messfahrt Süd;;\n\n" + CLEAN.replace(",", ";").replace(".", ",")).encode("cp1252"),
        "sep=;\n" + CLEAN.replace(",", ";") + ";\n;\n",
        CLEAN.replace(",", "\0\0,"),
        "# " + CLEAN.replace(",", "   "),
        'Time , SNR\ns,dB\n0,"\u22123,5"\n"0,5",2 dB\n\n1,"7,25"\nTime , SNR\n2,1',
        'cell,snr,note,time\n7,-3.5,"a, b",10\n7,2,,10.5\n8,7.25,"x\ny",11\n8,1,,12\n',
        "time,snr\n2,1\n1,7.25\n0.5,2\n0,-3.5\n",
        stamped(1700000000.1, 1700000000.6, 1700000001.1, 1700000002.1),
        stamped(1700000000100, 1700000000600, 1700000001100, 1700000002100),
        stamped("23:59:59", "23:59:59.5", "00:00:00", "0:00:01"),
        stamped("11:59:59 AM", "11:59:59.500 AM", "12:00:00 PM", "12:00:01 PM"),
        stamped(*(f"2019.12.16_13.40.0{s}" for s in (4, 4.5, 5, 6))),
        stamped(*(f"03/04/2024 09:00:0{s}" for s in (4, 4.5, 5, 6))),
        stamped(*(f"3 Apr 2024 09:00:0{s}" for s in (4, 4.5, 5, 6))),
        stamped("1/31/24 23:59:59", "1/31/24 23:59:59.5", "2/1/24 0:00", "2/1/24 0:00:01"),
        stamped(
            *(f"2024-03-31T0{t}" for t in ("1:59:59+01:00", "0:59:59.5Z", "3:00+02", "1:00:01Z"))
        ),
    ],
    ids=range(19),
)
def test_a_messy_trace_is_the_clean_one(content):
    scenario = traced(content)
    assert series(scenario) == SERIES and scenario.notices() == []


def test_units_and_formats_of_time():
    in_ms = stamped(0, 500, 1000, 2000)
    assert series(traced(in_ms, time_unit="MS")) == SERIES
    assert series(traced(in_ms.replace("time", "Time [ms]"), time_column="time [ms]")) == SERIES
    assert "set time_unit" in traced(in_ms).notices()[0].message
    days = stamped(*(45000.5 + s / 86400 for s in SERIES[0]))
    assert series(traced(days, time_unit="days")) == SERIES
    minutes = stamped("10:59.0", "10:59.5", "11:00.0", "11:01.0")
    assert series(traced(minutes, time_format="%M:%S.%f")) == SERIES


def test_missing_samples_repeats_and_gaps_are_counted():
    rows = "0,-,1\n1,5,2\n2,,3\n3,2147483647,4\n3,6,5\n,9,9\n4,-999,6\n60,7,7\n"
    scenario = traced("time,snr,b\n" + rows, column=["snr", "b"], missing=-999)
    assert series(scenario) == ([0, 3, 60], [5, 6, 7], 61)
    assert series(scenario, 1) == ([0, 1, 2, 3, 4, 60], [1, 2, 3, 5, 6, 7], 61)
    texts = ["4 of 14 samples missing", "1 of 8 rows have no time", "1 of 8 rows repeat", "56 s"]
    assert all(text in n.message for text, n in zip(texts, scenario.notices(), strict=True))


def test_an_empty_cell_keeps_its_place_in_time():
    scenario = traced("snr\n1,5\n\n3\n4\n\n", time_column=None, interval_s=2)
    assert series(scenario) == ([0, 4, 6], [1.5, 3, 4], 8)


def test_hdf5_datasets_matrices_and_tables():
    with h5py.File("data.csv", "w") as file:  # known by its content, not its name
        file["log/t"] = [[0, 500, 1000, 2000]]
        file["log/t"].attrs["units"] = "ms"
        file["both"] = np.transpose([[1, np.nan, 3, 4], SERIES[1]])
        file["table"] = np.rec.fromarrays(SERIES[:2], names="t,snr")
    scenario = traced(None, column=["both/1", "both/2"], time_column="/log/t")
    assert series(scenario, 1) == SERIES and series(scenario)[0] == [0, 1, 2]
    assert series(traced(None, column="table/snr", time_column="table/t")) == SERIES
    with pytest.raises(InputError, match="did you mean 'table/snr'"):
        traced(None, column="table/sinr", time_column="table/t")


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("1200.5\n35\n35\n", {}),
        ("size,\n1200.5,\n35,\n35,\n", {}),
        ("size\n1 200,5\n35\n35\n", {}),
        ("Sizes\n\nkbit used\n1.200,5\n35\n35\n", {}),
        ('id,size\n1,"1,200.5"\n2,35\n3,n/a\n4,35\n', {"column": "Size"}),
        ("a;1 200,5\nb;35\nc;35\n", {"column": 2}),
        ("size\n1200,500\n35\n35\n", {"column": "size"}),
    ],
)
def test_an_empirical_law(content, keys):
    scenario = sized(content, **keys)
    assert np.allclose(scenario.classes["a"].size_kbit.atoms(), [[35, 1200.5], [2 / 3, 1 / 3]])
    assert ["1 of 4" in each.message for each in scenario.notices()] == [True] * ("n/a" in content)


@pytest.mark.parametrize(
    "content",
    [
        "-4,307.2\n3,1228.8\n",
        "snr,rate\n-,kbit/s\n-4,307.2\n3,1228.8\n",
        "My modem\nRate (kbit/s);SNR (dB)\n1228,8;3\n307,2;-4\n",
        "cqi,modulation,threshold_db,rate_kbps\n1,QPSK,-4,307.2\n2,8PSK,3,1228.8\n",
    ],
)
def test_a_rate_table(content):
    assert np.array_equal(rated(content).rate.table(), [[-4, 3], [307.2, 1228.8]])


@pytest.mark.parametrize(
    ("read", "content", "words"),
    [
        (traced, CLEAN + "3,abc", "line 6, column 'snr': 'abc' is not a number"),
        (traced, CLEAN + "3,-999", "line 6, column 'snr': '-999' is outside ±100 dB"),
        (traced, CLEAN + "3,1,5", "line 6: 3 cells under a header of 2"),
        (traced, CLEAN + "0.1,0", "line 6, column 'time': '0.1' is earlier"),
        (traced, CLEAN + "Average,1.7", "line 6: a total is not a sample"),
        (traced, 'time,snr,note\n0,1,"open\n1,2,x\n2,3,y\n', "line 2: a quote is left open"),
        (traced, CLEAN.replace("snr", "sinr"), "no column 'snr'; did you mean 'sinr'?"),
        (traced, "time,snr,SNR ,snr\n0,1,2,3", "several columns 'snr'"),
        (traced, "time,snr\n0,-\n1,-", "every value in column 'snr' is missing"),
        (traced, "time,snr\n", "no rows"),
        (traced, "time,snr\n01/02/24 23:59,1\n02/02/24 0:01,2", "day-first or month-first"),
        (traced, "time,snr\n45000.5,1\n45000.50001,2", "set time_unit"),
        (traced, "time,snr\n10:59.5,1\n11:00.0,2", "time_format"),
        (traced, b"PK\x03\x04", "save or unpack it as CSV"),
        (traced, b"\x89HDF\r\n\x1a\n" + bytes(50), "damaged or cut short"),
        (sized, "size\n5\n-2\n", "can give -2 (data.csv, line 3"),
        (sized, "size\n1,234\n12,500\n", "line 2, column 'size': '1,234' could be a decimal"),
        (sized, "size\n1.5\n2,5\n", "line 3"),
        (sized, "size\n#DIV/0!\n3\n", "line 2"),
        (sized, "size\nabout 5\n3\n", "line 2"),
        (sized, "1\nabc\n3\n", "line 2"),
        (sized, "a,b\n1,2\n", "choose one with `column`"),
        (rated, "snr,rate\n1,10\n5,20\n3,30\n", "line 4, column 'snr': '3' is out of order"),
        (rated, "snr,rate\n1,10\n5,\n", "line 3, column 'rate': '' is missing"),
        (rated, "snr,rate_mbps\n1,10\n", 'set unit = "mbps"'),
    ],
)
def test_a_fault_is_named(read, content, words):
    with pytest.raises(InputError, match=r"data\.csv") as refusal:
        read(content)
    assert words in str(refusal.value) and "\n" not in str(refusal.value)


def test_the_decimal_mark_can_be_stated():
    means = [sized("size\n1,234\n", decimal=m).classes["a"].size_kbit.expectation for m in ",."]
    assert means == [1.234, 1234]


def test_a_scenario_carries_its_data(tmp_path):
    scenario = traced(CLEAN)
    assert traced(CLEAN + "3,0").fingerprint() != scenario.fingerprint()
    (tmp_path / "data.csv").unlink()
    assert series(pickle.loads(pickle.dumps(scenario)).replace({"run.seed": 2})) == SERIES
    assert series(loads(scenario.to_toml(), scenario.attachments())) == SERIES


def test_swept_files_of_one_name_stay_apart(tmp_path):
    for day in "ab":
        (tmp_path / day).mkdir()
        (tmp_path / day / "log.csv").write_text(CLEAN + "3,0" * (day == "b"))
    scenario = traced(CLEAN).replace({"sweep.classes.a.trace.file": ["a/log.csv", "b/log.csv"]})
    assert loads(scenario.to_toml(), scenario.attachments()) == scenario
    assert len({point.fingerprint() for _, point in scenario.points()}) == 2


@settings(max_examples=80)
@given(st.lists(st.sampled_from([*'\n\n,,; ".:-#19', "time", "snr", "1e999"])).map("".join))
def test_any_text_is_read_or_refused_cleanly(text):
    for read in (traced, sized, rated):
        for start in ("", "time,snr\n"):
            with contextlib.suppress(InputError):
                assert read(start + text).fingerprint()
