"""Closed forms and numerical solutions, as plain functions of numbers and arrays.

Each name is imported on first use, so a run pays only for the theory that it needs.
"""

from importlib import import_module
from typing import Any

_MODULE_OF = {
    "mean_rate_kbps": "diversity",
    "scheduling_gain": "diversity",
    "gain_limit": "diversity",
    "weighted_shares": "win_probability",
    "alpha_fair_shares": "fair_shares",
    "throughput_frontier": "frontier",
    "PacketSource": "tagged_user",
    "JointService": "tagged_user",
    "arrival_bandwidth": "effective_bandwidth",
    "service_bandwidth": "effective_bandwidth",
    "packet_decay": "effective_bandwidth",
    "packet_delay_tail": "effective_bandwidth",
    "ExactPacketDelay": "packet_delay",
    "flow_occupancy": "occupancy",
    "class_service_rates": "priorities",
    "second_class_limit": "priorities",
    "eps_probability": "egalitarian",
    "eps_blocking": "egalitarian",
    "dps_mean_delays_s": "discriminatory",
    "dps_hyperexponential_delays_s": "discriminatory",
    "dps_delay_bias_s": "discriminatory",
    "unfinished_work_s": "discriminatory",
    "ConditionalDelay": "conditional_delay",
    "coupled_mean_flows": "network",
    "mean_flows_bounds": "network",
    "handovers_per_s": "network",
    "peak_limited_shares": "peak_rates",
    "peak_capacities_kbps": "peak_rates",
}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
