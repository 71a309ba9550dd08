"""Pályi et al.: three flows with weights and peak rates, with and without redistribution."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from slotsim import theory
from slotsim.report import style
from slotsim.scenario import Scenario
from slotsim.scenario.distributions import distribution_of
from slotsim.studies.reproduce import (
    Check,
    ItemReport,
    Value,
    below,
    close,
    increasing,
    item,
    stack,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CONFIG = "palyi-three-flows"
NAMES = ["first", "second", "third"]
WEIGHTS, PEAKS = np.array([10, 2, 1]), np.array([2, 5, 10])  # Table 1
CAPACITIES = np.arange(1.0, 19)
ARRIVALS_S, END_S = [1, 5, 10], 15
RATE = "classes.throughput_kbps"
UNITS = "A bandwidth unit is 1 kbit/s here. Nothing is random, so the intervals have no width."
PHASES = (
    "Each stretch between two arrivals is simulated as a run of its own, with the flows then "
    "present as permanent users. The figure's end at 15 s is our choice."
)


def _equal(ours: Any, expected: Any) -> Check:
    return close(ours, expected, tol=1e-9, why="floating-point rounding")


def _classes(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """Their weights and peak rates: Table 1's, unless a user has changed them."""
    groups = [scenario.classes[name] for name in NAMES]
    weights = [distribution_of(group.weight).expectation for group in groups]
    return np.array(weights), np.array([group.peak_kbps or np.inf for group in groups])


def _by_capacity(out: ItemReport, redistribute: bool) -> Value:
    """Draw the rates against the capacity. Gives the simulated ones, by capacity and class."""
    sweep = {"fluid.redistribute": redistribute, "sweep.fluid.capacity_kbps": CAPACITIES.tolist()}
    runs = out.run(CONFIG, sweep)
    rates, (weights, peaks) = runs.value(RATE), _classes(runs.scenario)
    shares = partial(
        theory.peak_limited_shares, weights=weights, peaks_kbps=peaks, redistribute=redistribute
    )
    bends = theory.peak_capacities_kbps(weights, peaks, redistribute=redistribute)
    corners = np.union1d([0, CAPACITIES[-1]], bends[bends < CAPACITIES[-1]])
    lines = shares(corners).rates_kbps
    panel = out.panel("Capacity (kbit/s)", "Rate (kbit/s)", decorate=partial(_mark_peaks, peaks))
    panel.xlim, panel.ylim, panel.legend = (0, 18.5), (0, 18), {"loc": "upper left"}
    for k in range(3):
        panel.line(f"Class {k + 1}", corners, lines[:, k])
        panel.points(f"Class {k + 1}", CAPACITIES, rates[:, k])
    panel.line("Total", corners, lines.sum(axis=1))
    panel.points("Total", CAPACITIES, rates.sum())
    out.check(
        f"The simulated rates are those of {'Algorithm 1' if redistribute else 'equation 2'}",
        _equal(rates, shares(CAPACITIES).rates_kbps),
    )
    out.claim(
        "Class 1 reaches its peak at a capacity of 2.7",
        close(bends[0], 2.7, tol=0.05, why="the printed digits"),
        disagreement="While all are compressed, class 1 gets 10/13 of the capacity, by the paper's "
        "own equation 2. That is its peak of 2 at a capacity of 2.6.",
        recorded=_equal(bends[0], 2.6),
    )
    return rates


def _mark_peaks(peaks: np.ndarray, axes: "Axes") -> None:
    for k, peak in enumerate(peaks):
        if peak > CAPACITIES[-1]:
            continue
        axes.axhline(peak, color=style.GREY, linewidth=0.5, zorder=1)
        axes.text(18.7, peak, f"Peak {k + 1}", color=style.GREY, fontsize=8, va="center")


@item(
    "palyi-fig1",
    title="Rates against capacity, with redistribution",
    statement="The classes reach their peaks at capacities of 2.7, 9.5 and 17. Until the last "
    "does, the whole capacity is used.",
    assumptions=[UNITS],
)
def fig1(out: ItemReport) -> None:
    rates = _by_capacity(out, redistribute=True)
    out.claim(
        "Classes 2 and 3 reach their peaks at capacities of 9.5 and 17",
        _equal(theory.peak_capacities_kbps(WEIGHTS, PEAKS)[1:], [9.5, 17]),
    )
    out.claim(
        "The whole capacity is used, up to the sum of the peaks",
        _equal(rates.sum(), np.minimum(CAPACITIES, 17)),
    )
    both = CAPACITIES < 9.5
    out.claim(
        "While both are compressed, class 2 gets twice the rate of class 3",
        _equal(rates[both, 1], 2 * rates[both, 2]),
    )


@item(
    "palyi-fig2",
    title="Rates against capacity, without redistribution",
    statement="The capacity is fully used only below 2.7, where all classes are compressed. "
    "Beyond, class 1 alone is at its peak, and the unused capacity keeps growing.",
    assumptions=[UNITS],
)
def fig2(out: ItemReport) -> None:
    rates = _by_capacity(out, redistribute=False)
    unused, beyond = CAPACITIES - rates.sum(), CAPACITIES > 2.7
    out.claim("While all are compressed, no capacity is unused", _equal(unused[~beyond], 0))
    out.claim(
        "Beyond, class 1 is at its peak and the others stay below theirs",
        _equal(rates[beyond, 0], 2) & below(rates[beyond, 1:], PEAKS[1:]),
    )
    out.claim("The unused capacity grows with the capacity", increasing(unused[beyond]))


def _by_time(out: ItemReport, redistribute: bool = True, peaks: bool = True) -> Value:
    """Draw the stacked rates as the flows arrive. Gives the simulated ones, by phase and class."""
    rows = []
    for present in (1, 2, 3):
        overrides: dict[str, Any] = {"fluid.redistribute": redistribute if peaks else None}
        overrides |= {f"classes.{name}": None for name in NAMES[present:]}
        overrides |= {f"classes.{name}.peak_kbps": None for name in NAMES[:present] if not peaks}
        runs = out.run(CONFIG, overrides)
        found = runs.value(RATE)[0]
        rows.append(stack(found[k] if k < present else 0.0 for k in range(3)))
    rates, flows = stack(rows), np.tri(3)
    capacity = runs.scenario.fluid.capacity_kbps or np.nan
    shares = theory.peak_limited_shares(capacity, *_classes(runs.scenario), flows, redistribute)
    exact = np.where(flows > 0, shares.rates_kbps, 0)
    out.check("The simulated rates are those of the formula", _equal(rates, exact))

    panel = out.panel("Time (s)", "Stacked rate (kbit/s)", xlim=(0, END_S), ylim=(0, 12.5))
    panel.legend = {"loc": "upper center", "ncols": 4, "columnspacing": 1, "handlelength": 2}
    times_s = np.array([*ARRIVALS_S, END_S])
    middles_s = (times_s[:-1] + times_s[1:]) / 2
    for k, label in enumerate(["Class 1", "1 + 2", "1 + 2 + 3"]):
        stacked = np.concatenate([[0], exact[:, : k + 1].sum(axis=1)])
        panel.line(label, np.repeat(times_s, 2)[2 * k : -1], np.repeat(stacked, 2)[2 * k + 1 :])
        panel.points(label, middles_s[k:], rates[k:, : k + 1].sum())
    panel.line("Capacity", [0, END_S], capacity, color=style.GREY, linewidth=0.6, linestyle="-")
    return rates


@item(
    "palyi-fig3",
    title="Three arrivals at a capacity of 10, without redistribution",
    statement="The first flow gets its peak. The second and third do not, although capacity is "
    "left unused.",
    assumptions=[UNITS, PHASES],
)
def fig3(out: ItemReport) -> None:
    rates = _by_time(out, redistribute=False)
    out.claim("Class 1 always gets its peak", _equal(rates[:, 0], 2))
    out.claim("Classes 2 and 3 never get theirs", below(rates[:, 1:], PEAKS[1:]))
    out.claim("The capacity is never fully used", below(rates.sum(), 10))
    out.claim(
        "In the end, classes 2 and 3 get 2/13 and 1/13 of the capacity",
        _equal(rates[2, 1:], [20 / 13, 10 / 13]),
    )


@item(
    "palyi-fig4",
    title="Three arrivals at a capacity of 10, without peak rates",
    statement="The flows present share the whole capacity in proportion to their weights.",
    assumptions=[UNITS, PHASES],
)
def fig4(out: ItemReport) -> None:
    rates = _by_time(out, peaks=False)
    out.claim("From the first arrival on, the whole capacity is used", _equal(rates.sum(), 10))
    out.claim(
        "The rates are in the ratio 10 : 2, and then 10 : 2 : 1",
        _equal(rates[1, 0] / rates[1, 1], 5) & _equal(rates[2] / rates[2, 2], WEIGHTS),
    )


@item(
    "palyi-fig5",
    title="Three arrivals at a capacity of 10, with redistribution",
    statement="The first two flows get their peaks. The third is compressed, and only with it is "
    "the whole capacity used.",
    assumptions=[UNITS, PHASES],
)
def fig5(out: ItemReport) -> None:
    rates = _by_time(out)
    out.claim(
        "Classes 1 and 2 get their peaks from their arrivals on",
        _equal(rates[:, 0], 2) & _equal(rates[1:, 1], 5),
    )
    out.claim("Class 3 is compressed, to a rate of 3", _equal(rates[2, 2], 3))
    out.claim("The total rises from 2 to 7 to the capacity", _equal(rates.sum(), [2, 7, 10]))
