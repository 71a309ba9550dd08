"""Maps of a network: its sites, with each sector in the colour of its load."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from slotsim.metrics.catalogue import METRICS
from slotsim.metrics.point import Point
from slotsim.metrics.sweep import Sweep
from slotsim.report import style
from slotsim.report.figures import series
from slotsim.report.figures.panels import Panel
from slotsim.report.figures.site_map import EAST, NORTH, draw_names, draw_sectors

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 3
_MOST_MARKED = 200  # among more sectors, dots and strokes would hide the colours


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


def _radii_m(points: np.ndarray, is_small: np.ndarray) -> np.ndarray:
    """Of each sector's site, such that no two discs meet. A small cell takes the smaller part."""
    apart_m = np.abs(points[:, None] - points)
    apart_m[apart_m == 0] = np.inf
    usual_m = np.median(apart_m[~is_small][:, ~is_small].min(axis=1))
    sizes = np.where(np.isin(points, points[~is_small]), 1, 0.3)
    room_m = apart_m * sizes[:, None] / (sizes[:, None] + sizes)
    return 0.94 * np.minimum(room_m.min(axis=1), sizes * (usual_m if usual_m < np.inf else 1e3))


def wedges(sectors: list[dict[str, Any]]) -> np.ndarray:
    """Each one's inner and outer radius, and the angles of its sides.

    A beam reaches 60° to either side, or half way to the next. A site's omnidirectional cells lie
    inside its beams, and sectors that point one way lie one behind the other.
    """
    points = np.array([complex(each["x_m"], each["y_m"]) for each in sectors])
    aims_deg = np.array([each.get("boresight_deg", np.nan) for each in sectors]) % 360
    radii_m = _radii_m(points, np.array([each.get("kind") == "small" for each in sectors]))
    found = []
    for k, (point, aim_deg) in enumerate(zip(points, aims_deg, strict=True)):
        own_deg, is_omni = aims_deg[points == point], np.isnan(aim_deg)
        core = 1 if np.isnan(own_deg).all() else 0.4 * np.isnan(own_deg).any()
        alike = (points == point) & (np.isnan(aims_deg) if is_omni else aims_deg == aim_deg)
        edges = np.linspace(0 if is_omni else core, core if is_omni else 1, alike.sum() + 1)
        gaps_deg = (own_deg[~np.isnan(own_deg) & (own_deg != aim_deg)] - aim_deg) % 360
        left, right = (gaps.min(initial=120) / 2 for gaps in (gaps_deg, 360 - gaps_deg))
        sides_deg = (0, 360) if is_omni else (aim_deg - right, aim_deg + left)
        found.append([*radii_m[k] * edges[alike[:k].sum() :][:2], *sides_deg])
    return np.array(found)


def _draw(axes: Axes, point: Point, key: str, top: float) -> None:
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Wedge

    sectors, outlines = point.sectors, wedges(point.sectors)
    shapes = [
        Wedge((each["x_m"], each["y_m"]), outer_m, *sides_deg, width=outer_m - inner_m)
        for each, (inner_m, outer_m, *sides_deg) in zip(sectors, outlines, strict=True)
    ]
    patches = PatchCollection(shapes, cmap=style.COLORMAP, edgecolor="white", linewidth=0.3)
    patches.set(array=np.ma.masked_invalid(point.metrics[key].mean), clim=(0, top))
    axes.add_collection(patches)
    points = np.array([complex(each["x_m"], each["y_m"]) for each in sectors])
    aims = np.exp(1j * np.radians([each.get("boresight_deg", np.nan) for each in sectors]))
    is_macro = np.array([each.get("kind") != "small" for each in sectors])
    tips = points + 0.45 * outlines[:, 1] * aims
    marked = is_macro & (len(sectors) <= _MOST_MARKED)
    draw_sectors(axes, points[marked], tips[marked], ~is_macro[marked])
    if "name" in sectors[0]:
        steps = np.where(np.isnan(aims), np.where(is_macro, 0.5j, -1.6j), 0.7 * aims)
        draw_names(axes, points + outlines[:, 1] * steps, [each["name"] for each in sectors])
    bar = axes.figure.colorbar(patches, ax=axes, label=style.label(*METRICS[key][:2]))
    bar.ax.tick_params(labelsize=9)
    axes.autoscale_view()
