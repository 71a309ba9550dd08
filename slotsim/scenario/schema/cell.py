"""The table that describes the sites, their antennas and the propagation."""

import math
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from slotsim.scenario.datafiles.sites import SitesFile
from slotsim.scenario.distributions import distribution_of
from slotsim.scenario.fields import (
    ANY_CASE,
    WHOLE,
    Conflict,
    Decibels,
    Flag,
    Number,
    Probability,
    Table,
    key,
    resolve,
    whole,
)
from slotsim.scenario.schema.quantities import LossDb

MAX_SECTORS = 1024
MAX_LINK_SECTORS = 63  # what the lanes of the cell engine's link hold
ITU_SHADOWING_DB = {"itu-uma": 6.0, "itu-rma": 8.0}  # out of sight
_MOST_SPREAD_M = 2e6

Points = tuple[tuple[float, float], ...]


def _sites(value: Any, info: ValidationInfo) -> Points | SitesFile | None:
    if value is None or isinstance(value, SitesFile):
        return value
    if isinstance(value, dict):
        return SitesFile.model_validate(value, context=info.context)
    if not isinstance(value, list | tuple) or not value:
        raise ValueError('must be a list of [x, y] in metres, or { file = "sites.csv" }')
    for number, pair in enumerate(value, 1):
        is_pair = isinstance(pair, list | tuple) and len(pair) == 2
        if not is_pair or not all(type(x) in (int, float) and abs(x) <= 1e9 for x in pair):
            raise ValueError(f"site {number} must be [x, y], two numbers of metres within ±1e9")
    return tuple((float(x), float(y)) for x, y in value)


Sites = Annotated[
    Points | SitesFile | None, PlainValidator(_sites), WithJsonSchema({"type": ["array", "object"]})
]


class Cell(Table):
    """The layout and link budget, for classes placed by `distance_m` or `placement`."""

    rings: Annotated[int, *whole(0, 10)] = key(2, "Rings of sites around one; 2 makes 19 sites.")
    site_distance_m: Number = key(2000.0, "Between neighbouring sites.", ge=1, le=1e6)
    rotation_deg: Number = key(
        0.0, "0 puts a neighbour and a boresight due east, and 30 a corner.", ge=-360, le=360
    )
    sites: Sites = key(
        None, "Real sites in place of the rings: a list of [x, y] in metres, or a file."
    )
    area_m: tuple[Number, ...] | None = key(
        None, "With `sites`: the [west, south, east, north] within which users fall."
    )
    wraparound: Flag = key(True, "Network engine: the rings repeat, so that no site is at an edge.")
    min_distance_m: Number = key(35.0, "No user is nearer to a site.", ge=0.001, le=1e6)
    sectors: Annotated[Literal[1, 3], WHOLE] = key(
        1, "Of each site; 3 have boresights at `rotation_deg` + 0, 120 and 240."
    )
    beamwidth_deg: Number = key(70.0, "Of a sector, between its 3 dB points.", ge=1, le=360)
    front_to_back_db: Number = key(20.0, "The most that the pattern takes off.", ge=0, le=100)
    tilt_deg: Annotated[Number, Field(ge=-90, le=90)] | None = key(
        None, "Below the horizon; adds a vertical pattern that is 15° wide."
    )
    site_height_m: Annotated[Number, Field(ge=5, le=500)] | None = key(
        None, "For the tilt and the ITU models; 35 for `itu-rma`, and otherwise 25."
    )
    propagation: Annotated[Literal["log-distance", "itu-uma", "itu-rma"], ANY_CASE] = key(
        "log-distance", "`path_loss_db`, or the urban or rural macro model of ITU-R M.2135."
    )
    path_loss_db: tuple[Number, ...] = key((28.6, 35.0), "[a, b] in a + b log10(distance in m).")
    carrier_ghz: Number = key(2.0, "For the ITU models.", ge=0.1, le=100)
    penetration_db: LossDb = key(0.0, "A loss on all of a user's paths, drawn once for each user.")
    shadowing_db: Number = key(
        8.9, "Standard deviation of lognormal shadowing; an ITU model has its own.", ge=0, le=30
    )
    shadowing_correlation: Number = key(0.5, "Between the sites that one user hears.", ge=0, le=1)
    shadowing_hold_s: float = key(
        1.0, "Time between draws of shadowing; `inf` keeps one draw per user.", gt=0, strict=True
    )
    shadowing_distance_m: Number = key(
        50.0, "Network engine: how far a moving user's shadowing stays correlated.", ge=0.1, le=1e6
    )
    serving: Annotated[Literal["strongest", "home"], ANY_CASE] = key(
        "strongest", "The strongest sector after shadowing, or always the user's home sector."
    )
    handover_margin_db: Number = key(
        0.0,
        "A newcomer takes any sector this near the best; a mover leaves for one this much better.",
        ge=0,
        le=100,
    )
    neighbour_load: Probability = key(
        1.0, "Slot and fluid engines: the chance that each other sector transmits in a slot."
    )
    tx_power_dbm: Number = key(43.0, "Of every sector.", ge=-100, le=200)
    link_gain_db: Number = key(4.0, "Antenna gains less other losses.", ge=-200, le=200)
    noise_figure_db: Number = key(10.0, "Over −174 dBm/Hz.", ge=-200, le=200)
    bandwidth_khz: Number = key(1228.8, "Sets the noise power.", ge=0.001, le=1e9)
    max_sinr_db: Decibels | None = key(
        None, "A cap for every user, placed or not: adds 10^(−x/10) to 1 / SINR."
    )

    _is_wrapped: bool = False

    @field_validator("path_loss_db")
    @classmethod
    def _is_a_line(cls, pair: tuple[float, ...]) -> tuple[float, ...]:
        if len(pair) != 2 or abs(pair[0]) > 300 or not 0 <= pair[1] <= 100:
            raise ValueError("must be [a, b], with a within ±300 and b from 0 to 100")
        return pair

    @field_validator("area_m")
    @classmethod
    def _is_a_rectangle(cls, area: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if area is not None and (len(area) != 4 or area[0] >= area[2] or area[1] >= area[3]):
            raise ValueError("must be [west, south, east, north], with west < east, south < north")
        if area and max(area[2] - area[0], area[3] - area[1]) > _MOST_SPREAD_M:
            raise ValueError(f"is over {_MOST_SPREAD_M / 1e3:g} km across; give it in metres")
        return area

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.is_itu and "shadowing_db" not in self.model_fields_set:
            resolve(self, shadowing_db=ITU_SHADOWING_DB[self.propagation])
        if self.sites is not None:
            self._check_sites()
        elif self.min_distance_m >= self.site_distance_m / 2:
            cause = f"must exceed twice min_distance_m = {self.min_distance_m:g}"
            raise Conflict("site_distance_m", cause)
        return self

    def _check_sites(self) -> None:
        if self.sector_count > MAX_SECTORS:
            cause = f"makes {self.sector_count:,} sectors; the limit is {MAX_SECTORS:,}"
            raise Conflict("sites", cause)
        points_m, nearest_m = self.real_sites_m(), _nearest_m(self.sites)
        if np.ptp(points_m, axis=0).max() > _MOST_SPREAD_M:
            raise Conflict("sites", f"are over {_MOST_SPREAD_M / 1e3:g} km apart; use metres")
        if (spacing_m := np.median(nearest_m)) <= 2 * self.min_distance_m:
            raise Conflict(
                "sites",
                f"are typically {spacing_m:.3g} m apart, which must exceed twice min_distance_m = "
                f"{self.min_distance_m:g}; a list is in metres, and a file may need its `unit`",
            )
        if nearest_m.min() == 0:
            raise Conflict("sites", f"site {nearest_m.argmin() + 1} is listed twice")
        (x, y), (west, south, east, north) = points_m[0], self.real_area_m()
        if min(x - west, y - south, east - x, north - y) <= self.min_distance_m:
            cause = f"must hold the first site, at [{x:g}, {y:g}], and min_distance_m around it"
            raise Conflict("area_m", cause)

    def real_sites_m(self) -> np.ndarray:
        """The points of `sites`, shape (sites, 2), in the coordinates of `area_m`."""
        return _points_m(self.sites)

    def real_area_m(self) -> tuple[float, ...]:
        """`area_m`, or the sites' bounding box widened by half their median spacing."""
        if self.area_m:
            return self.area_m
        points_m, spacing_m = self.real_sites_m(), float(np.median(_nearest_m(self.sites)))
        border_m = (spacing_m if math.isfinite(spacing_m) else self.site_distance_m) / 2
        return (*(points_m.min(axis=0) - border_m), *(points_m.max(axis=0) + border_m))

    @property
    def site_count(self) -> int:
        if self.sites is None:
            return 3 * self.rings * (self.rings + 1) + 1
        return len(self.real_sites_m())

    @property
    def sector_count(self) -> int:
        """The transmitters of all sites."""
        return self.site_count * self.sectors

    @property
    def can_wrap(self) -> bool:
        """Whether a network on this layout wraps around."""
        return self.wraparound and self.sites is None

    @property
    def is_wrapped(self) -> bool:
        """Whether the radio's formulas take each site's nearest copy; see `in_network`."""
        return self._is_wrapped

    def in_network(self) -> Self:
        """This layout as the users of a network hear it."""
        copy = self.model_copy()
        copy._is_wrapped = self.can_wrap
        return copy

    @property
    def spacing_m(self) -> float:
        """Between neighbouring sites, typically; for a lone real site, `site_distance_m`."""
        if self.sites is None or self.site_count == 1:
            return self.site_distance_m
        return float(np.median(_nearest_m(self.sites)))

    @property
    def is_itu(self) -> bool:
        return self.propagation in ITU_SHADOWING_DB

    @property
    def is_shadowed(self) -> bool:
        """Whether the paths at one place are random: by shadowing, or by the line of sight."""
        return self.shadowing_db > 0 or self.is_itu

    @property
    def redraws_shadowing(self) -> bool:
        """Whether the paths of a user who stands still change."""
        return self.is_shadowed and math.isfinite(self.shadowing_hold_s)

    @property
    def draws_server(self) -> bool:
        """Whether a newcomer may take another sector than the best."""
        return self.handover_margin_db > 0 and self.serving == "strongest" and self.sector_count > 1

    @property
    def draws_once(self) -> bool:
        """Whether a user at a given place keeps a draw of its penetration loss or its sector."""
        return self.draws_penetration or (self.draws_server and not self.redraws_shadowing)

    @property
    def draws_penetration(self) -> bool:
        return not distribution_of(self.penetration_db).is_constant

    @property
    def cap(self) -> float:
        """What `max_sinr_db` adds to 1 / SINR."""
        return 0.0 if self.max_sinr_db is None else 10 ** (-self.max_sinr_db / 10)


@lru_cache(maxsize=32)
def _points_m(sites: Points | SitesFile) -> np.ndarray:
    points_m = np.array(sites.points_m() if isinstance(sites, SitesFile) else sites)
    points_m.flags.writeable = False
    return points_m


@lru_cache(maxsize=32)
def _nearest_m(sites: Points | SitesFile) -> np.ndarray:
    """From each site to the next; infinite for a lone one."""
    points = _points_m(sites) @ [1, 1j]
    apart_m = np.abs(points[:, None] - points)
    np.fill_diagonal(apart_m, np.inf)
    return apart_m.min(axis=1)
