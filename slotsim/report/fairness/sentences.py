"""Who loses and by how much, and what a cure did, in a few sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from slotsim.metrics import positions
from slotsim.metrics.catalogue import by_band
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.service import select
from slotsim.report.fairness import aligned, numbers
from slotsim.report.fairness.bands import POSITIONS
from slotsim.report.text import estimate, number

if TYPE_CHECKING:
    from slotsim.metrics.sweep import Sweep

_MEASURES = ("relative_share", "packet_delay_ms")
_MOST_POINTS = 4
_NOISY = 1.1  # a larger one that is not clear calls for longer runs
_NOTABLE_LOSS = 0.001
_EVEN = 1.01  # a smaller ratio is not worth a word


def summary(results: Sweep, names: Sequence[str]) -> list[str]:
    """A paragraph for each point; in a long sweep, for the least unfair and the most."""
    shown = list(range(len(names)))
    if len(shown) > _MOST_POINTS:
        keys = [f"cell.{word}_max_min" for word in POSITIONS]
        ratios = [np.nanmax([1, *numbers(point, keys)[::2]]) for point in results.points]
        shown = sorted({int(np.argmin(ratios)), int(np.argmax(ratios))})
    texts = {index: " ".join(_of_point(results.points[index])) for index in shown}
    return [f"{names[index]}: {text}" for index, text in texts.items() if text]


def _of_point(point: Point) -> list[str]:
    if by_band("time_share", "sinr") not in point.metrics:
        return ["No user was present in the measured time."]
    found = [
        sentence
        for name in _MEASURES
        for word in POSITIONS
        if (sentence := _of_bands(point, name, word))
    ]
    if not found:
        return list(_of_users(point))
    if {by_band(name, "sinr") for name in _MEASURES} <= point.metrics.keys():
        found.append("Idle packet sources count in an equal share, which lifts the others' shares.")
    return [*found, *_of_loss(point), *_of_throughput(point)]


def _is_clear(least: Estimate, most: Estimate) -> bool:
    """Without intervals, as from one replication, the means have to do."""
    doubt = least.ci95 + most.ci95 if len(least.values) > 1 else 0
    return bool(most.mean - least.mean > doubt and most.mean > _EVEN * least.mean)


def _times(least: Estimate, most: Estimate) -> str:
    ratio = positions.quotient(most, least)
    return aligned(ratio.mean[None], ratio.ci95[None])[0]


def _where(point: Point, word: str, band: positions.Band) -> str:
    mean = point.metrics[by_band(POSITIONS[word].mean, word)].mean[band]
    whose = f" in class {point.classes[band[0]]}" * (len(point.classes) > 1)
    return f"near {float(f'{mean:.3g}'):z,.0f} {POSITIONS[word].units}{whose}"


def _of_bands(point: Point, name: str, word: str) -> str:
    """Where noise decides which bands are lowest and highest, it names two that surely differ."""
    lead, is_share = f"By {POSITIONS[word].name},", name == "relative_share"
    if not (plain := positions.extremes(point, name, word)):
        return ""
    found = point.metrics[by_band(name, word)]
    for ends in filter(None, (plain, positions.extremes(point, name, word, is_sure=True))):
        least, most = (select(found, band) for band in ends)
        if not _is_clear(least, most):
            continue
        low, high = (_where(point, word, band) for band in ends)
        if is_share:
            verb = "lose most" if ends[0] == plain[0] else "lose"
            shares = _shares(least, most, f"those {high} get")
            return f"{lead} users {low} {verb}: they get {shares}"
        return (
            f"{lead} packets wait {number(float(most.mean), 3)} ms {high}, which is "
            f"{_times(least, most)} times as long as {low}."
        )
    what = "slot shares" if is_share else "packet delays"
    least, most = (select(found, band) for band in plain)
    verdict = (
        "are too noisy to judge" if most.mean > _NOISY * least.mean else "show no clear difference"
    )
    return f"{lead} {what} {verdict}: the largest is {_times(least, most)} times the smallest."


def _shares(least: Estimate, most: Estimate, others: str) -> str:
    low, high = (number(float(each.mean), 3) for each in (least, most))
    times = f", or {_times(least, most)} times as much" * bool(least.mean > 0)
    return f"{low} of an equal share of the slots, and {others} {high}{times}."


def _of_loss(point: Point) -> Iterator[str]:
    """A lost packet has no delay, so the delays alone would flatter the worst band."""
    if ends := positions.extremes(point, "packet_loss", "sinr"):
        lost = point.metrics[by_band("packet_loss", "sinr")].mean[ends[1]]
        if lost >= _NOTABLE_LOSS:
            where = _where(point, "sinr", ends[1])
            yield f"The delays leave out lost packets, which are {lost:.1%} {where}."


def _of_throughput(point: Point) -> Iterator[str]:
    for word in POSITIONS:
        sure = positions.extremes(point, "throughput_kbps", word, is_sure=True)
        if ends := sure or positions.extremes(point, "throughput_kbps", word):
            found = point.metrics[by_band("throughput_kbps", word)]
            least, most = (aligned(found.mean[at][None], found.ci95[at][None])[0] for at in ends)
            yield (
                f"A user gets {least} kbit/s {_where(point, word, ends[0])}, and {most} "
                f"{_where(point, word, ends[1])}."
            )
            return


def _of_users(point: Point) -> Iterator[str]:
    """For users who all fall in one band."""
    if "cell.share_max_min" not in point.metrics or point.drops:
        yield "All users fall in one band of position."
        return
    shares = point.metrics["users.relative_share"]
    low, high = int(shares.mean.argmin()), int(shares.mean.argmax())
    if _is_clear(least := select(shares, low), most := select(shares, high)):
        yield f"User {low + 1} loses most: it gets {_shares(least, most, f'user {high + 1} gets')}"
    else:
        yield "The users' slot shares show no clear difference."


def reached(target: str, spreads: Mapping[str, float]) -> str:
    """How near equalizing came: for the users, or by each position, the one aimed at first."""
    (by, spread), *others = spreads.items()
    what = f"the {'users' if by == 'user' else 'bands'}' {target}"
    if not math.isfinite(spread):
        return f"On fresh random numbers, the weights still leave some of {what} at 0."
    text = (
        f"On fresh random numbers, the weights bring {what} within {_apart(spread)} of each other"
    )
    if by != "user":
        text += f" by {POSITIONS[by].name}"
    return text + "".join(f", and {_apart(v)} by {POSITIONS[k].name}" for k, v in others) + "."


def _apart(spread: float) -> str:
    return f"{spread:.1%}" if spread < 1 else f"a factor of {number(1 + spread, 2)}"


def price(key: str, worse: float, ci95: float, is_short: bool = False) -> str:
    """By what fraction equalizing made the cell's throughput, or the flows' delay, worse."""
    amount = f"{estimate(100 * abs(worse), 100 * ci95)}%"
    if key == "cell.delay_s":
        if is_short:
            return f"delay {'up' if worse >= 0 else 'down'} {amount}"
        return f"They {'raise' if worse >= 0 else 'lower'} the mean delay by {amount}."
    if is_short:
        return f"cell throughput {'down' if worse >= 0 else 'up'} {amount}"
    return f"They {'cost' if worse >= 0 else 'add'} {amount} of the cell's throughput."
