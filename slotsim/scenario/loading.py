"""From a TOML file, a shipped example or stored text to a Scenario."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from slotsim.errors import InputError
from slotsim.scenario import examples
from slotsim.scenario.fields import MAX_KEY_PARTS, MAX_SCENARIO_BYTES
from slotsim.scenario.files import Folder, decode, read_bytes
from slotsim.scenario.scenario import Scenario
from slotsim.scenario.spelling import suggestion

_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+(?:{_PART})[ \t]*+){{{MAX_KEY_PARTS}}}")


def load(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario file, or the shipped example of that name, and set any dotted keys.

    Args:
        source: the path of a TOML file, or a name from `slotsim init --list`.
        overrides: values by dotted key, as `--set` gives them. None unsets a key.

    Example:
        >>> cell = slotsim.load("cell", {"scheduler.name": "rr"})
        >>> cell.scheduler.name
        'rr'
    """
    path = locate(source)
    label = os.fspath(source) if path == Path(source) else path.name
    tables = _parse(decode(read_bytes(path, MAX_SCENARIO_BYTES), label), label)
    folder = Folder(path.absolute().parent, is_shipped=path.is_relative_to(examples.folder()))
    return Scenario.from_tables(label, tables, folder, overrides or {})


def loads(
    text: str, attachments: Mapping[str, bytes] | None = None, name: str = "scenario"
) -> Scenario:
    """Rebuild a scenario from its `to_toml()` and `attachments()`, reading no file."""
    folder = Folder(None)
    for path, content in (attachments or {}).items():
        folder.add(path, content)
    label = f"{name}.toml"
    return Scenario.from_tables(label, _parse(text, label), folder, {})


def locate(source: str | os.PathLike[str]) -> Path:
    """The file that a path or an example's name stands for. The user's own file comes first."""
    name = os.fspath(source)
    for candidate in (name, name + ".toml"):
        if os.path.exists(candidate) and not os.path.isdir(candidate):  # noqa: PTH110, PTH112
            return Path(candidate)
    if example := examples.find(name):
        return example
    if os.path.isdir(name):  # noqa: PTH112 - Path's methods raise on a name that is too long
        raise InputError(f"{name} is a folder; name a scenario file")
    known = [*examples.names(), *(path.name for path in Path().glob("*.toml"))]
    way_out = suggestion(name, known, "`slotsim init` writes one to start from")
    raise InputError(f"{name}: no such file or shipped example; {way_out}")


def _parse(text: str, label: str) -> dict[str, Any]:
    if deep := _DEEP_KEY.search(text):  # the parser's memory grows as the square of the parts
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{label}: a key in line {line} has over {MAX_KEY_PARTS} dotted parts")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{label}: not valid TOML: brackets are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{label}: not valid TOML: {error}{_hint(text, str(error))}") from None


def _hint(text: str, error: str) -> str:
    """The line at fault, and the likely slip."""
    match = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(match[1]) - 1 if match else -1].strip()
    slips = {
        "^```": "delete the code fence, here and at the end",
        r"[“”‘’]": "use straight quotes",
        "[\u00a0\u200b\u2212\u2013]": "retype it: it has a special space or dash",
        r"=\s*-?\d+,\d+\s*(#|$)": "write decimals with a point",
        r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
        r'=\s*"[^"]*\\': "write paths with / or in single quotes",
        r"=\s*(?!true|false|inf|nan)[A-Za-z]": "put text in quotes",
    }
    advice = next((f"; {way}" for slip, way in slips.items() if re.search(slip, line[:200])), "")
    return f" in {line[:60]!r}{advice}" if line else ""
