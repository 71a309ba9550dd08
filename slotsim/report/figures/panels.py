"""A figure described as data, so that its plot, CSV and HDF5 files cannot differ."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slotsim.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIMULATION, THEORY, PAPER = "simulation", "theory", "paper"


class Series(NamedTuple):
    label: str
    kind: str
    x: np.ndarray  # numbers, or names of categories
    y: np.ndarray
    ci95: np.ndarray
    family: str  # series of one family share a colour
    look: dict[str, Any]  # Matplotlib keywords


@dataclass
class Panel:
    """One pair of axes. Series with one label share a colour and a legend entry.

    `like` gives a series the colour of another label. Further keywords go to Matplotlib.
    """

    xlabel: str
    ylabel: str
    title: str = ""
    xscale: str = "linear"
    yscale: str = "linear"
    xlim: tuple[float | None, float | None] | None = None
    ylim: tuple[float | None, float | None] | None = None
    legend: dict[str, Any] = field(default_factory=dict)  # e.g. {"loc": "lower left"}
    decorate: Callable[[Axes], object] | None = None  # draws whatever is not data
    series: list[Series] = field(default_factory=list)
    bounds: tuple[float, float] | None = None  # of y, at which its intervals end
    legend_below: bool = False  # where it can hide nothing
    keys: dict[str, dict[str, Any]] = field(default_factory=dict)  # more legend lines, by label
    classes: Sequence[str] = ()  # a series whose label starts with one of these has its colour
    is_picture: bool = False  # `decorate` draws the data, so it needs no series
    is_strip: bool = False  # low and as wide as the figure, above the next strip with its x

    def __post_init__(self) -> None:
        is_probability = re.search(r"[Pp]robability|^P\(", self.ylabel)
        self.bounds = self.bounds or (style.PROBABILITY if is_probability else style.UNBOUNDED)

    def points(self, label: str, x: ArrayLike, value: Any, like: str = "", **look: Any) -> None:
        """Simulation: markers with intervals, from anything with `.mean` and `.ci95`."""
        self._add(label, SIMULATION, x, value.mean, value.ci95, like, look)

    def line(self, label: str, x: ArrayLike, y: ArrayLike, like: str = "", **look: Any) -> None:
        """Theory: a line."""
        self._add(label, THEORY, x, y, np.nan, like, look)

    def compare(self, label: str, x: ArrayLike, value: Any, theory: ArrayLike) -> None:
        """Simulated points and their theory's line, on the same x."""
        self.points(label, x, value)
        self.line(label, x, theory)

    def printed(self, label: str, x: ArrayLike, y: ArrayLike, like: str = "", **look: Any) -> None:
        """Values that a paper prints: crosses."""
        self._add(label, PAPER, x, y, np.nan, like, {"marker": "x", "markersize": 7} | look)

    def _add(
        self, label: str, kind: str, x: Any, y: Any, ci95: Any, like: str, look: dict[str, Any]
    ) -> None:
        x = np.atleast_1d(x)
        y, ci95 = (np.broadcast_to(np.asarray(a, dtype=float), x.shape) for a in (y, ci95))
        self.series.append(Series(label, kind, x, y, ci95, like or label, look))


def write_csv(panels: Sequence[Panel], path: Path) -> None:
    """One row a point, with empty cells where there is no value."""
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["panel", "title", "series", "kind", "x_label", "y_label", "x", "y", "ci95"])
        for number, panel in enumerate(panels, 1):
            for series in panel.series:
                names = [number, panel.title, series.label, series.kind, panel.xlabel, panel.ylabel]
                for x, *values in zip(series.x, series.y, series.ci95, strict=True):
                    table.writerow([*names, x, *("" if np.isnan(v) else v for v in values)])


def write_hdf5(panels: Sequence[Panel], path: Path, attributes: Mapping[str, Any]) -> None:
    """Groups /panelN/seriesM, each with y and ci95 along the dimension x."""
    import h5py

    with h5py.File(path, "w", track_order=True) as file:
        file.attrs.update(attributes)
        for number, panel in enumerate(panels, 1):
            parent = file.create_group(f"panel{number}", track_order=True)
            parent.attrs["title"] = panel.title
            for index, series in enumerate(panel.series, 1):
                group = parent.create_group(f"series{index}")
                group.attrs.update(label=series.label, kind=series.kind)
                names = series.x.dtype.kind == "U"
                group["x"] = series.x.astype(h5py.string_dtype()) if names else series.x
                group["x"].make_scale("x")
                group["x"].attrs.update(_described(panel.xlabel))
                for name, values in (("y", series.y), ("ci95", series.ci95)):
                    group[name] = values
                    group[name].dims[0].attach_scale(group["x"])
                    group[name].attrs.update(_described(panel.ylabel))


def _described(label: str) -> dict[str, str]:
    """The name and units in an axis label such as "Delay (s)"."""
    name, bracket, units = label.rpartition(" (")
    if bracket and units.endswith(")"):
        return {"long_name": name, "units": units[:-1]}
    return {"long_name": label, "units": "1"}
