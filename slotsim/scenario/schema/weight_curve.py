"""A weight that goes by a user's position."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from slotsim.scenario.fields import ANY_CASE, Conflict, Number, Table, key, require_increasing

MAX_CURVE_POINTS = 64


class WeightCurve(Table):
    """A weight by position: linear between its points, and constant beyond the ends."""

    by: Annotated[Literal["sinr_db", "distance_m"], ANY_CASE] = key(
        ..., "The user's present mean SINR, or its distance from the site."
    )
    at: tuple[Annotated[Number, Field(ge=-1e7, le=1e7)], ...] = key(
        ..., "Positions, in increasing order.", min_length=1, max_length=MAX_CURVE_POINTS
    )
    values: tuple[Annotated[Number, Field(ge=1e-9, le=1e9)], ...] = key(..., "The weight at each.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_increasing("at", self.at)
        if len(self.values) != len(self.at):
            raise Conflict("values", f"needs one for each of the {len(self.at)} in at")
        return self
