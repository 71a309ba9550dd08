"""Backlogged users under PF and alpha-fair: `fair_shares`, averaged over what else is random.

Positions, weights and shadowing that stay for many windows make a sample of cells, each solved on
its own. Shadowing that changes many times in a window is just more fading. In between, the two are
mixed by the weight that a user's average gives to earlier draws of shadowing. The constants in the
estimate of the error are round upper bounds, which `validation.fair_shares_study` checks.
"""

from typing import NamedTuple

import numpy as np

from slotsim.radio.population import Population
from slotsim.scenario import Scenario
from slotsim.scenario.distributions import distribution_of
from slotsim.theory.fair_shares import DEAD_KBPS, RateLaws, solve
from slotsim.theory.predict import conditions, rate_laws
from slotsim.theory.predict.kinds import Kinds
from slotsim.theory.prediction import APPROXIMATE_ERROR

# A cell's work goes as users² x outcomes. These keep a scenario to about a second at most.
_USUAL_WORK, _MOST_WORK = 60_000, 500_000
_FEWEST_CELLS, _MOST_CELLS = 48, 256
_ROUGH = 0.02  # the tolerance of one cell in a sample
_NO_LAG, _MOST_LAG = 0.02, 0.2  # to ignore, and to bear where it cannot be allowed for
_LAGGING = "shadowing is not slow beside the window"


class FairService(NamedTuple):
    """Rows are slot shares and throughputs, and columns kinds of user; NaN where in doubt."""

    values: np.ndarray
    doubt: str | None = None


def applies(scenario: Scenario) -> bool:
    """Whether the rule is one of the two."""
    return conditions.rule(scenario) in ("PF", "ALPHA_FAIR")


def fair_service(scenario: Scenario, kinds: Kinds, members: list[Population]) -> FairService:
    """What one user of each kind gets, when all are backlogged."""
    unknown = np.full((2, len(members)), np.nan)
    if scenario.rate.model == "linear" and any(each.sampled for each in members):
        return FairService(unknown, "under linear rates, a few rare channels decide the means")
    lag = _lag(scenario, kinds)
    can_mix = kinds.are_steady(scenario, members) and None not in kinds.weights
    if lag > _MOST_LAG and not can_mix:
        return FairService(unknown, f"they differ from drop to drop, and {_LAGGING}")
    slow = fast = _over_cells(scenario, kinds, members)
    if lag > _NO_LAG and can_mix and np.isfinite(slow).all():
        laws = rate_laws.stacked([rate_laws.of_mixture(each) for each in members])
        fast = _one_cell(scenario, kinds, RateLaws(*(each[None] for each in laws)))
    values = (1 - lag) * slow + lag * fast
    if np.isnan(values).any():
        return FairService(unknown, "the cell is too large or too uneven to solve in a second")
    apart = np.abs(np.log((fast + 1e-12) / (slow + 1e-12))).max(axis=0)
    lagging = apart * min(lag, 2 * np.sqrt(1 - lag))
    alive = np.array([each.rates_kbps.max() > DEAD_KBPS for each in members])
    turns = np.maximum(values[0], 1e-12) * _window_slots(scenario)
    swinging = alive * 0.3 * max(_alpha(scenario), 1) / turns
    doubtful = lagging + swinging > APPROXIMATE_ERROR
    if not doubtful.any():
        return FairService(values)
    cause = "a user has too few turns in a window"
    if conditions.fade_s(scenario):
        cause = "the window spans too few of a user's turns and fades"
    if lagging[doubtful].mean() > swinging[doubtful].mean():
        cause = _LAGGING
    # What those users get comes out of the others' slots.
    if _alpha(scenario) > 1 or (kinds.counts * values[0])[doubtful].sum() > 0.2:
        doubtful[:] = True
    cause = f"the formula may be over 20% off, as {cause}"
    return FairService(np.where(doubtful, np.nan, values), cause)


def _alpha(scenario: Scenario) -> float:
    return 1.0 if conditions.is_pf(scenario) else scenario.scheduler.alpha


def _lag(scenario: Scenario, kinds: Kinds) -> float:
    """The mean weight that an average gives to slots before the last change of shadowing."""
    if not any(conditions.shadowing_changes(scenario, group) for group in kinds.groups):
        return 0.0
    windows = scenario.cell.shadowing_hold_s / scenario.slot_s / scenario.scheduler.window_slots
    return float(-np.expm1(-windows) / windows)


def _window_slots(scenario: Scenario) -> float:
    """The window in independent slots: fading with memory makes the averages swing more."""
    return scenario.scheduler.window_slots / (1 + 2 * conditions.fade_s(scenario) / scenario.slot_s)


def _solved(
    scenario: Scenario, laws: RateLaws, weights: np.ndarray, counts: np.ndarray, tolerance: float
) -> np.ndarray:
    window_slots = max(_window_slots(scenario), 2)
    return np.array(solve(laws, weights, counts, _alpha(scenario), window_slots, tolerance))


def _one_cell(scenario: Scenario, kinds: Kinds, laws: RateLaws) -> np.ndarray:
    if kinds.counts.size * laws.kbps.size > _MOST_WORK:
        return np.full((2, kinds.counts.size), np.nan)
    return _solved(scenario, laws, np.array([kinds.weights]), kinds.counts, 1e-3)[:, 0]


def _over_cells(scenario: Scenario, kinds: Kinds, members: list[Population]) -> np.ndarray:
    """The mean over a Latin hypercube of the users' links and weights."""
    rate, users = members[0].radio.rate, kinds.of_user.size
    outcomes = rate_laws.outcomes(rate, scenario.channel.shape)
    is_one = None not in kinds.weights and all(each.is_fixed for each in members)
    work = (len(members) if is_one else users) ** 2 * outcomes
    cells = 1 if is_one else int(np.clip(_USUAL_WORK // work, _FEWEST_CELLS, _MOST_CELLS))
    if cells * work > _MOST_WORK:
        return np.full((2, len(members)), np.nan)
    if is_one:
        laws = rate_laws.stacked([rate_laws.of_links(each.links, rate) for each in members])
        return _one_cell(scenario, kinds, laws)
    middles = np.tile((np.arange(cells) + 0.5) / cells, (users, 2, 1))
    quantiles = np.random.default_rng(0).permuted(middles, axis=-1)
    own_laws, weights = [], []
    for kind, (for_link, for_weight) in zip(kinds.of_user, quantiles, strict=True):
        own_laws.append(rate_laws.of_links(rate_laws.picked(members[kind], for_link), rate))
        weight = kinds.weights[kind] or kinds.groups[kind].weight
        weights.append(distribution_of(weight).quantile(for_weight))
    laws = rate_laws.stacked(own_laws)
    found = _solved(scenario, laws, np.transpose(weights), np.ones(users), _ROUGH).mean(axis=1)
    return np.array([np.bincount(kinds.of_user, row) for row in found]) / kinds.counts
