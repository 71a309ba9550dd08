"""From the replications' counters to the metrics of flows."""

import numpy as np

from slotsim.engines.tally import Tally
from slotsim.kernels.bins import delay_edges_s
from slotsim.metrics.intervals import jackknife, percentiles, ratio
from slotsim.metrics.point import Estimate
from slotsim.metrics.service import Metrics, select, withhold
from slotsim.scenario import Scenario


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
