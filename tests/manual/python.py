"""The Python reference, from the docstrings."""

import inspect
import re
from textwrap import dedent

import slotsim
from slotsim import Results, Scenario, theory
from slotsim.studies.calibrate import calibrate
from slotsim.studies.capacity import capacity

INTRODUCTION = """# Python reference

Names carry their units: `_s` is seconds, `_kbit` kilobits, `_kbps` kilobits a second, and `_db`
decibels. The examples run in order and share their names, after these imports:

```pycon
>>> import slotsim
>>> from slotsim import theory
```
"""


def members(cls, *first):
    """Those named, and then any other that is public and has an example."""
    rest = [name for name in dir(cls) if name[0] != "_" and name not in first]
    rest = [name for name in rest if "Example:" in (inspect.getdoc(getattr(cls, name)) or "")]
    return {f"{cls.__name__}.{name}": getattr(cls, name) for name in (*first, *rest)}


def top(*names):
    return {f"slotsim.{name}": getattr(slotsim, name) for name in names}


SECTIONS = {
    "Scenarios": top("load", "Scenario") | members(Scenario, "replace", "points", "to_toml"),
    "Running": top("run", "predict", "read"),
    "Results": top("Results")
    | members(
        Results,
        *("metric", "param", "where", "difference", "plot", "report"),
        *("to_pandas", "to_csv", "to_xarray", "to_dict"),
        *("warnings", "notes", "findings", "complete", "swept", "scenario"),
    ),
    "Studies": {f"{each.__module__}.{each.__name__}": each for each in (capacity, calibrate)},
    "Theory": {f"theory.{name}": getattr(theory, name) for name in theory._MODULE_OF},
    "Errors and warnings": top("InputError", "RunError", "ResultWarning"),
}
_PLACED = {name for things in SECTIONS.values() for name in things} | {
    "slotsim.__version__",
    "slotsim.theory",
}
SECTIONS["Results"] |= top(*(name for name in slotsim.__all__ if f"slotsim.{name}" not in _PLACED))


def is_called(thing):
    return callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception))


def arguments(thing):
    found = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing).parameters
    return [each.replace(annotation=each.empty) for each in found.values() if each.name != "self"]


def entry(name, thing):
    summary, *parts = re.split(r"^(\w+):\n", inspect.getdoc(thing), flags=re.MULTILINE)
    blocks = [f"### {name}"]
    if is_called(thing):
        blocks.append(f"`{name.rpartition('.')[2]}{inspect.Signature(arguments(thing))}`")
    blocks.append(summary.strip())
    for heading, body in zip(parts[::2], map(dedent, parts[1::2]), strict=True):
        items = re.findall(r"^(\w+): (.*(?:\n +.*)*)", body, re.MULTILINE)
        if heading == "Example":
            blocks.append(f"```pycon\n{body.strip()}\n```")
        elif heading == "Args":
            blocks.append("\n".join(f"- `{key}`: {' '.join(text.split())}" for key, text in items))
        elif heading == "Raises":
            blocks.append(" ".join(f"Raises `{key}` {' '.join(t.split())}" for key, t in items))
        else:
            blocks.append(f"{heading}: {' '.join(body.split())}")
    return "\n\n".join(blocks)


def text():
    parts = [INTRODUCTION.strip()]
    for title, things in SECTIONS.items():
        parts += [f"## {title}", *(entry(*each) for each in things.items())]
    return "\n\n".join(parts)
