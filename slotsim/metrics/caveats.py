"""Warnings and notes on numbers that are right, but that are easily read as something else."""

from collections.abc import Iterator

from slotsim.errors import Notice
from slotsim.metrics.drops import is_drop
from slotsim.metrics.service import Metrics
from slotsim.metrics.sweep import NOMINAL_LOAD, OFFERED_ONLY
from slotsim.scenario import Scenario

MOST_LOST = 0.2
_FULL = 0.95  # a busy share from which a load over 1 means what it seems to


def notices(scenario: Scenario, metrics: Metrics, is_stable: bool) -> list[Notice]:
    found = list(_lost_in_queues(scenario, metrics))
    found += _standing_handovers(scenario, metrics)
    if scenario.has_packets and is_drop(scenario):
        message = (
            "the user throughput of a packet source is mostly what it offered; the perceived "
            "throughput, the mean of each packet's size / delay, is the speed that it got"
        )
        found.append(Notice(OFFERED_ONLY, message))
    return found + _nominal_load(scenario, metrics, is_stable)


def classes_over(scenario: Scenario, metrics: Metrics, key: str, limit: float) -> dict[str, float]:
    """The classes whose metric is above a limit, with its value."""
    means = metrics[key].mean if key in metrics else ()
    return {name: mean for name, mean in zip(scenario.classes, means, strict=False) if mean > limit}


def shares_in_words(lost: dict[str, float], what: str) -> str:
    """Such as "54% of the packets of class web", with the worst class standing for many."""
    name, others = max(lost, key=lost.__getitem__), len(lost) - 1
    more = f", and over {MOST_LOST:.0%} in {others} more class{'es' * (others > 1)},"
    return f"{lost[name]:.0%} of the {what} of class {name}{more if others else ''}"


def _lost_in_queues(scenario: Scenario, metrics: Metrics) -> Iterator[Notice]:
    if lost := classes_over(scenario, metrics, "classes.packet_loss", MOST_LOST):
        yield Notice(
            "packet-loss",
            f"{shares_in_words(lost, 'packets')} are lost to a deadline or a full buffer, and "
            "the delays are those of the rest; lower the load",
        )


def _standing_handovers(scenario: Scenario, metrics: Metrics) -> Iterator[Notice]:
    changing = classes_over(scenario, metrics, "classes.handovers_per_s", 0)
    if standing := [name for name in changing if not scenario.classes[name].speed_kmh]:
        yield Notice(
            "standing-handovers",
            f"the users of class {', '.join(standing)} stand still, and hand over only because "
            f"their shadowing is redrawn every {scenario.cell.shadowing_hold_s:g} s; that of "
            "moving users changes with distance, so to compare handovers across speeds set "
            "cell.shadowing_hold_s = inf",
        )


def _nominal_load(scenario: Scenario, metrics: Metrics, is_stable: bool) -> list[Notice]:
    """The offered load is at the mean rates, which are not always what a slot in use carries."""
    if (load := metrics.get("cell.offered_load")) is None:
        return []
    is_placed = any(group.is_flows and group.is_placed for group in scenario.classes.values())
    if scenario.link.model != "ideal" or "cell.lost_share" in metrics:
        why = "reported rates, which differ from what this link delivers"
    elif scenario.engine.has_slots and is_placed and scenario.cell.redraws_shadowing:
        why = "each flow's mean rate on arrival, though its shadowing then changes"
    elif is_stable and load.mean > 1 and metrics["cell.busy_share"].mean < _FULL:
        why = "mean rates, without the scheduler's gain, and counts blocked flows too"
    else:
        return []
    message = f"the offered load goes by {why}; the busy share tells how full the cell is"
    return [Notice(NOMINAL_LOAD, message)]
