"""From the replications' counters to the metrics of the link, of handover and of each sector."""

from dataclasses import replace
from typing import Any

import numpy as np

from slotsim.engines.tally import Tally
from slotsim.metrics.catalogue import METRICS
from slotsim.metrics.intervals import mean_interval, rare_bound, ratio, skewed_ratio
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.service import Metrics, select
from slotsim.radio import geometry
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
    scopes = {"cell": classes, "classes": slice(classes), "users": slice(classes + 1, None)}
    for name, estimate in found.items():
        for scope, at in scopes.items():
            if f"{scope}.{name}" in METRICS and estimate.mean[at].size:
                metrics[f"{scope}.{name}"] = select(estimate, at)
    return metrics


def network_metrics(scenario: Scenario, tally: Tally) -> Metrics:
    time_s, busy_s = tally["time_s"], tally["sector_busy_s"]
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
        metrics["cell.busy_share"] = ratio(busy_s.mean(axis=1), time_s)
    if "flow_s" in tally and scenario.traffic.max_flows:
        metrics["sectors.blocking"] = rare_share(tally["sector_blocked"], tally["sector_arrivals"])
    return metrics


def describe_sectors(scenario: Scenario) -> list[dict[str, Any]]:
    """Each one's site, that site's place east and north of the first, and its boresight."""
    cell = scenario.cell
    aims = [{"boresight_deg": aim} for aim in geometry.boresights_deg(cell).tolist()]
    return [
        {"site": site, "x_m": x_m, "y_m": y_m} | aim
        for site, (x_m, y_m) in enumerate(geometry.site_positions_m(cell).round(6).tolist())
        for aim in (aims if cell.sectors > 1 else [{}])
    ]


def over_sectors(point: Point) -> Point:
    """The point with one sector's users, each the mean of those in its place in every sector."""
    if len(point.sectors) < 2:
        return point
    owners = np.array([user["class"] for user in point.users])
    own = (np.flatnonzero(owners == name).reshape(len(point.sectors), -1) for name in point.classes)
    alike, metrics = np.hstack(list(own)), dict(point.metrics)
    for key in (key for key in metrics if key.startswith("users.")):
        each = metrics[key]
        values = each.values[:, alike].mean(axis=1)
        theory = None if each.theory is None else each.theory[alike].mean(axis=0)
        metrics[key] = Estimate(*mean_interval(values), values, theory, each.exact)
    drops = {name: values[:, alike[0]] for name, values in point.drops.items()}
    return replace(point, users=[point.users[k] for k in alike[0]], metrics=metrics, drops=drops)
