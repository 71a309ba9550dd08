"""The timeline and the series: they change no result, and add up to the run's own."""

import math

import numpy as np
import pytest
from scipy import stats

import slotsim
from slotsim import InputError, engines
from slotsim.cli import main
from slotsim.engines import timeline
from tests.engines.courses import CELLS, FLOWS, LINE, NETWORK, scenario
from tests.engines.stepped import finished
from tests.reference.channel import TableRate

CASES = CELLS | {"network": NETWORK}
CASES |= {name: CELLS["flows"] | {"scheduler": {"name": name}} for name in ("kh", "rr", "score")}
CASES["joint"] = CELLS["packets"] | {"scheduler": {"name": "joint", "frame": "KRW"}}
CASES["blocks"] = CELLS["harq"] | NETWORK | {"cell": NETWORK["cell"] | {"carrier_ghz": 0.1}}
CASES["blocks"]["classes"] = NETWORK["classes"] | {"b": CELLS["voice"]["classes"]["a"]}
WHOLE = {"run.warmup": 0, "output.timeline_slots": 1500}


def run(tables, keys=None):
    return slotsim.run(scenario(tables, keys), jobs=1)


@pytest.mark.parametrize("name", CASES)
def test_recording_changes_no_counter(name):
    plain = finished(scenario(CASES[name])).tally()
    keys = {"output.timeline_slots": 300, "output.series_s": 0.07}
    recorded = finished(scenario(CASES[name], keys)).tally()
    assert len(recorded["timeline"]) and len(recorded["series"]) == 36
    for key, counter in plain.items():
        np.testing.assert_array_equal(recorded[key], counter, err_msg=key)


@pytest.mark.parametrize("name", CASES)
def test_the_timeline_is_the_run_itself(name):
    own = scenario(CASES[name], WHOLE | {"output.series_s": 0.25})
    tally = finished(own).tally()
    rows, users = tally["timeline"], len(tally["user_kbit"])
    slots = np.bincount(rows["user"], rows["served"])[:users]
    assert slots * own.slot_s / own.channel.subbands == pytest.approx(tally["user_service_s"])
    offered_kbit = np.bincount(rows["user"], rows["rate_kbps"])[:users] * own.slot_s
    assert offered_kbit == pytest.approx(tally["user_offered_kbit"], rel=1e-5)
    by_step = np.bincount(rows["slot"] // 150, rows["sent_kbit"], 10)
    assert by_step.any() and tally["series"][:, 1].sum(axis=1) == pytest.approx(by_step, abs=1e-3)


@pytest.mark.parametrize(
    "name", ["backlogged", "flows", "packets", "markov", "nakagami", "network"]
)
def test_each_rate_follows_from_its_sinr(name):
    rows = run(CASES[name], {"output.timeline_slots": 200}).timeline()
    rate, margin_db = TableRate(), CASES[name].get("channel", {}).get("margin_db", 0)
    low, high = (
        np.array([rate(10 ** ((db - margin_db + slack) / 10)) for db in rows["sinr_db"].tolist()])
        for slack in (-1e-3, 1e-3)
    )
    assert (low - 0.01 <= rows["rate_kbps"]).all() and (rows["rate_kbps"] <= high + 0.01).all()
    assert len(set(rows["rate_kbps"])) > 4


@pytest.mark.parametrize("m", [1, 2.5])
@pytest.mark.parametrize("subbands", [1, 2])
def test_the_sinr_has_the_fadings_law_beyond_the_rate_table_too(m, subbands):
    channel = {"fading": "nakagami", "m": m, "subbands": subbands}
    rows = run({"classes": {"a": {"snr_db": 25}}, "channel": channel}, WHOLE).timeline()
    powers = stats.gamma(m, scale=10**2.5 / m).rvs((20_000, subbands), random_state=1)
    assert stats.ks_2samp(rows["sinr_db"], 10 * np.log10(powers).mean(axis=1)).pvalue > 1e-4


@pytest.mark.parametrize("name", ["pf", "kh", "rr"])
def test_the_average_has_followed_the_service_since_the_start(name):
    tables = {"classes": LINE, "scheduler": {"name": name, "window_slots": 50}}
    whole = run(tables, WHOLE).timeline()
    averages, rates, served = (
        whole[k].reshape(-1, 3) for k in ("average_kbps", "rate_kbps", "served")
    )
    assert averages[1:] == pytest.approx((averages * 0.98 + rates * served / 50)[:-1], rel=1e-5)
    if name == "pf":
        scores = rates / averages
        assert scores[served > 0] == pytest.approx(scores.max(axis=1), rel=1e-5)
    later = run(tables, {"run.warmup": 0.2, "output.timeline_slots": 1}).timeline()
    assert later["slot"][0] == 300 and later["average_kbps"] == pytest.approx(averages[300], 1e-5)


def test_a_flows_queue_falls_by_what_it_is_sent():
    rows = run(CELLS["flows"], WHOLE).timeline()
    for user in np.unique(rows["user"])[:4]:
        queue, sent = (rows[k][rows["user"] == user] for k in ("queue_kbit", "sent_kbit"))
        assert np.append(queue[1:], 0) == pytest.approx(queue - sent, abs=1e-3)


def test_a_plugin_with_state_is_recorded():
    keys = {"run.slots": 2000, "run.replications": 2, "sweep": {}} | WHOLE
    results = slotsim.run(slotsim.load("token-bucket", keys | {"output.timeline_slots": 2000}))
    rows = results.timeline()
    sent_kbps = np.bincount(rows["user"], rows["sent_kbit"]) * 600 / 2000
    assert sent_kbps == pytest.approx(results.metric("users.throughput_kbps").values[0, 0], 1e-5)


@pytest.mark.parametrize("name", ["backlogged", "flows", "network", "blocks"])
def test_both_survive_a_snapshot(name):
    own = scenario(CASES[name], {"output.timeline_slots": 900, "output.series_s": 0.3})
    replication = engines.start(own, 0)
    while not replication.done:
        engines.advance([replication], 2e-3 if name == "blocks" else 1e-4)
        saved, replication = replication.snapshot(), engines.start(own, 0)
        assert replication.restore(saved)
    for key, counter in finished(own).tally().items():
        np.testing.assert_array_equal(replication.tally()[key], counter, err_msg=key)
    saved["recorded.timeline"]["class"][0] = 7
    assert not engines.start(own, 0).restore(saved)


@pytest.mark.parametrize("engine", ["slot", "fluid"])
def test_the_series_follows_a_queue_that_fills(engine):
    """With equal rates and far more arrivals than service, N(t) is their difference."""
    tables = {"run": {"engine": engine}, "channel": {"fading": "none"}}
    tables["classes"] = {"a": {"snr_db": 20, "arrivals_per_s": 30, "size_kbit": 1e6}}
    results = run(tables, {"run.replications": 16, "output.series_s": 1})
    assert results.points[0].axes["time_s"].tolist() == [0, 1, 2]
    flows = results.metric("cell.mean_flows_by_time")
    assert (abs(flows.mean - 30 * np.array([0.5, 1.5, 2.25])) < 2 * flows.ci95).all()
    throughput = results.metric("throughput_by_time_kbps").mean[0]
    assert throughput[1:] == pytest.approx(2457.6, rel=1e-3)


def test_they_are_stored_exported_and_drawn(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    keys = {
        "output.timeline_slots": 400,
        "output.series_s": 0.5,
        "sweep.scheduler.name": ["pf", "rr"],
    }
    made = slotsim.run(
        scenario({"classes": LINE | {"b": FLOWS | {"snr_db": 0}}}, keys), "a.h5", jobs=1
    )
    stored = slotsim.read("a.h5")
    assert stored.to_dict() == made.to_dict() and stored.to_xarray().time_s.size == 5
    for name, column in made.timeline(1).items():
        np.testing.assert_array_equal(stored.timeline(1)[name], column)
    assert set(stored.timeline()["class"]) == {"a", "b"}
    assert main(["export", "a.h5", "--timeline", "--where", "scheduler.name=rr"]) == 0
    header, first, *rest = capsys.readouterr().out.splitlines()
    assert header.startswith("point,scheduler.name,slot,time_s,user,class,sector,sinr_db")
    assert first.startswith("0,rr,75,0.125,0,a,0,") and len(rest) + 1 == len(
        made.timeline(1)["slot"]
    )
    assert len(stored.plot("timeline").axes) == 10 and len(stored.plot("series").axes) == 2


def test_a_short_timeline_says_why(monkeypatch):
    def warning(keys):
        return dict(run({"classes": LINE}, keys).warnings)["short-timeline"]

    assert "1,425 of the 5,000 slots" in warning({"output.timeline_slots": 5000})
    monkeypatch.setattr(timeline, "MAX_TIMELINE_ROWS", 100)
    assert "33 of the 50 slots asked for, since it may hold" in warning(
        {"output.timeline_slots": 50}
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"output.timeline_slots": 5, "run.engine": "fluid"}, "timeline_slots.*no slots"),
        ({"output.timeline_slots": 30_000}, "timeline_slots.*at most 27,027 slots"),
        ({"output.series_s": 1e-3}, "series_s.*less than a slot"),
        ({"output.series_s": 1, "run.slots": 10**7}, "series_s.*raise it to 1.67"),
        ({"output.series_s": math.inf}, "series_s"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        scenario(CELLS["many"], keys)


def test_results_without_one_say_how_to_get_it():
    with pytest.raises(InputError, match="timeline_slots"):
        run({"classes": LINE}).timeline()
