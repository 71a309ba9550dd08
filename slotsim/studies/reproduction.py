"""Make items into a folder, and keep the folder's report up to date."""

from __future__ import annotations

import json
import shlex
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter, ValidationError

from slotsim.errors import InputError
from slotsim.report import html, style
from slotsim.report.figures import drawing, panels
from slotsim.report.presets import SCREEN
from slotsim.report.tables import Table
from slotsim.scenario.keys import parse_setting
from slotsim.storage.own_files import own_files
from slotsim.studies import papers
from slotsim.studies.reproduce.claims import FAMILY_RISK, MAX_CLAIMS, Claim
from slotsim.studies.reproduce.item_report import Item, ItemReport
from slotsim.studies.reproduce.runs import Runs
from slotsim.version import __version__

REPORT = "report.html"
_FORMS = ("png", "pdf", "csv", "h5")


@dataclass
class Outcome:
    """What became of one item. Kept as NAME.json, so that later reports can include it."""

    name: str
    full: bool
    seed: int
    version: str = __version__
    claims: list[Claim] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    configs: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)  # relative to the folder, as are the runs
    runs: list[str] = field(default_factory=list)
    error: str | None = None
    changes: list[str] = field(default_factory=list)  # each KEY=VALUE, as it was given

    @property
    def failed(self) -> bool:
        return self.error is not None or any(claim.failed for claim in self.claims)

    @property
    def command(self) -> str:
        sets = "".join(f" --set {shlex.quote(change)}" for change in self.changes)
        return f"slotsim reproduce {self.name}{' --full' * self.full} --seed {self.seed}{sets}"


_RECORD = TypeAdapter(Outcome)


def claim(folder: Path, items: Iterable[Item], force: bool) -> AbstractContextManager[None]:
    """Refuse a folder in which these items would replace files that are not theirs."""

    def inherited() -> Iterator[str]:
        for item in papers.items():
            with suppress(OSError, ValidationError):
                record = f"{item.name}.json"
                files = _RECORD.validate_json((folder / record).read_bytes()).files
                yield from (record, REPORT, *files)

    names = [f"{item.name}.{end}" for item in items for end in ("json", *_FORMS)]
    return own_files(folder, [*names, REPORT], force, inherited())


def make(
    item: Item,
    folder: Path,
    runs: Runs,
    full: bool = False,
    seed: int = 1,
    changes: Sequence[str] = (),
) -> Outcome:
    """Run one item and write its files. Its own failure is recorded, and not raised.

    With `changes`, each KEY=VALUE, it is no longer the paper's case, so no claim is judged.
    """
    folder.mkdir(parents=True, exist_ok=True)
    record = folder / f"{item.name}.json"
    # Emptied first: an unwritable folder shows early, and no old verdict outlives its figure.
    record.write_bytes(b"")
    out = ItemReport(runs, full, seed, changes=dict(map(parse_setting, changes)))
    outcome = Outcome(item.name, full, seed, changes=list(changes))
    try:
        item.make(out)
        if not (out.claims and out.panels):
            raise ValueError("an item needs a claim and a panel")
        for panel in out.panels if changes else ():
            _mark_changed(panel, changes)
        outcome.files = _write_files(out, outcome, folder)
    except OSError:
        raise  # a full disk would fail every other item too
    except Exception as error:
        if changes and isinstance(error, InputError):
            raise InputError(f"{item.name}: {error}") from None
        outcome.error = f"{type(error).__name__}: {error}"
    outcome.claims, outcome.tables = [] if changes else out.claims, out.tables
    outcome.warnings, outcome.configs = out.warnings, out.configs
    outcome.runs = [f"{runs.folder.name}/{name}" for name in out.run_files]
    record.write_bytes(_RECORD.dump_json(outcome, indent=1))
    return outcome


def _mark_changed(panel: panels.Panel, changes: Sequence[str]) -> None:
    """Say so in its title, and free an axis whose range, made for the paper, would hide data."""
    note = textwrap.fill(style.plain(f"Changed: {', '.join(changes)}"), SCREEN.letters)
    panel.title = f"{panel.title}\n{note}".strip()
    for series in panel.series:
        if series.kind == panels.PAPER:
            series.look["label"] = f"{series.label}, unchanged"
    values = np.concatenate([[], *(series.y for series in panel.series)])
    low, high = panel.ylim or (None, None)
    panel.ylim = (
        None if low is None or (values < low).any() else low,
        None if high is None or (values > high).any() else high,
    )


def write_report(folder: Path, items: Iterable[Item]) -> Path:
    """One page for all those items that the folder holds, whenever they were made."""
    entries = []
    for item in items:
        try:
            outcome = _RECORD.validate_json((folder / f"{item.name}.json").read_bytes())
            image = None if outcome.error else (folder / f"{item.name}.png").read_bytes()
        except (FileNotFoundError, ValidationError):
            continue  # not made yet, or interrupted
        entries.append(html.Entry(item, outcome, image))
    page = html.render(entries, papers.PAPERS, FAMILY_RISK, MAX_CLAIMS)
    (folder / REPORT).write_text(page, encoding="utf-8")
    return folder / REPORT


def _write_files(out: ItemReport, outcome: Outcome, folder: Path) -> list[str]:
    png, pdf, csv, hdf5 = (folder / f"{outcome.name}.{end}" for end in _FORMS)
    figure = drawing.draw(out.panels)
    style.save(figure, png)
    style.save(figure, pdf)
    panels.write_csv(out.panels, csv)
    provenance = {
        "item": outcome.name,
        "command": outcome.command,
        "seed": str(outcome.seed),
        "slotsim_version": outcome.version,
        "scenarios": json.dumps([scenario.to_toml() for scenario in out.scenarios]),
    }
    panels.write_hdf5(out.panels, hdf5, provenance)
    return [path.name for path in (png, pdf, csv, hdf5)]
