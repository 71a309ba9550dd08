"""The results of a run, and the forms that they can take."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from slotsim.metrics.sweep import Sweep
from slotsim.storage import document, rows

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure


class Results(Sweep):
    """One Point per combination of swept values, the last key varying fastest."""

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        points = [document.point_dict(point) for point in self.points]
        for index, (baseline, gap) in self.differences.items():
            points[index]["difference"] = {"baseline": baseline, **document.scopes_dict(gap)}
        return {"format": document.FORMAT, "points": points}

    def to_xarray(self) -> xarray.Dataset:
        """The variables of the results file, with their named dimensions and units."""
        from slotsim.storage.layout import dataset

        return dataset(self)

    def to_pandas(self) -> pandas.DataFrame:
        """One row per point, class or user, metric and bin: the table that `to_csv` writes.

        If replications are drops, the rows of the scope "drops" have each one's own values.
        """
        return rows.data_frame(self)

    def to_csv(self, path: str | Path) -> None:
        """Write the table of `to_pandas`, which needs no pandas."""
        rows.write_csv(path, rows.header(self), rows.rows(self))

    def plot(
        self, *metrics: str, x: str | None = None, preset: str = "screen", ax: Any = None
    ) -> Figure:
        """One figure of these metrics, such as "delay_s"; by default, of the main ones.

        Single numbers are drawn against the swept key `x`, and distributions along their own axis.
        """
        from slotsim.report.plots import figure

        return figure(self, metrics, x, preset, ax)

    def _repr_html_(self) -> str:
        from slotsim.report.overview import as_html

        return as_html(self)

    def __str__(self) -> str:
        from slotsim.report.overview import as_text

        return as_text(self)

    def __repr__(self) -> str:
        name = f" of {self.provenance.name}" if self.provenance else ""
        return f"<Results{name}: {len(self.points)} point{'s' * (len(self.points) != 1)}>"
