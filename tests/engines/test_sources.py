"""Drawn sizes, jitter and replayed files, seen in the queue of a user who is never served."""

import numpy as np
import pytest
from scipy import stats

import slotsim
from slotsim import Scenario, engines
from slotsim.cli import main
from slotsim.errors import InputError
from tests.engines.stepped import finished

SIZES = {"dist": "normal", "mean": 5, "sd": 2, "min": 2.5, "max": 7.5}
JITTER = {"dist": "uniform", "low": -4, "high": 4}
FRAMES = "time_ms,bytes\n0,5000\n30,700\n10,500\n30,800\n45,0\n"  # in the order of coding
REPLAY = {"file": "frames.csv", "column": "bytes", "unit": "bytes", "time_column": "time_ms"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "frames.csv").write_text(FRAMES)


def source(packets, slots=2000, count=1, snr_db=-90, **tables):
    run = {"slots": slots, "slot_ms": 1, "warmup": 0}
    return Scenario(
        run=run, classes={"a": {"snr_db": snr_db, "count": count, "packets": packets}}, **tables
    )


def arrivals(packets, slots, count=1):
    """For each user, the slots in which its queue grew, and by how much."""
    run = engines.start(source(packets, slots, count), 0)
    while not run.run_to(slots, 1 << 40):
        pass
    for user in run.state.users[:count]:
        found, index = [], user["first_entry"]
        while index >= 0:
            found.append(run.state.entries[index])
            index = found[-1]["next"]
        yield np.array([(each["arrival_slot"], each["kbit"]) for each in found]).T


def test_sizes_follow_their_cut_law_across_batches_and_users():
    sizes = np.array([kbit for _, kbit in arrivals({"size_kbit": SIZES}, 5000, 3)])
    assert len(np.unique(sizes)) == sizes.size == 15_000
    assert stats.kstest(sizes.ravel(), stats.truncnorm(-1.25, 1.25, 5, 2).cdf).pvalue > 0.001


def test_jitter_moves_each_packet_from_its_own_due_time():
    packets = {"size_kbit": 1, "period_ms": 10}
    (due, _), (slots, _) = (
        next(arrivals(p, 50_000)) for p in (packets, packets | {"jitter_ms": JITTER})
    )
    moved = slots[1:4990] - due[1:4990]
    assert (moved.min(), moved.max()) == (-4, 4)
    # Rounding to slots adds about 1/12 to the variance; its standard error is 0.07.
    assert moved.var() == pytest.approx(64 / 12 + 1 / 12, abs=0.3)
    assert abs(np.corrcoef(moved[1:], moved[:-1])[0, 1]) < 0.06


def test_a_jitter_wider_than_the_period_loses_no_packet():
    wide = {"dist": "exponential", "mean": 30}
    ((slots, _),) = arrivals({"size_kbit": 1, "period_ms": 2, "jitter_ms": wide}, 20_000)
    assert (
        len(slots) == pytest.approx(10_000, abs=200) and np.bincount(slots.astype(int)).max() > 20
    )


def test_a_file_is_replayed_in_a_loop_from_each_users_own_start():
    starts = []
    for slots, kbit in arrivals(REPLAY, 400, 300):
        first = int(np.argmax(kbit))
        assert kbit[first : first + 8] == pytest.approx([40, 4, 5.6, 6.4] * 2)
        assert (slots[first : first + 8] - slots[first]).tolist() == [0, 10, 30, 30, 60, 70, 90, 90]
        starts.append(slots[first])
    assert stats.chisquare(np.bincount(np.array(starts, int) // 10, minlength=6)).pvalue > 0.001


@pytest.mark.parametrize(
    ("packets", "kbps"),
    [
        (REPLAY | {"jitter_ms": JITTER}, 56 / 0.06),
        (REPLAY | {"time_column": None, "period_ms": 40}, 56 / 0.2),
        (
            {
                "period_ms": 40,
                "size_kbit": {
                    "dist": "empirical",
                    "file": "frames.dat",
                    "column": 4,
                    "unit": "bytes",
                },
            },
            350,
        ),
        (
            {"size_kbit": SIZES | {"max": None}, "probability": 0.1},
            100 * stats.truncnorm(-1.25, 99, 5, 2).mean(),
        ),
    ],
)
def test_a_light_source_is_carried_at_the_rate_that_theory_gives(packets, kbps, tmp_path):
    (tmp_path / "frames.dat").write_text(
        "1\tI\t0\t5000\n2\tP\t40\t700\n3\tP\t80\t500\n4\tP\t120\t800\n"
    )
    metrics = slotsim.run(source(packets, 12_000, snr_db=20), jobs=1).points[0].metrics
    carried = metrics["cell.throughput_kbps"]
    assert (
        carried.theory == pytest.approx(kbps) and metrics["classes.packet_delay_ms"].theory is None
    )
    assert abs(carried.mean - kbps) < 2 * carried.ci95 + 0.005 * kbps


def test_schedulers_meet_the_same_packets_and_a_resumed_run_does_too():
    packets = {"size_kbit": SIZES, "period_ms": 3, "jitter_ms": JITTER, "buffer_packets": 3}
    scenario = source(packets, 9000, 4, 5).replace({"classes.b": {"snr_db": 0, "packets": REPLAY}})
    whole, other = finished(scenario), finished(scenario.replace({"scheduler.name": "rr"}))
    assert whole.state.counters["draw_batch"][0] > 1
    assert np.array_equal(whole.state.counters["draws_taken"], other.state.counters["draws_taken"])
    run = engines.start(scenario, 0)
    while not run.done:
        engines.advance([run], 0.001)
        snapshot, run = run.snapshot(), engines.start(scenario, 0)
        assert run.restore(snapshot)
    np.testing.assert_equal(run.tally(), whole.tally())
    for array, field, value in (("counters", "draws_taken", 4095), ("users", "queue", None)):
        spoilt = whole.snapshot()
        records = spoilt[f"state.{array}"]
        (records[field] if value else records[field]["frame"])[:] = value or 4
        assert not engines.start(scenario, 0).restore(spoilt)


def test_a_replayed_file_is_shown_by_check_and_travels_with_the_results(tmp_path, capsys):
    (tmp_path / "s.toml").write_text((scenario := source(REPLAY, snr_db=20)).to_toml())
    assert main(["check", "s.toml", "-j1"]) == 0
    assert "4 packets in a loop of 0.06 s, which offers 933.33 kbit/s" in capsys.readouterr().out
    slotsim.run(scenario, "out.h5", jobs=1)
    (tmp_path / "frames.csv").unlink()
    assert slotsim.read("out.h5").scenario == scenario


@pytest.mark.parametrize(
    ("packets", "text", "words"),
    [
        ({}, "", "size_kbit: is required"),
        (REPLAY | {"size_kbit": 1}, FRAMES, "contradicts size_kbit"),
        (REPLAY | {"period_ms": 1}, FRAMES, "contradicts period_ms"),
        (REPLAY | {"time_column": None}, FRAMES, "needs time_column or period_ms"),
        (REPLAY | {"unit": None}, FRAMES, 'is not in kbit; set unit = "bytes"'),
        (REPLAY | {"column": "time_ms"}, FRAMES, "column 'time_ms'"),
        (REPLAY | {"column": "mbps"}, "time_ms,mbps\n0,1\n1,2\n", "is a bit rate"),
        (REPLAY, "time_ms,bytes\n0,1\n1,-2\n", "line 3.* is no size"),
        (REPLAY, "time_ms,bytes\n0,0\n1,0\n", "no size above 0"),
        (REPLAY, "time_ms,bytes\n5,1\n5,2\n", "two different"),
        (REPLAY, "time_ms,bytes\n0,1\n1e-6,2\n", "packets to each of 1 users at once"),
        ({"size_kbit": 1, "unit": "bytes"}, "", "unit.*goes with file"),
        ({"size_kbit": 1, "jitter_ms": JITTER}, "", "needs period_ms"),
        ({"size_kbit": SIZES | {"min": None}}, "", "can be negative"),
        (
            {
                "size_kbit": 1,
                "period_ms": 1,
                "jitter_ms": {"dist": "lognormal", "mean": 9, "cv": 9},
            },
            "",
            "cut it with min and max",
        ),
        (
            {
                "size_kbit": 1,
                "period_ms": 9,
                "jitter_ms": {"dist": "empirical", "file": "frames.csv"},
            },
            "jitter_us\n5\n9\n",
            "set scale = 0.001",
        ),
    ],
)
def test_bad_packets_are_refused_by_name(packets, text, words, tmp_path):
    (tmp_path / "frames.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        source(packets)


def test_doubtful_rows_and_times_are_warned_of(tmp_path):
    (tmp_path / "frames.csv").write_text("time,bytes\n0,1\n40,\n80,3\n")
    codes = {notice.code for notice in source(REPLAY | {"time_column": "time"}).notices()}
    assert codes == {"missing-samples", "trace-timing"}
