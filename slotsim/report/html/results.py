"""What the report of a results file says: the scenario in words, its warnings and its figures."""

import shlex
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from slotsim.errors import InputError
from slotsim.metrics.params import describe, value_text
from slotsim.metrics.sweep import Sweep
from slotsim.report import html, style, words
from slotsim.report.figures import topics as plots
from slotsim.report.figures.drawing import draw
from slotsim.report.figures.panels import Panel
from slotsim.report.tables.overview import basis, overview, sentence
from slotsim.report.text import counted, printable, size
from slotsim.scenario.keys import join_key
from slotsim.scenario.schema.settings import Settings

_MOST_MESSAGES = 3  # of one kind of warning, before the rest are folded away
_MOST_VALUES = 12
_ALWAYS = ("run.engine", "run.seed", "scheduler.name", "channel.fading", "rate.model")
_OF_SLOTS = ("scheduler.name", "channel.fading", "rate.model")
# What each warning means for the numbers, the gravest first. Any other is headed by its code.
_HEADINGS = {
    "Some points failed, and have no results": "failed",
    "The run is not finished": "incomplete",
    "There is more traffic than can be carried, so delays are not reported": "unstable",
    "Some users can hardly receive anything": "zero-rate",
    "Some users were never served": "starved-users",
    "The link loses much of what is sent": "link-loss",
    "Many packets are dropped, and left out of the delays": "packet-loss",
    "Blocked flows are left out of the delays": "blocked-flows",
    "The run is too short, so delays may come out low": (
        "short-run short-warmup think-times few-flows unfinished-flows"
    ),
    "The scheduler has not settled, so the results depend on the run's length": "drift",
    "Rare events decide the means, so the intervals may be too narrow": (
        "heavy-tail infinite-moment"
    ),
    "There are too few replications for sound intervals": "few-replications few-drops no-interval",
    "The precision that was asked for was not reached": "imprecise",
    "The scenario may not say what was meant": (
        "ignored-key too-near outside-cell bandwidth path-loss redrawn-shadowing short-window "
        "memoryless-fading itu-shadowing repeated-sites standing-handovers"
    ),
    "A data file has holes or uneven times": "missing-samples trace-timing",
    "A data file may have been misread": "data-reading",
    "The timeline is shorter than was asked for": "short-timeline",
    "The fluid engine is only a rough stand-in here": "rough-gain",
    "An earlier version overstated the fairness in this file": "pooled-drops",
}


class Section(NamedTuple):
    name: str
    title: str
    caption: str
    images: list[tuple[str, bytes]]  # what each shows, and its PNG


def render(results: Sweep, file_name: str | None = None, where: Mapping[str, Any] = {}) -> str:
    """The page. `file_name` and `where` say which file and points the results came from."""
    made = results.provenance
    name = made.name if made else "results"
    bases = list(dict.fromkeys(basis(point) for point in results.points))
    return html.fill(
        "results.html.jinja",
        name=name,
        made=made,
        facts=[counted(len(results.points), "point"), *bases[: len(bases) == 1]],
        where=describe(where),
        findings=[notice.message.splitlines() for notice in results.findings],
        warnings=_warnings(results),
        most_messages=_MOST_MESSAGES,
        settings=list(_settings(tomllib.loads(made.scenario))) if made else [],
        tables=overview(results),
        sections=list(_sections(results)),
        commands=_commands(results, file_name),
        files=[_file(*each) for each in made.attachments.items()] if made else [],
    )


def _warnings(results: Sweep) -> dict[str, list[str]]:
    headings = {code: heading for heading, codes in _HEADINGS.items() for code in codes.split()}
    found: dict[str, list[str]] = {heading: [] for heading in _HEADINGS}
    for code, message in results.warnings:
        heading = headings.get(code) or words.capital(code.replace("-", " "))
        found.setdefault(heading, []).append(sentence(message))
    return {heading: messages for heading, messages in found.items() if messages}


def _settings(tables: dict[str, Any]) -> Iterator[tuple[str, list[str]]]:
    """The sweep, each class, and each table's keys that are not at their defaults."""
    sweep = tables.pop("sweep", {})
    for key, values in sweep.items():
        shown = [words.value(key, each) for each in values[:_MOST_VALUES]]
        more = f", and {len(values) - _MOST_VALUES:,} more" * (len(values) > _MOST_VALUES)
        yield "Swept", [f"{style.label(*words.quantity(key))}: {'; '.join(shown)}{more}"]
    for name, group in tables.pop("classes", {}).items():
        own = {key: v for key, v in group.items() if join_key(("classes", name, key)) not in sweep}
        own = {key: v for key, v in own.items() if (key, v) != ("weight", 1)}
        yield f"Class {name}", [_phrase(f"class.{key}", value) for key, value in own.items()]
    is_fluid = tables.get("run", {}).get("engine") == "fluid"
    for table, keys in tables.items():
        default = getattr(Settings.model_fields.get(table), "default", None)
        phrases = [
            _phrase(key, value)
            for name, value in keys.items()
            if (key := f"{table}.{name}") not in sweep
            and table not in sweep
            and (
                value_text(value) != value_text(getattr(default, name, None))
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
