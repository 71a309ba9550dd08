"""The largest traffic that meets a target; `users` has the largest count of permanent users.

Theory gives the starting point. Simulation then brackets the answer between two loads that share
their random numbers, with ever longer runs until its interval is narrow enough.
"""

import math
import os
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from slotsim.errors import InputError
from slotsim.metrics.point import Estimate
from slotsim.metrics.summary import summarise
from slotsim.report.progress import Progress
from slotsim.report.text import estimate, number
from slotsim.results import Results
from slotsim.scenario import Scenario, load
from slotsim.storage.document import metric_dict
from slotsim.studies.capacity.answer import save, sector_spread
from slotsim.studies.capacity.search import NoCapacity, Search
from slotsim.studies.capacity.target import (
    NoCrossing,
    Target,
    Trial,
    bracket,
    crossing,
    predicted,
)
from slotsim.studies.capacity.users import UserCapacity, user_capacity
from slotsim.studies.runs import Runs

__all__ = ["Capacity", "NoCapacity", "UserCapacity", "capacity", "user_capacity"]

PRECISION = {"fluid": 0.005, "slot": 0.01}  # a flow costs far more in the slot engine


@dataclass(frozen=True)
class Capacity:
    """The largest `traffic.scale` that meets the target, and the results at that scale."""

    target: Target
    scale: Estimate
    arrivals_per_s: float  # of all classes in a sector, at that scale
    results: Results
    users: Estimate | None = None  # in a session, on average, if any class has sessions
    flows: int | None = None  # arrivals in a sector and replication of the last runs
    precision: float | None = None  # that was asked for

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        found = {"scale": self.scale, "users": self.users}
        answers = {name: metric_dict(value) for name, value in found.items() if value}
        return answers | {"point": self.results.to_dict()["points"][0]}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results at that load, with the answer, for `slotsim show` and `report`."""
        options = shlex.join(self.target.options)
        options += f" --precision {self.precision:g}" if self.precision else ""
        source = f"The results below are at that load. `slotsim capacity` found it with {options}"
        save(self.results, f"{self}\n{source}", path)

    def __str__(self) -> str:
        mean, ci95, theory = float(self.scale.mean), float(self.scale.ci95), self.scale.theory
        formula = "no formula applies"
        if theory is not None:
            formula = f"theory {'' if self.scale.exact else '~'}{number(float(theory))}"
        arrivals = estimate(self.arrivals_per_s, self.arrivals_per_s * ci95 / mean)
        each = " in each sector" * (len(self.results.points[0].sectors) > 1)
        lines = [
            f"The largest load with {self.target}:",
            f"traffic.scale = {estimate(mean, ci95)} ({formula}), or {arrivals} flows a second"
            + each,
        ]
        if self.users:
            users = estimate(float(self.users.mean), float(self.users.ci95))
            lines.append(
                f"That is {users} users in a session{each}, loading or thinking, on average"
            )
        lines += sector_spread(self.results.points[0])
        if self.flows:
            length_s = number(self.flows / self.arrivals_per_s, 3)
            lines.append(f"The search set the length: run.flows = {self.flows}, or {length_s} s")
        return "\n".join(lines)


def capacity(
    scenario: Scenario | str | os.PathLike[str],
    max_delay_s: float | None = None,
    max_blocking: float | None = None,
    *,
    percentile: float | None = None,
    classes: Sequence[str] = (),
    min_satisfied: float | None = None,
    precision: float | None = None,
    keep: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Capacity:
    """Find the largest `traffic.scale` at which the delay and the blocking are within limits.

    Args:
        scenario: a Scenario with flows and no sweep, or a file or shipped example to load.
        max_delay_s: the limit on the delay of a flow, in seconds.
        max_blocking: the limit on the probability that a flow is blocked.
        percentile: hold this percentile of the delay to the limit, such as 95, and not its mean.
        classes: hold each of these to the limits, in place of the cell as a whole.
        min_satisfied: the least `satisfied_share` of the classes of flows that have one.
        precision: the wanted 95% half-width, as a fraction of the scale; by default
            `run.precision`, or else 0.005 in the fluid engine and 0.01 in the others.
        keep: a folder for the finished runs, from which the same call resumes.
        jobs: how many processes to use; by default, one for each core.
        progress: a function to call with the `Status` of each run.

    Returns:
        The answer: its `scale`, and for sessions its `users`, each with `mean` and `ci95`; its
        `arrivals_per_s`; the `results` at that load; and `save(path)`, which writes them.

    Raises:
        NoCapacity: if no load meets the target, or every load does.

    Example:
        >>> from slotsim.studies.capacity import capacity
        >>> queue = slotsim.Scenario(
        ...     run={"engine": "fluid"},
        ...     fluid={"capacity_kbps": 1000},
        ...     classes={"web": {"arrivals_per_s": 1, "size_kbit": 400}},
        ... )
        >>> found = capacity(queue, max_delay_s=2, precision=0.02, jobs=1)
        >>> print(f"{found.scale.mean:.1f} simulated, {found.scale.theory:.3f} in theory")
        2.0 simulated, 2.000 in theory
    """
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    scenario = scenario.replace({"traffic.scale": scenario.traffic.scale})
    if scenario.sweep:
        swept = ", ".join(scenario.sweep)
        raise InputError(f"{scenario.name}: capacity needs one point; pin {swept} with --set")
    classes = [classes] if isinstance(classes, str) else classes
    judged = [name for name, each in scenario.classes.items() if each.satisfied and each.is_flows]
    target = Target(
        max_delay_s, max_blocking, classes, percentile, min_satisfied, classes or judged
    )
    target.check(scenario)
    if precision is None:
        precision = (
            scenario.run.precision or PRECISION["slot" if scenario.engine.has_slots else "fluid"]
        )
    if not (isinstance(precision, Real) and 0 < precision < 1):
        raise InputError(f"--precision {precision}: must lie between 0 and 1, such as 0.01")
    if percentile is not None:
        listed = sorted({*scenario.output.percentiles, percentile})
        scenario = scenario.replace({"output.percentiles": listed})
    start, theory, exact = _by_theory(scenario, target.of_the_mean())
    if theory is None and scenario.engine.has_slots:
        with suppress(InputError):  # the fluid engine is near, if it takes these keys
            fluid = scenario.replace({"run.engine": "fluid"})
            start = _by_theory(fluid, target.of_the_mean())[0] or start
    search = Search(scenario, target, Runs(keep, jobs, progress))
    low, high, results = search.solve(start or scenario.traffic.scale, precision)
    mean = results.points[0].params["traffic.scale"]
    scale = _estimate(mean, crossing(low, high)[1])
    if theory is not None and percentile is None:
        scale = replace(scale, theory=np.array(theory), exact=exact)
    users = None if low.users is None else _estimate(*crossing(low, high, "users"))
    return Capacity(target, scale, search.per_s * mean, results, users, search.flows, precision)


def _estimate(mean: float, ci95: float) -> Estimate:
    return Estimate(np.array(mean), np.array(ci95), np.empty(0))


class _NoFormula(Exception):
    pass


def _by_theory(scenario: Scenario, target: Target) -> tuple[float | None, float | None, bool]:
    """Where to start simulating, theory's own answer, and whether that is exact."""
    exact: dict[float, bool] = {}

    def attempt(scale: float) -> Trial:
        point = summarise(scenario.replace({"traffic.scale": scale}), {}, [])
        trial = target.trial(scale, point, predicted(point))
        if trial.excess.mean < math.inf:
            exact[scale] = all(point.metrics[key].exact for key in target.keys)
        elif np.isnan(trial.excess.mean) and not exact:  # else only this load has no value
            raise _NoFormula
        return trial

    try:
        low, high = bracket(attempt, scenario.traffic.scale, 1e-3)
    except _NoFormula:
        return None, None, False
    except NoCrossing as end:
        return end.trial.scale, None, False
    scale = crossing(low, high)[0]
    return scale, scale if np.isfinite(high.excess.mean) else None, exact[low.scale]
