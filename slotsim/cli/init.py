"""`slotsim init`."""

from pathlib import Path

import click

from slotsim.cli import options
from slotsim.cli.messages import print_json, say


@click.command("init")
@click.argument("example", default="cell")
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    type=click.Path(path_type=Path),
    default=".",
    help="The file to write, or its folder.  [default: EXAMPLE.toml]",
)
@click.option("--list", "listing", is_flag=True, help="List the examples, and write nothing.")
@click.option("--schema", is_flag=True, help="Print the JSON Schema of scenarios, for an editor.")
@options.force
def command(example: str, output: Path, listing: bool, schema: bool, force: bool) -> None:
    """Write a commented scenario to start from, with any files that it names.

    EXAMPLE is one of those that --list shows; by default, cell.
    """
    from slotsim.errors import InputError
    from slotsim.scenario import Scenario, examples, load
    from slotsim.scenario.export import data_files
    from slotsim.scenario.spelling import suggestion
    from slotsim.storage.durable import write_files

    if schema:
        print_json(Scenario.model_json_schema())
        return
    if listing:
        page = click.HelpFormatter()
        page.write_dl([(name, examples.description(name)) for name in examples.names()])
        click.echo(page.getvalue(), nl=False)
        return
    if not (source := examples.find(example)):
        way_out = suggestion(example, examples.names(), "`slotsim init --list` shows them")
        raise InputError(f"there is no example {example}; {way_out}")
    target = output / source.name if output.is_dir() or not output.suffix else output
    files = {target: source.read_bytes()}
    for _, point in load(source).points():
        files |= {target.parent / file.path: file.content for file in data_files(point)}
    write_files(files, force)
    say(f"Wrote {', '.join(map(str, files))}. Next: slotsim run {target}")
