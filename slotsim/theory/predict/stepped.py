"""Theory beyond a single ideal cell, from such cells that are like the scenario."""

from dataclasses import replace

import numpy as np

from slotsim.errors import Notice
from slotsim.radio import population, rates
from slotsim.scenario import Scenario, join_key
from slotsim.scenario.distributions import Exponential, distribution_of
from slotsim.scenario.fields import changed
from slotsim.scenario.support import NETWORK_THEORY, SINR_THEORY
from slotsim.theory import network
from slotsim.theory.predict import OF_A_CELL, conditions, packets, predict_with
from slotsim.theory.predict.single_cell import (
    has_like_sectors,
    in_turns,
    keeps_its_users,
    single_cell,
)
from slotsim.theory.prediction import Predicted, Prediction

# How far the cells on either side of a scenario may differ: if exact, to stay so, and to become
# approximate; and if already approximate.
_SAME, _NEAR, _NEAR_APPROXIMATE = 0.002, 0.15, 0.05
_UNFADED_LOAD = 1.005  # allows for the weak interferers that count by their mean
_FEWEST_USERS = 5  # in a sector on average, for their actual number to matter little
_OF_A_LINK = ("users.mean_sinr_db", "users.mean_rate_kbps", "classes.mean_rate_kbps")
_BOUNDED = [
    f"{s}.{m}" for s in ("cell", "classes") for m in ("mean_flows", "delay_s", "busy_share")
]
_SERVICE = "throughputs and delays"


def add_to(prediction: Prediction, scenario: Scenario) -> None:
    """Add what carries over from the single cell, and the closed forms of a network."""
    resting = {name: changed(group, speed_kmh=0.0) for name, group in scenario.classes.items()}
    if scenario.engine.has_sectors and not changed(scenario, classes=resting).beyond(SINR_THEORY):
        _add_handovers(prediction, scenario)
    if obstacle := _unlike_places(scenario):
        prediction.withhold(_SERVICE, obstacle)
    elif obstacle := _unlike_link(scenario):
        cell = single_cell(scenario, scenario.classes).with_fading(np.inf)  # which is quick
        cell = changed(cell, scheduler=changed(cell.scheduler, name="rr"))
        _take(prediction, scenario, predict_with(cell, ["permanent"]), _OF_A_LINK[:1])
        prediction.withhold(_SERVICE, obstacle)
    else:
        _add_service(prediction, scenario)
    if all(notice.code != "unstable" for notice in prediction.warnings):
        _warn_of_overload(prediction, scenario)


def _unlike_places(scenario: Scenario) -> str | None:
    cell = scenario.cell
    if path := scenario.beyond(SINR_THEORY):
        return f"no formula covers {join_key(path)} as it is set"
    if not has_like_sectors(scenario):
        return "the sectors are unlike, as the layout does not wrap around"
    if scenario.sectors > 1 and cell.draws_server and cell.redraws_shadowing:
        return "no formula covers a handover margin under shadowing that changes"
    return None


def _unlike_link(scenario: Scenario) -> str | None:
    laws = set(map(scenario.fading_of, scenario.classes))
    if path := scenario.beyond(NETWORK_THEORY):
        return f"no formula covers {join_key(path)} as it is set"
    if len(laws) > 1:
        return "no formula covers a mixture of laws of fading"
    if len(set(map(scenario.antennas, scenario.classes))) > 1:
        return "no formula covers classes with different numbers of antennas"
    if scenario.fades_too_few:
        return "network.faded_interferers is low, and the formulas fade every path"
    return None


def _add_service(prediction: Prediction, scenario: Scenario) -> None:
    cell, groups = single_cell(scenario, scenario.classes), scenario.classes.values()
    on, keeps_users = _bracketed(scenario, cell), keeps_its_users(scenario, cell)
    backlogged = sum(group.count for group in groups if not group.packets)
    is_on = not scenario.follows_load or (keeps_users and backlogged > 0)
    if is_on and keeps_users:
        _take(prediction, scenario, on, list(on.metrics))
        prediction.warnings += on.warnings
        prediction.unstable |= on.unstable
    elif cell.users():
        _take(prediction, scenario, on, _OF_A_LINK if is_on else _OF_A_LINK[:1])
        total = on.metrics.get("cell.throughput_kbps")
        if total and backlogged == len(cell.users()) >= _FEWEST_USERS:
            prediction.add("cell.throughput_kbps", total.value, exact=False)
        why = "how many a sector has is left to chance"
        if keeps_users:
            why = "no formula covers packets among neighbours that fall idle"
        prediction.withhold("the users' shares, throughputs and delays", why)
    elif verdicts := [notice for notice in on.warnings if notice.code == "unstable"]:
        # Like sectors that are all busy stay so, and the backlog then grows as if they always were.
        lead = "once every sector is busy, there is "
        prediction.warnings += [Notice(code, lead + message) for code, message in verdicts]
        prediction.unstable |= on.unstable
    else:
        off = _bracketed(scenario, single_cell(scenario, scenario.classes, neighbours_on=False))
        _add_coupled(prediction, scenario, on, off)


def _bracketed(scenario: Scenario, cell: Scenario) -> Prediction:
    """The theory of the nearest single cell, as far as those on the scenario's other side agree."""
    channel, cells = scenario.channel, [cell]
    groups = cell.classes.values()
    if channel.subbands > 1:
        is_saturated = not any(group.is_flows or group.packets for group in groups)
        is_independent = channel.delay_spread_us is None
        cells = [in_turns(cell, channel.subbands), *cells * (not (is_saturated and is_independent))]
    is_cut = scenario.has_unfaded_paths
    if is_cut and any(group.is_flows for group in groups):
        traffic = changed(cell.traffic, scale=cell.traffic.scale * _UNFADED_LOAD)
        cells.append(changed(cells[0], traffic=traffic))
    found, *others = (predict_with(each, OF_A_CELL) for each in cells)
    doubtful = []
    for key, (value, exact) in [(k, (m.value, m.exact)) for k, m in found.metrics.items()]:
        spread = np.zeros(value.shape)
        for other in others:
            theirs = other.metrics[key].value if key in other.metrics else np.nan
            spread = np.maximum(spread, np.abs(theirs - value) / np.maximum(np.abs(value), 1e-6))
            exact = exact and key in other.metrics and other.metrics[key].exact
        is_close = spread <= (_NEAR if exact else _NEAR_APPROXIMATE)
        exact = exact and not is_cut and bool(np.all(spread[is_close] <= _SAME))
        found.metrics[key] = Predicted(np.where(is_close, value, np.nan), exact)
        if np.any(np.isfinite(value) & ~is_close):
            doubtful.append(key.partition(".")[2])
    if doubtful:
        why = "weak interferers do not fade, and the load is near its limit"
        if channel.subbands > 1:
            why = "they depend on how the subbands of a slot go together"
        found.withhold(f"some values of {', '.join(dict.fromkeys(doubtful))}", why)
    return found


def _take(
    prediction: Prediction, scenario: Scenario, cell: Prediction, keys: list[str] | tuple[str, ...]
) -> None:
    """Copy a single cell's metrics, with its users again in each sector."""
    counts = [group.count for group in scenario.classes.values()]
    of_class = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    users = np.concatenate([np.tile(own, scenario.sectors) for own in of_class])
    for key in filter(cell.metrics.__contains__, keys):
        metric = cell.metrics[key]
        is_of_users = key.startswith("users.")
        prediction.metrics[key] = (
            replace(metric, value=metric.value[users]) if is_of_users else metric
        )


def _add_coupled(
    prediction: Prediction, scenario: Scenario, on: Prediction, off: Prediction
) -> None:
    """Flows among neighbours that fall idle: bounds, and for two cells the value itself."""
    for key in _BOUNDED:
        sides = {"theory_neighbours_off": off, "theory_neighbours_on": on}
        known = {name: each.metrics[key] for name, each in sides.items() if key in each.metrics}
        if bounds := {name: metric.value for name, metric in known.items()}:
            blank = np.full(next(iter(bounds.values())).shape, np.nan)
            prediction.metrics[key] = Predicted(blank, all(m.exact for m in known.values()), bounds)
    if not scenario.traffic.max_flows:
        _take(prediction, scenario, on, ("cell.throughput_kbps", "classes.throughput_kbps"))
    if not _add_pair(prediction, scenario):
        why = "no formula covers neighbours that fall idle"
        if "cell.delay_s" in prediction.metrics:
            why += "; they lie between those with the neighbours always off and always on"
        prediction.withhold("the flows' delays", why)


def _add_pair(prediction: Prediction, scenario: Scenario) -> bool:
    """Two coupled cells, if their service times are exponential. Says whether they are."""
    (name, group), *others = scenario.classes.items()
    cell, busy = scenario.cell, prediction.metrics.get("cell.busy_share")
    has_gain = conditions.frame_fractions(scenario)["K"] and scenario.fading_of(name).shape < np.inf
    is_plain = not (others or group.session or scenario.traffic.max_flows or has_gain)
    is_exponential = isinstance(distribution_of(group.size_kbit), Exponential)
    if not (cell.sector_count == 2 and is_plain and is_exponential and busy and busy.exact):
        return False
    alone = single_cell(scenario, [name])
    if len(busy.further) < 2 or not population.of_class(alone, name).is_fixed:
        return False
    # Without a gain a cell's busy share is its load, and that counts the slots left part empty.
    per_s = scenario.arrivals_per_s(name)
    alone_load, busy_load = map(float, busy.further.values())
    flows = network.coupled_mean_flows(per_s, per_s / busy_load, per_s / min(alone_load, busy_load))
    for scope, shape in (("cell", ()), ("classes", (1,))):
        for key, value in (("mean_flows", flows), ("delay_s", flows / per_s)):
            if bounds := prediction.metrics.get(f"{scope}.{key}"):
                prediction.metrics[f"{scope}.{key}"] = replace(bounds, value=np.full(shape, value))
    return True


def _add_handovers(prediction: Prediction, scenario: Scenario) -> None:
    """Of permanent users. Flows linger near the borders, where they are slow."""
    cell, groups = scenario.cell, scenario.classes.values()
    speeds_kmh = np.array([0.0 if group.is_flows else group.speed_kmh for group in groups])
    is_plain = cell.sectors == 1 and cell.tilt_deg is None and not cell.is_shadowed
    is_prompt = cell.serving == "strongest" and not cell.handover_margin_db
    if not (is_plain and is_prompt and cell.can_wrap and cell.rings and cell.path_loss_db[1]):
        return
    spacing_m, measured_s = cell.site_distance_m, scenario.duration_s * (1 - scenario.run.warmup)
    per_s = [network.handovers_per_s(kmh, spacing_m) if kmh else np.nan for kmh in speeds_kmh]
    # A step can cut a corner. And the start tells on a short way, unless it is anywhere.
    step_m = np.maximum(speeds_kmh / 3.6 * scenario.slot_s, spacing_m / 100)
    anywhere = np.array([group.placement is not None for group in groups])
    start_m = np.where(anywhere, step_m, spacing_m)
    errors = step_m / spacing_m / 2 + start_m / np.maximum(speeds_kmh / 3.6 * measured_s, 1e-9)
    errors += anywhere * 4 * (cell.min_distance_m / spacing_m) ** 2
    if not prediction.add_if_close("classes.handovers_per_s", per_s, errors):
        prediction.withhold("some handover rates", "the users do not get far in so short a run")


def _warn_of_overload(prediction: Prediction, scenario: Scenario) -> None:
    """No link carries more than the top rate, so data that is never dropped must fit under it."""
    kbps = {}
    for name, group in scenario.classes.items():
        if group.is_flows and not scenario.traffic.max_flows:
            size_kbit = distribution_of(group.size_kbit).expectation
            kbps[name] = scenario.arrivals_per_s(name) * size_kbit * scenario.macro_sectors
        elif group.packets and not group.packets.can_be_lost:
            kbps[name] = group.count * scenario.copies(name) * packets.mean_kbps(scenario, name)
    top_kbps = rates.scale_kbps(scenario.rate) if rates.grades(scenario.rate) else np.inf
    kbps = {name: total / scenario.sectors for name, total in kbps.items()}
    if sum(kbps.values()) > top_kbps * (1 + 1e-9):
        prediction.unstable |= set(kbps) if len(kbps) == 1 else set()
        message = (
            f"no steady state for {' or '.join(kbps)}: a sector is offered "
            f"{sum(kbps.values()):.5g} kbit/s, and its top rate is {top_kbps:.5g}; lower the load"
        )
        prediction.warnings.append(Notice("unstable", message))
