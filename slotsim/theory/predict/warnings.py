"""Warnings, for every engine, that a scenario's results would mislead."""

from collections.abc import Iterator

import numpy as np

from slotsim.errors import Notice
from slotsim.radio import population, rates
from slotsim.radio.model import Radio
from slotsim.radio.population import Population
from slotsim.scenario import Scenario, UserClass
from slotsim.scenario.distributions import distribution_of
from slotsim.scenario.support import CELL_THEORY
from slotsim.theory.predict import conditions
from slotsim.theory.predict.kinds import Kinds
from slotsim.theory.predict.single_cell import has_like_sectors, single_cell
from slotsim.theory.prediction import Prediction

_RARE = 2e-4  # a smaller fraction of users cannot be told from sampling noise
_UNSEEN_WORK = 0.02
_MISSING_FLOWS = 0.01
_SETTLING_WINDOWS = 5
_FIRST = "in the first sector, "


def add_to(prediction: Prediction, scenario: Scenario) -> None:
    """Add `zero-rate`, `heavy-tail`, `think-times` and `short-warmup`."""
    for cell in _cells(scenario):
        prediction.warnings += _zero_rates(cell, "" if has_like_sectors(scenario) else _FIRST)
        prediction.warnings += _rare_places(cell)
    for name, group in scenario.classes.items():
        if scenario.arrivals_per_s(name) > 0:
            prediction.warnings += _heavy_tail(scenario, name, group)
            prediction.warnings += _think_times(scenario, name, group)
    prediction.warnings += _short_warmup(scenario)


def _cells(scenario: Scenario) -> list[Scenario]:
    """Single cells in which to judge the users' links. Those who move leave a bad place again."""
    if not (scenario.engine.has_slots and scenario.beyond(CELL_THEORY)):
        return [] if scenario.has_fixed_capacity else [scenario]
    if scenario.has_reuse:  # which a single cell lacks, as it does hotspots
        return []
    classes = {name: group for name, group in scenario.classes.items() if not group.hotspot}
    is_full = any(not (group.is_flows or group.packets) for group in classes.values())
    is_on = is_full or not scenario.follows_load or scenario.link.model == "evdo"  # by its pilots
    return [single_cell(scenario, [n], is_on) for n in classes if not scenario.moves(n)]


def _zero_rates(scenario: Scenario, where: str) -> Iterator[Notice]:
    floor_kbps = rates.negligible_kbps(scenario.rate)
    low = f"a mean rate under {floor_kbps:g} kbit/s"
    fractions = _starved_fractions(scenario, floor_kbps)
    for name, group in scenario.classes.items():
        if fractions.get(name, 0.0) < _RARE:
            continue
        who = f"{100 * fractions[name]:.2g}% of its" if fractions[name] < 0.99 else "its"
        message = f"class {name}: {who} users have {low}, and get next to nothing"
        if group.is_flows:
            message = (
                f"class {name}: {who} flows have {low}; they hardly ever finish, "
                "so the mean delay is practically infinite at any load"
            )
        advice = "raise its SNR or lower the rate thresholds"
        if group.is_placed:
            advice = "shrink the cell, or raise cell.tx_power_dbm"
            if scenario.cell.serving == "home" and np.isinf(scenario.cell.shadowing_hold_s):
                advice = 'set cell.serving = "strongest", or a finite cell.shadowing_hold_s'
        yield Notice("zero-rate", f"{where}{message}; {advice}")


def _starved_fractions(scenario: Scenario, floor_kbps: float) -> dict[str, float]:
    """The fraction of each class whose long-run mean rate is under the floor."""

    def fraction(group: UserClass, members: Population) -> float:
        if not conditions.shadowing_changes(scenario, group):
            return members.mean(members.rates_kbps < floor_kbps)
        # Shadowing averages out in time, which leaves distance: judge it in 16 equal bands.
        assert members.distance_m is not None
        spread = np.ptp(members.distance_m) > 0
        bands = np.array_split(
            members.rates_kbps[members.distance_m.argsort()], 16 if spread else 1
        )
        return float(np.mean([band.mean() < floor_kbps for band in bands]))

    fractions: dict[str, float] = {}
    for name, group in scenario.classes.items():
        if group.trace:
            links = [Radio.of(scenario).single(snr) for _, snr, _ in group.trace.series()]
            means = [each.mean_rate_kbps(scenario.rate).mean() for each in links]
            fractions[name] = float(np.mean(np.array(means) < floor_kbps))
        elif scenario.arrivals_per_s(name) > 0:
            fractions[name] = fraction(group, population.of_class(scenario, name))
    kinds = Kinds.of(scenario)
    for name, count, members in zip(
        kinds.names, kinds.counts, kinds.populations(scenario), strict=True
    ):
        group = scenario.classes[name]
        fractions[name] = fractions.get(name, 0.0) + fraction(group, members) * count / group.count
    return fractions


def _rare_places(scenario: Scenario) -> Iterator[Notice]:
    """A permanent user draws its place once a replication, and an unbounded rate can be huge."""
    if not rates.is_proportional(scenario.rate):
        return
    kinds, spreads = Kinds.of(scenario), {}
    for name, group, members in zip(
        kinds.names, kinds.groups, kinds.populations(scenario), strict=True
    ):
        if group.placement or not conditions.shadowing_changes(scenario, group):
            relative = members.rates_kbps / max(members.mean(members.rates_kbps), 1e-150)
            spreads[name] = members.mean(relative**2) - 1
    for name, variance in spreads.items():
        if variance > max(4, scenario.run.replications / 100):
            yield Notice(
                "heavy-tail",
                f"class {name}: under linear rates a few rare places decide its mean rate, so "
                "throughputs tend to come out low and their intervals too narrow; use far more "
                "replications, or a rate table",
            )


def _heavy_tail(scenario: Scenario, name: str, group: UserClass) -> Iterator[Notice]:
    """A run of n flows rarely meets the work that lies beyond the 1 - 1/n quantile."""
    size, flows = (
        distribution_of(group.size_kbit),
        scenario.arrivals_per_s(name) * scenario.macro_sectors * scenario.duration_s,
    )
    if size.second_moment <= 2.01 * size.expectation**2:  # no heavier than exponential
        return
    unseen = 1 - float(size.limited_mean(size.quantile(1 - 1 / max(flows, 2)))) / size.expectation
    if unseen > _UNSEEN_WORK:
        yield Notice(
            "heavy-tail",
            f"class {name}: {unseen:.0%} of the work lies in sizes too rare for a replication of "
            f"{flows:,.0f} flows, so load and delay tend to come out low and their intervals too "
            "narrow; lengthen the run",
        )


def _think_times(scenario: Scenario, name: str, group: UserClass) -> Iterator[Notice]:
    """At time t, the flows that come more than t after their session's start are still missing."""
    if group.session is None or group.session.mean_flows <= 1:
        return
    flows, think = distribution_of(group.session.flows), distribution_of(group.session.think_s)
    if think.expectation == 0:
        return
    warmup = scenario.run.warmup
    times_s = scenario.duration_s * (warmup + (1 - warmup) * (np.arange(256) + 0.5) / 256)
    by_many = 1 - flows.limited_mean(1 + times_s // think.expectation) / flows.expectation
    by_one = think.survival(times_s) * (1 - 1 / group.session.mean_flows)
    missing = float(np.maximum(by_many, by_one).mean())
    if missing > _MISSING_FLOWS:
        session_s = (group.session.mean_flows - 1) * think.expectation
        yield Notice(
            "think-times",
            f"class {name}: the cell starts with no session under way, and one lasts about "
            f"{session_s:,.4g} s against a warm-up of {warmup * scenario.duration_s:,.4g} s, so "
            f"about {missing:.0%} of the load is missing; lengthen the run or raise run.warmup",
        )


def _short_warmup(scenario: Scenario) -> Iterator[Notice]:
    if not scenario.engine.has_slots or "window_slots" not in scenario.scheduler.traits.keys:
        return
    window, warmup_slots = scenario.scheduler.window_slots, scenario.run.warmup * scenario.slots
    if _SETTLING_WINDOWS * window - warmup_slots > 1e-3 * scenario.slots:
        yield Notice(
            "short-warmup",
            f"the warm-up of {warmup_slots:,.0f} slots is less than {_SETTLING_WINDOWS} times "
            f"scheduler.window_slots = {window:,.0f}, so results still depend on how the averages "
            "start; lengthen the run or raise run.warmup",
        )
