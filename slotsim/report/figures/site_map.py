"""The sites and their sectors, drawn on a map in metres from the first site."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from slotsim.radio import geometry
from slotsim.scenario import Cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EAST, NORTH = "East (m)", "North (m)"


def draw_sites(axes: Axes, cell: Cell) -> None:
    """A dot for each site and a stroke along each boresight, within the axes' present limits."""
    from matplotlib.collections import LineCollection

    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    sites_m = geometry.site_positions_m(cell)
    if cell.sectors > 1:
        spacing_m = np.sqrt(
            np.ptp(geometry.area_m(cell).reshape(2, 2), axis=0).prod() / len(sites_m)
        )
        steps_m = geometry.to_xy(0.15 * spacing_m, geometry.boresights_deg(cell))
        strokes = [(site, site + step) for site in sites_m for step in steps_m]
        axes.add_collection(LineCollection(strokes, colors="black", linewidths=0.7))
    size = 4 if len(sites_m) < 100 else 2
    axes.plot(*sites_m.T, "o", color="black", markerfacecolor="white", markersize=size)
    axes.set(aspect="equal", anchor="C", **limits)
    axes.grid(False)
