"""How far the slot engine may lie from `SharedCell`.

Each assumption that a scenario breaks is turned into a change of the model: a gain that is lost,
time that a flow takes besides, or slots that go unevenly. The model is then solved again, so that
the load magnifies a small doubt just as it would the real effect. The forms follow from the
mechanisms; the constants are round upper bounds, which `validation.theory_audit` checks.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from slotsim.radio.gain import USERS
from slotsim.scenario.distributions import distribution_of
from slotsim.theory.occupancy import NoSteadyState
from slotsim.theory.predict import breakdowns, conditions
from slotsim.theory.predict.shared_cell import SharedCell, Steady

Errors = dict[str, np.ndarray]

_SAMPLING = 0.01  # of a load that is a mean over a sample of links


class Doubt(NamedTuple):
    """One broken assumption."""

    cause: str
    lost_gain: np.ndarray | float = 0.0  # a fraction of G − 1
    extra_s: np.ndarray | float = 0.0  # of the cell's time, for each flow
    tilt: float = 0.0  # a user's slots may go as this power of its gain
    uneven: float = 0.0  # a relative error of every value, which the load does not magnify
    favour: Callable[[np.ndarray], np.ndarray] = np.zeros_like  # and of flows with a given delay


def estimate(cell: SharedCell, steady: Steady) -> tuple[Errors, str]:
    """Each value's relative error, and the chief cause."""
    doubts = [_slots(cell, steady)]
    for find in (_slow_fading, _long_frame, _averages, _unlike_users, _sampling):
        doubts += filter(None, [find(cell, steady)])
    errors = _differences(steady, reduce(_slowed, doubts, cell))
    further = [_rounding_by_size(cell, steady)]
    for doubt in doubts:
        further.append(_direct(cell, steady, doubt))
        if doubt.tilt:
            further.append(_differences(steady, _tilted(cell, doubt.tilt)))
    for key in errors:
        errors[key] = errors[key] + sum(each.get(key, 0) for each in further)
        if key.endswith("size_by_size_kbit"):
            errors[key] = np.zeros(errors[key].shape)
    if any(doubt.tilt > 1 for doubt in doubts):  # so far off, the classes' errors need not cancel
        kbps = steady.metrics["classes.throughput_kbps"]
        apart = np.nansum(kbps * errors["classes.throughput_kbps"]) / np.nansum(kbps)
        errors["cell.throughput_kbps"] = np.maximum(errors["cell.throughput_kbps"], apart)
    errors |= _of_probabilities(cell, steady, errors, doubts[0].uneven)

    def weight(doubt: Doubt) -> float:
        before, after = (_load(each, steady) for each in (cell, _slowed(cell, doubt)))
        return 3 * (after / before - 1) + doubt.uneven + doubt.tilt / 10

    return errors, max(doubts, key=weight).cause


def _direct(cell: SharedCell, steady: Steady, doubt: Doubt) -> Errors:
    """What some flows gain, others lose, so the mean moves only if permanent users pay."""
    metrics, permanent = steady.metrics, bool(cell.scenario.users())
    mean_favour = doubt.favour(metrics["cell.delay_s"])
    common = 0 if permanent else mean_favour
    # Favoured flows leave sooner, and so let in some of the blocked, who take further slots.
    taken = permanent * mean_favour * (1 - steady.admitted)
    errors = {}
    for key, values in metrics.items():
        scope, name = key.split(".")
        if scope == "users" or name in ("throughput_kbps", "slot_share"):
            uneven = doubt.uneven * (permanent or name == "slot_share")
            errors[key] = np.full(values.shape, uneven + taken)
        elif "_by_" in name:
            along = name.split("_by_")[1].split("_")[0]
            favour = doubt.favour(metrics[f"{scope}.delay_by_{along}_s"])
            errors[key] = doubt.uneven + np.nan_to_num(np.abs(favour - (along != "size") * common))
        else:
            error = doubt.uneven + np.abs(doubt.favour(metrics[f"{scope}.delay_s"]) - common)
            errors[key] = error[..., None] if values.ndim > error.ndim else error
    return errors


def _of_probabilities(cell: SharedCell, steady: Steady, errors: Errors, grain: float) -> Errors:
    """Two laws cross, so agreement in a bin proves nothing; and slots tell more in the tails."""
    found, limit = {}, cell.scenario.traffic.max_flows
    for scope in ("cell", "classes"):
        law, blocking = f"{scope}.flows_distribution", f"{scope}.blocking"
        mean, least = (each[f"{scope}.mean_flows"][..., None] for each in (steady.metrics, errors))
        offsets = np.abs(np.arange(errors[law].shape[-1]) - mean)
        spread = np.sum(steady.metrics[law] * offsets, axis=-1, keepdims=True)
        tails = 1.5 * grain * offsets / (1 + spread)
        found[law] = 1.3 * np.maximum(errors[law], least) + tails
        if scope == "cell":
            at_limit = tails[-1] if limit else 0
        found[blocking] = errors[blocking] + at_limit
    return found


def _load(cell: SharedCell, steady: Steady) -> float:
    return float(cell.arrivals_per_s @ cell.needs_s @ steady.seen)


def _slowed(cell: SharedCell, doubt: Doubt) -> SharedCell:
    kept = 1 - np.minimum(doubt.lost_gain, 1)
    return replace(
        cell,
        gains=1 + (cell.gains - 1) * kept,
        user_gains=1 + (cell.user_gains - 1) * kept,
        waste_s=cell.waste_s + doubt.extra_s,
    )


def _tilted(cell: SharedCell, power: float) -> SharedCell:
    """Slots go to those with the higher gains, which leaves the others short."""
    logs = cell.loads @ np.log(cell.gains) / cell.loads.sum()
    if users := len(cell.scenario.users()):
        logs += np.minimum(users / USERS, 1) * (np.log(cell.user_gains).mean(axis=0) - logs)
    typical = np.exp(logs)
    return replace(
        cell,
        gains=cell.gains * (cell.gains / typical) ** power,
        user_gains=cell.user_gains * (cell.user_gains / typical) ** power,
    )


def _differences(steady: Steady, other: SharedCell) -> Errors:
    """The larger value over the smaller, less 1."""
    try:
        metrics = other.solve().metrics
    except NoSteadyState:
        return {key: np.full(value.shape, np.inf) for key, value in steady.metrics.items()}
    return {
        key: np.abs(metrics[key] - value) / np.maximum(np.minimum(metrics[key], value), 1e-200)
        for key, value in steady.metrics.items()
    }


def _rounding_by_size(cell: SharedCell, steady: Steady) -> Errors:
    """The part of the delay by size that is rounding: it is only right on average over sizes."""
    scenario, flows = cell.scenario, cell.flows
    if all(distribution_of(offer.group.size_kbit).is_constant for offer in flows):
        return {}
    fixed = [breakdowns.Delays(0 * own.s_per_kbit, own.fixed_s) for own in steady.delays]
    parts = breakdowns.metrics(scenario, flows, fixed, steady.admitted)
    return {k: v / steady.metrics[k] for k, v in parts.items() if k.endswith("delay_by_size_s")}


def _slots(cell: SharedCell, steady: Steady) -> Doubt:
    """Sharing has a grain of one slot, and the overshoot is a limit for long flows."""
    scenario, slot_s = cell.scenario, cell.scenario.slot_s
    short = np.minimum(cell.waste_s * cell.gains / cell.service_s[:, None], 1)
    sizes = [distribution_of(offer.group.size_kbit) for offer in cell.flows]
    narrow = [s.atoms() is not None or s.second_moment < 1.05 * s.expectation**2 for s in sizes]
    # A few sizes, and a rate that is mostly the same, leave the same remainder time after time.
    repeats = (short > 1 / 40) | (cell.waste_s < 0.55 * slot_s)
    lattice = np.array(narrow)[cell.owner, None] * np.where(repeats, 1, 0.3)
    unsure = np.minimum(short + lattice, 1) * ~cell.counted[:, None]
    needs_s = cell.arrivals_per_s * (cell.needs_s @ steady.seen)
    shortest_s = min(
        np.bincount(cell.owner, needs_s) / np.bincount(cell.owner, cell.arrivals_per_s)
    )
    cause = "a slot is too coarse a unit for these flows"
    return Doubt(cause, extra_s=unsure * cell.waste_s, uneven=0.6 * scenario.slot_s / shortest_s)


def _slow_fading(cell: SharedCell, steady: Steady) -> Doubt | None:
    """A flow that meets a fade stays for it: the overshoot grows by the rate's autocovariance."""
    if not (fade_s := conditions.fade_s(cell.scenario)):
        return None
    extra_s = _variances(cell)[:, None] * fade_s
    return Doubt("the fading is slow beside a flow's delay", extra_s=extra_s)


def _variances(cell: SharedCell) -> np.ndarray:
    """Of rate / mean rate, in each stratum."""
    return np.maximum(np.concatenate([each.squares[:, 0] - 1 for each in cell.strata]), 0)


def _long_frame(cell: SharedCell, steady: Steady) -> Doubt | None:
    """Flows pile up while the slots go out blindly, if that lasts a good part of a delay."""
    lead_s = conditions.frame_lead_slots(cell.scenario) * cell.scenario.slot_s
    if not lead_s:
        return None
    ratio = lead_s / np.nanmin(steady.metrics["classes.delay_s"])
    cause = "the frame's runs of one letter are long beside a flow's delay"
    return Doubt(cause, lost_gain=0.5 * ratio, favour=lambda delay_s: 0.5 * lead_s / delay_s)


def _averages(cell: SharedCell, steady: Steady) -> Doubt | None:
    """PF stands for `relative` only while its averages are steady, and past their start.

    They swing with a variance that goes as users / window. Their start sets the order of service
    for about a window, which costs gain, and favours the flows that end by then.
    """
    scenario = cell.scenario
    if not conditions.is_pf(scenario):
        return None
    users, window = steady.seen @ USERS, scenario.scheduler.window_slots
    window_s = window * scenario.slot_s
    young = window_s / (window_s + 0.7 * steady.metrics["cell.delay_s"])
    sizes = [distribution_of(offer.group.size_kbit) for offer in cell.flows]
    # Most of the work is in the longer flows, which have longer to settle.
    young *= max(0.6, *(size.expectation**2 / size.second_moment for size in sizes))
    swings = 0.3 * users * (scenario.slot_s + 2 * conditions.fade_s(cell.scenario)) / window_s
    at_zero = scenario.scheduler.initial_average == "zero"
    start = (0.45 if at_zero else 0.22) * young
    # The less the rates vary, the more the averages decide: from zero, as least attained service.
    spread = min(np.sqrt(np.average(_variances(cell), weights=cell.loads)), 1.0)
    cause = "flows end before PF's averages have settled"
    return Doubt(
        cause if start > swings else "PF's window is too short for so many users",
        lost_gain=(swings + start) / max(spread, 0.2),
        uneven=(0.5 * (users - 1) if at_zero else 0.05) * young * (1 - spread) ** 2,
        favour=lambda delay_s: 0.5 * (users - 1) / (1 + (delay_s / window_s) ** 2),
    )


def _unlike_users(cell: SharedCell, steady: Steady) -> Doubt | None:
    """Each link's own gain supposes equal shares, which PF nearly keeps.

    `relative` strays further with each user, as the highest peak over the mean comes to win always.
    """
    if cell.symmetric:
        return None
    tilt = 0.4 if conditions.is_pf(cell.scenario) else 1 + steady.seen @ USERS / 2
    return Doubt("the users' channels are so unlike", tilt=tilt)


def _sampling(cell: SharedCell, steady: Steady) -> Doubt | None:
    if all(offer.members.exact for offer in cell.flows):
        return None
    cause = "the load is near its limit, and comes from a sample of places"
    return Doubt(cause, extra_s=_SAMPLING * cell.needs_s)
