"""From the replications' counters to the metrics of packet queues."""

import numpy as np

from slotsim.engines.tally import Tally
from slotsim.kernels.core.bins import count_edges
from slotsim.metrics.intervals import binned_ratio, percentiles, rare_bound, skewed_ratio
from slotsim.metrics.network import rare_share
from slotsim.metrics.point import Estimate
from slotsim.metrics.service import Metrics, withhold
from slotsim.scenario import Scenario

_FEWEST_LATE_PACKETS = 20


def _tails(
    late: np.ndarray, packets: np.ndarray, burst: np.ndarray | None = None
) -> tuple[Estimate, np.ndarray]:
    """P(delay > t) from counts [replication, class, t], and how many late packets come together.

    Where too few packets were late, or the interval reaches zero, only an upper bound is given.
    Late packets come in bursts, so it is the Poisson bound on the number of bursts. Their size is
    the largest variance-to-mean ratio of the counts among the tails below 1%.
    """
    tail, count = skewed_ratio(late, packets), late.sum(axis=0)
    resolved = (count >= _FEWEST_LATE_PACKETS) & ~(tail.ci95 >= tail.mean)
    if burst is None:
        burst = np.full((late.shape[1], 1), float(_FEWEST_LATE_PACKETS))
        if len(late) > 1:
            spread = late.var(axis=0, ddof=1) / np.maximum(late.mean(axis=0), 1e-300)
            rare = (count > 0) & (tail.mean < 0.01)
            burst = np.where(rare, spread, 1).max(axis=-1, initial=1, keepdims=True)
    total = packets.sum(axis=0)[:, None]
    bound = np.fmax(rare_bound(count, total, burst), tail.mean + tail.ci95)
    tail.further["upper_bound"] = np.where(resolved | (total == 0), np.nan, np.minimum(bound, 1))
    tail.mean[~resolved] = tail.ci95[~resolved] = np.nan
    return tail, burst


def packet_metrics(scenario: Scenario, tally: Tally, axes: dict[str, np.ndarray]) -> Metrics:
    slot_ms, edges = scenario.run.slot_ms, count_edges()
    groups = scenario.classes.values()
    packets, delays, queue_slots = tally["packets"], tally["packet_delays"], tally["queue_slots"]
    starts = np.searchsorted(edges, axes["queue_bin_packets"])
    later = delays[..., ::-1].cumsum(axis=-1)[..., ::-1]
    survival, burst = _tails(later[..., starts], tally["batch_packets"])
    user_slots = queue_slots.sum(axis=-1)
    metrics = {
        "packet_delay_ms": skewed_ratio(tally["packet_delay_slots"] * slot_ms, packets),
        "packet_delay_percentiles_ms": percentiles(
            delays, (edges + 1) * slot_ms, axes["percentile"], False
        ),
        "packet_delay_survival": survival,
        "queue_packets": skewed_ratio(tally["queue_packet_slots"], tally["queue_user_slots"]),
        "queue_distribution": binned_ratio(
            np.add.reduceat(queue_slots, starts, axis=-1), user_slots
        ),
    }
    if len(axes["threshold_ms"]):
        metrics["packet_delay_tail"] = _tails(tally["late_packets"], packets, burst)[0]
    if any(g.packets and g.packets.can_be_lost for g in groups):
        metrics["packet_loss"] = rare_share(tally["lost_packets"], tally["lost_packets"] + packets)
    others = np.array([not group.packets for group in groups])
    found = {f"classes.{name}": withhold(estimate, others) for name, estimate in metrics.items()}
    if (own := tally.get("user_packets")) is not None:
        delay_ms, lost = tally["user_packet_delay_slots"] * slot_ms, tally["user_lost_packets"]
        found["users.packet_delay_ms"] = skewed_ratio(delay_ms, own)
        if "packet_loss" in metrics:
            is_other = np.repeat(others, scenario.user_counts())
            found["users.packet_loss"] = withhold(rare_share(lost, lost + own), is_other)
    return found
