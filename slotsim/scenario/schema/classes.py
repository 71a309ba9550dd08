"""A class of users: where they are, and what they ask for."""

from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from slotsim.scenario.distributions import Distribution, Geometric, distribution_of
from slotsim.scenario.fields import (
    ANY_CASE,
    MAX_USERS,
    Conflict,
    DopplerHz,
    Number,
    RateKbps,
    Table,
    at_most_one,
    key,
    resolve,
    whole,
)
from slotsim.scenario.keys import WHERE_KEYS
from slotsim.scenario.messages import TAG
from slotsim.scenario.schema.fading import Antennas, FadingLaw, MarginDb, NakagamiM, RicianDb
from slotsim.scenario.schema.link import ErrorTarget
from slotsim.scenario.schema.packets import Packets, Satisfied
from slotsim.scenario.schema.quantities import (
    AngleDeg,
    DistanceM,
    FlowCount,
    SizeKbit,
    SnrDb,
    ThinkS,
    Weight,
)
from slotsim.scenario.schema.trace import Trace
from slotsim.scenario.schema.weight_curve import WeightCurve
from slotsim.scenario.transmitters import Hotspot

_PER_USER = ("snr_db", "distance_m", "angle_deg", "weight")
Placement = Annotated[
    Annotated[Literal["uniform"], ANY_CASE, Tag(f"{TAG}word")]
    | Annotated[Hotspot, Tag(f"{TAG}table")],
    Discriminator(lambda value: TAG + ("table" if isinstance(value, dict | Hotspot) else "word")),
]


class User(NamedTuple):
    """A permanent user. A field is None unless the scenario fixes it to a number."""

    class_name: str
    class_index: int
    member: int
    snr_db: float | None
    distance_m: float | None
    angle_deg: float | None


class Session(Table):
    """Flows in a row, separated by think times."""

    flows: FlowCount = key(..., "Flows per session; draws are rounded up.")
    think_s: ThinkS = key(..., "From the end of one flow to the arrival of the next.")

    @property
    def mean_flows(self) -> float:
        """The mean of the rounded-up number of flows."""
        return _mean_rounded_up(distribution_of(self.flows))


@lru_cache(maxsize=256)
def _mean_rounded_up(flows: Distribution) -> float:
    """E[max(1, ⌈X⌉)] = 1 + Σ P(X > k) over k ≥ 1, with Euler–Maclaurin's integral for far k."""
    if atoms := flows.atoms():
        return float(np.maximum(np.ceil(atoms[0]), 1) @ atoms[1])
    if isinstance(flows, Geometric):
        return flows.mean
    far = 2**16
    tail = flows.expectation - flows.limited_mean(far) + flows.survival(far) / 2
    return float(1 + flows.survival(np.arange(1, far)).sum() + tail)


class UserClass(Table):
    """Permanent users or flows that are alike, and are reported together."""

    weight: Weight = key(1.0, "Scheduling weight: listed, drawn for each, or by position.")
    peak_kbps: RateKbps | None = key(None, "Fluid engine: the most that one flow can take.")
    snr_db: SnrDb | None = key(None, "Where: the mean SNR, with no interference.")
    distance_m: DistanceM | None = key(None, "Where: the distance from the sector's site.")
    angle_deg: AngleDeg = key(
        0.0, "With `distance_m`: anticlockwise from the boresight, or from east."
    )
    placement: Placement | None = key(
        None, "Where: at random over the area, the scheduled sector's part of it, or a hotspot."
    )
    trace: Trace | None = key(None, "Where: measured SNR, for permanent users.")
    doppler_hz: DopplerHz | None = key(None, "In place of `channel.doppler_hz`.")
    fading: FadingLaw | None = key(None, "In place of `channel.fading`.")
    m: NakagamiM | None = key(None, "In place of `channel.m`.")
    k_db: RicianDb | None = key(None, "In place of `channel.k_db`.")
    antennas: Antennas | None = key(None, "In place of `channel.antennas`.")
    margin_db: MarginDb | None = key(None, "In place of `channel.margin_db`.")
    error_target: ErrorTarget | None = key(None, "In place of `link.error_target`.")
    speed_kmh: Number = key(
        0.0,
        "Gives the Doppler shift. In a network the users also move, in straight lines.",
        ge=0,
        le=1000,
    )
    count: Annotated[int, *whole(1, MAX_USERS)] = key(
        1, "Permanent users; by default the length of a list given per user."
    )
    packets: Packets | None = key(None, "A source for each user; without it they are backlogged.")
    arrivals_per_s: Annotated[Number, Field(gt=0, le=1e9)] | None = key(
        None, "Flows per second, with or without sessions."
    )
    size_kbit: SizeKbit | None = key(None, "Of a flow.")
    session: Session | None = key(None, "Groups the flows into sessions.")
    satisfied: Satisfied | None = key(None, "Adds the metric `satisfied_share`.")

    @property
    def is_flows(self) -> bool:
        return self.arrivals_per_s is not None

    @property
    def is_placed(self) -> bool:
        return self.distance_m is not None or self.placement is not None

    @property
    def hotspot(self) -> Hotspot | None:
        return self.placement if isinstance(self.placement, Hotspot) else None

    @property
    def weight_curve(self) -> WeightCurve | None:
        return self.weight if isinstance(self.weight, WeightCurve) else None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        at_most_one(self, WHERE_KEYS)
        if self.weight_curve and self.weight_curve.by == "distance_m" and not self.is_placed:
            raise Conflict(("weight", "by"), 'needs distance_m or placement; use "sinr_db"')
        if "angle_deg" in self.model_fields_set and self.distance_m is None:
            raise Conflict("angle_deg", "goes with distance_m; add that, or remove this")
        resolve(self, count=self._check_flows() if self.is_flows else self._count_users())
        if self.satisfied:
            self._check_satisfied(self.satisfied)
        return self

    def _check_satisfied(self, wanted: Satisfied) -> None:
        if wanted.within_ms and not (self.packets or self.is_flows):
            cause = "backlogged users have no delay; use min_kbps, or give the class packets"
            raise Conflict(("satisfied", "within_ms"), cause)
        if wanted.share != Satisfied.model_fields["share"].default and not (
            self.packets and wanted.within_ms
        ):
            cause = "is the share of a user's packets, so it needs packets and within_ms"
            raise Conflict(("satisfied", "share"), cause)

    def listed(self) -> dict[str, int]:
        """The length of each key that has one entry per user."""
        values = {name: getattr(self, name) for name in _PER_USER}
        values["trace"] = tuple(self.trace.series()) if self.trace else None
        return {name: len(value) for name, value in values.items() if isinstance(value, tuple)}

    def _check_flows(self) -> int:
        if self.size_kbit is None:
            raise Conflict("size_kbit", "is needed with arrivals_per_s")
        for name in ("count", "packets", "trace"):
            if name in self.model_fields_set:
                cause = "is for permanent users, but arrivals_per_s makes flows; use two classes"
                raise Conflict(name, cause)
        for name in self.listed():
            cause = 'a list is for permanent users; for flows use {dist = "choice", values = […]}'
            raise Conflict(name, cause)
        return 0

    def _count_users(self) -> int:
        for name in ("size_kbit", "session"):
            if getattr(self, name) is not None:
                raise Conflict(name, "describes flows, so the class needs arrivals_per_s too")
        lengths = self.listed()
        if "count" in self.model_fields_set:
            lengths["count"] = self.count
        first, count = next(iter(lengths.items()), ("count", 1))
        for name, length in lengths.items():
            if length != count:
                raise Conflict(name, f"makes {length} users, but {first} lists {count}")
        return count

    def weight_of(self, member: int) -> float | Distribution | WeightCurve:
        """A permanent user's weight, or the distribution or curve that it comes from."""
        return self.weight[member] if isinstance(self.weight, tuple) else self.weight

    def members(self, name: str, index: int) -> list[User]:
        """The class's permanent users in one sector."""
        angle_deg = None if self.distance_m is None else self.angle_deg
        where = (self.snr_db, self.distance_m, angle_deg)
        return [User(name, index, i, *(_fixed(v, i) for v in where)) for i in range(self.count)]


def _fixed(value: Any, member: int) -> float | None:
    if isinstance(value, tuple):
        return value[member]
    return value if isinstance(value, float) else None
