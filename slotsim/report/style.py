"""The one figure style: colour-blind safe, and readable in grey through markers and dashes.

Figures are built without pyplot and styled one by one, so a caller's backend, open figures and
rcParams stay as they were. Matplotlib is imported on first use.

    fig, (axes,) = style.figure()
    style.compare(axes, load, mean, ci95, theory, series=0, label=style.plain(class_name))
    axes.set(xlabel="Load", ylabel=style.label("Delay", "s"))
    style.legend(axes)
    style.save(fig, "delay.png")

Figures of results are better described as `panels.Panel`s, which also follow presets and `ax=`.
"""

from __future__ import annotations

import io
import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from slotsim.report.presets import SCREEN
from slotsim.report.text import label as label
from slotsim.report.text import printable
from slotsim.schedulers import NAMES, SCHEDULERS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, without the yellow that vanishes on white; then five of Paul Tol's.
COLORS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#332288", "#44AA99", "#AA4499"),
)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
GREY = "#666666"
COLORMAP = "viridis"  # its lightness rises steadily, so a heat map survives grey print
PANEL_INCHES = SCREEN.panel_inches
UNBOUNDED, PROBABILITY = (-np.inf, np.inf), (0.0, 1.0)

_ORDER = list(dict.fromkeys(["pf", "kh", "rr", *SCHEDULERS]))  # the usual three differ most
_SCHEDULER_SERIES = {SCHEDULERS[name].title.lower(): n for n, name in enumerate(_ORDER)}
_SCHEDULER_SERIES |= {alias: _ORDER.index(name) for alias, name in NAMES.items()}


def figure(
    rows: int = 1, columns: int = 1, *, inches: tuple[float, float] | None = None, **subplots: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row. Further keywords go to `Figure.subplots`."""
    from matplotlib.figure import Figure

    inches = inches or (PANEL_INCHES[0] * columns, PANEL_INCHES[1] * rows)
    fig = Figure(figsize=inches, layout="constrained")
    # Without pyplot, a notebook shows only figures that can draw themselves.
    vars(fig)["_repr_png_"] = partial(png, fig, 100)
    mend_saving(fig)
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


def looks(labels: Sequence[str], classes: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
    """For each label, the keywords of `points` and `line` that tell it from the others.

    A label that names a built-in scheduler, as "Max-rate, 8 users" does, has that scheduler's
    colour in every figure. Failing that, one that starts with one of `classes` has that class's.
    The marker and dashes then show the rest of the label.
    """
    rules, rests = {}, {}
    for text in labels:
        parts = text.lower().split(", ")
        if rule := next((part for part in parts if part in _SCHEDULER_SERIES), None):
            rules[text], rests[text] = _SCHEDULER_SERIES[rule], set(parts) - {rule}
    free = [n for n in range(len(COLORS)) if n not in rules.values()]
    if rules:  # another label, such as a plug-in's, should not pass for an absent scheduler
        free.sort(key=lambda n: n < len(SCHEDULERS))
    if not any(f"{text}, ".startswith(f"{name}, ") for text in labels for name in classes):
        classes = ()
    spare = [n for n in free if n >= len(classes)] or free
    for number, name in enumerate(classes):
        for text in labels:
            if text == name or (text not in rules and text.startswith(f"{name}, ")):
                rules[text], rests[text] = number, {text.removeprefix(name)}
    others = [text for text in dict.fromkeys(labels) if text not in rules]
    found: dict[str, dict[str, Any]] = {
        text: {"series": spare[n % len(spare)] if rules or classes else n}
        for n, text in enumerate(others)
    }
    variants = list(dict.fromkeys(map(frozenset, rests.values())))
    is_repeated = len(set(rules.values())) < len(rules)
    for text, own in rules.items():
        series = variants.index(frozenset(rests[text])) if is_repeated else own
        found[text] = {"series": series, "color": color(own)}
    return {text: {"color": color(look["series"])} | look for text, look in found.items()}


def bars(mean: ArrayLike, ci95: ArrayLike, bounds: tuple[float, float]) -> np.ndarray:
    """How far each interval reaches down and up, within the values that are possible."""
    mean, ci95 = np.broadcast_arrays(np.atleast_1d(mean), ci95)
    return np.minimum(ci95, np.maximum([mean - bounds[0], bounds[1] - mean], 0))


def points(
    axes: Axes,
    x: ArrayLike,
    mean: ArrayLike,
    ci95: ArrayLike | None = None,
    *,
    series: int = 0,
    label: str | None = None,
    joined: bool = False,
    bounds: tuple[float, float] = UNBOUNDED,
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
    reach = None if ci95 is None else bars(mean, ci95, bounds)
    axes.errorbar(x, mean, yerr=reach, label=label, **(look | overrides))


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


def legend(axes: Axes, keys: Sequence[Any] = (), **options: Any) -> None:
    """A legend with one entry per label, overlaying whatever shares it. Nothing if unlabelled."""
    entries: dict[str, tuple[Any, ...]] = {}
    for handle, text in zip(*axes.get_legend_handles_labels(), strict=True):
        entries[text] = (*entries.get(text, ()), handle)
    entries |= {key.get_label(): (key,) for key in keys}
    if entries:
        look: dict[str, Any] = {
            "fontsize": 8,
            "title_fontsize": 8,
            "edgecolor": "none",
            "handlelength": 3,
        }
        axes.legend(list(entries.values()), list(entries), **(look | options))


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Log one line for all the glyphs that the font lacks, in place of Matplotlib's warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    missing = set()
    for each in caught:
        if glyph := re.match(r"Glyph (\d+) .*missing from", str(each.message)):
            missing.add(chr(int(glyph[1])))
        elif "natively" not in str(each.message):  # which only repeats that for some scripts
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    if missing:
        logging.getLogger("slotsim").warning(
            "the figure's font lacks %s, drawn as a box; use a name in Latin, Greek or Cyrillic "
            "letters",
            printable(" ".join(sorted(missing))),
        )


def mend_saving(fig: Figure) -> None:
    """Make the figure's own `savefig` embed TrueType fonts, as publishers refuse Type 3."""
    vars(fig)["savefig"] = partial(_savefig, fig)


def _savefig(fig: Figure, *arguments: Any, **keywords: Any) -> None:
    import matplotlib

    settings: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "slotsim"}
    with matplotlib.rc_context(settings), plain_warnings():
        type(fig).savefig(fig, *arguments, **keywords)


def png(fig: Figure, dots_per_inch: int = SCREEN.dots_per_inch) -> bytes:
    return image(fig, "png", dots_per_inch)


def image(fig: Figure, form: str, dots_per_inch: int = SCREEN.dots_per_inch) -> bytes:
    """The figure as "png", "pdf" or "svg". The same figure gives the same bytes."""
    content = io.BytesIO()
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(form)
    _savefig(fig, content, format=form, dpi=dots_per_inch, metadata=undated)
    return content.getvalue()


def save(fig: Figure, path: str | Path) -> Path:
    """Write the figure in the format that the suffix names, creating its folder."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(image(fig, path.suffix[1:].lower() or "png"))
    return path
