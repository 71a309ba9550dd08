"""What the answers of both searches share."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from slotsim.errors import Notice
from slotsim.metrics.point import Point
from slotsim.metrics.sweep import FINDING
from slotsim.results import Results


def sector_spread(point: Point) -> list[str]:
    """A line on how far a network's sectors differ, which a mean over them hides.

    Means over drops would even them out, so there it is the extremes of a drop that are averaged.
    """
    if len(point.sectors) < 2:
        return []
    ranges, inner = [], [each.get("kind") != "border" for each in point.sectors]
    for key in ("sectors.busy_share", "sectors.mean_users"):
        found = point.metrics[key]
        values = (found.values if point.drops else found.mean[None])[:, inner]
        ranges.append([np.nanmean(extreme(values, axis=1)) for extreme in (np.min, np.max)])
    (idlest, busiest), (fewest, most) = ranges
    return [
        f"The sectors{' of a typical drop' * bool(point.drops)} are from {idlest:.0%} to "
        f"{busiest:.0%} busy, and serve from {fewest:.3g} to {most:.3g} "
        f"{'users' if point.users else 'flows'} at a time"
    ]


def save(results: Results, finding: str, path: str | os.PathLike[str]) -> None:
    """Write results with the answer that `show` and `report` print above them."""
    from slotsim.storage.writing import creating, write_results

    points = [replace(p, warnings=[*p.warnings, Notice(FINDING, finding)]) for p in results.points]
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with creating(Path(path)) as file:
        write_results(file, replace(results, points=points), lambda: None)
