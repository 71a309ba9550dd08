"""The links that a user may find itself on, over its random position, mean SNR and shadowing."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from slotsim.radio import geometry
from slotsim.radio.links import long_run_rates_kbps
from slotsim.radio.model import Radio
from slotsim.radio.shadowing import even_normals, even_points, shadowing_db
from slotsim.radio.sinr import Links
from slotsim.scenario import Scenario, User, UserClass
from slotsim.scenario.distributions import distribution_of

LEAST_SAMPLES = 128  # for a mean worth printing
_MOST_LINKS = 2**20


@dataclass(frozen=True, eq=False)
class Population:
    """A weighted sample of links. A user with a fixed channel has just one."""

    radio: Radio
    links: Links
    weights: np.ndarray
    distance_m: np.ndarray | None  # of each link, if placed
    sampled: bool  # quasi-Monte Carlo, where a formula or a quadrature is out of reach
    quantised: bool = False  # quantiles stand for a continuous mean SNR, which is ample for means
    angle_deg: np.ndarray | None = None  # of each link, if shadowed

    @property
    def exact(self) -> bool:
        """Whether means over the population are free of sampling error and approximation."""
        return self.links.exact and not self.sampled

    @property
    def is_fixed(self) -> bool:
        """Whether fast fading is all that is random."""
        return self.weights.size == 1

    @cached_property
    def rates_kbps(self) -> np.ndarray:
        """Each link's mean rate over fast fading."""
        return self.links.mean_rate_kbps(self.radio.rate)

    @cached_property
    def sinr_db(self) -> np.ndarray:
        """Each link's SINR before fast fading."""
        return 10 * np.log10(self.links.mean_sinr)

    def mean(self, values: np.ndarray) -> float:
        """The mean of one value per link."""
        return float(self.weights @ values)

    def link(self, index: int) -> Links:
        """One of the links."""
        links, own = self.links, slice(index, index + 1)
        return Links(links.shape, links.signal[own], links.interferers[:, own])

    def in_the_long_run(self) -> "Population":
        """With each rate averaged over shadowing, if that is redrawn, as in the fluid engine."""
        cell = self.radio.cell
        if self.distance_m is None or cell.shadowing_db == 0 or np.isinf(cell.shadowing_hold_s):
            return self
        assert self.angle_deg is not None
        copy = replace(self)
        vars(copy)["rates_kbps"] = long_run_rates_kbps(self.radio, self.distance_m, self.angle_deg)
        return copy


class Place(NamedTuple):
    """Where a user is: each field a number, a distribution or None. With neither, anywhere."""

    snr_db: Any
    distance_m: Any
    angle_deg: Any

    @classmethod
    def of(cls, group: UserClass, user: User | None = None) -> "Place":
        """The place of a class's flows, or of one of its permanent users."""
        pairs = [(getattr(user, name, None), getattr(group, name)) for name in cls._fields]
        return cls(*(shared if own is None else own for own, shared in pairs))

    @property
    def is_fixed(self) -> bool:
        """Whether it is one point, the same in every replication."""
        anywhere = self.snr_db is None and self.distance_m is None
        return not anywhere and all(
            value is None or isinstance(value, float) or distribution_of(value).is_constant
            for value in self
        )


def samples_for(places: int, most: int = 4096) -> int:
    """Samples for each of several places, so that the work stays bounded."""
    places = max(places, 1)
    return min(most, max(LEAST_SAMPLES, 8 * most // places), _MOST_LINKS // places)


def of_class(scenario: Scenario, name: str, samples: int = 8192) -> Population:
    """The links of a class's arriving flows."""
    return at(Radio.of(scenario), Place.of(scenario.classes[name]), samples)


@lru_cache(maxsize=256)
def at(radio: Radio, place: Place, samples: int) -> Population:
    """The links at a place; `samples` of them where they have to be sampled."""
    if place.snr_db is not None:
        snr_db, weights = _outcomes(place.snr_db, samples)
        links = Links.single(radio.shape, snr_db)
        return Population(radio, links, weights, None, False, quantised=weights.size == samples)
    cell = radio.cell
    sites = len(geometry.site_positions_m(cell))
    distance_m, angle_deg = _positions(radio, place, even_points(samples, 3 + sites))
    paths_db = geometry.path_snr_db(cell, distance_m, angle_deg)
    if cell.shadowing_db > 0:
        paths_db = paths_db + shadowing_db(cell, even_normals(samples, sites))
    distance_m, angle_deg = (np.broadcast_to(x, len(paths_db)) for x in (distance_m, angle_deg))
    if place.distance_m is None:
        outside = distance_m >= min(cell.min_distance_m, distance_m.max())
        distance_m, angle_deg, paths_db = distance_m[outside], angle_deg[outside], paths_db[outside]
    count = len(paths_db)
    links = Links.in_cell(radio.shape, cell, paths_db)
    weights = np.full(count, 1 / count)
    return Population(radio, links, weights, distance_m, sampled=count > 1, angle_deg=angle_deg)


@lru_cache(maxsize=2)
def at_each(radio: Radio, places: tuple[Place, ...], samples: int) -> list[Population]:
    """`at` for many places. Those that have just one link are worked out together."""
    by_snr = [p for p in places if isinstance(p.snr_db, float)]
    found = _split(radio, by_snr, Links.single(radio.shape, np.array([p.snr_db for p in by_snr])))
    placed = [p for p in places if type(p.distance_m) is type(p.angle_deg) is float]
    if placed and radio.cell.shadowing_db == 0:
        paths_db = geometry.path_snr_db(radio.cell, *np.array([p[1:] for p in placed]).T)
        found |= _split(radio, placed, Links.in_cell(radio.shape, radio.cell, paths_db))
    return [found.get(place) or at(radio, place, samples) for place in places]


def _split(radio: Radio, places: list[Place], links: Links) -> dict[Place, Population]:
    """A population for each link, with its rate and SINR already known."""
    if not places:
        return {}
    whole, one, found = Population(radio, links, np.empty(0), None, False), np.ones(1), {}
    for k, place in enumerate(places):
        own = slice(k, k + 1)
        distance_m = None if place.distance_m is None else np.array([place.distance_m])
        found[place] = Population(radio, whole.link(k), one, distance_m, sampled=False)
        vars(found[place]).update(rates_kbps=whole.rates_kbps[own], sinr_db=whole.sinr_db[own])
    return found


def _outcomes(value: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A distribution's values and probabilities, or evenly spaced quantiles if it has many."""
    distribution = distribution_of(value)
    atoms = distribution.atoms()
    if atoms is not None and len(atoms[0]) < count:
        return atoms
    middles = (np.arange(count) + 0.5) / count
    return distribution.quantile(middles), np.full(count, 1 / count)


def _positions(radio: Radio, place: Place, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if place.distance_m is None:
        return geometry.hexagon_positions(radio.cell, cube[:, 0], cube[:, 1])
    distance, angle = distribution_of(place.distance_m), distribution_of(place.angle_deg)
    if distance.is_constant and angle.is_constant:
        cube = cube[:1]
    return distance.quantile(cube[:, 0]), angle.quantile(cube[:, 1])
