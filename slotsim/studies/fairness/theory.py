"""What theory adds to a study of fairness: why PF's shares differ, and the frontier."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from slotsim.metrics.drops import anonymous, is_drop
from slotsim.metrics.point import Point
from slotsim.radio import gain, rates
from slotsim.radio.model import Radio
from slotsim.radio.population import Population
from slotsim.scenario import Rate, Scenario, join_key
from slotsim.scenario.support import CELL_THEORY
from slotsim.theory.predict import conditions, rate_laws
from slotsim.theory.predict.fair_service import fair_service
from slotsim.theory.predict.kinds import Kinds

if TYPE_CHECKING:
    from slotsim.theory.frontier import Frontier

_LEAST_BIAS = 1.01  # of the largest share over the smallest, to be worth explaining
_BEYOND_DB = np.arange(4, 45, 4)  # the thresholds that a table gains above its last
_MOST_KINDS = 64
_FRONTIER_LINKS = 32_768


def obstacle(scenario: Scenario) -> str | None:
    """Why the users' rates are not those that the formulas for backlogged users take."""
    if not scenario.engine.has_slots:
        return "it needs a single cell with slots"
    if path := scenario.beyond(CELL_THEORY):
        return f"its formula, for a single cell, does not cover {join_key(path)} as it is set"
    if scenario.fades_too_few:
        return "its formula fades every path, and network.faded_interferers is low"
    if scenario.only_neighbours_vary:
        return "it needs fading, or neighbours that are always on"
    if not conditions.knows_rates(scenario):
        return "it needs each slot to carry the rate that the scheduler saw, with no margin"
    if any(group.is_flows or group.packets or group.trace for group in scenario.classes.values()):
        return "it needs backlogged users alone, with no trace"
    return None


def explanation(scenario: Scenario, point: Point, name: str) -> str | None:
    """Why the user with the most slots has more than the one with the fewest, under plain PF."""
    if obstacle(scenario) or not conditions.is_pf(scenario) or anonymous(point).any():
        return None
    kinds, shares = Kinds.of(scenario), point.metrics["users.slot_share"]
    ends = [int(shares.mean.argmax()), int(shares.mean.argmin())]
    most, least = shares.mean[ends]
    if most - _LEAST_BIAS * least <= np.nansum(shares.ci95[ends]):
        return None
    first, last = (f"user {user + 1}" for user in ends)
    lead = f"Why {name} gives {first} {most:.1%} of the slots and {last} {least:.1%}"
    if len(set(kinds.weights)) > 1 or None in kinds.weights:
        return f"{lead}: PF follows the weights, which differ, as well as the channels."
    if gain.is_symmetric(scenario):
        return None
    members = kinds.populations(scenario)
    pair, table = [members[kind] for kind in kinds.of_user[ends]], rates.grades(scenario.rate)
    swings = " and ".join(f"{_variation(each):.0%}" for each in pair)
    text = f"{lead}: PF serves a user at its peaks, and their rates vary by {swings} of the mean."
    if table is None:
        return text
    top = " and ".join(f"{_chance(each, table[0][-1]):.0%}" for each in pair)
    text += f" They are at the top rate in {top} of slots."
    if (idle := 1 - _chance(pair[1], table[0][np.argmax(table[1][1:] > 0)])) > 0.2:
        text += f" The second has no rate in {idle:.0%}."
    uncapped = _uncapped_shares(scenario, kinds, members)[kinds.of_user]
    if np.isfinite(uncapped).all():
        text += (
            " With no cap, and the rate growing as the SINR above the table, they would have "
            f"~{uncapped[ends[0]]:.1%} and ~{uncapped[ends[1]]:.1%}, and all users from "
            f"~{uncapped.min():.1%} to ~{uncapped.max():.1%}."
        )
    return text


def _chance(members: Population, sinr: float) -> float:
    return members.mean(members.links.survival(np.array([sinr]))[:, 0])


def _variation(members: Population) -> float:
    """The standard deviation of the rate over its mean."""
    kbps, chances, _ = rate_laws.of_mixture(members)
    return float(np.sqrt(max(chances @ kbps**2 / max(chances @ kbps, 1e-100) ** 2 - 1, 0)))


def _uncapped_shares(scenario: Scenario, kinds: Kinds, members: list[Population]) -> np.ndarray:
    table = scenario.rate.table()
    assert table is not None
    try:
        rate = Rate(
            model="table",
            thresholds_db=(*table[0], *(table[0][-1] + _BEYOND_DB)),
            rates_kbps=(*(table[1] / table[1][-1]), *rates.from_db(_BEYOND_DB)),
        )
    except ValueError:  # the table is already as long, or reaches as high, as one may
        return np.full(len(members), np.nan)
    others = [replace(each, radio=each.radio._replace(rate=rate)) for each in members]
    for other, each in zip(others, members, strict=True):
        vars(other)["rates_kbps"] = each.rates_kbps  # these only put the links in order
    return fair_service(scenario, kinds, others).values[0]


def frontier(scenario: Scenario) -> Frontier | str:
    """The frontier that all points of the scenario share, or why there is none."""
    from slotsim.theory.frontier import throughput_frontier  # SciPy's solvers are slow to load

    points = [point for _, point in scenario.points()]
    if why := next(filter(None, map(obstacle, points)), None):
        return why
    if any(map(is_drop, points)):
        return "the worst user differs from drop to drop"
    if len({(Radio.of(point), *point.users()) for point in points}) > 1:
        return "the sweep changes the users' channels"
    kinds = Kinds.of(points[0])
    if kinds.of_user.size < 2 or len(kinds.places) > _MOST_KINDS:
        return f"it needs two users or more, at no more than {_MOST_KINDS} places"
    has_table = points[0].rate.table() is not None
    members = kinds.populations(points[0], _FRONTIER_LINKS)
    if points[0].rate.model == "linear" and any(each.sampled for each in members):
        return "under linear rates, a few rare draws of shadowing decide it"
    links = _FRONTIER_LINKS if has_table else 1024
    laws = rate_laws.stacked([rate_laws.of_mixture(each, links, 384) for each in members])
    return throughput_frontier(laws.kbps, laws.chances, kinds.counts)
