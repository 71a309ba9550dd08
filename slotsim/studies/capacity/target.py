"""A planner's target, how far a load is from it, and the search for the load that just meets it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple

import numpy as np

from slotsim.errors import InputError
from slotsim.metrics.point import Point
from slotsim.report.text import estimate
from slotsim.scenario import Scenario
from slotsim.scenario.distributions import distribution_of
from slotsim.studies.values import Value

_EMPTY_FLOWS = 0.01  # with fewer on average, no lower load would shorten the delay
_FULL_BLOCKING = 0.9  # with more, no higher load would lengthen it
_LEAST_SCALE, _MOST_SCALE = 1e-12, 1e8
_NARROWEST = 1.0005  # the ratio at which a bracket's ends count as one load

Read = Callable[[str], Value]  # a metric of one point, by its key


def simulated(point: Point) -> Read:
    return lambda key: Value.of(point.metrics.get(key) or math.nan)


def predicted(point: Point) -> Read:
    def read(key: str) -> Value:
        found = point.metrics.get(key)
        return Value.of(math.nan if found is None or found.theory is None else found.theory)

    return read


class Trial(NamedTuple):
    """One load. `excess` is positive if it misses the target, and infinite if it is unstable."""

    scale: float
    excess: Value
    binding: str  # the limit nearest to being missed, and the value found
    can_fall: bool  # whether a lower load could do better
    can_rise: bool  # whether a higher one could do worse
    users: Value | None = None  # in a session, on average

    @property
    def meets(self) -> bool:
        return bool(self.excess.mean <= 0)


@dataclass(frozen=True)
class Target:
    """Limits on the cell's delay and blocking or, if classes are named, on each of theirs."""

    max_delay_s: float | None
    max_blocking: float | None
    classes: Sequence[str] = ()
    percentile: float | None = None  # of the delay, in place of its mean
    min_satisfied: float | None = None
    judged: Sequence[str] = ()  # the classes that are held to it

    @property
    def delay(self) -> str:
        """The name of the limited delay."""
        return "delay_s" if self.percentile is None else "delay_percentiles_s"

    @property
    def late_share(self) -> float:
        """Of flows that may miss the delay; 1 for a limit on the mean."""
        return 1 - (self.percentile or 0) / 100

    @property
    def options(self) -> list[str]:
        """The target as on the command line."""
        names = ("--max-delay-s", "--percentile", "--max-blocking", "--min-satisfied")
        values = self.max_delay_s, self.percentile, self.max_blocking, self.min_satisfied
        limits = zip(names, values, strict=True)
        given = [(name, f"{limit:g}") for name, limit in limits if limit]
        return [word for pair in given + [("--class", c) for c in self.classes] for word in pair]

    def of_the_mean(self) -> "Target":
        """A target that theory may answer, and that is the same if delays are exponential."""
        if self.percentile is None or self.max_delay_s is None:
            return self
        mean_s = self.max_delay_s / -math.log(self.late_share)
        return replace(self, max_delay_s=mean_s, percentile=None)

    @property
    def keys(self) -> list[str]:
        """The metrics that are limited."""
        scope = "classes" if self.classes else "cell"
        limits = {self.delay: self.max_delay_s, "blocking": self.max_blocking}
        return [f"{scope}.{name}" for name, limit in limits.items() if limit]

    def check(self, scenario: Scenario) -> None:
        flows = [name for name, group in scenario.classes.items() if group.is_flows]
        if self.percentile is not None and self.max_delay_s is None:
            raise InputError("--percentile needs --max-delay-s, the delay that it is of")
        if (self.max_delay_s, self.max_blocking, self.min_satisfied) == (None, None, None):
            raise InputError("no target: give --max-delay-s, --max-blocking or --min-satisfied")
        for name, limit, most, rule in (
            ("--max-delay-s", self.max_delay_s, math.inf, "a positive number of seconds"),
            ("--max-blocking", self.max_blocking, 1, "a probability between 0 and 1, such as 0.02"),
            ("--percentile", self.percentile, 100, "a percentage below 100, such as 95"),
        ):
            if limit is not None and not (isinstance(limit, Real) and 0 < limit < most):
                raise InputError(f"{name} {limit}: must be {rule}")
        if self.percentile is not None and self.percentile < 1:
            raise InputError(f"--percentile {self.percentile}: is in percent, so 95 and not 0.95")
        if not flows:
            raise InputError(f"{scenario.name}: no class has arrivals_per_s, so no load can scale")
        if (
            not (self.max_delay_s or self.min_satisfied is not None)
            and scenario.traffic.max_flows is None
        ):
            cause = "nothing is blocked without traffic.max_flows; set it, or give --max-delay-s"
            raise InputError(f"{scenario.name}: {cause}")
        for name in self.classes:
            if name not in flows:
                raise InputError(f"--class {name}: the classes of flows are {', '.join(flows)}")
        if self.min_satisfied is not None:
            check_share(self.min_satisfied)
            if not (self.judged and all(scenario.classes[name].satisfied for name in self.judged)):
                cause = "--min-satisfied needs `satisfied` in each class of flows that it is of"
                raise InputError(
                    f"{scenario.name}: {cause}, as in satisfied = {{ min_kbps = 500 }}"
                )

    def __str__(self) -> str:
        limits = [f"a mean delay of at most {self.max_delay_s:g} s"] if self.max_delay_s else []
        if self.percentile:
            limits = [f"{self.percentile:g}% of flows done within {self.max_delay_s:g} s"]
        limits += [f"blocking of at most {self.max_blocking:g}"] if self.max_blocking else []
        if self.min_satisfied:
            limits += [f"at least {100 * self.min_satisfied:g}% of flows satisfied"]
        return " and ".join(limits) + (f" for {', '.join(self.classes)}" if self.classes else "")

    def trial(self, scale: float, point: Point, read: Read) -> Trial:
        """Judge a point. The excess is NaN if it is stable, yet a metric is not known."""
        if any(notice.code == "unstable" for notice in point.warnings):
            return Trial(scale, Value.of(math.inf), "there is no steady state", True, False)
        with np.errstate(divide="ignore", invalid="ignore"):
            found = list(self._excesses(point, read))
        excess, words, is_delay = found[int(np.argmax([each[0].mean for each in found]))]
        is_empty = is_delay and read("cell.mean_flows").mean < min(
            _EMPTY_FLOWS, self.late_share / 5
        )
        is_full = self.max_blocking is None and read("cell.blocking").mean > _FULL_BLOCKING
        can_fall, can_rise = scale > _LEAST_SCALE, scale < _MOST_SCALE
        return Trial(scale, excess, words, can_fall and not is_empty, can_rise and not is_full)

    def _excesses(self, point: Point, read: Read) -> Iterator[tuple[Value, str, bool]]:
        """On scales that are nearly straight in the load: 1 / delay, and the log of blocking."""
        for name in self.judged if self.min_satisfied else ():
            share = _of_class(read("classes.satisfied_share"), point.classes.index(name))
            words = f"the satisfied share of {name} is {_text(share)}"
            yield 1 - share / (self.min_satisfied or 1), words, True
        for name in self.classes or [""]:
            whose = f" of {name}" if name else ""
            delay_s, blocking = (
                _of_class(read(f"classes.{key}"), point.classes.index(name))
                if name
                else read(f"cell.{key}")
                for key in (self.delay, "blocking")
            )
            if self.percentile and delay_s.mean.ndim:
                delay_s = delay_s[point.axes["percentile"].tolist().index(self.percentile)]
            if self.max_delay_s:
                what = f"percentile {self.percentile:g} of the" if self.percentile else "the mean"
                words = f"{what} delay{whose} is {_text(delay_s)} s"
                yield 1 - self.max_delay_s / delay_s, words, True
            has_others = self.max_delay_s or self.min_satisfied
            if self.max_blocking and not (has_others and blocking.mean == 0):
                words = f"the blocking{whose} is {_text(blocking)}"
                yield (blocking / self.max_blocking).log(), words, False


def check_share(min_satisfied: float) -> None:
    if not (isinstance(min_satisfied, Real) and 0 < min_satisfied < 1):
        raise InputError(f"--min-satisfied {min_satisfied}: must lie between 0 and 1, such as 0.9")


def _of_class(value: Value, index: int) -> Value:
    return value[index] if value.mean.ndim else value


def _text(value: Value) -> str:
    return estimate(float(value.mean), math.nan if value.is_exact else float(value.ci95))


class NoCrossing(Exception):
    """The search ran out of loads: `trial` is the lowest and misses, or the highest and meets."""

    def __init__(self, trial: Trial) -> None:
        self.trial = trial


def bracket(attempt: Callable[[float], Trial], start: float, width: float) -> tuple[Trial, Trial]:
    """A load that meets the target and one that misses it, at most 1 + `width` times as high."""
    step = 1 + width
    low = high = attempt(start / math.sqrt(step))
    while not low.meets:
        if not low.can_fall:
            raise NoCrossing(low)
        low, high, step = attempt(low.scale / step), low, min(step**3, 4)
    while high.meets:
        if not high.can_rise:
            raise NoCrossing(high)
        # Smaller steps upward, since an overloaded run is slow.
        low, high, step = high, attempt(high.scale * step), min(step**3, 2)
    while True:
        finite = np.isfinite(low.excess.mean) and np.isfinite(high.excess.mean)
        if high.scale / low.scale <= (1 + 1.001 * width if finite else _NARROWEST):
            return low, high
        middle = attempt(math.sqrt(low.scale * high.scale))
        low, high = (middle, high) if middle.meets else (low, middle)


def crossing(low: Trial, high: Trial, of: str = "scale") -> tuple[float, float]:
    """Where the line through a bracket's ends meets the target, and the 95% half-width.

    `of` is "scale" or "users". The half-width is NaN unless the line's slope is known to within
    half of itself.
    """
    first, last = (Value.of(getattr(trial, of)) for trial in (low, high))
    if not (np.isfinite(low.excess.mean) and np.isfinite(high.excess.mean)):
        return float(first.mean), math.nan
    rise = high.excess - low.excess
    found = first - (last - first) * low.excess / rise
    return float(found.mean), float(found.ci95) if rise.ci95 < rise.mean / 2 else math.nan


def users_in_session(scenario: Scenario, read: Read) -> Value | None:
    """The mean number of users who are loading a flow or thinking, if any class has sessions.

    Each attempt but a session's first follows a think time, so Little's law counts the thinkers.
    """
    users = []
    for index, (name, group) in enumerate(scenario.classes.items()):
        if not group.session:
            continue
        flows, delay_s, blocking = (
            _of_class(read(f"classes.{key}"), index)
            for key in ("mean_flows", "delay_s", "blocking")
        )
        attempts_per_s = Value.of(per_s := scenario.arrivals_per_s(name))
        if scenario.traffic.retry_probability and blocking.mean > 0:
            attempts_per_s = flows / delay_s / (1 - blocking)
        think_s = distribution_of(group.session.think_s).expectation
        users.append(flows + (attempts_per_s - per_s / group.session.mean_flows) * think_s)
    return sum(users[1:], users[0]) if users else None
