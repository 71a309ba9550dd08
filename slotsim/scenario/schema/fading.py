"""Laws of fast fading, which the channel and each class can name."""

import math
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field

from slotsim.scenario.fields import ANY_CASE, WHOLE, Number

FadingLaw = Annotated[Literal["rayleigh", "nakagami", "rician", "none"], ANY_CASE]
NakagamiM = Annotated[Number, Field(ge=0.5, le=1000)]
RicianDb = Annotated[Number, Field(ge=-40, le=40)]
Antennas = Annotated[Literal[1, 2, 4], WHOLE]
MarginDb = Annotated[Number, Field(ge=0, le=100)]


class Fading(NamedTuple):
    shape: float  # Nakagami's m: 1 for Rayleigh and Rician fading, and infinite for none
    direct_share: float = 0.0  # the steady part of the serving path's power, K / (K + 1)

    @classmethod
    def of(cls, law: str, m: float | None, k_db: float | None) -> Self:
        if law == "rician":
            return cls(1.0, 1 / (1 + 10 ** (-(k_db or 0) / 10)))
        return cls({"rayleigh": 1.0, "none": math.inf}.get(law) or float(m or 1))

    @property
    def name(self) -> str:
        """As the key `fading` has it."""
        if self.direct_share:
            return "rician"
        return {1: "rayleigh", math.inf: "none"}.get(self.shape, "nakagami")

    @property
    def nearest_shape(self) -> float:
        """The m that gives the serving path's power the same variance."""
        return self.shape / (1 - self.direct_share**2)
