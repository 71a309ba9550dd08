"""Measured SNR, replayed in place of a modelled mean."""

from typing import Annotated

from slotsim.scenario.columns import Column
from slotsim.scenario.fields import ONE_OR_MORE, Positive, Table, key
from slotsim.scenario.files import File


class Trace(Table):
    """Each sample holds until the next, and the trace repeats."""

    file: File = key(..., "A CSV or HDF5 file, relative to the scenario.")
    column: Annotated[tuple[Column, ...], ONE_OR_MORE] = key(..., "SNR in dB, one per user.")
    time_column: Column | None = key(None, "Timestamps.")
    interval_s: Positive | None = key(None, "Time between rows.")
