"""How each of a scenario's data files was read, for a user to hold against what it should be."""

from typing import Any

from slotsim.report.text import counted, printable
from slotsim.scenario import Scenario, join_key
from slotsim.scenario.datafiles.source import FromFile
from slotsim.scenario.datafiles.table import listing
from slotsim.scenario.fields import tables_in

_SHOWN = 10
_NAMES = {
    **{"db": "dB", "linear": "a power ratio", "cqi": "CQI", "sinr": "SINR", "cdf": "CDF"},
    **{"bps": "bit/s", "kbps": "kbit/s", "mbps": "Mbit/s", "bps/hz": "bit/s/Hz"},
}
_KEY_UNITS = {"kbit": " kbit", "s": " s", "m": " m", "db": " dB", "deg": "°"}


def readings(scenario: Scenario) -> list[dict[str, Any]]:
    """One for each key that names a file, and for each way in which a sweep reads it."""
    tables: dict[tuple[str, FromFile], None] = {}
    for _, point in scenario.points():
        for path, table in tables_in(point).items():
            if isinstance(table, FromFile):
                tables[join_key(path), table] = None
    return [
        {"key": key, "file": vars(table)["file"].path} | reading
        for key, table in tables
        if (reading := table.reading())
    ]


def summary(reading: dict[str, Any]) -> str:
    head = f"{reading['key']}: {reading['file']} ({reading['format']}, "
    lines = [f"{head}{counted(reading['rows'], 'row')})"]
    for role, names in reading["columns"].items():
        shown = ", ".join(map(repr, names[:_SHOWN])) + ", …" * (len(names) > _SHOWN)
        unit = reading["units"].get(role)
        label = _NAMES.get(role, role.capitalize())
        lines.append(
            f"{label}: column {shown}" + f", read as {_NAMES.get(unit, unit)}" * bool(unit)
        )
    if "summary" in reading:
        lines += [f"Not read: {listing(reading['unread'])}"] if reading.get("unread") else []
        lines.append(reading["summary"])
    elif "users" in reading:
        lines += _trace(reading)
    elif "rates_kbps" in reading:
        (low_db, high_db), (low, high) = reading["thresholds_db"], reading["rates_kbps"]
        band = f", in {width:g} kHz" if (width := reading.get("bandwidth_khz")) else ""
        lines.append(f"From {low:g} kbit/s at {low_db:g} dB to {high:g} at {high_db:g} dB{band}")
    else:
        unit = _KEY_UNITS.get(reading["key"].rpartition("_")[2], "")
        low, high = reading["range"]
        lines.append(f"From {low:g} to {high:g}{unit}, with a mean of {reading['mean']:g}{unit}")
    return "\n  ".join(map(printable, lines))


def _trace(reading: dict[str, Any]) -> list[str]:
    users = reading["users"]
    lines = [
        f"Span: {reading['span_s']:g} s, with a sample every {reading['interval_s']:g} s",
        f"Users: {len(users):,}, with a mean SINR of {reading['mean_sinr_db']:.2f} dB",
    ]
    for user in users[:_SHOWN] if len(users) > 1 else ():
        samples = counted(user["samples"], "sample")
        lines.append(f"  {user['user']}: {user['mean_sinr_db']:.2f} dB, {samples}")
    return lines + ["  …"] * (len(users) > _SHOWN)
