"""`slotsim plot`."""

from pathlib import Path
from typing import Any

import click

from slotsim.cli import options
from slotsim.cli.messages import remind
from slotsim.report.presets import PRESETS

FORMATS = ("png", "pdf", "svg")


@click.command("plot")
@options.results_files
@click.option(
    "-o",
    "--output",
    metavar="PATH",
    type=click.Path(path_type=Path),
    default=".",
    help="A folder for a figure a topic, or one .png, .pdf or .svg file.  [default: this folder]",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(FORMATS, case_sensitive=False),
    default="png",
    show_default=True,
    help="Of the figures in a folder.",
)
@click.option(
    "-m",
    "--metric",
    "--figure",
    "metrics",
    multiple=True,
    metavar="NAME",
    help="Draw this metric, such as delay_s or cell.blocking, or this one of the default figures, "
    "such as cdf. May be repeated.",
)
@click.option(
    "--x",
    metavar="NAME",
    help="The swept key to draw along, or a metric to draw against.  "
    "[default: the key with most values]",
)
@click.option(
    "--preset",
    type=click.Choice(list(PRESETS), case_sensitive=False),
    default="screen",
    show_default=True,
    help="The size and type: ieee-column is 3.5 inches wide, in 8-point Times.",
)
@options.where
@options.labels
@options.force
def command(
    paths: tuple[Path, ...],
    output: Path,
    form: str,
    metrics: tuple[str, ...],
    x: str | None,
    preset: str,
    where: dict[str, Any],
    labels: tuple[str, ...],
    force: bool,
) -> None:
    """Draw OUT.h5: metrics against the swept key, shares by position, and delay tails.

    Random drops also give the CDF of user throughput. Several files are drawn together.
    Markers are simulation, with 95% intervals, and thick lines are theory.

    \b
      slotsim plot drops.h5 --figure cdf --preset ieee-column -o cdf.pdf
      slotsim plot alpha.h5 -m cell.throughput_kbps --x throughput_jain
    """
    from slotsim.report import style
    from slotsim.report.figures import topics as plots
    from slotsim.report.text import printable
    from slotsim.storage.durable import write_files

    suffix = output.suffix[1:].lower()
    if suffix in ("jpg", "jpeg", "gif", "eps", "tif", "tiff", "webp", "csv", "h5", "html"):
        raise click.BadParameter("name a folder, or a .png, .pdf or .svg file.", param_hint="-o")
    results = options.results(paths, where, labels)
    dots = PRESETS[preset].dots_per_inch
    if suffix in FORMATS:
        files = {output: style.image(plots.figure(results, metrics, x, preset), suffix, dots)}
    else:
        files = {
            output / f"{options.stem(paths)}-{topic}.{form}": style.image(figure, form, dots)
            for topic, figure in plots.figures(results, metrics, x, preset).items()
        }
    write_files(files, force)
    remind(results)
    for written in files:
        click.echo(printable(written))
