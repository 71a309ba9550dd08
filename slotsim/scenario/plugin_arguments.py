"""What a user's functions may take by name: the simulator's values, `params` and `state`."""

import keyword
import math
from collections.abc import Collection, Iterator
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

from slotsim.scenario.fields import MAX_USERS, Conflict
from slotsim.scenario.plugin import Plugin
from slotsim.scenario.spelling import suggestion

OF_QUEUES = ("delay_s", "remaining_kbit", "served_kbit")
_RESERVED = ("rate_kbps", "mean_rate_kbps", "average_kbps", "weight", *OF_QUEUES)
# Schedulers were released before these, so a parameter or a score's default keeps such a name.
_YIELDING = ("user", "user_class", "users", "time_s", "slot_s")
MAX_STATE = 16


def _parameter(value: Any) -> float | tuple[float, ...]:
    is_list = isinstance(value, list | tuple)
    for number in value if is_list else [value]:
        if isinstance(number, bool) or not isinstance(number, int | float):
            raise ValueError("must be a number, or a list of numbers")
        if not abs(number) <= 1e308 or math.isnan(number):
            raise ValueError("must be finite")
    if is_list and not 1 <= len(value) <= MAX_USERS:
        raise ValueError(f"must have 1 to {MAX_USERS:,} numbers")
    return tuple(map(float, value)) if is_list else float(value)


Parameter = Annotated[
    float | tuple[float, ...],
    PlainValidator(_parameter),
    WithJsonSchema({"type": ["number", "array"], "items": {"type": "number"}}),
]


def _supplied(is_update: bool) -> tuple[str, ...]:
    return (*_RESERVED, *_YIELDING, *["sent_kbit"] * is_update)


def given(plugin: Plugin, own: Collection[str], is_update: bool) -> tuple[str, ...]:
    """The arguments that a function is called with. `own` names the params and the state."""
    overriding = {*own, *(_supplied(is_update) if is_update else _RESERVED)}
    return (*plugin.required, *(name for name in plugin.optional if name in overriding))


def check(
    score: Plugin, update: Plugin | None, params: Collection[str], state: Collection[str]
) -> None:
    for name in params:
        if name in _RESERVED:
            raise Conflict(("params", name), "is a value that the simulator gives; rename it")
    for name in state:
        if name in _supplied(is_update=True):
            raise Conflict(("state", name), "is a value that the simulator gives; rename it")
        if name in params:
            raise Conflict(("state", name), "is in scheduler.params too; rename one of them")
        if not name.isidentifier() or keyword.iskeyword(name):
            raise Conflict(("state", name), "cannot be the name of an argument; rename it")
    if update and not state:
        raise Conflict("update", "has nothing to return; add scheduler.state, as in { tokens = 0 }")
    if state and not update:
        raise Conflict("state", 'would never change; add scheduler.update = "file.py:function"')
    for key, plugin in (("name", score), ("update", update)):
        supplied = _supplied(key == "update")
        known = (*supplied, *params, *state)
        for name in plugin.required if plugin else ():
            if name == "sent_kbit" and name not in known:
                raise Conflict(key, "takes sent_kbit, which only scheduler.update is given")
            if name not in known:
                way_out = suggestion(name, known, f"set scheduler.params.{name}")
                cause = f"takes {name}, which is not one of {', '.join(supplied)}"
                raise Conflict(key, f"{cause}, or in params or state; {way_out}")


def kept_defaults(score: Plugin, params: Collection[str]) -> Iterator[str]:
    """The score's arguments whose own default hides a value of the simulator's."""
    return (name for name in score.optional if name in _YIELDING and name not in params)
