"""`slotsim report`."""

from pathlib import Path
from typing import Any

import click

from slotsim.cli import options
from slotsim.cli.messages import warn


@click.command("report")
@options.results_file
@click.option(
    "-o",
    "--output",
    metavar="FILE.html",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The page to write.  [default: OUT.html, beside OUT.h5]",
)
@options.where
@options.force
def command(path: Path, output: Path | None, where: dict[str, Any], force: bool) -> None:
    """Write OUT.h5 as one HTML page that needs no other file.

    It says what was run, and has the warnings, the main numbers beside theory, the figures, and
    the commands that run it again.
    """
    from slotsim.campaign import read
    from slotsim.report.html import results as results_page
    from slotsim.report.text import printable
    from slotsim.storage.durable import write_files

    if output and output.suffix.lower() not in (".html", ".htm"):
        raise click.BadParameter("the name must end in .html.", param_hint="-o")
    results = read(path).where(where)
    output = output or path.with_suffix(".html")
    html = results_page.render(results, path.name, where)
    write_files({output: html.encode(errors="backslashreplace")}, force)
    warn(results.warnings)
    click.echo(printable(output))
