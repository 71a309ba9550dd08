"""`slotsim show`."""

from pathlib import Path
from typing import Any

import click

from slotsim.cli import options
from slotsim.cli.messages import print_results
from slotsim.report.text import printable


@click.command("show")
@options.results_file
@options.where
@click.option("--point", type=click.IntRange(0), metavar="N", help="Print all of this one point.")
@options.as_json
def command(path: Path, where: dict[str, Any], point: int | None, as_json: bool) -> None:
    """Print the results in OUT.h5, or what its run has so far.

    A sweep shows the main metrics of each point, and a single point shows all of them.
    """
    from dataclasses import replace

    from slotsim.campaign import read

    results = read(path).where(where)
    if point is not None:
        if point >= len(results.points):
            last = len(results.points) - 1
            raise click.BadParameter(f"the last point is {last}.", param_hint="--point")
        results = replace(results, points=[results.points[point]])
    for finding in () if as_json else results.findings:
        click.echo("\n".join(map(printable, finding.message.splitlines())) + "\n")
    print_results(results, as_json)
