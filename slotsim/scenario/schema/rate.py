"""The table that maps SINR to rate."""

from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from slotsim.errors import InputError
from slotsim.scenario.datafiles.rate_table import KBPS_PER_UNIT, PER_HZ, RateTable, read_rate_table
from slotsim.scenario.datafiles.source import (
    DECIMAL,
    SHEET,
    TRANSPOSE,
    Column,
    Decimal,
    FromFile,
    Repair,
)
from slotsim.scenario.fields import (
    ANY_CASE,
    MAX_RATE_KBPS,
    MAX_RATE_ROWS,
    ONE_OR_MORE,
    Conflict,
    Decibels,
    Flag,
    Number,
    RateKbps,
    Text,
    at_most_one,
    key,
    require_increasing,
)
from slotsim.scenario.files import File

# Borst (2003), Table I.
EVDO_THRESHOLDS_DB = (-12.5, -9.5, -8.5, -6.5, -5.7, -4.0, -1.0, 1.3, 3.0, 7.2, 9.5)
EVDO_RATES_KBPS = (38.4, 76.8, 102.6, 153.6, 204.8, 307.2, 614.4, 921.6, 1228.8, 1843.2, 2457.6)
FILE_KEYS = ("file", "threshold_column", "column", "unit", "decimal", "sheet", "transpose")

TableRate = Annotated[Number, Field(ge=0, le=MAX_RATE_KBPS)]


class Rate(FromFile):
    """From SINR to rate."""

    model: Annotated[Literal["evdo", "linear", "log", "table"], ANY_CASE] = key(
        "evdo", "Borst's Table I, scale × SINR, scale × ln(1 + SINR), or your own table."
    )
    scale_kbps: RateKbps | None = key(None, "For `linear` and `log`.")
    thresholds_db: Annotated[tuple[Decibels, ...], ONE_OR_MORE] | None = key(
        None, "For `table`, increasing; below the first the rate is 0.", max_length=MAX_RATE_ROWS
    )
    rates_kbps: Annotated[tuple[TableRate, ...], ONE_OR_MORE] | None = key(
        None, "For `table`: the rate from each threshold on.", max_length=MAX_RATE_ROWS
    )
    file: File | None = key(
        None, "For `table`: a [file](data.md#rate-tables) in place of the lists."
    )
    threshold_column: Column | None = key(
        None, "The file's thresholds in dB, if that is not plain."
    )
    column: Column | None = key(None, "The file's rates, if that is not plain.")
    unit: Annotated[Literal["kbps", "bps", "mbps", "bps/hz"], ANY_CASE] | None = key(
        None, "Of the file's rates, if not kbit/s; `bps/hz` is multiplied by `cell.bandwidth_khz`."
    )
    decimal: Decimal | None = DECIMAL
    sheet: Text | None = SHEET
    transpose: Flag | None = TRANSPOSE

    _bandwidth_khz: float | None = None
    _cap: float = 0.0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.model in ("linear", "log") and self.scale_kbps is None:
            raise Conflict("scale_kbps", f'is needed with model = "{self.model}"')
        at_most_one(self, ("thresholds_db", "file"))
        at_most_one(self, ("rates_kbps", "file"))
        require_increasing("thresholds_db", self.thresholds_db or ())
        require_increasing("rates_kbps", self.rates_kbps or (), strictly=False)
        if self.model == "table":
            self._check_table()
        return self

    def _check_table(self) -> None:
        if self.file:
            _read(self)
        elif stray := [name for name in FILE_KEYS if name != "decimal" and vars(self)[name]]:
            raise Conflict(stray[0], "goes with file; rates_kbps is always in kbit/s")
        elif not self.thresholds_db or not self.rates_kbps:
            raise Conflict("model", "needs thresholds_db and rates_kbps, or a file")
        elif len(self.thresholds_db) != len(self.rates_kbps):
            cause = f"needs one rate for each of the {len(self.thresholds_db)} thresholds"
            raise Conflict("rates_kbps", cause)
        elif self.rates_kbps[-1] == 0:
            raise Conflict("rates_kbps", "needs a rate above 0")

    def table(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Thresholds in dB and rates in kbit/s, or None if the rate is continuous."""
        if self.model == "evdo":
            return np.array(EVDO_THRESHOLDS_DB), np.array(EVDO_RATES_KBPS)
        if self.model != "table":
            return None
        if not (found := self._from_file()):
            return np.array(self.thresholds_db), np.array(self.rates_kbps)
        factor = self._bandwidth_khz if self.uses_bandwidth else KBPS_PER_UNIT[found.unit]
        if factor is None:
            raise InputError("rate.unit: a rate per Hz needs the bandwidth of a scenario's cell")
        return found.thresholds_db.copy(), found.rates * factor

    @property
    def uses_bandwidth(self) -> bool:
        """Whether the rates grow with `cell.bandwidth_khz`."""
        return self.model == "table" and self.unit == PER_HZ

    def in_band(self, bandwidth_khz: float) -> Self:
        """This table in a cell. The points of a sweep may share the original, so it is a copy."""
        if not self.uses_bandwidth:
            return self
        copy = self.model_copy()
        copy._bandwidth_khz = bandwidth_khz
        if (table := copy.table()) and table[1][-1] > MAX_RATE_KBPS:
            cause = f"makes {table[1][-1]:g} kbit/s in {bandwidth_khz:g} kHz; the limit is 1e9"
            raise Conflict(("rate", "unit"), cause)
        return copy

    @property
    def cap(self) -> float:
        """What the cell adds to 1 / SINR before this model is applied; `table` is without it."""
        return self._cap

    def under_cap(self, cap: float) -> Self:
        """This model in a cell with that cap."""
        if cap == self._cap:
            return self
        copy = self.model_copy()
        copy._cap = cap
        return copy

    def _from_file(self) -> RateTable | None:
        return _read(self) if self.file and self.model == "table" else None

    def reading(self) -> dict[str, Any] | None:
        if not (found := self._from_file()) or not (table := self.table()):
            return None
        thresholds_db, rates_kbps = (each[[0, -1]].tolist() for each in table)
        band = {"bandwidth_khz": self._bandwidth_khz} if self.uses_bandwidth else {}
        return found.facts | band | {"thresholds_db": thresholds_db, "rates_kbps": rates_kbps}

    def repairs(self) -> list[Repair]:
        return list(found.repairs) if (found := self._from_file()) else []

    def revision(self) -> str | None:
        return found.revision if (found := self._from_file()) else None


@lru_cache(maxsize=256)
def _read(rate: Rate) -> RateTable:
    columns = rate.threshold_column, rate.column
    return read_rate_table(rate.open(columns), *columns, rate.unit)
