"""Numbers and names as people read them."""

import math

MISSING = "-"


def printable(text: object) -> str:
    """The text with control characters spelt out, so that a name cannot drive a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def shortened(text: str, most: int = 40) -> str:
    """Without its middle if it is long, since names that start alike may differ at the end."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[most // 2 - most + 1 :]}"


def label(quantity: str, units: str = "1") -> str:
    """A heading or axis label, such as "Delay (s)". Pure numbers have the unit "1"."""
    return quantity if units == "1" else f"{quantity} ({units})"


def number(value: float | None, digits: int = 4) -> str:
    """A value to some significant digits, with an exponent only if very large or small."""
    if value is None or math.isnan(value):
        return MISSING
    if 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def estimate(mean: float, ci95: float) -> str:
    """`mean ± ci95`, both rounded to the interval's second digit, or the mean's sixth."""
    if not (math.isfinite(mean) and math.isfinite(ci95)):
        return number(mean)
    size = max(abs(mean), ci95)
    if ci95 <= 1e-12 * size:
        return f"{number(mean)} ± 0"
    exponent = math.floor(math.log10(size))
    decimals = min(1 - math.floor(math.log10(ci95)), 5 - exponent)
    if -4 <= exponent < 9:
        return _rounded(mean, ci95, max(decimals, 0))
    unit = 10.0**exponent
    return f"({_rounded(mean / unit, ci95 / unit, decimals + exponent)})e{exponent}"


def _rounded(mean: float, ci95: float, decimals: int) -> str:
    ci95 = max(ci95, 10.0**-decimals)  # an interval never rounds to nothing
    return f"{mean:z.{decimals}f} ± {ci95:.{decimals}f}"


def duration(seconds: float) -> str:
    """A rough length of time, such as "40 s", "12 min" or "3.5 h"."""
    for limit, unit_s, unit in ((100, 1, "s"), (6000, 60, "min"), (172_800, 3600, "h")):
        if seconds < limit:
            return f"{number(seconds / unit_s, 2)} {unit}"
    return f"{number(seconds / 86_400, 2)} days"


def size(count_bytes: float) -> str:
    """A rough amount of storage, such as "340 kB"."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if count_bytes < 1000:
            return f"{number(count_bytes, 2)} {unit}"
        count_bytes /= 1000
    return f"{number(count_bytes, 2)} TB"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
