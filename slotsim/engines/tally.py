"""A tally: one replication's raw counters over its measured time, as plain arrays.

| Key | Axes | Holds |
| --- | --- | --- |
| time_s, overloaded, lost_s | | measured time; 1 if stopped early; time in lost slots |
| user_service_s, user_kbit | user | time served and data sent |
| user_offered_kbit, user_sinr_db_s | user | integrals of the feasible rate and the mean SINR |
| totals | class, 4 | arrivals, completed, blocked and in progress, warm-up included |
| backlog | quarter, class | mean number of flows or queued packets |
| quarter_kbps | quarter, user | throughput, under a scheduler with state of its own |
| arrivals, blocked, offered_s, flow_s, flow_kbit | class | |
| occupancy_s | class, flows | time with that many present; the last row is the cell's |
| delays | class, bin | flows by delay |
| size_flows, size_delay_s, size_kbit | class, bin | finished flows by size |
| place_flows, place_delay_s | class, bin | finished flows by distance or SNR |
| place_flow_s, place_service_s, place_fair_s | class, bin | time present, served, and due by 1/N |
| packets, packet_delay_slots, queue_packet_slots | class | |
| packet_delays, queue_slots, late_packets | class, bin | a delay of d slots is in bin d - 1 |
| link_*, user_link_* | class; user | the link's `LINK_COUNTERS` |
| perceived, perceived_kbps | class, bin | flows or packets by size / delay, and the sum of that |
| place_satisfied, place_judged | class, bin | flows, with those in progress that have failed |
| user_packets, user_timely_packets, user_lost_packets | user | delivered, of those in time, lost |
| user_packet_delay_slots, user_perceived_kbps | user | sums over the delivered |
| user_queued, user_queued_kbps, user_overdue | user | packets that wait; their rates; the late |
| turn_gaps | class, bin | a sample of the gaps between a backlogged user's turns |
| band_* | class, band | the sums of a `BAND`, with times in seconds |
| series | step, 4, class | time, kbit sent, and the areas of flows and of queued packets |
| timeline, timeline_extent | row | the first replication's alone, so `stack` leaves them out |

Each is its value at the end less that after the warm-up. So what is unfinished counts by its
growth, which in a steady state is nothing on average, and a bin of `perceived` can be below 0.
"""

from collections.abc import Sequence

import numpy as np

Tally = dict[str, np.ndarray]

_SPARSE: tuple[str, ...] = (
    "delays",
    "packet_delays",
    "queue_slots",
    "occupancy_s",
    "perceived",
    "perceived_kbps",
)
_SPARSE += ("turn_gaps",)
_SUMS = {
    "finished": "size_flows",
    "finished_delay_s": "size_delay_s",
    "finished_kbit": "size_kbit",
    "flow_service_s": "place_service_s",
    "flow_fair_s": "place_fair_s",
    "queue_user_slots": "queue_slots",
    "perceived_count": "perceived",
    "perceived_sum_kbps": "perceived_kbps",
    "satisfied_flows": "place_satisfied",
    "judged_flows": "place_judged",
}
_BINNED_BYTES, _BATCHES = 16 << 20, (8, 200)


def pack(tally: Tally) -> Tally:
    """Cut the empty ends off the long histograms."""
    packed = dict(tally)
    for key in tally.keys() & _SPARSE:
        used = np.flatnonzero(tally[key].any(axis=0))
        first, stop = (used[0], used[-1] + 1) if len(used) else (0, 1)
        packed[key] = tally[key][:, first:stop].copy()
        packed[f"{key}_span"] = np.array([first, tally[key].shape[1] - stop])
    return dict(sorted(packed.items()))


def _whole(tally: Tally, key: str) -> np.ndarray:
    return (
        np.pad(tally[key], np.outer([0, 1], tally[f"{key}_span"])) if key in _SPARSE else tally[key]
    )


def _sums(tally: Tally) -> Tally:
    """What single numbers need of the binned counters, so that each replication keeps its own."""
    sums = {name: tally[key].sum(axis=-1) for name, key in _SUMS.items() if key in tally}
    if "occupancy_s" in tally:
        sums["busy_s"] = tally["occupancy_s"][:, int(tally["occupancy_s_span"][0] == 0) :].sum(-1)
    return sums


def batches_of(example: Tally) -> int:
    """The most that `stack` keeps apart of the binned counters."""
    batch_bytes = 8 * sum(_whole(example, key).size for key in example if _is_binned(key))
    return int(np.clip(_BINNED_BYTES // max(batch_bytes, 1), *_BATCHES))


def _is_binned(key: str) -> bool:
    return key in (*_SPARSE, "series") or key.startswith(("size_", "place_"))


def stack(tallies: Sequence[Tally]) -> Tally:
    """Every counter, whole again and as floats, with replications along a new first axis.

    So that memory does not grow with them, binned counters have batches along that axis: with B of
    them, replication r is added to batch r mod B. So do "batch_time_s" and "batch_packets".
    """
    stacked: Tally = {}
    count, batches = len(tallies), min(len(tallies), batches_of(tallies[0]))
    # Stored work from an earlier release may lack a counter, and then none of the others' counts.
    kept = [key for key in tallies[0] if all(key in tally for tally in tallies)]
    kept = [key for key in kept if not (key.endswith("_span") or key.startswith("timeline"))]
    for number, tally in enumerate(tallies):
        counters = {key: _whole(tally, key) for key in kept}
        counters |= _sums({key: tally[key] for key in tally if key.removesuffix("_span") in kept})
        counters |= {f"batch_{key}": tally[key] for key in ("time_s", "packets") if key in tally}
        for key, counter in counters.items():
            if number == 0:
                rows = batches if _is_binned(key) or key.startswith("batch_") else count
                stacked[key] = np.zeros((rows, *counter.shape))
            stacked[key][number % len(stacked[key])] += counter
    return stacked
