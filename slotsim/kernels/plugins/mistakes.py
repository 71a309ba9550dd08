"""A plug-in's mistakes, each as one line in its author's terms.

Python words an error far better than Numba does, so the function is called again as plain Python.
"""

import dis
import linecache
import re
import traceback
from collections.abc import Mapping
from typing import Any

import numpy as np
from numba import types

_ALLOWED = "use numbers, tuples, math, NumPy and functions of the same file"


def place(function: Any, line: int | None = None) -> str:
    return f"{function.__code__.co_filename}, line {line or function.__code__.co_firstlineno}"


def returns(kind: Any) -> str:
    """What a function of this result does, as in "returns a list"."""
    parts = list(getattr(kind, "types", ())) if isinstance(kind, types.BaseTuple) else [kind]
    if any(isinstance(part, types.Optional | types.NoneType) for part in parts):
        return "can end without a return, or return None"
    if isinstance(kind, types.BaseTuple):
        return f"returns a tuple of {len(kind)}"
    words = {types.List: "a list", types.Array: "a list", types.Complex: "a complex number"}
    words |= {types.Number: "one number", types.Boolean: "one number"}
    return "returns " + next((w for k, w in words.items() if isinstance(kind, k)), "something else")


def _python_error(function: Any, values: Mapping[str, Any]) -> tuple[int | None, str]:
    """The line and the cause, if the function raises as plain Python."""
    try:
        with np.errstate(all="ignore"):
            function(**values)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [
            frame.lineno for frame in frames if frame.filename == function.__code__.co_filename
        ]
        return lines[-1] if lines else None, " ".join(f"{type(error).__name__}: {error}".split())
    return None, ""


def in_running(function: Any, values: Mapping[str, Any], time_s: float) -> str:
    """Why the function gave no number for these arguments."""
    line, cause = _python_error(function, values)
    given = ", ".join(f"{name} = {v:g}" for name, v in values.items() if np.ndim(v) == 0)
    what = f"failed with {cause}," if cause else "gave NaN"
    return f"{place(function, line)}: {function.__name__} {what} at {time_s:g} s" + (
        f", given {given}" if given else ""
    )


def _step(function: Any, operations: tuple[str, ...], name: str | None = None) -> Any:
    steps = (step for step in dis.get_instructions(function) if step.opname in operations)
    return next((step for step in steps if name in (None, step.argval)), None)


def in_compiling(function: Any, values: Mapping[str, Any], error: Exception) -> str:
    """Why the function cannot be compiled. `values` are harmless arguments of the right types."""
    text, filename = re.sub(r"\x1b\[[0-9;]*m", "", str(error)), function.__code__.co_filename
    name = re.escape(filename.replace("\\", "/").rsplit("/", 1)[-1])
    found = re.search(rf'{name}(?:", line | \()(\d+)', text)
    line = int(found[1]) if found else None
    step = _step(function, ("STORE_GLOBAL", "STORE_DEREF"))
    if step and step.argval not in function.__code__.co_cellvars:
        cause = f"{step.argval} cannot be changed here; keep it in scheduler.state"
        return f"{place(function, step.positions.lineno)}: {cause}"
    if unknown := re.search(r"name '(\w+)' is not defined", text):  # Numba gives it no line
        step = _step(function, ("LOAD_GLOBAL",), unknown[1])
        cause = f"{unknown[1]} is not defined; check its spelling, or take it as an argument"
        return f"{place(function, step.positions.lineno if step else line)}: {cause}"
    if untyped := re.search(r"Untyped global name '(\w+)'", text):
        return f"{place(function, line)}: {untyped[1]} cannot be compiled; {_ALLOWED}"
    python_line, cause = _python_error(function, values)
    if cause and line in (None, python_line):
        return f"{place(function, python_line)}: {cause}"
    if "unify return type" in text:
        cause = f"every return of {function.__name__} must give the same count of numbers"
        return f"{place(function, line)}: {cause}"
    source = linecache.getline(filename, line or 0).strip()
    what = f"`{source}`" if source else function.__name__
    return f"{place(function, line)}: {what} cannot be compiled; {_ALLOWED}"
