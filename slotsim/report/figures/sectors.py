"""Maps of a network: its sites, with each sector in the colour of its load."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from slotsim.metrics.catalogue import METRICS
from slotsim.metrics.point import Point
from slotsim.metrics.sweep import Sweep
from slotsim.report import style
from slotsim.report.figures import series
from slotsim.report.figures.panels import Panel
from slotsim.report.figures.site_map import EAST, NORTH

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 3


def loads(results: Sweep) -> list[Panel]:
    """Sectors with a backlogged user are always busy, so their users tell their load."""
    points = [p for p in results.points if "sectors.busy_share" in p.metrics]
    is_full = all(point.metrics["sectors.busy_share"].mean.min() > 0.99 for point in points)
    names = ("mean_users" if is_full else "busy_share", "throughput_kbps")
    pairs = zip(*(panels(results, f"sectors.{name}") for name in names), strict=True)
    return [panel for pair in pairs for panel in pair]


def panels(results: Sweep, key: str) -> list[Panel]:
    """A map for each of a few points, on one scale."""
    points = [point for point in results.points if key in point.metrics]
    shown, keys = series.spread(points, _MOST_POINTS), list(series.varying(results.points))
    means = np.concatenate([[0], *(point.metrics[key].mean for point in shown)])
    top, found = np.nanmax(means) or 1, []
    for point in shown:
        widest = np.max(ci95 := point.metrics[key].ci95, where=np.isfinite(ci95), initial=0)
        title = series.joined(
            series.setting(point.params, keys),
            series.of(len(shown), len(results.points), "points"),
            f"95% intervals up to ± {float(f'{widest:.2g}'):g}" * bool(widest),
        )
        draw = partial(_draw, point=point, key=key, top=top)
        found.append(Panel(EAST, NORTH, title, is_picture=True, decorate=draw))
    return found


def _draw(axes: Axes, point: Point, key: str, top: float) -> None:
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Circle, Wedge

    sites = np.unique([complex(each["x_m"], each["y_m"]) for each in point.sectors])
    apart_m = np.sort(np.abs(sites[:, None] - sites), axis=1)[:, 1:2]
    radius_m = 0.47 * float(np.median(apart_m)) if apart_m.size else 1000.0
    shapes = [
        Wedge((each["x_m"], each["y_m"]), radius_m, aim - 60, aim + 60)
        if (aim := each.get("boresight_deg")) is not None
        else Circle((each["x_m"], each["y_m"]), radius_m)
        for each in point.sectors
    ]
    patches = PatchCollection(shapes, cmap=style.COLORMAP, edgecolor="white", linewidth=0.5)
    patches.set(array=np.ma.masked_invalid(point.metrics[key].mean), clim=(0, top))
    axes.add_collection(patches)
    axes.plot(sites.real, sites.imag, "o", color="black", markerfacecolor="white", markersize=3)
    bar = axes.figure.colorbar(patches, ax=axes, label=style.label(*METRICS[key][:2]))
    bar.ax.tick_params(labelsize=9)
    axes.set_aspect("equal")
    axes.autoscale_view()
    axes.grid(False)
