"""The weights that give backlogged users equal slot shares, or equal throughputs.

    found = equalize(fairness.line(), "shares")
    found.weights, found.price, found.scenario

Theory gives the first weights where it applies. Runs on one set of random numbers correct them, and
a last run on other numbers checks them beside equal weights.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slotsim.campaign import run
from slotsim.errors import InputError, Notice
from slotsim.metrics.intervals import ratio
from slotsim.metrics.point import Estimate
from slotsim.results import Results
from slotsim.scenario import Scenario
from slotsim.scenario.distributions import Distribution
from slotsim.storage.durable import replacing
from slotsim.studies.fairness import theory as fairness_theory
from slotsim.theory.predict import conditions
from slotsim.theory.predict.fair_service import applies, fair_service
from slotsim.theory.predict.kinds import Kinds

TARGETS = {"shares": "users.slot_share", "throughput": "users.throughput_kbps"}
WEIGHT = "classes.users.weight"
SPREAD = 0.02  # the largest value may exceed the smallest by this much

_NOISE = 0.002  # the standard error of each user's value that the runs aim at
_MOST_LENGTHENING = 32
_MOST_STEPS, _MOST_LONG_RUNS = 25, 3
_MOST_LOG_WEIGHT = 20
_OTHER_SEED = 0x5EED


@dataclass
class Equalized:
    """`results` has two points on the scenario's own seed: equal weights, then `weights`."""

    target: str
    weights: list[float]
    scenario: Scenario  # with the weights, and replications enough to show that they work
    results: Results

    @property
    def _values(self) -> Estimate:
        return self.results.points[-1].metrics[TARGETS[self.target]]

    @property
    def spread(self) -> float:
        """The largest of the users' values over the smallest, less 1."""
        mean = self._values.mean
        return float(mean.max() / mean.min() - 1) if mean.min() > 0 else math.inf

    @property
    def is_reached(self) -> bool:
        """Whether the values are within `SPREAD`, or could be but for noise."""
        mean, ci95 = self._values.mean, 1.5 * self._values.ci95
        return bool((mean - ci95).max() <= (1 + SPREAD) * (mean + ci95).min() and mean.min() > 0)

    @property
    def price(self) -> tuple[float, float]:
        """The fraction of the cell's throughput that the weights cost, and its half-width."""
        before, after = (p.metrics["cell.throughput_kbps"].values for p in self.results.points)
        kept = ratio(after, before)
        return 1 - float(kept.mean), float(kept.ci95)

    @property
    def warnings(self) -> list[Notice]:
        """Those of the search, besides the results' own."""
        if self.spread <= SPREAD:
            return []
        message = f"the users' {self.target} still differ by more than {SPREAD:.0%}: "
        if self.is_reached:
            message += "the runs are too noisy to do better; raise run.slots or run.replications"
        else:
            message += "no weights were found that do better, as when a user seldom has a rate"
        return [Notice("not-equalized", message)]

    def to_dict(self) -> dict[str, Any]:
        """The weights, how close they come, and their price."""
        spread = self.spread if math.isfinite(self.spread) else None
        price = dict(zip(("mean", "ci95"), self.price, strict=True))
        return {"target": self.target, "weights": self.weights, "spread": spread, "price": price}

    def write(self, path: Path) -> None:
        """The scenario's file, and beside it any data or plug-in that it names."""
        header = f"# Weights for equal {self.target}, by `slotsim fairness --equalize`.\n\n"
        for name, content in missing_files(self.scenario, path.parent).items():
            (path.parent / name).parent.mkdir(parents=True, exist_ok=True)
            with replacing(path.parent / name) as file:
                file.write(content)
        with replacing(path) as file:
            file.write((header + self.scenario.to_toml()).encode())


class _Search:
    """Broyden's method on the logarithms of the weights and of the values, less their means."""

    def __init__(self, users: int, slope: float) -> None:
        self.logs, self._slopes = np.zeros(users), slope * np.eye(users)

    def step(self, values: np.ndarray, most: float = 1.0) -> np.ndarray:
        step = -np.linalg.lstsq(self._slopes, _gaps(values), rcond=1e-6)[0]
        step -= step.mean()
        step *= min(1, most / max(np.abs(step).max(), 1e-12))
        return np.clip(self.logs + step, -_MOST_LOG_WEIGHT, _MOST_LOG_WEIGHT) - self.logs

    def settle(self, measure: Callable[[np.ndarray], np.ndarray], tolerance: float) -> None:
        """`measure` has to give the same values for the same weights; NaN if it has none."""
        values, most = measure(self.logs), 1.0
        for _ in range(_MOST_STEPS):
            if not np.abs(_gaps(values)).max() > tolerance or most < 1e-4:
                return
            step = self.step(values, most)
            if not step.any() or np.isnan(tried := measure(self.logs + step)).any():
                return
            change = _gaps(tried) - _gaps(values)
            self._slopes += np.outer(change - self._slopes @ step, step) / (step @ step)
            if np.linalg.norm(_gaps(tried)) <= np.linalg.norm(_gaps(values)):
                self.logs, values, most = self.logs + step, tried, min(2 * most, 4)
            else:
                most = np.abs(step).max() / 2


def _gaps(values: np.ndarray) -> np.ndarray:
    logs = np.log(np.maximum(values, 1e-6 * values.max() + 1e-300))
    return logs - logs.mean()


def _weights(logs: np.ndarray) -> list[float]:
    """With a geometric mean of 1, and no more digits than a run can tell."""
    return [float(f"{weight:.5g}") for weight in np.exp(logs)]


def equalize(
    scenario: Scenario, target: str, output: Path | None = None, **settings: Any
) -> Equalized:
    """Find the weights of the class `users` that make its "shares" or its "throughput" equal.

    `output` keeps the last run. It and the other keywords are those of `slotsim.run`.
    """
    check(scenario, target)
    key, scheduler = TARGETS[target], scenario.scheduler
    scenario = scenario.replace(dict.fromkeys(["run.precision", "run.max_replications"]))
    alpha = scheduler.alpha if conditions.rule(scenario) == "ALPHA_FAIR" else 1.0
    search = _Search(len(scenario.users()), 1 / (alpha + 0.2))
    if applies(scenario) and not fairness_theory.obstacle(scenario):
        search.settle(lambda logs: _by_theory(scenario, logs)[list(TARGETS).index(target)], 0.003)

    runs: dict[tuple[float, ...], Estimate] = {}

    def simulate(logs: np.ndarray, replications: int = scenario.run.replications) -> Estimate:
        keys = {WEIGHT: _weights(logs), "run.replications": replications}
        keys |= {"run.seed": scenario.run.seed ^ _OTHER_SEED}
        if (name := (replications, *logs)) not in runs:
            runs[name] = run(scenario.replace(keys), **settings).points[0].metrics[key]
        return runs[name]

    search.settle(lambda logs: simulate(logs).mean, 0.005)
    short = simulate(search.logs)
    noise = (short.values.std(axis=0, ddof=1) / np.maximum(short.mean, 1e-300)).max()
    replications = scenario.run.replications
    if np.abs(_gaps(short.mean)).max() < 5 * SPREAD:  # else more precision would be wasted
        wanted = math.ceil((noise / _NOISE) ** 2 / replications)
        replications *= min(max(wanted, 1), _MOST_LENGTHENING)
        for _ in range(_MOST_LONG_RUNS):
            values = simulate(search.logs, replications).mean
            search.logs = search.logs + search.step(values, 0.2)
            if np.abs(_gaps(values)).max() < 4 * _NOISE:
                break
    weights = _weights(search.logs)
    scenario = scenario.replace({"run.replications": replications})
    results = run(scenario.replace({f"sweep.{WEIGHT}": [1, weights]}), output, **settings)
    return Equalized(target, weights, scenario.replace({WEIGHT: weights}), results)


def _by_theory(scenario: Scenario, logs: np.ndarray) -> np.ndarray:
    weighted = scenario.replace({WEIGHT: _weights(logs)})
    kinds = Kinds.of(weighted)
    return fair_service(weighted, kinds, kinds.populations(weighted)).values[:, kinds.of_user]


def missing_files(scenario: Scenario, folder: Path) -> dict[str, bytes]:
    """The data and plug-ins that a scenario in this folder needs, and does not find there."""
    return {
        name: content
        for name, content in scenario.attachments().items()
        if not ((folder / name).is_file() and (folder / name).read_bytes() == content)
    }


def check(scenario: Scenario, target: str) -> None:
    """Refuse a scenario in which no weights can be sought."""
    group, users = scenario.classes.get("users"), scenario.users()
    if target not in TARGETS:
        raise InputError(f"--equalize {target}: must be shares or throughput")
    if scenario.sweep:
        raise InputError("--equalize needs one scheduler, and no sweep")
    if scenario.sectors > 1:
        raise InputError('--equalize finds the weights of one cell; set run.engine = "slot"')
    if not group or group.packets or len(users) != group.count or len(users) < 2:
        raise InputError("--equalize needs two or more backlogged users, all in classes.users")
    if group.weight != 1:
        raise InputError(f"--equalize finds {WEIGHT} itself; do not set it")
    if group.placement or any(
        isinstance(each, Distribution) for each in (group.distance_m, group.snr_db)
    ):
        raise InputError(
            "--equalize gives each place a weight, so users cannot be placed at random"
        )
    if scenario.run.replications < 2:
        raise InputError("--equalize needs run.replications of 2 or more, to judge the noise")
    fractions = conditions.frame_fractions(scenario)
    if fractions["R"] == 1:
        raise InputError("--equalize: round robin takes no weights; choose another scheduler")
    has_steps = scenario.rate.table() is not None or np.isinf(scenario.channel.shape)
    if conditions.has_fixed_scores(scenario) and fractions["K"] and has_steps:
        raise InputError(
            f"--equalize: with so few possible rates, the shares under {scenario.scheduler.name} "
            "jump as a weight changes; choose a scheduler with averages, such as pf"
        )
