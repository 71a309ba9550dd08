"""`slotsim run`."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import click

from slotsim.cli import options
from slotsim.cli.messages import print_answer, print_results, say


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
@options.everything
@options.as_json
def command(
    source: str,
    output: Path | None,
    overrides: dict[str, Any],
    cluster: str | None,
    everything: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Simulate SCENARIO, a file or a shipped example, and print results with theory beside them.

    It prints the main metrics in one screen, and the file has them all.
    The same command again resumes, and runs only what is missing. So does one with more
    replications or more sweep values.
    """
    from slotsim.campaign import PointsFailed, run
    from slotsim.campaign.cluster import connect
    from slotsim.scenario import load

    scenario = load(source, overrides)
    output = output or Path(f"{scenario.name}.h5")
    is_short = not (everything or as_json)
    show = print_answer if is_short else partial(print_results, as_json=as_json)
    with ExitStack() as stack:
        client = stack.enter_context(connect(cluster)) if cluster else None
        try:
            results = run(scenario, output, executor=client, progress=True, **settings)
        except PointsFailed as error:
            show(error.results)
            raise
    show(results)
    if results.complete:
        say(f"Results are in {output}" + "; `slotsim show --all` prints the rest" * is_short)
    else:
        say(f"Stopped at the time limit, with what is done in {output}. The same command resumes.")
