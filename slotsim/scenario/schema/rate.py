"""The table that maps SINR to rate."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from slotsim.scenario.datafiles.columns import DECIMAL, Decimal, read_rate_table
from slotsim.scenario.fields import (
    ANY_CASE,
    MAX_RATE_KBPS,
    MAX_RATE_ROWS,
    ONE_OR_MORE,
    Conflict,
    Decibels,
    Number,
    RateKbps,
    Table,
    at_most_one,
    key,
    require_increasing,
)
from slotsim.scenario.files import File

# Borst (2003), Table I.
EVDO_THRESHOLDS_DB = (-12.5, -9.5, -8.5, -6.5, -5.7, -4.0, -1.0, 1.3, 3.0, 7.2, 9.5)
EVDO_RATES_KBPS = (38.4, 76.8, 102.6, 153.6, 204.8, 307.2, 614.4, 921.6, 1228.8, 1843.2, 2457.6)

TableRate = Annotated[Number, Field(ge=0, le=MAX_RATE_KBPS)]


class Rate(Table):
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
    file: File | None = key(None, "For `table`: a CSV file in place of the two lists.")
    decimal: Decimal | None = DECIMAL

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
            self.table()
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
        lists = self.thresholds_db, self.rates_kbps
        thresholds_db, rates_kbps = read_rate_table(self.file, self.decimal) if self.file else lists
        return np.array(thresholds_db), np.array(rates_kbps)
