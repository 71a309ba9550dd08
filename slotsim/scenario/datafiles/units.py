"""The units in which a distribution's values may be given, and those that a name suggests."""

import re
from typing import Literal

Unit = Literal["bits", "kbit", "mbit", "bytes", "kbytes", "mbytes", "ms", "s", "m", "km"]

# Each unit: that of the keys which can take it, its size in that, and its spellings in a name.
UNITS = {
    "kbytes": ("kbit", 8.0, r"k(ilo)? ?bytes?|ki?b"),
    "mbytes": ("kbit", 8000.0, r"m(ega)? ?bytes?|mi?b"),
    "kbit": ("kbit", 1.0, r"k(ilo)? ?bits?"),
    "mbit": ("kbit", 1000.0, r"m(ega)? ?bits?"),
    "bytes": ("kbit", 0.008, r"n?bytes?|octets?|(size|length) b"),
    "bits": ("kbit", 0.001, r"bits?"),
    "ms": ("s", 0.001, r"ms|msecs?|milliseconds?"),
    "s": ("s", 1.0, r"s|secs?|seconds?"),
    "km": ("m", 1000.0, r"km|kilomet(er|re)s?"),
    "m": ("m", 1.0, r"m|met(er|re)s?"),
}


def units_of(key_unit: str) -> list[str]:
    return [unit for unit, (base, _, _) in UNITS.items() if base == key_unit]


def factor(unit: str | None) -> float:
    return UNITS[unit][1] if unit else 1.0


def named_unit(title: str, key_unit: str) -> str | None:
    """The unit that a column's title suggests, among those that suit the key."""
    return next((u for u in units_of(key_unit) if re.search(rf"\b({UNITS[u][2]})\b", title)), None)
