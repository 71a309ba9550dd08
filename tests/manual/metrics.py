"""The reference of metrics, from the catalogue."""

from slotsim.metrics.catalogue import MEANINGS, METRICS, TIMELINE_FIELDS
from tests.manual.markdown import table

INTRODUCTION = """# Metrics

A metric's full name starts with what it is of, as in `cell.delay_s`. Those that do not apply to a
scenario are left out of its [results](results.md). An axis of bins gives each bin's lower edge."""
ALL = METRICS | {f"timeline.{name}": column for name, column in TIMELINE_FIELDS.items()}


def text():
    scopes = {}
    for key, metric in ALL.items():
        scope, _, name = key.partition(".")
        meaning = MEANINGS.get(key) or MEANINGS.get(name)
        assert meaning, f"add {name!r} to MEANINGS in slotsim/metrics/catalogue.py"
        along = f"`{metric.axis}`" if metric.axis else ""
        scopes.setdefault((scope == "timeline", f"`{name}`", along, meaning), []).append(scope)
    sections = {}
    for (_, *row), of in scopes.items():
        sections.setdefault(", ".join(f"`{scope}`" for scope in of), []).append(row)
    parts = [INTRODUCTION]
    for of, rows in sections.items():
        parts += [f"## Of {of}", table(("Name", "Along", "Meaning"), rows)]
    return "\n\n".join(parts)
