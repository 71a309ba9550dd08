"""`slotsim report`."""

from pathlib import Path
from typing import Any

import click

from slotsim.cli import options
from slotsim.cli.messages import remind


@click.command("report")
@options.results_files
@click.option(
    "-o",
    "--output",
    metavar="FILE.html",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The page to write.  [default: OUT.html, beside OUT.h5]",
)
@options.where
@options.labels
@options.force
def command(
    paths: tuple[Path, ...],
    output: Path | None,
    where: dict[str, Any],
    labels: tuple[str, ...],
    force: bool,
) -> None:
    """Write OUT.h5 as one HTML page that needs no other file.

    It opens with the answer and its main figure. Then come the warnings, the other figures and
    numbers, and what was run. Several files are set side by side.
    """
    from slotsim.report.html import results as results_page
    from slotsim.report.text import printable
    from slotsim.storage.durable import write_files

    if output and output.suffix.lower() not in (".html", ".htm"):
        raise click.BadParameter("the name must end in .html.", param_hint="-o")
    results = options.results(paths, where, labels)
    output = output or paths[0].with_name(f"{options.stem(paths)}.html")
    html = results_page.render(results, paths[0].name, where)
    write_files({output: html.encode(errors="backslashreplace")}, force)
    remind(results)
    click.echo(printable(output))
