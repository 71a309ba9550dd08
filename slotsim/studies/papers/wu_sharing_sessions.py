"""Wu et al.: how much sessions matter under discriminatory sharing."""

import numpy as np

from slotsim.studies.papers.wu_sharing_cases import (
    CONTROL,
    DETERMINISTIC,
    DISTRIBUTIONS,
    EXPONENTIAL,
    FINE_LOADS,
    HEAVY_TAIL,
    HYPEREXPONENTIAL,
    LENGTH,
    LIGHT,
    LITTLE,
    LOAD,
    LOAD_LABEL,
    LOGNORMAL,
    PARETO,
    Cases,
    Experiment,
    draw_sizes,
    insensitive,
    share_range,
    size,
    subclasses,
    tabulate,
)
from slotsim.studies.reproduce import ItemReport, Value, above, item, unbiased

KEYS = "classes.type2.size_kbit", ("classes.type1.weight", "classes.type2.weight")
SESSIONS = Experiment("wu-subclasses-sessions", *KEYS, "classes.mean_flows", "type1")
BLOCKING = Experiment("wu-subclasses-blocking", *KEYS, "cell.blocking")
POISSON = "Poisson, exponential"


def _poisson(
    out: ItemReport, experiment: Experiment, weight: float, loads: np.ndarray
) -> np.ndarray:
    """Theory with Poisson flows of exponential size in place of all traffic."""
    overrides: dict[str, object] = {f"sweep.{LOAD}": loads.tolist()}
    for name, mean in (("type1", 2 if experiment is BLOCKING else 1), ("type2", 1)):
        overrides[f"classes.{name}.size_kbit"] = size("exponential", mean=mean)
        overrides[f"classes.{name}.weight"] = subclasses(1, weight)
        overrides[f"classes.{name}.session"] = None
    points = out.theory(experiment.config, overrides)
    return points.theory(experiment.metric, experiment.class_name)


def _compare(
    out: ItemReport, experiment: Experiment, loads: list[float], ylabel: str
) -> tuple[Cases, Value, Value]:
    """Draw both settings of the weights. Gives the last cases, and both against Poisson flows."""
    titles = {weight: f"Weights [1, {weight}]" for weight in (2, 10)}
    tops = [out.panel(LOAD_LABEL, ylabel, title) for title in titles.values()]
    ratios = []
    for top, (weight, title) in zip(tops, titles.items(), strict=True):
        cases = experiment.simulate(out, subclasses(1, weight), loads=_short(out, loads))
        fine = np.array([load for load in FINE_LOADS if load >= cases.loads[0]])
        poisson = _poisson(out, experiment, weight, fine)
        ratios.append(cases.controlled / poisson[np.searchsorted(fine, cases.loads)])
        draw_sizes(top, cases.loads, cases.controlled)
        top.line(POISSON, fine, poisson, color="black", linestyle="-")
        bottom = out.panel(LOAD_LABEL, f"Relative to {POISSON}", xlim=(fine[0] - 0.02, 0.97))
        bottom.line(POISSON, fine, 1, color="black", linestyle="-")
        draw_sizes(bottom, cases.loads, ratios[-1], detail=True)
        tabulate(out, f"{title}: {ylabel}", cases)
    share_range(tops)
    share_range(out.panels[len(tops) :])
    return cases, ratios[0], ratios[1]


def _short(out: ItemReport, loads: list[float]) -> list[float] | None:
    return None if out.full else loads


@item(
    "wu-fig4",
    title="Effect of one traffic type's sessions on the other type",
    statement="With weights [1, 2], type 1's mean number of flows hardly depends on type 2's "
    "sessions. With [1, 10] it does, and more variable sizes make it larger.",
    assumptions=[DISTRIBUTIONS, CONTROL, HEAVY_TAIL, LENGTH],
)
def fig4(out: ItemReport) -> None:
    loads = [0.6, 0.8, 0.95]
    cases, mild, skewed = _compare(out, SESSIONS, loads, "Mean flows of type 1")
    out.claim(
        "With weights [1, 2], no session traffic changes type 1's flows by more than 10%",
        insensitive(mild),
    )
    calm = cases.loads <= 0.8
    out.claim(
        "With weights [1, 10] at loads up to 0.8, sessions with a CV of 3 or Pareto sizes raise "
        "them by more than 10%",
        above(skewed[HYPEREXPONENTIAL:, calm], 1 + LITTLE),
    )
    rising = [DETERMINISTIC, EXPONENTIAL, LOGNORMAL]
    out.claim(
        "With weights [1, 10], they rise from deterministic to exponential to lognormal sizes",
        above(skewed[rising[1:]], skewed[rising[:-1]]),
    )
    whole = SESSIONS._replace(metric="cell.mean_flows", class_name=None)
    mild, skewed = (
        whole.simulate(out, subclasses(1, weight), loads=_short(out, loads)).relative
        for weight in (2, 10)
    )
    out.claim(
        "The same holds for all flows together: within 10% at [1, 2], and rising at [1, 10]",
        insensitive(mild) & above(skewed[rising[1:]], skewed[rising[:-1]]),
    )
    out.claim(
        "With equal weights, equation 3 holds (finite variances, loads up to 0.8)",
        unbiased(cases.equal[LIGHT, calm], cases.equal_theory[LIGHT, calm]),
    )


@item(
    "wu-fig5",
    title="Effect of sessions on blocking, with 15 places",
    statement="With weights [1, 2], blocking is nearly that of Poisson flows with exponential "
    "sizes. With [1, 10] it is not, and more variable sizes block more. With equal weights, "
    "equations 3 and 4 apply.",
    assumptions=[
        DISTRIBUTIONS,
        "Both types have the same flow arrival rate. The line is a Markov chain's exact solution.",
        CONTROL,
        HEAVY_TAIL,
        LENGTH,
    ],
)
def fig5(out: ItemReport) -> None:
    cases, mild, skewed = _compare(out, BLOCKING, [0.8, 0.9, 0.95], "Blocking")
    often = cases.loads >= 0.8  # below, a replication sees too few spells of blocking
    out.claim(
        "With weights [1, 2] at loads from 0.9, blocking is within 10% of that of Poisson flows",
        insensitive(mild[:, cases.loads >= 0.9]),
    )
    out.claim(
        "With weights [1, 10] at load 0.8, sessions block over 15% more, whatever the sizes",
        above(skewed[:, cases.loads == 0.8], 1.15),
    )
    out.claim(
        "With weights [1, 10] at loads from 0.8, Pareto sizes block more than deterministic ones",
        above(skewed[PARETO, often], skewed[DETERMINISTIC, often]),
    )
    out.claim(
        "With equal weights, equation 4 holds (finite variances, loads from 0.8)",
        unbiased(cases.equal[LIGHT, often], cases.equal_theory[LIGHT, often]),
    )
