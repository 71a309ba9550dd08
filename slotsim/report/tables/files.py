"""What results that stand side by side differ in, and what their differences are taken from."""

from collections.abc import Iterator

from slotsim.metrics.differences import is_paired
from slotsim.metrics.params import FILE, describe, value_text
from slotsim.metrics.sweep import Sweep
from slotsim.report import words
from slotsim.report.tables import Table
from slotsim.report.text import MISSING, counted, shortened

_LONGEST_VALUE = 36
_MOST_ACROSS = 4  # files; more get a row each


def differing_keys(results: Sweep, most: int | None = None) -> Iterator[Table]:
    """One table if there are several files, with each key's value, or swept values, in each."""
    files = list(dict.fromkeys(point.params.get(FILE) for point in results.points))
    if len(files) < 2:
        return
    rows = []
    for key in results.swept[1:]:
        values: dict[str, dict[str, None]] = {}
        for point in results.points:
            text = MISSING if point.params[key] is None else value_text(point.params[key])
            values.setdefault(point.params[FILE], {})[text] = None
        if len({frozenset(own) for own in values.values()}) > 1:
            rows.append(
                [key, *(shortened(", ".join(own), _LONGEST_VALUE) for own in values.values())]
            )
    grid, caption = [["Key", *map(str, files)], *rows[:most]], ""
    if len(rows) >= len(grid):
        caption = f"--all gives {counted(len(rows) - len(grid) + 1, 'more key')}."
    if not rows:
        grid.append(["(none)", *[""] * len(files)])
    elif len(files) > _MOST_ACROSS:
        grid = [list(column) for column in zip(["File", *grid[0][1:]], *grid[1:], strict=True)]
    yield Table(grid[0], grid[1:], "The keys that differ", caption)


def baseline_keys(results: Sweep) -> list[str]:
    """The keys in which some point differs from the one that is taken from it."""
    points = results.points
    pairs = [
        (points[i].params, points[base].params) for i, (base, _) in results.differences.items()
    ]
    return [key for key in results.naming if any(a.get(key) != b.get(key) for a, b in pairs)]


def difference_title(results: Sweep, in_words: bool = False) -> str:
    """Such as "paired difference from scheduler.name = pf"."""
    points, keys = results.points, baseline_keys(results)
    pairs = [(points[i], points[base]) for i, (base, _) in results.differences.items()]
    names = dict.fromkeys(
        ", ".join(words.settings(base.params, keys))
        if in_words or keys == [FILE] or "scheduler" in keys
        else describe({key: base.params.get(key) for key in keys})
        for _, base in pairs
    )
    text = f"difference from {' or '.join(names)}"
    paired = [is_paired(*pair) for pair in pairs]
    if not all(paired):
        how = "paired where the seeds agree" if any(paired) else "unpaired as the seeds differ"
        return f"{text}, {how}"
    is_uneven = any(point.replications != base.replications for point, base in pairs)
    return f"paired {text}" + ", over the replications that both have" * is_uneven
