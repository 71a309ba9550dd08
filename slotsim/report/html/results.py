"""What the report of a results file says: the answer, figures, warnings and scenario."""

import shlex
import tomllib
from collections.abc import Iterator, Mapping
from itertools import starmap
from typing import Any, NamedTuple

from slotsim.errors import InputError
from slotsim.metrics.comparison import is_default, scenarios
from slotsim.metrics.params import describe
from slotsim.metrics.sweep import Sweep
from slotsim.report import html, style, words
from slotsim.report.figures import topics as plots
from slotsim.report.figures.drawing import draw
from slotsim.report.figures.panels import Panel
from slotsim.report.tables.answer import answer
from slotsim.report.tables.overview import overview, sentence
from slotsim.report.text import printable, size
from slotsim.report.warnings import by_heading
from slotsim.scenario.keys import join_key
from slotsim.scenario.provenance import Provenance

_MOST_MESSAGES = 3  # of one kind of warning, before the rest are folded away
_MOST_VALUES = 12
_ALWAYS = ("run.engine", "run.seed", "scheduler.name", "channel.fading", "rate.model")
_OF_SLOTS = ("scheduler.name", "channel.fading", "rate.model")
_ANSWER_LINES, _ANSWER_WIDTH = 30, 105  # which leave the main figure on the first screen
_MAIN_IMAGES = 2


class Section(NamedTuple):
    name: str
    title: str
    caption: str
    images: list[tuple[str, bytes]]  # what each shows, and its PNG


class Run(NamedTuple):
    name: str
    made: Provenance
    settings: list[tuple[str, list[str]]]
    files: list[tuple[str, str, str]]


def render(results: Sweep, file_name: str | None = None, where: Mapping[str, Any] = {}) -> str:
    """The page. `file_name` and `where` say which file and points the results came from."""
    made = results.provenance
    runs = [
        Run(
            name,
            own,
            [*_settings(tomllib.loads(own.scenario))],
            [*starmap(_file, own.attachments.items())],
        )
        for name, own in (scenarios(made) if made else {}).items()
    ]
    sections, main = list(_sections(results)), None
    if sections:
        first = sections.pop(0)
        main = first._replace(images=first.images[:_MAIN_IMAGES])
        if rest := first.images[_MAIN_IMAGES:]:
            sections.insert(0, first._replace(images=rest))
    return html.fill(
        "results.html.jinja",
        name=made.name if made else "results",
        where=describe(where),
        findings=[notice.message.splitlines() for notice in results.findings],
        answer=answer(results, lines=_ANSWER_LINES, width=_ANSWER_WIDTH),
        main=main,
        warnings={k: [*map(sentence, v)] for k, v in by_heading(results.warnings).items()},
        most_messages=_MOST_MESSAGES,
        sections=sections,
        tables=overview(results),
        runs=runs,
        commands=_commands(results, file_name if made and made.scenario else None),
    )


def _settings(tables: dict[str, Any]) -> Iterator[tuple[str, list[str]]]:
    """The sweep, each class, and each table's keys that are not at their defaults."""
    sweep = tables.pop("sweep", {})
    for key, values in sweep.items():
        shown = [words.value(key, each) for each in values[:_MOST_VALUES]]
        more = f", and {len(values) - _MOST_VALUES:,} more" * (len(values) > _MOST_VALUES)
        yield "Swept", [f"{style.label(*words.quantity(key))}: {'; '.join(shown)}{more}"]
    for name, group in tables.pop("classes", {}).items():
        own = {key: v for key, v in group.items() if join_key(("classes", name, key)) not in sweep}
        own = {
            key: v
            for key, v in own.items()
            if key == "count" or not is_default(v, ("classes", name, key))
        }
        yield f"Class {name}", [_phrase(f"class.{key}", value) for key, value in own.items()]
    is_fluid = tables.get("run", {}).get("engine") == "fluid"
    for table, keys in tables.items():
        phrases = [
            _phrase(key, value)
            for name, value in keys.items()
            if (key := f"{table}.{name}") not in sweep
            and table not in sweep
            and (
                not is_default(value, (table, name))
                or (key in _ALWAYS and not (is_fluid and key in _OF_SLOTS))
            )
        ]
        if phrases:
            yield table.capitalize(), phrases


def _phrase(key: str, value: Any) -> str:
    if isinstance(value, dict):
        parts = [
            each if name == "dist" else _phrase(f"table.{join_key((name,))}", each)
            for name, each in value.items()
        ]
        return f"{style.label(*words.quantity(key))}: [{', '.join(parts)}]"
    return words.settings({key: value}, [key])[0]


def _sections(results: Sweep) -> Iterator[Section]:
    """Each panel is an image of its own, so that they flow into one column on a narrow screen."""
    try:
        topics = plots.topics(results, (), None)
    except InputError:  # there is nothing to draw
        return
    for name, panels in topics.items():
        strips = [panel for panel in panels if panel.is_strip]
        groups = [strips] * bool(strips) + [[panel] for panel in panels if not panel.is_strip]
        images = [(_shows(group), style.png(draw(group, among=panels))) for group in groups]
        topic = plots.TOPICS.get(name)
        yield Section(name, *(topic[:2] if topic else ("The main metrics", "")), images)


def _shows(panels: list[Panel]) -> str:
    return "; ".join(f"{panel.ylabel} against {panel.xlabel or 'nothing'}" for panel in panels)


def _commands(results: Sweep, file_name: str | None) -> list[str]:
    verb = "run" if any(point.replications for point in results.points) else "theory"
    if file_name is None:
        return [f"slotsim {verb} again.toml"]
    source = shlex.quote("./" * file_name.startswith("-") + file_name)
    return [
        f"slotsim export {source} -o again/again.toml",
        "slotsim run again/again.toml -o again/again.h5",
        "slotsim report again/again.h5",
    ]


def _file(name: str, content: bytes) -> tuple[str, str, str]:
    """An attachment's name, its size, and its text if it is a plug-in."""
    source = content.decode(errors="replace") if name.endswith(".py") else ""
    return printable(name), size(len(content)), source
