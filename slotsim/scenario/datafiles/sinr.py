"""A trace's column as SINR in dB: from dB, from a power ratio, or from CQI."""

import re
from collections.abc import Sequence

import numpy as np

from slotsim.errors import InputError
from slotsim.scenario.datafiles.cells import Cells, words
from slotsim.scenario.datafiles.source import Repair
from slotsim.scenario.fields import MAX_SNR_DB
from slotsim.scenario.standard_rates import CQI_THRESHOLDS_DB

_CQI_0_DB = -8.7  # "out of range": one step lower
_ABOVE_THRESHOLD_DB = 1e-5  # so that rounding cannot put a CQI under its own threshold
HIGHEST_DB = 150.0  # simulators give over 130 dB to a user beside the site
_MARKER_DB = 200.0

_SAYS_SINR = re.compile(r"s[ip]?nr|snir|cinr|ec ?[in][o0]|es ?n[o0]?\b")
_SAYS_DB = re.compile(r"\bdb\b|nrdb\b")
_SAYS_LINEAR = re.compile(r"linear|\blin\b")
_POWERS = re.compile(r"rsr[pq]|rssi|rscp|\bdbm\b|path ?loss|rx ?lev|\b(rx ?)?power\b")
_OTHERS = re.compile(r"mcs|bler|bps\b|throughput|bit ?rate|\bbrate\b")


def in_db(
    cells: Cells, values: np.ndarray, unit: str | None, header: Sequence[str]
) -> tuple[np.ndarray, list[Repair]]:
    """The values of these cells in dB. `header` has the names of the file's other columns."""
    _check_quantity(cells)
    cells.present(values)
    repairs = []
    if unit == "cqi":
        cause = "is no CQI from 0 to 15; if it marks a lost sample, list it under `missing`"
        cells.refuse((values < 0) | (values > 15), cause)
        levels_db = np.interp(values, np.arange(16), (_CQI_0_DB, *CQI_THRESHOLDS_DB))
        return levels_db + _ABOVE_THRESHOLD_DB, []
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


def _doubt(cells: Cells, cause: str) -> InputError:
    return InputError(f"{cells.path}: column {cells.name!r} {cause}")


def _check_quantity(cells: Cells) -> None:
    title = words(f"{cells.name.rpartition('/')[2]} {cells.unit}")
    title = title if _POWERS.search(title) else cells.title  # as in "rsrp_sinr/rsrp"
    if _SAYS_SINR.search(title) or "cqi" in title:
        return
    if _POWERS.search(title) or _OTHERS.search(title):
        cause = "is no SINR, and none follows from it; set `column` to an SINR or a CQI"
        raise _doubt(cells, cause + " (if this is one, rename it)")


def _check_unstated(cells: Cells, values: np.ndarray, header: Sequence[str]) -> list[Repair]:
    """Refuse to take a column for dB where its name, its neighbours or its values speak against."""
    title, (least, most) = cells.title, (np.nanmin(values), np.nanmax(values))
    either = 'set unit = "linear", or unit = "db" if it is in dB'
    if _SAYS_DB.search(title):
        return []
    if _SAYS_LINEAR.search(title):
        raise _doubt(cells, f"is named as a power ratio; {either}")
    if "cqi" in title and not _SAYS_SINR.search(title):
        raise _doubt(cells, 'is named as CQI; set unit = "cqi", or unit = "db" if it is in dB')
    sample = values[:: 1 + len(values) // 10_000]
    sample = sample[~np.isnan(sample)]
    if most < -40 and not _SAYS_SINR.search(title):
        cause = 'looks like a power in dBm; set `column` to an SINR, or unit = "db" if it is one'
        raise _doubt(cells, cause)
    if least < 0 or not len(sample):
        return []
    if {"imsi", "rnti", "rsrp"} <= set(map(words, header)):
        raise _doubt(cells, f"is under ns-3's header, which has a power ratio there; {either}")
    if not (sample % 1).any() and most <= 15:
        if len(sample) < 20 or least == most or _SAYS_SINR.search(title):
            return []
        text = f"{cells.name!r} has only whole numbers from 0 to 15, and is read as dB"
        return [("data-reading", f'{text}; set unit = "cqi" or "db"')]
    # Under fading a power ratio piles up just above 0 and has a long tail. dB would cross 0.
    median, distinct = np.median(sample), len(np.unique(sample))
    is_skewed = distinct >= 30 and 0 < least < median / 10 and sample.mean() > 1.25 * median
    if is_skewed or (distinct >= 5 and least > 0 and most < 1):
        raise _doubt(cells, f"looks like a power ratio, from {least:g} to {most:g}; {either}")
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
