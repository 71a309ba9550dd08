"""A trace's column as SINR in dB: from dB, from a power ratio, or from CQI."""

import re
from collections.abc import Sequence

import numpy as np

from slotsim.scenario.datafiles import units
from slotsim.scenario.datafiles.cells import Cells, words
from slotsim.scenario.datafiles.meaning import unless_named
from slotsim.scenario.datafiles.source import Repair
from slotsim.scenario.fields import MAX_SNR_DB
from slotsim.scenario.standard_rates import cqi_table

_CQI_0_DB = -8.7  # "out of range": one step lower
_ABOVE_THRESHOLD_DB = 1e-5  # so that rounding cannot put a CQI under its own threshold
HIGHEST_DB = 150.0  # simulators give over 130 dB to a user beside the site
_MARKER_DB = 200.0
_RISING_VALUES = 20

_SINR = re.compile(r"s[ip]?nr|snir|cinr|ec ?[in][o0]|es ?n[o0]?\b")
_SAYS_DB = re.compile(r"\bdb\b|nrdb\b")
_SAYS_LINEAR = re.compile(r"linear|\blin\b")
SAYS_SINR = rf"{_SINR.pattern}|signal (to )?(noise|interference)|\b(sir|cnr)\b|^[sc] [ni]\b"
_WANTED = f"{SAYS_SINR}|cqi"
_UPLINK = re.compile(r"\b(ul|uplink|pu[sc]ch)(s?i?nr|\b)")
_OTHERS = re.compile(
    r"rsr[pq]|rssi|rscp|\bdbm\b|path ?loss|rx ?lev|\b(rx ?)?power\b|mcs|bler"
    rf"|{units.RATE}|rate\b|\b[kmg]? ?(bit|byte)s?\b|(t|thr|thru|through|good)put"
    r"|\bth[pr]\b|bandwidth"
)


def in_db(
    cells: Cells, values: np.ndarray, unit: str | None, header: Sequence[str]
) -> tuple[np.ndarray, list[Repair]]:
    """The values of these cells in dB. `header` has the names of the file's other columns."""
    repairs = _check_name(cells, unit)
    cells.present(values)
    repairs += _check_rising(cells, values, unit)
    if unit and unit.startswith("cqi"):
        cause = "is no CQI from 0 to 15; if it marks a lost sample, list it under `missing`"
        cells.refuse((values < 0) | (values > 15), cause)
        thresholds_db, _ = cqi_table(unit == "cqi-256qam")
        levels_db = np.interp(values, np.arange(16), (_CQI_0_DB, *thresholds_db))
        return levels_db + _ABOVE_THRESHOLD_DB, repairs
    if unit == "linear":
        cause = 'is a negative power ratio; set unit = "db", or list it under `missing`'
        cells.refuse(values < 0, cause)
        with np.errstate(divide="ignore"):
            values = 10 * np.log10(values)
    else:
        if unit is None:
            repairs += _check_unstated(cells, values, header)
        _check_range(cells, values, is_stated=unit is not None)
    if np.nanmin(values) < -MAX_SNR_DB or np.nanmax(values) > MAX_SNR_DB:
        text = (
            f"{(np.abs(values) > MAX_SNR_DB).sum()} of {len(values)} samples in {cells.name!r} are"
            f" beyond ±{MAX_SNR_DB:g} dB; any outside {-MAX_SNR_DB:g} to {HIGHEST_DB:g} dB are"
            " clipped. If they are no SINRs in dB, set `unit` or `missing`"
        )
        repairs.append(("data-reading", text))
        values = np.clip(values, -MAX_SNR_DB, HIGHEST_DB)
    return values, repairs


def _check_name(cells: Cells, unit: str | None) -> list[Repair]:
    title = words(f"{cells.name.rpartition('/')[2]} {cells.unit}")
    title = title if _OTHERS.search(title) else cells.title  # as in "rsrp_sinr/rsrp"
    is_named = bool(re.search(_WANTED, title))
    if not is_named and _OTHERS.search(title):
        cause = "is no SINR, and none follows from it; set `column` to an SINR or a CQI"
        raise cells.doubt(cause + " (if this is one, rename it)")
    units.refuse_multiple(cells)
    texts = []
    if _UPLINK.search(title):
        texts.append(f"column {cells.name!r} is of the uplink, and only the downlink is simulated")
    if unit not in (None, "db") and _SAYS_DB.search(title):
        texts.append(f'column {cells.name!r} states dB, but is read by unit = "{unit}"')
    repairs = [("data-reading", text) for text in texts]
    if unit == "db":
        return repairs
    remark = words(units.remark(cells))
    has_unit = bool(unit or re.search(rf"{_WANTED}|\b(db|lin|linear|ratio)\b", remark))
    key = None if unit else 'unit = "db"'
    return repairs + unless_named(cells, _WANTED, "an SINR", has_unit, key)


def _check_rising(cells: Cells, values: np.ndarray, unit: str | None) -> list[Repair]:
    """A column that never falls is likelier a clock or a count, as in Mahimahi's traces."""
    if unit == "db" or re.search(_WANTED, cells.title) or (values[1:] < values[:-1]).any():
        return []
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < _RISING_VALUES:
        return []
    cause = f"only rises, from {distinct[0]:g} to {distinct[-1]:g}, as times and counts do"
    if distinct[-1] > MAX_SNR_DB and not (unit and (distinct % 1).any()):
        raise cells.doubt(f"{cause}; a trace needs an SINR or a CQI, and not the times of packets")
    return [("data-reading", f"column {cells.name!r} {cause}; if it is an SINR, name it so")]


def idle_zeros(cells: Cells, values_db: np.ndarray) -> list[Repair]:
    """A warning if exactly 0 dB is far more common than any value near it."""
    if (zeros := int(np.count_nonzero(values_db == 0))) < 2:
        return []
    distinct, counts = np.unique(values_db[np.abs(values_db) > 0], return_counts=True)
    is_measured = len(distinct) >= 5 or (len(distinct) > 1 and (distinct % 1).any())
    if not is_measured or zeros <= 3 * counts[np.abs(distinct) <= 3].max(initial=0) + 1:
        return []
    text = (
        f"{zeros} of {len(values_db)} samples in {cells.name!r} are exactly 0, which is read as 0"
        " dB; if the log writes 0 when it has no sample, set missing = [0], or else missing = []"
    )
    return [("data-reading", text)]


def _check_unstated(cells: Cells, values: np.ndarray, header: Sequence[str]) -> list[Repair]:
    """Refuse to take a column for dB where its name, its neighbours or its values speak against."""
    title, (least, most) = cells.title, (np.nanmin(values), np.nanmax(values))
    either = 'set unit = "linear", or unit = "db" if it is in dB'
    if _SAYS_DB.search(title):
        return []
    if _SAYS_LINEAR.search(title):
        raise cells.doubt(f"is named as a power ratio; {either}")
    if "cqi" in title and not _SINR.search(title):
        raise cells.doubt('is named as CQI; set unit = "cqi", or unit = "db" if it is in dB')
    sample = values[:: 1 + len(values) // 10_000]
    sample = sample[~np.isnan(sample)]
    if most < -40 and not _SINR.search(title):
        cause = 'looks like a power in dBm; set `column` to an SINR, or unit = "db" if it is one'
        raise cells.doubt(cause)
    if least < 0 or not len(sample):
        return []
    if {"imsi", "rnti", "rsrp"} <= set(map(words, header)):
        raise cells.doubt(f"is under ns-3's header, which has a power ratio there; {either}")
    if not (sample % 1).any() and most <= 15:
        if len(sample) < 20 or least == most or _SINR.search(title):
            return []
        text = f"{cells.name!r} has only whole numbers from 0 to 15, and is read as dB"
        return [("data-reading", f'{text}; set unit = "cqi" or "db"')]
    # Under fading a power ratio piles up just above 0 and has a long tail. dB would cross 0.
    median, distinct = np.median(sample), len(np.unique(sample))
    is_skewed = distinct >= 30 and 0 < least < median / 10 and sample.mean() > 1.25 * median
    if is_skewed or (distinct >= 5 and least > 0 and most < 1):
        raise cells.doubt(f"looks like a power ratio, from {least:g} to {most:g}; {either}")
    return []


def _check_range(cells: Cells, values: np.ndarray, is_stated: bool) -> None:
    """Beyond ±100 dB lie markers of lost samples, power ratios, and a simulator's best users."""
    least, most = np.nanmin(values), np.nanmax(values)
    if least >= -MAX_SNR_DB and most <= MAX_SNR_DB:
        return
    says_db = is_stated or bool(_SAYS_DB.search(cells.title))
    # A real SINR gets there by degrees, while a marker is one value far from the others.
    beyond = np.unique(values[np.abs(values) > MAX_SNR_DB])
    is_real = is_stated or least > MAX_SNR_DB / 2 or (says_db and len(beyond) > 2)
    ways = ["if it marks a lost sample, list it under `missing`"]
    if least >= 0 and not says_db:
        ways.insert(0, 'if the column is a power ratio, set unit = "linear"')
    if np.abs(beyond).max() <= _MARKER_DB:
        ways.append('if it is real, set unit = "db"')
    limit_db = _MARKER_DB if is_real else MAX_SNR_DB
    cells.refuse(np.abs(values) > limit_db, f"is outside ±{MAX_SNR_DB:g} dB; {'; '.join(ways)}")
