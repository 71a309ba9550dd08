"""Perceived throughput: the size of each flow or packet over its delay.

One that is unfinished counts with what it got so far, over its time so far, and a lost packet
counts as 0. So a backlog that grows pulls the figures down, where leaving it out would lift them.
"""

import numpy as np

from slotsim.engines.tally import Tally
from slotsim.kernels.core.bins import delay_edges_s
from slotsim.metrics.intervals import percentiles, ratio
from slotsim.metrics.service import Metrics, select
from slotsim.scenario import Scenario

MEAN = "perceived_throughput_kbps"
PERCENTILES = "perceived_throughput_percentiles_kbps"
CDF = "perceived_throughput_quantiles_kbps"
_LEVELS, _MAIN = np.arange(1.0, 100), [4, 49, 94]
AXES = {"user_percentile": _LEVELS[_MAIN], "perceived_fraction": _LEVELS / 100}


def of_users(tally: Tally) -> tuple[np.ndarray, np.ndarray]:
    """[replication, user]: the sum of its packets' perceived throughputs, and their number."""
    grown = np.maximum(tally["user_queued"], 0)
    kbps = tally["user_perceived_kbps"] + np.maximum(tally["user_queued_kbps"], 0) * (grown > 0)
    return kbps, tally["user_packets"] + tally["user_lost_packets"] + grown


def perceived_metrics(scenario: Scenario, tally: Tally) -> Metrics:
    """The cell's are those of its flows, or of its packets if it has no flows."""
    is_flows = np.array([group.is_flows for group in scenario.classes.values()])
    of_cell = is_flows if is_flows.any() else ~is_flows
    counts, sums_kbps, count, sum_kbps = (
        np.concatenate([tally[key], tally[key][:, of_cell].sum(axis=1, keepdims=True)], axis=1)
        for key in ("perceived", "perceived_kbps", "perceived_count", "perceived_sum_kbps")
    )
    cdf = percentiles(counts, np.append(0, delay_edges_s()[1:]), _LEVELS, True, sums_kbps)
    for array in (cdf.mean, cdf.ci95, cdf.values):
        array[array < delay_edges_s()[2]] = 0  # the first bin stands for 0
    found = {MEAN: ratio(sum_kbps, count), PERCENTILES: select(cdf, (slice(None), _MAIN)), CDF: cdf}
    scopes = {"cell": -1, "classes": slice(-1)}
    metrics = {
        f"{s}.{n}": select(both, at) for n, both in found.items() for s, at in scopes.items()
    }
    if "user_packets" in tally:
        metrics[f"users.{MEAN}"] = ratio(*of_users(tally))
    return metrics
