"""`slotsim capacity`."""

from pathlib import Path
from typing import Any

import click

from slotsim.cli import options
from slotsim.cli.messages import print_json, print_results, say, warn
from slotsim.report.progress import ProgressDisplay
from slotsim.report.text import printable


@click.command("capacity")
@options.scenario
@click.option("--max-delay-s", type=float, metavar="X", help="The largest mean delay of a flow.")
@click.option(
    "--percentile",
    type=float,
    metavar="P",
    help="Hold this percentile of the delay to --max-delay-s, such as 95, and not the mean.",
)
@click.option("--max-blocking", type=float, metavar="P", help="The largest blocking probability.")
@click.option(
    "--class",
    "classes",
    multiple=True,
    metavar="NAME",
    help="Hold this class to the limits, in place of the cell as a whole. May be repeated.",
)
@click.option(
    "--precision",
    type=float,
    metavar="F",
    help="The wanted 95% interval, as a fraction of the scale.  [default: 0.01; fluid, 0.005]",
)
@click.option(
    "-o",
    "--output",
    metavar="OUT.h5",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the answer and the results at that load, for `report`, `plot` and `show`.",
)
@options.force
@options.overrides
@options.jobs
@options.as_json
def command(
    source: str,
    output: Path | None,
    force: bool,
    overrides: dict[str, Any],
    as_json: bool,
    **settings: Any,
) -> None:
    """Find the largest traffic.scale at which SCENARIO meets a delay or blocking target.

    The search starts from theory, and simulates until the answer has the wanted interval. With
    sessions, the answer is also given in users. The exit status is 1 if no load meets the target,
    or if every load does.
    """
    from slotsim.scenario import load
    from slotsim.storage.durable import refuse_existing
    from slotsim.studies.capacity import capacity

    if output and output.suffix.lower() not in (".h5", ".hdf5"):
        raise click.BadParameter("the name must end in .h5.", param_hint="-o")
    refuse_existing([output] if output and not force else [])
    scenario = load(source, overrides)
    with ProgressDisplay("Trying a load") as display:
        found = capacity(scenario, progress=display, **settings)
    if output:
        found.save(output)
    if as_json:
        print_json(found.to_dict())
        warn(found.results.warnings)
    else:
        click.echo("\n".join(map(printable, str(found).splitlines())) + "\n")
        print_results(found.results, as_json=False)
    if output:
        say(f"Results are in {output}")
