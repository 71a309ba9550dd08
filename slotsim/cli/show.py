"""`slotsim show`."""

from pathlib import Path
from typing import Any

import click

from slotsim.cli import options
from slotsim.cli.messages import print_answer, print_results
from slotsim.report.text import printable


@click.command("show")
@options.results_files
@options.where
@click.option("--point", type=click.IntRange(0), metavar="N", help="Print all of this one point.")
@options.columns
@options.labels
@options.everything
@options.as_json
def command(
    paths: tuple[Path, ...],
    where: dict[str, Any],
    point: int | None,
    metrics: tuple[str, ...],
    labels: tuple[str, ...],
    everything: bool,
    as_json: bool,
) -> None:
    """Print the main results in OUT.h5, or what its run has so far, in one screen.

    Several files are set side by side, with the keys in which they differ, and with each one's
    difference from the first.
    """
    from dataclasses import replace

    if metrics and (everything or as_json):
        raise click.UsageError("--all and --json have every metric; leave out -m.")
    results = options.results(paths, where, labels)
    if point is not None:
        if point >= len(results.points):
            last = len(results.points) - 1
            raise click.BadParameter(f"the last point is {last}.", param_hint="--point")
        results = replace(results, points=[results.points[point]])
    found = [line for each in results.findings for line in [*each.message.splitlines(), ""]]
    for line in () if as_json else found:
        click.echo(printable(line))
    if metrics or not (everything or as_json or point is not None):
        print_answer(results, metrics, len(found))
    else:
        print_results(results, as_json)
