"""The rows of `cell.transmitters` and `cell.small_cells`, and a class's hotspot."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from slotsim.scenario.fields import ANY_CASE, Conflict, Flag, Number, Table, Text, key, whole


def _is_a_line(pair: tuple[float, ...]) -> tuple[float, ...]:
    if len(pair) != 2 or abs(pair[0]) > 300 or not 0 <= pair[1] <= 100:
        raise ValueError("must be [a, b], with a within ±300 and b from 0 to 100")
    return pair


PathLoss = Annotated[tuple[Number, ...], AfterValidator(_is_a_line)]
Degrees = Annotated[Number, Field(ge=-360, le=360)]
Metres = Annotated[Number, Field(ge=-1e9, le=1e9)]
_AS_IN_CELL = "In place of that of `[cell]`."


class Place(Table):
    """A table that may name a point on the ground."""

    x_m: Metres | None = key(None, "East.")
    y_m: Metres | None = key(None, "North.")
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = key(
        None, "With `longitude`, in place of `x_m` and `y_m` among sites that are given so."
    )
    longitude: Degrees | None = key(None, "In WGS 84 degrees.")

    @property
    def has_point(self) -> bool:
        return self.x_m is not None or self.latitude is not None

    def require_one_of(self, *others: tuple[str, ...]) -> None:
        """Just one way to say where it is: a point, or one of these groups of keys."""
        ways = (("x_m", "y_m"), ("latitude", "longitude"), *others)
        given = [way for way in ways if any(getattr(self, name) is not None for name in way)]
        if len(given) != 1:
            raise ValueError(f"needs either {', or '.join(' and '.join(way) for way in ways)}")
        for name in given[0]:
            if getattr(self, name) is None:
                raise Conflict(name, f"is missing; give both {' and '.join(given[0])}")


class Row(Place):
    """What any transmitter may have of its own."""

    name: Annotated[Text, Field(max_length=200)] | None = key(None, "For tables, maps and exports.")
    tx_power_dbm: Annotated[Number, Field(ge=-100, le=200)] | None = key(None, _AS_IN_CELL)
    link_gain_db: Annotated[Number, Field(ge=-200, le=200)] | None = key(None, _AS_IN_CELL)
    tilt_deg: Annotated[Number, Field(ge=-90, le=90)] | None = key(None, _AS_IN_CELL)
    site_height_m: Annotated[Number, Field(ge=2, le=500)] | None = key(None, _AS_IN_CELL)
    beamwidth_deg: Annotated[Number, Field(ge=1, le=360)] | None = key(None, _AS_IN_CELL)
    path_loss_db: PathLoss | None = key(None, "In place of the model of `cell.propagation`.")
    min_distance_m: Annotated[Number, Field(ge=0.001, le=1e6)] | None = key(None, _AS_IN_CELL)
    bias_db: Annotated[Number, Field(ge=-100, le=100)] | None = key(
        None, "Added to its level in the choice of the serving sector, and nowhere else."
    )
    subbands: Annotated[tuple[Annotated[int, *whole(0, 4095)], ...], Field(min_length=1)] | None = (
        key(None, "Those that it may use, from 0, each at the power it has on the whole band.")
    )


class Transmitter(Row):
    """One sector."""

    azimuth_deg: Degrees | None = key(
        None, "Clockwise from north; without it the antenna is omnidirectional."
    )
    small: Flag = key(False, "It is a small cell, and so no sector for counts and arrival rates.")

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        self.require_one_of()
        return self


class SmallCell(Row):
    """An omnidirectional cell in every sector, or a single one at a point."""

    distance_m: Annotated[Number, Field(ge=0, le=1e6)] | None = key(
        None, "In place of a point: one in every sector, so far from its site."
    )
    angle_deg: Degrees = key(0.0, "With `distance_m`: anticlockwise from the boresight, or east.")

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        self.require_one_of(("distance_m",))
        if self.has_point and self.angle_deg:
            raise Conflict("angle_deg", "goes with distance_m; remove it")
        if self.beamwidth_deg not in (None, 360):
            raise Conflict("beamwidth_deg", "has no effect, as a small cell is omnidirectional")
        return self


class Hotspot(Place):
    """A disc over which a class's users fall evenly."""

    near: Annotated[Literal["small_cells"], ANY_CASE] | None = key(
        None, "In place of a point: around a small cell that each user picks at random."
    )
    radius_m: Number = key(..., "Of the disc; 0 is one spot.", ge=0, le=1e6)

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        self.require_one_of(("near",))
        return self
