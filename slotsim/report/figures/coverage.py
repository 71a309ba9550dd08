"""The table and the panels of `slotsim coverage`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from slotsim.report import style
from slotsim.report.figures.panels import Panel
from slotsim.report.figures.site_map import EAST, NORTH, draw_sites
from slotsim.report.tables import Table, estimate
from slotsim.scenario import Cell, Scenario
from slotsim.storage.rows import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LABELS = {"sinr_db": "SINR (dB)", "coupling_gain_db": "Coupling gain (dB)"}
_PRINTED = (1, 5, 10, 30, 50, 70, 90, 95, 99)

Percentiles = Mapping[str, Any]  # each with `.mean` and `.ci95`, from the 1st to the 99th


def table(scenario: Scenario, users: int, found: Percentiles) -> Table:
    cell, is_network = scenario.cell, scenario.engine.has_sectors
    area = "the first site's " + (
        "first sector" if (cell.layout.site_of == 0).sum() > 1 else "cell"
    )
    on = "Every sector transmits"
    if is_network:
        area = "the whole network" + ", with wrap-around" * cell.can_wrap
    elif cell.neighbour_load < 1:
        on = f"The other sectors count with {cell.neighbour_load:g} of their power"
    rows = [
        [str(p), *(estimate(found[k].mean[p - 1], found[k].ci95[p - 1]) for k in LABELS)]
        for p in _PRINTED
    ]
    caption = f"At one antenna and before fast fading, with 95% intervals. {on}."
    return Table(["Percentile", *LABELS.values()], rows, f"{users:,} users over {area}", caption)


def about_holes(holes: Mapping[str, Any]) -> str:
    share = estimate(*(100 * holes["share"][part] for part in ("mean", "ci95")))
    text = (
        f"Under {holes['below_db']:g} dB are {share}% of the area, and "
        f"{100 * holes['share_of_map']:.3g}% of the map, which has no shadowing."
    )
    if not (hole := holes["largest"]):
        return text
    at = hole["where"]
    degrees = (
        f" (latitude {at['latitude']}, longitude {at['longitude']})" if "latitude" in at else ""
    )
    return (
        f"{text}\nIts largest hole has {hole['area_km2']:.3g} km², down to "
        f"{hole['least_sinr_db']:.1f} dB, around x_m = {at['x_m']:.0f}, y_m = {at['y_m']:.0f}"
        f"{degrees}, where sector {at['sector']} serves."
    )


def write_grid(path: Path, columns: Mapping[str, list]) -> None:
    write_csv(path, list(columns), zip(*columns.values(), strict=True))


def write_percentiles(path: Path, found: Percentiles) -> None:
    header = ["percentile", *(name + end for name in LABELS for end in ("", "_ci95"))]
    columns = [part for name in LABELS for part in (found[name].mean, found[name].ci95)]
    write_csv(path, header, [[p, *row] for p, row in enumerate(np.transpose(columns).tolist(), 1)])


def cdfs(found: Percentiles) -> list[Panel]:
    panels = [Panel(label, "Share of users at or below", ylim=(0, 1)) for label in LABELS.values()]
    for panel, name in zip(panels, LABELS, strict=True):
        panel.title = f"95% intervals up to ± {found[name].ci95.max():.2g} dB"
        panel.line("", found[name].mean, np.arange(1, 100) / 100)
    return panels


def maps(
    cell: Cell, box_m: np.ndarray, grids: Mapping[str, np.ndarray], holes: Mapping[str, Any]
) -> list[Panel]:
    title = "Without shadowing" + ", out of sight" * cell.is_itu
    draw = partial(_draw_map, cell=cell, box_m=box_m)
    sinr, gain = (partial(draw, grids[name], label) for name, label in LABELS.items())

    def with_holes(axes: Axes) -> None:
        sinr(axes)
        if hole := holes["largest"]:
            extent, level = box_m[[0, 2, 1, 3]], [holes["below_db"]]
            axes.contour(
                grids["sinr_db"], level, origin="lower", extent=extent, colors="white",
                linewidths=0.6, linestyles="solid",
            )  # fmt: skip
            axes.plot(hole["where"]["x_m"], hole["where"]["y_m"], "x", color="red")

    marks = f"; white: {holes['below_db']:g} dB, cross: largest hole" * bool(holes["largest"])
    return [
        Panel(EAST, NORTH, title + marks, is_picture=True, decorate=with_holes),
        Panel(EAST, NORTH, title, is_picture=True, decorate=gain),
    ]


def _draw_map(grid: np.ndarray, label: str, axes: Axes, cell: Cell, box_m: np.ndarray) -> None:
    west, south, east, north = box_m
    low, high = np.nanpercentile(grid, [0.1, 99])  # the foot of a mast would take half the scale
    image = axes.imshow(
        grid, style.COLORMAP, vmin=low, vmax=high, origin="lower", extent=(west, east, south, north)
    )
    axes.figure.colorbar(image, ax=axes, label=label, extend="both").ax.tick_params(labelsize=9)
    draw_sites(axes, cell)
