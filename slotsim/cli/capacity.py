"""`slotsim capacity`."""

from pathlib import Path
from typing import Any

import click

from slotsim.cli import options
from slotsim.cli.messages import print_json, print_results, say, warn
from slotsim.cli.plot import FORMATS
from slotsim.errors import InputError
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
    "--min-satisfied",
    type=float,
    metavar="F",
    help="The least satisfied share, such as 0.9. For permanent users, the answer is a count.",
)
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
    help="The wanted 95% interval, as a fraction of the answer.  "
    "[default: 0.01; fluid, 0.005; a count, 0.05]",
)
@click.option(
    "-o",
    "--output",
    metavar="OUT.h5",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the answer and its results, for `report`, `plot` and `show`. Finished runs are "
    "kept beside it until then, so the same command resumes.",
)
@click.option(
    "--plot",
    metavar="FILE",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw the satisfied share against the count, as .png, .pdf or .svg.",
)
@options.force
@options.overrides
@options.jobs
@options.as_json
def command(
    source: str,
    output: Path | None,
    plot: Path | None,
    force: bool,
    overrides: dict[str, Any],
    as_json: bool,
    **settings: Any,
) -> None:
    """Find the largest load, or count of users, at which SCENARIO meets a target.

    For flows it scales the traffic, starting from theory, until the answer has the wanted interval.
    With sessions, the answer is also given in users. For permanent users, --min-satisfied finds the
    largest count, for each point of the sweep. The exit status is 1 if no load meets the target, or
    if every load does.
    """
    from slotsim.report import style
    from slotsim.report.tables import print_table
    from slotsim.scenario import load
    from slotsim.storage.durable import refuse_existing, write_files
    from slotsim.studies import runs
    from slotsim.studies.capacity import NoCapacity, UserCapacity

    if output and output.suffix.lower() not in (".h5", ".hdf5"):
        raise click.BadParameter("the name must end in .h5.", param_hint="-o")
    if plot and plot.suffix[1:].lower() not in FORMATS:
        raise click.BadParameter("the name must end in .png, .pdf or .svg.", param_hint="--plot")
    refuse_existing([path for path in (output, plot) if path and not force])
    scenario, keep = load(source, overrides), output and output.with_name(f"{output.name}.runs")
    try:
        found = _search(scenario, bool(plot), keep=keep, **settings)
    except NoCapacity:
        if keep:
            runs.discard(keep)
        raise
    if output and keep:
        found.save(output)
        runs.discard(keep)
    if as_json:
        print_json(found.to_dict())
        warn((found.at_capacity if isinstance(found, UserCapacity) else found.results).warnings)
    else:
        click.echo("\n".join(map(printable, str(found).splitlines())) + "\n")
        if isinstance(found, UserCapacity):
            print_table(found.table())
            warn(found.at_capacity.warnings)
        else:
            print_results(found.results, as_json=False)
    if plot:
        write_files({plot: style.image(found.figure(), plot.suffix[1:].lower())}, force)
        say(f"The figure is in {plot}")
    if output:
        say(f"Results are in {output}")


def _search(scenario: Any, draws: bool, **settings: Any) -> Any:
    """In users, if a satisfied share is asked of permanent ones; otherwise in load."""
    from slotsim.studies.capacity import capacity, user_capacity

    names, groups = settings["classes"], scenario.classes
    judged = [groups[n] for n in names if n in groups] or [
        g for g in groups.values() if g.satisfied
    ]
    if settings["min_satisfied"] is None or (judged and all(each.is_flows for each in judged)):
        if draws:
            raise InputError("--plot draws counts of permanent users, found with --min-satisfied")
        with ProgressDisplay("Trying a load") as display:
            return capacity(scenario, progress=display, **settings)
    for name in ("max_delay_s", "max_blocking", "percentile"):
        if settings.pop(name) is not None:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} is for flows, and cannot limit a count of permanent users")
    if len(settings.pop("classes")) > 1:
        raise InputError("--class: only one class's count can be searched for at a time")
    with ProgressDisplay("Trying a count") as display:
        return user_capacity(
            scenario, name=names[0] if names else None, progress=display, **settings
        )
