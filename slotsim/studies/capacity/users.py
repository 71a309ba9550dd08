"""The largest count of users of whom enough are satisfied, which is 3GPP's capacity.

The satisfied share is taken to fall with the count. The search doubles the drops of the counts
whose intervals still hold the target, and leaves alone those that surely meet or miss it.
"""

import math
import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from numbers import Real
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from slotsim.errors import InputError, Notice
from slotsim.metrics.params import describe, value_text
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.satisfaction import SHARE
from slotsim.report.progress import Progress
from slotsim.report.tables import Table
from slotsim.report.text import counted, estimate
from slotsim.results import Results
from slotsim.scenario import Scenario, join_key, load
from slotsim.scenario.provenance import Provenance
from slotsim.storage.document import metric_dict
from slotsim.studies.capacity.answer import save, sector_spread
from slotsim.studies.capacity.search import NoCapacity
from slotsim.studies.capacity.target import check_share
from slotsim.studies.runs import Runs

PRECISION = 0.05
_FEWEST_DROPS, _FEWEST_SECTOR_DROPS = 4, 24  # with fewer, no count could surely meet 90%
_MORE_DROPS = 8  # the most that the search multiplies them by, unasked
_MOST_USERS = 4096  # in a sector
_ROUNDING = 1e-12


def last_that_holds(holds: Callable[[int], bool], start: int) -> int:
    """A count that holds while the next does not, by growing steps and then halving. 0 holds."""
    low, high, step = start, start, 1
    while low and not holds(low):
        low, high, step = max(low - step, 0), low, 2 * step
    while high == low or (high > start and holds(high)):
        low, high, step = high, high + step, 2 * step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


@dataclass(frozen=True)
class Count:
    """The answer at one point of the sweep. The true count is from `least` to `most`."""

    params: dict[str, Any]
    users: int
    least: int
    most: int
    tried: dict[int, Point]

    @property
    def point(self) -> Point:
        """The results at that count, or with one user if even that is too many."""
        return self.tried[max(self.users, 1)]

    @property
    def estimate(self) -> Estimate:
        reach = max(self.users - self.least, self.most - self.users)
        return Estimate(np.array(float(self.users)), np.array(float(reach)), np.empty(0))


@dataclass(frozen=True)
class UserCapacity:
    """The largest counts of a class that meet the target, and every count that was tried."""

    name: str
    min_satisfied: float
    counts: list[Count]
    results: Results

    @property
    def at_capacity(self) -> Results:
        return replace(self.results, points=[each.point for each in self.counts])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. With a sweep, "capacities" holds the same for each point."""
        points = self.at_capacity.to_dict()["points"]
        answers = [
            {
                "users": metric_dict(each.estimate),
                "range": [each.least, each.most],
                "tried": {n: metric_dict(share_of(p, self.name)) for n, p in each.tried.items()},
                "point": point,
            }
            for each, point in zip(self.counts, points, strict=True)
        ]
        return answers[0] if len(answers) == 1 else {"capacities": answers}

    def table(self) -> Table:
        """The satisfied share at each count that was tried."""
        rows = [
            [
                *map(value_text, p.params.values()),
                _text(share_of(p, self.name)),
                f"{p.replications}",
            ]
            for p in self.results.points
        ]
        keys = self.results.swept
        return Table([*keys, "Satisfied share", "Replications"], rows, labels=len(keys))

    def figure(self) -> Any:
        """The satisfied share against the count, with a line at the target."""
        figure = self.results.plot(SHARE, x=_count_key(self.name))
        for axes in figure.axes:
            axes.axhline(self.min_satisfied, color="grey", linewidth=0.8, linestyle="--")
        return figure

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results at every count that was tried, with the answer."""
        source = f"`slotsim capacity` found this with --min-satisfied {self.min_satisfied:g}"
        save(self.results, f"{self}\n{source}", path)

    def __str__(self) -> str:
        each = " in each sector" * (len(self.counts[0].point.sectors) > 1)
        wanted = f"at least {100 * self.min_satisfied:g}% satisfied"
        lines = [f"The largest count of class {self.name}{each} with {wanted}:"]
        for found in self.counts:
            sure = f"from {found.least} to {found.most}"
            if found.least == found.most:
                sure = "no more and no fewer"
            answer = f"{counted(found.users, 'user')} ({sure}, with 95% confidence)"
            lines.append(": ".join(filter(None, [describe(found.params), answer])))
            lines += [f"  {line}" for line in sector_spread(found.point)]
        return "\n".join(lines)


def _count_key(name: str) -> str:
    return join_key(["classes", name, "count"])


def _text(share: Estimate) -> str:
    return estimate(float(share.mean), float(share.ci95))


def share_of(point: Point, name: str) -> Estimate:
    index = point.classes.index(name)
    if SHARE not in point.metrics or np.isnan(point.metrics[SHARE].mean[index]):
        raise InputError(f"no user of class {name} has a packet to judge; lengthen the run")
    share = point.metrics[SHARE]
    return Estimate(share.mean[index], share.ci95[index], share.values[:, index])


class _Search:
    """At one point of the sweep."""

    def __init__(self, scenario: Scenario, name: str, wanted: float, runs: Runs) -> None:
        self._scenario, self._name, self._wanted, self._runs = scenario, name, wanted, runs
        fewest = max(math.ceil(_FEWEST_SECTOR_DROPS / scenario.sectors), _FEWEST_DROPS)
        self._first = self._drops = max(scenario.run.replications, fewest)
        self._tried: dict[int, Point] = {}

    def _margin(self, count: int) -> tuple[float, float]:
        """By how much the count meets the target, and the half-width of that."""
        share = share_of(self._tried[count], self._name)
        return float(share.mean) - self._wanted + _ROUNDING, float(share.ci95)

    def _meets(self, count: int, side: int = 0) -> bool:
        """By the share itself, or by the lower (−1) or upper (1) end of its interval."""
        if count > _MOST_USERS:
            raise NoCapacity(f"even {max(self._tried):,} users of class {self._name} are satisfied")
        while not self._is_settled(count):
            drops = 2 * self._tried[count].replications if count in self._tried else self._first
            keys = dict.fromkeys(["run.precision", "run.max_replications", "output.flow_log"])
            keys |= {_count_key(self._name): count, "run.replications": drops}
            self._tried[count] = self._runs(self._scenario.replace(keys)).points[0]
        margin, ci95 = self._margin(count)
        return margin + side * ci95 >= 0

    def _is_settled(self, count: int) -> bool:
        if count not in self._tried:
            return False
        margin, ci95 = self._margin(count)
        return abs(margin) >= ci95 or self._tried[count].replications >= self._drops

    def _range(self, users: int) -> tuple[int, int]:
        """The last count that surely meets the target, and the last that may."""
        least = last_that_holds(lambda count: count <= users and self._meets(count, -1), users)
        return least, last_that_holds(lambda count: count <= users or self._meets(count, 1), users)

    def solve(self, params: dict[str, Any], precision: float) -> Count:
        users, most_drops = self._scenario.classes[self._name].count, _MORE_DROPS * self._drops
        while True:
            users = last_that_holds(self._meets, max(users, 1))
            least, most = self._range(users)
            is_precise = max(users - least, most - users) <= precision * users
            if is_precise or self._drops >= most_drops:
                break
            self._drops *= 2
        key = _count_key(self._name)
        tried = {n: replace(p, params=params | {key: n}) for n, p in sorted(self._tried.items())}
        found = Count(params, users, least, most, tried)
        found.point.warnings.extend(self._others(found.point))
        if max(users - least, most - users) > max(precision * users, 1):
            message = (
                f"{self._drops} replications leave the count between {least} and {most}; raise "
                f"run.replications, which the search multiplies by up to {_MORE_DROPS}"
            )
            found.point.warnings.append(Notice("imprecise", message))
        return found

    def _others(self, point: Point) -> list[Notice]:
        shares = zip(point.classes, point.metrics[SHARE].mean, strict=True)
        message = "only {:.0%} of class {} are satisfied at this count, which the search ignores"
        return [
            Notice("other-class", message.format(share, name))
            for name, share in shares
            if share < self._wanted and name != self._name
        ]


def _counted_class(scenario: Scenario, name: str | None) -> str:
    names = [n for n, group in scenario.classes.items() if group.satisfied and not group.is_flows]
    if not names:
        raise InputError(
            f"{scenario.name}: --min-satisfied needs a class with `satisfied`, as in "
            "satisfied = { within_ms = 10 } or { min_kbps = 500 }"
        )
    if name not in names and (name is not None or len(names) > 1):
        listed = ", ".join(names)
        raise InputError(f"--class must name one class of users with `satisfied`: {listed}")
    name = name or names[0]
    for key in scenario.classes[name].listed():
        cause = "gives each user a value of its own, so the count cannot vary; use a distribution"
        raise InputError(f"{scenario.name}: {join_key(['classes', name, key])} {cause}")
    return name


def user_capacity(
    scenario: Scenario | str | os.PathLike[str],
    min_satisfied: float,
    name: str | None = None,
    *,
    precision: float | None = None,
    keep: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> UserCapacity:
    """Find the largest `count` of a class at which its `satisfied_share` reaches a target.

    Args:
        scenario: a Scenario, or a file or shipped example to load. Each point of its sweep, such
            as each scheduler, gets a search of its own.
        min_satisfied: the least share of satisfied users, such as 0.9.
        name: the class to count and judge, if several have `satisfied`.
        precision: how far the true count may be from the answer, as a fraction; by default 0.05.
        keep: a folder for the finished runs, from which the same call resumes.
        jobs: how many processes to use; by default, one for each core.
        progress: a function to call with the `Status` of each run.

    Returns:
        The answer: its `counts`, each with `users`, `least` and `most`; the `results` at every
        count that was tried; and `figure()` and `save(path)`.

    Raises:
        NoCapacity: if even one user is too many at every point, or thousands are not.

    Example:
        >>> from slotsim.studies.capacity import user_capacity
        >>> shared = slotsim.Scenario(
        ...     run={"engine": "fluid"},
        ...     fluid={"capacity_kbps": 1000},
        ...     classes={"video": {"count": 3, "satisfied": {"min_kbps": 300}}},
        ... )
        >>> user_capacity(shared, 0.9, jobs=1).counts[0].users
        3
    """
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    check_share(min_satisfied)
    precision = PRECISION if precision is None else precision
    if not (isinstance(precision, Real) and 0 < precision < 1):
        raise InputError(f"--precision {precision}: must lie between 0 and 1, such as 0.05")
    for _, point in scenario.points():
        name = _counted_class(point, name)
    assert name is not None
    key = _count_key(name)
    scenario = scenario.replace({key: scenario.points()[0][1].classes[name].count})
    with ExitStack() as stack:
        runs = Runs(keep or stack.enter_context(TemporaryDirectory()), jobs, progress)
        try:
            counts = [
                _Search(point, name, min_satisfied, runs).solve(params, precision)
                for params, point in scenario.points()
            ]
        except KeyboardInterrupt:
            if keep:
                raise
            raise KeyboardInterrupt("Interrupted. With -o, finished runs are kept.") from None
    if not any(each.most for each in counts):
        best = max((share_of(each.point, name) for each in counts), key=lambda share: share.mean)
        raise NoCapacity(
            f"no count meets the target: even with 1 user of class {name} in a sector, the "
            f"satisfied share is {_text(best)}"
        )
    tried = sorted({count for each in counts for count in each.tried})
    made = Provenance.of(scenario.replace({"sweep": scenario.sweep | {key: tried}}))
    points = [point for each in counts for point in each.tried.values()]
    return UserCapacity(name, min_satisfied, counts, Results(points, made))
