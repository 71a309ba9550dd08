"""The weights that give users equal slot shares, or equal throughputs, wherever they are.

    found = equalize(slotsim.load("network"), "shares")
    found.weights, found.prices, found.scenario

Theory gives the first weights where it applies. Runs on one set of random numbers correct them, and
a last run on other numbers checks them beside equal weights.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from slotsim.campaign import run
from slotsim.errors import InputError, Notice
from slotsim.metrics.intervals import ratio
from slotsim.metrics.point import Estimate, Point
from slotsim.metrics.positions import max_min
from slotsim.results import Results
from slotsim.scenario import Scenario, join_key
from slotsim.scenario.keys import plain
from slotsim.storage.durable import replacing
from slotsim.studies import fairness
from slotsim.studies.fairness import theory as fairness_theory
from slotsim.studies.fairness.aims import (
    POSITIONS,
    TARGETS,
    Aim,
    EachBand,
    EachUser,
    weighted_classes,
)
from slotsim.studies.fairness.search import gaps
from slotsim.studies.runs import Runs, discard
from slotsim.theory.predict import conditions
from slotsim.theory.predict.fair_service import applies, fair_service
from slotsim.theory.predict.kinds import Kinds

_SETTLED = 0.005  # short runs stop when no value is further from the mean, or than its noise
_MOST_LENGTHENING, _MOST_USER_SLOTS = (4, 32), 5e8
_MOST_LONG_RUNS = 3
_OTHER_SEED = 0x5EED


@dataclass
class Equalized:
    """`results` has two points on the scenario's own seed: equal weights, then `weights`."""

    target: str
    by: str  # "user", "sinr" or "distance"
    weights: dict[str, Any]  # each class's
    scenario: Scenario  # with the weights, and replications enough to show that they work
    results: Results
    values: Estimate  # that were to be made equal, in the last run
    aim: float  # the spread that counts as equal

    @property
    def spread(self) -> float:
        """The largest of the values over the smallest, less 1."""
        mean = self.values.mean
        return float(mean.max() / mean.min() - 1) if mean.min() > 0 else math.inf

    @property
    def spreads(self) -> dict[str, float]:
        """That, and for a curve the same over the bands of the other position."""
        found = {self.by: self.spread}
        for word in POSITIONS.keys() - {self.by} if self.by in POSITIONS else ():
            if (most := max_min(self.results.points[-1], TARGETS[self.target], word).mean) > 0:
                found[word] = float(most) - 1
        return found

    @property
    def is_reached(self) -> bool:
        """Whether the values are within the aim, or could be but for noise."""
        mean, ci95 = self.values.mean, 1.5 * np.nan_to_num(self.values.ci95)
        return bool((mean - ci95).max() <= (1 + self.aim) * (mean + ci95).min() and mean.min() > 0)

    @property
    def prices(self) -> dict[str, tuple[float, float]]:
        """By metric: the fraction by which the weights make it worse, and its half-width.

        A cell that keeps up with its flows carries them all, so they pay in delay.
        """
        before, after = (point.metrics for point in self.results.points)
        keys = ["cell.delay_s"] * ("cell.delay_s" in before.keys() & after.keys())
        groups = self.scenario.classes.values()
        if not keys or not all(group.is_flows or group.packets for group in groups):
            keys.insert(0, "cell.throughput_kbps")
        found = {}
        for key in keys:
            kept = ratio(after[key].values, before[key].values)
            found[key] = float(kept.mean - 1) * (1 if "delay" in key else -1), float(kept.ci95)
        return found

    @property
    def warnings(self) -> list[Notice]:
        """Those of the search, besides the results' own."""
        if self.spread <= self.aim:
            return []
        whose = "users" if self.by == "user" else "bands"
        message = f"the {whose} still differ in {self.target} by more than {self.aim:.0%}: "
        if self.is_reached:
            message += "the runs are too noisy to do better; lengthen them, or add replications"
        elif _jumps(self.scenario):
            message += "under this scheduler, shares jump as a weight changes; try pf"
        elif any(group.is_flows for group in self.scenario.classes.values()):
            message += "no weights were found that do better, as when a flow is often alone"
        else:
            message += "no weights were found that do better, as when a user seldom has a rate"
        return [Notice("not-equalized", message)]

    def to_dict(self) -> dict[str, Any]:
        """The weights, how close they come, and their price."""
        weights: Any = self.weights
        if self.by == "user":
            weights = [weight for own in weights.values() for weight in own]
        key, price = next(iter(self.prices.items()))
        mean, ci95, spread = (v if math.isfinite(v) else None for v in (*price, self.spread))
        found = {"target": self.target, "by": self.by, "weights": weights, "spread": spread}
        return found | {"price": {"mean": mean, "ci95": ci95, "metric": key}}

    def write(self, path: Path) -> None:
        """The scenario's file, and beside it any data or plug-in that it names."""
        header = f"# Weights for equal {self.target}, by `slotsim fairness --equalize`.\n\n"
        for name, content in missing_files(self.scenario, path.parent).items():
            (path.parent / name).parent.mkdir(parents=True, exist_ok=True)
            with replacing(path.parent / name) as file:
                file.write(content)
        with replacing(path) as file:
            file.write((header + self.scenario.to_toml()).encode())


def _noise(values: Estimate) -> np.ndarray:
    """Each one's relative standard error; 1 if it is unknown."""
    error = values.ci95 / stdtrit(len(values.values) - 1, 0.975)
    return np.nan_to_num(error / np.maximum(values.mean, 1e-300), nan=1)


def _keys(weights: dict[str, Any]) -> dict[str, Any]:
    return {join_key(["classes", name, "weight"]): own for name, own in weights.items()}


def _before_and_after(scenario: Scenario, weights: dict[str, Any]) -> Scenario:
    if len(weights) == 1:
        ((key, own),) = _keys(weights).items()
        return scenario.replace({f"sweep.{key}": [1, own]})
    both = [plain(each.classes) for each in (scenario, scenario.replace(_keys(weights)))]
    return scenario.replace({"sweep.classes": both})


def equalize(
    scenario: Scenario,
    target: str,
    output: Path | None = None,
    by: str | None = None,
    **settings: Any,
) -> Equalized:
    """Find the weights that make the "shares" or the "throughput" equal.

    They go `by` "user", "sinr" or "distance"; by default, by user where that is possible.
    `output` keeps the last run, and a folder beside it keeps the others until that is done, so that
    the same call resumes. The other keywords are those of `slotsim.run`.
    """
    by = check(scenario, target, by)
    scenario = scenario.replace(dict.fromkeys(["run.precision", "run.max_replications"]))
    scenario = scenario if by == "user" else fairness.by_position(scenario)
    folder = output and output.with_suffix(".search")
    runs, done = Runs(folder, settings.get("jobs"), settings.get("progress")), {}

    def trial(weights: dict[str, Any], replications: int = scenario.run.replications) -> Point:
        keys = _keys(weights) | {"run.replications": replications}
        keys |= {"run.seed": scenario.run.seed ^ _OTHER_SEED}
        if repr(keys) not in done:
            done[repr(keys)] = runs(scenario.replace(keys)).points[0]
        return done[repr(keys)]

    aim: Aim
    if by == "user":
        aim = EachUser(scenario, target)
    else:
        _require_values(unweighted := trial({}), target)
        aim = EachBand(scenario, target, by, unweighted)
    search = aim.search()
    if by == "user" and applies(scenario) and not fairness_theory.obstacle(scenario):
        search.settle(lambda logs: _by_theory(scenario, aim.weights(logs), target), 0.003)

    def measure(logs: np.ndarray, replications: int = scenario.run.replications) -> Estimate:
        return aim.values(trial(aim.weights(logs) if logs.any() else {}, replications))

    search.settle(
        lambda logs: measure(logs).mean, np.maximum(_noise(measure(search.logs)), _SETTLED)
    )
    short, replications = measure(search.logs), scenario.run.replications
    # Precision would be wasted on a value that is surely far from the others.
    off, noise = np.abs(gaps(short.mean) - np.median(gaps(short.mean))), _noise(short)
    near = aim.judged & (off - 3 * noise < 5 * aim.SPREAD) & (short.mean > 0)
    if near.sum() > aim.judged.sum() / 2:
        wanted = math.ceil((noise[near].max() / aim.NOISE) ** 2)
        replications *= min(max(wanted, 1), _most_lengthening(scenario))
        for _ in range(_MOST_LONG_RUNS):
            if np.isnan(values := measure(search.logs, replications).mean).any():
                break
            search.logs = search.logs + search.step(values, 0.2)
            if np.abs(gaps(values[near])).max() < 4 * aim.NOISE:
                break
    weights = aim.weights(search.logs)
    scenario = scenario.replace({"run.replications": replications})
    results = run(_before_and_after(scenario, weights), output, **settings)
    if folder:
        discard(folder)
    cured, reached = scenario.replace(_keys(weights)), aim.judged_values(results.points[-1])
    return Equalized(target, by, weights, cured, results, reached, aim.SPREAD)


def _jumps(scenario: Scenario) -> bool:
    """Whether a user's scores take so few values that its share jumps as its weight changes."""
    has_steps = scenario.rate.table() is not None or np.isinf(scenario.channel.shape)
    is_scored = conditions.frame_fractions(scenario)["K"] > 0
    return bool(conditions.has_fixed_scores(scenario) and is_scored and has_steps)


def _most_lengthening(scenario: Scenario) -> int:
    """By what factor the replications may grow: less, where they are long already."""
    users = len(scenario.users()) + scenario.sectors * bool(scenario.most_flows)
    user_slots = scenario.run.replications * scenario.slots * users
    return int(np.clip(_MOST_USER_SLOTS // user_slots, *_MOST_LENGTHENING))


def _require_values(point: Point, target: str) -> None:
    if "classes.relative_share_by_sinr" not in point.metrics:
        raise InputError("--equalize: no user was present in the measured time; lengthen the run")
    if target == "throughput" and any(notice.code == "unstable" for notice in point.warnings):
        raise InputError(
            "--equalize throughput: there is more traffic than can be carried, so it has no steady "
            "value; lower traffic.scale, or set traffic.max_flows"
        )


def _by_theory(scenario: Scenario, weights: dict[str, Any], target: str) -> np.ndarray:
    weighted = scenario.replace(_keys(weights))
    kinds = Kinds.of(weighted)
    service = fair_service(weighted, kinds, kinds.populations(weighted))
    return service.values[list(TARGETS).index(target), kinds.of_user]


def missing_files(scenario: Scenario, folder: Path) -> dict[str, bytes]:
    """The data and plug-ins that a scenario in this folder needs, and does not find there."""
    return {
        name: content
        for name, content in scenario.attachments().items()
        if not ((folder / name).is_file() and (folder / name).read_bytes() == content)
    }


def check(scenario: Scenario, target: str, by: str | None = None) -> str:
    """Refuse a scenario in which no weights can be sought; or say what they will go by."""
    if target not in TARGETS:
        raise InputError(f"--equalize {target}: must be shares or throughput")
    if scenario.sweep:
        raise InputError("equalize takes one point of a sweep at a time")
    fairness.require_contrast(scenario)
    if not (names := weighted_classes(scenario)):
        raise InputError(
            "--equalize needs backlogged users or flows: a packet source gets what it sends, "
            "whatever its weight"
        )
    has_users = fairness.is_line(scenario) and not scenario.engine.has_sectors
    by = by or ("user" if has_users else "sinr")
    if by not in ("user", *POSITIONS):
        raise InputError(f"--by {by}: must be user, sinr or distance")
    if by == "user" and not has_users:
        raise InputError("--by user needs backlogged users at fixed places in one cell; use sinr")
    for name in names:
        if scenario.classes[name].weight != 1:
            key = join_key(["classes", name, "weight"])
            raise InputError(f"--equalize finds {key} itself; do not set it")
        if by == "distance" and not scenario.classes[name].is_placed:
            raise InputError(f"--by distance: class {name} has no distance; use sinr")
    if scenario.run.replications < 2:
        raise InputError("--equalize needs run.replications of 2 or more, to judge the noise")
    if conditions.frame_fractions(scenario)["R"] == 1:
        raise InputError(
            "--equalize: round robin takes no weights; choose others with --schedulers"
        )
    if by == "user" and _jumps(scenario):
        raise InputError(
            f"--equalize: with so few possible rates, the shares under {scenario.scheduler.name} "
            "jump as a weight changes; choose a scheduler with averages, such as pf"
        )
    return by
