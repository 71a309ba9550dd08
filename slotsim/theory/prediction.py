"""The form in which theory answers for one scenario."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from slotsim.errors import Notice

# The promise is 2% and 20% of the true value. An estimate of the error has to leave some room.
EXACT_ERROR, APPROXIMATE_ERROR = 0.018, 0.19
_NEGLIGIBLE = 1e-6  # a smaller probability is beyond a simulation, and decides nothing
_PROBABILITIES = ("blocking", "distribution")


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
    withheld: int = 0  # how many values a formula gave, but could not vouch for

    def add(self, key: str, value: ArrayLike, exact: bool = True, **further: ArrayLike) -> None:
        """Record a metric's theory, e.g. `add("classes.delay_s", [1.2, nan])`."""
        curves = {name: np.asarray(curve, dtype=float) for name, curve in further.items()}
        self.metrics[key] = Predicted(np.asarray(value, dtype=float), exact, curves)

    def add_if_close(
        self, key: str, value: ArrayLike, error: ArrayLike, exact: bool = True
    ) -> bool:
        """Record the values whose relative error keeps the promise, and say whether all do.

        The metric is exact only if the formula is, and every error is small enough for that.
        """
        values = np.asarray(value, dtype=float)
        errors = np.broadcast_to(np.nan_to_num(error, nan=np.inf), values.shape)
        floor = _NEGLIGIBLE if key.endswith(_PROBABILITIES) else 0
        counts = values > floor / (1 + errors)
        worst = errors[counts].max(initial=0)
        if worst > APPROXIMATE_ERROR:
            doubtful = (errors > APPROXIMATE_ERROR) & (values > 0)
            values = np.where(doubtful, np.nan, values)
            self.withheld += int(np.sum(doubtful & (np.asarray(value) > floor)))
        if worst <= APPROXIMATE_ERROR or np.isfinite(values[counts]).any():
            self.add(key, values, exact and bool(worst <= EXACT_ERROR))
        return bool(worst <= APPROXIMATE_ERROR)

    def withhold(self, what: str, why: str) -> None:
        """Say in one line why some values have no theory."""
        self.warnings.append(Notice("no-theory", f"no theory for {what}: {why}"))
