"""A tally: one replication's raw counters over its measured time, as plain arrays.

| Key | Axes | Holds |
| --- | --- | --- |
| time_s, overloaded, lost_s | | measured time; 1 if stopped early; time in lost slots |
| user_service_s, user_kbit | user | time served and data sent |
| user_offered_kbit, user_sinr_db_s | user | integrals of the feasible rate and the mean SINR |
| totals | class, 4 | arrivals, completed, blocked and in progress, warm-up included |
| backlog | quarter, class | mean number of flows or queued packets |
| arrivals, blocked, offered_s, flow_s, flow_kbit | class | |
| occupancy_s | class, flows | time with that many present; the last row is the cell's |
| delays | class, bin | flows by delay |
| size_flows, size_delay_s, size_kbit | class, bin | finished flows by size |
| place_flows, place_delay_s | class, bin | finished flows by distance or SNR |
| place_flow_s, place_service_s, place_fair_s | class, bin | time present, served, and due by 1/N |
| packets, packet_delay_slots, queue_packet_slots | class | |
| packet_delays, queue_slots, late_packets | class, bin | a delay of d slots is in bin d - 1 |
| series | step, 4, class | time, kbit sent, and the areas of flows and of queued packets |
| timeline, timeline_slots | row | the first replication's alone, so `stack` leaves them out |
"""

from collections.abc import Sequence

import numpy as np

Tally = dict[str, np.ndarray]

_SPARSE = ("delays", "packet_delays", "queue_slots", "occupancy_s")


def pack(tally: Tally) -> Tally:
    """Cut the empty ends off the long histograms."""
    packed = dict(tally)
    for key in tally.keys() & _SPARSE:
        used = np.flatnonzero(tally[key].any(axis=0))
        first, stop = (used[0], used[-1] + 1) if len(used) else (0, 1)
        packed[key] = tally[key][:, first:stop].copy()
        packed[f"{key}_span"] = np.array([first, tally[key].shape[1] - stop])
    return dict(sorted(packed.items()))


def stack(tallies: Sequence[Tally]) -> Tally:
    """Every counter, whole again and as floats, with replications along a new first axis."""
    stacked = {}
    for key, example in tallies[0].items():
        if key in _SPARSE:
            width = example.shape[1] + int(tallies[0][f"{key}_span"].sum())
            stacked[key] = np.zeros((len(tallies), len(example), width))
            for row, tally in zip(stacked[key], tallies, strict=True):
                first = int(tally[f"{key}_span"][0])
                row[:, first : first + tally[key].shape[1]] = tally[key]
        elif not (key.endswith("_span") or key.startswith("timeline")):
            stacked[key] = np.array([tally[key] for tally in tallies], dtype=float)
    return stacked
