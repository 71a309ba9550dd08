"""The sites and their sectors, drawn on a map in the scenario's own coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from slotsim.radio import geometry
from slotsim.report import style
from slotsim.scenario import Cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EAST, NORTH = "East (m)", "North (m)"
_MOST_NAMES = 40


def draw_sites(axes: Axes, cell: Cell) -> None:
    """Within the axes' present limits."""
    layout, limits = cell.layout, {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    area_m2 = np.ptp(geometry.area_m(cell).reshape(2, 2), axis=0).prod()
    length_m = 0.15 * np.sqrt(area_m2 / layout.macro_sites)
    points, aims_deg = layout.of("point_m") @ [1, 1j], layout.of("boresight_deg")
    tips = points + length_m * np.exp(1j * np.radians(aims_deg))
    draw_sectors(axes, points, tips, layout.of("is_small"))
    if cell.transmitters:
        draw_names(
            axes,
            np.where(np.isnan(tips), points + 0.7j * length_m, 1.7 * tips - 0.7 * points),
            layout.names,
        )
    axes.set(anchor="C", **limits)


def draw_sectors(axes: Axes, points: np.ndarray, tips: np.ndarray, is_small: np.ndarray) -> None:
    """A dot for each site, and a stroke to each tip that is not NaN. Points are east + i north."""
    from matplotlib.collections import LineCollection

    ends = np.column_stack([points, tips])[~np.isnan(tips)]
    strokes = list(np.stack([ends.real, ends.imag], axis=-1))
    axes.add_collection(LineCollection(strokes, colors="black", linewidths=0.7))
    size = 4 if len(np.unique(points)) < 40 else 2
    look = {"color": "black", "markerfacecolor": "white", "markeredgewidth": size / 5}
    for own, marker in ((points[~is_small], "o"), (points[is_small], "^")):
        axes.plot(own.real, own.imag, marker, markersize=size, **look)  # type: ignore[arg-type]
    axes.set_aspect("equal")
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.grid(False)


def draw_names(axes: Axes, places: np.ndarray, names: Sequence[str]) -> None:
    """Unless they are too many to read."""
    from matplotlib.patheffects import withStroke

    halo = [withStroke(linewidth=1.5, foreground="white")]
    for place, name in zip(places, names, strict=True) if len(names) <= _MOST_NAMES else ():
        axes.annotate(
            style.plain(name), (place.real, place.imag), fontsize=6, ha="center", va="center",
            path_effects=halo, in_layout=False,
        )  # fmt: skip
