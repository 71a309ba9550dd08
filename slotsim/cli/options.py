"""Arguments and options that several commands share, as decorators."""

import math
import re
from pathlib import Path
from typing import Any

import click

_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def settings(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
    from slotsim.scenario import parse_setting

    return dict(map(parse_setting, given))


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
results_file = click.argument("path", metavar="OUT.h5", type=click.Path(path_type=Path))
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
