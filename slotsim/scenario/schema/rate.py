"""The table that maps SINR to rate."""

import math
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from slotsim.errors import InputError
from slotsim.scenario import standard_rates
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
from slotsim.scenario.standard_rates import EVDO_RATES_KBPS, EVDO_THRESHOLDS_DB

_PER_HZ_MODELS = ("lte", "cqi", "cqi-256qam", "shannon")
FILE_KEYS = ("file", "threshold_column", "column", "unit", "decimal", "sheet", "transpose")

TableRate = Annotated[Number, Field(ge=0, le=MAX_RATE_KBPS)]


class Curve(NamedTuple):
    """min(scale × SINR or scale × ln(1 + SINR), top), and 0 below the least SINR."""

    is_log: bool
    scale_kbps: float
    least_sinr: float = 0.0
    top_kbps: float = math.inf


class Rate(FromFile):
    """From SINR to rate."""

    model: Annotated[
        Literal["evdo", "lte", "cqi", "cqi-256qam", "shannon", "linear", "log", "table"], ANY_CASE
    ] = key("evdo", "See [rates](model.md#rates).")
    overhead: Number = key(
        0.0, "For rates per Hz: the part of the band that carries no data.", ge=0, lt=1
    )
    scale_kbps: RateKbps | None = key(None, "For `linear` and `log`.")
    thresholds_db: Annotated[tuple[Decibels, ...], ONE_OR_MORE] | None = key(
        None, "For `table`, increasing; below the first the rate is 0.", max_length=MAX_RATE_ROWS
    )
    rates_kbps: Annotated[tuple[TableRate, ...], ONE_OR_MORE] | None = key(
        None, "For `table`: the rate from each threshold on.", max_length=MAX_RATE_ROWS
    )
    file: File | None = key(
        None,
        "For `table`: a [file](data.md#rate-tables) of thresholds and rates, or of error curves.",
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
        if self.model == "lte":
            symbols = standard_rates.LTE_SYMBOLS_PER_HZ_S * self._data_khz
            rates_kbps = np.array(standard_rates.CQI_EFFICIENCIES) * symbols
            return np.array(standard_rates.LTE_THRESHOLDS_DB), rates_kbps
        if self.model in ("cqi", "cqi-256qam"):
            thresholds_db, efficiencies = standard_rates.cqi_table(self.model == "cqi-256qam")
            return thresholds_db, efficiencies * self._data_khz
        if self.model != "table":
            return None
        if not (found := self._from_file()):
            return np.array(self.thresholds_db), np.array(self.rates_kbps)
        factor = self._data_khz if self.uses_bandwidth else KBPS_PER_UNIT[found.unit]
        return found.thresholds_db.copy(), found.rates * factor

    def curve(self) -> Curve | None:
        """The rate as a formula, or None if it is a table."""
        if self.model == "shannon":
            slope, top = standard_rates.SHANNON_SLOPE, standard_rates.SHANNON_TOP
            khz = self._data_khz
            return Curve(True, slope * khz, standard_rates.SHANNON_LEAST_SINR, top * khz)
        if self.model in ("linear", "log"):
            return Curve(self.model == "log", self.scale_kbps or 0.0)
        return None

    def stairs(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The table over which means under fading are summed, which a bounded curve also has."""
        if self.model != "shannon":
            return self.table()
        thresholds_db, efficiencies = standard_rates.shannon_stairs(MAX_RATE_ROWS)
        return thresholds_db, efficiencies * self._data_khz

    @property
    def _data_khz(self) -> float:
        if self._bandwidth_khz is None:
            raise InputError("rate: a rate per Hz needs the bandwidth of a scenario's cell")
        return self._bandwidth_khz * (1 - self.overhead)

    @property
    def uses_bandwidth(self) -> bool:
        """Whether the rates grow with `cell.bandwidth_khz`."""
        found = self._from_file()
        return self.model in _PER_HZ_MODELS or bool(found and found.unit == PER_HZ)

    def in_band(self, bandwidth_khz: float) -> Self:
        """This table in a cell. The points of a sweep may share the original, so it is a copy."""
        if not self.uses_bandwidth:
            return self
        copy = self.model_copy()
        copy._bandwidth_khz = bandwidth_khz
        if (table := copy.stairs()) and table[1][-1] > MAX_RATE_KBPS:
            cause = f"makes {table[1][-1]:g} kbit/s in {bandwidth_khz:g} kHz; the limit is 1e9"
            raise Conflict(("rate", "unit" if self.model == "table" else "model"), cause)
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
    return read_rate_table(rate.open(columns), *columns, rate.unit, rate.rates_kbps)
