"""docs/scenario.md lists every key as the schema has it. A failure shows the table to paste."""

import json
import re
from pathlib import Path

import pytest

from slotsim.scenario import Scenario, fields
from slotsim.scenario.datafiles.sites import SitesFile
from slotsim.scenario.distributions import DISTRIBUTIONS
from slotsim.scenario.schema.classes import Packets, Session, UserClass
from slotsim.scenario.schema.trace import Trace

PAGE = (Path(__file__).parents[2] / "docs/scenario.md").read_text(encoding="utf-8")
TABLES = {
    f"[{name}]": field.annotation
    for name, field in Scenario.model_fields.items()
    if name not in ("classes", "sweep")
} | {"[classes.NAME]": UserClass, "packets": Packets, "session": Session, "trace": Trace}
TABLES["sites"] = SitesFile
ENDS = (
    {"exclusiveMinimum": ">", "gt": ">", "minimum": "≥", "ge": "≥"},
    {"exclusiveMaximum": "<", "lt": "<", "maximum": "≤", "le": "≤"},
)


def number(value):
    return "2⁶³ − 1" if value == 2**63 - 1 else re.sub(r"e\+?(-?)0?", r"e\1", f"{value:g}")


def allowed(schema):
    if any("pf" in form.get("enum", ()) for form in schema.get("anyOf", ())):
        return "[a scheduler](models.md#schedulers)"
    forms = [form for key in ("anyOf", "oneOf") for form in schema.get(key, ())]
    forms = [form for form in forms if form.get("type") != "null"]
    if len(forms) > len(DISTRIBUTIONS):
        return f"{allowed(forms[0])}; {'list, ' * (forms[-1].get('type') == 'array')}distribution"
    if forms:
        return allowed(forms[0])
    if choices := schema.get("enum") or ("const" in schema and [schema["const"]]):
        return " ".join(f"`{choice}`" for choice in choices)
    if schema.get("type") == "array":
        return f"list, {allowed(schema['items'])}".strip(", ")
    words = ["whole"] * (schema.get("type") == "integer")
    for end in ENDS:
        words += [f"{sign} {number(schema[k])}" for k, sign in end.items() if k in schema][:1]
    return ", ".join(words)


def default(field):
    if field.is_required():
        return "required"
    return "" if field.default in (None, (), {}) else f"`{json.dumps(field.default)}`"


def table_of_keys(table):
    schemas = table.model_json_schema()["properties"]
    return ["| Key | Default | Allowed | Meaning |", "| --- | --- | --- | --- |"] + [
        f"| `{name}` | {default(field)} | {allowed(schemas[name])} | {field.description} |"
        for name, field in table.model_fields.items()
    ]


def table_of_laws():
    def parameters(law):
        return ", ".join(
            f"`{name}`" + ("" if field.is_required() else " (optional)")
            for name, field in law.model_fields.items()
            if name != "dist"
        )

    return ["| `dist` | Parameters | Distribution |", "| --- | --- | --- |"] + [
        f"| `{name}` | {parameters(law)} | {law.__doc__} |" for name, law in DISTRIBUTIONS.items()
    ]


def table_under(heading):
    return re.search(rf"^#+ {re.escape(heading)}\n(?s:.*?)((^\|.*\n)+)", PAGE, re.M)[1].splitlines()


@pytest.mark.parametrize("name", TABLES)
def test_every_key(name):
    expected = table_of_keys(TABLES[name])
    assert table_under(f"`{name}`") == expected, "\n".join(expected)


def test_every_distribution():
    assert table_under("Distributions") == table_of_laws(), "\n".join(table_of_laws())


def test_the_limits():
    rows = table_under("Limits")
    for row in (
        f"| Scenario file | {fields.MAX_SCENARIO_BYTES // 2**20} MiB |",
        f"| Data file | {fields.MAX_DATA_BYTES // 2**20} MiB |",
        f"| Dotted parts of a key | {fields.MAX_KEY_PARTS} |",
        f"| Classes | {fields.MAX_CLASSES} |",
        f"| Permanent users | {fields.MAX_USERS:,} |",
        f"| Points of a sweep | {fields.MAX_POINTS:,} |",
        f"| Slots, or expected arrivals, in a replication | {number(fields.MAX_SLOTS)} |",
        f"| Rows of a rate table | {fields.MAX_RATE_ROWS} |",
    ):
        assert row in rows
