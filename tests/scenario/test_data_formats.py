"""Every format and layout gives the same samples, and none can run code or fill the memory."""

import gzip
import io
import pickle
import sys
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from slotsim.errors import InputError
from slotsim.scenario import Scenario, Trace, load, loads
from slotsim.scenario.datafiles import delimited, formats, matlab
from slotsim.scenario.datafiles.cells import numbers
from slotsim.scenario.datafiles.series import Series
from slotsim.scenario.datafiles.table import Options
from slotsim.scenario.files import Folder

SNR = np.array([[-3.5, 10], [2, 11.25], [7.25, 9], [1, -8]])  # a column for each user
TEXT = b"a,b\n-3.5,10\n2,11.25\n7.25,9\n1,-8\n"


def attached(content):
    return Folder(None).add("data", content.encode() if isinstance(content, str) else content)


def traced(content, **keys):
    keys = keys if "time_column" in keys else keys | {"interval_s": 1}
    trace = {"file": attached(content), "column": "snr"} | keys
    return Trace(**trace)


def scenario_of(content, **keys):
    Path("data").write_bytes(content.encode() if isinstance(content, str) else content)
    return Scenario(classes={"a": {"trace": {"file": "data", "column": "snr"} | keys}})


def samples(trace):
    return [each.snr_db.tolist() for each in trace.series()]


def written(save, *args, **kwargs):
    save(stream := io.BytesIO(), *args, **kwargs)
    return stream.getvalue()


def matlab_v73(stream, matrix):
    with h5py.File(stream, "w", userblock_size=512) as file:
        file["snr"] = matrix.T
        file["snr"].attrs["MATLAB_class"] = np.bytes_("double")


def hdf5(stream, matrix):
    with h5py.File(stream, "w") as file:
        file["snr"] = matrix


def workbook(stream, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)


SHEET = [["Route 4"], [], ["a", "b"], *SNR.tolist()]
MATRIX = ["snr/1", "snr/2"]
FILES = {
    "gzip": (gzip.compress(TEXT), {"column": ["a", "b"]}),
    "npy": (written(np.save, SNR), {"column": [1, 2]}),
    "npy in Fortran's order": (written(np.save, np.asfortranarray(SNR, ">f4")), {"column": [1, 2]}),
    "npy by rows": (written(np.save, SNR.T), {"column": [1, 2], "transpose": True}),
    "npy of records": (written(np.save, np.rec.fromarrays(SNR.T)), {"column": ["f0", "f1"]}),
    "npz": (written(np.savez_compressed, snr=SNR, other=[1]), {"column": MATRIX}),
    "mat": (written(savemat, {"snr": SNR, "note": "x"}, do_compression=True), {"column": MATRIX}),
    "mat struct": (
        written(savemat, {"log": {"a": SNR[:, 0], "b": SNR[:, 1]}}),
        {"column": ["log/a", "log/b"]},
    ),
    "mat v7.3": (written(matlab_v73, SNR), {"column": MATRIX}),
    "mat v7.3 by rows": (written(matlab_v73, SNR.T), {"column": MATRIX, "transpose": True}),
    "xlsx": (written(workbook, notes=[["Read me"]], log=SHEET), {"column": ["a", "b"]}),
    "xlsx sheet": (written(workbook, x=[[1]], log=SHEET), {"column": ["a", "b"], "sheet": "log"}),
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_users(name):
    content, keys = FILES[name]
    trace = traced(content, **keys)
    assert samples(trace) == SNR.T.tolist() and trace.repairs() == []


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_read_or_refused_cleanly(name):
    content, keys = FILES[name]
    with pytest.raises(InputError):
        scenario_of(content[: len(content) * 2 // 3], interval_s=1, **keys)
    for at in range(0, len(content), len(content) // 12):
        try:
            scenario_of(content[:at] + b"\xfe" + content[at + 1 :], interval_s=1, **keys)
        except InputError as refusal:
            assert "data" in str(refusal)


class _Trap:
    def __reduce__(self):
        return open, ("unpickled", "w")


@pytest.mark.parametrize("save", [np.save, lambda stream, x: np.savez(stream, snr=x)])
def test_nothing_is_unpickled(save):
    with pytest.raises(InputError, match="pickled"):
        scenario_of(written(save, np.array([_Trap(), _Trap()])), interval_s=1)
    with pytest.raises(InputError):
        scenario_of(pickle.dumps(_Trap()), interval_s=1)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(b"snr\n" + b"0\n" * 2**20),
        written(np.savez_compressed, snr=np.zeros(2**18)),
        written(savemat, {"snr": np.zeros(2**18)}, do_compression=True),
    ],
    ids=["gzip", "npz", "mat"],
)
def test_the_limit_applies_after_decompression(content, monkeypatch):
    for module in (formats, matlab):
        monkeypatch.setattr(module, "MAX_DATA_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
        scenario_of(content, interval_s=1)


def test_a_workbook_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"pip install '.\[excel\]'"):
        scenario_of(FILES["xlsx"][0], interval_s=1)


def test_only_a_file_that_is_read_anew_gets_a_new_fingerprint():
    def fingerprint(content):
        return scenario_of(content, column=MATRIX, interval_s=1).fingerprint()

    files = [written(hdf5, SNR), written(matlab_v73, SNR.T), written(matlab_v73, SNR)]
    now = list(map(fingerprint, files))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Trace, "revision", lambda self: None)
        assert [fingerprint(f) == new for f, new in zip(files, now, strict=True)] == [1, 1, 0]


def test_a_trace_keeps_the_fingerprint_of_the_first_release():
    scenario = scenario_of("time,snr\n0,-3.5\n1,2\n", time_column="time")
    assert scenario.fingerprint().startswith("1d44696eaa5a2f66")


def rows_of(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


TIMES, LEVELS = range(40), [(-1) ** k * k / 4 for k in range(40)]
FADED = np.random.default_rng(1).exponential(5, 200)
VECTORS = """run,type,module,name,attrname,attrvalue,vectime,vecvalue
G,vector,Net.ue[10].phy,sinr:vector,,,0 1,3 4
G,vector,Net.ue[2].phy,sinr:vector,,,0 1,1 2
G,vector,Net.ue[2].phy,cqi:vector,,,0 1,9 9
"""
BY_VECTOR = {"column": "vecvalue", "time_column": "vectime"}


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (rows_of("snr", FADED), {}, "looks like a power ratio"),
        ("sinrLinear\n3\n20\n", {"column": 1}, 'set unit = "linear"'),
        ("RSRQ\n-9\n-12\n", {"column": 1}, "is no SINR"),
        ("RSRP_UE1\n-90\n-82\n", {"column": 1, "unit": "db"}, "is no SINR"),
        ("level\n-90\n-82\n", {"column": 1}, "looks like a power in dBm"),
        ("snr\n3\n-2\n", {"unit": "linear"}, "negative power ratio"),
        ("snr\n3\n16\n", {"unit": "cqi"}, "no CQI from 0 to 15"),
        ("rnti,snr\n1,-3\n1,4\n2,5\n2,6\n", {}, 'set user_column = "rnti"'),
        (rows_of("t,node,snr", TIMES, [1, 2] * 20, LEVELS), {"time_column": "t"}, '"node"'),
        ("t,who,snr\n0,a,-1\n0,b,2\n1,a,3\n1,b,4\n", {"time_column": "t"}, 'user_column = "who"'),
        ("rnti,cellId,snr\n1,1,-1\n1,2,2\n1,1,3\n1,2,4\n", {"user_column": "rnti"}, '"cellId"'),
        ("ue,snr\n1,-3\n2,4\n", {"where": {"ue": 3}}, "`where` can pick '1', '2'"),
        (VECTORS, BY_VECTOR | {"user_column": "module"}, 'column "name"'),
        (written(np.save, SNR.T), {"column": [1, 2]}, "set transpose"),
        (written(workbook, x=[[1]], y=[[2]]), {}, "choose one with `sheet`"),
        (written(savemat, {"snr": [1j, 2]}), {}, "neither real numbers nor text"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_doubt_names_the_key_that_settles_it(content, keys, words):
    with pytest.raises(InputError) as refusal:
        scenario_of(content, **keys, **{} if "time_column" in keys else {"interval_s": 1})
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "values"),
    [("Node", [7] * 10 + [8] * 10 + [7] * 20), ("Direction", [90, 180] * 20), ("id", TIMES)],
)
def test_a_drive_log_is_one_user(name, values):
    trace = traced(rows_of(f"t,{name},snr", TIMES, values, LEVELS), time_column="t")
    assert samples(trace) == [LEVELS] and trace.repairs() == []


def test_users_are_in_ascending_order_whatever_their_spelling():
    keys = BY_VECTOR | {"user_column": "module", "where": {"name": "sinr:vector"}}
    assert samples(traced(VECTORS, **keys)) == [[1, 2], [3, 4]]
    named = "ue,snr\nBo,-1\nanna,2\nbo,3\nAnna,4\n"
    assert samples(traced(named, user_column="ue")) == [[2, 4], [-1, 3]]


def test_a_sweep_can_pick_the_user():
    scenario = scenario_of("ue,snr\n1,-3\n2,4\n", interval_s=1, where={"ue": 1})
    scenario = scenario.replace({"sweep.classes.a.trace.where.ue": [1, 2]})
    points = loads(scenario.to_toml(), scenario.attachments()).points()
    assert [samples(point.classes["a"].trace) for _, point in points] == [[[-3]], [[4]]]
    assert len({point.fingerprint() for _, point in points}) == 2


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ("SIZE_KBIT\n8\n24\n", {"dist": "empirical"}, 16),
        ("bytes\n1000\n3000\n", {"dist": "empirical", "unit": "bytes"}, 16),
        ("bytes\n1000\n3000\n", {"dist": "empirical"}, 'set unit = "bytes"'),
        ("size\n1\n3\n", {"dist": "empirical", "unit": "ms"}, 'must be one of "kbytes"'),
        ("size,probability\n1,0.9\n3,0.1\n", {"dist": "empirical", "column": 1}, '"choice"'),
        ("1000 0.5\n1000 0.6\n6000 1\n", {"dist": "piecewise", "unit": "bytes"}, 16),
        ("# sizes of a web search\n8 0\n24 1\n", {"dist": "piecewise", "unit": "kbit"}, 16),
        ("cdf;kbit\n0%;8\n100%;24\n", {"dist": "piecewise"}, 16),
        ("1 1 0\n3 1 1\n", {"dist": "piecewise", "unit": "bytes", "scale": 1000}, 16),
        ("1 0\n3 0.9\n", {"dist": "piecewise", "unit": "kbit"}, "must end at 1 or 100"),
        ("0 0.2\n3 1\n", {"dist": "piecewise", "unit": "kbit"}, "must be positive"),
    ],
)
def test_sizes_have_the_unit_that_is_stated(content, keys, expected):
    Path("data").write_text(content)
    overrides = {"classes.downloads.size_kbit": {"file": str(Path("data").absolute())} | keys}
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            load("cell", overrides)
    else:
        size_kbit = load("cell", overrides).classes["downloads"].size_kbit
        assert size_kbit.expectation == pytest.approx(expected)


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("SINR,CQI", "is no bit rate"),
        ("CQI,efficiency", "`threshold_column`"),
        ("MCS,Rate", "`threshold_column`"),
        ("SINR,ThroughputMbps", 'unit = "mbps"'),
        ("SINR,RATE_MBPS", 'unit = "mbps"'),
        ("SINR,Rate (kB/s)", "convert it"),
        ("SINR,Rate", "has no unit"),
        ("SINR,RATE_KBPS", None),
    ],
)
def test_a_rate_table_in_doubt(header, words):
    Path("data").write_text(f"{header}\n1,2\n4,5\n")
    tables = {"rate": {"model": "table", "file": "data"}, "classes": {"a": {"snr_db": 0}}}
    if words is None:
        assert Scenario(**tables).rate.table()[1].tolist() == [2, 5]
    else:
        with pytest.raises(InputError, match=words):
            Scenario(**tables)


LEVEL = st.integers(-300, 400).map(lambda tenths: tenths / 10)


@given(st.lists(st.tuples(LEVEL, LEVEL, LEVEL), min_size=2, max_size=6), st.randoms())
def test_long_and_linear_is_wide_and_in_db(matrix, random):
    rows = ["t\tIMSI\tsnr"]
    for time, levels in enumerate(matrix):
        each = [
            f"{time}\t{u}\t{10 ** (x / 10)!r}" for u, x in zip((2, 10, 11), levels, strict=True)
        ]
        rows += random.sample(each, 3)
    trace = traced("\n".join(rows), time_column="t", user_column="IMSI", unit="linear")
    np.testing.assert_allclose(samples(trace), np.transpose(matrix), atol=1e-9)
    assert {each.period_s for each in trace.series()} == {len(matrix)}


@given(st.lists(LEVEL, min_size=1, max_size=5), st.integers(0, 30), st.integers(1, 30))
def test_the_mean_of_a_stretch_is_that_of_its_half_seconds(levels, start, length):
    series = Series(np.arange(len(levels), dtype=float), np.array(levels), len(levels))
    halves = [levels[k // 2 % len(levels)] for k in range(start, start + length)]
    found = series.mean_db(start / 2, (start + length) / 2)
    assert found == pytest.approx(np.mean(halves), abs=1e-9)


@given(st.lists(st.datetimes(), min_size=2, max_size=4, unique_by=lambda t: t.year))
def test_dates_with_the_year_first_agree_with_strptime(moments):
    form = "%Y.%m.%d_%H.%M.%S"
    stamps = sorted(f"{2000 + t.year % 400 + 400 * k}{t:{form[2:]}}" for k, t in enumerate(moments))
    text = rows_of("t,snr", stamps, LEVELS[: len(stamps)])
    fast, slow = (traced(text, time_column="t", time_format=f).series()[0] for f in (None, form))
    assert fast.time_s.tolist() == slow.time_s.tolist()


ODD_CELLS = ["", " ", "-", "n/a", "NaN", "1e3", "+2", "inf", "1_0", "x", '"3"', '"4,5"', "7 dB"]
ODD_ROWS = ["", "# note", "t|snr|ue", "||", "1|2", "1|2|a|", "1|2| |a", "1| |2|a", "1|2|a|b"]
ODD_ROW = st.sampled_from(ODD_ROWS) | st.sampled_from(ODD_CELLS).map("5|{}|a".format)


@settings(max_examples=150)
@given(
    st.sampled_from([",.", ";,", "\t.", " ."]),
    st.sampled_from(["\n", "\r\n"]),
    st.dictionaries(st.integers(0, 39), ODD_ROW, max_size=3),
)
def test_numpy_reads_a_block_as_csv_reads_the_whole(marks, line_end, odd):
    rows = ["t|snr|ue", *(odd.get(k, f"{k}|{LEVELS[k]}|ue{k % 3}") for k in TIMES), ""]
    content = line_end.join(rows).translate(str.maketrans("|.", marks)).encode()

    def read(block_bytes):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(delimited, "BLOCK_BYTES", block_bytes)
            try:
                t, snr = delimited.TextTable("data", content, Options(("t", "snr"))).read([1, 2])
                places = list(map(snr.locate, range(len(snr.values))))
                return repr((numbers(t).tolist(), numbers(snr).tolist(), places))
            except InputError as refusal:
                return str(refusal)

    assert read(48) == read(10**6)
