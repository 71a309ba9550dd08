"""The results of a run, and the forms that they can take."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from slotsim.errors import InputError, Notice
from slotsim.results import differences, document, params, rows, stacking
from slotsim.results.point import Estimate, Point
from slotsim.results.provenance import Provenance

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure

    from slotsim.scenario import Scenario


@dataclass(repr=False, eq=False)
class Results:
    """One Point per combination of swept values, the last key varying fastest."""

    points: list[Point]
    provenance: Provenance | None = None

    @property
    def swept(self) -> list[str]:
        """The keys of the sweep."""
        return list(dict.fromkeys(key for point in self.points for key in point.params))

    @cached_property
    def scenario(self) -> Scenario:
        """What was run, with its data files, ready to be changed or run again."""
        from slotsim.scenario import loads

        if not (made := self.provenance):
            raise InputError("these results hold no scenario")
        return loads(made.scenario, made.attachments, made.name)

    @property
    def complete(self) -> bool:
        """Whether every point has all its replications."""
        codes = {notice.code for point in self.points for notice in point.warnings}
        return not codes & {"incomplete", "failed"}

    @property
    def warnings(self) -> list[Notice]:
        """Each distinct warning once, saying where in the sweep it applies."""
        places: dict[Notice, list[Point]] = {}
        for point in self.points:
            for notice in point.warnings:
                places.setdefault(notice, []).append(point)
        return [self._located(notice, points) for notice, points in places.items()]

    @cached_property
    def differences(self) -> dict[int, tuple[int, Point]]:
        """Point index -> (baseline's index, paired difference), between swept schedulers."""
        pairs = differences.baselines(self.points)
        return {index: (base, self.difference(index, base)) for index, base in pairs.items()}

    def difference(self, point: int, baseline: int) -> Point:
        """One point less another, with the interval of their paired replications."""
        return differences.difference(self.points[point], self.points[baseline])

    def where(self, values: Mapping[str, Any]) -> Results:
        """The points with these swept values, as in `where({"scheduler.name": "pf"})`."""
        for key in values:
            require_name(key, self.swept, "swept key")
        kept = [
            point
            for point in self.points
            if all(params.same(point.params.get(key), value) for key, value in values.items())
        ]
        if not kept:
            raise InputError(f"no point has {params.describe(values)}")
        return replace(self, points=kept)

    def param(self, key: str) -> np.ndarray:
        """A swept key's value at each point."""
        require_name(key, self.swept, "swept key")
        return params.column([point.params.get(key) for point in self.points])

    def metric(self, key: str, class_name: str | None = None) -> Estimate:
        """A metric across points, as in `metric("classes.delay_s", "edge").mean`.

        Every array gains a leading axis of points, with NaN where a point has no value.
        """
        require_name(key, list(dict.fromkeys(k for p in self.points for k in p.metrics)), "metric")
        names = stacking.class_names(self.points)
        estimates = [stacking.with_classes(p, names).metrics.get(key) for p in self.points]
        if class_name is not None:
            require_name(class_name, names if key.startswith("classes.") else [], f"class in {key}")
            estimates = [e and stacking.member(e, names.index(class_name)) for e in estimates]
        return stacking.stack_estimates(estimates)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        points = [document.point_dict(point) for point in self.points]
        for index, (baseline, gap) in self.differences.items():
            points[index]["difference"] = {"baseline": baseline, **document.scopes_dict(gap)}
        return {"format": document.FORMAT, "points": points}

    def to_xarray(self) -> xarray.Dataset:
        """The variables of the results file, with their named dimensions and units."""
        from slotsim.results.layout import dataset

        return dataset(self)

    def to_pandas(self) -> pandas.DataFrame:
        """One row per point, class or user, metric and bin: the table that `to_csv` writes."""
        return rows.data_frame(self)

    def to_csv(self, path: str | Path) -> None:
        """Write the table of `to_pandas`, which needs no pandas."""
        rows.write_csv(path, rows.header(self), rows.rows(self))

    def plot(self, *metrics: str, x: str | None = None) -> Figure:
        """One figure of these metrics, such as "delay_s"; by default, of the main ones.

        Single numbers are drawn against the swept key `x`, and distributions along their own axis.
        """
        from slotsim.report.plots import figure

        return figure(self, metrics, x)

    def _repr_html_(self) -> str:
        from slotsim.report.overview import as_html

        return as_html(self)

    def __str__(self) -> str:
        from slotsim.report.overview import as_text

        return as_text(self)

    def __repr__(self) -> str:
        name = f" of {self.provenance.name}" if self.provenance else ""
        return f"<Results{name}: {len(self.points)} point{'s' * (len(self.points) != 1)}>"

    def _located(self, notice: Notice, points: list[Point]) -> Notice:
        if len(points) == len(self.points):
            return notice
        more = f" (and {len(points) - 1:,} more)" if len(points) > 1 else ""
        return Notice(notice.code, f"{params.describe(points[0].params)}{more}: {notice.message}")


def require_name(name: str, known: list[str], kind: str) -> None:
    if name not in known:
        close = get_close_matches(name, known, n=1, cutoff=0.5)
        hint = f"did you mean {close[0]}?" if close else f"they have: {', '.join(known) or 'none'}"
        raise InputError(f"these results have no {kind} {name!r}; {hint}")
