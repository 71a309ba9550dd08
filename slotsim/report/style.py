"""The one figure style: colour-blind safe, and readable in grey through markers and dashes.

Figures are built without pyplot and styled one by one, so a caller's backend, open figures and
rcParams stay as they were. Matplotlib is imported on first use.

    fig, (axes,) = style.figure()
    style.compare(axes, load, mean, ci95, theory, series=0, label=style.plain(class_name))
    axes.set(xlabel="Load", ylabel=style.label("Delay", "s"))
    style.legend(axes)
    style.save(fig, "delay.png")
"""

from __future__ import annotations

import io
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from slotsim.report.text import label as label
from slotsim.report.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, without the yellow that vanishes on white.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
GREY = "#666666"
COLORMAP = "viridis"  # its lightness rises steadily, so a heat map survives grey print
PANEL_INCHES = (5.2, 3.6)
DOTS_PER_INCH = 160


def figure(
    rows: int = 1, columns: int = 1, *, inches: tuple[float, float] | None = None, **subplots: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row. Further keywords go to `Figure.subplots`."""
    from matplotlib.figure import Figure

    inches = inches or (PANEL_INCHES[0] * columns, PANEL_INCHES[1] * rows)
    fig = Figure(figsize=inches, layout="constrained")
    # Without pyplot, a notebook shows only figures that can draw themselves.
    vars(fig)["_repr_png_"] = partial(png, fig, 100)
    panels = list(fig.subplots(rows, columns, squeeze=False, **subplots).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#E4E4E4", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=9)
    return fig, panels


def plain(text: object) -> str:
    """A user's name for something, made safe to draw: never mathematics, never a hidden label."""
    drawn = printable(text).replace("$", r"\$")
    return "\u200b" + drawn if drawn.startswith("_") else drawn


def color(series: int) -> str:
    return COLORS[series % len(COLORS)]


def points(
    axes: Axes,
    x: ArrayLike,
    mean: ArrayLike,
    ci95: ArrayLike | None = None,
    *,
    series: int = 0,
    label: str | None = None,
    joined: bool = False,
    **overrides: Any,
) -> None:
    """Simulation: open markers with 95% intervals, `joined` by a thin line if asked."""
    look: dict[str, Any] = {
        "color": color(series),
        "marker": MARKERS[series % len(MARKERS)],
        "markersize": 5,
        "markerfacecolor": "none",
        "linestyle": DASHES[series % len(DASHES)] if joined else "none",
        "linewidth": 0.8,
        "elinewidth": 0.9,
        "capsize": 2,
        "zorder": 3,
    }
    axes.errorbar(x, mean, yerr=ci95, label=label, **(look | overrides))


def line(
    axes: Axes,
    x: ArrayLike,
    y: ArrayLike,
    *,
    series: int = 0,
    label: str | None = None,
    **overrides: Any,
) -> None:
    """Theory: a line in the colour of the same series' points."""
    look: dict[str, Any] = {
        "color": color(series),
        "linestyle": DASHES[series % len(DASHES)],
        "linewidth": 1.4,
    }
    axes.plot(x, y, label=label, **(look | overrides))


def compare(
    axes: Axes,
    x: ArrayLike,
    mean: ArrayLike,
    ci95: ArrayLike | None,
    theory: ArrayLike | None = None,
    *,
    series: int = 0,
    label: str | None = None,
) -> None:
    """Simulated points and their theory's line. Give both one label, and `legend` merges them."""
    if np.isfinite(mean).any():
        points(axes, x, mean, ci95, series=series, label=label)
    if theory is not None and np.isfinite(theory).any():
        line(axes, x, theory, series=series, label=label)


def legend(axes: Axes, **options: Any) -> None:
    """A legend with one entry per label, overlaying whatever shares it. Nothing if unlabelled."""
    entries: dict[str, tuple[Any, ...]] = {}
    for handle, text in zip(*axes.get_legend_handles_labels(), strict=True):
        entries[text] = (*entries.get(text, ()), handle)
    if entries:
        look: dict[str, Any] = {
            "fontsize": 8,
            "title_fontsize": 8,
            "edgecolor": "none",
            "handlelength": 3,
        }
        axes.legend(list(entries.values()), list(entries), **(look | options))


def png(fig: Figure, dots_per_inch: int = DOTS_PER_INCH) -> bytes:
    return image(fig, "png", dots_per_inch)


def image(fig: Figure, form: str, dots_per_inch: int = DOTS_PER_INCH) -> bytes:
    """The figure as "png", "pdf" or "svg". The same figure gives the same bytes."""
    import matplotlib

    content = io.BytesIO()
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(form)
    # Publishers refuse Type 3 fonts.
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "slotsim"}):
        fig.savefig(content, format=form, dpi=dots_per_inch, metadata=undated)
    return content.getvalue()


def save(fig: Figure, path: str | Path) -> Path:
    """Write the figure in the format that the suffix names, creating its folder."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(image(fig, path.suffix[1:].lower() or "png"))
    return path
