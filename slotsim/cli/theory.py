"""`slotsim theory`."""

from typing import Any

import click

from slotsim.cli import options
from slotsim.cli.messages import print_results, say


@click.command("theory")
@options.scenario
@options.overrides
@options.as_json
def command(source: str, overrides: dict[str, Any], as_json: bool) -> None:
    """Print what the formulas say of SCENARIO, without simulating or executing anything."""
    from slotsim.campaign import predict
    from slotsim.scenario import load

    results = predict(load(source, overrides))
    print_results(results, as_json)
    if not any(point.metrics for point in results.points):
        say("No formula applies to this scenario; `slotsim run` simulates it.")
