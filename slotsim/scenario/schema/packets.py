"""A source of packets, and what makes a user satisfied."""

import math
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from slotsim.scenario.datafiles import units
from slotsim.scenario.datafiles.frames import Frames, read_frames
from slotsim.scenario.datafiles.source import Column, Measured, Repair
from slotsim.scenario.distributions import distribution_of
from slotsim.scenario.distributions.measured import SCALE, Scale
from slotsim.scenario.fields import (
    ANY_CASE,
    Conflict,
    Number,
    Probability,
    RateKbps,
    Table,
    Text,
    at_most_one,
    key,
    whole,
)
from slotsim.scenario.files import File
from slotsim.scenario.schema.quantities import JitterMs, PacketKbit

TimeMs = Annotated[Number, Field(gt=0, le=1e9)]
_OF_TIMES = ("time_unit", "time_format")
_OF_A_FILE = ("column", "time_column", "unit", "scale", *_OF_TIMES, *Measured.model_fields)
_RARE = 1e-9  # of jitters, which lie beyond those that a slot has room for
_read = lru_cache(maxsize=32)(read_frames)


class Packets(Measured):
    """An on-off source. Each slot it steps its state, then may emit a packet if it is on."""

    size_kbit: PacketKbit | None = key(None, "Of a packet; needed unless `file` is given.")
    stay_on: Probability = key(1.0, "P(on in the next slot, given on).")
    stay_off: Probability = key(0.0, "P(off in the next slot, given off).", lt=1)
    probability: Probability = key(1.0, "Of a packet in a slot that is on.", gt=0)
    period_ms: TimeMs | None = key(
        None, "Emit only this often, from a random phase, in place of every slot."
    )
    jitter_ms: JitterMs | None = key(None, "Moves each packet from its own due time.")
    buffer_packets: Annotated[int, *whole(1, 1_000_000)] | None = key(
        None, "A packet that finds this many undelivered is lost."
    )
    deadline_ms: TimeMs | None = key(
        None, "A packet that is not delivered within this time is lost."
    )
    file: File | None = key(  # type: ignore[assignment]
        None, "[Packets or frames](data.md#packets-and-frames) to replay in a loop."
    )
    column: Column | None = key(None, "The file's sizes, by name or number from 1.")
    unit: Annotated[units.Size, ANY_CASE] | None = key(None, "Of the file's sizes.")
    scale: Scale | None = SCALE
    time_column: Column | None = key(None, "The file's timestamps, in place of `period_ms`.")
    time_unit: Annotated[Literal["s", "ms", "us", "ns", "min", "h", "days"], ANY_CASE] | None = key(
        None, "As for a trace."
    )
    time_format: Text | None = key(None, "As for a trace.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not at_most_one(self, ("size_kbit", "file")):
            raise Conflict("size_kbit", "is required, unless `file` gives the packets")
        for name in () if self.file else _OF_A_FILE:
            if getattr(self, name) is not None:
                raise Conflict(name, "goes with file; add that, or remove this")
        is_timed = at_most_one(self, ("period_ms", "time_column"))
        if self.file and not is_timed:
            raise ValueError("needs time_column or period_ms, to say when each row is sent")
        if self.jitter_ms is not None and not is_timed:
            raise Conflict("jitter_ms", "moves a packet from its due time, so it needs period_ms")
        for name in at_most_one(self, _OF_TIMES):
            if self.time_column is None:
                raise Conflict(name, "goes with time_column; add that, or remove this")
        self.frames()
        return self

    def frames(self) -> Frames | None:
        """What the file holds, if there is one."""
        return _read(self) if self.file else None

    @property
    def can_be_lost(self) -> bool:
        return bool(self.buffer_packets or self.deadline_ms)

    @property
    def mean_kbit(self) -> float:
        if frames := self.frames():
            return float(frames.sizes_kbit.mean())
        return distribution_of(self.size_kbit).expectation

    @property
    def mean_gap_ms(self) -> float | None:
        """Between the times at which it may emit; None if that is every slot."""
        return float(frames.gaps_ms.mean()) if (frames := self.frames()) else self.period_ms

    def most_in_a_slot(self, slot_ms: float) -> int:
        """Of one user's packets: all that are due within a slot and the spread of the jitter."""
        early_ms, late_ms = distribution_of(self.jitter_ms or 0.0).quantile([_RARE, 1 - _RARE])
        window_ms = slot_ms + min(late_ms - early_ms, 1e15)
        if not (frames := self.frames()):
            return math.ceil(window_ms / (self.period_ms or slot_ms) - 1e-9)
        times_ms, count = frames.gaps_ms.cumsum(), len(frames.gaps_ms)
        loops, rest_ms = divmod(window_ms, times_ms[-1])
        ends = np.searchsorted(np.append(times_ms, times_ms + times_ms[-1]), times_ms + rest_ms)
        return max(int(loops) * count + int((ends - np.arange(count)).max()), 1)

    def reading(self) -> dict[str, Any] | None:
        return frames.facts if (frames := self.frames()) else None

    def repairs(self) -> list[Repair]:
        return list(frames.repairs) if (frames := self.frames()) else []

    def revision(self) -> None:
        return None


class Satisfied(Table):
    """What a user or a flow must get to count in `satisfied_share`. With two limits, both."""

    within_ms: TimeMs | None = key(None, "The longest delay of a packet, or of a flow.")
    share: Probability = key(0.99, "Of a user's packets that must be within that time.", gt=0)
    min_kbps: RateKbps | None = key(
        None, "A backlogged user's throughput; otherwise the perceived throughput."
    )

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.within_ms is None and self.min_kbps is None:
            raise ValueError("needs within_ms or min_kbps")
        return self
