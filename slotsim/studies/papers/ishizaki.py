"""Ishizaki and Hwang: the tail of packet delay under joint KH/RR scheduling."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from slotsim import theory
from slotsim.report.figures.panels import Panel
from slotsim.scenario import Scenario
from slotsim.studies.papers.inputs import check_fades
from slotsim.studies.reproduce import (
    ItemReport,
    ItemResults,
    Value,
    above,
    below,
    between,
    close,
    decreasing,
    increasing,
    item,
    unbiased,
)
from slotsim.theory.packet_delay import phases
from slotsim.theory.predict.packet_delays import MOST_PHASES, services_of

TABLE_1 = {  # P(delay > 100 ms) by mean SNR in dB and service sequence
    16: [1.997e-2, 1.565e-2, 1.564e-2, 1.571e-2, 1.312e-2, 1.303e-2, 1.191e-2],
    12: [7.835e-2, 8.533e-2, 8.536e-2, 8.573e-2, 9.094e-2, 9.054e-2, 9.381e-2],
}
THETAS = [0.01, 0.1, 0.4, 1.0, 1.4, 2.0]
TABLE_2 = np.array(  # kbit/s by service sequence and θ
    [
        [199, 188, 153, 99.4, 77.5, 57.1],
        [187, 180, 156, 106, 82.5, 60.6],
        [187, 180, 156, 106, 82.5, 60.6],
        [187, 180, 156, 106, 82.4, 60.5],
        [180, 176, 158, 110, 85.2, 62.2],
        [180, 176, 158, 110, 85.3, 62.4],
        [176, 173, 159, 112, 86.5, 63.1],
    ]
)
ONE_OF_EACH_RATIO = {0: "KH", 3: "KH/RR = 1", 4: "KH/RR = 0.2", 6: "RR"}

SHORT = {"run.slots": 280_000}
TAIL = "classes.packet_delay_tail"
TAIL_LABEL = "P(delay > 100 ms)"
KBPS = 2000  # of one packet a slot
OFTEN = 5e-3  # a rarer tail is hit too seldom in a short replication for a normal interval
IDENTICAL = "our reading of the paper's “almost identical” tails"
LAST_DIGIT = "one unit in the last printed digit"
IGNORES_QUEUES = "A user with an empty queue still takes its slots, as in the paper's analysis."
OUR_ADDITIONS = "The paper gives equation 8 alone here; the simulation and exact values are ours."


class Tails(NamedTuple):
    """The tagged user's P(delay > t) in theory, by point and threshold. A slot lasts 1 ms."""

    formula: np.ndarray  # equation 8, however far off it is
    exact: np.ndarray  # NaN where the frame is too long to solve
    decay_per_ms: np.ndarray


def _service(scenario: Scenario) -> "theory.JointService":
    return next(iter(services_of(scenario, "tagged")))


@lru_cache(maxsize=8)
def _solved(scenario: Scenario, times_ms: tuple[float, ...]) -> Tails:
    rows = []
    for _, point in scenario.points():
        packets, service = point.classes["tagged"].packets, _service(point)
        assert packets is not None
        source = theory.PacketSource(packets.probability, packets.stay_on, packets.stay_off)
        exact = np.full(len(times_ms), np.nan)
        if phases(service) <= MOST_PHASES:
            exact = theory.ExactPacketDelay(source, service).tail(times_ms)
        formula = theory.packet_delay_tail(times_ms, source, service)
        rows.append((formula, exact, theory.packet_decay(source, service).per_slot))
    return Tails(*map(np.array, zip(*rows, strict=True)))


def _tails_at_100_ms(runs: ItemResults) -> tuple[Value, np.ndarray, np.ndarray]:
    """By point: simulated, by equation 8, and exact."""
    formula, exact, _ = _solved(runs.scenario, (100,))
    return runs.value(TAIL, "tagged")[:, 0], formula[:, 0], exact[:, 0]


def _check_exact(out: ItemReport, simulated: Value, exact: np.ndarray, where: str = "") -> None:
    often = exact >= OFTEN
    text = f"The simulation agrees with the exact solution {where}".strip()
    out.check(text, unbiased(simulated[often], exact[often], 0.1, IDENTICAL))


def _last_digit(printed: np.ndarray, digits: int) -> np.ndarray:
    return 10.0 ** (np.floor(np.log10(printed)) + 1 - digits)


@item(
    "ishizaki-table1",
    title="Tail of packet delay for seven service sequences",
    statement="RR has the lighter tail at a mean SNR of 16 dB, and KH at 12 dB. The ratio of KH "
    "to RR slots matters far more than their order in the frame.",
    assumptions=[IGNORES_QUEUES, OUR_ADDITIONS],
)
def table1(out: ItemReport) -> None:
    sequences, ratios = np.arange(7), list(ONE_OF_EACH_RATIO)
    for snr_db, printed in TABLE_1.items():
        snrs = {f"classes.{name}.snr_db": snr_db for name in ("tagged", "others")}
        runs = out.run("ishizaki-tables", snrs, SHORT)
        simulated, formula, exact = _tails_at_100_ms(runs)
        where = f"At {snr_db} dB"
        panel = out.panel("Service sequence (0 is KH, 6 is RR)", TAIL_LABEL, where)
        panel.line("Equation 8", sequences, formula)
        panel.printed("Printed", sequences, printed, like="Equation 8")
        panel.line("Exact", sequences, exact)
        panel.points("Simulated", sequences, simulated, like="Exact")
        columns = (runs.param("scheduler.frame"), printed, formula, exact)
        out.table(
            f"{where}: {TAIL_LABEL}",
            ["Sequence", "Printed", "Equation 8", "Exact", "Simulated"],
            [
                [f"{n}: {columns[0][n]}", *(c[n] for c in columns[1:]), simulated[n]]
                for n in range(7)
            ],
        )
        out.claim(
            f"{where}, equation 8 gives all seven printed values",
            close(formula, printed, tol=_last_digit(np.array(printed), 4), why=LAST_DIGIT),
        )
        _check_exact(out, simulated, exact, f"at {snr_db} dB")
        trend, word = (decreasing, "lighter") if snr_db == 16 else (increasing, "heavier")
        out.claim(
            f"{where}, the simulated tail gets {word} from KH through the mixtures to RR",
            trend(simulated[ratios]),
        )
        by_order = max(np.ptp(formula[1:4]), np.ptp(formula[4:6]))
        out.claim(
            f"{where}, the order of slots moves the tail by under a tenth as much as the ratio",
            below(by_order / abs(formula[1] - formula[5]), 0.1),
        )
    check_fades(out, "ishizaki-tables")


@item(
    "ishizaki-table2",
    title="Effective bandwidth of the service",
    statement="More KH slots give more capacity when the delay target is loose (small θ), and "
    "less when it is tight (large θ).",
)
def table2(out: ItemReport) -> None:
    points = out.scenario("ishizaki-tables").points()
    services = [_service(scenario) for _, scenario in points]
    ours = KBPS * np.array([theory.service_bandwidth(THETAS, service) for service in services])
    thetas = np.linspace(0, 2, 41)
    panel = out.panel("θ (1/packet)", "Effective bandwidth (kbit/s)")
    for number, label in ONE_OF_EACH_RATIO.items():
        panel.line(label, thetas, KBPS * theory.service_bandwidth(thetas, services[number]))
        panel.printed(label, THETAS, TABLE_2[number])
    out.table(
        "Effective bandwidth in kbit/s: ours (printed)",
        ["Sequence", *(f"θ = {theta:g}" for theta in THETAS)],
        [[n, *map("{:.2f} ({:g})".format, ours[n], TABLE_2[n])] for n in range(len(ours))],
    )
    out.claim(
        "All 42 values match",
        close(ours, TABLE_2, tol=_last_digit(TABLE_2, 3).ravel(), why=LAST_DIGIT),
    )
    by_ratio = ours[list(ONE_OF_EACH_RATIO)]
    out.claim("At θ = 0.01 the bandwidth falls from KH to RR", decreasing(by_ratio[:, 0]))
    out.claim("At θ = 2 it rises from KH to RR", increasing(by_ratio[:, -1]))


def _draw_tails(panel: Panel, scenario: Scenario, times_ms: np.ndarray) -> None:
    formula, exact, _ = _solved(scenario, tuple(times_ms))
    for row, case in enumerate(("Case 1", "Case 2")):
        panel.line(f"{case}, equation 8", times_ms, formula[row], like=case, linestyle="--")
        panel.line(f"{case}, exact", times_ms, exact[row], like=case, linestyle="-")


def _tail_figure(out: ItemReport, overrides: dict[str, object]) -> None:
    runs = out.run("ishizaki-tails", overrides, {"run.slots": 1_250_000})
    times_ms = runs.axis("threshold_ms")
    simulated = runs.value(TAIL, "tagged")
    formula, exact, decay_per_ms = _solved(runs.scenario, tuple(times_ms))
    panel = out.panel("t (ms)", "P(delay > t)", "Within reach of simulation", yscale="log")
    panel.ylim = (1e-5, 1)
    _draw_tails(panel, runs.scenario, times_ms)
    for row, case in enumerate(("Case 1", "Case 2")):
        panel.points(f"{case}, simulated", times_ms, simulated[row], like=case)
    panel = out.panel("t (ms)", "P(delay > t)", "Beyond it", yscale="log", ylim=(1e-9, 1))
    _draw_tails(panel, runs.scenario, np.arange(0, 851, 25))

    check_fades(out, "ishizaki-tails")
    _check_exact(out, simulated, exact)
    early, late = np.searchsorted(times_ms, [50, 100])
    slope = (simulated[:, early] / simulated[:, late]).log() / 50
    out.claim(
        "From 50 to 100 ms, the simulated tails decay at equation 8's rate (1/ms)",
        close(slope, decay_per_ms, rel=0.03, why="faster terms have not quite died out at 50 ms"),
    )
    excess = formula[:, late] / simulated[:, late]
    out.claim(
        "In Case 1, equation 8 is almost the simulated tail: their ratio at 100 ms",
        close(excess[0], 1, rel=0.1, why=IDENTICAL),
    )
    out.claim(
        "In Case 2, it is close on a logarithmic scale, but high for want of a prefactor",
        between(excess[1], 1.1, 1.6),
    )


_TAIL_STATEMENT = (
    "Equation 8 is very close to the simulated tail of packet delay, and for the burstier source "
    "(Case 1) almost identical."
)
_TAIL_ASSUMPTIONS = [
    IGNORES_QUEUES,
    "Case 1 uses β = 0.992 as printed, where the paper's other numbers imply 0.99248.",
    "We read “almost identical” as within 10%, and “very close” as within a factor of 1.6.",
]


@item(
    "ishizaki-fig2",
    title="Tail of packet delay with alternating RR and KH slots",
    statement=_TAIL_STATEMENT,
    assumptions=_TAIL_ASSUMPTIONS,
)
def fig2(out: ItemReport) -> None:
    _tail_figure(out, {})
    stay_off = 1 - 1 / 133
    out.claim(
        "Case 1's off periods of 133 ms mean a β that prints as 0.992, and a rate of 42.0 kbit/s",
        close(stay_off, 0.992, tol=0.0005, why="the printed digits")
        & close(
            KBPS * theory.PacketSource(0.3, 0.9, stay_off).mean,
            42.0,
            tol=0.05,
            why="the printed digits",
        ),
    )


@item(
    "ishizaki-fig3",
    title="Tail of packet delay with ten RR slots, then two KH slots",
    statement=_TAIL_STATEMENT,
    assumptions=_TAIL_ASSUMPTIONS,
)
def fig3(out: ItemReport) -> None:
    _tail_figure(out, {"scheduler.frame": "R" * 10 + "KK"})


@item(
    "ishizaki-fig4",
    title="Tail of packet delay against the length of the frame",
    statement="At a fixed ratio of KH to RR slots, the number H of a user's turns in a frame "
    "hardly changes the tail.",
    assumptions=[
        "A frame is H rounds of RR followed by all its KH slots, for H from 1 to 5. The paper's "
        "equations 10 and 11 spell out only H = 1.",
        IGNORES_QUEUES,
        OUR_ADDITIONS + " Frames of up to 25 slots are checked against the exact solution.",
    ],
)
def fig4(out: ItemReport) -> None:
    runs = out.run("ishizaki-frames", short=SHORT)
    simulated, formula, exact = _tails_at_100_ms(runs)
    turns = np.char.count(runs.param("scheduler.frame"), "R") // 10
    groups = {"KH/RR = 1": slice(0, 5), "KH/RR = 0.2": slice(5, 10)}
    panels = [
        out.panel("Turns of a user in a frame, H", TAIL_LABEL, title, ylim=(0.012, 0.028))
        for title in ("Equation 8", "Simulated")
    ]
    for panel in panels:
        panel.decorate = lambda axes: axes.set_xticks(turns)
    for label, rows in groups.items():
        panels[0].line(label, turns[rows], formula[rows])
        panels[1].points(label, turns[rows], simulated[rows])
    high, low = groups.values()
    gap = np.min(formula[high] - formula[low])
    out.claim(
        "By equation 8, H moves the tail by under a tenth as much as the ratio does",
        below(np.array([np.ptp(formula[high]), np.ptp(formula[low])]) / gap, 0.1),
    )
    out.claim(
        "At every H, the simulated tail is at least 5% heavier at the ratio 1 than at 0.2",
        above(simulated[high] / simulated[low], 1.05),
    )
    _check_exact(out, simulated, exact)
    check_fades(out, "ishizaki-frames")


@item(
    "ishizaki-fig5",
    title="Tail of packet delay against the arrival rate",
    statement="The tail grows with the load, and faster with fewer KH slots: RR is best at a low "
    "load, and KH at a high one.",
    assumptions=[
        "The text gives no range of arrival rates. We take 60 to 160 kbit/s; RR saturates at 176.",
        IGNORES_QUEUES,
        OUR_ADDITIONS,
    ],
)
def fig5(out: ItemReport) -> None:
    runs = out.run("ishizaki-load", short=SHORT)
    simulated, formula, exact = _tails_at_100_ms(runs)
    rows = np.arange(len(runs.points)).reshape(len(ONE_OF_EACH_RATIO), -1)  # by frame and load
    kbps = KBPS * runs.param("classes.tagged.packets.probability")[rows[0]]
    panels = [
        out.panel("Arrival rate (kbit/s)", TAIL_LABEL, title, yscale="log", ylim=(1e-3, 0.4))
        for title in ("Equation 8", "Simulated, and exact")
    ]
    for label, row in zip(ONE_OF_EACH_RATIO.values(), rows, strict=True):
        panels[0].line(label, kbps, formula[row])
        panels[1].compare(label, kbps, simulated[row], exact[row])
    _check_exact(out, simulated, exact)
    check_fades(out, "ishizaki-load")
    out.claim(
        "Every simulated tail grows with the load",
        above(simulated[rows[:, 1:]], simulated[rows[:, :-1]]),
    )
    for load, trend, word in ((0, decreasing, "lighter"), (-1, increasing, "heavier")):
        text = f"At {kbps[load]:.0f} kbit/s the tail gets {word} from KH to RR"
        out.claim(f"{text}, by equation 8", trend(formula[rows[:, load]]))
        out.claim(f"{text}, in the simulation", trend(simulated[rows[:, load]]))
