"""A sweep point's parameters as text and as arrays."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from slotsim.scenario.files import storable
from slotsim.schedulers import NAMES

FILE = "file"  # the first key of results that are set side by side


def plain_value(value: Any) -> Any:
    """A swept value as strict JSON can hold it: infinity and functions become text."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_value(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__name__", None) or str(value)


def value_text(value: Any) -> str:
    if (value := plain_value(value)) is None:  # a key that only another file has
        return "unset"
    if isinstance(value, float):
        return f"{value:.12g}"
    return storable(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))


def same(first: Any, second: Any) -> bool:
    """Whether two swept values read the same, as 2 and 2.0, or "max-rate" and "KH", do."""
    one, other = (value_text(value).lower() for value in (first, second))
    return NAMES.get(one, one) == NAMES.get(other, other)


def describe(params: Mapping[str, Any]) -> str:
    """Such as "traffic.scale = 2, scheduler.name = pf"."""
    return ", ".join(f"{key} = {value_text(value)}" for key, value in params.items())


def of_files(params: Sequence[Mapping[str, Any]]) -> list[str]:
    """Among the points of several files, the keys that have one value in each file."""
    if not params or FILE not in params[0]:
        return []
    files = len({own[FILE] for own in params})
    pairs = {key: {(own[FILE], value_text(own[key])) for own in params} for key in params[0]}
    return [key for key in pairs if key != FILE and len(pairs[key]) == files]


def column(values: Sequence[Any]) -> np.ndarray:
    """Numbers if they all are, and text otherwise."""
    if all(isinstance(v, int | float | np.number) and not isinstance(v, bool) for v in values):
        numbers = np.array(values)
        if numbers.dtype.kind in "iuf":
            return numbers
    return np.array([value_text(value) for value in values], dtype=object)
