"""The units that a file's values may be in, and the one that a column's name states."""

import re
from typing import Literal

from slotsim.scenario.datafiles.cells import Cells, words

Length = Literal["m", "km", "cm", "mm", "ft", "yd", "mi"]
Size = Literal["bits", "kbit", "mbit", "gbit", "bytes", "kbytes", "mbytes", "gbytes"]
Unit = Literal[Size, "ns", "us", "ms", "s", "min", "h", Length]

# Each unit: that of the keys which can take it, its size in that, and its spellings in a name.
UNITS = {
    "kbytes": ("kbit", 8.0, r"k(ilo)? ?bytes?|ki?b"),
    "mbytes": ("kbit", 8000.0, r"m(ega)? ?bytes?|mi?b"),
    "gbytes": ("kbit", 8e6, r"g(iga)? ?bytes?|gi?b"),
    "kbit": ("kbit", 1.0, r"k(ilo)? ?bits?"),
    "mbit": ("kbit", 1000.0, r"m(ega)? ?bits?"),
    "gbit": ("kbit", 1e6, r"g(iga)? ?bits?"),
    "bytes": ("kbit", 0.008, r"n?bytes?|octets?|(size|length) b"),
    "bits": ("kbit", 0.001, r"bits?"),
    "ns": ("s", 1e-9, r"ns$|nsecs?|nanoseconds?"),
    "us": ("s", 1e-6, r"us$|μs|usecs?|microseconds?"),
    "ms": ("s", 0.001, r"ms|msecs?|milliseconds?"),
    "s": ("s", 1.0, r"s|secs?|seconds?"),
    "min": ("s", 60.0, r"mins?$|minutes?"),
    "h": ("s", 3600.0, r"h$|hrs?|hours?"),
    "km": ("m", 1000.0, r"km|kilomet(er|re)s?"),
    "m": ("m", 1.0, r"m|met(er|re)s?"),
    "cm": ("m", 0.01, r"cm|centimet(er|re)s?"),
    "mm": ("m", 0.001, r"mm|millimet(er|re)s?"),
    "ft": ("m", 0.3048, r"ft|feet|foot"),
    "yd": ("m", 0.9144, r"yds?|yards?"),
    "mi": ("m", 1609.344, r"mi|miles?"),
}
RATE = r"bps\b|(bits?|bytes?|\b[kmg]?i?b) (per )?s(ec|econd)?\b"
_MULTIPLE = re.compile(r"[x×*]? ?(?!1 ?[^\d.,/])\d[\d.,e^/ +-]*[^\W\d][^\d,]*|[x×*] ?\d+")


def units_of(key_unit: str) -> list[str]:
    return [unit for unit, (base, _, _) in UNITS.items() if base == key_unit]


def factor(unit: str | None) -> float:
    return UNITS[unit][1] if unit else 1.0


def named_unit(title: str, key_unit: str) -> str | None:
    """The unit that a column's title suggests, among those that suit the key."""
    return next((u for u in units_of(key_unit) if re.search(rf"\b({UNITS[u][2]})\b", title)), None)


def remark(cells: Cells) -> str:
    """What stands where a unit would: in a row of units, or in brackets that end the name."""
    bracketed = re.search(r"[\[(]([^\[(]*)[\])]\s*$", cells.name)
    found = cells.unit.strip("[]() ") or (bracketed[1] if bracketed else "")
    return found if words(found) or "%" in found else ""


def is_known(remark: str) -> bool:
    """Whether this is a unit of anything, whether or not a key can take it."""
    others = rf"{RATE}|^(db[miw]?|[kmg]? ?hz|m?w|deg(rees)?|percent)$"
    spelt = "|".join(spellings for _, _, spellings in UNITS.values())
    return remark == "%" or bool(re.search(rf"{others}|^({spelt})$", words(remark)))


def refuse_multiple(cells: Cells) -> None:
    """Refuse a unit such as "0.1 dB" or "1000 ft", whose number would be passed over."""
    if _MULTIPLE.fullmatch(found := remark(cells)) and (is_known(found) or words(found) in "x"):
        raise cells.doubt(f"counts in {found!r}; convert it to a plain unit")


def refuse_other_angles(cells: Cells) -> None:
    """Refuse the rarer units of angles and maps."""
    if re.search(
        r"\b(rad(ians?)?|grads?|gon|mils|tenths?|nmi?|nautical|px|pixels?)\b", cells.title
    ):
        raise cells.doubt("is in a unit that cannot be read; convert it to degrees or metres")
