"""`slotsim check`."""

import shutil
from typing import Any

import click

from slotsim.cli import options
from slotsim.cli.messages import print_json, say, warn
from slotsim.errors import InputError, Mistakes, Notice
from slotsim.report.text import counted, duration, printable, size


@click.command("check")
@options.scenario
@options.overrides
@options.jobs
@options.as_json
def command(source: str, overrides: dict[str, Any], jobs: int | None, as_json: bool) -> None:
    """Validate every point of SCENARIO, and estimate its time, memory and disk space from a trial.

    It lists all the mistakes that it finds, shows how it read each data file, and names any key
    that takes the run off the fastest path. It writes nothing, and does not execute a scheduler of
    your own.
    """
    from slotsim.campaign.footprint import available_bytes
    from slotsim.campaign.forecast import forecast
    from slotsim.report.readings import readings, summary
    from slotsim.scenario import load

    try:
        scenario = load(source, overrides)
    except Mistakes as error:
        for line in error.lines[:-1]:
            say(f"error: {line}")
        raise InputError(error.lines[-1]) from None
    ahead = forecast(scenario, jobs)
    least, most, warnings = ahead.least, ahead.most, list(ahead.warnings)
    if least.peak_bytes > (free := shutil.disk_usage(".").free):
        warnings.append(Notice("disk-space", f"this folder has only {size(free)} free"))
    if least.memory_bytes > (free := available_bytes()):
        warnings.append(Notice("memory", f"only {size(free)} of memory is free; lower --jobs"))
    files = readings(scenario)
    if as_json:
        document = {"points": ahead.points, "jobs": ahead.jobs, **least._asdict()}
        document |= {"at_most": most._asdict()} if most != least else {}
        routes = ahead.routes.items()
        document["paths"] = [{"path": way, "key": key, "points": n} for (way, key), n in routes]
        document |= {"files": files} if files else {}
        print_json(document | {"warnings": [notice._asdict() for notice in warnings]})
    else:
        work = f"{counted(ahead.points, 'point')}, {counted(least.replications, 'replication')}"
        time = f"about {duration(least.seconds)} on {counted(ahead.jobs, 'core')}"
        disk = f"about {size(least.file_bytes)}, and {size(least.peak_bytes)} while it runs"
        click.echo(f"{printable(source)} is valid.\nWork: {work}\nTime: {time}\nDisk: {disk}")
        click.echo(f"Memory: about {size(least.memory_bytes)}")
        for (way, key), count in ahead.routes.items():
            which = f" of {counted(count, 'point')}" * (len(ahead.routes) > 1)
            click.echo(
                f"Path{which}: {way}" + (f", which is slower, for {printable(key)}" if key else "")
            )
        if most != least:
            click.echo(
                f"run.precision may take that to {counted(most.replications, 'replication')}, "
                f"{duration(most.seconds)} and {size(most.file_bytes)}."
            )
        for reading in files:
            click.echo(f"\n{summary(reading)}")
    warn(warnings)
