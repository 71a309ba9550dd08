"""Metrics by their short names, and the single numbers in them across the points of a sweep."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from slotsim.metrics.catalogue import KEYED_AXES, METRICS
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.stacking import class_names, is_known, member


class Scalar(NamedTuple):
    """One number of a metric, such as a class's 95th percentile of delay, at every point."""

    key: str
    class_name: str | None
    level: float | None  # the percentile or threshold
    estimates: list[Estimate | None]

    @property
    def column(self) -> str:
        """Such as "cell.delay_s" or "classes.web.delay_percentiles_s:95"."""
        scope, _, name = self.key.partition(".")
        parts = [scope, name] if self.class_name is None else [scope, self.class_name, name]
        return ".".join(parts) + ("" if self.level is None else f":{self.level:g}")


def known_keys(points: Sequence[Point]) -> list[str]:
    return list(dict.fromkeys(key for point in points for key in point.metrics))


def spellings(name: str, known: Sequence[str]) -> list[str]:
    """The keys that a name may mean. A bare one is the classes', the cell's, or else any."""
    likely = [key for key in (name, f"classes.{name}", f"cell.{name}") if key in known]
    return likely or [key for key in known if key.partition(".")[2] == name]


def is_scalar(key: str) -> bool:
    """Whether the metric is a few single numbers of the cell or a class, and no curve."""
    return key.startswith(("cell.", "classes.")) and METRICS[key].axis in (None, *KEYED_AXES)


def scalars(points: Sequence[Point], key: str, only: float | None = None) -> Iterator[Scalar]:
    """Each single number in a metric, by class and by percentile or threshold."""
    axis = METRICS[key].axis
    levels = sorted({float(at) for point in points for at in point.axes.get(axis or "", ())})
    for class_name in class_names(points) if key.startswith("classes.") else [None]:
        for level in levels if axis else [None]:
            estimates = [_single(point, key, class_name, level) for point in points]
            if any(estimates) and only in (None, level):
                yield Scalar(key, class_name, level, estimates)


def _single(point: Point, key: str, class_name: str | None, level: float | None) -> Estimate | None:
    if not (value := point.metrics.get(key)):
        return None
    if class_name is not None:
        if class_name not in point.classes:
            return None
        value = member(value, point.classes.index(class_name))
    if axis := METRICS[key].axis:
        if level not in (levels := point.axes[axis].tolist()):
            return None
        value = member(value, levels.index(level))
    return value if is_known(value) else None
