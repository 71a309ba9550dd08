"""Keys that take a number or a distribution, and sometimes a list with one number per user."""

import math
from typing import TYPE_CHECKING, Annotated, Any, Union

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from slotsim.scenario.distributions import DISTRIBUTIONS, Distribution, distribution_of
from slotsim.scenario.fields import MAX_SNR_DB, MAX_USERS, Conflict, Number
from slotsim.scenario.messages import TAG
from slotsim.scenario.schema.weight_curve import WeightCurve
from slotsim.scenario.spelling import one_of


def _is_curve(value: Any) -> bool:
    is_table = isinstance(value, dict) and "dist" not in value
    return isinstance(value, WeightCurve) or (is_table and bool(value.keys() & {"by", "at"}))


def _form(value: Any) -> str:
    if _is_curve(value):
        return TAG + "curve"
    if isinstance(value, dict):
        return TAG + value["dist"].strip().lower()
    if isinstance(value, Distribution):
        return TAG + value.dist  # type: ignore[attr-defined]
    return TAG + ("list" if isinstance(value, list | tuple) else "number")


def _quantity(
    low: float,
    high: float,
    unit: str = "",
    *,
    per_user: bool = False,
    positive: bool = False,
    by_position: bool = False,
) -> Any:
    """The type of a key whose values lie from `low` to `high`."""

    def known_form(value: Any) -> Any:
        if isinstance(value, dict) and not (by_position and _is_curve(value)):
            if "dist" not in value:
                raise ValueError(f"a distribution needs dist, one of {', '.join(DISTRIBUTIONS)}")
            if str(value["dist"]).strip().lower() not in DISTRIBUTIONS:
                raise Conflict("dist", one_of(value["dist"], list(DISTRIBUTIONS)))
        if isinstance(value, list | tuple) and not per_user:
            raise ValueError('takes no list; to draw from one, use {dist = "choice", values = […]}')
        return value

    def in_range(value: Any) -> Any:
        if isinstance(value, Distribution):
            value.check_unit(unit)
            _check_law(distribution_of(value), low, high, positive)
        return value

    number = Annotated[Number, Field(ge=low, le=high)]
    forms: dict[str, Any] = {"number": number, **DISTRIBUTIONS}
    if by_position:
        forms["curve"] = WeightCurve
    if per_user:
        forms["list"] = Annotated[tuple[number, ...], Field(min_length=1, max_length=MAX_USERS)]
    tagged = tuple(Annotated[form, Tag(TAG + name)] for name, form in forms.items())
    return Annotated[
        Union[tagged],  # noqa: UP007 - built at run time
        Discriminator(_form),
        BeforeValidator(known_form),
        AfterValidator(in_range),
    ]


def _check_law(law: Distribution, low: float, high: float, positive: bool) -> None:
    """Hold a law's ends to the limits, or its mean where a tail thins out towards 0 or infinity."""
    least, most = law.bounds
    if math.isinf(least):
        if low >= 0:
            way_out = 'use dist = "lognormal", or cut it with min = 0'
            raise ValueError(f"can be negative, which this key cannot; {way_out}")
        least, most = law.quantile([1e-6, 1 - 1e-6])
    if positive and least == 0 and law.survival(0) > 1 - 1e-12:
        least = law.expectation
    if math.isinf(most):
        most = law.expectation
    if least < low:
        rule = "positive" if positive and least <= 0 else f"at least {low:g}"
        raise ValueError(f"can give {least:g}{law.origin(least)}, but every value must be {rule}")
    if most > high:
        raise ValueError(
            f"can give {most:g}{law.origin(most)}, but every value must be at most {high:g}"
        )


if TYPE_CHECKING:
    Weight = float | tuple[float, ...] | Distribution | WeightCurve
    SizeKbit = float | Distribution
    PacketKbit = float | Distribution
    JitterMs = float | Distribution
    ThinkS = float | Distribution
    FlowCount = float | Distribution
    SnrDb = float | tuple[float, ...] | Distribution
    DistanceM = float | tuple[float, ...] | Distribution
    LossDb = float | Distribution
    AngleDeg = float | tuple[float, ...] | Distribution
else:
    Weight = _quantity(1e-9, 1e9, per_user=True, positive=True, by_position=True)
    SizeKbit = _quantity(1e-9, 1e15, "kbit", positive=True)
    PacketKbit = _quantity(1e-6, 1e9, "kbit", positive=True)
    JitterMs = _quantity(-1e9, 1e9, "ms")
    ThinkS = _quantity(0, 1e9, "s")
    FlowCount = _quantity(1e-9, 1e6, positive=True)
    SnrDb = _quantity(-MAX_SNR_DB, MAX_SNR_DB, per_user=True)
    DistanceM = _quantity(0, 1e7, "m", per_user=True)
    LossDb = _quantity(-100, 200)
    AngleDeg = _quantity(-720, 720, per_user=True)
