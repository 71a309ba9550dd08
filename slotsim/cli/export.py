"""`slotsim export`."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from slotsim.cli import options
from slotsim.cli.messages import remind, say
from slotsim.errors import InputError

if TYPE_CHECKING:
    from slotsim.results import Results

_FORMS = (".csv", ".json", ".tex", ".h5", ".toml")


@click.command("export")
@options.results_files
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    type=click.Path(dir_okay=False, path_type=Path),
    help="FILE.csv, .json, .tex or .h5, or FILE.toml for the scenario.  [default: print CSV]",
)
@click.option("--flows", is_flag=True, help="Write the flow log, one CSV row a flow.")
@click.option("--timeline", is_flag=True, help="Write the timeline, one CSV row a slot and user.")
@click.option("--wide", is_flag=True, help="Write one CSV row a point, and a column a number.")
@options.columns
@options.where
@options.labels
@options.force
def command(
    paths: tuple[Path, ...],
    output: Path | None,
    flows: bool,
    timeline: bool,
    wide: bool,
    metrics: tuple[str, ...],
    where: dict[str, Any],
    labels: tuple[str, ...],
    force: bool,
) -> None:
    """Write the results in OUT.h5 as CSV, JSON or a LaTeX table, or the scenario that made them.

    Several files are set side by side, and -o FILE.h5 merges them into one, which has every
    number but cannot be resumed. A scenario's data files and scheduler are written beside it, so
    that it runs again anywhere.

    \b
      slotsim export drops.h5 -o table.tex -m throughput_kbps --label rr='Equal turns'
      slotsim export monday.h5 tuesday.h5 -o both.h5
    """
    from slotsim.metrics.params import FILE
    from slotsim.storage import flow_log, rows
    from slotsim.storage.durable import refuse_existing, write_files

    form = output.suffix.lower() if output else ".csv"
    if form not in _FORMS:
        raise click.BadParameter(f"the name must end in one of {' '.join(_FORMS)}", param_hint="-o")
    tables = {"--flows": flows, "--timeline": timeline, "--wide": wide}
    if len(chosen := [flag for flag, is_set in tables.items() if is_set]) > 1:
        raise click.UsageError(f"{' and '.join(chosen)} are different tables; choose one.")
    if chosen and form != ".csv":
        raise click.UsageError(f"{chosen[0]} writes only CSV.")
    if metrics and form != ".tex":
        raise click.UsageError("-m chooses the columns of -o FILE.tex; the others have them all.")
    if (where and flows) or (where.keys() - {FILE} and form == ".toml"):
        raise click.UsageError("--where applies to neither the flow log nor the scenario.")
    if labels and (flows or form in (".toml", ".h5")):
        raise click.UsageError("--label is for tables and figures; stored work keeps its names.")
    if flows and len(paths) > 1:
        raise click.UsageError("--flows writes the log of one file at a time.")
    results = options.results(paths, where, labels)
    written = [output]
    if output and form == ".h5":
        if output.exists() and any(path.exists() and output.samefile(path) for path in paths):
            raise InputError(f"{output} is one of the files to merge; choose another name")
        results.to_hdf5(output, force)
    elif output and form != ".csv":
        files = _files(results, output, metrics)
        write_files(files, force)
        written = [*files]
    else:
        columns, table = (
            flow_log.table(paths[0])
            if flows
            else rows.timeline_table(results)
            if timeline
            else rows.table(results, wide)
        )
        if output is None:
            rows.print_csv(sys.stdout, columns, table)
        else:
            refuse_existing(() if force else [output])
            output.parent.mkdir(parents=True, exist_ok=True)
            rows.write_csv(output, columns, table)
    if form != ".toml":
        remind(results)
    if output:
        say(f"Wrote {', '.join(map(str, written))}")


def _files(results: Results, output: Path, metrics: tuple[str, ...]) -> dict[Path, bytes]:
    from slotsim.metrics.comparison import sources

    if output.suffix.lower() == ".json":
        return {output: json.dumps(results.to_dict(), allow_nan=False).encode()}
    if output.suffix.lower() == ".tex":
        return {output: results.to_latex(*metrics).encode()}
    parts = sources(results) or {"": results}
    if len(parts) > 1:
        raise InputError(f"each file has its own scenario; add --where file={next(iter(parts))}")
    if not (made := next(iter(parts.values())).provenance):
        raise InputError("these results hold no scenario")
    return made.files(output)
