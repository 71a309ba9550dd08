"""The assumptions behind the slot engine's formulas, as questions to a scenario."""

import numpy as np

from slotsim.radio import rates
from slotsim.radio.population import Population
from slotsim.scenario import Scenario, UserClass
from slotsim.scenario.distributions import distribution_of
from slotsim.theory.win_probability import TIE

_FADE_PERIODS = 0.3  # the integral of the rate's autocorrelation, in Doppler periods
_WINDOW_PER_USER = 5  # with fewer slots than this a user, PF's averages swing and its gain falls


def rule(scenario: Scenario) -> str:
    """How users are scored in a channel-aware slot, as the table of schedulers names it."""
    return scenario.scheduler.traits.rule


def is_pf(scenario: Scenario) -> bool:
    """Whether the rule is proportional fair, under either name."""
    return rule(scenario) == "PF"


def has_fixed_scores(scenario: Scenario) -> bool:
    """Whether a score is the rate times a number that service does not change."""
    return rule(scenario) in ("MAX_RATE", "RELATIVE")


def frame_fractions(scenario: Scenario) -> dict[str, float]:
    """The fractions of K, R and W slots; K stands for any choice by score."""
    frame = scenario.scheduler.traits.frame
    return {letter: frame.count(letter) / len(frame) for letter in "KRW"}


def frame_lead_slots(scenario: Scenario) -> float:
    """How far the K slots of a frame get ahead of, and behind, their long-run fraction."""
    aware = np.array([letter == "K" for letter in scenario.scheduler.traits.frame])
    return float(np.ptp(np.cumsum(aware - aware.mean())))


def shares_equally(
    scenario: Scenario, given: list[float | None], everyone: list[Population]
) -> bool:
    """Whether the scheduler is round robin, Borst's S*, a frame that mixes them, or PF."""
    by_rate, fractions = rule(scenario) == "MAX_RATE", frame_fractions(scenario)
    if fractions["R"] == 1:
        return True
    weights = [weight or np.nan for weight in given]
    if not (is_pf(scenario) or has_fixed_scores(scenario)):
        return False
    required = []
    if not by_rate or fractions["W"]:
        required.append(np.array(weights))
    if by_rate and fractions["K"]:
        required.append(
            np.concatenate([w * p.rates_kbps for w, p in zip(weights, everyone, strict=True)])
        )
    return all(np.ptp(values) <= TIE * values.max() for values in required)


def retries_first_flows(scenario: Scenario) -> bool:
    """Whether a session's blocked first flow may try again, which breaks the product form."""
    traffic = scenario.traffic
    retries = traffic.first_flow_retries and traffic.retry_probability and traffic.max_flows
    return bool(retries and any(group.session for group in scenario.classes.values()))


def fixed_weight(group: UserClass, member: int | None = None) -> float | None:
    """The weight of a whole class, or of one of its permanent users, unless it varies."""
    weight = group.weight if member is None else group.weight_of(member)
    if isinstance(weight, float):
        return weight
    if group.weight_curve:
        return None
    law = distribution_of(weight)
    return float(law.expectation) if law.is_constant else None


def user_weights(scenario: Scenario) -> list[float | None]:
    """The fixed weight of each permanent user."""
    return [fixed_weight(scenario.classes[u.class_name], u.member) for u in scenario.users()]


def knows_rates(scenario: Scenario) -> bool:
    """Whether the scheduler sees each slot's true rate, and that rate has a known law."""
    if scenario.only_neighbours_vary:
        return False
    return scenario.channel.feedback_delay_slots == 0 and scenario.channel.margin_db == 0


def shadowing_changes(scenario: Scenario, group: UserClass) -> bool:
    """Whether a user's mean rate changes while it is in the cell."""
    return group.is_placed and scenario.cell.redraws_shadowing


def fade_s(scenario: Scenario) -> float:
    """How long the slowest channel remembers."""
    if scenario.channel.memory == "none" or np.isinf(scenario.channel.shape):
        return 0.0
    return _FADE_PERIODS / min(scenario.doppler_hz(name) or 0.0 for name in scenario.classes)


def pf_follows_relative(scenario: Scenario, users: float) -> bool:
    """Whether PF's averages are steady enough to stand for mean rates (Borst, Remark 2.2)."""
    long_window = scenario.scheduler.window_slots >= _WINDOW_PER_USER * users
    return long_window and scenario.channel.memory == "none"


def no_rate_chance(members: Population) -> float:
    """The chance that a user's rate in a slot is 0."""
    table = rates.grades(members.radio.rate)
    if table is None:
        return 0.0
    lowest = np.append(table[0][table[1][1:] > 0], np.inf)[:1]
    return max(1 - members.mean(members.links.survival(lowest)[:, 0]), 0.0)
