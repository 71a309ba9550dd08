"""A naive processor-sharing queue: every event visits every flow. Imports nothing of slotsim."""

from math import inf
from typing import NamedTuple


class Flow(NamedTuple):
    arrival_s: float
    size_kbit: float  # inf for a permanent user
    weight: float = 1.0
    peak_kbps: float = inf
    mean_rate_kbps: float = 1.0


def link(capacity_kbps, redistribute=True):
    """Share a capacity by weight; what flows at their peaks leave goes round again, or is lost."""

    def rates(flows):
        at_peak = set()
        while True:
            left = capacity_kbps - sum(flows[i].peak_kbps for i in at_peak)
            weight = sum(flow.weight for i, flow in enumerate(flows) if i not in at_peak)
            offers = [
                inf if i in at_peak else left * f.weight / weight for i, f in enumerate(flows)
            ]
            reached = {i for i, flow in enumerate(flows) if offers[i] > flow.peak_kbps}
            if reached == at_peak or not redistribute:
                return [min(offer, f.peak_kbps) for offer, f in zip(offers, flows, strict=True)]
            at_peak = reached

    return rates


def channel(gain):
    """Give each flow its weight's share of gain(n) times its own mean rate."""

    def rates(flows):
        weight = sum(flow.weight for flow in flows)
        return [f.mean_rate_kbps * gain(len(flows)) * f.weight / weight for f in flows]

    return rates


def departures(flows, rates, max_flows=inf, end_s=inf):
    """When each flow leaves: None if it is blocked, inf if it is still there at end_s."""
    waiting = sorted(range(len(flows)), key=lambda i: flows[i].arrival_s, reverse=True)
    left_kbit, result, now_s = {}, [inf] * len(flows), 0.0
    while True:
        speeds = dict(zip(left_kbit, rates([flows[i] for i in left_kbit]), strict=True))
        step_s, first = min(((left_kbit[i] / speeds[i], i) for i in speeds), default=(inf, None))
        arrival_s = flows[waiting[-1]].arrival_s if waiting else inf
        next_s = min(now_s + step_s, arrival_s)
        if next_s >= end_s:
            return result
        for i, speed in speeds.items():
            left_kbit[i] -= speed * (next_s - now_s)
        if now_s + step_s <= arrival_s:
            result[first] = next_s
            del left_kbit[first]
        else:
            i = waiting.pop()
            if (
                flows[i].size_kbit == inf
                or sum(kbit < inf for kbit in left_kbit.values()) < max_flows
            ):
                left_kbit[i] = flows[i].size_kbit
            else:
                result[i] = None
        now_s = next_s
