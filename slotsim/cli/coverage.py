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
    help="Write maps, CDFs and tables here.  [default: coverage-maps; with --json, nowhere]",
)
@click.option(
    "--users",
    type=click.IntRange(2000, 10**7),
    default=100_000,
    show_default=True,
    metavar="N",
    help="Users to drop.",
)
@click.option(
    "--below",
    "below_db",
    type=float,
    metavar="DB",
    help="Report the holes under this SINR.  [default: -4; with --json, none]",
)
@options.overrides
@options.as_json
def command(
    source: str,
    folder: Path | None,
    users: int,
    below_db: float | None,
    overrides: dict[str, Any],
    as_json: bool,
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
    found = coverage.coverage(scenario, users, coverage.BELOW_DB if below_db is None else below_db)
    box_m, grids = coverage.level_map(found.scenario)
    cell, holes = found.scenario.cell, coverage.holes(found, box_m, grids)
    if as_json:
        print_json(found.to_dict() | ({} if below_db is None else {"holes": holes}))
    else:
        print_table(report.table(found.scenario, found.users, found.percentiles))
        click.echo(report.about_holes(holes))
    warn(coverage.notices(found.scenario))
    if folder:
        panels = report.maps(cell, box_m, grids._asdict(), holes)
        style.save(drawing.draw(panels + report.cdfs(found.percentiles)), folder / "coverage.png")
        report.write_percentiles(folder / "coverage.csv", found.percentiles)
        report.write_grid(folder / "coverage-grid.csv", coverage.level_rows(cell, box_m, grids))
        say(f"Wrote coverage.png, coverage.csv and coverage-grid.csv in {folder}")
