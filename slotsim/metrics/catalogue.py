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
    "sinr_bin_db": Metric("Mean SINR", "dB"),
    "threshold_ms": Metric("Packet delay", "ms"),
    "packet_delay_bin_ms": Metric("Packet delay", "ms"),
    "queue_bin_packets": Metric("Queue length", "packets"),
    "user_percentile": Metric("Percentile", "%"),
    "user_fraction": Metric("Fraction of users", "1"),
    "perceived_fraction": Metric("Fraction of flows or packets", "1"),
    "throughput_over_mean": Metric("Throughput over its mean", "1"),
    "user_distance_bin_m": Metric("Distance", "m"),
    "user_snr_bin_db": Metric("Mean SNR", "dB"),
    "time_s": Metric("Time", "s"),
}
# What a link loses, which is shown wherever a throughput is.
LINK_LOSSES = ("packet_error_rate", "lost_share")
TURN_GAPS = "classes.turn_gap_percentiles_ms"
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
    "served": Metric("Served", "1"),
    "sent_kbit": Metric("Delivered", "kbit"),
}

_LINK = {
    "packet_error_rate": Metric("Packet error rate", "1"),
    "residual_error_rate": Metric("Residual error rate", "1"),
    "transmissions_per_packet": Metric("Transmissions per packet", "1"),
    "margin_db": Metric("Margin", "dB"),
}

_PERCEIVED, _SATISFIED = Metric("Perceived throughput", "kbit/s"), Metric("Satisfied share", "1")
_TRAFFIC = {
    "throughput_kbps": Metric("Throughput", "kbit/s"),
    "offered_load": Metric("Offered load", "1"),
    "busy_share": Metric("Busy share", "1"),
    "mean_flows": Metric("Mean flows", "1"),
    "blocking": Metric("Blocking", "1"),
    "delay_s": Metric("Delay", "s"),
    "flow_throughput_kbps": Metric("Flow throughput, mean size / mean delay", "kbit/s"),
    "perceived_throughput_kbps": _PERCEIVED,
    "perceived_throughput_percentiles_kbps": _PERCEIVED._replace(axis="user_percentile"),
    "perceived_throughput_quantiles_kbps": _PERCEIVED._replace(axis="perceived_fraction"),
    "arrivals": Metric("Arrivals", "flows"),
    "completed": Metric("Completed", "flows"),
    "blocked": Metric("Blocked", "flows"),
    "in_progress": Metric("In progress at the end", "flows"),
    **_LINK,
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

# What each class has in each band of position. See `by_band` for their names.
BAND_AXES = {"distance": "distance_bin_m", "sinr": "sinr_bin_db"}
BAND_METRICS = {
    "time_share": (Metric("Users", "1"), "Fraction of the class's time that is spent"),
    "mean_distance_m": (Metric("Distance", "m"), "Mean distance from the site"),
    "mean_sinr_db": (Metric("Mean SINR", "dB"), "The users' mean SINR"),
    "weight": (Metric("Weight", "1"), "Mean weight"),
    "relative_share": (
        Metric("Share relative to 1/N", "1"),
        "Slots of flows or backlogged users, over those that 1/N would have given them,",
    ),
    "throughput_kbps": (
        Metric("Throughput of a user", "kbit/s"),
        "What one flow or backlogged user gets while it is",
    ),
    "delay_s": (Metric("Delay", "s"), "Mean delay of the flows that arrive"),
    "packet_delay_ms": (Metric("Packet delay", "ms"), "Mean delay of the packets delivered"),
    "packet_loss": (Metric("Packet loss", "1"), "Packet loss"),
    "packet_error_rate": (Metric("Packet errors", "1"), "The link's packet error rate"),
    "margin_db": (Metric("Margin", "dB"), "The outer loop's mean margin"),
}


def by_band(name: str, word: str) -> str:
    """A class's metric by "distance" or "sinr": "delay_s" has "classes.delay_by_sinr_s"."""
    stem, _, unit = name.rpartition("_")
    if unit in ("m", "db", "kbps", "s", "ms"):
        return f"classes.{stem}_by_{word}_{unit}"
    return f"classes.{name}_by_{word}"


_BANDS = {
    by_band(name, word).removeprefix("classes."): (metric._replace(axis=axis), meaning)
    for word, axis in BAND_AXES.items()
    for name, (metric, meaning) in BAND_METRICS.items()
}
_FAIRNESS = {
    "distance_max_min": Metric("Unfairness by distance", "1"),
    "sinr_max_min": Metric("Unfairness by mean SINR", "1"),
}

_CELL = {
    "gain": Metric("Scheduling gain", "1"),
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
    "gain_limit": Metric("Largest stable load G*", "1"),
    "unfinished_work_s": Metric("Unfinished work", "s"),
}

_CLASSES = {
    "slot_share": Metric("Slot share", "1"),
    "user_throughput_percentiles_kbps": Metric("User throughput", "kbit/s", "user_percentile"),
    "mean_rate_kbps": Metric("Mean rate", "kbit/s"),
    "delay_bias_s": Metric("Bias of the delay's asymptote", "s"),
    "turn_gap_percentiles_ms": Metric("Gap between turns", "ms", "percentile"),
    "handovers_per_s": Metric("Handovers of a user", "1/s"),
    "satisfied_share": _SATISFIED,
    "satisfied_share_by_distance": _SATISFIED._replace(axis="distance_bin_m"),
    "satisfied_share_by_snr": _SATISFIED._replace(axis="snr_bin_db"),
    "user_satisfied_share_by_distance": _SATISFIED._replace(axis="user_distance_bin_m"),
    "user_satisfied_share_by_snr": _SATISFIED._replace(axis="user_snr_bin_db"),
    "packet_loss": Metric("Packet loss", "1"),
    "packet_delay_ms": Metric("Packet delay", "ms"),
    "packet_delay_percentiles_ms": Metric("Packet delay", "ms", "percentile"),
    "packet_delay_tail": Metric("P(delay > t)", "1", "threshold_ms"),
    "packet_delay_survival": Metric("P(delay > t)", "1", "packet_delay_bin_ms"),
    "queue_packets": Metric("Mean queue", "packets"),
    "mean_packets_by_time": Metric("Mean queue", "packets", "time_s"),
    "queue_distribution": Metric("Probability", "1", "queue_bin_packets"),
    "saturation_kbps": Metric("Saturation throughput of a user", "kbit/s"),
    "decay_rate_per_ms": Metric("Decay rate of the delay's tail", "1/ms"),
}

_USERS = {
    "mean_sinr_db": Metric("Mean SINR", "dB"),
    "mean_rate_kbps": Metric("Mean rate", "kbit/s"),
    "slot_share": Metric("Slot share", "1"),
    "relative_share": Metric("Share relative to 1/N", "1"),
    "throughput_kbps": Metric("Throughput", "kbit/s"),
    **_LINK,
}
_USERS |= {name: _CLASSES[name] for name in ("packet_loss", "packet_delay_ms", "satisfied_share")}
_USERS["perceived_throughput_kbps"] = _PERCEIVED

_SECTORS = {
    "mean_users": Metric("Mean users", "1"),
    "throughput_kbps": _TRAFFIC["throughput_kbps"],
    "busy_share": Metric("Share of time sending", "1"),
} | {name: _TRAFFIC[name] for name in ("mean_flows", "blocking", "delay_s")}
SECTOR_FIELDS = {"site": "1", "x_m": "m", "y_m": "m", "boresight_deg": "degree"}
SECTOR_TEXTS = ("name", "kind")  # of listed sectors; a kind is "macro", "small" or "border"

TIERS = {"macro": "macro sectors", "small": "small cells"}
OF_A_TIER = {
    "user_share": (Metric("Share of the users", "1"), "Their part of all attached users."),
    "throughput_kbps": (Metric("Throughput of each", "kbit/s"), "Data delivered by one of them."),
    "user_throughput_kbps": (
        Metric("User throughput", "kbit/s"),
        "Data delivered, over the time for which users were attached.",
    ),
    "busy_share": (_SECTORS["busy_share"], "The mean of their `busy_share`."),
    "delay_s": (_TRAFFIC["delay_s"], "Mean delay of the flows that end there."),
}
_BY_TIER = {
    f"{tier}_{name}": (
        Metric(f"{label}, {who}", units),
        f"Of the {who}: {text[0].lower()}{text[1:]}",
    )
    for tier, who in TIERS.items()
    for name, ((label, units, _), text) in OF_A_TIER.items()
}
_CELL |= {name: metric for name, (metric, _) in _BY_TIER.items()}

_SCOPES = {
    "cell": _TRAFFIC | _CELL | _FAIRNESS,
    "classes": _TRAFFIC | _CLASSES | _FAIRNESS | {name: each for name, (each, _) in _BANDS.items()},
    "users": _USERS,
    "sectors": _SECTORS,
}

METRICS = {
    f"{scope}.{name}": metric for scope, table in _SCOPES.items() for name, metric in table.items()
}

# The manual's sentence on each metric and column: by name, or by "scope.name" where scopes differ.
MEANINGS = {
    "throughput_kbps": "Data delivered; for a class, its total.",
    "offered_load": "Arrival rate × mean of size / mean rate, with the rate on arrival and after "
    "the margin. It leaves out the scheduler's gain, early termination and errors, so a cell "
    "need not be full at 1.",
    "busy_share": "Fraction of the time with a flow present.",
    "cell.busy_share": "Fraction of the time with a flow present. A network without flows gives "
    "the mean of its sectors' `busy_share`.",
    "sectors.busy_share": "Fraction of the time with something to send, to any kind of user.",
    "mean_flows": "Flows present, averaged over time.",
    "blocking": "Blocked flows over arrivals.",
    "delay_s": "Mean time from a flow's arrival to its last bit.",
    "sectors.delay_s": "Mean delay of the flows that end in the sector.",
    "flow_throughput_kbps": "Mean size over mean delay, in which slow flows weigh the most.",
    "perceived_throughput_kbps": "The mean, over flows or packets, of each one's size / delay. A "
    "lost packet counts as 0, and [what is unfinished](statistics.md#what-each-user-gets) counts "
    "too. The cell's is of its flows, or of its packets if it has no flows.",
    "perceived_throughput_percentiles_kbps": "The 5th, 50th and 95th, over flows or packets.",
    "perceived_throughput_quantiles_kbps": "The CDF: the perceived throughput at each fraction.",
    "satisfied_share": "Fraction of the users, or flows, that get what `satisfied` asks for. A "
    "lost packet is late, and a blocked flow is not satisfied.",
    "users.satisfied_share": "Fraction of the replications in which the user is satisfied.",
    "satisfied_share_by_distance": "The same of the admitted flows in each band.",
    "satisfied_share_by_snr": "The same of the admitted flows in each band.",
    "user_satisfied_share_by_distance": "The same of the permanent users in each band. It leaves "
    "out those who move further than a band is wide.",
    "user_satisfied_share_by_snr": "The same of the permanent users in each band.",
    "arrivals": "Flows that arrived in a replication, warm-up included.",
    "completed": "Arrivals that finished.",
    "blocked": "Arrivals that were turned away.",
    "in_progress": "Arrivals that were still present at the end.",
    "packet_error_rate": "Fraction of the link's packets that did not decode. Under HARQ it is of "
    "first transmissions, and the ideal link has it only with an outer loop.",
    "residual_error_rate": "Fraction of HARQ's blocks that never decoded, and were queued again.",
    "transmissions_per_packet": "Mean transmissions of a HARQ block.",
    "margin_db": "The outer loop's margin, averaged over time and users.",
    "slots_per_packet": "Slots that an EV-DO packet took.",
    "early_termination_gain": "Slots that EV-DO's formats allow, over those used.",
    "flows_distribution": "Fraction of the time with so many flows present.",
    "delay_percentiles_s": "Flow delay at each of `output.percentiles`.",
    "delay_histogram": "Fraction of the flows in each bin of delay.",
    "delay_by_size_s": "Mean delay in each bin of sizes.",
    "size_by_size_kbit": "Mean size in each bin of sizes.",
    "slot_share_by_distance": "Fraction of the slots that the band's flows got.",
    "cell.relative_share_by_distance": "Their slots, over those that 1/N would have given them.",
    "mean_flows_by_distance": "Flows present in each band.",
    "delay_by_snr_s": "Mean delay of the flows in each band.",
    "slot_share_by_snr": "Fraction of the slots that the band's flows got.",
    "relative_share_by_snr": "Their slots, over those that 1/N would have given them.",
    "mean_flows_by_snr": "Flows present in each band.",
    "throughput_by_time_kbps": "Throughput in each step of `output.series_s`, from time 0.",
    "mean_flows_by_time": "Flows present in each such step.",
    "gain": "Sum of throughput / mean rate over backlogged users; 1 under round robin. In a "
    "network it is per sector that has users, and only the ideal link has one.",
    "share_max_min": "The largest slot share of a user over the smallest.",
    "share_cv": "Standard deviation of the users' slot shares (by N), over their mean.",
    "share_jain": "Jain's index (Σx)² / (N Σx²) of slot shares: 1 if equal, 1/N if one has all.",
    "throughput_jain": "Jain's index of the users' throughputs.",
    "user_throughput_percentiles_kbps": "The 5th, 50th and 95th, over all users of all drops. "
    "A packet source's throughput is mostly what it offers; see `perceived_throughput_kbps`.",
    "user_throughput_quantiles_kbps": "The CDF over drops: the throughput at each fraction.",
    "user_fraction_below": "Users under 0.1, 0.2 and 0.5 of the mean throughput, in an EV-DO "
    "network or link. 3GPP2's customary limits, unchecked, are 10, 20 and 50%.",
    "user_throughput_by_distance_kbps": "Mean over the permanent users in each band.",
    "user_relative_share_by_distance": "Mean over the permanent users in each band.",
    "user_throughput_by_snr_kbps": "Mean over the permanent users in each band.",
    "user_relative_share_by_snr": "Mean over the permanent users in each band.",
    **{name: f"{meaning} in each band." for name, (_, meaning) in _BANDS.items()},
    "turn_gap_percentiles_ms": "Time from one of a backlogged user's turns to its next, at each of "
    "`output.percentiles`. Each gap counts once, so a user who is seldom served weighs little.",
    "distance_max_min": "The highest band's relative share over the lowest's, or for packets their "
    "delay, among bands with 1% of their class's time. It needs `output.by_position`.",
    "sinr_max_min": "The same for the bands of mean SINR.",
    "lost_share": "Fraction of all slots, idle ones included, that are lost to old feedback.",
    "gain_limit": "Theory only: G*, the gain with very many users, and so the largest stable load.",
    "unfinished_work_s": "Theory only: the mean work present, by the conservation law.",
    "slot_share": "Fraction of all measured slots, or of their subbands.",
    "mean_rate_kbps": "Mean feasible rate after the margin, served or not.",
    "classes.mean_rate_kbps": "Theory only: the mean of its users' mean rates.",
    "delay_bias_s": "Theory only: the constant term in the delay of a very large flow.",
    "handovers_per_s": "Changes of sector, for one user.",
    "packet_loss": "Dropped packets, over those dropped and delivered.",
    "packet_delay_ms": "Mean delay of the delivered packets.",
    "packet_delay_percentiles_ms": "Packet delay at each of `output.percentiles`.",
    "packet_delay_tail": "P(delay > t) at `output.delay_thresholds_ms`. If too few packets were "
    "that late, it has an `upper_bound` and no mean.",
    "packet_delay_survival": "P(delay > t) at every bin edge.",
    "queue_packets": "A user's mean queue, at the start of a slot.",
    "mean_packets_by_time": "The mean queue in each step of `output.series_s`.",
    "queue_distribution": "The law of a user's queue.",
    "saturation_kbps": "Theory only: a user's throughput when every queue is full.",
    "decay_rate_per_ms": "Theory only: the slope of the logarithm of the delay's tail.",
    "mean_sinr_db": "Before fast fading, averaged in dB over time.",
    "relative_share": "The user's slots, over those that an equal split among all who are present "
    "in its sector would give. With N permanent users alone, it is the slot share × N.",
    "mean_users": "Users attached, averaged over time.",
    **{name: meaning for name, (_, meaning) in _BY_TIER.items()},
    "timeline.slot": "Counted from the start of the replication.",
    "timeline.time_s": "The same as a time.",
    "timeline.user": "Permanent users are numbered from 0, and flows follow as they arrive.",
    "timeline.class": "The user's class.",
    "timeline.sector": "The sector that serves it.",
    "timeline.sinr_db": "The true SINR: the mean in dB over subbands, or a Markov grade's median.",
    "timeline.rate_kbps": "The rate that the scheduler saw, summed over subbands.",
    "timeline.average_kbps": "The smoothed throughput, before the choice.",
    "timeline.queue_kbit": "Unsent data before the choice; infinite for a backlogged user.",
    "timeline.served": "On how many subbands the user was served.",
    "timeline.sent_kbit": "What was delivered.",
}
