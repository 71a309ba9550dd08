"""What Wu's processor-sharing items have in common: five size laws, and a control variate."""

from collections.abc import Collection
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slotsim.report.figures.panels import Panel
from slotsim.studies.reproduce import Check, ItemReport, ItemResults, Value, close, stack
from slotsim.studies.reproduce.item_report import Overrides

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def size(dist: str, **spread: float) -> dict[str, Any]:
    return {"dist": dist, "mean": 1, **spread}


def subclasses(*weights: float) -> dict[str, Any]:
    return {"dist": "choice", "values": list(weights)}


HEAVY = size("pareto", shape=1.4)
SIZES = {
    "Deterministic": 1,
    "Exponential": size("exponential"),
    "Hyperexponential, CV 3": size("hyperexponential", cv=3),
    "Lognormal, CV 3": size("lognormal", cv=3),
    "Pareto 1.4": HEAVY,
}
DETERMINISTIC, EXPONENTIAL, HYPEREXPONENTIAL, LOGNORMAL, PARETO = range(5)
LIGHT = slice(PARETO)  # the laws with a finite variance
LOAD = "traffic.scale"
FINE_LOADS = [0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.925, 0.95]
SHORT = {"run.flows": 70_000, "run.replications": 16}
HEAVY_FLOWS = 2_000_000
LITTLE = 0.1  # the most by which "little sensitivity" may change a result
BIASED = ", simulated (biased)"
LOAD_LABEL = "Load"
RELATIVE_LABEL = "Relative to exponential sizes"

DISTRIBUTIONS = (
    "The paper names five size laws, but its text gives only a CV of 3 and a Pareto shape of 1.4. "
    "The loads are our choice. The first 10% of each replication is left out."
)
CONTROL = (
    "Each point is a ratio estimate: the simulated value, times the exact value under equal "
    "weights, over the value simulated under equal weights with the same random numbers. "
    "Where bars would overlap, the points of one load are drawn side by side."
)
HEAVY_TAIL = (
    "With Pareto 1.4, a run misses the rare huge flows that carry part of the load. It tends to "
    "understate their effect, with too narrow an interval, and the control removes only part of "
    "that bias. An arrow on these bars points to where the truth may lie."
)
LENGTH = (
    "With --full, a point has the paper's 40 runs of 1 million flows. With Pareto sizes, its "
    "runs have 10 million and ours 2 million, which leaves more of the bias, but less noise: each "
    "run has a twin in which every flow draws the opposite weight, and with fixed weights the "
    "control is a regression. The short version has 16 plain runs of 70,000."
)


class Cases(NamedTuple):
    """A metric by size law and load, with some weights and, on the same flows, with equal ones."""

    loads: np.ndarray
    plain: Value
    equal: Value
    equal_theory: np.ndarray
    relative: Value  # to equal weights, so that much of the noise, and of the start's bias, cancels

    @property
    def controlled(self) -> Value:
        return self.relative * self.equal_theory


class Experiment(NamedTuple):
    """A shipped scenario, the keys that Wu varies in it, and what is measured.

    `weights` is one value for all the weight keys, or a tuple with one for each.
    """

    config: str
    size_key: str
    weight_keys: tuple[str, ...]
    metric: str = "cell.mean_flows"
    class_name: str | None = None

    def simulate(
        self,
        out: ItemReport,
        weights: Any,
        sizes: Collection[Any] = SIZES.values(),
        loads: list[float] | None = None,
    ) -> Cases:
        """By default, at the scenario's own loads."""
        runs, equal = (self._runs(out, each, sizes, loads) for each in (weights, 1))
        where, count = (self.metric, self.class_name), len(sizes)
        plain, same = (_by_size(each.value(*where), count) for each in (runs, equal))
        exact, relative = _by_size(equal.theory(*where), count).mean, list(plain / same)
        if out.full and HEAVY in sizes:
            row = list(sizes).index(HEAVY)
            if isinstance(weights, dict):  # most of the noise is in the weights of a few huge flows
                twin = self._runs(out, weights | {"antithetic": True}, [HEAVY], loads)
                relative[row] = (plain[row] + twin.value(*where)) / 2 / same[row]
            else:
                values = (each.metric(*where).values[row::count] for each in (runs, equal))
                relative[row] = regressed(next(values), next(values), exact[row]) / exact[row]
        return Cases(runs.param(LOAD)[::count], plain, same, exact, stack(relative))

    def theory(
        self,
        out: ItemReport,
        weights: Any,
        sizes: Collection[Any] = SIZES.values(),
        loads: list[float] = FINE_LOADS,
    ) -> np.ndarray:
        """By size law and load."""
        points = out.theory(self.config, self._overrides(weights, sizes, loads))
        return _by_size(points.theory(self.metric, self.class_name), len(sizes)).mean

    def _runs(
        self, out: ItemReport, weights: Any, sizes: Collection[Any], loads: Any
    ) -> ItemResults:
        """In full, each point is a run of its own: it has its own length, and items share it."""
        scenario = out.scenario(self.config, self._overrides(weights, sizes, loads), SHORT)
        if not out.full:
            return out.simulate(scenario)
        points = []
        for load, law in product(scenario.sweep[LOAD], sizes):
            longer = {"run.flows": HEAVY_FLOWS} if law == HEAVY else {}
            points += out.run(self.config, self._overrides(weights, [law], [load]) | longer).points
        return ItemResults(points)

    def _overrides(self, weights: Any, sizes: Collection[Any], loads: Any) -> Overrides:
        each = weights if isinstance(weights, tuple) else (weights,) * len(self.weight_keys)
        swept = {f"sweep.{LOAD}": loads} if loads else {}
        swept[f"sweep.{self.size_key}"] = list(sizes)
        return dict(zip(self.weight_keys, each, strict=True)) | swept


def regressed(values: np.ndarray, controls: np.ndarray, exact: np.ndarray) -> Value:
    """The line through the replications [point, run], read at the control's exact mean.

    Its error is the jackknife's, which counts that of the slope too.
    """

    def read(y: np.ndarray, x: np.ndarray) -> np.ndarray:
        off = x - x.mean(axis=1, keepdims=True)
        slope = (off * y).sum(axis=1) / (off**2).sum(axis=1)
        return y.mean(axis=1) + slope * (exact - x.mean(axis=1))

    runs = values.shape[1]
    left_out = np.transpose(
        [read(np.delete(values, k, 1), np.delete(controls, k, 1)) for k in range(runs)]
    )
    errors = (left_out.mean(axis=1, keepdims=True) - left_out) * np.sqrt(1 - 1 / runs)
    return Value(read(values, controls), errors, runs - 2)


def _by_size(points: Value | np.ndarray, sizes: int) -> Value:
    """Split a sweep in which the size law varies fastest."""
    return stack(points[row::sizes] for row in range(sizes))


def egalitarian(loads: ArrayLike) -> np.ndarray:
    """E[N] under equal weights; and under any, if all sizes are exponential with one mean."""
    return np.divide(loads, np.subtract(1, loads))


def insensitive(relative: Any) -> Check:
    """A result, relative to that of the plainest traffic, is close to 1."""
    return close(relative, 1, rel=LITTLE, why="our reading of “little sensitivity”")


def at(loads: np.ndarray) -> np.ndarray:
    """Where the simulated loads are among `FINE_LOADS`."""
    return np.searchsorted(FINE_LOADS, loads)


def draw_sizes(
    panel: Panel, loads: np.ndarray, values: Value, theory: Any = None, detail: bool = False
) -> None:
    """Points for each size law, and lines over `FINE_LOADS` where there is a formula.

    A `detail` panel leaves the legend to the panel above it, and sets its points side by side.
    """
    for row, label in enumerate(SIZES):
        if theory is not None:
            panel.line(label, FINE_LOADS, theory[row])
        panel.points(label + BIASED * (row == PARETO), loads, values[row], like=label)
    for series in panel.series if detail else ():
        series.look["label"] = None
    lowers = theory is not None and theory[PARETO, -1] < theory[EXPONENTIAL, -1]
    panel.decorate = partial(mark_bias, first=PARETO, lowers=lowers, apart=detail)


def mark_bias(axes: "Axes", first: int = 0, lowers: bool = False, apart: bool = True) -> None:
    """Put arrows on the bars from series `first` on: down if the heavy tail `lowers` the result."""
    from matplotlib.transforms import offset_copy

    arrow = {"arrowstyle": "<-", "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
    for index, bars in enumerate(axes.containers):
        shift = 4.5 * (index - (len(axes.containers) - 1) / 2) * apart
        moved = offset_copy(axes.transData, axes.get_figure(root=True), shift, units="points")
        for artist in bars.get_children():
            artist.set_transform(moved)
        if index >= first:
            arrow["color"] = bars[0].get_color()
            for low, high in bars[2][0].get_segments():
                end, length = (low, -9) if lowers else (high, 9)
                axes.annotate("", end, (0, length), moved, "offset points", arrow)


def share_range(panels: list[Panel]) -> None:
    """One y range for all, so that a small effect looks small beside a large one."""
    series = [each for panel in panels for each in panel.series]
    ends = np.concatenate([s.y + sign * np.nan_to_num(s.ci95) for s in series for sign in (-1, 1)])
    room = 0.07 * np.ptp(ends)
    for panel in panels:
        panel.ylim = ends.min() - room, ends.max() + room


def tabulate(out: ItemReport, title: str, cases: Cases, theory: np.ndarray | None = None) -> None:
    """What the control variate does at the highest load, where it matters most."""
    columns: dict[str, Any] = {
        "Equal weights, exact": cases.equal_theory,
        "Equal weights, simulated": cases.equal,
        "Simulated": cases.plain,
        "With the control": cases.controlled,
    } | ({} if theory is None else {"Theory": theory})
    rows = [[label, *(c[row, -1] for c in columns.values())] for row, label in enumerate(SIZES)]
    out.table(f"{title}, at load {cases.loads[-1]:g}", ["Sizes", *columns], rows)
