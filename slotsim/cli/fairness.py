"""`slotsim fairness`."""

from pathlib import Path
from typing import Any

import click

from slotsim.cli import options
from slotsim.cli.messages import print_json, say, warn


def _names(ctx: click.Context, param: click.Parameter, text: str | None) -> list[str]:
    if text is None:
        return []
    names = [name.strip() for name in text.strip("[], ").split(",")]
    if not all(names):
        raise click.BadParameter(f"{text!r} has an empty entry; separate entries by one comma.")
    return names


def _distances(ctx: click.Context, param: click.Parameter, text: str | None) -> list[float] | None:
    try:
        return [float(entry) for entry in _names(ctx, param, text)] or None
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of metres, as in 100,500,1000.") from None


def _claim(folder: Path, stems: list[str], force: bool) -> None:
    """Until the command ends. A run guards its results file by itself."""
    from slotsim.storage.own_files import own_files
    from slotsim.storage.reading import is_results

    names = [f"{stem}.{end}" for stem in stems for end in ("png", "csv")]
    inherited = (name for name in names if is_results((folder / name).with_suffix(".h5")))
    click.get_current_context().with_resource(own_files(folder, names, force, inherited))


@click.command("fairness")
@click.option(
    "--distances",
    "distances_m",
    metavar="M,M,...",
    callback=_distances,
    help="Each user's distance from the site in metres, due east.  [default: Wu's six]",
)
@click.option(
    "--users",
    type=click.IntRange(1),
    metavar="N",
    help="This many users, evenly spaced from a tenth of the way to the cell's edge.",
)
@click.option(
    "--schedulers",
    metavar="NAME,...",
    callback=_names,
    help="Compare these on the same channels, as in pf,score,rr.  [default: pf]",
)
@click.option(
    "--map",
    "with_map",
    is_flag=True,
    help="Also draw the hexagon: a probe user at each point, among N-1 placed at random.",
)
@options.overrides
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write a plot, a CSV and the HDF5 file here.  [default with --map: fairness]",
)
@options.jobs
@options.force
@options.as_json
def command(
    distances_m: list[float] | None,
    users: int | None,
    schedulers: list[str],
    with_map: bool,
    overrides: dict[str, Any],
    folder: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Measure how the slots are shared among backlogged users at different distances.

    By default these are Wu's six users under proportional fair, in a 19-site EV-DO network, and
    the paper's Table 1 is printed beside them. The scenario is the example wu-six-users.
    """
    from slotsim.campaign import run
    from slotsim.report import fairness as report
    from slotsim.report import fairness_map, style
    from slotsim.report.tables import print_table
    from slotsim.studies import fairness

    scenario = fairness.line(distances_m, users, schedulers, overrides)
    probes = fairness.probe_map(len(scenario.users()), schedulers, overrides) if with_map else None
    folder = folder or (Path("fairness") if with_map else None)
    if folder:
        _claim(folder, ["fairness", *["fairness-map"] * with_map], settings["force"])
    results = run(scenario, folder and folder / "fairness.h5", progress=True, **settings)
    scheduler, printed = str(scenario.scheduler.name), fairness.printed_shares(scenario)
    document, notices = results.to_dict() if as_json else {}, results.warnings
    if not as_json:
        for table in report.tables(results, scheduler, printed):
            print_table(table)
    if folder:
        report.write_users(folder / "fairness.csv", results, printed)
        style.save(report.figure(results, scheduler, printed), folder / "fairness.png")
    if folder and probes:
        mapped = run(probes, folder / "fairness-map.h5", progress=True, **settings)
        fairness_map.write_positions(folder / "fairness-map.csv", mapped)
        style.save(fairness_map.figure(mapped, scheduler), folder / "fairness-map.png")
        document["map"] = fairness_map.as_list(mapped)
        notices += {notice.code: notice for notice in mapped.warnings}.values()
    if as_json:
        print_json(document)
    warn(notices)
    if folder:
        stems = "fairness and fairness-map" if with_map else "fairness"
        say(f"Wrote {stems} (.png, .csv, .h5) in {folder}")
