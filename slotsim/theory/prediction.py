"""The form in which theory answers for one scenario."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from slotsim.errors import Notice


@dataclass(frozen=True)
class Predicted:
    """One metric's theoretical values, shaped like the metric; NaN where no formula applies."""

    value: np.ndarray
    exact: bool = True
    further: dict[str, np.ndarray] = field(default_factory=dict)  # other named curves


@dataclass
class Prediction:
    """Everything that theory says of a scenario, keyed like `results.catalogue.METRICS`."""

    metrics: dict[str, Predicted] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)
    unstable: set[str] = field(default_factory=set)  # names of classes with no steady state

    def add(self, key: str, value: ArrayLike, exact: bool = True, **further: ArrayLike) -> None:
        """Record a metric's theory, e.g. `add("classes.delay_s", [1.2, nan])`."""
        curves = {name: np.asarray(curve, dtype=float) for name, curve in further.items()}
        self.metrics[key] = Predicted(np.asarray(value, dtype=float), exact, curves)
