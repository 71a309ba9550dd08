"""From the replications' counters to the metrics of the link, of handover and of each sector."""

from dataclasses import replace
from typing import Any

import numpy as np

from slotsim.engines.tally import Tally
from slotsim.metrics.catalogue import METRICS
from slotsim.metrics.intervals import mean_interval, rare_bound, ratio, skewed_ratio
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.service import Metrics, select
from slotsim.scenario import Scenario

_FEWEST_BURSTS = 20  # for the replications alone to give an interval


def _with_cell(counter: np.ndarray) -> np.ndarray:
    return np.concatenate([counter, counter.sum(axis=1, keepdims=True)], axis=1)


def rare_share(events: np.ndarray, trials: np.ndarray) -> Estimate:
    """A probability whose interval, even with no event, reaches Poisson's bound on the bursts.

    Their size is the variance-to-mean ratio of the replications' counts.
    """
    share, count = skewed_ratio(events, trials), events.sum(axis=0)
    if len(events) > 1:
        burst = np.maximum(events.var(axis=0, ddof=1) / np.maximum(events.mean(axis=0), 1e-300), 1)
        bound = rare_bound(count, trials.sum(axis=0), burst)
        widened = np.maximum(share.ci95, bound - share.mean)
        share.ci95 = np.where(count < _FEWEST_BURSTS * burst, widened, share.ci95)
    return share


def link_metrics(scenario: Scenario, tally: Tally) -> Metrics:
    """Of the link's packets that ended in the measured time, for the cell, classes and users."""
    metrics, classes = {}, len(scenario.classes)

    def counted(name: str) -> np.ndarray:
        """Side by side: the classes, the cell, and the users unless an old file lacks them."""
        of_users = [tally[key] for key in [f"user_link_{name}"] if key in tally]
        return np.hstack([_with_cell(tally[f"link_{name}"]), *of_users])

    packets, slots = counted("packets"), counted("slots")
    found = {"packet_error_rate": rare_share(counted("errors"), packets)}
    if scenario.link.model == "evdo":
        found["slots_per_packet"] = ratio(slots, packets)
        found["early_termination_gain"] = ratio(counted("format_slots"), slots)
    if scenario.link.model == "harq":
        found["residual_error_rate"] = rare_share(counted("failures"), packets)
        found["transmissions_per_packet"] = ratio(slots, packets)
    if scenario.has_outer_loop:
        found["margin_db"] = ratio(counted("margin_sum_db"), counted("margins"))
    scopes: dict[str, int | slice] = {"cell": classes, "classes": slice(classes)}
    scopes["users"] = slice(classes + 1, None)
    for name, estimate in found.items():
        for scope, at in scopes.items():
            if f"{scope}.{name}" in METRICS and estimate.mean[at].size:
                metrics[f"{scope}.{name}"] = select(estimate, at)
    return metrics


def network_metrics(scenario: Scenario, tally: Tally) -> Metrics:
    time_s, busy_s = tally["time_s"], tally["sector_busy_s"]
    is_border, is_small = map(scenario.cell.layout.of, ("is_border", "is_small"))
    user_s = time_s[:, None] * scenario.user_counts() + tally.get("flow_s", 0)
    metrics = {
        "classes.handovers_per_s": ratio(tally["handovers"], user_s),
        "sectors.throughput_kbps": ratio(tally["sector_kbit"], time_s),
        "sectors.busy_share": ratio(busy_s, time_s),
        "sectors.mean_users": skewed_ratio(tally["sector_user_s"], time_s),
    }
    if "flow_s" in tally:
        metrics |= {
            "sectors.mean_flows": skewed_ratio(tally["sector_flow_s"], time_s),
            "sectors.delay_s": skewed_ratio(tally["sector_delay_s"], tally["sector_completed"]),
        }
    else:  # with flows, it is the time with one present, as in every engine
        metrics["cell.busy_share"] = ratio(busy_s[:, ~is_border].mean(axis=1), time_s)
    if "flow_s" in tally and scenario.traffic.max_flows:
        metrics["sectors.blocking"] = rare_share(tally["sector_blocked"], tally["sector_arrivals"])
    if scenario.cell.layout.small_cells:
        metrics |= _of_tier(tally, "macro", ~is_small & ~is_border)
        metrics |= _of_tier(tally, "small", is_small & ~is_border)
    return metrics


def _of_tier(tally: Tally, tier: str, members: np.ndarray) -> Metrics:
    """Of the macro sectors, or of the small cells."""

    def total(name: str) -> np.ndarray:
        return tally[f"sector_{name}"][:, members].sum(axis=1)

    sector_s = tally["time_s"] * members.sum()
    found = {
        "user_share": ratio(total("user_s"), tally["sector_user_s"].sum(axis=1)),
        "throughput_kbps": ratio(total("kbit"), sector_s),
        "user_throughput_kbps": skewed_ratio(total("kbit"), total("user_s")),
        "busy_share": ratio(total("busy_s"), sector_s),
    }
    if "flow_s" in tally:
        found["delay_s"] = skewed_ratio(total("delay_s"), total("completed"))
    return {f"cell.{tier}_{name}": estimate for name, estimate in found.items()}


def describe_sectors(scenario: Scenario) -> list[dict[str, Any]]:
    """Each one's site, place and boresight. Rows have names, and keep their own coordinates."""
    cell, layout, found = scenario.cell, scenario.cell.layout, []
    has_rows = bool(cell.transmitters or cell.small_cells)
    points_m = (layout.sites_m + layout.origin_m * has_rows).round(6).tolist()
    for sector, name, site in zip(layout.sectors, layout.names, layout.site_of, strict=True):
        own = {"site": int(site), "x_m": points_m[site][0], "y_m": points_m[site][1]}
        if sector.boresight_deg is not None:
            own["boresight_deg"] = sector.boresight_deg
        if has_rows or layout.of("is_border").any():
            kind = "border" if sector.is_border else "small" if sector.is_small else "macro"
            own |= {"name": name, "kind": kind}
        found.append(own)
    return found


def macro_sectors(point: Point) -> int:
    """How many a count or an arrival rate was repeated in."""
    return sum(each.get("kind", "macro") == "macro" for each in point.sectors)


def over_sectors(point: Point) -> Point:
    """The point with one sector's users, each the mean of those in its place in every sector."""
    if (sectors := macro_sectors(point)) < 2:
        return point
    owners = np.array([user["class"] for user in point.users])
    members = [np.flatnonzero(owners == name) for name in point.classes]
    # A hotspot's users are not repeated, and so each is its own mean.
    own = (
        np.tile(each, (sectors, 1)) if len(each) % sectors else each.reshape(sectors, -1)
        for each in members
    )
    alike, metrics = np.hstack(list(own)), dict(point.metrics)
    for key in (key for key in metrics if key.startswith("users.")):
        each = metrics[key]
        values = each.values[:, alike].mean(axis=1)
        theory = None if each.theory is None else each.theory[alike].mean(axis=0)
        metrics[key] = Estimate(*mean_interval(values), values, theory, each.exact)
    drops = {name: values[:, alike[0]] for name, values in point.drops.items()}
    return replace(point, users=[point.users[k] for k in alike[0]], metrics=metrics, drops=drops)
