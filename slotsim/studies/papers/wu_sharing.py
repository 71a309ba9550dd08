"""Wu et al.: how much the sizes of Poisson flows matter under discriminatory sharing."""

from typing import Any

import numpy as np

from slotsim.studies.papers.wu_sharing_cases import (
    BIASED,
    CONTROL,
    DETERMINISTIC,
    DISTRIBUTIONS,
    EXPONENTIAL,
    FINE_LOADS,
    HEAVY,
    HEAVY_TAIL,
    HYPEREXPONENTIAL,
    LENGTH,
    LIGHT,
    LITTLE,
    LOAD_LABEL,
    LOGNORMAL,
    PARETO,
    RELATIVE_LABEL,
    Cases,
    Experiment,
    at,
    draw_sizes,
    egalitarian,
    insensitive,
    mark_bias,
    share_range,
    size,
    subclasses,
    tabulate,
)
from slotsim.studies.reproduce import (
    ItemReport,
    above,
    below,
    between,
    decreasing,
    increasing,
    item,
    stack,
    unbiased,
)

SUBCLASSES = Experiment("wu-subclasses", "classes.flows.size_kbit", ("classes.flows.weight",))
PRIORITIES = Experiment(
    "wu-priorities", "classes.varied.size_kbit", ("classes.varied.weight", "classes.fixed.weight")
)
HIGH_LOAD = 0.95
LADDERS = {  # each from the least variable to the most
    "lognormal, CV 1, 3 and 6": [size("lognormal", cv=cv) for cv in (1, 3, 6)],
    "Pareto 2.2, 1.8 and 1.4": [size("pareto", shape=shape) for shape in (2.2, 1.8, 1.4)],
}
THEORY = "The lines solve Avrachenkov's equations 1 to 3; the paper has theory for few of them."


def _compare(
    out: ItemReport, experiment: Experiment, settings: dict[str, Any]
) -> list[tuple[Cases, np.ndarray]]:
    """Draw E[N] for each setting of the weights. Gives the cases, and the theory as a ratio."""
    tops = [out.panel(LOAD_LABEL, "Mean flows E[N]", title) for title in settings]
    found = []
    for top, (title, weights) in zip(tops, settings.items(), strict=True):
        cases, theory = experiment.simulate(out, weights), experiment.theory(out, weights)
        relative = theory / egalitarian(FINE_LOADS)
        draw_sizes(top, cases.loads, cases.controlled, theory)
        bottom = out.panel(LOAD_LABEL, RELATIVE_LABEL)
        draw_sizes(bottom, cases.loads, cases.relative, relative, detail=True)
        exact = theory[:, at(cases.loads)]
        tabulate(out, f"{title}: E[N]", cases, exact)
        out.check(
            f"{title}: for sizes of finite variance, the simulation agrees with theory",
            unbiased(cases.controlled[LIGHT], exact[LIGHT]),
        )
        found.append((cases, relative))
    share_range(tops)
    share_range(out.panels[len(tops) :])
    return found


def _ladders(out: ItemReport, experiment: Experiment, weights: Any) -> list[np.ndarray]:
    return [experiment.theory(out, weights, row, [0.9])[:, 0] for row in LADDERS.values()]


@item(
    "wu-fig2",
    title="Effect of the weights of two subclasses on the sensitivity to flow sizes",
    statement="The size distribution matters little with weights [1, 2]. With [1, 10] it matters, "
    "most at high load, and more variable sizes give more flows in the system.",
    assumptions=[DISTRIBUTIONS, THEORY, CONTROL, HEAVY_TAIL, LENGTH],
)
def fig2(out: ItemReport) -> None:
    settings = {f"Weights [1, {weight}]": subclasses(1, weight) for weight in (2, 10)}
    (mild, mild_theory), (skewed, skewed_theory) = _compare(out, SUBCLASSES, settings)
    out.claim(
        "With weights [1, 2], no size law changes E[N] by more than 10%, in simulation or theory",
        insensitive(mild.relative) & insensitive(mild_theory),
    )
    high = skewed.loads >= 0.8
    out.claim(
        "With weights [1, 10] and loads from 0.8, Pareto sizes raise E[N] by more than 20%, and "
        "sizes with a CV of 3 by more than 5%",
        above(skewed.relative[PARETO, high], 1.2)
        & above(skewed.relative[HYPEREXPONENTIAL:PARETO, high], 1.05),
    )
    spread = skewed.controlled[LOGNORMAL] - skewed.controlled[DETERMINISTIC]
    out.claim(
        "With weights [1, 10], the gap in E[N] between the size laws grows with the load",
        increasing(spread) & increasing(np.ptp(skewed_theory, axis=0) * egalitarian(FINE_LOADS)),
    )
    for name, ladder in zip(LADDERS, _ladders(out, SUBCLASSES, subclasses(1, 10)), strict=True):
        out.claim(
            f"With weights [1, 10] at load 0.9, theory's E[N] rises along {name}",
            increasing(ladder),
        )


def _difference(relative: Any) -> Any:
    """Wu's (E[N_P] − E[N_E]) / E[N_P] in %, from E[N_P] / E[N_E]."""
    return 100 * (1 - 1 / relative)


def _pareto_differences(
    out: ItemReport, settings: list[Any], loads: Any, fine: list[float]
) -> tuple:
    """The loads, then the difference by setting and load: simulated, and in theory at `fine`."""
    cases = [SUBCLASSES.simulate(out, weights, [HEAVY], loads) for weights in settings]
    theory = np.array([SUBCLASSES.theory(out, weights, [HEAVY], fine)[0] for weights in settings])
    simulated = stack(_difference(each.relative[0]) for each in cases)
    return cases[0].loads, simulated, _difference(theory / egalitarian(fine))


@item(
    "wu-fig3",
    title="Difference between Pareto and exponential sizes, by the asymmetry of the weights",
    statement="At load 0.95 the relative difference in E[N] rises sharply as the ratio of the "
    "weights goes from 2 to 5. It grows with the load, and shrinks with more subclasses.",
    assumptions=[
        "The paper does not give the weights of more than two subclasses. We space them evenly "
        "from 1 to 10. E[N] for exponential sizes is exact.",
        THEORY,
        BIASED,
        CONTROL,
        HEAVY_TAIL,
        LENGTH,
    ],
)
def fig3(out: ItemReport) -> None:
    ylabel = "Relative difference in E[N] (%)"
    ratios, fine = [2, 5, 10], [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10]
    settings = [subclasses(1, ratio) for ratio in ratios]
    _, simulated, exact = _pareto_differences(out, settings, [HIGH_LOAD], [HIGH_LOAD])
    curve = [SUBCLASSES.theory(out, subclasses(1, r), [HEAVY], [HIGH_LOAD])[0, 0] for r in fine]
    panel = out.panel("Ratio of the two weights", ylabel, f"Load {HIGH_LOAD}", decorate=mark_bias)
    panel.ylim, panel.legend = (-5, 70), {"loc": "upper left"}
    panel.line("2 subclasses", fine, _difference(np.array(curve) / egalitarian(HIGH_LOAD)))
    panel.points("2 subclasses" + BIASED, ratios, simulated[:, 0], like="2 subclasses")
    out.claim(
        "From a ratio of 2 to a ratio of 5 the difference more than doubles, in simulation and "
        "theory",
        above(simulated[1], 2 * simulated[0]) & above(exact[1], 2 * exact[0]),
    )

    counts = [2, 5, 10]
    settings = [subclasses(*np.linspace(1, 10, count).tolist()) for count in counts]
    loads, simulated, exact = _pareto_differences(out, settings, None, FINE_LOADS)
    panel = out.panel(LOAD_LABEL, ylabel, "Weights from 1 to 10", decorate=mark_bias)
    panel.ylim, panel.legend = (-5, 70), {"ncols": 2, "loc": "upper left", "columnspacing": 1}
    for row, label in enumerate(f"{count} subclasses" for count in counts):
        panel.line(label, FINE_LOADS, exact[row])
        panel.points(label + BIASED, loads, simulated[row], like=label)
    out.claim("In theory, the difference always grows with the load", above(np.diff(exact), 0))
    out.claim(
        "The difference shrinks from 2 to 5 to 10 subclasses, in simulation and theory",
        above(simulated[:-1], simulated[1:]) & above(exact[:-1], exact[1:]),
    )
    out.check(
        "The simulated difference is positive, and at most that of theory",
        between(simulated, 0, exact[:, at(loads)]),
    )


@item(
    "wu-fig9",
    title="Effect of flow sizes when one traffic type has twice the other's weight",
    statement="Sizes matter far more than among subclasses. More variable sizes raise E[N] if "
    "they are those of the high priority, and lower it if they are those of the low priority, "
    "where deterministic sizes are the worst. At a weight ratio of 1.2 the effect is negligible.",
    assumptions=[DISTRIBUTIONS, THEORY, CONTROL, HEAVY_TAIL, LENGTH],
)
def fig9(out: ItemReport) -> None:
    settings = {"High priority's sizes vary": (2, 1), "Low priority's sizes vary": (1, 2)}
    (high, _), (low, low_theory) = _compare(out, PRIORITIES, settings)
    rising = [DETERMINISTIC, EXPONENTIAL, LOGNORMAL]
    out.claim(
        "In the high priority, deterministic, exponential and lognormal sizes give a rising E[N]",
        above(high.relative[rising[1:]], high.relative[rising[:-1]]),
    )
    out.claim(
        "In the low priority they give a falling E[N]",
        below(low.relative[rising[1:]], low.relative[rising[:-1]]),
    )
    busy = high.loads >= 0.9
    out.claim(
        "At loads from 0.9, even hyperexponential sizes move E[N] by more than 10%: up in the high "
        "priority, and down in the low",
        above(high.relative[HYPEREXPONENTIAL, busy], 1 + LITTLE)
        & below(low.relative[HYPEREXPONENTIAL, busy], 1 - LITTLE),
    )
    out.claim(
        "In the low priority, deterministic sizes are the worst, in simulation and theory",
        below(low.relative[EXPONENTIAL:], low.relative[DETERMINISTIC])
        & below(low_theory[EXPONENTIAL:], low_theory[DETERMINISTIC]),
    )
    ladders = (_ladders(out, PRIORITIES, weights) for weights in settings.values())
    for name, of_high, of_low in zip(LADDERS, *ladders, strict=True):
        out.claim(
            f"At load 0.9, along {name}, theory's E[N] rises in the high priority and falls in "
            "the low",
            increasing(of_high) & decreasing(of_low),
        )
    near = [PRIORITIES.theory(out, w, loads=[HIGH_LOAD]) for w in ((1.2, 1), (1, 1.2))]
    out.claim(
        "At a ratio of 1.2 and load 0.95, no size law changes theory's E[N] by more than 10%",
        insensitive(np.array(near) / egalitarian(HIGH_LOAD)),
    )
