"""`slotsim fairness`."""

from __future__ import annotations

import textwrap
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from slotsim.cli import options
from slotsim.cli.messages import print_json, say, warn
from slotsim.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.figure import Figure

    from slotsim.results import Results
    from slotsim.scenario import Scenario
    from slotsim.studies.fairness.weights import Equalized

_FOLDER, _WIDTH = Path("fairness"), 80
# Its probe goes to the border on purpose, and it shows no delays.
_NOT_OF_A_MAP = ("outside-cell", "short-run", "think-times", "few-flows", "unfinished-flows")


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
@click.argument("source", metavar="[SCENARIO]", required=False)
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
    help="Compare these on the same channels, as in pf,score,rr.",
)
@click.option(
    "--map",
    "with_map",
    is_flag=True,
    help="Also map the cell, sector or network: a probe at each point, among the others.",
)
@click.option(
    "--equalize",
    "target",
    type=click.Choice(["shares", "throughput"], case_sensitive=False),
    help="Find the weights that make these equal, print their price, and write a scenario.",
)
@click.option(
    "--by",
    type=click.Choice(["user", "sinr", "distance"], case_sensitive=False),
    help="What those weights go by.  [default: user, for fixed users in one cell; otherwise sinr]",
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
    source: str | None,
    distances_m: list[float] | None,
    users: int | None,
    schedulers: list[str],
    with_map: bool,
    target: str | None,
    by: str | None,
    overrides: dict[str, Any],
    folder: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Say who loses in SCENARIO, and by how much, by distance and by mean SINR.

    Without one, it takes Wu's six users under proportional fair, in a 19-site EV-DO network, and
    prints the paper's Table 1 beside them. That is the example wu-six-users.
    """
    from slotsim.scenario import load
    from slotsim.studies import fairness

    if by and not target:
        raise InputError("--by says what the weights of --equalize go by; add that, or drop it")
    if target and with_map:
        raise InputError("--equalize writes a scenario; give that to --map afterwards")
    if source is None:
        scenario, probes = fairness.line(distances_m, users, schedulers, overrides), None
        if with_map:
            in_a_sector = sum(each.count for each in scenario.classes.values())
            probes = fairness.probe_map(in_a_sector, schedulers, overrides)
    elif distances_m or users:
        raise InputError("--distances and --users move Wu's users; in a SCENARIO, use --set")
    else:
        scenario = fairness.with_schedulers(load(source, overrides), schedulers, overrides)
        fairness.require_contrast(scenario)
        probes = fairness.map_of(scenario, schedulers, overrides) if with_map else None
    if source or not fairness.is_line(scenario):
        scenario = fairness.by_position(scenario)
    if target:
        _equalize(scenario, target, by, folder, as_json, settings)
    else:
        _measure(scenario, probes, folder or (_FOLDER if with_map else None), as_json, settings)


def _measure(
    scenario: Scenario,
    probes: Scenario | None,
    folder: Path | None,
    as_json: bool,
    settings: dict[str, Any],
) -> None:
    from slotsim.campaign import run
    from slotsim.report import fairness as report
    from slotsim.report.fairness import figures, heat_map
    from slotsim.studies import fairness

    if folder:
        stems = ["fairness", "fairness-frontier", *["fairness-map"] * bool(probes)]
        _claim(folder, stems, ["fairness-bands.csv", "fairness-sweep.png"], settings["force"])
    results = run(scenario, folder and folder / "fairness.h5", progress=True, **settings)
    scheduler, notices = str(scenario.scheduler.name), results.warnings
    names, printed = report.names_of(results, scheduler), fairness.printed_shares(scenario)
    if results.swept and _has_bands(results):
        names = report.short_names([point.params for point in results.points])
    document = _present(scenario, results, names, printed, as_json)
    written = []
    if folder:
        figure = figures.by_position(results) if _has_bands(results) else None
        written = ["fairness.h5"]
        written += _write(folder / "fairness", scenario, results, names, printed, figure, document)
        is_swept = set(results.swept) - ({"scheduler.name"} if not _has_bands(results) else set())
        written += _save(figures.across(results) if is_swept else None, folder / "fairness-sweep")
    if folder and probes:
        mapped = run(probes, folder / "fairness-map.h5", progress=True, **settings)
        heat_map.write_positions(folder / "fairness-map.csv", mapped)
        _save(heat_map.figure(mapped, scheduler), folder / "fairness-map")
        document["map"] = heat_map.as_list(mapped)
        own = {n.code: n for n in mapped.warnings if n.code not in _NOT_OF_A_MAP}.values()
        notices += [each._replace(message=f"the map: {each.message}") for each in own]
        written.append("fairness-map (.png, .csv, .h5)")
    if as_json:
        print_json(document)
    warn(notices)
    if folder:
        say(f"Wrote {', '.join(written)} in {folder}")
    elif _has_bands(results) and not as_json:
        say("-o DIR writes the figures, and --equalize shares looks for a cure")


def _equalize(
    scenario: Scenario,
    target: str,
    by: str | None,
    folder: Path | None,
    as_json: bool,
    settings: dict[str, Any],
) -> None:
    """Each point of a sweep has a cure, and a scenario file, of its own."""
    from slotsim.report.fairness import short_names
    from slotsim.studies.fairness import weights

    points, stem = scenario.points(), (folder or _FOLDER) / f"equal-{target}"
    for _, point in points:
        weights.check(point, target, by)
    ends = [f"-{n + 1}" for n in range(len(points))] if scenario.sweep else [""]
    paths = [stem.with_name(f"{stem.name}{end}.toml") for end in ends]
    names = [path.name for path in paths] + [f"{stem.name}-bands.csv"] * bool(folder)
    stems = [stem.name, f"{stem.name}-frontier"] * bool(folder)
    _claim(
        stem.parent,
        stems,
        [*names, *weights.missing_files(scenario, stem.parent)],
        settings["force"],
    )
    cures, written = [], []
    for (_, point), path in zip(points, paths, strict=True):
        output = folder and path.with_suffix(".h5")
        cures.append(weights.equalize(point, target, output, by, progress=True, **settings))
        cures[-1].write(path)
        written.append(f"{path.stem} (.toml, .h5)" if folder else path.name)
    labels = short_names([params for params, _ in points])
    results, names = _side_by_side(scenario, cures, labels)
    document = _present(scenario, results, names, None, as_json)
    if folder:
        figure = _cures_figure(scenario, cures) if _has_bands(results) else None
        written += _write(stem, scenario, results, names, None, figure, document)
    if as_json:
        each = [c.to_dict() | {"scenario": str(p)} for c, p in zip(cures, paths, strict=True)]
        print_json(document | {"equalized": each if scenario.sweep else each[0]})
    for setting, cure in zip(labels, cures, strict=True):
        lead = f"{setting}: " * bool(setting)
        if not as_json:
            print(textwrap.fill(lead + _outcome(cure), _WIDTH))
        warn(notice._replace(message=lead + notice.message) for notice in cure.warnings)
    named = [
        replace(p, params={"point": name}) for p, name in zip(results.points, names, strict=True)
    ]
    notices = replace(results, points=named).warnings
    warn(each._replace(message=each.message.removeprefix("point = ")) for each in notices)
    say(f"Wrote {', '.join(written)} in {stem.parent}")


def _side_by_side(
    scenario: Scenario, cures: list[Equalized], settings: list[str]
) -> tuple[Results, list[str]]:
    """Each point before and after its cure, and their names."""
    points, names = [], []
    for (params, own), cure, setting in zip(scenario.points(), cures, settings, strict=True):
        names += [setting or str(own.scheduler.name), f"{setting}, " * bool(setting) + "equalized"]
        points += [replace(point, params=params | point.params) for point in cure.results.points]
    return replace(cures[0].results, points=points), names


def _outcome(cure: Equalized) -> str:
    from slotsim.report.fairness import sentences

    prices = (sentences.price(key, *price) for key, price in cure.prices.items())
    return " ".join([sentences.reached(cure.target, cure.spreads), *prices])


def _cures_figure(scenario: Scenario, cures: list[Equalized]) -> Figure | None:
    from slotsim.report.fairness import figures, sentences, short_names

    names = short_names([params for params, _ in scenario.points()], in_words=True)
    prices = [next(sentences.price(k, *p, True) for k, p in cure.prices.items()) for cure in cures]
    return figures.cures([cure.results for cure in cures], names, prices, cures[0].by)


def _has_bands(results: Results) -> bool:
    return any("classes.time_share_by_sinr" in point.metrics for point in results.points)


def _present(
    scenario: Scenario,
    results: Results,
    names: list[str],
    printed: np.ndarray | None,
    as_json: bool,
) -> dict[str, Any]:
    """Print who loses, the tables and the reason for the bias; or give them as JSON."""
    from slotsim.report import fairness as report
    from slotsim.report.fairness import bands, sentences
    from slotsim.report.tables import print_table
    from slotsim.report.text import printable
    from slotsim.studies.fairness import is_line
    from slotsim.studies.fairness.theory import explanation

    why, tables, words = None, [], list(bands.POSITIONS)
    if is_line(scenario):
        step = len(names) // len(scenario.points())  # past the cured points
        points = zip(scenario.points(), results.points[::step], names[::step], strict=True)
        reasons = (explanation(own, point, name) for (_, own), point, name in points)
        why = next(filter(None, reasons), None)
        tables, words = report.tables(results, names, printed), ["sinr"] * scenario.has_placed_users
    summary = sentences.summary(results, names) if _has_bands(results) or not tables else []
    if as_json:
        return results.to_dict() | {"explanation": why} | ({"summary": summary} if summary else {})
    if _has_bands(results):
        cell = tables.pop() if tables else bands.overall(results, names)
        tables += [*bands.tables(results, names, words), cell]
    for paragraph in summary:
        print(textwrap.fill(printable(paragraph), _WIDTH), end="\n\n")
    for table in tables:
        print_table(table)
    if why:
        print(textwrap.fill(why, _WIDTH))
    return {}


def _save(figure: Figure | None, stem: Path) -> list[str]:
    """Without a figure, remove an earlier run's, which would pass for this one's."""
    from slotsim.report import style

    path = stem.with_name(f"{stem.name}.png")
    if figure is None:
        path.unlink(missing_ok=True)
        return []
    return [style.save(figure, path).name]


def _write(
    stem: Path,
    scenario: Scenario,
    results: Results,
    names: list[str],
    printed: np.ndarray | None,
    figure: Figure | None,
    document: dict[str, Any],
) -> list[str]:
    """The figure, the users' and the bands' tables, and the frontier. Returns their names."""
    from slotsim.report import fairness as report
    from slotsim.report.fairness import bands
    from slotsim.report.fairness import frontier as fairness_frontier
    from slotsim.studies.fairness import is_line, theory

    users, of_bands, bound = (
        stem.with_name(f"{stem.name}{end}.csv") for end in ("", "-bands", "-frontier")
    )
    for path in (users, of_bands, bound):
        path.unlink(missing_ok=True)
    if any(point.users for point in results.points):
        report.write_users(users, results, printed)
    if _has_bands(results):
        bands.write(of_bands, results)
    if is_line(scenario) and (figure is None or printed is not None):
        figure = report.figure(results, names, printed)
    written, frontier = _save(figure, stem), theory.frontier(scenario) if is_line(scenario) else ""
    figure = None
    if not isinstance(frontier, str):
        fairness_frontier.write(bound, frontier, results, names)
        figure = fairness_frontier.figure(frontier, results, names)
        document["frontier"] = fairness_frontier.as_dict(frontier)
    elif frontier:
        say(f"No frontier: {frontier}")
    written += _save(figure, bound.with_suffix(""))
    return written + [path.name for path in (users, of_bands, bound) if path.exists()]
