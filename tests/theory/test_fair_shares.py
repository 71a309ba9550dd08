"""PF and alpha-fair among unlike users: the formula, the frontier and equalizing weights."""

import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import slotsim
from slotsim import InputError, theory
from slotsim.cli import main
from slotsim.studies import fairness
from slotsim.studies.fairness import theory as fairness_theory
from slotsim.studies.fairness import weights as fairness_weights
from validation import fair_shares_study

RATES_KBPS = np.array([100.0, 300, 900])
NO_SHADOWING = {"cell.shadowing_db": 0}


def region(chances):
    """Every joint outcome spelled out: x[outcome, user] is the part of it that a user is given."""
    users = len(chances)
    outcomes = np.array(list(itertools.product(range(3), repeat=users)))
    likely = np.prod(chances[np.arange(users), outcomes], axis=1)
    kbps = likely[:, None] * RATES_KBPS[outcomes]
    to_kbps = np.hstack([np.diag(row) for row in kbps])
    return to_kbps, np.kron(np.eye(len(outcomes)), np.ones(users))


def random_chances(seed, users):
    return np.random.default_rng(seed).dirichlet([2, 2, 2], users)


@given(st.integers(0, 10**6), st.sampled_from([0.5, 1, 2]))
def test_the_long_window_limit_is_the_optimum_over_all_schedulers(seed, alpha):
    """At the optimum, no scheduler gains by the prices w / T^alpha."""
    chances, weights = random_chances(seed, 3), np.array([1, 2, 0.7])
    found = theory.alpha_fair_shares(RATES_KBPS, chances, weights, alpha=alpha)
    (to_kbps, sums), kbps = region(chances), found.throughput_kbps
    prices = weights / kbps**alpha
    best = optimize.linprog(-(prices / prices.max()) @ to_kbps, sums, np.ones(len(sums)))
    assert -best.fun * prices.max() == pytest.approx(prices @ kbps, rel=2e-3)
    reached = optimize.linprog(
        np.zeros(len(sums.T)), np.vstack([sums, -to_kbps]), [*np.ones(len(sums)), *-0.997 * kbps]
    )
    assert reached.success and found.slot_share.sum() == pytest.approx(1)


@pytest.mark.parametrize("seed", range(4))
def test_the_frontier_is_the_linear_programmes(seed):
    chances = random_chances(seed, 3)
    frontier, (to_kbps, sums) = theory.throughput_frontier(RATES_KBPS, chances), region(chances)
    for worst_kbps, cell_kbps in list(zip(*frontier, strict=True))[:-20:30]:
        limits = [*np.ones(len(sums)), *[-worst_kbps] * 3]
        best = -optimize.linprog(-to_kbps.sum(axis=0), np.vstack([sums, -to_kbps]), limits).fun
        assert best * (1 - 1e-9) <= cell_kbps <= 1.01 * best


@pytest.mark.parametrize(
    ("window_slots", "points", "simulated"),  # by a separate program
    [
        (100, 0.7, [18.71, 18.71, 18.51, 16.56, 13.57, 13.94]),
        (10_000, 0.3, [18.68, 18.68, 18.68, 18.04, 11.87, 14.05]),
    ],
)
def test_wus_six_users(window_slots, points, simulated):
    scenario = fairness.line(overrides=NO_SHADOWING | {"scheduler.window_slots": window_slots})
    shares = slotsim.predict(scenario).metric("users.slot_share")
    assert not shares.exact and 100 * shares.theory[0] == pytest.approx(simulated, abs=points)


@pytest.mark.slow
@pytest.mark.parametrize("name", fair_shares_study.FAMILIES)
def test_random_cells(name):
    found = fair_shares_study.study(fair_shares_study.FAMILIES[name], 1, range(4))
    assert found.share_points and found.audit.failures == []


def test_no_scheduler_passes_the_frontier():
    names = ["pf", "kh", "rr", "relative", "score", "mlwdf"]
    scenario = fairness.line(schedulers=names, overrides=NO_SHADOWING | {"run.slots": 40_000})
    frontier, results = fairness_theory.frontier(scenario), slotsim.run(scenario, jobs=1)
    users, cell = (results.metric(f"{scope}.throughput_kbps") for scope in ("users", "cell"))
    limit = np.interp((users.mean - 2 * users.ci95).min(axis=1), *frontier, right=0)
    assert (cell.mean - 2 * cell.ci95 <= limit).all()
    assert cell.mean[1] > 0.995 * frontier.cell_kbps[0]  # max-rate is its end


@pytest.mark.parametrize("target", ["shares", "throughput"])
@pytest.mark.slow
def test_equalized_weights_hold_for_another_seed(target, tmp_path, capsys):
    arguments = ["--distances", "150,500,950", "--set", "cell.shadowing_db=0", "--json", "-j", "1"]
    arguments += ["--set", "run.slots=100000", "-o", str(tmp_path), "--equalize", target]
    assert main(["fairness", *arguments]) == 0
    printed = json.loads(capsys.readouterr().out)
    weights = [user["weight"] for user in printed["points"][-1]["users"]]
    assert weights == sorted(weights) == printed["equalized"]["weights"]
    assert printed["equalized"]["price"]["mean"] > printed["equalized"]["price"]["ci95"]
    again = slotsim.run(slotsim.load(tmp_path / f"equal-{target}.toml", {"run.seed": 77}), jobs=1)
    values = again.metric(f"users.{fairness_weights.TARGETS[target]}").mean
    assert values.max() / values.min() < 1.02


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scheduler.name": "rr"}, "takes no weights"),
        ({"scheduler.name": "kh"}, "jump"),
        ({"classes.users.weight": 2}, "do not set it"),
    ],
)
def test_what_cannot_be_equalized_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        fairness_weights.check(fairness.line(overrides=keys), "shares")
