"""Borst, Figures 8 to 11: two classes with fixed weights, as the ratio of the weights varies."""

from typing import Any, NamedTuple

import numpy as np

from slotsim.studies.papers.borst_cases import (
    CHAIN,
    RUN_LENGTH,
    SHORT,
    by_case,
    chain,
    mean_rates_kbps,
)
from slotsim.studies.papers.inputs import check_rates
from slotsim.studies.reproduce import (
    Check,
    ItemReport,
    ItemResults,
    Value,
    above,
    below,
    between,
    close,
    item,
    stack,
)

THROUGHPUT, FLOWS, CLASS_FLOWS = "cell.throughput_kbps", "cell.mean_flows", "classes.mean_flows"
AXIS = "log₂(w₁ / w₂)"
STAR: dict[str, Any] = {"color": "k", "marker": "*", "markersize": 10}
PRINTED_KBPS = [[1005, 252], [840, 344], [915, 348]]
PRINTED_RATIOS = [3.99, 2.44, 2.63]  # w2 / w1 under S*

ASSUMPTIONS = [
    "The paper gives no arrival rate here. We take 2.5 flows a second, half in each class, at "
    "which S* blocks 2 to 9%; without blocking the throughput could not vary.",
    "The axis is that of the captions; the text inverts the ratio once.",
    f"Lines are a Markov chain, and the simulation has the paper's fixed sizes. {CHAIN}",
    RUN_LENGTH,
]
NEAR = 'We read "in that range" as within a factor of 2 of the ratio of S*.'


class Case(NamedTuple):
    name: str
    runs: ItemResults
    octaves: np.ndarray  # log2(w1 / w2) at each point
    chain_flows: np.ndarray  # [point, class]
    chain_kbps: np.ndarray
    chain_blocking: np.ndarray

    def at(self, metric: str, *octaves: float) -> Value:
        return self.runs.value(metric)[np.isin(self.octaves, octaves)]


def _cases(out: ItemReport, numeral: str) -> list[Case]:
    scenario = out.scenario(f"borst-weights-{numeral.lower()}", short=SHORT)
    check_rates(out, scenario.name)
    solved, weights = chain(scenario), list(scenario.sweep.values())[-1]
    return [
        Case(
            name,
            runs,
            np.log2(weights).round(2),
            solved.mean_flows[k],
            solved.throughput_kbps[k],
            solved.blocking[k],
        )
        for k, (name, runs) in enumerate(by_case(out.simulate(scenario), numeral).items())
    ]


def _draw_throughput(out: ItemReport, cases: list[Case]) -> None:
    panel = out.panel(AXIS, "Throughput (kbit/s)", legend={"loc": "lower center"})
    for case in cases:
        panel.compare(
            f"Case {case.name}", case.octaves, case.runs.value(THROUGHPUT), case.chain_kbps
        )


def _draw_flows(out: ItemReport, cases: list[Case], classes: tuple[str, str]) -> None:
    for case in cases:
        legend = {"loc": "upper center", "ncols": 4, "columnspacing": 0.8, "handlelength": 2.5}
        title = f"Case {case.name}"
        panel = out.panel(AXIS, "Mean number of flows", title, ylim=(0, 20), legend=legend)
        panel.compare("All", case.octaves, case.runs.value(FLOWS), case.chain_flows.sum(axis=1))
        for k, label in enumerate(classes):
            flows = case.runs.value(CLASS_FLOWS)[:, k]
            panel.compare(label, case.octaves, flows, case.chain_flows[:, k])
    panel = out.panel(AXIS, "Blocking probability", ylim=(0, None), legend={"loc": "upper center"})
    for case in cases:
        blocking = case.runs.value("cell.blocking")
        panel.compare(f"Case {case.name}", case.octaves, blocking, case.chain_blocking)


def _s_star(out: ItemReport) -> tuple[np.ndarray, ItemResults]:
    """The mean rates [case, class], and each case's run under S*."""
    runs = out.run("borst-case-ii", short=SHORT)
    points = [point for at, point in runs.scenario.points() if at["traffic.scale"] == 2.5]
    return np.array([*map(mean_rates_kbps, points)]), runs.where({"traffic.scale": 2.5})


def _best_is_near(cost: Value, octaves: np.ndarray, centre: float) -> Check:
    """Some ratio within an octave of `centre` costs less than every ratio beyond."""
    near = np.abs(octaves - centre) <= 1
    best = np.flatnonzero(near)[np.argmin(cost.mean[near])]
    return above(cost[~near] / cost[best], 1)


@item(
    "borst-fig8",
    title="Throughput against the ratio of weights, with equal mean SNRs",
    statement="Equal weights give the greatest throughput. Favouring either class costs the cell "
    "some of it.",
    assumptions=ASSUMPTIONS,
)
def fig8(out: ItemReport) -> None:
    cases = _cases(out, "I")
    _draw_throughput(out, cases)
    for case in cases:
        relative = case.runs.value(THROUGHPUT) / case.at(THROUGHPUT, 0)
        out.claim(
            f"Case {case.name}: every other ratio carries less than equal weights do, and a ratio "
            "of 8 at least 10% less",
            below(relative[case.octaves != 0], 1) & below(relative[[0, -1]], 0.9),
        )


@item(
    "borst-fig9",
    title="Mean number of flows against the ratio of weights, with equal mean SNRs",
    statement="Equal weights leave the fewest flows in the cell. A higher weight helps its own "
    "class, but by less than it harms the other.",
    assumptions=ASSUMPTIONS,
)
def fig9(out: ItemReport) -> None:
    cases = _cases(out, "I")
    _draw_flows(out, cases, ("Class 1", "Class 2"))
    for case in cases:
        relative = case.runs.value(FLOWS) / case.at(FLOWS, 0)
        out.claim(
            f"Case {case.name}: every other ratio leaves more flows than equal weights do, and a "
            "ratio of 8 at least 10% more",
            above(relative[case.octaves != 0], 1) & above(relative[[0, -1]], 1.1),
        )
    flows = stack(case.runs.value(CLASS_FLOWS, "first")[[0, -1]] for case in cases)
    equal = stack(case.at(CLASS_FLOWS, 0)[0, 0] for case in cases)
    out.claim(
        "Weights do differentiate: 8 times the weight at least halves a class's flows",
        below(flows[:, 1] / equal, 0.5),
    )


@item(
    "borst-fig10",
    title="Throughput against the ratio of weights, with two mean SNRs",
    statement="The throughput peaks near the weights of S*, for which w₂ / w₁ is 3.99, 2.44 and "
    "2.63. Favouring the high-SNR class costs little, and favouring the other costs much. Equal "
    "weights, which are best for a fixed set of users, fall a little short.",
    assumptions=[*ASSUMPTIONS, NEAR],
)
def fig10(out: ItemReport) -> None:
    cases, (rates_kbps, fair) = _cases(out, "II"), _s_star(out)
    ratios = rates_kbps[:, 0] / rates_kbps[:, 1]
    _draw_throughput(out, cases)
    out.panels[-1].points("S*", -np.log2(ratios), fair.value(THROUGHPUT), **STAR)
    out.claim(
        "The classes' mean rates (kbit/s)",
        close(rates_kbps, PRINTED_KBPS, tol=0.5, why="the printed digits"),
    )
    out.claim(
        "The ratio w₂ / w₁ of S*",
        close(ratios, PRINTED_RATIOS, tol=0.01, why="the paper divides its rounded rates"),
    )
    for case, ratio in zip(cases, ratios, strict=True):
        out.claim(
            f"Case {case.name}: the throughput peaks near the ratio {ratio:.2f} (the peak over the "
            "throughput at ratios further off)",
            _best_is_near(1 / case.runs.value(THROUGHPUT), case.octaves, -np.log2(ratio)),
        )
    best = stack(c.runs.value(THROUGHPUT)[np.argmax(c.chain_kbps)] for c in cases)
    equal, low_first, high_first = (
        stack(c.at(THROUGHPUT, x)[0] for c in cases) for x in (0, -4, 2)
    )
    out.claim("S* itself comes within 3% of the peak", above(fair.value(THROUGHPUT) / best, 0.97))
    out.claim(
        "Equal weights fall short of the peak, but by less than 10%",
        between(equal / best, 0.9, 0.99),
    )
    out.claim(
        "Favouring the low-SNR class (w₂ / w₁ = 16) carries less than favouring the other "
        "(w₂ / w₁ = 1/4), though it lies nearer to S*",
        below(low_first / high_first, 1),
    )


@item(
    "borst-fig11",
    title="Mean number of flows against the ratio of weights, with two mean SNRs",
    statement="The cell holds the fewest flows near the weights of S*, for which w₂ / w₁ is 3.99, "
    "2.44 and 2.63.",
    assumptions=[*ASSUMPTIONS, NEAR],
)
def fig11(out: ItemReport) -> None:
    cases, (rates_kbps, fair) = _cases(out, "II"), _s_star(out)
    ratios, fair_flows = rates_kbps[:, 0] / rates_kbps[:, 1], fair.value(FLOWS)
    _draw_flows(out, cases, ("4 dB", "−2 dB"))
    rows: list[list[Any]] = []
    for k, (case, ratio) in enumerate(zip(cases, ratios, strict=True)):
        flows = case.runs.value(FLOWS)
        out.panels[k].points("S*", -np.log2(ratio), fair_flows[k], **STAR)
        out.claim(
            f"Case {case.name}: the fewest flows are near the ratio {ratio:.2f} (the flows at "
            "ratios further off, over the fewest), and equal weights leave at least 5% more",
            _best_is_near(flows, case.octaves, -np.log2(ratio))
            & above(case.at(FLOWS, 0) / fair_flows[k], 1.05),
        )
        best, chain_best = np.argmin(flows.mean), np.argmin(case.chain_flows.sum(axis=1))
        named = (f"{2 ** -case.octaves[index]:.2f}" for index in (best, chain_best))
        rows.append([case.name, f"{ratio:.2f}", *named, fair_flows[k], flows[best]])
    fewest = stack(row[-1] for row in rows)
    out.claim("S* itself comes within 3% of the fewest", below(fair_flows / fewest, 1.03))
    header = ["Case", "S*", "Best simulated", "Best by the chain", "Flows at S*", "At the best"]
    out.table("The ratio w₂ / w₁ with the fewest flows, in steps of √2", header, rows)
