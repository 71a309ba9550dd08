"""The links that a user may find itself on, over its random position, mean SNR and shadowing."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from slotsim.radio import geometry
from slotsim.radio.links import long_run_rates_kbps
from slotsim.radio.model import Radio
from slotsim.radio.propagation import normals_needed, path_snr_db
from slotsim.radio.shadowing import even_normals, even_points
from slotsim.radio.sinr import Links
from slotsim.scenario import Scenario, User, UserClass
from slotsim.scenario.distributions import distribution_of

LEAST_SAMPLES = 128  # for a mean worth printing
_MOST_LINKS, _MOST_PATHS = 2**20, 2**19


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
    penetration_db: np.ndarray | None = None  # likewise

    @property
    def exact(self) -> bool:
        """Whether means over the population are free of sampling error and approximation."""
        return not self.sampled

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
        return replace(links, signal=links.signal[own], interferers=links.interferers[:, own])

    def in_the_long_run(self) -> "Population":
        """With each rate averaged over shadowing, if that is redrawn, as in the fluid engine."""
        if self.distance_m is None or not self.radio.cell.redraws_shadowing:
            return self
        assert self.angle_deg is not None
        assert self.penetration_db is not None
        copy, places = replace(self), (self.distance_m, self.angle_deg, self.penetration_db)
        vars(copy)["rates_kbps"] = long_run_rates_kbps(self.radio, *places)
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
        links = radio.single(snr_db)
        return Population(radio, links, weights, None, False, quantised=weights.size == samples)
    cell, normals = radio.cell, normals_needed(radio.cell)
    if cell.transmitters or cell.small_cells:  # these have no theory, and a warning needs few
        samples = min(samples, _MOST_PATHS // cell.sector_count)
    cube = even_points(samples, 4 + normals)
    distance_m, angle_deg = _positions(radio, place, cube)
    shadowing = even_normals(samples, normals) if cell.is_shadowed else None
    paths_db = path_snr_db(cell, geometry.home_xy_m(cell, distance_m, angle_deg), shadowing)
    loss_db = distribution_of(cell.penetration_db).quantile(cube[:, -2])
    paths_db = paths_db - loss_db[: samples if cell.draws_penetration else 1, None]
    if cell.draws_server and np.sum(paths_db[0] >= paths_db.max() - cell.handover_margin_db) > 1:
        paths_db = np.broadcast_to(paths_db, (samples, cell.sector_count))
    kept = np.arange(len(paths_db))
    distance_m, angle_deg = (np.broadcast_to(x, kept.size) for x in (distance_m, angle_deg))
    if place.distance_m is None:
        kept = kept[distance_m >= min(cell.min_distance_m, distance_m.max())]
    links = radio.in_cell(paths_db[kept], cube[kept, -1])
    weights = np.full(kept.size, 1 / kept.size)
    return Population(
        radio, links, weights, distance_m[kept], sampled=kept.size > 1,
        angle_deg=angle_deg[kept], penetration_db=loss_db[kept],
    )  # fmt: skip


@lru_cache(maxsize=2)
def at_each(radio: Radio, places: tuple[Place, ...], samples: int) -> list[Population]:
    """`at` for many places. Those that have just one link are worked out together."""
    by_snr = [p for p in places if isinstance(p.snr_db, float)]
    found = _split(radio, by_snr, radio.single(np.array([p.snr_db for p in by_snr])))
    placed = [p for p in places if type(p.distance_m) is type(p.angle_deg) is float]
    cell = radio.cell
    if placed and not (cell.is_shadowed or cell.draws_server or cell.draws_penetration):
        paths_db = path_snr_db(cell, geometry.home_xy_m(cell, *np.array([p[1:] for p in placed]).T))
        paths_db -= distribution_of(cell.penetration_db).expectation
        found |= _split(radio, placed, radio.in_cell(paths_db))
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
        return geometry.home_positions(radio.cell, cube[:, 0], cube[:, 1])
    distance, angle = distribution_of(place.distance_m), distribution_of(place.angle_deg)
    if distance.is_constant and angle.is_constant:
        cube = cube[:1]
    return distance.quantile(cube[:, 0]), angle.quantile(cube[:, 1])
