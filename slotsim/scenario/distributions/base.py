"""What every distribution can tell."""

import math
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from slotsim.scenario.fields import Conflict, Number, Table, key

Pair = tuple[np.ndarray, np.ndarray]
End = Annotated[Number, Field(ge=-1e15, le=1e15)]


def floats(x: ArrayLike) -> np.ndarray:
    return np.asarray(x, dtype=float)


class Distribution(Table):
    """A random variable X. Methods that take x or p work on numbers and on arrays.

    A subclass describes its law before the cut at `min` and `max`. `distribution_of` makes that
    cut, so pass a key's value through it before asking anything of the law.
    """

    min: End | None = key(None, "Draw nothing below this, in the key's unit.")
    max: End | None = key(None, "Draw nothing above this.")

    @model_validator(mode="after")
    def _has_ordered_ends(self) -> Self:
        if self.min is not None and self.max is not None and self.max <= self.min:
            raise Conflict("max", f"must exceed min = {self.min:g}; a constant is a plain number")
        return self

    @property
    def expectation(self) -> float:
        raise NotImplementedError

    @property
    def second_moment(self) -> float:
        """E[X²], which may be infinite."""
        raise NotImplementedError

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the support. A lower end that is no atom is never drawn."""
        return 0.0, math.inf

    @property
    def is_constant(self) -> bool:
        return self.bounds[0] == self.bounds[1]

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """n draws, as floats. Drawing in several calls gives the same values as in one."""
        return self.quantile(1 - rng.random(n))

    def survival(self, x: ArrayLike) -> Any:
        """P(X > x)."""
        raise NotImplementedError

    def quantile(self, p: ArrayLike) -> Any:
        """The least x with P(X ≤ x) ≥ p."""
        raise NotImplementedError

    def limited_mean(self, x: ArrayLike) -> Any:
        """E[min(X, x)]."""
        raise NotImplementedError

    def atoms(self) -> Pair | None:
        """Increasing values and their probabilities, if there are finitely many."""
        return None

    def origin(self, value: float) -> str:
        """For a message: where in a file this value stands, if the law comes from one."""
        return ""

    def check_unit(self, key_unit: str) -> None:
        """Refuse values that are not, or may not be, in the unit of the key that holds them."""

    def phases(self) -> Pair | None:
        """Means and probabilities, if X is a mixture of exponentials."""
        return None
