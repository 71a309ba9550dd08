"""`slotsim capacity`."""

from typing import Any

import click

from slotsim.cli import options
from slotsim.cli.messages import print_json, print_results, warn
from slotsim.report.progress import ProgressDisplay
from slotsim.report.text import printable


@click.command("capacity")
@options.scenario
@click.option("--max-delay-s", type=float, metavar="X", help="The largest mean delay of a flow.")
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
@options.overrides
@options.jobs
@options.as_json
def command(source: str, overrides: dict[str, Any], as_json: bool, **settings: Any) -> None:
    """Find the largest traffic.scale at which SCENARIO meets a delay or blocking target.

    The search starts from theory, and simulates until the answer has the wanted interval. The exit
    status is 1 if no load meets the target, or if every load does.
    """
    from slotsim.scenario import load
    from slotsim.studies.capacity import capacity

    scenario = load(source, overrides)
    with ProgressDisplay("Trying a load") as display:
        found = capacity(scenario, progress=display, **settings)
    if as_json:
        print_json(found.to_dict())
        warn(found.results.warnings)
    else:
        click.echo("\n".join(map(printable, str(found).splitlines())) + "\n")
        print_results(found.results, as_json=False)
