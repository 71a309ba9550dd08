"""Plug-ins with state: what they are given, and that it lasts."""

import math

import numpy as np
import pytest

import slotsim
from slotsim import engines
from slotsim.engines.slots.cell import CellReplication
from slotsim.scenario import loads

MIXTURE = {
    "still": {"snr_db": [0, 5]},
    "voice": {"snr_db": 3, "packets": {"size_kbit": 0.5, "probability": 0.1}},
    "flows": {"snr_db": 5, "arrivals_per_s": 30, "size_kbit": 20},
}


def bucket(**overrides):
    return slotsim.load("token-bucket", {"scheduler.params.min_kbps": 100} | overrides)


def finished(replication):
    while not replication.done:
        engines.advance([replication])
    return replication.tally()


def test_the_token_bucket_holds_a_feasible_minimum():
    keys = {"run.slots": 150_000, "run.warmup": 0.5}  # the buckets take a minute to fill
    results = slotsim.run(slotsim.load("token-bucket", keys), jobs=1)
    fair, guaranteed = results.metric("users.throughput_kbps").mean
    assert fair.min() < 60
    assert guaranteed[:2] == pytest.approx(100, rel=0.02) and guaranteed[2:].min() > 100
    assert not results.warnings
    slowest = str(results).partition("The slowest permanent user")[2].partition("`show")[0]
    printed = [float(row.split()[3]) for row in slowest.splitlines()[3:]]
    assert printed == pytest.approx([fair.min(), guaranteed.min()], abs=0.1)


def test_tokens_that_pile_up_for_a_minimum_out_of_reach_are_warned_of():
    scenario = bucket(**{"run.slots": 30_000, "scheduler.params.min_kbps": 200})
    assert [notice.code for notice in slotsim.run(scenario, jobs=1).warnings] == ["drift"]


@pytest.mark.parametrize("replications", [1, 3])
def test_a_batch_keeps_each_replications_state_as_the_general_loop_does(replications):
    scenario = bucket(**{"run.slots": 3000})
    batch = [engines.start(scenario, r) for r in range(replications)]
    while not batch[0].done:
        engines.advance(batch)
    for number, member in enumerate(batch):
        alone = CellReplication(scenario, number)
        assert (finished(alone)["user_service_s"] == member.tally()["user_service_s"]).all()
        tokens = [each.state.users["scheduler"]["state"][:6, 0] for each in (alone, member)]
        assert (tokens[0] == tokens[1]).all() and tokens[0][0] > 10


def favour(rate_kbps, average_kbps, slots, user_class, bias):
    return bias[user_class] * rate_kbps / average_kbps * (1 + 1 / (1 + slots))


def audit(me, slots, since_s, kbit, crowd, user, users, time_s, slot_s, sent_kbit, served_kbit):
    """Gives NaN unless it is called once in each slot of one user's stay, with its own state."""
    if me < 0:
        me, since_s = user, time_s
    is_sound = me == user and abs(since_s + slots * slot_s - time_s) < 1e-9
    is_sound &= abs(kbit + sent_kbit - served_kbit) <= 1e-6 * served_kbit
    return me, slots + 1 if is_sound else math.nan, since_s, kbit + sent_kbit, crowd + 1 / users


def audited(**tables):
    state = {"me": -1, "slots": 0, "since_s": 0, "kbit": 0, "crowd": 0}
    keys = {"name": favour, "update": audit, "state": state, "params": {"bias": [1, 2, 3]}}
    run = {"slots": 3001, "warmup": 0} | tables.pop("run", {})
    return slotsim.Scenario(run=run, scheduler=keys, **{"classes": MIXTURE} | tables)


def test_each_user_keeps_its_own_state_while_flows_come_and_go():
    replication = engines.start(audited(), 0)
    tally = finished(replication)
    sector, users = replication.state.sector[0], replication.state.users
    me, slots, _, kbit, crowd = users["scheduler"]["state"][: sector["users"], :5].T
    assert tally["totals"][2, 1] > 100
    assert me[:3].tolist() == [0, 1, 2] and len(set(me)) == len(me)
    assert slots[:3].tolist() == [3001] * 3
    assert kbit[:3] == pytest.approx(tally["user_kbit"])
    assert crowd[:3] == pytest.approx(sector["fair_slots"])


def test_state_is_checkpointed():
    scenario = audited()
    first, second = engines.start(scenario, 0), engines.start(scenario, 0)
    while first.slot < 1000:
        engines.advance([first], effort=1e-4)
    assert not first.done
    second.adopt(first.snapshot())
    np.testing.assert_equal(finished(second), finished(engines.start(scenario, 0)))


def test_a_plug_in_is_called_for_real_users_and_slots_only(capsys):
    def tell(user, time_s, slot_s):
        print(user, round(time_s / slot_s))
        return 1.0

    tables = {"run": {"slots": 70, "replications": 3}, "classes": {"a": {"snr_db": [0, 1, 2]}}}
    slotsim.run(slotsim.Scenario(scheduler={"name": tell}, **tables), jobs=1)
    expected = [f"{user} {slot}" for user in range(3) for slot in range(70)] * 3
    assert sorted(capsys.readouterr().out.splitlines()) == sorted(expected)


def test_a_parameter_or_a_default_keeps_a_name_that_the_simulator_now_gives():
    def score(mean_rate_kbps, users, user=-1):
        return mean_rate_kbps * users * user

    keys = {"name": score, "params": {"users": 1}}
    scenario = slotsim.Scenario(
        run={"slots": 500}, scheduler=keys, classes={"a": {"snr_db": [20, 30, 10]}}
    )
    assert finished(engines.start(scenario, 0))["user_service_s"].argmax() == 2
    assert "the simulator's user is ignored: score has a default" in scenario.notices()[0].message


def test_the_update_and_the_order_of_the_state_are_stored_and_hashed(tmp_path):
    scenario = audited()
    again = loads(scenario.to_toml(), scenario.attachments()).scheduler
    assert list(again.state) == list(scenario.scheduler.state) and len(again.plugins) == 2
    assert again.params == {"bias": (1, 2, 3)}
    changed = scenario.replace({"scheduler.state.me": -2})
    assert list(changed.scheduler.state) == list(again.state)
    others = [{"scheduler.state": dict(sorted(again.state.items()))}, {"scheduler.update": favour}]
    scenarios = [scenario, changed, *map(scenario.replace, others)]
    assert len({each.fingerprint() for each in scenarios}) == 4


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"scheduler.update": None}, "would never change"),
        ({"scheduler.state": None}, "has nothing to return"),
        ({"scheduler.state.users": 0}, "is a value that the simulator gives"),
        ({"scheduler.state.min_kbps": 0}, "is in scheduler.params too"),
        ({"scheduler.state": {"token_kbit": 0}}, "did you mean token_kbit"),
        ({"scheduler.name": "token_bucket.py:update"}, "only scheduler.update is given"),
        ({"scheduler.update": "pf"}, "file.py:function"),
        ({"scheduler.params.depth_kbit": [1, "a"]}, "must be a number, or a list of numbers"),
        ({"scheduler.params.depth_kbit": []}, "must have 1 to"),
    ],
)
def test_refusals(overrides, message):
    with pytest.raises(slotsim.InputError, match=message):
        bucket(**overrides)


def test_state_follows_a_handover_and_a_checkpoint_in_the_network():
    moving = {"placement": "uniform", "speed_kmh": 900}
    classes = {"still": moving, "flows": moving | {"arrivals_per_s": 2, "size_kbit": 200}}
    scenario = audited(run={"engine": "network"}, cell={"rings": 1}, classes=classes)
    first, second = engines.start(scenario, 0), engines.start(scenario, 0)
    while first.slot < 1000:
        engines.advance([first], effort=1e-3)
    assert not first.done
    second.adopt(first.snapshot())
    tally = finished(second)
    np.testing.assert_equal(tally, finished(first))
    me, slots, _, kbit, _ = second.state.plugin_state[-5:, :7]
    assert tally["handovers"].min() > 0 and tally["totals"][1, 1] > 20
    assert me.tolist() == list(range(7)) and slots.tolist() == [3001] * 7
    assert kbit == pytest.approx(tally["user_kbit"])


def test_on_subbands_the_weakest_user_is_short_by_its_tokens_alone():
    replication = engines.start(bucket(**{"channel.subbands": 3, "run.slots": 60_000}), 0)
    finished(replication)
    kbit, tokens_kbit = (
        replication.state.users["served_kbit"][0],
        replication.state.plugin_state[-1, 0],
    )
    assert kbit + tokens_kbit == pytest.approx(100 * 100, abs=5)  # an empty bucket spills a little
    assert tokens_kbit < 500
