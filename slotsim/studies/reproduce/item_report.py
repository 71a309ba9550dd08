"""An item, and the report in which its function puts runs, curves, tables and claims."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from slotsim.errors import InputError
from slotsim.metrics.sweep import NOTES
from slotsim.report.figures.panels import Panel
from slotsim.report.tables import Table
from slotsim.scenario import Scenario, load
from slotsim.scenario.keys import KeyPath, split_key
from slotsim.studies.reproduce.claims import Check, Claim, judge
from slotsim.studies.reproduce.runs import ItemResults, Runs
from slotsim.studies.values import Value

Overrides = dict[str, Any]


@dataclass(frozen=True)
class Item:
    """One figure or table of a paper."""

    name: str  # the paper's short name, a hyphen, and "figN" or "tableN"
    title: str
    statement: str  # what the paper says, in our words
    assumptions: tuple[str, ...]  # what the paper leaves open, and how we chose
    make: Callable[[ItemReport], None]

    @property
    def paper(self) -> str:
        return self.name.partition("-")[0]


def item(
    name: str, title: str, statement: str, assumptions: Iterable[str] = ()
) -> Callable[[Callable[[ItemReport], None]], Item]:
    """Turn a function that fills an `ItemReport` into an item."""
    return lambda make: Item(name, title, statement, tuple(assumptions), make)


@dataclass
class ItemReport:
    """Collects one item's work. The plot, data files and report are all made from it."""

    runs: Runs
    full: bool = False
    seed: int = 1
    panels: list[Panel] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    configs: list[str] = field(default_factory=list)  # the shipped scenarios that it read
    scenarios: list[Scenario] = field(default_factory=list)  # as resolved, for the data file
    run_files: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    changes: Overrides = field(default_factory=dict)  # a user's, to every scenario of the item

    def scenario(
        self, config: str, overrides: Overrides | None = None, short: Overrides | None = None
    ) -> Scenario:
        """A shipped scenario, such as "borst-case-i", with this reproduction's seed.

        The file has the full length; `short` holds what changes without `--full`.
        """
        shorter = {} if self.full else short or {}
        scenario = load(config, {**(overrides or {}), **shorter, "run.seed": self.seed})
        if self.changes:
            scenario = _changed(scenario, self.changes, {**(overrides or {}), **shorter})
            _add_new(self.warnings, (n.message for n in scenario.notices() if n.code not in NOTES))
        _add_new(self.configs, [config])
        self.scenarios.append(scenario)
        return scenario

    def run(
        self, config: str, overrides: Overrides | None = None, short: Overrides | None = None
    ) -> ItemResults:
        """Simulate a shipped scenario; arguments as for `scenario`."""
        return self.simulate(self.scenario(config, overrides, short))

    def simulate(self, scenario: Scenario) -> ItemResults:
        """Simulate a scenario derived from `self.scenario(...)`, unless that is done already."""
        sweep = self.runs.simulate(scenario)
        _add_new(self.run_files, [self.runs.path(scenario).name])
        first_of_each_kind = {w.code: w.message for p in sweep.points[::-1] for w in p.warnings}
        _add_new(self.warnings, (m for k, m in first_of_each_kind.items() if k not in NOTES))
        return sweep

    def theory(self, config: str, overrides: Overrides | None = None) -> ItemResults:
        """A shipped scenario's theory alone, say on a finer sweep than is simulated."""
        from slotsim.metrics.summary import summarise

        points = self.scenario(config, overrides).points()
        return ItemResults([summarise(scenario, params, []) for params, scenario in points])

    def panel(self, xlabel: str, ylabel: str, title: str = "", **options: Any) -> Panel:
        """Add a pair of axes to the figure. Labels carry units; options are Panel's fields."""
        self.panels.append(Panel(xlabel, ylabel, title, **options))
        return self.panels[-1]

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Add a table to the report. Cells are text, numbers or single Values."""
        cells = [[c if isinstance(c, str) else str(Value.of(c)) for c in row] for row in rows]
        self.tables.append(Table(list(header), cells, title))

    def claim(
        self,
        text: str,
        check: Check,
        paper: str | None = None,
        disagreement: str | None = None,
        recorded: Check | None = None,
    ) -> None:
        """Judge a statement of the paper.

        `paper` replaces the check's own words for the expected value. `disagreement` is the
        evidence that the paper is wrong here, kept if the check fails. `recorded` checks that our
        value is still the one that this evidence is about; if not, the claim fails.
        """
        self.claims.append(judge(text, check, paper, disagreement, recorded))

    def check(self, text: str, check: Check) -> None:
        """Judge a regression check: one that tests this program, and says nothing of the paper."""
        self.claims.append(replace(judge(text, check), regression=True))


def _changed(scenario: Scenario, changes: Overrides, own: Overrides) -> Scenario:
    """Refuses a key that the item sets or sweeps, since its labels would then be untrue."""
    taken = [path for path in _paths(own) if path[0] != "run"]
    taken += [("run", "seed"), ("sweep",), *map(split_key, scenario.sweep)]
    for key in changes:
        path = split_key(key)
        is_taken = any(path[: len(other)] == other[: len(path)] for other in taken)
        if is_taken or scenario.replace({key: changes[key]}).sweep != scenario.sweep:
            way_out = f"`slotsim run {scenario.name} --set {key}=…` is free to change it"
            way_out = "use --seed" if key == "run.seed" else way_out
            raise InputError(f"--set {key}: the figure sets or varies this itself; {way_out}")
    return scenario.replace(changes)


def _paths(overrides: Overrides) -> Iterator[KeyPath]:
    """Of each key that they set, within whole tables too."""
    for key, value in overrides.items():
        inner = _paths(value) if isinstance(value, dict) else [()]
        yield from ((*split_key(key), *path) for path in inner)


def _add_new(found: list[str], more: Iterable[str]) -> None:
    found.extend([text for text in dict.fromkeys(more) if text not in found])
