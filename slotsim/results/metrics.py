"""From the replications' counters (see `engines.tally`) to the metrics of users and flows."""

from collections.abc import Callable

import numpy as np

from slotsim.engines.tally import Tally
from slotsim.kernels.bins import delay_edges_s
from slotsim.results.intervals import jackknife, percentiles, ratio
from slotsim.results.point import Estimate
from slotsim.scenario import Scenario

Metrics = dict[str, Estimate]


def by_class(scenario: Scenario, of_users: np.ndarray) -> np.ndarray:
    """Sums over each class's permanent users, who lie along the last axis."""
    ends = np.cumsum([group.count for group in scenario.classes.values()])
    return np.stack([part.sum(axis=-1) for part in np.split(of_users, ends[:-1], -1)], axis=-1)


def select(estimate: Estimate, index: object) -> Estimate:
    """Index the dimensions of an estimate."""
    key: tuple = index if isinstance(index, tuple) else (index,)
    mean, ci95 = np.array(estimate.mean[key]), np.array(estimate.ci95[key])
    return Estimate(mean, ci95, estimate.values[(slice(None), *key)])


def withhold(estimate: Estimate, rows: np.ndarray) -> Estimate:
    """Blank the rows of the first dimension to which a metric does not apply."""
    estimate.mean[rows] = estimate.ci95[rows] = estimate.values[:, rows] = np.nan
    return estimate


def _dispersion(service_s: np.ndarray) -> Metrics:
    def of_shares(statistic: Callable[[np.ndarray], np.ndarray]) -> Estimate:
        return jackknife(statistic, service_s)

    return {
        "cell.share_max_min": of_shares(lambda s: s.max(axis=1) / s.min(axis=1)),
        "cell.share_cv": of_shares(lambda s: s.std(axis=1) / s.mean(axis=1)),
        "cell.share_jain": of_shares(lambda s: s.mean(axis=1) ** 2 / (s**2).mean(axis=1)),
    }


def service_metrics(scenario: Scenario, tally: Tally) -> Metrics:
    """Shares and throughputs of the cell, the classes and the permanent users."""
    time_s, service_s, user_kbit = tally["time_s"], tally["user_service_s"], tally["user_kbit"]
    class_kbit, class_s = by_class(scenario, user_kbit), by_class(scenario, service_s)
    if "flow_kbit" in tally:
        class_kbit += tally["flow_kbit"]
        class_s += tally["place_service_s"].sum(axis=-1)
    metrics = {
        "cell.throughput_kbps": ratio(class_kbit.sum(axis=1), time_s),
        "classes.throughput_kbps": ratio(class_kbit, time_s),
        "classes.slot_share": ratio(class_s, time_s),
    }
    if scenario.channel.feedback_delay_slots and "lost_s" in tally:
        metrics["cell.lost_share"] = ratio(tally["lost_s"], time_s)
    users = service_s.shape[1]
    if not users:
        return metrics
    metrics |= {
        "users.slot_share": ratio(service_s, time_s),
        "users.relative_share": ratio(service_s * users, time_s),
        "users.throughput_kbps": ratio(user_kbit, time_s),
        "users.mean_rate_kbps": ratio(tally["user_offered_kbit"], time_s),
    }
    if "user_sinr_db_s" in tally:
        metrics["users.mean_sinr_db"] = ratio(tally["user_sinr_db_s"], time_s)
    if "flow_kbit" not in tally and "packets" not in tally:
        metrics["cell.gain"] = jackknife(
            lambda sent, offered: np.nansum(sent / offered, axis=1),
            user_kbit,
            tally["user_offered_kbit"],
        )
        if users > 1:
            metrics |= _dispersion(service_s)
    return metrics


def _with_cell(counter: np.ndarray) -> np.ndarray:
    """Add the sum over classes as a last row."""
    return np.concatenate([counter, counter.sum(axis=1, keepdims=True)], axis=1)


def _by_position(scenario: Scenario, tally: Tally, axes: dict[str, np.ndarray]) -> Metrics:
    metrics: Metrics = {}
    placed = np.array([group.is_placed for group in scenario.classes.values()])
    for name, axis, rows in (
        ("distance", "distance_bin_m", placed),
        ("snr", "snr_bin_db", ~placed),
    ):
        if axis not in axes:
            continue
        flows, delay_s, flow_s, service_s, fair_s = (
            _with_cell(tally[f"place_{key}"][..., : len(axes[axis])] * rows[:, None])
            for key in ("flows", "delay_s", "flow_s", "service_s", "fair_s")
        )
        others = np.append(~rows, False)
        metrics[f"delay_by_{name}_s"] = ratio(delay_s, flows)
        metrics[f"relative_share_by_{name}"] = ratio(service_s, fair_s)
        metrics[f"slot_share_by_{name}"] = withhold(ratio(service_s, tally["time_s"]), others)
        metrics[f"mean_flows_by_{name}"] = withhold(ratio(flow_s, tally["time_s"]), others)
    return metrics


def _widen_unseen(blocking: Estimate, arrivals: np.ndarray) -> None:
    """No blocking seen is not certainty of none: give it Poisson's 97.5% bound."""
    unseen = (blocking.mean == 0) & (blocking.ci95 == 0)
    blocking.ci95[unseen] = np.minimum(-np.log(0.025) / arrivals[unseen], 1)


def flow_metrics(scenario: Scenario, tally: Tally, axes: dict[str, np.ndarray]) -> Metrics:
    """Delays are those of the flows that finish in the measured time, whenever they came.

    In steady state that is unbiased: the long flows cut off by the end are balanced by those that
    began during the warm-up.
    """
    time_s, totals = tally["time_s"], _with_cell(tally["totals"])
    flows, delay_s, size_kbit = (
        _with_cell(tally[f"size_{key}"]) for key in ("flows", "delay_s", "kbit")
    )
    rows = flows.shape[1]
    occupancy_s = np.broadcast_to(tally["occupancy_s"], (len(time_s), rows, len(axes["flows"])))
    delays = _with_cell(tally["delays"])
    coarse = delays.reshape(len(delays), rows, len(axes["delay_bin_s"]), -1).sum(axis=-1)
    found = {
        "offered_load": ratio(_with_cell(tally["offered_s"]), time_s),
        "busy_share": ratio(occupancy_s[..., 1:].sum(axis=-1), time_s),
        "mean_flows": ratio(_with_cell(tally["flow_s"]), time_s),
        "blocking": ratio(_with_cell(tally["blocked"]), _with_cell(tally["arrivals"])),
        "delay_s": ratio(delay_s.sum(axis=-1), flows.sum(axis=-1)),
        "flow_throughput_kbps": ratio(size_kbit.sum(axis=-1), delay_s.sum(axis=-1)),
        "flows_distribution": ratio(occupancy_s, time_s),
        "delay_percentiles_s": percentiles(delays, delay_edges_s(), axes["percentile"], True),
        "delay_histogram": ratio(coarse, flows.sum(axis=-1)),
        "delay_by_size_s": ratio(delay_s, flows),
        "size_by_size_kbit": ratio(size_kbit, flows),
    }
    if scenario.traffic.max_flows is not None:
        _widen_unseen(found["blocking"], _with_cell(tally["arrivals"]).sum(axis=0))
    for column, name in enumerate(("arrivals", "completed", "blocked", "in_progress")):
        found[name] = jackknife(np.asarray, totals[..., column])
    found |= _by_position(scenario, tally, axes)
    permanent = np.array([not group.is_flows for group in scenario.classes.values()])
    cell = {f"cell.{name}": select(both, -1) for name, both in found.items()}
    return cell | {
        f"classes.{name}": withhold(select(both, slice(-1)), permanent)
        for name, both in found.items()
    }
