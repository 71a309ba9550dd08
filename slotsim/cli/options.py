"""Arguments and options that several commands share, as decorators."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from slotsim.results import Results

_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def settings(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
    from slotsim.scenario import parse_setting

    return dict(map(parse_setting, given))


def results(paths: Sequence[Path], where: dict[str, Any], labels: Sequence[str]) -> Results:
    """What the files, `--where` and `--label` ask for."""
    from slotsim.campaign import read
    from slotsim.report.labels import parsed

    found = read(*paths).where(where)
    return found.labelled(parsed(found.points, labels))


def stem(paths: Sequence[Path]) -> str:
    """What to call an output that was not named."""
    return "-vs-".join(path.stem for path in paths[:2]) + "-etc" * (len(paths) > 2)


def seconds(ctx: click.Context, param: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    part = r"(\d+\.?\d*|\.\d+)\s*(min|[smhd]|$)\s*"
    if re.fullmatch(f"(?:{part})+", text.lower()):
        total = sum(float(n) * _SECONDS[unit] for n, unit in re.findall(part, text.lower()))
        if 0 < total < math.inf:
            return total
    raise click.BadParameter(f"{text!r} is not a length of time, such as 90s, 45m, 8h or 1h30m.")


scenario = click.argument("source", metavar="SCENARIO")
results_files = click.argument(
    "paths", metavar="OUT.h5...", nargs=-1, required=True, type=click.Path(path_type=Path)
)
overrides = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    callback=settings,
    help="Change a scenario key, as in --set scheduler.name=rr. May be repeated.",
)
where = click.option(
    "--where",
    multiple=True,
    metavar="KEY=VALUE",
    callback=settings,
    help="Keep only the points with this swept value. May be repeated.",
)
labels = click.option(
    "--label",
    "labels",
    multiple=True,
    metavar="OLD=NEW",
    help="Rename a class, a file, a swept value or a legend's entry. May be repeated.",
)
columns = click.option(
    "-m",
    "--metric",
    "metrics",
    multiple=True,
    metavar="NAME",
    help="Tabulate this metric, such as delay_s or delay_percentiles_s:95. May be repeated.",
)
everything = click.option(
    "--all", "everything", is_flag=True, help="Print every table, and not the short answer."
)
jobs = click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1, 4096),
    metavar="N",
    help="Processes to use.  [default: every core]",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables.")
force = click.option("--force", is_flag=True, help="Replace files that are in the way.")
time_limit = click.option(
    "--time-limit",
    "time_limit_s",
    metavar="TIME",
    callback=seconds,
    help="Stop cleanly after this long, as in 8h or 45m.",
)
