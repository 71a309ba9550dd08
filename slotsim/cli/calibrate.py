"""`slotsim calibrate`."""

import os
from pathlib import Path
from typing import Any

import click

from slotsim.cli import options
from slotsim.cli.messages import print_json, say, warn
from slotsim.errors import InputError
from slotsim.report.progress import ProgressDisplay


@click.command("calibrate")
@options.scenario
@click.option(
    "-o",
    "--output",
    metavar="FLUID.toml",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The fluid scenario to write.  [default: NAME-fluid.toml in this folder]",
)
@click.option(
    "--bands", type=click.IntRange(1), metavar="N", help="Bands of distance.  [default: 5]"
)
@click.option(
    "--flows",
    type=click.IntRange(1, 10**12),
    default=200_000,
    show_default=True,
    metavar="N",
    help="Lengthen the scenario until its replications have this many arrivals in all.",
)
@options.overrides
@options.jobs
@options.force
@options.as_json
def command(
    source: str,
    output: Path | None,
    overrides: dict[str, Any],
    force: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Write the fluid DPS scenario that stands in for SCENARIO, and report its error on delay.

    SCENARIO has flows placed in the cell. Their slot shares are measured by band of distance in
    the slot engine, and become the weights of the fluid engine's classes.
    """
    from slotsim.report.tables import print_table
    from slotsim.scenario import load
    from slotsim.storage.durable import replacing
    from slotsim.studies.calibrate import calibrate

    scenario = load(source, overrides)
    output = output or Path(f"{scenario.name}-fluid.toml")
    if output.exists() and not force:
        raise InputError(f"{output} exists; choose another output, or replace it with --force")
    output.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(output.parent, os.W_OK):
        raise InputError(f"cannot write {output}; choose another output")
    with ProgressDisplay() as display:
        found = calibrate(scenario, progress=display, **settings)
    if as_json:
        print_json(found.to_dict() | {"file": str(output)})
    else:
        for table in found.tables():
            print_table(table)
    warn(found.warnings)
    with replacing(output) as file:
        file.write(found.to_toml().encode())
    say(f"The fluid scenario is in {output}")
