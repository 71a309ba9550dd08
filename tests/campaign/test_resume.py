"""What a second run reuses, redoes and refuses."""

import h5py
import pytest

import slotsim
from slotsim.campaign import PointsFailed
from slotsim.engines import numerics
from tests.campaign import cases
from tests.campaign.cases import contents, flows, stop


@pytest.fixture
def done(whole, out):
    out.write_bytes(whole.read_bytes())
    return out


def flip(path, offset):
    content = bytearray(path.read_bytes())
    content[offset] ^= 0x10
    path.write_bytes(content)


def test_the_same_run_again_runs_and_writes_nothing(done, started):
    written = done.stat().st_mtime_ns
    assert slotsim.run(flows(), done, jobs=1).to_dict() == slotsim.read(done).to_dict()
    assert not started
    assert done.stat().st_mtime_ns == written


def test_more_replications_and_sweep_values_reuse_what_is_done(done, tmp_path, started):
    larger = flows(run__replications=4, sweep={"scheduler.name": ["kh", "rr", "pf"]})
    with h5py.File(done):  # as a notebook would hold it
        slotsim.run(larger, done, jobs=1)
    ran = [(scenario.scheduler.name, number) for scenario, number in started]
    assert ran == [("kh", 0), ("kh", 1), ("kh", 2), ("kh", 3), ("rr", 3), ("pf", 3)]
    slotsim.run(larger, tmp_path / "fresh.h5", jobs=1)
    assert contents(done) == contents(tmp_path / "fresh.h5")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"run__seed": 2}, "different scenario"),
        ({"scheduler__name": "pf"}, "sweep.* changed"),
        ({"run__replications": 2}, "more replications"),
    ],
)
def test_only_force_discards_work(done, whole, settings, cause):
    with pytest.raises(slotsim.InputError, match=f"{cause}.*--force"):
        slotsim.run(flows(**settings), done, jobs=1)
    assert done.read_bytes() == whole.read_bytes()
    assert list(done.parent.iterdir()) == [done]
    slotsim.run(flows(**settings), done, jobs=1, force=True)
    assert slotsim.read(done).to_dict() == slotsim.run(flows(**settings), jobs=1).to_dict()


def test_force_leaves_nothing_of_the_surplus(done, tmp_path):
    fewer = flows(run__replications=2)
    slotsim.run(fewer, done, jobs=1, force=True)
    slotsim.run(fewer, done, jobs=1)
    slotsim.run(fewer, tmp_path / "fresh.h5", jobs=1)
    assert contents(done) == contents(tmp_path / "fresh.h5")


def test_force_need_not_be_repeated_for_an_unfinished_run(out, whole):
    stop(flows(run__replications=5), out, 0.4)
    with pytest.raises(KeyboardInterrupt):
        slotsim.run(flows(), out, jobs=1, force=True, progress=cases.interrupt_at(0))
    slotsim.run(flows(), out, jobs=1)
    assert contents(out) == contents(whole)


def test_each_point_logs_only_its_own_replications(out):
    slotsim.run(flows(sweep={"run.replications": [2, 3]}), out, jobs=1)
    with h5py.File(out) as file:
        owners = set(zip(file["flow_log/point"], file["flow_log/replication"], strict=True))
    assert owners == {(0, 0), (0, 1), (1, 0), (1, 1), (1, 2)}


def test_results_without_raw_work_are_replaced_only_by_their_like(done, whole):
    with h5py.File(done, "r+") as file:
        del file["resume"]
    for settings, cause in ({"run__seed": 2}, "seed changed"), ({"run__replications": 2}, "more"):
        with pytest.raises(slotsim.InputError, match=f"{cause}.*--force"):
            slotsim.run(flows(**settings), done, jobs=1)
    slotsim.run(flows(), done, jobs=1)
    assert contents(done) == contents(whole)


def test_a_changed_input_file_is_a_different_scenario(out, tmp_path):
    def with_sizes(text):
        (tmp_path / "sizes.csv").write_text(f"kbit\n{text}\n")
        sizes = {"dist": "empirical", "file": str(tmp_path / "sizes.csv"), "column": "kbit"}
        return flows(classes__web__size_kbit=sizes, scheduler__name="pf")

    slotsim.run(with_sizes("10\n20"), out, jobs=1)
    with pytest.raises(slotsim.InputError, match="input file"):
        slotsim.run(with_sizes("10\n21"), out, jobs=1)


@pytest.mark.parametrize("finished", [True, False])
def test_other_numerics_are_never_mixed_in(done, monkeypatch, started, finished):
    if not finished:
        done.unlink()
        stop(flows(), done, 0.6)
    monkeypatch.setitem(numerics.VERSIONS, "jakes", (9, lambda s: s.channel.memory == "jakes"))
    if finished:  # another model's version does not matter
        slotsim.run(flows(), done, jobs=1)
    else:
        stop(flows(), done, 0.7)
    monkeypatch.setitem(numerics.VERSIONS, "flows", (2, lambda scenario: True))
    with pytest.raises(slotsim.InputError, match="different numerics"):
        slotsim.run(flows(), done, jobs=1)
    started.clear()
    slotsim.run(flows(), done, jobs=1, force=True)
    assert len(started) == 6


@pytest.mark.parametrize("content", [b"", b"my thesis"])
def test_a_foreign_file_is_left_alone(out, content):
    out.write_bytes(content)
    with pytest.raises(slotsim.InputError, match=r"not a slotsim results file.*--force"):
        slotsim.run(flows(), out, jobs=1)
    assert out.read_bytes() == content


def test_a_replication_resumes_from_its_checkpoint(out, whole, short_chunks):
    stop(flows(), out, 0.25)  # halfway through the second
    so_far = slotsim.read(out)
    assert [point.replications for point in so_far.points] == [1, 0]
    assert "only 1 of 3" in so_far.warnings[0].message
    seen = []
    slotsim.run(flows(), out, jobs=1, progress=seen.append)
    assert 0.24 < seen[0].fraction < 0.3
    assert seen[-1][:3] == (pytest.approx(1), 6, 6)
    assert contents(out) == contents(whole)


def test_the_flow_log_is_on_disk_before_its_replication_ends(out, short_chunks):
    from slotsim.campaign.checkpoint.files import read_records

    stop(flows(), out, 0.1)
    pieces = map(read_records, out.parent.glob("*.parts/*.piece"))
    assert {record.kind for piece in pieces for record, _ in piece} == {"log", "snapshot"}


@pytest.mark.parametrize("which", [0, 3, -2, -1])
def test_a_damaged_piece_is_found_and_redone(out, whole, short_chunks, caplog, which):
    stop(flows(), out, 0.4)
    piece = sorted(out.parent.glob("*.parts/*.piece"))[which]
    flip(piece, -5) if which % 2 else piece.write_bytes(piece.read_bytes()[:-1])
    slotsim.run(flows(), out, jobs=1)
    assert f"{piece.name} is damaged" in caplog.text
    assert contents(out) == contents(whole)


@pytest.mark.parametrize(
    ("dataset", "redone"), [("cell_delay_s", 0), ("resume/tallies", 1), ("flow_log/size_kbit", 6)]
)
def test_a_damaged_file_is_mended(done, whole, started, dataset, redone):
    with h5py.File(done) as file:
        offset = file[dataset].id.get_offset()
    flip(done, offset + 9)
    slotsim.run(flows(), done, jobs=1)
    assert len(started) == redone
    assert contents(done) == contents(whole)


def test_the_time_limit_leaves_a_file_that_resumes(out, whole, monkeypatch):
    from slotsim.campaign.stop_control import StopControl

    with monkeypatch.context() as patch:

        def progress(status):
            if status.replications_done == 4:
                patch.setattr(StopControl, "elapsed_s", 3601)

        results = slotsim.run(flows(), out, jobs=1, time_limit_s=3600, progress=progress)
    assert [point.replications for point in results.points] == [3, 1]
    assert not results.complete
    with h5py.File(out) as file:
        assert file.attrs["complete"] == 0
    assert slotsim.run(flows(), out, jobs=1).complete
    assert contents(out) == contents(whole)


def test_a_failing_point_does_not_stop_the_others(out, tmp_path):
    (tmp_path / "rule.py").write_text(cases.PLUGIN)
    scenario = flows(
        sweep={"scheduler.params.limit_kbps": [0, 1e6, 500]},
        scheduler={"name": f"{tmp_path / 'rule.py'}:score", "params": {"limit_kbps": 1}},
    )
    with pytest.raises(PointsFailed, match=r"2 of 3 points failed.*limit_kbps = 0.*NaN") as caught:
        slotsim.run(scenario, out, jobs=1)
    for results in (caught.value.results, slotsim.read(out)):
        assert [point.replications for point in results.points] == [0, 3, 0]
        assert results.points[2].warnings[0].code == "failed"
        assert "failed" in str(results)


def test_a_bad_last_point_is_refused_before_the_first_runs(out):
    scenario = cases.permanent().replace(
        {"channel.memory": "markov", "sweep": {"channel.doppler_hz": [1, 900]}}
    )
    with pytest.raises(slotsim.InputError, match="doppler_hz = 900"):
        slotsim.run(scenario, out, jobs=1, progress=pytest.fail)
    assert not list(out.parent.iterdir())


@pytest.mark.parametrize("settings", [{"jobs": 0}, {"time_limit_s": -1}, {"executor": "tcp://"}])
def test_bad_arguments_are_named(settings):
    with pytest.raises(slotsim.InputError, match=next(iter(settings))):
        slotsim.run(flows(), **settings)
