"""Which metrics answer the question, for each kind of traffic and for the link.

To show a new metric in the short answer, the report and the LaTeX table, add one line here.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slotsim.metrics.catalogue import LINK_LOSSES
from slotsim.metrics.point import Point


class Column(NamedTuple):
    """It appears only where the results have its metric."""

    metric: str  # a colon picks one percentile
    if_room: bool = False  # otherwise it is always shown
    unless_zero: bool = False  # exactly 0 ± 0 means that it cannot happen in this scenario


THROUGHPUT = "throughput_kbps"
BACKLOGGED = "backlogged users"
# What the link loses. These stand beside the throughput, which they would otherwise flatter.
LOSSES = tuple(
    Column(name, unless_zero=True) for name in dict.fromkeys([*LINK_LOSSES, "residual_error_rate"])
)
_TRANSMISSIONS = Column("transmissions_per_packet", if_room=True)
_LINK = (*LOSSES, Column("margin_db"), _TRANSMISSIONS)
PACKET_LOSS = Column("packet_loss", unless_zero=True)

# The first of each kind is its headline. Where room is short, the earlier ones get it.
BY_TRAFFIC = {
    "flows": (
        Column("delay_s"),
        Column("blocking", unless_zero=True),
        Column("satisfied_share"),
        Column("perceived_throughput_kbps"),
        Column(THROUGHPUT, if_room=True),
        *_LINK,
        Column("delay_percentiles_s:95", if_room=True),
        Column("perceived_throughput_percentiles_kbps:5", if_room=True),
        Column("mean_flows", if_room=True),
    ),
    "packets": (
        Column("packet_delay_ms"),
        Column("satisfied_share"),
        Column("packet_delay_tail", if_room=True),
        Column("perceived_throughput_kbps"),
        Column(THROUGHPUT, if_room=True),
        PACKET_LOSS,
        *_LINK,
        Column("packet_delay_percentiles_ms:99", if_room=True),
    ),
    BACKLOGGED: (
        Column(THROUGHPUT),
        *LOSSES,
        Column("margin_db"),
        Column("satisfied_share"),
        Column("user_throughput_percentiles_kbps:5", if_room=True),
        _TRANSMISSIONS,
        Column("slot_share", if_room=True),
        Column("share_max_min", if_room=True),
        Column("throughput_jain", if_room=True),
        Column("turn_gap_percentiles_ms:99", if_room=True),
        Column("gain", if_room=True),
    ),
}
OF_USERS = (
    Column("slot_share"),
    Column(THROUGHPUT),
    PACKET_LOSS,
    *_LINK,
    Column("packet_delay_ms", if_room=True),
)
_SIGNS = {"packets": ("packet_loss", "packet_delay_ms"), "flows": ("arrivals", "offered_load")}


def traffic_of(points: Sequence[Point], class_name: str) -> str:
    """A class's key in `BY_TRAFFIC`, told from its metrics, as results may hold no scenario."""
    for kind, names in _SIGNS.items():
        for point in (point for point in points if class_name in point.classes):
            found = (point.metrics.get(f"classes.{name}") for name in names)
            if any(
                each and np.isfinite(each.mean[point.classes.index(class_name)]) for each in found
            ):
                return kind
    return BACKLOGGED
