"""A user's functions, each compiled into a loop over the users that the kernels can call."""

import inspect
import math
import types as python_types
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba import types

from slotsim.errors import InputError
from slotsim.kernels.core.calls import SIGNATURE
from slotsim.kernels.core.compiler import attempt
from slotsim.kernels.core.simd import primitive
from slotsim.kernels.model import state as rows
from slotsim.kernels.model.rules import LOWEST_SCORE
from slotsim.kernels.plugins import mistakes

# What each argument of the user's functions is, inside _LOOP.
_INPUTS = {
    "rate_kbps": "rates[index]",
    "mean_rate_kbps": "MEAN_RATE[index]",
    "average_kbps": "(AVERAGE[index] + CREDIT[index]) * decay",
    "weight": "WEIGHT[index]",
    "delay_s": "max(elapsed - HEAD[index], 0.0) * slot_s",
    "remaining_kbit": "REMAINING[index]",
    "served_kbit": "SERVED[index]",
    "user": "NUMBER[index]",
    "user_class": "USER_CLASS[index]",
    "users": "USERS[index]",
    "time_s": "slot * slot_s",
    "slot_s": "slot_s",
    "sent_kbit": "SENT[index]",
}
_COLUMNS = ("MEAN_RATE", "AVERAGE", "CREDIT", "WEIGHT", "HEAD", "REMAINING", "SERVED", "USERS")
_WHOLE_NUMBERS = ("user", "user_class", "users")
_LIST = types.Array(types.float64, 1, "C", readonly=True)

# Each row has a pointer of its own, and loads and stores lie outside the branches, so that the loop
# can be made of vectors. A NaN in the SCORE row marks the user for whom the function failed.
_LOOP = """
def loop(columns_at, state_at, rates_at, params_at, width, count, slot, elapsed, decay, slot_s):
    rates = carray(pointer(rates_at, np.float32), count)
    params = carray(pointer(params_at, np.float64), {numbers})
    {hoisted}
    failures = 0
    for index in range(np.uint64(count)):
        arguments, failed = ({arguments}), False
        {body}
        failures += failed
    if failures == 0:
        return 1
    fault = carray(pointer({fault_at}, np.float64), {fault_size})
    for index in range(np.uint64(count)):
        if SCORE[index] != SCORE[index]:
            SCORE[index] = -inf
            if not fault[0]:
                {report}
    return 0
"""
_SCORE = """
        value, has_rate = -np.inf, rates[index] > 0
        if USERS[index] > 0:
            failed, result = attempt(function, arguments)
            value = np.nan if failed else np.float64(result)
        EXACT_SCORE[index] = value = value if has_rate else -np.inf
        failed, rounded = value != value, np.float32(value)
        SCORE[index] = min(max(rounded, lowest), -lowest) if value > -np.inf else rounded
"""
_UPDATE = """
        {old} = {stored}
        {new} = {old}
        if USERS[index] > 0:
            failed, result = attempt(function, arguments)
            {new} = {results}
        failed |= {any_nan}
        {stored} = {kept}
        SCORE[index] = nan if failed else -inf
"""


@dataclass(frozen=True)
class Compiled:
    """One function. Keep it alive while its address is in use."""

    function: Callable[..., Any]
    arguments: dict[str, Any]  # the type of each that it is given
    callback: Any
    fault: np.ndarray  # after a failure: 1, the time, and each argument that is one number

    @property
    def address(self) -> int:
        return int(self.callback.address)

    def take_failure(self, params: Mapping[str, Any]) -> str | None:
        """What went wrong, if anything did."""
        has_failed, time_s, *numbers = self.fault.tolist()
        self.fault[0] = 0
        if not has_failed:
            return None
        values = {}
        for name, kind in self.arguments.items():
            convert = int if kind == types.int64 else np.float64
            values[name] = np.array(params[name]) if kind == _LIST else convert(numbers.pop(0))
        return mistakes.in_running(self.function, values, time_s)


@primitive
def _pointer(typing: Any, address: Any, dtype: Any) -> Any:
    kind = types.CPointer(dtype.instance_type)
    return kind(types.int64, dtype), lambda c, b, s, v: b.inttoptr(v[0], c.get_value_type(kind))


@primitive
def _read_only(typing: Any, array: Any) -> Any:
    """Writing to a list would be state that no checkpoint holds."""
    return _LIST(array), lambda context, builder, signature, values: values[0]


def _jit(function: Any, done: dict[Any, Any]) -> Any:
    """Compile a function, and with it the plain functions of the same file that it calls."""
    if function not in done:
        scope = dict(function.__globals__)
        copy = python_types.FunctionType(
            function.__code__, scope, None, function.__defaults__, function.__closure__
        )
        done[function] = numba.njit(error_model="numpy", forceinline=True, boundscheck=True)(copy)
        for name in function.__code__.co_names:
            called = scope.get(name)
            if inspect.isfunction(called) and called.__globals__ is function.__globals__:
                scope[name] = _jit(called, done)
    return done[function]


def _sources(
    params: Mapping[str, int | None], state: Sequence[str]
) -> tuple[dict[str, tuple[str, Any]], list[str], int]:
    """Each argument's expression and type, what is read before the loop, and the params' count."""
    sources: dict[str, tuple[str, Any]] = {
        name: (f"np.int64({text})", types.int64)
        if name in _WHOLE_NUMBERS
        else (f"np.float64({text})", types.float64)
        for name, text in _INPUTS.items()
    }
    hoisted: list[str] = []
    first = 0
    for name, length in params.items():
        sources[name] = f"param_{len(hoisted)}", types.float64 if length is None else _LIST
        value = f"read_only(params[{first}:{first + length}])" if length else f"params[{first}]"
        hoisted.append(f"{sources[name][0]} = {value}")
        first += length or 1
    for k, name in enumerate(state):
        sources[name] = f"STATE_{k}[index]", types.float64
    singles = {name: getattr(rows, name) for name in (*_COLUMNS, "SCORE")}
    doubles = {
        name: getattr(rows, name) for name in ("NUMBER", "USER_CLASS", "SENT", "EXACT_SCORE")
    }
    doubles |= {f"STATE_{k}": rows.STATE + k for k in range(len(state))}
    for start, size, named in (("columns_at", 4, singles), ("state_at", 8, doubles)):
        for name, row in named.items():
            pointer = f"pointer({start} + {row * size} * width, np.float{8 * size})"
            hoisted.append(f"{name} = carray({pointer}, count)")
    return sources, hoisted, first


def _is_number(kind: Any) -> bool:
    return isinstance(kind, types.Integer | types.Float | types.Boolean)


def _score_body(function: Any, result: Any) -> str:
    if not _is_number(result):
        cause = f"a score must always be a number, but it {mistakes.returns(result)}"
        raise InputError(f"{mistakes.place(function)}: {cause}")
    return _SCORE


def _update_body(function: Any, result: Any, state: Sequence[str]) -> str:
    is_tuple, numbers = isinstance(result, types.BaseTuple), range(len(state))
    parts = list(result) if is_tuple else [result]
    if len(parts) != len(state) or not all(map(_is_number, parts)):
        cause = f"{function.__name__} must always return the new {', '.join(state)}"
        raise InputError(f"{mistakes.place(function)}: {cause}, but it {mistakes.returns(result)}")
    return _UPDATE.format(
        stored=", ".join(f"STATE_{k}[index]" for k in numbers),
        old=", ".join(f"old_{k}" for k in numbers),
        new=", ".join(f"new_{k}" for k in numbers),
        results=", ".join(f"np.float64(result{f'[{k}]' * is_tuple})" for k in numbers),
        any_nan=" | ".join(f"(new_{k} != new_{k})" for k in numbers),
        kept=", ".join(f"old_{k} if failed else new_{k}" for k in numbers),
    )


def compile_plugin(
    function: Callable[..., Any],
    names: Sequence[str],
    params: Mapping[str, int | None],
    state: Sequence[str],
    is_update: bool,
) -> Compiled:
    """`function`, to be given `names`. `params` has each list's length, and None for a number."""
    sources, hoisted, numbers = _sources(params, state)
    kinds = {name: sources[name][1] for name in names}
    reported = ["1.0", _INPUTS["time_s"], *(sources[n][0] for n in names if kinds[n] != _LIST)]
    fault = np.zeros(len(reported))
    scope: dict[str, Any] = {
        "np": np,
        "carray": numba.carray,
        "pointer": _pointer,
        "read_only": _read_only,
    }
    scope |= {"inf": np.float32(math.inf), "nan": np.float32(math.nan)}
    scope |= {"lowest": np.float32(LOWEST_SCORE), "attempt": attempt}
    jitted = _jit(function, {})
    by_name = ", ".join(f"{name}=value_{k}" for k, name in enumerate(names))
    in_order = ", ".join(f"value_{k}" for k in range(len(names)))
    call = eval(f"lambda {in_order}: function({by_name})", {"function": jitted})
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
    scope["function"] = numba.njit(**options)(call)
    try:
        with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
            result = jitted.get_call_template((), kinds)[0].cases[-1].return_type
            if is_update:
                body = _update_body(function, result, state)
            else:
                body = _score_body(function, result)
            source = _LOOP.format(
                arguments="".join(f"{sources[name][0]}, " for name in names),
                numbers=numbers,
                hoisted="; ".join(hoisted),
                body=body.strip(),
                fault_at=fault.ctypes.data,
                fault_size=len(fault),
                report="; ".join(f"fault[{k}] = {text}" for k, text in enumerate(reported)),
            )
            exec(source, scope)
            callback = numba.cfunc(SIGNATURE, error_model="numpy")(scope["loop"])
    except InputError:
        raise
    except Exception as error:  # unsupported syntax does not raise a NumbaError
        samples = {types.int64: 0, types.float64: 1.0}
        values = {n: samples.get(kinds[n], (1.0,) * (params.get(n) or 0)) for n in names}
        raise InputError(mistakes.in_compiling(function, values, error)) from None
    return Compiled(function, kinds, callback, fault)
