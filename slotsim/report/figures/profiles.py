"""Panels along a point's own axis: users by position, delay tails, and other distributions."""

from collections.abc import Sequence

import numpy as np

from slotsim.metrics.catalogue import AXES, METRICS
from slotsim.metrics.intervals import mean_interval
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.stacking import class_names, is_known, member
from slotsim.metrics.sweep import Sweep
from slotsim.report import style
from slotsim.report.figures import series
from slotsim.report.figures.panels import Panel

_POSITIONS = {"distance_m": "Distance (m)", "snr_db": "Mean SNR (dB)"}
_BANDS = ("distance_bin_m", "snr_bin_db", "sinr_bin_db", "user_distance_bin_m", "user_snr_bin_db")
_SCALES = {
    "delay_bin_s": ("log", "log"),
    "size_bin_kbit": ("log", "log"),
    "packet_delay_bin_ms": ("linear", "log"),
    "queue_bin_packets": ("linear", "log"),
}
_TAIL_FROM = 0.95  # the quickest flows would take most of a logarithmic axis
_RAREST_FLOWS = 1e-4  # a number of flows less likely than this is off the linear axis anyway

Curve = tuple[np.ndarray, Estimate]


def panels(results: Sweep, key: str) -> list[Panel]:
    points = [point for point in results.points if key in point.metrics]
    shown, keys = series.representatives(points), list(series.varying(results.points))
    position = _position(shown)
    classes = [
        name
        for name in ([""] if key.startswith("cell.") else class_names(shown))
        if any(_curve(point, key, name, position) for point in shown)
    ]
    kept = classes[: series.MOST_CLASSES]
    drawn = sum(any(_curve(point, key, name, position) for name in kept) for point in shown)
    notes = series.joined(
        series.of(drawn, len(results.points), "points"),
        series.of(len(kept), len(classes), "classes"),
    )
    if key.startswith("users.") and any(point.drops for point in shown):
        notes = series.joined("Means over drops", notes)
    together = len(kept) * len(shown) <= series.MOST_SERIES
    found = []
    for chosen in [kept] if together else [[name] for name in kept]:
        panel = _empty(key, position)
        panel.bounds = series.bounds(key)
        panel.title = series.joined("" if together else series.name(chosen[0]), notes)
        for class_name in chosen:
            who = series.name(class_name) if together and len(class_names(shown)) > 1 else ""
            for point in shown:
                if curve := _curve(point, key, class_name, position):
                    label = series.joined(who, series.setting(point.params, keys))
                    series.add(panel, label, *curve, position is not None or "users." not in key)
        _set_limits(panel, key)
        found.append(series.finished(panel))
    return found


def _position(points: Sequence[Point]) -> str | None:
    """What tells the permanent users apart, if they all have it."""
    users = [user for point in points for user in point.users]
    for name in _POSITIONS:
        if all(name in user for user in users) and len({user[name] for user in users}) > 1:
            return name
    return None


def _empty(key: str, position: str | None) -> Panel:
    quantity, units, axis = METRICS[key]
    if axis is None:
        return Panel(_POSITIONS.get(position or "", "User"), style.label(quantity, units))
    xscale, yscale = _SCALES.get(axis, ("linear", "linear"))
    xlabel, ylabel = style.label(*AXES[axis][:2]), style.label(quantity, units)
    if axis == "delay_bin_s":
        xlabel, ylabel = "Flow delay t (s)", "P(delay > t)"
    elif axis == "packet_delay_bin_ms":
        xlabel = "Packet delay t (ms)"
    return Panel(xlabel, ylabel, xscale=xscale, yscale=yscale)


def _curve(point: Point, key: str, class_name: str, position: str | None) -> Curve | None:
    value, axis = point.metrics[key], METRICS[key].axis
    if axis is None:
        own = [index for index, user in enumerate(point.users) if user["class"] == class_name]
        x = np.array([point.users[index][position] if position else index + 1 for index in own])
        order = np.argsort(x, kind="stable")
        x, value = x[order], member(value, [own[place] for place in order])
    elif class_name and class_name not in point.classes:
        return None
    else:
        x, value = point.axes[axis], _of_class(point, key, class_name)
    if axis == "delay_bin_s":
        value = _survival(value)
        first = max(int(np.argmax(value.mean < _TAIL_FROM)) - 1, 0)
        x, value = x[first:], member(value, list(range(first, len(x))))
    elif axis == "size_bin_kbit":  # a mean delay belongs to the bin's mean size, not to its edge
        sizes = f"{key.partition('.')[0]}.size_by_size_kbit"
        if sizes in point.metrics:
            means = _of_class(point, sizes, class_name)
            for known in (means.mean, means.theory):
                x = x if known is None else np.where(np.isfinite(known), known, x)
    elif axis in (*_BANDS, "time_s") and len(x) > 1:
        x = x + (x[1] - x[0]) / 2
    if axis in (*_BANDS, "size_bin_kbit"):
        filled = np.isfinite(value.mean if np.isfinite(value.mean).any() else x)
        x, value = x[filled], member(value, np.flatnonzero(filled).tolist())
    return (x, value) if is_known(value) else None


def _of_class(point: Point, key: str, class_name: str) -> Estimate:
    value = point.metrics[key]
    return member(value, point.classes.index(class_name)) if class_name else value


def _survival(histogram: Estimate) -> Estimate:
    """The share of flows at or above each bin's lower edge."""

    def above(shares: np.ndarray) -> np.ndarray:
        return shares[..., ::-1].cumsum(axis=-1)[..., ::-1]

    values = above(histogram.values)
    ci95 = mean_interval(values)[1] if len(values) else histogram.ci95
    theory = None if histogram.theory is None else above(histogram.theory)
    return Estimate(above(histogram.mean), ci95, values, theory, histogram.exact)


def _set_limits(panel: Panel, key: str) -> None:
    """Frame what was simulated: theory's tails reach much further."""
    simulated = [each for each in panel.series if each.kind == "simulation"]
    axis = METRICS[key].axis
    if axis is None and panel.xlabel == "User":
        panel.decorate = lambda axes: axes.locator_params(axis="x", integer=True)
    if not simulated:
        return
    x, y = np.concatenate([(each.x, each.y) for each in simulated], axis=1)
    if axis == "flows":
        most = max(x[y >= _RAREST_FLOWS].max(initial=0), 2)
        panel.xlim = (-0.03 * most, 1.03 * most)
        panel.decorate = lambda axes: axes.locator_params(axis="x", integer=True)
    elif axis in ("delay_bin_s", "packet_delay_bin_ms", "queue_bin_packets"):
        panel.ylim = (np.nanmin(y) / 3, 1.5)
        if axis != "delay_bin_s" and x.max() > 0:
            panel.xlim = (0, 1.05 * x.max())
    if panel.yscale == "linear" and np.nanmin(y) >= 0 and "relative" not in key:
        panel.ylim = (0, 1.08 * _highest(panel) or None)


def _highest(panel: Panel) -> float:
    return float(max(np.nanmax(each.y + np.nan_to_num(each.ci95)) for each in panel.series))
