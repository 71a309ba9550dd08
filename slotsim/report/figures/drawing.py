"""From panels to a figure: their places on the page, and their legends."""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from slotsim.errors import InputError
from slotsim.report import style
from slotsim.report.figures.panels import SIMULATION, THEORY, Panel
from slotsim.report.presets import SCREEN, Preset, set_type

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STRIP = 0.5  # of a panel's height
_LEGEND_ROW_INCHES = 0.16
_HANDLE_LETTERS = 9  # the room that a legend's symbol takes


def draw(
    panels: Sequence[Panel], preset: Preset = SCREEN, ax: Any = None, among: Sequence[Panel] = ()
) -> Figure:
    """The panels in a new figure, or in the caller's axes, one for each.

    A family keeps its colour from one panel to the next, and through the panels `among`.
    """
    figure, cells = _new(panels, preset) if ax is None else _given(panels, preset, ax)
    families = _families([*among, *panels])
    for panel, axes in zip(panels, cells, strict=True):
        own = families if len(families) <= len(style.COLORS) else _families([panel])
        _draw_panel(panel, axes, style.looks(own, panel.classes), preset)
    set_type(figure, preset)
    for panel, axes in zip(panels, cells, strict=True):
        _legend(panel, axes, preset, is_own=ax is None)
    return figure


def _families(panels: Sequence[Panel]) -> list[str]:
    return list(dict.fromkeys(series.family for panel in panels for series in panel.series))


def _new(panels: Sequence[Panel], preset: Preset) -> tuple[Figure, list[Axes]]:
    has_strips = any(panel.is_strip for panel in panels)
    columns = preset.columns if has_strips else min(len(panels), preset.columns)
    rows: list[list[Panel]] = []
    for panel in panels:
        if not rows or panel.is_strip or rows[-1][0].is_strip or len(rows[-1]) == columns:
            rows.append([])
        rows[-1].append(panel)
    width, height = preset.panel_inches
    heights = [height * (_STRIP if row[0].is_strip else 1) for row in rows]
    legends = sum(max(_legend_shape(panel, preset)[0] for panel in row) for row in rows)
    inches = width * columns, sum(heights) + legends * _LEGEND_ROW_INCHES + 0.4 * has_strips
    figure, grid = style.figure(len(rows), columns, inches=inches, height_ratios=heights)
    cells: list[Axes] = []
    for number, row in enumerate(rows):
        own = grid[number * columns : (number + 1) * columns]
        if row[0].is_strip:
            own[0].set_subplotspec(own[0].get_gridspec()[number, :])  # type: ignore[index]
            above = rows[number - 1][0]
            if number and above.is_strip and above.xlabel == row[0].xlabel:
                own[0].sharex(cells[-1])
                cells[-1].tick_params(labelbottom=False)
                cells[-1].xaxis.label.set_visible(False)
        cells += own[: len(row)]
        for axes in own[len(row) :]:
            axes.remove()
    return figure, cells


def _given(panels: Sequence[Panel], preset: Preset, ax: Any) -> tuple[Figure, list[Axes]]:
    from matplotlib.axes import Axes

    cells = list(np.ravel(ax))
    if not all(isinstance(axes, Axes) for axes in cells):
        raise InputError(f"ax must be Matplotlib axes, or a list of them, and not {ax!r}")
    if preset != SCREEN:
        raise InputError("give preset or ax, not both: your own axes have their size and type")
    if len(cells) != len(panels):
        names = "; ".join(dict.fromkeys(panel.ylabel for panel in panels))
        raise InputError(
            f"this plot needs {len(panels)} axes and was given {len(cells)} ({names}); pass a "
            "list of that many, name one metric, or keep fewer points with where()"
        )
    figure = cells[0].get_figure(root=True)
    style.mend_saving(figure)
    return figure, cells


def _draw_panel(panel: Panel, axes: Axes, looks: dict[str, Any], preset: Preset) -> None:
    axes.set(xlabel=panel.xlabel, ylabel=panel.ylabel, xscale=panel.xscale, yscale=panel.yscale)
    if panel.title:
        fits = "$" in panel.title or "\n" in panel.title or panel.is_strip
        title = panel.title if fits else textwrap.fill(panel.title, preset.letters)
        axes.set_title(title, fontsize=10)
    for series in panel.series:
        look = looks[series.family] | {"label": series.label} | series.look
        if "series" in series.look and "color" not in series.look:
            del look["color"]
        if series.kind == THEORY:
            style.line(axes, series.x, series.y, **look)
        else:
            ci95 = series.ci95 if series.kind == SIMULATION else None
            style.points(axes, series.x, series.y, ci95, **{"bounds": panel.bounds} | look)
    if panel.xlim:
        axes.set_xlim(*panel.xlim)
    if panel.ylim:
        axes.set_ylim(*panel.ylim)
    if panel.decorate:
        panel.decorate(axes)


def _labels(panel: Panel) -> list[str]:
    labels = [*dict.fromkeys(s.label for s in panel.series if s.label[:1] != "_"), *panel.keys]
    return [] if labels == ["Simulation"] else labels


def _legend_shape(panel: Panel, preset: Preset) -> tuple[int, int]:
    """The lines and columns of a legend under the axes."""
    labels = _labels(panel) if panel.legend_below else []
    letters = _letters(panel, preset)
    columns = max(letters // (max(map(len, labels), default=0) + _HANDLE_LETTERS), 1)
    lines = sum(_folded(label, letters).count("\n") + 1 for label in labels)
    return -(-lines // columns), columns


def _letters(panel: Panel, preset: Preset) -> int:
    return preset.letters * (preset.columns if panel.is_strip else 1)


def _folded(label: str, letters: int) -> str:
    """Broken after its commas, where it would be wider than the panel."""
    first, *parts = label.split(", ")
    lines = [first]
    for part in parts:
        lines[-1] += ","
        if len(lines[-1]) + len(part) < letters - 4 or label.count("$") > label.count(r"\$"):
            lines[-1] += f" {part}"
        else:
            lines.append(part)
    return "\n".join(lines)


def _legend(panel: Panel, axes: Axes, preset: Preset, is_own: bool) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.transforms import offset_copy

    if panel.series and not _labels(panel) and not panel.is_picture:
        return
    options: dict[str, Any] = {}
    if preset.font_points:
        options = {"prop": axes.yaxis.label.get_fontproperties().copy(), "labelspacing": 0.3}
    # Under the caller's axes there may be no room.
    if panel.legend_below and is_own:
        with warnings.catch_warnings(action="ignore"):  # missing glyphs are told on saving
            box = axes.xaxis.get_tightbbox()
        depth = (axes.bbox.y0 - box.y0) / axes.figure.dpi if box else 0
        under = offset_copy(axes.transAxes, axes.get_figure(root=True), y=-depth)
        options |= {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under}
        options |= {"ncols": _legend_shape(panel, preset)[1], "borderaxespad": 0.2}
        options |= {"columnspacing": 1.2}
    keys = [Line2D([], [], label=label, **look) for label, look in panel.keys.items()]
    style.legend(axes, keys, **options | panel.legend)
    if panel.legend_below and (legend := axes.get_legend()):
        for text in legend.get_texts():
            text.set_text(_folded(text.get_text(), _letters(panel, preset)))
