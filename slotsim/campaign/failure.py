"""The error of a run in which some points failed."""

from __future__ import annotations

from typing import TYPE_CHECKING

from slotsim.errors import RunError

if TYPE_CHECKING:
    from slotsim.results import Results


class PointsFailed(RunError):
    """Raised after the other points are finished and written. `results` holds them."""

    def __init__(self, message: str, results: Results) -> None:
        super().__init__(message)
        self.results = results

    def __reduce__(self) -> tuple:
        return PointsFailed, (str(self), self.results)
