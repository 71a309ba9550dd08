"""The results of a run, and the forms that they can take."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from slotsim.metrics.sweep import Sweep
from slotsim.storage import document, rows
from slotsim.storage.durable import refuse_existing, write_files

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure


class Results(Sweep):
    """What `run`, `read` and `predict` return: one point for each combination of swept values.

    The last key of the sweep varies fastest. Printed, or in a notebook, results show as tables.

    Args:
        points: each has its swept values as `params`, and its Estimates by key as
            `metrics`.
        provenance: the scenario's text and files, and the versions that ran it.

    Example:
        >>> results.points[0].params
        {'traffic.scale': 0.5}
    """

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints.

        Example:
            >>> sorted(results.to_dict())
            ['format', 'points']
        """
        points = [document.point_dict(point) for point in self.points]
        for index, (baseline, gap) in self.differences.items():
            points[index]["difference"] = {"baseline": baseline, **document.scopes_dict(gap)}
        return {"format": document.FORMAT, "points": points}

    def to_xarray(self) -> xarray.Dataset:
        """The variables of the results file, with named dimensions and units. Needs xarray.

        Example:
            >>> results.to_xarray().cell_delay_s.units
            's'
        """
        from slotsim.storage.layout import dataset

        return dataset(self)

    def to_pandas(self, wide: bool = False) -> pandas.DataFrame:
        """A table: by default a long one, with a row for each point, class or user, metric and bin.

        If replications are drops, its rows of the scope "drops" have each one's own values.

        Args:
            wide: give a row for each point, with a column for each swept key and for each
                single number of the cell and the classes. Beside a column such as
                "cell.delay_s" stand "cell.delay_s_ci95" and, where there is theory, "…_theory"
                and "…_exact".

        Example:
            >>> table = results.to_pandas(wide=True)
            >>> table["classes.web.delay_s"].round(1).tolist()
            [0.5, 0.8]
        """
        return rows.data_frame(self, wide)

    def to_csv(self, path: str | Path, wide: bool = False) -> None:
        """Write the table of `to_pandas`, which needs no pandas.

        Args:
            path: the file to write or replace.
            wide: as for `to_pandas`.

        Example:
            >>> results.to_csv("queue.csv", wide=True)
        """
        rows.write_csv(path, *rows.table(self, wide))

    def to_hdf5(self, path: str | Path, force: bool = False) -> None:
        """Write a file that `read` opens, say of results that `compare` has merged.

        It has every number and scenario, but no flow log and no raw work for a run to resume.

        Args:
            path: the file to write.
            force: replace it if it exists.

        Example:
            >>> results.to_hdf5("copy.h5")
        """
        from slotsim.metrics.comparison import merged, names_for
        from slotsim.storage.writing import creating, write_results

        refuse_existing(() if force else [Path(path)])
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with creating(Path(path)) as file:
            write_results(file, merged([(names_for([self])[0], self)]), lambda: None)

    def to_latex(self, *metrics: str) -> str:
        """Tables for a paper, with intervals. They need no LaTeX package.

        Args:
            metrics: names as for `metric`; by default, those of the short answer.

        Example:
            >>> "tabular" in results.to_latex("delay_s")
            True
        """
        from slotsim.report.tables.latex import document

        return document(self, metrics)

    def labelled(self, labels: Mapping[str, str]) -> Self:
        """A copy whose tables and figures have your own names for some series and rows.

        Args:
            labels: the new name for each class, swept value or file, as a table or a legend
                now shows it.

        Example:
            >>> results.labelled({"web": "Pages", "0.5": "Light load"}).points[0].params
            {'traffic.scale': 'Light load'}
        """
        from slotsim.report.labels import labelled

        return replace(self, points=labelled(self.points, labels)) if labels else self

    def plot(
        self, *metrics: str, x: str | None = None, preset: str = "screen", ax: Any = None
    ) -> Figure:
        """One figure of these metrics; by default, of all the main ones.

        Args:
            metrics: names as for `metric`, or those of the default figures, such as "cdf".
            x: the swept key to draw single numbers along, or a metric to draw them against. By
                default it is the key with the most values. Distributions have their own axis.
            preset: "screen"; "ieee-column", 3.5 inches wide in 8-point Times; or "ieee-page",
                7.16 inches wide.
            ax: Matplotlib axes to draw in, or a list with one for each panel.

        Returns:
            The Matplotlib figure, whose `savefig` embeds TrueType fonts.

        Example:
            >>> figure = results.plot("delay_s", x="throughput_kbps", preset="ieee-column")
            >>> figure.savefig("delay.pdf")
        """
        from slotsim.report.figures.topics import figure

        return figure(self, metrics, x, preset, ax)

    def report(self, path: str | Path) -> None:
        """Write the page of `slotsim report`, which needs no other file.

        Args:
            path: the HTML file to write or replace.

        Example:
            >>> results.report("queue.html")
        """
        from slotsim.report.html.results import render

        write_files({Path(path): render(self).encode(errors="backslashreplace")}, force=True)

    def _repr_html_(self) -> str:
        from slotsim.report.tables.overview import whole_html

        return whole_html(self)

    def __str__(self) -> str:
        from slotsim.report.tables.overview import whole_text

        return whole_text(self)

    def __repr__(self) -> str:
        name = f" of {self.provenance.name}" if self.provenance else ""
        return f"<Results{name}: {len(self.points)} point{'s' * (len(self.points) != 1)}>"
