"""Distributions that can come from a file, in a unit of the file's own."""

from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from slotsim.scenario.datafiles import units
from slotsim.scenario.datafiles.samples import Sample, doubts, read_cdf, read_sample
from slotsim.scenario.datafiles.source import (
    DECIMAL,
    SHEET,
    TRANSPOSE,
    Column,
    Decimal,
    FromFile,
    Measured,
    Repair,
)
from slotsim.scenario.distributions.base import Distribution, Pair
from slotsim.scenario.distributions.tabulated import ROUNDING, Finite, LinearCdf, Value
from slotsim.scenario.fields import (
    ANY_CASE,
    Conflict,
    Flag,
    Number,
    Text,
    at_most_one,
    key,
    require_increasing,
)
from slotsim.scenario.files import File

Unit = Annotated[units.Unit, ANY_CASE]
Scale = Annotated[Number, Field(ge=1e-15, le=1e15)]
UNIT = key(None, "Of the values, if it is not the key's own.")
SCALE = key(None, "Multiplies the values, as by the bytes of a packet.")


class _Converted(Distribution, FromFile):
    """Values that `unit` and `scale` turn into the unit of their key."""

    def _sample(self) -> Sample | None:
        """What the file holds, if there is one."""
        raise NotImplementedError

    @property
    def _factor(self) -> float:
        return units.factor(vars(self)["unit"]) * (vars(self)["scale"] or 1.0)

    def check_unit(self, key_unit: str) -> None:
        unit, fitting, sample = vars(self)["unit"], units.units_of(key_unit), self._sample()
        choices = ", ".join(f'"{each}"' for each in fitting)
        if unit and unit not in fitting:
            raise Conflict("unit", f"must be one of {choices}" if fitting else "this key has none")
        if not sample:
            return
        self.as_key(key_unit)
        if not vars(self)["scale"]:
            units.refuse_multiple(sample.cells)
        if unit:
            return
        named = units.named_unit(sample.cells.title, key_unit)
        column = f"{sample.cells.path}: column {sample.cells.name!r}"
        if key_unit == "ms" and not vars(self)["scale"]:
            other = units.named_unit(sample.cells.title, "s") or "ms"
            if other != "ms":
                raise ValueError(
                    f"{column} is not in ms; set scale = {1e3 * units.factor(other):g}"
                )
        if named not in (None, key_unit):
            raise ValueError(f'{column} is not in {key_unit}; set unit = "{named}", or another')
        if named is None and key_unit == "kbit" and sample.cdf is not None:
            cause = f"has no unit, and most such files are in bytes; set `unit` to one of {choices}"
            raise ValueError(f"{column} {cause}")

    def as_key(self, name: str) -> list[Repair]:
        sample, keys = self._sample(), vars(self)
        return doubts(sample.cells, name, keys["unit"], keys["scale"]) if sample else []

    def origin(self, value: float) -> str:
        if not (sample := self._sample()):
            return ""
        rows = np.flatnonzero(sample.values * self._factor == value)
        return f" ({sample.cells.place(int(rows[0]))})" if len(rows) else ""

    def reading(self) -> dict[str, Any] | None:
        if not (sample := self._sample()):
            return None
        unit, scale = vars(self)["unit"] or "the key's", vars(self)["scale"]
        named = {"value": f"{scale:g} × {unit}" if scale else unit} | sample.facts.get("units", {})
        return sample.facts | {"units": named, "range": list(self.bounds), "mean": self.expectation}

    def repairs(self) -> list[Repair]:
        return list(sample.repairs) if (sample := self._sample()) else []

    def revision(self) -> str | None:
        return sample.revision if (sample := self._sample()) else None


class Empirical(Finite, _Converted, Measured):
    """The values in a column of a file, each row equally likely."""

    dist: Annotated[Literal["empirical"], ANY_CASE] = "empirical"
    column: Column | None = key(None, "Its name, or number from 1; optional if there is only one.")
    unit: Unit | None = UNIT
    scale: Scale | None = SCALE

    @model_validator(mode="after")
    def _readable(self) -> Self:
        self.atoms()
        return self

    def _sample(self) -> Sample:
        return _read_empirical(self)

    def _weighted(self) -> Pair:
        values = self._sample().values
        return values * self._factor, 1.0 - np.isnan(values)


class Piecewise(LinearCdf, _Converted):
    """A CDF that is linear between points, or rises in `steps`; given in two lists or in a file."""

    dist: Annotated[Literal["piecewise"], ANY_CASE] = "piecewise"
    values: tuple[Value, ...] | None = key(None, "Values that never fall.", min_length=2)
    cdf: tuple[Annotated[Number, Field(ge=0, le=100)], ...] | None = key(
        None, "P(X ≤ value), up to 1 or 100."
    )
    file: File | None = key(None, "In place of the two lists.")
    column: Column | None = key(None, "The file's values.")
    cdf_column: Column | None = key(None, "The file's probabilities or percentages.")
    decimal: Decimal | None = DECIMAL
    sheet: Text | None = SHEET
    transpose: Flag | None = TRANSPOSE
    unit: Unit | None = UNIT
    scale: Scale | None = SCALE
    steps: Flag = key(False, "Only the values themselves are drawn, and nothing between them.")

    @model_validator(mode="after")
    def _is_a_cdf(self) -> Self:
        at_most_one(self, ("values", "file"))
        at_most_one(self, ("cdf", "file"))
        if not self.file:
            self._check_lists()
        self._knots()
        return self

    def _check_lists(self) -> None:
        if self.values is None or self.cdf is None:
            raise Conflict("cdf" if self.values else "values", "is needed, unless `file` is given")
        for name in ("column", "cdf_column", "decimal", "sheet", "transpose"):
            if getattr(self, name) is not None:
                raise Conflict(name, "goes with file; add that, or remove this")
        if len(self.cdf) != len(self.values):
            raise Conflict("cdf", f"needs one entry for each of the {len(self.values)} values")
        require_increasing("values", self.values, strictly=False)
        require_increasing("cdf", self.cdf, strictly=False)
        if not any(1 - ROUNDING <= self.cdf[-1] / top <= 1 for top in (1, 100)):
            raise Conflict("cdf", "must end at 1, or at 100 if it is in percent")

    def _sample(self) -> Sample | None:
        return _read_piecewise(self) if self.file else None

    def _knots(self) -> Pair:
        sample = self._sample()
        values = np.asarray(sample.values if sample else self.values) * self._factor
        cdf = np.asarray(sample.cdf if sample else self.cdf)
        if self.steps:
            values, cdf = np.repeat(values, 2), np.append(0, np.repeat(cdf, 2)[:-1])
        elif cdf[0] > 0:  # the first value is an atom
            values, cdf = np.append(values[0], values), np.append(0, cdf)
        return values, cdf / cdf[-1]

    def as_lists(self) -> dict[str, Any]:
        """The keys of the same distribution, without a file."""
        values, cdf = self._knots()
        return {"dist": self.dist, "values": values.tolist(), "cdf": cdf.tolist()}

    def repairs(self) -> list[Repair]:
        sample, mean = self._sample(), self.expectation / self._factor
        stated = sample.stated_mean if sample else None
        if stated is None or abs(mean - stated) <= 0.01 * stated:
            return super().repairs()
        other = self.model_copy(update={"steps": not self.steps}).expectation / self._factor
        text = (
            f"its first line gives the mean as {stated:g}, but what is drawn has {mean:g};"
            f" steps = {str(not self.steps).lower()} gives {other:g}"
        )
        return [*super().repairs(), ("data-reading", text)]


@lru_cache(maxsize=32)
def _read_empirical(source: Empirical) -> Sample:
    return read_sample(source, source.column)


@lru_cache(maxsize=32)
def _read_piecewise(source: Piecewise) -> Sample:
    columns = source.column, source.cdf_column
    return read_cdf(source.open(columns), *columns)
