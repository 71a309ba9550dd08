"""From the replications' counters to the metrics of flows."""

import numpy as np

from slotsim.engines.tally import Tally
from slotsim.kernels.core.bins import delay_edges_s
from slotsim.metrics.intervals import (
    binned_ratio,
    jackknife,
    moments,
    percentiles,
    rare_bound,
    ratio,
    skewed_ratio,
)
from slotsim.metrics.point import Estimate
from slotsim.metrics.service import Metrics, select, withhold
from slotsim.scenario import Scenario

_FEWEST_BURSTS = 20  # of blocked flows, for the replications alone to give an interval


def _with_cell(counter: np.ndarray) -> np.ndarray:
    """Add the sum over classes as a last row."""
    return np.concatenate([counter, counter.sum(axis=1, keepdims=True)], axis=1)


def _by_position(scenario: Scenario, tally: Tally, axes: dict[str, np.ndarray]) -> Metrics:
    metrics: Metrics = {}
    sector_s, macro_s = (
        tally["batch_time_s"] * n for n in (scenario.sectors, scenario.macro_sectors)
    )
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
        metrics[f"delay_by_{name}_s"] = binned_ratio(delay_s, flows)
        metrics[f"relative_share_by_{name}"] = binned_ratio(service_s, fair_s)
        metrics[f"slot_share_by_{name}"] = withhold(binned_ratio(service_s, sector_s), others)
        metrics[f"mean_flows_by_{name}"] = withhold(binned_ratio(flow_s, macro_s), others)
    return metrics


def _blocking(scenario: Scenario, tally: Tally) -> Estimate:
    """Rare blocking, even none, has an interval that reaches Poisson's bound on its bursts.

    A few bursts do not tell their own size. It is taken as 2 Var(N) / E[N] - 1 for the N flows
    present, which is the blocked count's variance-to-mean ratio in M/M/1 with a high limit.
    """
    blocked, arrivals = _with_cell(tally["blocked"]), _with_cell(tally["arrivals"])
    blocking = skewed_ratio(blocked, arrivals)
    if scenario.traffic.max_flows is None:
        return blocking
    occupancy_s = tally["occupancy_s"][:, -1].sum(axis=0)
    mean, variance = moments(occupancy_s, np.arange(len(occupancy_s)))
    blocked, arrivals = blocked.sum(axis=0), arrivals.sum(axis=0)
    burst = 1 + 2 * max(variance / max(mean, 1e-300) - 1, 0) * arrivals / max(arrivals[-1], 1)
    widened = np.maximum(blocking.ci95, rare_bound(blocked, arrivals, burst) - blocking.mean)
    blocking.ci95 = np.where(blocked < _FEWEST_BURSTS * burst, widened, blocking.ci95)
    return blocking


def flow_metrics(scenario: Scenario, tally: Tally, axes: dict[str, np.ndarray]) -> Metrics:
    """Delays are those of the flows that finish in the measured time, whenever they came.

    In steady state that is unbiased: the long flows cut off by the end are balanced by those that
    began during the warm-up.
    """
    time_s = tally["time_s"] * scenario.macro_sectors  # which makes every rate one sector's
    inner_s, batch_s = (tally[key] * scenario.inner_sectors for key in ("time_s", "batch_time_s"))
    totals = _with_cell(tally["totals"]) / scenario.macro_sectors
    flows, delay_s, size_kbit = (
        _with_cell(tally[f"size_{key}"]) for key in ("flows", "delay_s", "kbit")
    )
    finished, finished_s, finished_kbit = (
        _with_cell(tally[f"finished{key}"]) for key in ("", "_delay_s", "_kbit")
    )
    rows = flows.shape[1]
    occupancy_s = np.broadcast_to(tally["occupancy_s"], (len(flows), rows, len(axes["flows"])))
    delays = _with_cell(tally["delays"])
    coarse = delays.reshape(len(delays), rows, len(axes["delay_bin_s"]), -1).sum(axis=-1)
    found = {
        "offered_load": ratio(_with_cell(tally["offered_s"]), inner_s),
        "busy_share": ratio(np.broadcast_to(tally["busy_s"], finished.shape), inner_s),
        "mean_flows": skewed_ratio(_with_cell(tally["flow_s"]), time_s),
        "blocking": _blocking(scenario, tally),
        "delay_s": skewed_ratio(finished_s, finished),
        "flow_throughput_kbps": skewed_ratio(finished_kbit, finished_s),
        "flows_distribution": binned_ratio(occupancy_s, batch_s),
        "delay_percentiles_s": percentiles(delays, delay_edges_s(), axes["percentile"], True),
        "delay_histogram": binned_ratio(coarse, flows.sum(axis=-1)),
        "delay_by_size_s": binned_ratio(delay_s, flows),
        "size_by_size_kbit": binned_ratio(size_kbit, flows),
    }
    for column, name in enumerate(("arrivals", "completed", "blocked", "in_progress")):
        found[name] = jackknife(np.asarray, totals[..., column])
    if scenario.follows_load:
        del found["offered_load"]  # the work that a flow brings depends on who else transmits
    found |= _by_position(scenario, tally, axes)
    permanent = np.array([not group.is_flows for group in scenario.classes.values()])
    cell = {f"cell.{name}": select(both, -1) for name, both in found.items()}
    return cell | {
        f"classes.{name}": withhold(select(both, slice(-1)), permanent)
        for name, both in found.items()
    }
