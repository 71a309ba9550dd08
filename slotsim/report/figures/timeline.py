"""The timeline of single slots, as strips against time."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from slotsim.metrics.catalogue import TIMELINE_FIELDS
from slotsim.metrics.point import Point
from slotsim.metrics.sweep import Sweep
from slotsim.report import style
from slotsim.report.figures import series
from slotsim.report.figures.panels import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS, _MOST_ROWS, _MOST_CURVES = 3, 40, 6
_TIME = "Time (s)"
_STRIPS = {
    "sinr_db": "SINR",
    "rate_kbps": "Rate served",
    "average_kbps": "Average",
    "queue_kbit": "Queue",
}
Columns = dict[str, np.ndarray]


def timelines(results: Sweep) -> list[Panel]:
    """For a few points, who was served, above what the scheduler saw."""
    points = [point for point in results.points if point.timeline]
    shown, keys = series.spread(points, _MOST_POINTS), list(series.varying(results.points))
    note = series.of(len(shown), len(points), "points")
    return [
        panel
        for point in shown
        for panel in _strips(point, series.joined(series.setting(point.params, keys), note))
    ]


def _strips(point: Point, title: str) -> list[Panel]:
    rows = point.timeline
    if point.sectors:
        sector = np.bincount(rows["sector"], rows["served"]).argmax()
        rows = {name: column[rows["sector"] == sector] for name, column in rows.items()}
        title = series.joined(title, f"sector {point.sectors[sector].get('name', sector)}")
    everyone, stays = np.unique(rows["user"], return_counts=True)
    users = np.sort(everyone[np.argsort(-stays, kind="stable")[:_MOST_ROWS]])
    followed = series.spread(users.tolist(), _MOST_CURVES)
    title = series.joined(title, series.of(len(users), len(everyone), "users"))
    served = Panel(_TIME, "User served", title, is_picture=True, is_strip=True)
    served.decorate = partial(_draw_served, rows=rows, users=users, followed=followed)
    strips = [served]
    for name, label in _STRIPS.items():
        if not np.isfinite(rows[name]).any():
            continue
        strip = Panel(_TIME, style.label(label, TIMELINE_FIELDS[name].units), is_strip=True)
        strip.decorate = partial(_draw_curves, rows=rows, name=name, followed=followed)
        strip.is_picture = True
        strips.append(strip)
    if len(strips) > 1:
        strips[1].title = series.of(len(followed), len(everyone), "users")
    strips[-1].legend_below = True
    for number, user in enumerate(followed):
        first = int(np.argmax(rows["user"] == user))
        who = _who(point, user, rows["class"][first])
        strips[-1].keys[who] = {"color": style.color(number)}
    return strips


def _who(point: Point, user: int, class_index: int) -> str:
    own = point.users[user] if user < len(point.users) else {}
    places = (("distance_m", "{:g} m"), ("snr_db", "{:g} dB"))
    place = next((form.format(own[name]) for name, form in places if name in own), "")
    group = series.name(point.classes[class_index]) if len(point.classes) > 1 else ""
    return series.joined(f"User {user + 1}", group, place)


def _draw_served(axes: Axes, rows: Columns, users: np.ndarray, followed: list[int]) -> None:
    """A stroke for each slot served, on a pale band for as long as the user is present."""
    for level, user in enumerate(users.tolist()):
        own = rows["user"] == user
        times_s = rows["time_s"][own]
        color = style.color(followed.index(user)) if user in followed else style.GREY
        band = [(times_s[0], times_s[-1] - times_s[0])]
        axes.broken_barh(band, (level - 0.4, 0.8), color="#eeeeee", linewidth=0)
        won_s = times_s[rows["served"][own] > 0]
        axes.vlines(won_s, level - 0.4, level + 0.4, color=color, linewidth=0.8)
    ticks = series.spread(range(len(users)), 6)
    axes.set_yticks(ticks, [str(user + 1) for user in users[ticks]])
    axes.set_ylim(len(users) - 0.5, -0.5)
    axes.grid(False)
    axes.margins(x=0.01)


def _draw_curves(axes: Axes, rows: Columns, name: str, followed: list[int]) -> None:
    for number, user in enumerate(followed):
        own = rows["user"] == user
        if name == "rate_kbps":  # the rates of all slots would hide each other
            own &= rows["served"] > 0
            axes.plot(rows["time_s"][own], rows[name][own], ".", color=style.color(number), ms=3)
            continue
        values = np.where(np.isfinite(rows[name][own]), rows[name][own], np.nan)
        gaps = np.flatnonzero(np.diff(rows["slot"][own]) > 1) + 1  # while in another sector
        x, y = (np.insert(each, gaps, np.nan) for each in (rows["time_s"][own], values))
        axes.plot(x, y, drawstyle="steps-post", color=style.color(number), linewidth=0.6)
    axes.margins(x=0.01)
