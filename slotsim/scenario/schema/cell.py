"""The table that describes the sites, their antennas and the propagation."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Discriminator,
    Field,
    PlainValidator,
    Tag,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from slotsim.scenario.datafiles.sites import SitesFile
from slotsim.scenario.datafiles.transmitters import TransmittersFile
from slotsim.scenario.distributions import distribution_of
from slotsim.scenario.fields import (
    ANY_CASE,
    WHOLE,
    Area,
    Conflict,
    Decibels,
    Flag,
    Number,
    Probability,
    Table,
    at_most_one,
    key,
    resolve,
    whole,
)
from slotsim.scenario.layout import Layout, Sector, layout_of
from slotsim.scenario.messages import TAG
from slotsim.scenario.schema.quantities import LossDb
from slotsim.scenario.transmitters import PathLoss, SmallCell, Transmitter

MAX_LINK_SECTORS = 63  # what the lanes of the fast loops' link hold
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
Transmitters = Annotated[
    Annotated[tuple[Transmitter, ...], Field(min_length=1), Tag(f"{TAG}list")]
    | Annotated[TransmittersFile, Tag(f"{TAG}file")],
    Discriminator(lambda value: TAG + ("list" if isinstance(value, list | tuple) else "file")),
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
    transmitters: Transmitters | None = key(
        None, "A row for each sector, in place of `rings`, `sites` and `sectors`: a list or a file."
    )
    small_cells: tuple[SmallCell, ...] = key((), "Network engine: a list of further cells.")
    small_cell_bias_db: Decibels = key(0.0, "The `bias_db` of small cells that state none.")
    area_m: Area | None = key(
        None, "Among real sites: the [west, south, east, north] within which users fall."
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
    path_loss_db: PathLoss = key((28.6, 35.0), "[a, b] in a + b log10(distance in m).")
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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.is_itu and "shadowing_db" not in self.model_fields_set:
            resolve(self, shadowing_db=ITU_SHADOWING_DB[self.propagation])
        at_most_one(self, ("sites", "transmitters"))
        if self.is_real:
            self._check_sites()
        elif self.min_distance_m >= self.site_distance_m / 2:
            cause = f"must exceed twice min_distance_m = {self.min_distance_m:g}"
            raise Conflict("site_distance_m", cause)
        if self.transmitters or self.small_cells:
            self._check_rows()
        return self

    def _check_sites(self) -> None:
        layout, name = self.layout, self.layout_key
        if not layout.macro_sectors:
            raise Conflict(name, "has no sector within the area, small cells apart")
        if np.ptp(layout.sites_m, axis=0).max() > _MOST_SPREAD_M:
            raise Conflict(name, f"are over {_MOST_SPREAD_M / 1e3:g} km apart; use metres")
        if (spacing_m := np.median(layout.nearest_m)) <= 2 * self.min_distance_m:
            raise Conflict(
                name,
                f"are typically {spacing_m:.3g} m apart, which must exceed twice min_distance_m = "
                f"{self.min_distance_m:g}; a list is in metres, and a file may need its `unit`",
            )
        if isinstance(self.sites, tuple) and len(self.sites) > layout.macro_sites:
            twice = next(k for k, site in enumerate(self.sites, 1) if site in self.sites[k:])
            raise Conflict("sites", f"site {twice} is listed twice")
        (x, y), (west, south, east, north) = layout.origin_m, self.real_area_m()
        if max(east - west, north - south) > _MOST_SPREAD_M and self.area_m:
            raise Conflict("area_m", f"is over {_MOST_SPREAD_M / 1e3:g} km across; use metres")
        is_outside = min(x - west, y - south, east - x, north - y) <= self.min_distance_m
        if is_outside and self.sites and self.area_m:
            cause = f"must hold the first site, at [{x:g}, {y:g}], and min_distance_m around it"
            raise Conflict("area_m", cause)

    def _check_rows(self) -> None:
        layout, seen = self.layout, set()
        for sector, name in zip(layout.sectors, layout.names, strict=True):
            if name in seen or not name.isprintable():
                cause = f"the name {name!r} must be printable, and only one sector's"
                raise Conflict(self.key_of(sector), cause)
            seen.add(name)
        if layout.small_cells and self.serving == "home":
            raise Conflict("serving", 'would leave the small cells without users; use "strongest"')
        beyond_m = (self.rings + 1) * self.site_distance_m
        if not self.is_real and np.hypot(*layout.sites_m.T).max() > beyond_m:
            raise Conflict("small_cells", f"must lie within {beyond_m:g} m of the first site")

    @property
    def layout(self) -> Layout:
        return layout_of(self)

    @property
    def layout_key(self) -> str:
        """The key that places the sites."""
        return "transmitters" if self.transmitters else "sites" if self.sites else "rings"

    def key_of(self, sector: Sector) -> str:
        """The key that most likely gave a sector."""
        return "small_cells" if sector.is_small and self.small_cells else self.layout_key

    @property
    def is_real(self) -> bool:
        """Whether the sites are listed, and form no lattice."""
        return self.layout_key != "rings"

    def real_area_m(self) -> tuple[float, ...]:
        """As given, or the macro sites' bounding box widened by half their median spacing."""
        if (layout := self.layout).area_m:
            return layout.area_m
        points_m = np.array([each.point_m for each in layout.sectors if not each.is_small])
        border_m = self.spacing_m / 2
        return (*(points_m.min(axis=0) - border_m), *(points_m.max(axis=0) + border_m))

    def is_inside(self, xy_m: np.ndarray) -> np.ndarray:
        """Which points, measured from the first site, are in that area or else in a hexagon."""
        if self.is_real:
            low, high = np.reshape(self.real_area_m(), (2, 2)) - self.layout.origin_m
            return ((xy_m >= low) & (xy_m <= high)).all(axis=1)
        # A point's hexagon is that of the nearest of the four lattice points around it.
        turn = np.exp(1j * np.pi / 3)
        steps = xy_m @ [1, 1j] / self.site_distance_m * np.exp(-1j * np.radians(self.rotation_deg))
        across = steps.imag / turn.imag
        a = np.add.outer([0, 1, 0, 1], np.floor(steps.real - across / 2))
        b = np.add.outer([0, 0, 1, 1], np.floor(across))
        nearest = np.abs(a + b * turn - steps).argmin(axis=0)
        return np.choose(nearest, np.abs([a, b, a + b]).max(axis=0)) <= self.rings

    @property
    def site_count(self) -> int:
        """Those of small cells too."""
        return len(self.layout.sites_m)

    @property
    def sector_count(self) -> int:
        """All the transmitters."""
        return len(self.layout.sectors)

    @property
    def can_wrap(self) -> bool:
        """Whether a network on this layout wraps around."""
        return self.wraparound and not self.is_real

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
        if not self.is_real or self.layout.macro_sites == 1:
            return self.site_distance_m
        return float(np.median(self.layout.nearest_m))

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
