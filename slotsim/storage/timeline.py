"""The timeline in a results file: the group /timeline, with the points' rows end to end."""

from collections.abc import Sequence

import h5py
import numpy as np

from slotsim.metrics.catalogue import TIMELINE_FIELDS
from slotsim.metrics.point import Point
from slotsim.storage.layout import Variable

GROUP, DIMENSION = "timeline", "row"


def variables(points: Sequence[Point]) -> list[Variable]:
    own = {number: point.timeline for number, point in enumerate(points) if point.timeline}
    if not own:
        return []
    owners = np.repeat(np.array(list(own), np.int32), [len(each["slot"]) for each in own.values()])
    return [Variable("point", (DIMENSION,), owners, "1", "Sweep point")] + [
        Variable(name, (DIMENSION,), np.concatenate([t[name] for t in own.values()]), units, label)
        for name, (label, units, _) in TIMELINE_FIELDS.items()
    ]


def add_to(points: Sequence[Point], group: h5py.Group) -> None:
    starts = np.searchsorted(group["point"][()], np.arange(len(points) + 1))
    for point, start, stop in zip(points, starts, starts[1:], strict=False):
        if stop > start:
            point.timeline = {name: group[name][start:stop] for name in TIMELINE_FIELDS}
