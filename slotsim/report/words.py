"""A scenario's keys and values in the words of a figure: "Max-rate", and not "kh"."""

from collections.abc import Mapping, Sequence
from typing import Any

from slotsim.metrics.params import FILE, describe, value_text
from slotsim.scenario.keys import split_key
from slotsim.schedulers import NAMES, SCHEDULERS
from slotsim.storage.layout import key_units

SCHEDULER = "scheduler.name"
_SPELT_OUT = ("scheduler", "scheduler.params")  # tables whose keys read well one after another
_KEYS = {
    SCHEDULER: "scheduler",
    "scheduler.alpha": "α",
    "scheduler.window_slots": "averaging window",
    "traffic.scale": "traffic scale",
    "traffic.max_flows": "admission limit",
    "run.slots": "length",
}
_WORDS = {"snr": "SNR", "sinr": "SINR", "doppler": "Doppler", "nakagami": "Nakagami"}
_WORDS |= {"drc": "DRC", "count": "users", "arrivals": "arrival rate", "think": "think time"}


class Label(str):
    """A user's own name for a swept value, which stands as it is and without its key."""


def scheduler(name: str) -> str:
    """A built-in scheduler's title, or the function of "file.py:function"."""
    if built_in := NAMES.get(name.lower()):
        return SCHEDULERS[built_in].title
    file, _, function = name.rpartition(":")
    if not file:
        return name
    # A function that is only called "score" says less than its file does.
    file = file.replace("\\", "/").rpartition("/")[2].removesuffix(".py")
    return file if function == "score" else function


def quantity(key: str) -> tuple[str, str]:
    """What a key sets, and its unit: "classes.web.size_kbit.mean" is the mean size of web."""
    units = key_units(key)
    if key in _KEYS:
        return _KEYS[key], "1" if key == SCHEDULER else units
    table, *path = split_key(key)
    if table == "classes" and path[1:] == ["count"]:
        return f"number of {path[0]}", "1"
    whose = f" of {path.pop(0)}" if table == "classes" and len(path) > 1 else ""
    if path[:1] == ["params"] and len(path) > 1:
        return path[-1], "1"  # the user's own name
    if path[-1:] == ["mean"]:
        path = ["mean", *path[:-1]]
    words = "_".join(path or [table]).split("_")
    if units != "1":
        words = words[: -2 if units == "1/s" else -1] or words
    if words in (["model"], ["dist"]):
        words.insert(0, table)
    return " ".join(_WORDS.get(word, word) for word in words) + whose, units


def capital(text: str) -> str:
    """With a capital first letter, unless that is a symbol."""
    first = text.partition(" ")[0]
    return text[0].upper() + text[1:] if len(first) > 1 and first.isascii() else text


def value(key: str, setting: Any) -> str:
    """A swept value by itself, as on a tick."""
    if isinstance(setting, Label):
        return str(setting)
    if key in _SPELT_OUT and isinstance(setting, Mapping):
        own = {f"{key}.{name}": each for name, each in setting.items()}
        return ", ".join(filter(None, settings(own, list(own))))
    return scheduler(value_text(setting)) if key == SCHEDULER else value_text(setting)


def values(key: str, swept: Sequence[Any], in_words: bool = False) -> list[str]:
    """A key's values as a table's cells. Of whole tables, only what tells them apart."""
    plain = [value_text(each) for each in swept]
    texts = [value(key, each) for each in swept] if in_words or key in _SPELT_OUT else plain
    tables = [each for each in swept if isinstance(each, Mapping)]
    if tables and key not in _SPELT_OUT:
        names = dict.fromkeys(name for table in tables for name in table)
        counts = {name: len({value_text(table.get(name)) for table in tables}) for name in names}
        distinct = len(set(map(value_text, tables)))
        enough = [n for n in names if counts[n] == distinct and all(n in each for each in tables)]
        shown = enough[:1] or [name for name in names if counts[name] > 1]
        texts = [
            describe({n: each[n] for n in shown if n in each})
            if isinstance(each, Mapping)
            else text
            for each, text in zip(swept, texts, strict=True)
        ]
    return texts if all(texts) and len(set(texts)) == len(set(plain)) else plain


def settings(params: Mapping[str, Any], keys: Sequence[str]) -> list[str]:
    """Such as ["Max-rate", "site distance = 500 m"]: a scheduler's name speaks for itself."""
    parts = []
    for key in keys:
        text = value(key, params.get(key))
        if not (key in (SCHEDULER, FILE, *_SPELT_OUT) or isinstance(params.get(key), Label)):
            name, units = quantity(key)
            is_number = isinstance(params.get(key), int | float)
            text = f"{name} = {text}" + f" {units.removeprefix('1')}" * (is_number and units != "1")
        parts.append(text)
    return parts
