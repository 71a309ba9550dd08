"""`slotsim fairness`."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from slotsim.cli import options
from slotsim.cli.messages import print_json, say, warn
from slotsim.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from slotsim.results import Results
    from slotsim.scenario import Scenario

_FOLDER, _WIDTH = Path("fairness"), 80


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


def _claim(folder: Path, stems: list[str], others: list[str], force: bool) -> None:
    """Until the command ends. A run guards its results file by itself."""
    from slotsim.storage.own_files import own_files
    from slotsim.storage.reading import is_results

    names = [f"{stem}.{end}" for stem in stems for end in ("png", "csv")]
    inherited = (name for name in names if is_results((folder / name).with_suffix(".h5")))
    click.get_current_context().with_resource(own_files(folder, names + others, force, inherited))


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
    help="Also map the cell, sector or network: a probe at each point, among N-1 random users.",
)
@click.option(
    "--equalize",
    "target",
    type=click.Choice(["shares", "throughput"], case_sensitive=False),
    help="Find the weights that make these equal, print their price, and write a scenario.",
)
@options.overrides
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write the figures, CSV and HDF5 files here.  [default with --map: fairness]",
)
@options.jobs
@options.force
@options.as_json
def command(
    distances_m: list[float] | None,
    users: int | None,
    schedulers: list[str],
    with_map: bool,
    target: str | None,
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
    from slotsim.report import style
    from slotsim.report.fairness import heat_map
    from slotsim.studies import fairness

    scenario = fairness.line(distances_m, users, schedulers, overrides)
    if target:
        if with_map:
            raise InputError("--equalize gives each place a weight, and --map moves the users")
        _equalize(scenario, target, folder, as_json, settings)
        return
    in_a_sector = sum(each.count for each in scenario.classes.values())
    probes = fairness.probe_map(in_a_sector, schedulers, overrides) if with_map else None
    folder = folder or (_FOLDER if with_map else None)
    if folder:
        stems = ["fairness", "fairness-frontier", *["fairness-map"] * with_map]
        _claim(folder, stems, [], settings["force"])
    results = run(scenario, folder and folder / "fairness.h5", progress=True, **settings)
    scheduler, notices = str(scenario.scheduler.name), results.warnings
    names, printed = report.names_of(results, scheduler), fairness.printed_shares(scenario)
    document = _present(scenario, results, names, printed, as_json)
    written = []
    if folder:
        written = _write(folder / "fairness", scenario, results, names, printed, document)
    if folder and probes:
        mapped = run(probes, folder / "fairness-map.h5", progress=True, **settings)
        heat_map.write_positions(folder / "fairness-map.csv", mapped)
        style.save(heat_map.figure(mapped, scheduler), folder / "fairness-map.png")
        document["map"] = heat_map.as_list(mapped)
        notices += {n.code: n for n in mapped.warnings if n.code != "outside-cell"}.values()
        written.append("fairness-map (.png, .csv, .h5)")
    if as_json:
        print_json(document)
    warn(notices)
    if folder:
        say(f"Wrote {', '.join(written)} in {folder}")


def _equalize(
    scenario: Scenario, target: str, folder: Path | None, as_json: bool, settings: dict[str, Any]
) -> None:
    from slotsim.report import fairness as report
    from slotsim.studies.fairness import weights as fairness_weights

    fairness_weights.check(scenario, target)
    stem = (folder or _FOLDER) / f"equal-{target}"
    path, stems = stem.with_suffix(".toml"), [stem.name, f"{stem.name}-frontier"] * bool(folder)
    data = fairness_weights.missing_files(scenario, stem.parent)
    _claim(stem.parent, stems, [path.name, *data], settings["force"])
    output = folder and stem.with_suffix(".h5")
    found = fairness_weights.equalize(scenario, target, output, progress=True, **settings)
    found.write(path)
    names = [str(scenario.scheduler.name), "equalized"]
    document = _present(scenario, found.results, names, None, as_json)
    written = [path.name]
    if folder:
        written += _write(stem, scenario, found.results, names, None, document)
    if as_json:
        print_json(document | {"equalized": found.to_dict() | {"scenario": str(path)}})
    else:
        print(textwrap.fill(report.price(target, found.spread, *found.price), _WIDTH))
    warn([*found.results.warnings, *found.warnings])
    say(f"Wrote {', '.join(written)} in {stem.parent}")


def _present(
    scenario: Scenario,
    results: Results,
    names: list[str],
    printed: np.ndarray | None,
    as_json: bool,
) -> dict[str, Any]:
    """Print the tables and the reason for the bias, or give them as JSON."""
    from slotsim.report import fairness as report
    from slotsim.report.tables import print_table
    from slotsim.studies.fairness.theory import explanation

    points = zip(scenario.points(), results.points, names, strict=False)
    reasons = (explanation(own, point, name) for (_, own), point, name in points)
    why = next(filter(None, reasons), None)
    if as_json:
        return results.to_dict() | {"explanation": why}
    for table in report.tables(results, names, printed):
        print_table(table)
    if why:
        print(textwrap.fill(why, _WIDTH))
    return {}


def _write(
    stem: Path,
    scenario: Scenario,
    results: Results,
    names: list[str],
    printed: np.ndarray | None,
    document: dict[str, Any],
) -> list[str]:
    """The users' figure and table, and the frontier's. Returns their names."""
    from slotsim.report import fairness as report
    from slotsim.report import style
    from slotsim.report.fairness import frontier as fairness_frontier
    from slotsim.studies.fairness import theory as fairness_theory

    report.write_users(stem.with_suffix(".csv"), results, printed)
    style.save(report.figure(results, names, printed), stem.with_suffix(".png"))
    written, frontier = [f"{stem.name} (.png, .csv, .h5)"], fairness_theory.frontier(scenario)
    png, csv = (stem.with_name(f"{stem.name}-frontier.{end}") for end in ("png", "csv"))
    if isinstance(frontier, str):
        say(f"No frontier: {frontier}")
        for path in (png, csv):  # an earlier run's would pass for this one's
            path.unlink(missing_ok=True)
        return written
    fairness_frontier.write(csv, frontier, results, names)
    style.save(fairness_frontier.figure(frontier, results, names), png)
    document["frontier"] = fairness_frontier.as_dict(frontier)
    return [*written, f"{png.stem} (.png, .csv)"]
