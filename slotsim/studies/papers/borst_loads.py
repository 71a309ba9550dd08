"""Borst, Figures 1 to 7: the strategy S* against Proposition 3.1, as the load grows."""

from typing import Any

import numpy as np

from slotsim.metrics.intervals import jackknife
from slotsim.report.panels import Panel
from slotsim.scenario.distributions import distribution_of
from slotsim.studies.papers.borst_cases import CHAIN, RUN_LENGTH, SHORT, SLOT_BIAS, by_case, chain
from slotsim.studies.reproduce import (
    Check,
    ItemReport,
    ItemResults,
    Value,
    above,
    below,
    close,
    item,
    stack,
)

FAIRLY = 0.1
SIZE_BIAS = 0.05  # of the Markov chain, whose sizes are exponential where the paper's are fixed
DELAY, FLOWS, CLASS_DELAY = "cell.delay_s", "cell.mean_flows", "classes.delay_s"
ARRIVALS = "Arrival rate (flows/s)"
EXPONENTIAL = {"classes.all.size_kbit": {"dist": "exponential", "mean": 480}}
CURVE = {"sweep.traffic.scale": np.linspace(0.25, 3, 23).tolist()}

LOADS = "The text does not give the range of arrival rates; we take 0.5 to 3 a second."
WORDS = f'We read "fairly" and "surprisingly" accurate as within {FAIRLY:.0%}.'
STAND_IN = (
    "The paper's distribution of mean SNRs is not available in numbers. Ours is a stand-in: "
    "quantiles of the default 19-site cell, joined by straight lines."
)
EXACT = "agrees with Proposition 3.1"


def _panel(out: ItemReport, ylabel: str, title: str) -> Panel:
    return out.panel(ARRIVALS, ylabel, title, ylim=(0, None), legend={"loc": "upper left"})


def _figure(
    out: ItemReport,
    numeral: str,
    metric: str,
    ylabel: str,
    class_name: str | None = None,
    changes: dict[str, Any] | None = None,
) -> dict[str, ItemResults]:
    """One metric against the load for the three rate models, with Proposition 3.1."""
    config, changes = f"borst-case-{numeral.lower()}", changes or {}
    cases = by_case(out.run(config, changes, SHORT), numeral)
    curves = by_case(out.theory(config, changes | CURVE), numeral)
    panel = _panel(out, ylabel, "Lines: Proposition 3.1")
    for name, runs in cases.items():
        panel.points(f"Case {name}", runs.param("traffic.scale"), runs.value(metric, class_name))
        curve = curves[name]
        panel.line(f"Case {name}", curve.param("traffic.scale"), curve.theory(metric, class_name))
    return cases


def _add_chain(
    out: ItemReport,
    cases: dict[str, ItemResults],
    solved: np.ndarray,
    metric: str,
    class_name: str | None = None,
) -> None:
    """The first panel's points again, against the Markov chain's values [case, load]."""
    panel = _panel(out, out.panels[0].ylabel, "Lines: the Markov chain")
    simulated = stack(runs.value(metric, class_name) for runs in cases.values())
    for k, (name, runs) in enumerate(cases.items()):
        panel.compare(f"Case {name}", runs.param("traffic.scale"), simulated[k], solved[k])
    out.panels[0].ylim = panel.ylim = (0, 1.05 * max(s.y.max() for s in out.panels[0].series))
    out.claim("The Markov chain predicts all three cases", close(simulated, solved, SIZE_BIAS))


def _agrees(runs: ItemResults, metric: str, rel: float, class_name: str | None = None) -> Check:
    return close(runs.value(metric, class_name), runs.theory(metric, class_name), rel)


def _largest_excess(runs: ItemResults, metric: str) -> str:
    excess = 100 * (runs.theory(metric) / runs.value(metric) - 1)
    worst = int(np.argmax(excess.mean))
    return f"{excess[worst]}% at {runs.param('traffic.scale')[worst]:g} flows/s"


@item(
    "borst-fig1",
    title="Distribution of the mean SNR in scenario III",
    statement="Scenario III draws each flow's mean SNR from a linearised distribution over a "
    "cell, which the paper takes from Bender et al. (2000).",
    assumptions=[STAND_IN, "So the claims check the stand-in, and say nothing of the paper's."],
)
def fig1(out: ItemReport) -> None:
    stand_in = distribution_of(out.scenario("borst-case-iii").classes["all"].snr_db)
    sinr_db = out.run("borst-geometry").points[0].metrics["users.mean_sinr_db"].values
    levels_db, fine_db = np.arange(-4.0, 31, 2), np.linspace(-10, 40, 501)
    found = Value.of(jackknife(np.asarray, (sinr_db[..., None] <= levels_db).mean(axis=1)))
    panel = out.panel("Mean SNR (dB)", "Fraction of users below", legend={"loc": "lower right"})
    panel.points("Users in the 19-site cell", levels_db, found)
    panel.line("Stand-in for scenario III", fine_db, 1 - stand_in.survival(fine_db))
    out.claim(
        "The stand-in follows the simulated cell's distribution, but for its straight segments",
        close(found, 1 - stand_in.survival(levels_db), tol=0.02),
    )
    out.claim(
        "It has the cell's average SNR (dB), which sets the paper's approximate gain",
        close(Value.of(jackknife(np.asarray, sinr_db.mean(axis=1))), stand_in.expectation, tol=0.2),
    )


@item(
    "borst-fig2",
    title="Mean delay against the arrival rate, with equal mean SNRs",
    statement="When all flows fluctuate alike, the simulated delay can hardly be told from that of "
    "processor sharing at the rate G(n), whichever way the rate depends on the SNR.",
    assumptions=[LOADS, RUN_LENGTH],
)
def fig2(out: ItemReport) -> None:
    cases = _figure(out, "I", DELAY, "Mean delay (s)")
    for name, runs in cases.items():
        out.claim(f"Case {name}: the mean delay (s) {EXACT}", _agrees(runs, DELAY, SLOT_BIAS))
    fullest = ItemResults([runs.points[-1] for runs in cases.values()])
    out.claim(
        "So does the throughput (kbit/s) at 3 flows a second, where many flows are blocked",
        _agrees(fullest, "cell.throughput_kbps", SLOT_BIAS),
    )


@item(
    "borst-fig3",
    title="Mean number of flows against the arrival rate, with two mean SNRs",
    statement="The formula is exact in case IIA. It still predicts the total number of flows "
    "fairly well in cases IIB and IIC, where the classes fluctuate differently.",
    assumptions=[LOADS, WORDS, CHAIN, RUN_LENGTH],
)
def fig3(out: ItemReport) -> None:
    cases = _figure(out, "II", FLOWS, "Mean number of flows")
    fairly = "the formula, with its approximate gain, predicts it fairly well"
    out.claim(f"Case IIA: the mean number {EXACT}", _agrees(cases["IIA"], FLOWS, SLOT_BIAS))
    out.claim(f"Case IIB: {fairly}", _agrees(cases["IIB"], FLOWS, FAIRLY))
    runs, chained = cases["IIC"], chain(out.scenario("borst-case-ii")).mean_flows.sum(axis=-1)
    out.claim(
        f"Case IIC: {fairly}",
        _agrees(runs, FLOWS, FAIRLY),
        disagreement=f"The formula is too high by {_largest_excess(runs, FLOWS)}. A Markov chain "
        "with each class's own rate distribution sides with the simulation: at the six loads it "
        f"gives {Value.of(chained[2].round(2))}. The error has the sign that the paper "
        "expects, and the paper gives neither its size nor the loads.",
    )
    _add_chain(out, cases, chained, FLOWS)


@item(
    "borst-fig4",
    title="Mean delay of the high-SNR class against the arrival rate",
    statement="The formula is right for the flows at 4 dB in case IIA, and underestimates their "
    "delay in cases IIB and IIC, as a concave or truncated rate leaves them less to gain.",
    assumptions=[LOADS, CHAIN, RUN_LENGTH],
)
def fig4(out: ItemReport) -> None:
    cases = _figure(out, "II", CLASS_DELAY, "Mean delay at 4 dB (s)", "high")
    delays_s = chain(out.scenario("borst-case-ii")).delay_s
    _add_chain(out, cases, delays_s[..., 0], CLASS_DELAY, "high")
    exact = _agrees(cases.pop("IIA"), CLASS_DELAY, SLOT_BIAS, "high")
    out.claim(f"Case IIA: the delay (s) {EXACT}", exact)
    for name, runs in cases.items():
        ratio = runs.value(CLASS_DELAY, "high") / runs.theory(CLASS_DELAY, "high")
        out.claim(
            f"Case {name}: the formula underestimates it (simulation over formula), and by more "
            f"than {FAIRLY:.0%} at the highest load",
            above(ratio, 1) & above(ratio[-1], 1 + FAIRLY),
        )


@item(
    "borst-fig5",
    title="Mean delay of the low-SNR class against the arrival rate",
    statement="In case IIA the classes' delays are inversely as their mean rates, about 1 to 4. In "
    "cases IIB and IIC the formula overestimates the delay of the flows at −2 dB.",
    assumptions=[LOADS, CHAIN, RUN_LENGTH],
)
def fig5(out: ItemReport) -> None:
    cases = _figure(out, "II", CLASS_DELAY, "Mean delay at −2 dB (s)", "low")
    delays_s = chain(out.scenario("borst-case-ii")).delay_s
    _add_chain(out, cases, delays_s[..., 1], CLASS_DELAY, "low")
    runs = cases.pop("IIA")
    out.claim(f"Case IIA: the delay (s) {EXACT}", _agrees(runs, CLASS_DELAY, SLOT_BIAS, "low"))
    out.claim(
        "Case IIA: it is about 4 times the high-SNR class's at every load",
        close(runs.value(CLASS_DELAY, "low") / runs.value(CLASS_DELAY, "high"), 10**0.6, SLOT_BIAS),
    )
    for name, runs in cases.items():
        ratio = runs.value(CLASS_DELAY, "low") / runs.theory(CLASS_DELAY, "low")
        out.claim(
            f"Case {name}: the formula overestimates it (simulation over formula), and by more "
            f"than {FAIRLY:.0%} at the highest load",
            below(ratio, 1) & below(ratio[-1], 1 - FAIRLY),
        )


@item(
    "borst-fig6",
    title="Mean delay against the arrival rate, with a continuum of mean SNRs",
    statement="The formula stays surprisingly accurate when the mean SNR has a continuous "
    "distribution. Its approximate gain, that of the average SNR in dB, should err on the safe "
    "side.",
    assumptions=[STAND_IN, LOADS, WORDS, RUN_LENGTH],
)
def fig6(out: ItemReport) -> None:
    cases = _figure(out, "III", DELAY, "Mean delay (s)")
    exact = _agrees(cases.pop("IIIA"), DELAY, SLOT_BIAS)
    out.claim(f"Case IIIA: the mean delay (s) {EXACT}", exact)
    for name, runs in cases.items():
        out.claim(
            f"Case {name}: the approximate gain is conservative (simulation over formula)",
            below(runs.value(DELAY) / runs.theory(DELAY), 1),
        )
        out.claim(
            f"Case {name}: the formula stays accurate",
            _agrees(runs, DELAY, FAIRLY),
            disagreement=f"With our stand-in the formula is too high by "
            f"{_largest_excess(runs, DELAY)}. The error vanishes when all mean SNRs are equal "
            "(Figure 2), so it depends on their spread, which the paper does not give in numbers.",
        )


@item(
    "borst-fig7",
    title="As Figure 6, with exponential sizes",
    statement="The mean delay depends little on the distribution of sizes, even where the symmetry "
    "that Proposition 3.1 needs is lacking.",
    assumptions=[
        STAND_IN,
        LOADS,
        f'We read "fairly insensitive" as within {FAIRLY:.0%}.',
        RUN_LENGTH,
    ],
)
def fig7(out: ItemReport) -> None:
    cases = _figure(out, "III", DELAY, "Mean delay (s)", changes=EXPONENTIAL)
    fixed = by_case(out.run("borst-case-iii", short=SHORT), "III")
    panel = out.panel(
        ARRIVALS, "Ratio of mean delays", "Exponential over fixed sizes", ylim=(0.8, 1.2)
    )
    out.claim(f"Case IIIA: the mean delay (s) {EXACT}", _agrees(cases["IIIA"], DELAY, SLOT_BIAS))
    for name, runs in cases.items():
        ratio = runs.value(DELAY) / fixed[name].value(DELAY)
        panel.points(f"Case {name}", runs.param("traffic.scale"), ratio)
        out.claim(
            f"Case {name}: exponential sizes give the delay of fixed sizes (their ratio)",
            close(ratio, 1, SLOT_BIAS if name == "IIIA" else FAIRLY),
        )
