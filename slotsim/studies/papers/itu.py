"""The ITU-R M.2135 macro cells against calibration curves that another simulator published."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from slotsim.metrics.point import Estimate
from slotsim.report.figures.coverage import LABELS
from slotsim.studies.coverage import PERCENTILES, Coverage, coverage
from slotsim.studies.reproduce import ItemReport, Value, above, between, close, item
from slotsim.studies.reproduce.item_report import Overrides
from slotsim.studies.reproduce.runs import ItemResults
from slotsim.studies.values import stack

# Read from the files winnerReferenceOutput_configITU* of the repository openwns/ofdma-tests.
AT = np.array([5, 10, 30, 50, 70, 90, 95])
CURVES_DB = {
    ("itu-uma", "sinr_db"): [-3.02, -1.99, 1.29, 4.68, 8.76, 13.85, 15.22],
    ("itu-uma", "coupling_gain_db"): [-116.21, -113.09, -105.86, -99.51, -91.09, -78.61, -73.85],
    ("itu-rma", "sinr_db"): [-2.40, -1.10, 2.35, 6.02, 10.26, 14.70, 15.66],
    ("itu-rma", "coupling_gain_db"): [-109.00, -104.67, -94.47, -87.84, -82.34, -74.94, -71.64],
}
NAMES = {"itu-uma": "Urban macro", "itu-rma": "Rural macro"}
# From PyConfig/cseReference.py of the repository openwns/lte-tests: the least and the most of five
# partners, in bit/s/Hz, for a sector and for a user's 5th, 50th and 95th percentiles.
RANGES = {
    "winner-uma": np.array([[0.95, 0.013, 0.070, 0.226], [1.23, 0.027, 0.107, 0.283]]),
    "winner-rma": np.array([[1.14, 0.018, 0.090, 0.248], [1.27, 0.028, 0.105, 0.313]]),
}
_MEASURES = ["A sector", "A user's 5th percentile", "A user's median", "A user's 95th percentile"]
_CARRIER_KHZ = 10_000
_OTHER_READINGS: dict[str, Overrides] = {
    "shadowing with a correlation of 0.5 between sites": {"cell.shadowing_correlation": 0.5},
}


def _coverage(out: ItemReport, config: str, users: int, keys: Overrides | None = None) -> Coverage:
    return coverage(out.scenario(config, keys), users * (4 if out.full else 1))


def _gaps_db(found: Coverage, config: str, name: str) -> Value:
    return found.percentiles[name][AT - 1] - np.array(CURVES_DB[config, name])


@item(
    "itu-calibration",
    title="SINR and coupling gain in the urban and rural macro cells",
    statement="The WINNER+ calibration curves give the CDFs of SINR and coupling gain before fast "
    "fading, in 57 sectors with wrap-around that all transmit.",
    assumptions=[
        "The curves come from the repository openwns/ofdma-tests, and are probably one "
        "organisation's. The parameters are those of the IMTAphy simulator; the ITU's report "
        "itself was not at hand.",
        "Two choices were made after seeing the curves, so the agreement is no independent "
        "evidence for them: boresights point at neighbouring sites, and shadowing is independent "
        "between sites and shared by the sectors of one.",
        "The tolerances were set knowing that a separate program came within 0.15 dB of the "
        "curves, but only within 0.5 dB of the rural coupling gain. That gap is unexplained.",
    ],
)
def calibration(out: ItemReport) -> None:
    panels = {
        name: out.panel(label, "Share of users at or below") for name, label in LABELS.items()
    }
    gaps = {name: out.panel("Percentile", f"Ours less theirs: {k}") for name, k in LABELS.items()}
    rows = []
    for config, title in NAMES.items():
        found = _coverage(out, config, 200_000)
        for name, label in LABELS.items():
            ours, theirs = found.percentiles[name], CURVES_DB[config, name]
            panels[name].line(title, ours.mean, PERCENTILES / 100)
            panels[name].printed("WINNER+", theirs, AT / 100)
            gaps[name].points(title, AT, _gaps_db(found, config, name))
            rows.append([f"{title}, {label}", *_gaps_db(found, config, name)])
            tolerance_db = 0.7 if (config, name) == ("itu-rma", "coupling_gain_db") else 0.3
            out.claim(
                f"{title}: {label} follows the curve at seven percentiles from the 5th to the 95th",
                close(ours[AT - 1], theirs, tol=tolerance_db, why="details that are not published"),
            )
    for reading, keys in _OTHER_READINGS.items():
        gap_db = _gaps_db(_coverage(out, "itu-uma", 50_000, keys), "itu-uma", "sinr_db")
        worst = int(np.abs(gap_db.mean).argmax())
        rows.append([f"Urban SINR, with {reading}", *gap_db])
        out.check(
            f"The comparison can fail: with {reading}, the urban SINR misses its curve (dB)",
            above(gap_db[worst] * np.sign(gap_db.mean[worst]), 0.3),
        )
    out.table("Ours less the curves, by percentile", ["", *map(str, AT)], rows)


def _efficiencies(runs: ItemResults) -> Value:
    """The four `_MEASURES`, in bit/s/Hz."""
    users = runs.value("cell.user_throughput_percentiles_kbps")[0]
    return stack([runs.value("cell.throughput_kbps")[0], *users]) / _CARRIER_KHZ


def _gap(ours: Value, low: float, high: float) -> str:
    nearest = float(np.clip(ours.mean, low, high))
    return "inside" if nearest == ours.mean else f"{ours.mean / nearest - 1:+.1%}"


@item(
    "itu-throughput",
    title="User throughput in the urban and rural macro cells",
    statement="Five WINNER+ partners give the CDF of user throughput in 57 LTE sectors, with ten "
    "backlogged users each on average, under round robin on the whole band.",
    assumptions=[
        "The partners' values come from the repository openwns/lte-tests. The link budget, the "
        "timing of reports and the four transmissions are the defaults of the IMTAphy simulator, "
        "which also advises against an outer loop here. Two antennas and wideband reports are "
        "customary for this calibration, but no source at hand says so.",
        "channel.los_k_db, with the means of TR 38.901, was added after seeing the partners' "
        "values, so the table also has the results without it. Nothing is fitted.",
        "Antennas fade independently, the channel is estimated without error, and users stay in "
        "place.",
    ],
)
def throughput(out: ItemReport) -> None:
    rows = []
    for (config, (low, high)), title in zip(RANGES.items(), NAMES.values(), strict=True):
        runs = out.run(config, short={"run.slots": 1000})
        ours = _efficiencies(runs)
        cdf = runs.value("cell.user_throughput_quantiles_kbps")[0] / _CARRIER_KHZ
        labels = "User throughput (bit/s/Hz)", "Share of users at or below"
        panel = out.panel(*labels, title, xlim=(0, 0.4), legend={"loc": "lower right"})
        shares = Estimate(runs.axis("user_fraction"), np.array(np.nan), np.empty(0))
        look: dict[str, Any] = {"joined": True, "marker": "", "errorevery": (4, 5)}
        panel.points("Simulated", cdf.mean, shares, xerr=cdf.ci95, **look)
        for share, *ends in zip((0.05, 0.5, 0.95), low[1:], high[1:], strict=True):
            panel.printed("The WINNER+ partners' range", ends, share, marker="|", linestyle="-")
        cells = [[str(value), _gap(value, low[k], high[k])] for k, value in enumerate(ours)]
        hidden: Iterable[Value | str] = "-" * len(ours)  # a changed figure may set that key itself
        if not out.changes:
            hidden = _efficiencies(out.run(config, {"channel.los_k_db": None}, {"run.slots": 1000}))
        for k, without in enumerate(hidden):
            rows.append([title, _MEASURES[k], f"{low[k]:g} to {high[k]:g}", *cells[k], without])
        for k in (0, 2):
            out.claim(
                f"{title}: {_MEASURES[k].lower()} is within 10% of the partners' range (bit/s/Hz)",
                between(ours[k], 0.9 * low[k], 1.1 * high[k]),
                paper=f"{low[k]:g} to {high[k]:g}",
            )
    header = ["Cell", "Throughput of", "Partners", "Ours", "Gap", "Ours without los_k_db"]
    out.table("Throughput in bit/s/Hz of the 10 MHz carrier", header, rows)
