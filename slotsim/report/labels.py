"""Users' own names for series and rows. They are put into the results, so every output has them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from slotsim.errors import InputError
from slotsim.metrics.params import FILE, same, value_text
from slotsim.metrics.point import Point
from slotsim.metrics.stacking import class_names
from slotsim.report import words
from slotsim.report.text import shortened
from slotsim.scenario.spelling import suggestion

_MOST_NAMES = 12  # that a message lists


def parsed(points: Sequence[Point], given: Sequence[str]) -> dict[str, str]:
    """From texts OLD=NEW, in which either side may hold an equals sign of its own."""
    labels = {}
    for text in given:
        cuts = [at for at, letter in enumerate(text) if letter == "="]
        splits = [(text[:at].strip(), text[at + 1 :].strip()) for at in reversed(cuts)]
        if not splits:
            raise InputError(f"--label {text!r}: write OLD=NEW, as in pf='Proportional fair'")
        old, new = next((each for each in splits if _renamed(points, *each)), splits[0])
        labels[old] = new
    return labels


def labelled(points: Sequence[Point], labels: Mapping[str, str]) -> list[Point]:
    """Each old name is looked for in the points as they were, so that two can be swapped."""
    classes, params = dict[str, str](), [dict(point.params) for point in points]
    for old, new in labels.items():
        if not (isinstance(new, str) and new.strip()):
            raise InputError(f"the label for {old!r} must be some text")
        if not (found := _renamed(points, value_text(old), new)):
            raise _unknown(points, value_text(old))
        classes |= found[0]
        for own, changes in zip(params, found[1], strict=True):
            own |= changes
    names = [classes.get(name, name) for name in class_names(points)]
    if len(set(names)) < len(names) or len(set(map(repr, params))) < len(points):
        raise InputError("with these labels two series would have the same name")
    return [
        replace(
            point,
            params=own,
            classes=[classes.get(name, name) for name in point.classes],
            users=[u | {"class": classes.get(u["class"], u["class"])} for u in point.users],
        )
        for point, own in zip(points, params, strict=True)
    ]


def _renamed(
    points: Sequence[Point], old: str, new: str
) -> tuple[dict[str, str], list[dict[str, Any]]] | None:
    """The new name of a class, and each point's new swept values; None if nothing is called so."""
    params: list[dict[str, Any]] = [{} for _ in points]
    for key in points[0].params:
        values = [point.params[key] for point in points]
        for own, value, cell in zip(params, values, words.values(key, values), strict=True):
            legend = words.settings({key: value}, [key])[0]
            forms = [cell, legend, words.value(key, value), f"{key}={cell}", f"{key} = {cell}"]
            forms += [shortened(legend), *[f"{value}.h5"] * (key == FILE)]
            if old in forms or same(old, value):
                own[key] = words.Label(new)
            elif f", {old}, " in f", {legend}, ":  # as "mine" is in "mine, beta = 0.25"
                own[key] = words.Label(f", {legend}, ".replace(f", {old}, ", f", {new}, ")[2:-2])
    for own, point in zip(params, points, strict=True):  # a legend's entry of several keys
        legends = dict(
            zip(point.params, words.settings(point.params, [*point.params]), strict=True)
        )
        keys = [key for key, legend in legends.items() if f", {legend}, " in f", {old}, "]
        if len(keys) > 1 and ", ".join(legends[key] for key in keys) == old:
            own |= {key: words.Label("" if key != keys[0] else new) for key in keys}
    classes = {old: new} if old in class_names(points) else {}
    return (classes, params) if classes or any(params) else None


def _unknown(points: Sequence[Point], old: str) -> InputError:
    legends = (text for point in points for text in words.settings(point.params, [*point.params]))
    known = list(dict.fromkeys([*class_names(points), *legends]))
    listed = "; ".join(known[:_MOST_NAMES]) + "; …" * (len(known) > _MOST_NAMES)
    hint = suggestion(old, known, f"they have: {listed}")
    return InputError(f"these results have no class or swept value {old!r} to label; {hint}")
