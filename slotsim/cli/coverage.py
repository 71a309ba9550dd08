"""`slotsim coverage`."""

from pathlib import Path
from typing import Any

import click

from slotsim.cli import options
from slotsim.cli.messages import print_json, say, warn


@click.command("coverage")
@options.scenario
@click.option(
    "-o",
    "--output",
    "folder",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write the maps and CDFs here.  [default: coverage-maps; with --json, nowhere]",
)
@click.option(
    "--users",
    type=click.IntRange(2000, 10**7),
    default=100_000,
    show_default=True,
    metavar="N",
    help="Users to drop.",
)
@options.overrides
@options.as_json
def command(
    source: str, folder: Path | None, users: int, overrides: dict[str, Any], as_json: bool
) -> None:
    """Give the SINR and coupling gain before fast fading, of users spread evenly in SCENARIO.

    They cover the whole network in the network engine, and otherwise the one sector that is
    scheduled. Only the layout matters, and nothing is simulated in time.
    """
    from slotsim.report import style
    from slotsim.report.figures import coverage as report
    from slotsim.report.figures import drawing
    from slotsim.report.tables import print_table
    from slotsim.scenario import load
    from slotsim.studies import coverage

    scenario = load(source, overrides)
    # Numba would import a folder named "coverage" in place of that package, and fail.
    folder = folder or (None if as_json else Path("coverage-maps"))
    found = coverage.coverage(scenario, users)
    if as_json:
        print_json(found.to_dict())
    else:
        print_table(report.table(found.scenario, found.users, found.percentiles))
    warn(coverage.notices(found.scenario))
    if folder:
        box_m, grids = coverage.level_map(found.scenario)
        panels = report.maps(found.scenario.cell, box_m, grids._asdict())
        style.save(drawing.draw(panels + report.cdfs(found.percentiles)), folder / "coverage.png")
        report.write_percentiles(folder / "coverage.csv", found.percentiles)
        say(f"Wrote coverage.png and coverage.csv in {folder}")
