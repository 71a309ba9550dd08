"""The ITU-R M.2135 macro cells against calibration curves that another simulator published."""

import numpy as np

from slotsim.report.figures.coverage import LABELS
from slotsim.studies.coverage import PERCENTILES, Coverage, coverage
from slotsim.studies.reproduce import ItemReport, Value, above, close, item
from slotsim.studies.reproduce.item_report import Overrides

# Read from the files winnerReferenceOutput_configITU* of the repository openwns/ofdma-tests.
AT = np.array([5, 10, 30, 50, 70, 90, 95])
CURVES_DB = {
    ("itu-uma", "sinr_db"): [-3.02, -1.99, 1.29, 4.68, 8.76, 13.85, 15.22],
    ("itu-uma", "coupling_gain_db"): [-116.21, -113.09, -105.86, -99.51, -91.09, -78.61, -73.85],
    ("itu-rma", "sinr_db"): [-2.40, -1.10, 2.35, 6.02, 10.26, 14.70, 15.66],
    ("itu-rma", "coupling_gain_db"): [-109.00, -104.67, -94.47, -87.84, -82.34, -74.94, -71.64],
}
NAMES = {"itu-uma": "Urban macro", "itu-rma": "Rural macro"}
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
