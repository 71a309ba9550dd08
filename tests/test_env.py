"""The Gymnasium environment."""

import copy
import gc
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import slotsim
import slotsim.env
from slotsim import InputError
from tests.engines.courses import CELLS, FLOWS, LINE, NETWORK, scenario


def make(tables, keys=None, **options):
    return gymnasium.make("slotsim/Cell-v0", scenario=scenario(tables, keys), **options)


def make_vec(count, tables, keys=None, **options):
    return gymnasium.make_vec("slotsim/Cell-v0", count, scenario=scenario(tables, keys), **options)


def pf_scores(seen):
    return seen["action_mask"] * seen["rate_kbps"] / np.maximum(seen["average_kbps"], 1e-30)


def episode(env, seed=None):
    """Under PF: each step's observation, action, reward and kbit."""
    (seen, _), is_over = env.reset(seed=seed), False
    while not np.all(is_over):
        before, action = seen, pf_scores(seen).argmax(axis=-1)
        seen, reward, _, is_over, info = env.step(action)
        yield before, action, reward, info["sent_kbit"]


@pytest.mark.parametrize("name", CELLS)
def test_gymnasiums_checks(name):
    env = make(CELLS[name])
    check_env(env.unwrapped)
    assert all(seen in env.observation_space for seen, *_ in episode(env, 3))


@pytest.mark.parametrize("name", sorted(CELLS.keys() - {"subbands", "evdo", "harq"}))
def test_pf_as_a_policy_makes_the_builtins_choices(name):
    """Where the two differ, their scores must tie. The agent then follows, to stay in step."""
    keys = {"run.seed": 5, "run.warmup": 0, "output.timeline_slots": 1500}
    rows = slotsim.run(scenario(CELLS[name], keys), jobs=1).timeline()
    env, ties = make(CELLS[name]), 0
    seen, _ = env.reset(seed=5)
    for slot in range(1500):
        own, scores = rows["slot"] == slot, pf_scores(seen)
        order = np.argsort(seen["user"])[-own.sum() :] if own.any() else []
        assert seen["user"][order].tolist() == rows["user"][own].tolist()
        assert seen["rate_kbps"][order].tolist() == rows["rate_kbps"][own].tolist()
        queues = np.minimum(rows["queue_kbit"][own], 1e6)
        np.testing.assert_allclose(seen["queue_kbit"][order], queues, rtol=1e-6, atol=1e-4)
        action, served = scores.argmax(), rows["user"][own & (rows["served"] > 0)]
        assert len(served) == seen["action_mask"].any()
        if len(served) and seen["user"][action] != served[0]:
            action, ties = np.flatnonzero(seen["user"] == served[0])[0], ties + 1
            assert scores[action] == pytest.approx(scores.max(), rel=1e-6)
        seen, _, _, _, info = env.step(action)
        assert info["sent_kbit"] == pytest.approx(rows["sent_kbit"][own].sum(), abs=1e-5)
    assert ties < 30


@pytest.mark.parametrize("link", ["ideal", "evdo", "harq"])
@pytest.mark.parametrize("whole_band", [False, True])
def test_pf_as_a_policy_is_sent_the_builtins_data_on_any_link(link, whole_band):
    keys = {"link.model": link, "scheduler.whole_band": whole_band, "run.seed": 5, "run.warmup": 0}
    keys |= {"run.slots": 300, "output.timeline_slots": 300, "channel.antennas": 1}
    rows = slotsim.run(scenario(CELLS["harq"], keys), jobs=1).timeline()
    sent_kbit = [step[3] for step in episode(make(CELLS["harq"], keys), 5)]
    by_slot = np.reshape(sent_kbit, (300, 1 if whole_band else 3)).sum(axis=1)
    assert by_slot == pytest.approx(np.bincount(rows["slot"], rows["sent_kbit"]), abs=1e-5)


@pytest.mark.parametrize("name", ["backlogged", "flows", "subbands", "evdo"])
def test_episodes_pair_with_the_builtins_replications(name):
    env = make_vec(2, CELLS[name], {"output.series_s": 1})
    sent_kbit = sum(step[3] for seed in (9, None) for step in episode(env, seed))
    ours = env.results()
    theirs = slotsim.run(scenario(CELLS[name], {"run.seed": 9, "run.replications": 4}), jobs=1)
    values = [each.metric("cell.throughput_kbps").values for each in (ours, theirs)]
    assert values[0] == pytest.approx(values[1], rel=0.02)  # ties apart, they are the same
    by_time = ours.metric("cell.throughput_by_time_kbps").values[0] @ [1, 1, 0.5]
    assert sent_kbit == pytest.approx(by_time[:2] + by_time[2:])


@pytest.mark.parametrize("name", ["many", "flows", "packets", "subbands"])
def test_each_cell_of_a_vector_is_an_episode_of_the_single_environment(name):
    keys = {"run.slots": 400}
    together, single = list(episode(make_vec(3, CELLS[name], keys), 1)), make(CELLS[name], keys)
    for cell, seed in enumerate((1, None, None)):
        for alone, (seen, *rest) in zip(episode(single, seed), together, strict=True):
            assert all((seen[key][cell] == alone[0][key]).all() for key in seen)
            assert [each[cell] for each in rest] == list(alone[1:])


@pytest.mark.parametrize("name", ["backlogged", "jakes", "packets", "evdo", "voice"])
def test_the_reward_is_the_change_in_the_sum_of_logarithms(name):
    steps = list(episode(make(CELLS[name], {"run.slots": 300})))
    logs = [np.log(seen["average_kbps"].astype(float)).sum() for seen, *_ in steps]
    assert [step[2] for step in steps[:-1]] == pytest.approx(np.diff(logs), abs=2e-6)


def test_a_reward_of_ones_own_and_a_masked_action():
    def reward(before, action, sent_kbit, after):
        assert before.keys() == after.keys() and np.shape(action) == np.shape(sent_kbit)
        return sent_kbit

    for env in (make(CELLS["flows"], reward=reward), make_vec(2, CELLS["flows"], reward=reward)):
        steps = list(episode(env))
        assert all(np.all(step[2] == step[3]) for step in steps) and np.any([s[3] for s in steps])
    env = make({"classes": {"deaf": {"snr_db": -60}, "near": {"snr_db": 30}}})
    assert env.reset()[0]["action_mask"].tolist() == [0, 1]
    seen, _, _, _, info = env.step(0)
    assert info["sent_kbit"] == 0 and seen["delay_s"] == pytest.approx(2 / 600)


def test_a_vector_begins_anew_in_the_step_after_the_last():
    env = make_vec(2, {"classes": LINE}, {"run.slots": 50})
    first = next(iter(list(episode(env))))[0]
    seen, rewards, _, truncated, _ = env.step([0, 0])
    assert not (rewards.any() or truncated.any()) and seen in env.observation_space
    assert (seen["mean_rate_kbps"] != first["mean_rate_kbps"]).any()


def onward(env, seen, steps):
    """All that an agent sees in so many steps of PF, and the last observation."""
    log = []
    for _ in range(steps):
        seen, reward, _, is_over, _ = env.step(pf_scores(seen).argmax(axis=-1))
        log.append(np.concatenate([np.ravel(each) for each in (*seen.values(), reward, is_over)]))
    return np.array(log), seen


@pytest.mark.parametrize("cells", [None, 2])
@pytest.mark.parametrize("name", CELLS)
def test_copies_and_pickles_go_their_own_way(name, cells):
    def begun():
        env = make_vec(cells, CELLS[name], keys) if cells else make(CELLS[name], keys)
        return env, onward(env, env.reset(seed=4)[0], 77)[1]  # in the middle of a block

    keys, steps = (
        {"run.slots": 500},
        500 if cells else 423,
    )  # a vector goes on into its next episode
    expected = onward(*begun(), steps)[0]
    env, seen = begun()
    first, second, stored = copy.deepcopy(env), copy.deepcopy(env), pickle.dumps(env)
    np.testing.assert_array_equal(onward(first, seen, steps)[0], expected)
    np.testing.assert_array_equal(onward(env, seen, steps)[0], expected)
    del env, first
    gc.collect(0)
    for twin in (second, pickle.loads(stored)):
        np.testing.assert_array_equal(onward(twin, seen, steps)[0], expected)


def test_an_episode_that_another_slotsim_pickled_is_refused(monkeypatch):
    (env := make({"classes": LINE})).reset()
    stored = pickle.dumps(env)
    monkeypatch.setattr("slotsim.engines.slots.stepper.source_digest", lambda: "other")
    with pytest.raises(InputError, match="another slotsim"):
        pickle.loads(stored)


def test_without_a_seed_each_environment_draws_its_own():
    env = make_vec(3, {"classes": LINE}, vectorization_mode="sync")
    rates = env.reset()[0]["mean_rate_kbps"]
    assert len(np.unique(rates, axis=0)) == 3
    again = make({"classes": LINE}).reset(seed=env.np_random_seed[1])[0]
    assert (again["mean_rate_kbps"] == rates[1]).all()
    first, second = (make_vec(2, {"classes": LINE}).reset()[0]["mean_rate_kbps"] for _ in "ab")
    assert (first != second).any()


def test_what_learners_pass_and_ask_for():
    options = {"render_mode": None, "max_episode_steps": 40}
    for env in (make(CELLS["flows"], **options), make_vec(2, CELLS["flows"], **options)):
        assert [len(list(episode(env, seed))) for seed in (1, None)] == [40, 40]
        mask = env.reset(seed=1)[0]["action_mask"]
        assert env.unwrapped.action_masks().dtype == bool
        np.testing.assert_array_equal(env.unwrapped.action_masks(), mask)
        with pytest.raises(InputError, match="max_episode_steps"):
            env.unwrapped.results()
    for key, value in {"render_mode": "human", "max_episode_steps": 0}.items():
        with pytest.raises(InputError, match=key):
            slotsim.env.CellVectorEnv(**{key: value})


def test_flows_without_a_limit_get_one():
    env = make({"classes": {"a": FLOWS | {"snr_db": 0}}})
    assert env.action_space.n == 64 and env.reset()[0]["user"].tolist() == [-1] * 64


def test_refusals():
    for tables, words in [
        (NETWORK, "run.engine"),
        ({"classes": LINE, "sweep": {"scheduler.window_slots": [10, 20]}}, "window_slots"),
    ]:
        with pytest.raises(InputError, match=words):
            make(tables)
    env = make({"classes": LINE}).unwrapped
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)
    env.reset()
    for action in (3, -1, 0.5, [0, 1], None):
        with pytest.raises(InputError, match="action"):
            env.step(action)
    with pytest.raises(InputError, match="no episode"):
        env.results()
    list(episode(env))
    with pytest.raises(InputError, match="left unfinished"):
        env.results()
