"""What restored state must satisfy before a kernel sees it.

Kernels check no index, and a checkpoint may come from anywhere. An engine states its bounds with
these functions, in `Replication.check`. Fields are dotted paths, such as "link.noise".
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

TINY, HUGE = 1e-30, 1e30  # a divisor's bounds, with room to spare in single precision


class Unsound(ValueError):
    """A snapshot that this replication cannot have made."""


def require(holds: ArrayLike, name: str) -> None:
    if not np.all(holds):
        raise Unsound(f"{name} is out of bounds")


def field(records: np.ndarray, path: str) -> np.ndarray:
    return reduce(lambda part, name: part[name], path.split("."), records)


def within(records: np.ndarray, paths: str, low: ArrayLike, high: ArrayLike = np.inf) -> None:
    """Each of the fields, separated by spaces, lies from `low` to `high` inclusive."""
    for path in paths.split():
        values = field(records, path)
        require((values >= low) & (values <= high), path)


def unchanged(records: np.ndarray, first: np.ndarray, paths: str) -> None:
    """Each of the fields is as it is in `first`, the same records at the start."""
    for path in paths.split():
        require(field(records, path) == field(first, path), path)


def reached(start: int, *links: np.ndarray) -> list[int]:
    """The nodes of a list, ring or tree, each once. A link that leads outside the array ends it."""
    found, waiting = {}, [int(start)]
    while waiting:
        node = waiting.pop()
        if 0 <= node < len(links[0]) and node not in found:
            found[node] = True
            waiting += (int(each[node]) for each in links)
    return list(found)


def check_form(name: str, array: np.ndarray, own: np.ndarray, grows: bool) -> None:
    """The same type and shape as the replication's own array, but for the length if it grows."""
    shapes = array.shape[grows:], own.shape[grows:]
    if array.dtype != own.dtype or array.ndim != own.ndim or shapes[0] != shapes[1]:
        raise Unsound(f"{name} has another layout")


def check_values(name: str, array: np.ndarray) -> None:
    """Compiled code takes a flag to be 0 or 1, and finds no winner among NaNs."""
    for path, values in _leaves(name, array):
        if values.dtype.kind == "b":
            require(values.view(np.uint8) <= 1, path)
        elif values.dtype.kind == "f":
            require(~np.isnan(values), path)


def _leaves(path: str, array: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    if array.dtype.names is None:
        yield path, array
    for name in array.dtype.names or ():
        yield from _leaves(f"{path}.{name}", array[name])
