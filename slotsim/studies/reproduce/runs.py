"""The simulations behind the items: each is made once, kept, and read as arrays over its points."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from slotsim.metrics.point import Estimate
from slotsim.results import Results
from slotsim.scenario import Scenario
from slotsim.studies.values import Value, stack


class ItemResults(Results):
    """Results whose metrics can also be read as `Value`s, with the points along the first axis.

    A metric's other axes follow: class or user, then bins. Naming a class removes the class
    axis. Where a point lacks a metric, or has fewer users or bins, the array holds NaN.
    """

    def param(self, key: str) -> np.ndarray:
        """A swept key's values as they were given, where `Results` would turn them into text."""
        return np.array([point.params[key] for point in self.points])

    def axis(self, name: str) -> np.ndarray:
        """The coordinates of an axis of `catalogue.AXES`, from the point with the most."""
        return max((point.axes[name] for point in self.points if name in point.axes), key=len)

    def value(self, key: str, class_name: str | None = None) -> Value:
        """A simulated metric, such as "classes.delay_s"."""
        found = self.metric(key, class_name)
        rows = zip(self.points, found.mean, found.ci95, found.values, strict=True)
        return stack(Estimate(mean, ci95, each[: p.replications]) for p, mean, ci95, each in rows)

    def theory(
        self, key: str, class_name: str | None = None, curve: str | None = None
    ) -> np.ndarray:
        """A metric's theory, or one of its further curves, such as "theory_exact"."""
        found = self.metric(key, class_name)
        values = found.further.get(curve) if curve else found.theory
        return np.full_like(found.mean, np.nan) if values is None else values


@dataclass
class Runs:
    """Runs scenarios into a folder. A file is named by its content, so items share and resume."""

    folder: Path
    jobs: int | None = None
    force: bool = False
    progress: Any = None  # as for `slotsim.run`
    _made: dict[Path, ItemResults] = field(default_factory=dict)

    def path(self, scenario: Scenario) -> Path:
        from slotsim.engines.numerics import numerics

        versions = "".join(sorted({numerics(point) for _, point in scenario.points()}))
        digest = hashlib.sha256(f"1{versions}{scenario.to_toml()}".encode())
        for content in scenario.attachments().values():
            digest.update(content)
        return self.folder / f"{scenario.name}-{digest.hexdigest()[:10]}.h5"

    def simulate(self, scenario: Scenario) -> ItemResults:
        from slotsim.campaign import run

        path = self.path(scenario)
        if path not in self._made:
            self.folder.mkdir(parents=True, exist_ok=True)
            results = run(scenario, path, self.jobs, force=self.force, progress=self.progress)
            self._made[path] = ItemResults(results.points, results.provenance)
        return self._made[path]
