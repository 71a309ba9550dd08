"""The points of a sweep: selecting them, and reading a metric across them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from slotsim.errors import InputError, Notice
from slotsim.metrics import differences, params, scalars, stacking
from slotsim.metrics.catalogue import KEYED_AXES, METRICS
from slotsim.metrics.point import Estimate, Point
from slotsim.scenario import Scenario, loads
from slotsim.scenario.provenance import Provenance
from slotsim.scenario.spelling import suggestion
from slotsim.scenario.warnings import IN_PLACE

NO_THEORY = "no-theory"  # the code of a note, which a point keeps among its warnings
_MOST_VALUES = 12  # that a message lists
FINDING = "finding"  # likewise, of the answer of the study that made the results
NOMINAL_LOAD = "nominal-load"  # likewise, of a note on what the offered load leaves out
OFFERED_ONLY = "offered-only"  # likewise, of one on what the throughput of a packet source is
NOTES = (NO_THEORY, FINDING, NOMINAL_LOAD, IN_PLACE, OFFERED_ONLY)


@dataclass(repr=False, eq=False)
class Sweep:
    """One Point per combination of swept values, the last key varying fastest."""

    points: list[Point]
    provenance: Provenance | None = None

    @property
    def swept(self) -> list[str]:
        """The keys of the sweep."""
        return list(dict.fromkeys(key for point in self.points for key in point.params))

    @cached_property
    def naming(self) -> list[str]:
        """The swept keys that name a point: all, but for those that follow from its file."""
        fixed = params.of_files([point.params for point in self.points])
        return [key for key in self.swept if key not in fixed]

    @cached_property
    def scenario(self) -> Scenario:
        """What was run, with its data files, ready to be changed or run again."""
        if not (made := self.provenance):
            raise InputError("these results hold no scenario")
        if not made.scenario:
            raise InputError("merged results have a scenario for each file, and none of their own")
        return loads(made.scenario, made.attachments, made.name)

    @property
    def complete(self) -> bool:
        """Whether every point has all its replications."""
        codes = {notice.code for point in self.points for notice in point.warnings}
        return not codes & {"incomplete", "failed"}

    @property
    def warnings(self) -> list[Notice]:
        """Each distinct warning once, saying where in the sweep it applies."""
        return [notice for notice in self._notices() if notice.code not in NOTES]

    @property
    def notes(self) -> list[Notice]:
        """Each distinct note on the load, or reason why theory gives no value, and where."""
        return [
            notice for notice in self._notices() if notice.code in NOTES and notice.code != FINDING
        ]

    @property
    def findings(self) -> list[Notice]:
        """What the study that wrote these results found, as `slotsim capacity -o` does."""
        return [notice for notice in self._notices() if notice.code == FINDING]

    @cached_property
    def differences(self) -> dict[int, tuple[int, Point]]:
        """Point index -> (baseline's index, paired difference), between files or schedulers."""
        pairs = differences.baselines(self.points)
        return {index: (base, self.difference(index, base)) for index, base in pairs.items()}

    def difference(self, point: int, baseline: int) -> Point:
        """One point less another, with the interval of their paired replications.

        Args:
            point: an index into `points`.
            baseline: the index of the point to subtract.

        Example:
            >>> gap = results.difference(1, 0).metrics["cell.delay_s"]
            >>> print(f"{gap.mean:.1f} s")
            0.3 s
        """
        return differences.difference(self.points[point], self.points[baseline])

    def where(self, values: Mapping[str, Any]) -> Self:
        """The points with these swept values, as in `where({"scheduler.name": "pf"})`.

        Args:
            values: the wanted value of each of some swept keys.

        Example:
            >>> len(results.where({"traffic.scale": 0.5}).points)
            1
        """
        for key in values:
            require_name(key, self.swept, "swept key")
        kept = [
            point
            for point in self.points
            if all(params.same(point.params.get(key), value) for key, value in values.items())
        ]
        if not kept:
            known = [
                f"{key} is {' or '.join(texts[:_MOST_VALUES])}{' …' * (len(texts) > _MOST_VALUES)}"
                for key in values
                if (texts := [*dict.fromkeys(map(params.value_text, self.param(key)))])
            ]
            raise InputError(f"no point has {params.describe(values)}; {', and '.join(known)}")
        return replace(self, points=kept)

    def param(self, key: str) -> np.ndarray:
        """A swept key's value at each point.

        Args:
            key: the dotted key, as in `[sweep]`.

        Example:
            >>> print(results.param("traffic.scale"))
            [0.5  1.25]
        """
        require_name(key, self.swept, "swept key")
        return params.column([point.params.get(key) for point in self.points])

    def metric(self, key: str, class_name: str | None = None) -> Estimate:
        """A metric across the points.

        Args:
            key: a name such as "cell.delay_s", or a bare one such as "delay_s", which is the
                classes' if they have it, and else the cell's or the users'. A colon picks one
                percentile or threshold, as in "delay_percentiles_s:95".
            class_name: keep this class alone. A bare name does so by itself if there is only
                one.

        Returns:
            An Estimate, with the arrays `mean`, `ci95` (the 95% half-width), `values` (by
            replication) and `theory` (or None), and whether that theory is `exact`. Each array
            has a leading axis of points, with NaN where a point has no value. The metric's name
            gives its unit.

        Example:
            >>> delay = results.metric("delay_s")
            >>> print(delay.mean.round(1), delay.theory)
            [0.5 0.8] [0.5 0.8]
        """
        name, (key, level) = key, self.resolve(key)
        names = stacking.class_names(self.points)
        estimates = [stacking.with_classes(p, names).metrics.get(key) for p in self.points]
        if class_name is None and len(names) == 1 and key.startswith("classes."):
            class_name = None if name.startswith("classes.") else names[0]
        if level is not None:
            parts = list(scalars.scalars(self.points, key, level))
            own = {part.class_name: stacking.stack_estimates(part.estimates) for part in parts}
            if class_name is None and None not in own:
                raise InputError(f"{name}: give a class too, or ask for the cell's by cell.…")
            if class_name is not None:
                require_name(class_name, [each for each in own if each], f"class in {name}")
            return own[class_name]
        if class_name is not None:
            require_name(class_name, names if key.startswith("classes.") else [], f"class in {key}")
            estimates = [e and stacking.member(e, names.index(class_name)) for e in estimates]
        return stacking.stack_estimates(estimates)

    def timeline(self, point: int = 0) -> dict[str, np.ndarray]:
        """The slots that `output.timeline_slots` recorded, as columns for `pandas.DataFrame`.

        Args:
            point: an index into `points`.

        Returns:
            Arrays with a row for each slot and each user present in it: `slot`, `time_s`, `user`,
            `class`, `sector`, `sinr_db`, `rate_kbps`, `average_kbps`, `queue_kbit`, `served` (on
            so many subbands) and `sent_kbit`.

        Example:
            >>> recorded = slotsim.load("wu-six-users", {"output.timeline_slots": 500})
            >>> slots = slotsim.run(recorded).timeline()
            >>> print(len(slots["user"]), slots["served"].sum())
            3000 500
        """
        if not isinstance(point, int | np.integer) or not -len(self.points) <= point < len(
            self.points
        ):
            raise InputError(f"point = {point!r}: must be from 0 to {len(self.points) - 1}")
        own = self.points[point]
        if not own.timeline:
            short = [each.message for each in own.warnings if each.code == "short-timeline"]
            advice = "run with output.timeline_slots = 500"
            advice = advice if own.replications else "no replication has finished"
            raise InputError(f"these results hold no timeline; {short[0] if short else advice}")
        return own.timeline | {"class": np.array(own.classes, object)[own.timeline["class"]]}

    def resolve(self, name: str, also: Sequence[str] = ()) -> tuple[str, float | None]:
        """The key that a metric's name means, and the percentile or threshold after its colon."""
        if not isinstance(name, str):
            raise InputError(f'a metric is named by text, such as "delay_s", and not by {name!r}')
        known, (short, colon, level) = scalars.known_keys(self.points), name.partition(":")
        if not (keys := scalars.spellings(short, known)):
            bare = [*dict.fromkeys(key.partition(".")[2] for key in known), *also]
            require_name(short, known if "." in short else bare, "metric")
        if not colon:
            return keys[0], None
        if (axis := METRICS[keys[0]].axis) not in KEYED_AXES:
            raise InputError(f"{name}: {short} has no percentiles or thresholds to choose from")
        levels = {f"{short}:{at:g}": float(at) for p in self.points for at in p.axes.get(axis, ())}
        require_name(f"{short}:{level}", list(levels), "metric")
        return keys[0], levels[name]

    def _notices(self) -> list[Notice]:
        places: dict[Notice, list[Point]] = {}
        for point in self.points:
            for notice in point.warnings:
                places.setdefault(notice, []).append(point)
        return [self._located(notice, points) for notice, points in places.items()]

    def _located(self, notice: Notice, points: list[Point]) -> Notice:
        if len(points) == len(self.points):
            return notice
        more = f" (and {len(points) - 1:,} more)" if len(points) > 1 else ""
        place = params.describe({key: points[0].params.get(key) for key in self.naming})
        return Notice(notice.code, f"{place}{more}: {notice.message}")


def require_name(name: str, known: list[str], kind: str) -> None:
    if name not in known:
        hint = suggestion(name, known, f"they have: {', '.join(known) or 'none'}")
        raise InputError(f"these results have no {kind} {name!r}; {hint}")
