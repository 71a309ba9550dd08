"""Recording the timeline. A fork of the replication does it, so that no result can change."""

from typing import Any

import numpy as np

from slotsim.engines.bounds import require, within
from slotsim.engines.tally import Tally
from slotsim.kernels.core.records import zeros
from slotsim.kernels.fast.state import RECORDER
from slotsim.kernels.model.views import TIMELINE
from slotsim.scenario import Scenario
from slotsim.scenario.schema.checks import MAX_TIMELINE_ROWS


def recorded(replication: Any) -> Tally:
    """The slots from now on; and their number, with 1 if the rows ran out."""
    scenario, first = replication.scenario, replication.slot
    last = min(first + scenario.output.timeline_slots, scenario.slots)
    most = (last - first) * (sum(scenario.user_counts()) + scenario.most_flows)
    rows, recorder = np.zeros(min(most, MAX_TIMELINE_ROWS), TIMELINE), zeros(1, RECORDER)
    recorder["slot"] = first
    (fork := replication.fork()).record(rows, recorder, last)
    count, slots = recorder["rows"][0], recorder["slot"][0] - first
    extent = np.array([slots, first + slots < last and not fork.overloaded])
    return {"timeline": rows[:count].copy(), "timeline_extent": extent}


def check(rows: np.ndarray | None, scenario: Scenario) -> None:
    """The bounds of a restored one."""
    if rows is not None:
        require(rows.dtype == TIMELINE and rows.ndim == 1, "timeline")
        within(rows, "class", 0, len(scenario.classes) - 1)
