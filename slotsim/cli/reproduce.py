"""`slotsim reproduce`: the papers' figures and tables."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from slotsim.cli import FAILED, options
from slotsim.cli.messages import print_json, say
from slotsim.report.progress import ProgressDisplay
from slotsim.report.tables import as_text
from slotsim.report.text import counted, printable
from slotsim.scenario.keys import parse_setting
from slotsim.studies import papers, reproduction
from slotsim.studies.reproduce import Item
from slotsim.studies.reproduce.runs import Runs

_MOST_WARNINGS = 3


@click.command("reproduce")
@click.argument("names", metavar="NAME...", nargs=-1)
@click.option("--full", is_flag=True, help="Use the papers' own run lengths.")
@click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    default=1,
    metavar="N",
    help="Seed of every run.  [default: 1]",
)
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Folder for the figures, data and report.  "
    "[default: reproduction, or with --set reproduction-changed]",
)
@click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a key of the paper's scenario. May be repeated.",
)
@click.option("--list", "listing", is_flag=True, help="List the items, and run nothing.")
@options.jobs
@options.force
@options.as_json
def command(
    names: tuple[str, ...],
    full: bool,
    seed: int,
    folder: Path | None,
    changes: tuple[str, ...],
    listing: bool,
    jobs: int | None,
    force: bool,
    as_json: bool,
) -> int:
    """Redo papers' figures and tables, check their claims, and write one HTML report.

    NAME is an item (wu-table1, borst-fig2), a paper (wu, borst, ishizaki, avrachenkov, palyi) or
    "all". The same command again resumes. The exit status is 1 if a claim or a
    regression check fails.

    With --set, the same figure is drawn with that change, is marked as changed, and has no
    verdicts. A key that the figure itself sets or varies is refused.
    """
    if not (names or listing):
        raise click.UsageError('Name an item, a paper or "all"; --list shows them.')
    items = papers.select(names or ["all"])
    if listing:
        _print_list(items, as_json)
        return 0
    for item in items:
        papers.require_free(item, dict(map(parse_setting, changes)))
    folder = folder or Path("reproduction-changed" if changes else "reproduction")
    click.get_current_context().with_resource(reproduction.claim(folder, items, force))
    outcomes = []
    display = ProgressDisplay()
    runs = Runs(folder / "runs", jobs, force, display)
    for number, item in enumerate(items, 1):
        display.label = f"{item.name} ({number}/{len(items)})"
        with display:
            outcomes.append(reproduction.make(item, folder, runs, full, seed, changes))
        _print_outcome(outcomes[-1], say if as_json else click.echo, len(items) == 1)
    report = reproduction.write_report(folder, papers.items())
    if as_json:
        print_json({"items": [_as_dict(o, folder) for o in outcomes], "report": str(report)})
    else:
        click.echo(f"\n{counted(len(items), 'item')}; {_verdicts(outcomes)}\nReport: {report}")
    return FAILED if any(outcome.failed for outcome in outcomes) else 0


def _print_list(items: list[Item], as_json: bool) -> None:
    if as_json:
        print_json({"items": [{"name": item.name, "title": item.title} for item in items]})
        return
    for item in items:
        click.echo(f"{item.name:<18}{item.title}")


def _verdicts(outcomes: list[reproduction.Outcome]) -> str:
    """Such as "3 claims (holds: 2, disagrees: 1); 1 regression check (holds: 1)"."""
    parts = []
    for regression, noun in ((False, "claim"), (True, "regression check")):
        counts = Counter(
            c.verdict for outcome in outcomes for c in outcome.claims if c.regression == regression
        )
        if counts:
            listed = ", ".join(f"{verdict}: {count}" for verdict, count in counts.most_common())
            parts.append(f"{counted(counts.total(), noun)} ({listed})")
    if changes := outcomes[0].changes:
        parts.append(f"changed ({printable(', '.join(changes))}), so no verdicts")
    if broken := sum(outcome.error is not None for outcome in outcomes):
        parts.append(f"not made: {broken}")
    return "; ".join(parts)


def _print_outcome(
    outcome: reproduction.Outcome, echo: Callable[[str], None], every_claim: bool
) -> None:
    echo(f"{outcome.name:<18}{_verdicts([outcome])}")
    for claim in outcome.claims:
        if every_claim or not claim.holds:
            echo(f"  {claim.verdict}{' (regression check)' * claim.regression}: {claim.text}")
            echo(f"    expected  {claim.paper}")
            echo(f"    tolerance {claim.tolerance}")
            echo(f"    ours      {claim.ours}")
    if outcome.changes:
        if every_claim and outcome.tables:
            echo("\n" + as_text(outcome.tables).rstrip())
        for warning in outcome.warnings[:_MOST_WARNINGS]:
            say(f"warning: {warning}")
        if rest := outcome.warnings[_MOST_WARNINGS:]:
            say(f"warning: and {len(rest)} more, which the report lists")
    if outcome.error:
        say(f"error: {outcome.name}: {outcome.error}")


def _as_dict(outcome: reproduction.Outcome, folder: Path) -> dict[str, Any]:
    claims = [
        {k: v for k, v in asdict(claim).items() if v is not None} | {"verdict": claim.verdict}
        for claim in outcome.claims
    ]
    found: dict[str, Any] = {
        "name": outcome.name,
        "files": [str(folder / name) for name in outcome.files],
    }
    found |= {"changes": outcome.changes} if outcome.changes else {}
    return found | {"claims": claims} | ({"error": outcome.error} if outcome.error else {})
