"""Every metric's name, unit and meaning: the one table that all outputs are built from."""

from typing import NamedTuple


class Metric(NamedTuple):
    label: str
    units: str
    axis: str | None = None


AXES = {
    "flows": Metric("Flows present", "1"),
    "percentile": Metric("Percentile", "%"),
    "delay_bin_s": Metric("Delay", "s"),
    "size_bin_kbit": Metric("Flow size", "kbit"),
    "distance_bin_m": Metric("Distance", "m"),
    "snr_bin_db": Metric("Mean SNR", "dB"),
    "threshold_ms": Metric("Packet delay", "ms"),
    "packet_delay_bin_ms": Metric("Packet delay", "ms"),
    "queue_bin_packets": Metric("Queue length", "packets"),
    "user_percentile": Metric("Percentile", "%"),
    "user_fraction": Metric("Fraction of users", "1"),
    "throughput_over_mean": Metric("Throughput over its mean", "1"),
    "user_distance_bin_m": Metric("Distance", "m"),
    "user_snr_bin_db": Metric("Mean SNR", "dB"),
    "time_s": Metric("Time", "s"),
}
KEYED_AXES = ("threshold_ms", "percentile", "user_percentile")  # each value is a number apart

# What a permanent user is in one drop.
DROP_FIELDS = {
    "distance_m": Metric("Distance", "m"),
    "angle_deg": Metric("Angle", "degree"),
    "snr_db": Metric("Mean SNR", "dB"),
    "weight": Metric("Weight", "1"),
    "backlogged": Metric("1 if backlogged, 0 if a packet source", "1"),
}

# A row of the timeline: one user in one slot, as the scheduler found it.
TIMELINE_FIELDS = {
    "slot": Metric("Slot", "1"),
    "time_s": Metric("Time", "s"),
    "user": Metric("User", "1"),
    "class": Metric("Class", "1"),
    "sector": Metric("Sector", "1"),
    "sinr_db": Metric("SINR", "dB"),
    "rate_kbps": Metric("Rate", "kbit/s"),
    "average_kbps": Metric("Smoothed throughput", "kbit/s"),
    "queue_kbit": Metric("Queue", "kbit"),
    "served": Metric("Served", "1"),  # on so many subbands
    "sent_kbit": Metric("Delivered", "kbit"),
}

_TRAFFIC = {
    "throughput_kbps": Metric("Throughput", "kbit/s"),
    "offered_load": Metric("Offered load", "1"),
    "busy_share": Metric("Busy share", "1"),
    "mean_flows": Metric("Mean flows", "1"),
    "blocking": Metric("Blocking", "1"),
    "delay_s": Metric("Delay", "s"),
    "flow_throughput_kbps": Metric("Flow throughput", "kbit/s"),  # mean size / mean delay
    "arrivals": Metric("Arrivals", "flows"),  # these four count a whole replication
    "completed": Metric("Completed", "flows"),
    "blocked": Metric("Blocked", "flows"),
    "in_progress": Metric("In progress at the end", "flows"),
    "packet_error_rate": Metric("Packet error rate", "1"),  # these three are of EV-DO's packets
    "slots_per_packet": Metric("Slots per packet", "slots"),
    "early_termination_gain": Metric("Gain from early termination", "1"),
    "flows_distribution": Metric("Probability", "1", "flows"),
    "delay_percentiles_s": Metric("Delay", "s", "percentile"),
    "delay_histogram": Metric("Fraction of flows", "1", "delay_bin_s"),
    "delay_by_size_s": Metric("Delay", "s", "size_bin_kbit"),
    "size_by_size_kbit": Metric("Mean size in the bin", "kbit", "size_bin_kbit"),
    "delay_by_distance_s": Metric("Delay", "s", "distance_bin_m"),
    "slot_share_by_distance": Metric("Slot share", "1", "distance_bin_m"),
    "relative_share_by_distance": Metric("Share relative to 1/N", "1", "distance_bin_m"),
    "mean_flows_by_distance": Metric("Mean flows", "1", "distance_bin_m"),
    "delay_by_snr_s": Metric("Delay", "s", "snr_bin_db"),
    "slot_share_by_snr": Metric("Slot share", "1", "snr_bin_db"),
    "relative_share_by_snr": Metric("Share relative to 1/N", "1", "snr_bin_db"),
    "mean_flows_by_snr": Metric("Mean flows", "1", "snr_bin_db"),
    "throughput_by_time_kbps": Metric("Throughput", "kbit/s", "time_s"),
    "mean_flows_by_time": Metric("Mean flows", "1", "time_s"),
}

_CELL = {
    "gain": Metric("Scheduling gain", "1"),  # sum of throughput / mean rate over permanent users
    "share_max_min": Metric("Largest / smallest share", "1"),
    "share_cv": Metric("Coefficient of variation of shares", "1"),
    "share_jain": Metric("Jain's index of slot shares", "1"),
    "throughput_jain": Metric("Jain's index of throughputs", "1"),
    "user_throughput_percentiles_kbps": Metric("User throughput", "kbit/s", "user_percentile"),
    "user_throughput_quantiles_kbps": Metric("User throughput", "kbit/s", "user_fraction"),
    "user_fraction_below": Metric("Fraction of users", "1", "throughput_over_mean"),
    "user_throughput_by_distance_kbps": Metric("User throughput", "kbit/s", "user_distance_bin_m"),
    "user_relative_share_by_distance": Metric("Share relative to 1/N", "1", "user_distance_bin_m"),
    "user_throughput_by_snr_kbps": Metric("User throughput", "kbit/s", "user_snr_bin_db"),
    "user_relative_share_by_snr": Metric("Share relative to 1/N", "1", "user_snr_bin_db"),
    "lost_share": Metric("Slots lost to old feedback", "1"),
    "gain_limit": Metric("Largest stable load G*", "1"),  # theory only
    "unfinished_work_s": Metric("Unfinished work", "s"),  # theory only: the conservation law
}

_CLASSES = {
    "slot_share": Metric("Slot share", "1"),
    "user_throughput_percentiles_kbps": Metric("User throughput", "kbit/s", "user_percentile"),
    "mean_rate_kbps": Metric("Mean rate", "kbit/s"),  # theory only
    "delay_bias_s": Metric("Bias of the delay's asymptote", "s"),  # theory only
    "handovers_per_s": Metric("Handovers of a user", "1/s"),
    "packet_loss": Metric("Packet loss", "1"),
    "packet_delay_ms": Metric("Packet delay", "ms"),
    "packet_delay_percentiles_ms": Metric("Packet delay", "ms", "percentile"),
    "packet_delay_tail": Metric("P(delay > t)", "1", "threshold_ms"),
    "packet_delay_survival": Metric("P(delay > t)", "1", "packet_delay_bin_ms"),
    "queue_packets": Metric("Mean queue", "packets"),
    "mean_packets_by_time": Metric("Mean queue", "packets", "time_s"),
    "queue_distribution": Metric("Probability", "1", "queue_bin_packets"),
    "saturation_kbps": Metric("Saturation throughput of a user", "kbit/s"),  # theory only
    "decay_rate_per_ms": Metric("Decay rate of the delay's tail", "1/ms"),  # theory only
}

_USERS = {
    "mean_sinr_db": Metric("Mean SINR", "dB"),  # before fast fading, averaged in dB over time
    "mean_rate_kbps": Metric("Mean rate", "kbit/s"),
    "slot_share": Metric("Slot share", "1"),
    "relative_share": Metric("Share relative to 1/N", "1"),  # slot share times permanent users
    "throughput_kbps": Metric("Throughput", "kbit/s"),
}

_SECTORS = {"mean_users": Metric("Mean users", "1")} | {
    name: _TRAFFIC[name]
    for name in ("throughput_kbps", "busy_share", "mean_flows", "blocking", "delay_s")
}
SECTOR_FIELDS = {"site": "1", "x_m": "m", "y_m": "m", "boresight_deg": "degree"}

_SCOPES = {
    "cell": _TRAFFIC | _CELL,
    "classes": _TRAFFIC | _CLASSES,
    "users": _USERS,
    "sectors": _SECTORS,
}

METRICS = {
    f"{scope}.{name}": metric for scope, table in _SCOPES.items() for name, metric in table.items()
}
