"""Wu et al., section 6: PF's unfairness in an EV-DO cell, and how little traffic details matter."""

import math
from typing import Any

import numpy as np

from slotsim.metrics.intervals import jackknife
from slotsim.studies.fairness import WU_DISTANCES_M, WU_SHARES, spaced_m
from slotsim.studies.papers.inputs import check_rates
from slotsim.studies.reproduce import (
    ItemReport,
    ItemResults,
    Value,
    above,
    below,
    between,
    close,
    decreasing,
    item,
    stack,
)

# Readings of the radio model: the keys of [cell], and the shares in % that a separate program,
# written from the paper's equations, gives to about ±0.15.
READINGS: dict[str, tuple[dict[str, Any], list[float]]] = {
    "Defaults": ({}, [19.35, 18.71, 17.09, 15.63, 14.75, 14.47]),
    "No shadowing": ({"shadowing_db": 0}, [18.70, 18.70, 18.51, 16.57, 13.57, 13.94]),
    "Always the home site": ({"serving": "home"}, [20.31, 19.61, 17.76, 15.79, 14.03, 12.51]),
    "Shadowing held 0.1 s": ({"shadowing_hold_s": 0.1}, [19.68, 19.03, 17.21, 15.41, 14.46, 14.21]),
    "No shadowing, corner at 1 km": (
        {"shadowing_db": 0, "site_distance_m": 1732, "rotation_deg": 30},
        [19.29, 19.28, 18.64, 15.09, 15.08, 12.62],
    ),
}
RECOMPUTED_CV = {2: 0.24, 4: 0.15, 6: 0.114, 10: 0.086, 20: 0.065, 40: 0.053}  # by that program
ONE_DRAW = {"cell": {"serving": "home", "shadowing_hold_s": math.inf}, "run.replications": 600}
TIED, NEAR = 0.05, 1.0  # percentage points: about a draw's own noise, and the best reading's gap

SIZES_KBIT = {
    "deterministic": 400,
    "lognormal": {"dist": "lognormal", "mean": 400, "cv": 3},
    "Pareto": {"dist": "pareto", "mean": 400, "shape": 1.4},
}
POISSON = "Poisson flows, exponential"
SMALL = 0.1  # what "largely insensitive" is taken to mean
SHORT = {"run.flows": 6000, "run.warmup": 0.2}
LOAD_LABEL, FLOWS_LABEL = "Offered traffic, as measured (kbit/s)", "Mean flows E[N]"

RADIO = (
    "The paper gives neither the layout's orientation, the link budget, nor how shadowing varies. "
    "We put a neighbour due east, redraw shadowing every second with a correlation of 0.5 between "
    "sites, and serve from the strongest site. The link budget and correlation are assumptions."
)
TRAFFIC = [
    RADIO,
    "The text names neither the loads nor the size distributions of this figure. We take three of "
    "its section 5: deterministic, lognormal with a CV of 3, and Pareto with a shape of 1.4.",
    "With --full a session is the paper's: 30 pages and think times of 30 s on average. The short "
    "version has 10 pages and 3 s, since its runs would end before such sessions had settled.",
    "A finite run offers more or less than its nominal traffic, and with Pareto sizes mostly less. "
    "So a point is drawn at the traffic that it did offer, and compared with Poisson flows there.",
    f'We take "largely insensitive" to mean within {SMALL:.0%}. Some sensitivity is real: '
    "lognormal sizes lower E[N] by several percent, most of which goes if a flow keeps its "
    "shadowing.",
]


def _hundredths(share: Value) -> str:
    return f"{share.mean:.2f} ± {math.ceil(100 * share.ci95) / 100:.2f}"


def _single_draws(out: ItemReport, printed: np.ndarray) -> None:
    """Table 1 among many draws of shadowing, each kept for a whole run."""
    runs = out.run("wu-six-users", ONE_DRAW | {"run.slots": 160_000}, {"run.slots": 40_000})
    draws = 100 * runs.points[0].metrics["users.slot_share"].values
    gaps = np.abs(draws - printed).max(axis=1)
    low, median, high = np.percentile(draws, [2.5, 50, 97.5], axis=0)
    title = f"{len(draws)} single draws of shadowing, home site"
    panel = out.panel("Distance (m)", "Slot share (%)", title, ylim=(5, 25))
    panel.legend = {"loc": "lower left"}
    grey = {"color": "grey", "marker": ""}
    for label, shares, look in (
        ("Middle 95% of draws", low, grey | {"linestyle": ":"}),
        ("Middle 95% of draws", high, grey | {"linestyle": ":"}),
        ("Median draw", median, grey | {"linestyle": "-"}),
        ("Nearest draw", draws[gaps.argmin()], {}),
    ):
        without_interval = Value(shares, np.full((len(shares), 1), np.nan))
        panel.points(label, WU_DISTANCES_M, without_interval, joined=True, **look)
    panel.printed("Table 1", WU_DISTANCES_M, printed, color="black")

    def fraction(of_draws: np.ndarray) -> Value:
        return Value.of(jackknife(np.asarray, of_draws.astype(float)))

    tied = fraction(np.abs(draws[:, 0] - draws[:, 1]) < TIED)
    out.table(
        "Table 1 as a single draw of shadowing",
        [f"First two users tie, to {TIED:g}", f"All within {NEAR:g} of the table", "Least gap"],
        [
            [
                f"{100 * tied}% of draws",
                f"{100 * fraction(gaps < NEAR)}% of draws",
                f"{gaps.min():.2f}",
            ]
        ],
    )
    out.claim(
        "Table 1 may be a single draw of shadowing: each printed share is in the middle 95% of the "
        "draws (the fraction of draws below it), and over 5% of draws tie the first two users",
        between(fraction(draws < printed), 0.025, 0.975) & above(tied, 0.05),
    )


@item(
    "wu-table1",
    title="Slot shares of six users in a line",
    statement="PF does not share time equally: users far from the site, whose rates vary more, get "
    "fewer slots. The inequality stays below a factor of two.",
    assumptions=[
        RADIO,
        "These defaults were chosen, among the readings shown, after seeing their gaps to Table 1. "
        "So the agreement with the table is not independent evidence.",
        "No reading that averages over shadowing gives the printed digits, which does not show the "
        "table to be wrong. Equation 20 serves from the home site, and the paper does not say that "
        "it redraws shadowing. The third panel reads it so, with one draw for each replication. "
        "That shows the table to be possible, and does not reproduce it.",
    ],
)
def table1(out: ItemReport) -> None:
    length = {"run.replications": 16, "run.slots": 1_200_000}
    runs = [
        out.run("wu-six-users", length | {"cell": keys}, {"run.slots": 300_000})
        for keys, _ in READINGS.values()
    ]
    shares, printed = 100 * stack(r.value("users.slot_share")[0] for r in runs), 100 * WU_SHARES
    gaps = np.abs(shares.mean - printed).max(axis=1)
    for title, rows in (("The defaults", [0]), ("Other readings", range(1, len(READINGS)))):
        panel = out.panel("Distance (m)", "Slot share (%)", title, ylim=(12, 21))
        for row in rows:
            panel.points(list(READINGS)[row], WU_DISTANCES_M, shares[row], joined=True)
        panel.printed("Table 1", WU_DISTANCES_M, printed, color="black")
    out.table(
        "Slot share (%)",
        ["Reading", *(f"{distance} m" for distance in WU_DISTANCES_M), "Largest gap"],
        [
            ["Printed", *(f"{share:.2f}" for share in printed), ""],
            *(
                [name, *(_hundredths(shares[row, u]) for u in range(6)), f"{gaps[row]:.1f}"]
                for row, name in enumerate(READINGS)
            ),
        ],
    )
    out.claim("With the defaults, the share falls with distance", decreasing(shares[0]))
    out.claim(
        "In every reading, the nearest user gets a quarter more than the farthest, but not twice",
        between(shares[:, 0] / shares[:, -1], 1.25, 2),
        paper=f"between 1.25 and 2; the table has {printed[0] / printed[-1]:.2f}",
    )
    _single_draws(out, printed)
    separate = [recomputed for _, recomputed in READINGS.values()]
    out.check(
        "Every reading agrees with a separate program",
        close(shares, separate, tol=0.3, why="twice that program's own interval"),
    )
    check_rates(out, "wu-six-users")


@item(
    "wu-fig7",
    title="Dispersion of slot shares against the number of users",
    statement="The coefficient of variation of the shares falls as users are added.",
    assumptions=[RADIO, "The users are evenly spaced from 100 m to 1000 m, as in Table 1."],
)
def fig7(out: ItemReport) -> None:
    users = [2, 3, 4, 6, 10, 15, 20, 30, 40]
    cell = out.scenario("wu-cell-line").cell
    lines = {"sweep.classes.users.distance_m": [spaced_m(cell, count) for count in users]}
    runs = out.run("wu-cell-line", lines, {"run.slots": 150_000})
    cv, ratio = runs.value("cell.share_cv"), runs.value("cell.share_max_min")
    panel = out.panel("Users", "Coefficient of variation of shares", ylim=(0, 0.26))
    panel.points("Simulated", users, cv, joined=True)
    panel.printed("From Table 1", 6, WU_SHARES.std() / WU_SHARES.mean(), color="black")
    out.table(
        "Dispersion of the slot shares",
        ["Users", "Coefficient of variation", "Largest / smallest"],
        [[str(count), cv[row], ratio[row]] for row, count in enumerate(users)],
    )
    out.claim("The dispersion falls as users are added", decreasing(cv))
    out.claim(
        "With 40 users it is under half of what it is with 4", below(cv[-1], cv[users.index(4)] / 2)
    )
    ours = cv[[users.index(count) for count in RECOMPUTED_CV]]
    out.check(
        "The dispersion agrees with a separate program",
        close(ours, [*RECOMPUTED_CV.values()], tol=0.005, why="the two decimals that it gives"),
    )


def _traffics(
    out: ItemReport, config: str, overrides: dict[str, Any], poisson: dict[str, Any] | None = None
) -> dict[str, ItemResults]:
    """Poisson flows of exponential size, then sessions with each other size distribution."""
    pages, think_s = (30, 30) if out.full else (10, 3)
    session = {
        "flows": {"dist": "geometric", "mean": pages},
        "think_s": {"dist": "exponential", "mean": think_s},
    }
    runs = {POISSON: out.run(config, overrides | (poisson or {}), SHORT)}
    for name, size in SIZES_KBIT.items():
        keys = {"classes.pages.session": session, "classes.pages.size_kbit": size}
        runs[f"Sessions, {name}"] = out.run(config, overrides | keys, SHORT)
    return runs


def _offered_kbps(runs: ItemResults) -> Value:
    return runs.value("cell.throughput_kbps") / (1 - runs.value("cell.blocking"))


def _interpolated(x: Value, nodes: Value, values: Value) -> Value:
    """Lagrange's polynomial through the nodes, with the errors of all three carried along."""
    total, every = Value.of(0.0), range(len(nodes))
    for k in every:
        factors = ((x - nodes[j]) / (nodes[k] - nodes[j]) for j in every if j != k)
        total += math.prod(factors, start=values[k])
    return total


def relative_to(reference: ItemResults, runs: ItemResults, key: str) -> Value:
    """A metric over the reference's, at the traffic that `runs` offered."""
    offered, nodes, values = _offered_kbps(runs), _offered_kbps(reference), reference.value(key)
    if key == "cell.mean_flows":  # it has a pole, but traffic / E[N] is close to a straight line
        return runs.value(key) / offered * _interpolated(offered, nodes, nodes / values)
    return runs.value(key) / _interpolated(offered, nodes, values)


def _ratios(runs: dict[str, ItemResults], key: str) -> dict[str, Value]:
    others = {name: each for name, each in runs.items() if name != POISSON}
    return {name: relative_to(runs[POISSON], each, key) for name, each in others.items()}


def _draw(out: ItemReport, runs: dict[str, ItemResults], key: str, label: str, title: str) -> None:
    """The metric, and beside it its ratio."""
    loads = {name: _offered_kbps(each).mean for name, each in runs.items()}
    panel = out.panel(LOAD_LABEL, label, title, ylim=(0, None), legend={"loc": "upper left"})
    for name, each in runs.items():
        panel.points(name, loads[name], each.value(key), joined=name == POISSON)
    panel = out.panel(
        LOAD_LABEL,
        "Ratio to Poisson flows",
        f"At equal offered traffic; the band is ± {SMALL:.0%}",
        ylim=(0.6, 1.4),
        legend={"loc": "lower center", "ncols": 2},
        decorate=lambda axes: axes.axhspan(1 - SMALL, 1 + SMALL, color="#EEEEEE", zorder=0),
    )
    for name, ratio in _ratios(runs, key).items():
        panel.points(name, loads[name], ratio)


def _claim_insensitive(out: ItemReport, runs: dict[str, ItemResults], key: str, what: str) -> None:
    out.claim(
        f"{what} barely depends on sizes and session structure (ratio to Poisson flows)",
        close(
            stack(_ratios(runs, key).values()),
            1,
            rel=SMALL,
            why="our reading of “largely insensitive”",
        ),
    )


def _claim_traffic(out: ItemReport, runs: dict[str, ItemResults]) -> None:
    """The ratios would hide sessions that bring the wrong traffic."""
    fixed = runs["Sessions, deterministic"]
    nominal_kbps = 400 * fixed.param("traffic.scale")
    out.check(
        "Sessions offer their nominal traffic (kbit/s)",
        close(_offered_kbps(fixed), nominal_kbps, rel=0.01, why="what an empty start may miss"),
    )


@item(
    "wu-fig6",
    title="Insensitivity of the EV-DO cell to sizes and sessions",
    statement="With pages placed uniformly, the mean number of flows, and the blocking with 40 "
    "places, are largely insensitive to the size distribution and the session structure.",
    assumptions=TRAFFIC,
)
def fig6(out: ItemReport) -> None:
    unlimited = _traffics(out, "wu-cell-uniform", {})
    limit = {"traffic.max_flows": 40, "sweep.traffic.scale": [5.7, 6.1, 6.5]}
    wider = {"sweep.traffic.scale": [5.0, 5.5, 6.0, 6.5]}  # to span what Pareto sizes offer
    limited = _traffics(out, "wu-cell-uniform", limit, poisson=wider)
    _draw(out, unlimited, "cell.mean_flows", FLOWS_LABEL, "(a) No admission limit")
    _draw(out, limited, "cell.blocking", "Blocking probability", "(b) At most 40 flows")
    _claim_insensitive(out, unlimited, "cell.mean_flows", "With no limit, E[N]")
    _claim_insensitive(out, limited, "cell.blocking", "With 40 places, blocking")
    _claim_insensitive(out, limited, "cell.mean_flows", "With 40 places, E[N]")
    _claim_traffic(out, unlimited)


@item(
    "wu-fig8",
    title="Insensitivity with flows at the centre and the edge only",
    statement="With pages in two narrow rings the shares differ more, but by less than a factor of "
    "two, and the mean number of flows is still largely insensitive.",
    assumptions=[*TRAFFIC, "The rings are at 100-110 m and 990-1000 m, with half the pages each."],
)
def fig8(out: ItemReport) -> None:
    runs = _traffics(out, "wu-cell-rings", {})
    _draw(out, runs, "cell.mean_flows", FLOWS_LABEL, "Two rings, no admission limit")
    _claim_insensitive(out, runs, "cell.mean_flows", "E[N]")
    shares = runs[POISSON].value("cell.relative_share_by_distance")
    inner, outer = np.flatnonzero(np.isfinite(shares.mean[0]))
    out.claim(
        "Relative to 1/N, a flow of the inner ring gets a tenth more slots, but not twice as many",
        between(shares[:, inner] / shares[:, outer], 1.1, 2),
        paper="between 1.1 and 2; the paper says below 2",
    )
