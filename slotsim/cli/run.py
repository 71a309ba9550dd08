"""`slotsim run`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from slotsim.cli import options
from slotsim.cli.messages import print_results, say


@click.command("run")
@options.scenario
@click.option(
    "-o",
    "--output",
    metavar="OUT.h5",
    type=click.Path(path_type=Path),
    help="The results file.  [default: NAME.h5 in this folder]",
)
@options.overrides
@options.jobs
@click.option("--cluster", metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
@options.time_limit
@click.option(
    "--checkpoint",
    "checkpoint_s",
    metavar="TIME",
    default="30s",
    show_default=True,
    callback=options.seconds,
    help="How often unfinished replications are saved.",
)
@click.option("--force", is_flag=True, help="Replace the results of a different scenario.")
@options.as_json
def command(
    source: str,
    output: Path | None,
    overrides: dict[str, Any],
    cluster: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Simulate SCENARIO, a file or a shipped example, and print results with theory beside them.

    The same command again resumes, and runs only what is missing. So does one with more
    replications or more sweep values.
    """
    from slotsim.campaign import PointsFailed, run
    from slotsim.campaign.cluster import connect
    from slotsim.scenario import load

    scenario = load(source, overrides)
    output = output or Path(f"{scenario.name}.h5")
    with ExitStack() as stack:
        client = stack.enter_context(connect(cluster)) if cluster else None
        try:
            results = run(scenario, output, executor=client, progress=True, **settings)
        except PointsFailed as error:
            print_results(error.results, as_json)
            raise
    print_results(results, as_json)
    if results.complete:
        say(f"Results are in {output}")
    else:
        say(f"Stopped at the time limit, with what is done in {output}. The same command resumes.")
