"""`slotsim export`."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from slotsim.cli import options
from slotsim.cli.messages import say, warn


@click.command("export")
@options.results_file
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    type=click.Path(dir_okay=False, path_type=Path),
    help="FILE.csv, FILE.json, or FILE.toml for the scenario.  [default: print CSV]",
)
@click.option("--flows", is_flag=True, help="Write the flow log, one CSV row a flow.")
@click.option("--timeline", is_flag=True, help="Write the timeline, one CSV row a slot and user.")
@click.option("--wide", is_flag=True, help="Write one CSV row a point, and a column a number.")
@options.where
@options.force
def command(
    path: Path,
    output: Path | None,
    flows: bool,
    timeline: bool,
    wide: bool,
    where: dict[str, Any],
    force: bool,
) -> None:
    """Write the results in OUT.h5 as CSV or JSON, or the scenario that made them.

    A scenario's data files and scheduler are written beside it, so that it runs again anywhere.
    """
    from slotsim.campaign import read
    from slotsim.errors import InputError
    from slotsim.storage import flow_log, rows
    from slotsim.storage.durable import refuse_existing, write_files

    form = output.suffix.lower() if output else ".csv"
    if form not in (".csv", ".json", ".toml"):
        raise click.BadParameter("the name must end in .csv, .json or .toml.", param_hint="-o")
    tables = {"--flows": flows, "--timeline": timeline, "--wide": wide}
    if len(chosen := [flag for flag, is_set in tables.items() if is_set]) > 1:
        raise click.UsageError(f"{' and '.join(chosen)} are different tables; choose one.")
    if chosen and form != ".csv":
        raise click.UsageError(f"{chosen[0]} writes only CSV.")
    if where and (flows or form == ".toml"):
        raise click.UsageError("--where applies to neither the flow log nor the scenario.")
    results = read(path).where(where)
    if output and form == ".toml":
        if not results.provenance:
            raise InputError(f"{path} holds no scenario")
        files = results.provenance.files(output)
        write_files(files, force)
        say(f"Wrote {', '.join(map(str, files))}")
        return
    columns, table = (
        flow_log.table(path)
        if flows
        else rows.timeline_table(results)
        if timeline
        else rows.table(results, wide)
    )
    if output is None:
        rows.print_csv(sys.stdout, columns, table)
    elif form == ".json":
        write_files({output: json.dumps(results.to_dict(), allow_nan=False).encode()}, force)
    else:
        refuse_existing(() if force else [output])
        output.parent.mkdir(parents=True, exist_ok=True)
        rows.write_csv(output, columns, table)
    warn(results.warnings)
    if output:
        say(f"Wrote {output}")
