"""The heat map of a probe user, from a sweep over as much of a cell as its symmetry needs."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from slotsim.metrics.network import macro_sectors, over_sectors
from slotsim.metrics.params import plain_value, value_text
from slotsim.metrics.point import Point
from slotsim.metrics.stacking import member
from slotsim.radio import geometry
from slotsim.report import style, words
from slotsim.report.fairness import SHARE_LABEL, THROUGHPUT_LABEL, name_of, numbers, with_intervals
from slotsim.report.figures.site_map import EAST, NORTH, draw_sites
from slotsim.scenario import Cell
from slotsim.storage.document import metric_dict
from slotsim.storage.rows import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from slotsim.metrics.sweep import Sweep

_METRICS = {"relative_share": SHARE_LABEL, "throughput_kbps": THROUGHPUT_LABEL}
_KEYS = [f"users.{name}" for name in _METRICS]
_PLACE = ("distance_m", "angle_deg")


class Probe(NamedTuple):
    """One simulated position."""

    point: Point
    user: int
    sector: int | None  # only where the sectors differ

    @property
    def setting(self) -> dict[str, Any]:
        """The swept values, less the probe's place."""
        return {key: value for key, value in self.point.params.items() if key != "classes.probe"}

    @property
    def place(self) -> dict[str, Any]:
        sector = {}
        if self.sector is not None:
            sector["sector"] = self.point.sectors[self.sector].get("name", self.sector)
        return sector | {key: self.point.users[self.user][key] for key in _PLACE}


def _cell(results: Sweep) -> Cell:
    return results.scenario.points()[0][1].cell


def _probes(results: Sweep) -> list[Probe]:
    """They are the last users. Like sectors are pooled."""
    sectors = macro_sectors(results.points[0])
    if sectors < 2 or geometry.is_regular(_cell(results), is_network=True):
        return [Probe(over_sectors(point), -1, None) for point in results.points]
    return [Probe(p, sector - sectors, sector) for p in results.points for sector in range(sectors)]


def _images(cell: Cell, probes: list[Probe]) -> tuple[np.ndarray, np.ndarray]:
    """Every distinct image of the positions, as east + i north, and the probe that it repeats."""
    distance_m, angle_deg = np.array([[each.place[key] for key in _PLACE] for each in probes]).T
    sites, aims_deg = geometry.site_positions_m(cell) @ [1, 1j], geometry.boresights_deg(cell)
    is_network = bool(probes[0].point.sectors)
    if geometry.is_regular(cell, is_network):
        turns_deg = angle_deg + aims_deg[0] - cell.rotation_deg
        axes_deg = cell.rotation_deg + 60 * np.arange(6) if cell.sectors == 1 else aims_deg[:3]
        axes_deg = axes_deg[: None if is_network or cell.sectors == 1 else 1]
        bearings_deg = np.add.outer(axes_deg, [turns_deg, -turns_deg][: 2 - is_network])
        images = np.add.outer(sites[: None if is_network else 1], _polar(distance_m, bearings_deg))
        kept = np.ones(images.size, bool)
    else:
        homes = [each.sector or 0 for each in probes]
        images = sites[cell.layout.site_of[homes]] + _polar(distance_m, angle_deg + aims_deg[homes])
        xy_m, box_m = np.column_stack([images.real, images.imag]), geometry.area_m(cell)
        kept = distance_m < 1.001 * geometry.nearest_sites(cell, xy_m)[1]  # not another site's
        kept &= ((xy_m > box_m[:2] - 1) & (xy_m < box_m[2:] + 1)).all(axis=1)
    found = np.flatnonzero(kept)
    cells = (images.ravel()[found] / (1e-3 * distance_m.max()) + 0.123 + 0.123j).round()
    found = found[np.sort(np.unique(cells, return_index=True)[1])]
    return images.ravel()[found], found % len(probes)


def _polar(distance_m: np.ndarray, bearing_deg: np.ndarray) -> np.ndarray:
    return distance_m * np.exp(1j * np.radians(bearing_deg))


def figure(results: Sweep, scheduler: str) -> Figure:
    """A row for each scheduler, on common scales: relative slot share, then throughput."""
    from matplotlib.ticker import MaxNLocator

    maps: dict[str, list[Probe]] = {}
    for probe in (probes := _probes(results)):
        maps.setdefault(name_of(probe.setting) or scheduler, []).append(probe)
    fig, panels = style.figure(len(maps), 2, inches=(10.4, 4.3 * len(maps)))
    for column, (key, label) in enumerate(zip(_KEYS, _METRICS.values(), strict=True)):
        means = [numbers(each.point, [key], each.user)[0] for each in probes]
        spare = 0.01 * max(*means, 1e-9) if np.ptp(means) <= 0.01 * max(means) else 0
        levels = np.asarray(MaxNLocator(14).tick_values(min(means) - spare, max(means) + spare))
        for axes, (name, own) in zip(panels[column::2], maps.items(), strict=True):
            _draw(axes, _cell(results), own, key, levels, label, name)
    return fig


def _draw(
    axes: Axes, cell: Cell, probes: list[Probe], key: str, levels: np.ndarray, label: str, name: str
) -> None:
    from matplotlib.tri import Triangulation

    (places, source), first = _images(cell, probes), probes[0].point
    mean, ci95 = np.array([numbers(each.point, [key], each.user) for each in probes]).T
    mesh = Triangulation(*(np.column_stack([places.real, places.imag]) + cell.layout.origin_m).T)
    if first.sectors and not cell.is_real:  # a network's border has bays
        corners = places[mesh.triangles]
        sides_m = np.abs(corners - np.roll(corners, 1, axis=1))
        mesh.set_mask(sides_m.max(axis=1) > 0.35 * cell.site_distance_m)
    filled = axes.tricontourf(mesh, mean[source], levels, cmap=style.COLORMAP)
    axes.figure.colorbar(filled, ax=axes, label=label, shrink=0.9).ax.tick_params(labelsize=9)
    others = len(first.users) // (1 if probes[0].sector is None else macro_sectors(first)) - 1
    among = [f"{others} others"] * bool(others) + ["flows"] * ("cell.arrivals" in first.metrics)
    title = f"{style.plain(words.scheduler(name))}: a probe among {' and '.join(among) or 'none'}"
    if np.isfinite(ci95).all():
        title += f"\n95% intervals up to ± {float(f'{ci95[source].max():.2g}'):g}"
    axes.set_title(title, fontsize=10)
    axes.set(xlabel=EAST, ylabel=NORTH)
    draw_sites(axes, cell)


def as_list(results: Sweep) -> list[dict[str, Any]]:
    """The simulated positions, for `--json`."""
    return [
        {"params": plain_value(each.setting), **each.place}
        | {k: metric_dict(member(each.point.metrics[f"users.{k}"], each.user)) for k in _METRICS}
        for each in _probes(results)
    ]


def write_positions(path: Path, results: Sweep) -> None:
    """One row a simulated position."""
    probes = _probes(results)
    header = [*probes[0].setting, *probes[0].place, *with_intervals(_METRICS)]
    rows = [
        [*map(value_text, p.setting.values()), *p.place.values(), *numbers(p.point, _KEYS, p.user)]
        for p in probes
    ]
    write_csv(path, header, rows)
