"""Avrachenkov et al.: the delay of a flow of given size under discriminatory sharing."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from slotsim import theory
from slotsim.metrics.intervals import jackknife
from slotsim.scenario import Scenario
from slotsim.scenario.distributions import Distribution, distribution_of
from slotsim.studies.reproduce import (
    ItemReport,
    ItemResults,
    Value,
    above,
    below,
    between,
    close,
    item,
    stack,
    unbiased,
)
from slotsim.traffic.draws import ClassDraws

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CONFIG = "avrachenkov-three-classes"
SHORT = {"run.flows": 600_000, "run.replications": 24}
LABELS = ["Class 1 (mean 5000 s)", "Class 2 (mean 20 s)", "Class 3 (mean 2 s)"]
SIZE_LABEL = "Service requirement t (s)"
PRINTED, ROUNDING = "the printed digits", "floating-point rounding"
FEWEST_IN_BIN = 50  # expected in a replication, for a bin's mean delay to have a usable interval
ASSUMPTIONS = [
    "The paper's text omits the weights. They are inferred from its two mean delays, 38.3 and "
    "2085, so matching those is not independent evidence.",
    "The paper draws theory alone; the simulation is ours. A point is the mean over a bin of "
    "sizes, drawn at the bin's mean size. Bins that few flows fall in are left out.",
    "Where it narrows the intervals, a simulated delay is scaled by the exact delay under equal "
    "weights over the one simulated, with equal weights, on the same flows.",
]


class Traffic(NamedTuple):
    arrivals_per_s: np.ndarray
    sizes: list[Distribution]

    @classmethod
    def of(cls, scenario: Scenario) -> "Traffic":
        arrivals_per_s = np.array([scenario.arrivals_per_s(name) for name in scenario.classes])
        return cls(
            arrivals_per_s,
            [distribution_of(group.size_kbit) for group in scenario.classes.values()],
        )

    @property
    def means_s(self) -> np.ndarray:
        return np.array([size.expectation for size in self.sizes])

    @property
    def second_moments(self) -> np.ndarray:
        return np.array([size.second_moment for size in self.sizes])

    @property
    def stretch(self) -> float:
        """1 / (1 − ρ): delay over size under equal weights."""
        return float(1 / (1 - self.arrivals_per_s @ self.means_s))

    @property
    def equal_delay_s(self) -> float:
        return float(np.average(self.means_s, weights=self.arrivals_per_s) * self.stretch)


class Outcome(NamedTuple):
    """What the claims about one setting of the weights rest on."""

    delay_s: float  # in theory, over all flows
    equal_delay_s: float
    simulated_s: Value
    to_equal: np.ndarray  # each class's mean delay, relative to that under equal weights
    bias_s: np.ndarray


@item(
    "avrachenkov-fig1",
    title="The three classes' distributions of service requirement",
    statement="The classes are exponential with means 5000, 20 and 2, and loads 0.5, 0.16 and "
    "0.1. The second moment of class 1 is far larger than those of the others.",
    assumptions=["The points are ours: the sizes that the simulator draws."],
)
def fig1(out: ItemReport) -> None:
    scenario = out.scenario(CONFIG)
    traffic, t = Traffic.of(scenario), np.geomspace(0.01, 1e5, 200)
    panel = out.panel(SIZE_LABEL, "P(X > t)", xscale="log", xlim=(0.01, 1e7))
    for index, (name, size) in enumerate(zip(scenario.classes, traffic.sizes, strict=True)):
        marks = size.expectation * np.geomspace(0.03, 4, 7)
        drawn = [ClassDraws(scenario, n, index, name, 10_000).sizes_kbit(0) for n in range(32)]
        beyond = (np.array(drawn)[..., None] > marks).mean(axis=1)
        simulated = Value.of(jackknife(np.asarray, beyond))
        panel.line(LABELS[index], t, size.survival(t))
        panel.points(LABELS[index], marks, simulated)
        out.check(
            f"The sizes drawn for class {index + 1} follow exp(−t / {size.expectation:g})",
            unbiased(simulated, np.exp(-marks / size.expectation)),
        )
    loads = traffic.arrivals_per_s * traffic.means_s
    out.claim(
        "The first two loads are as printed", close(loads[:2], [0.5, 0.16], tol=1e-9, why=ROUNDING)
    )
    out.claim(
        "The third load is as printed",
        close(loads[2], 0.1, tol=0.05, why=PRINTED),
        disagreement="The paper's own 0.1 arrivals a second of mean size 2 make a load of 0.2. Its "
        f"mean delay of 56.8 under equal weights needs that too: 0.2 gives "
        f"{traffic.equal_delay_s:.2f}.",
        recorded=close(loads[2], 0.2, tol=1e-9, why=ROUNDING),
    )
    out.claim(
        "Class 1's second moment is over 10,000 times that of either other class",
        above(traffic.second_moments[0] / traffic.second_moments[1:], 1e4),
    )


def _weighted(out: ItemReport, weights: list[int]) -> Scenario:
    keys = (f"classes.{name}.weight" for name in ("large", "medium", "small"))
    return out.scenario(CONFIG, dict(zip(keys, weights, strict=True)), SHORT)


def _controlled(
    runs: ItemResults, equal: ItemResults, key: str, name: str | None, index: Any = 0
) -> Value:
    """A metric, with equal weights as a control variate if that narrows its intervals."""
    plain = runs.value(key, name)[index]
    scaled = plain * equal.theory(key, name)[index] / equal.value(key, name)[index]
    return scaled if np.median(scaled.ci95 / plain.ci95) < 1 else plain


def _signed_logarithm(axes: "Axes") -> None:
    from matplotlib.ticker import NullLocator, SymmetricalLogLocator

    axes.set_yscale("asinh", linear_width=2)
    axes.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=10))
    axes.yaxis.set_minor_locator(NullLocator())


def _simulate(
    out: ItemReport, scenario: Scenario, solved: "theory.ConditionalDelay"
) -> tuple[float, Value]:
    """Draw T_k(t). Gives the mean delay in theory and in simulation."""
    runs, traffic = out.simulate(scenario), Traffic.of(scenario)
    equal = out.simulate(_weighted(out, [1, 1, 1]))
    panel = out.panel(SIZE_LABEL, "Mean delay T(t) (s)", xscale="log", yscale="log")
    t, edges = np.geomspace(0.1, 1e8, 120), runs.axis("size_bin_kbit")
    for index, name in enumerate(scenario.classes):
        chances = -np.diff(traffic.sizes[index].survival(edges), append=0)
        flows = chances * traffic.arrivals_per_s[index] * scenario.duration_s
        used = np.flatnonzero((flows >= FEWEST_IN_BIN) & (edges >= t[0]))[::2]
        delay_s = _controlled(runs, equal, "classes.delay_by_size_s", name, (0, used))
        sizes = runs.value("classes.size_by_size_kbit", name).mean[0, used]
        panel.line(LABELS[index], t, solved.at(index, t))
        panel.points(LABELS[index], sizes, delay_s)
        out.check(
            f"Class {index + 1}'s simulated delay by size agrees with equations 1 to 3",
            unbiased(delay_s, runs.theory("classes.delay_by_size_s", name)[0, used]),
        )
    panel.line("Equal weights", t, t * traffic.stretch, color="black", linewidth=0.7, linestyle="-")
    simulated = [_controlled(runs, equal, "classes.delay_s", name) for name in scenario.classes]
    exact = runs.theory("classes.delay_s")[0]
    out.check("The simulated class delays agree with theory", unbiased(stack(simulated), exact))
    equal_s = traffic.means_s * traffic.stretch
    out.table(
        "Mean delay (s)",
        ["Class", "Equal weights", "Theory", "Simulated"],
        [[label, equal_s[k], exact[k], simulated[k]] for k, label in enumerate(LABELS)],
    )
    return float(runs.theory("cell.delay_s")[0]), _controlled(runs, equal, "cell.delay_s", None)


def _study(out: ItemReport, weights: list[int]) -> Outcome:
    scenario = _weighted(out, weights)
    traffic = Traffic.of(scenario)
    solved = theory.ConditionalDelay(traffic.arrivals_per_s, traffic.sizes, weights)
    delay_s, simulated_s = _simulate(out, scenario, solved)

    moments = traffic.means_s, traffic.second_moments
    bias_s = theory.dps_delay_bias_s(traffic.arrivals_per_s, *moments, weights)
    panel = out.panel(
        SIZE_LABEL, "T(t) − t / (1 − ρ) (s)", xscale="log", decorate=_signed_logarithm
    )
    # Beyond, the gap would be a tiny difference of two huge delays.
    ends = 100 * np.array(weights) * max(traffic.means_s / weights)
    gaps_s = []
    for index, label in enumerate(LABELS):
        t = np.geomspace(0.1, ends[index], 120)
        gaps_s.append(solved.at(index, t) - t * traffic.stretch)
        panel.line(label, t, gaps_s[-1])
    panel.line("Theorem 3", ends, bias_s, color="black", linestyle="none", marker="_", ms=14)
    out.claim(
        "Each curve settles at the bias of Theorem 3",
        close(np.array(gaps_s)[:, -1], bias_s, rel=0.01, why="a curve ends at a finite size"),
    )
    t = np.geomspace(0.1, 1e8, 40)
    by_weight_s = np.array([solved.at(k, t) for k in np.argsort(weights)])
    out.claim(
        "At every size, a larger weight has the smaller delay (Theorem 2)",
        below(by_weight_s[1:], by_weight_s[:-1]),
    )
    to_equal = solved.mean_delays_s() / (traffic.means_s * traffic.stretch)
    return Outcome(delay_s, traffic.equal_delay_s, simulated_s, to_equal, bias_s)


@item(
    "avrachenkov-fig2",
    title="Delay by size when the small flows have the large weights (1, 20, 200)",
    statement="Class 1's bias is small and positive, and those of classes 2 and 3 are large and "
    "negative. The mean delay falls by 33%, from 56.8 under equal weights to 38.3.",
    assumptions=ASSUMPTIONS,
)
def fig2(out: ItemReport) -> None:
    found = _study(out, [1, 20, 200])
    out.claim(
        "The mean delays are as printed, with these weights and with equal ones",
        close([found.delay_s, found.equal_delay_s], [38.3, 56.8], tol=0.05, why=PRINTED),
    )
    out.check("The simulation gives that mean delay", unbiased(found.simulated_s, found.delay_s))
    out.claim(
        "The weights cut the mean delay by 33%",
        close(100 * (1 - found.delay_s / found.equal_delay_s), 33, tol=0.5, why=PRINTED),
    )
    out.claim(
        "Class 1's bias is positive, and the others' are negative and over 1000 times as large",
        above(found.bias_s[0], 0) & below(found.bias_s[1:], -1000 * found.bias_s[0]),
    )
    out.claim(
        "Against equal weights, class 1's delay grows by under 1%, and the others' are halved",
        between(found.to_equal[0], 1, 1.01) & below(found.to_equal[1:], 0.5),
    )


@item(
    "avrachenkov-fig3",
    title="Delay by size when the large flows have the large weights (200, 20, 1)",
    statement="Class 1's bias is small and negative, so it hardly gains, while classes 2 and 3 "
    "suffer greatly. The mean delay rises to 2085.",
    assumptions=ASSUMPTIONS,
)
def fig3(out: ItemReport) -> None:
    found = _study(out, [200, 20, 1])
    out.claim("The mean delay is as printed", close(found.delay_s, 2085, tol=0.5, why=PRINTED))
    out.check("The simulation gives that mean delay", unbiased(found.simulated_s, found.delay_s))
    out.claim(
        "Class 1's bias is negative, and the others' are positive and over 10 times as large",
        below(found.bias_s[0], 0) & above(found.bias_s[1:], -10 * found.bias_s[0]),
    )
    out.claim(
        "Against equal weights, class 1's delay falls by under 10%, and the others' grow over "
        "fivefold",
        between(found.to_equal[0], 0.9, 1) & above(found.to_equal[1:], 5),
    )
