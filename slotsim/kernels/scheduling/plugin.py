"""A user's scoring function, compiled into a loop over the users that the kernels can call."""

import dis
import inspect
import math
import re
import types as python_types
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba import types

from slotsim.errors import InputError
from slotsim.kernels.core.simd import primitive
from slotsim.kernels.scheduling import state
from slotsim.kernels.scheduling.rules import LOWEST_SCORE, PLUGIN_SIGNATURE

# What each argument of the user's function is, inside _LOOP.
INPUTS = {
    "rate_kbps": "rates[index]",
    "mean_rate_kbps": f"columns[{state.MEAN_RATE}, index]",
    "average_kbps": f"(columns[{state.AVERAGE}, index] + columns[{state.CREDIT}, index]) * decay",
    "weight": f"columns[{state.WEIGHT}, index]",
    "delay_s": f"max(elapsed - columns[{state.HEAD}, index], 0.0) * slot_s",
    "remaining_kbit": f"columns[{state.REMAINING}, index]",
    "served_kbit": f"columns[{state.SERVED}, index]",
}

# Returns 1 when all is well: an exception inside a C callback makes it return 0.
_LOOP = """
def score_users(columns_at, rates_at, parameters_at, width, users, elapsed, decay, slot_s):
    columns = carray(pointer(columns_at, np.float32), ({rows}, width))
    rates = carray(pointer(rates_at, np.float32), users)
    parameters = carray(pointer(parameters_at, np.float64), {parameters})
    {hoisted}
    undefined = False
    for index in range(np.uint64(users)):
        value = np.float32(score({arguments}))
        undefined |= (rates[index] > 0) & (value != value)
        value = min(max(value, lowest), -lowest) if value > -inf else -inf
        columns[{score}, index] = value if rates[index] > 0 else -inf
    return 0 if undefined else 1
"""


@primitive
def _pointer(typing: Any, address: Any, dtype: Any) -> Any:
    kind = types.CPointer(dtype.instance_type)
    return kind(address, dtype), lambda c, b, s, v: b.inttoptr(v[0], c.get_value_type(kind))


def _place(function: Any, line: int | None = None) -> str:
    return f"{function.__code__.co_filename}, line {line or function.__code__.co_firstlineno}"


def _jit(function: Any, done: dict[Any, Any]) -> Any:
    """Compile a function, and with it the plain functions of the same file that it calls."""
    if function not in done:
        scope = dict(function.__globals__)
        copy = python_types.FunctionType(
            function.__code__, scope, None, function.__defaults__, function.__closure__
        )
        done[function] = numba.njit(error_model="numpy", forceinline=True)(copy)
        for name in function.__code__.co_names:
            called = scope.get(name)
            if inspect.isfunction(called) and called.__globals__ is function.__globals__:
                scope[name] = _jit(called, done)
    return done[function]


def _explain(function: Any, error: Exception) -> InputError:
    """Numba's page of diagnostics, as one line that points into the user's file."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    name = re.escape(function.__code__.co_filename.replace("\\", "/").rsplit("/", 1)[-1])
    found = re.search(rf'{name}(?:", line | \()(\d+)', text)
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    lines = [line for line in lines if not line.startswith("Failed in nopython")]
    cause = " ".join(lines[:2]) if lines[0].endswith(":") else lines[0]
    cause = re.sub(r"Function\(<(?:built-in )?\w+ '?([\w.]+)[^>]*>\)", r"\1", cause)
    line = int(found[1]) if found else None
    if unknown := re.search(r"name '(\w+)' is not defined", text):  # Numba gives it no line
        uses = (step for step in dis.get_instructions(function) if step.argval == unknown[1])
        line = next((step.positions.lineno for step in uses if step.positions), line)
    place = _place(function, line)
    return InputError(f"{place}: the scheduler cannot be compiled: {cause}")


def compile_plugin(function: Callable[..., Any], parameters: Sequence[str]) -> Any:
    """A C callback of `PLUGIN_SIGNATURE`; keep it alive while its `.address` is in use."""
    numbered = {name: f"parameter_{k}" for k, name in enumerate(parameters)}
    values = numbered | INPUTS
    names = [name for name in inspect.signature(function).parameters if name in values]
    source = _LOOP.format(
        rows=state.ROWS,
        score=state.SCORE,
        parameters=len(parameters),
        hoisted="; ".join(f"parameter_{k} = parameters[{k}]" for k in range(len(parameters))),
        arguments=", ".join(f"{name}=np.float64({values[name]})" for name in names),
    )
    scope = {"np": np, "carray": numba.carray, "pointer": _pointer, "score": _jit(function, {})}
    scope |= {"inf": np.float32(math.inf), "lowest": np.float32(LOWEST_SCORE)}
    exec(source, scope)
    try:
        keywords = dict.fromkeys(names, types.float64)
        result = scope["score"].get_call_template((), keywords)[0].cases[-1].return_type
        if not isinstance(result, types.Integer | types.Float | types.Boolean):
            raise InputError(f"{_place(function)}: a score must always be a number, not {result}")
        return numba.cfunc(PLUGIN_SIGNATURE, error_model="numpy")(scope["score_users"])
    except InputError:
        raise
    except Exception as error:  # unsupported syntax does not raise a NumbaError
        raise _explain(function, error) from None
