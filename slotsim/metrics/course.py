"""The course of a run: the series against time, and the timeline of single slots."""

import numpy as np

from slotsim.engines.tally import Tally
from slotsim.errors import Notice
from slotsim.metrics.catalogue import TIMELINE_FIELDS
from slotsim.metrics.intervals import ratio, skewed_ratio
from slotsim.metrics.point import Point
from slotsim.metrics.service import Metrics, withhold
from slotsim.scenario import Scenario
from slotsim.scenario.schema.checks import MAX_TIMELINE_ROWS


def series_metrics(scenario: Scenario, series: np.ndarray) -> Metrics:
    """From [replication, step, sum, class]. A step that some replication missed has no value."""
    time_s, kbit, flow_s, packet_s = series.transpose(2, 0, 3, 1)
    sector_s = np.where((time_s > 0).all(axis=0), time_s, np.nan) * scenario.macro_sectors
    flows = np.array([each.is_flows for each in scenario.classes.values()])
    sources = np.array([bool(each.packets) for each in scenario.classes.values()])
    sources = sources * scenario.user_counts() / scenario.macro_sectors
    metrics = {
        "cell.throughput_by_time_kbps": ratio(kbit.sum(axis=1), sector_s[:, 0]),
        "classes.throughput_by_time_kbps": ratio(kbit, sector_s),
        "classes.mean_flows_by_time": withhold(skewed_ratio(flow_s, sector_s), ~flows),
        "classes.mean_packets_by_time": skewed_ratio(packet_s, sector_s * sources[:, None]),
    }
    if flows.any():
        metrics["cell.mean_flows_by_time"] = skewed_ratio(flow_s.sum(axis=1), sector_s[:, 0])
    return metrics


def add_timeline(point: Point, scenario: Scenario, first: Tally) -> None:
    """From the first replication's tally."""
    wanted, (slots, is_full) = scenario.output.timeline_slots, first.get("timeline_extent", (0, 0))
    if len(rows := first.get("timeline", np.zeros(0))):
        rows = rows[np.lexsort((rows["user"], rows["slot"]))]
        point.timeline = {
            name: rows["slot"] * scenario.slot_s if name == "time_s" else rows[name].copy()
            for name in TIMELINE_FIELDS
        }
    if slots < wanted and (len(rows) or not slots):
        why = f"it may hold {MAX_TIMELINE_ROWS:,} rows" if is_full else "the run ended"
        message = f"the timeline has {slots:,} of the {wanted:,} slots asked for, since {why}"
        point.warnings.append(Notice("short-timeline", message))
    elif not len(rows):
        message = f"no user was present in the timeline's {slots:,} slots; record more"
        point.warnings.append(Notice("short-timeline", message))
