"""The reference of commands, from their own help."""

import inspect
from collections import Counter

import click

from slotsim.cli import BAD_INPUT, COMMANDS, FAILED, INTERRUPTED, cli
from tests.manual.markdown import table

INTRODUCTION = f"""# Commands

`SCENARIO` is a [scenario file](scenario.md) or the name of a shipped example, and `OUT.h5` is a
[results file](results.md). Progress and warnings go to standard error. Without `--force`, a command
replaces only what it wrote itself, as noted in the folder's `.slotsim.json`; `plot`, `report`,
`export` and `init` replace nothing.

The exit status is 0 when the work is done or stopped by `--time-limit`, {FAILED} when a run or a
paper's claim fails, {BAD_INPUT} for bad input, and {INTERRUPTED} after an interruption."""
HEADER = ("Option", "Meaning")


def paragraph(words):
    if words.startswith("\b"):
        return f"```text\n{inspect.cleandoc(words[1:])}\n```"
    return words


def text():
    contexts = [click.Context(cli.get_command(None, name), info_name=name) for name in COMMANDS]
    options = {
        context: [
            (f"`{record[0]}`", record[1])
            for each in context.command.params
            if isinstance(each, click.Option) and (record := each.get_help_record(context))
        ]
        for context in contexts
    }
    counts = Counter(row for rows in options.values() for row in rows)
    shared = [row for row, count in counts.items() if count > 2]
    parts = [INTRODUCTION, "## Shared options", table(HEADER, shared)]
    for context, rows in options.items():
        name, command = context.info_name, context.command
        also = [
            f"[{flags.strip('`').split(', ')[-1]}]" for flags, _ in shared if (flags, _) in rows
        ]
        usage = " ".join(["slotsim", name, *command.collect_usage_pieces(context)[1:], *also])
        parts += [f"## {name}", f"`{usage}`"]
        parts += map(paragraph, inspect.cleandoc(command.help).split("\n\n"))
        if own := [row for row in rows if row not in shared]:
            parts.append(table(HEADER, own))
    return "\n\n".join(parts)
