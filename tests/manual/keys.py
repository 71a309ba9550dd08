"""The reference of a scenario's keys, from the schema."""

import json
import re
from typing import get_args

from pydantic import BaseModel

from slotsim.scenario import Scenario, fields
from slotsim.scenario.distributions import DISTRIBUTIONS
from tests.manual.markdown import table

INTRODUCTION = """# Keys

These are all the keys of a [scenario file](scenario.md). [The model](model.md) has the equations
behind them."""
LIMITS = {
    "Scenario file": f"{fields.MAX_SCENARIO_BYTES // 2**20} MiB",
    "Data file": f"{fields.MAX_DATA_BYTES // 2**20} MiB",
    "Dotted parts of a key": fields.MAX_KEY_PARTS,
    "Classes": fields.MAX_CLASSES,
    "Permanent users": f"{fields.MAX_USERS:,}",
    "Points of a sweep": f"{fields.MAX_POINTS:,}",
    "Slots, or expected arrivals, in a replication": f"{fields.MAX_SLOTS:.0e}".replace("+", ""),
    "Rows of a rate table": fields.MAX_RATE_ROWS,
}
ENDS = (
    {"exclusiveMinimum": ">", "gt": ">", "minimum": "≥", "ge": "≥"},
    {"exclusiveMaximum": "<", "lt": "<", "maximum": "≤", "le": "≤"},
)


def number(value):
    return "2⁶³ − 1" if value == 2**63 - 1 else re.sub(r"e\+?(-?)0?", r"e\1", f"{value:g}")


def allowed(schema):
    if any("pf" in form.get("enum", ()) for form in schema.get("anyOf", ())):
        return "[a scheduler](model.md#schedulers)"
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


def tables_in(annotation):
    """The tables that a key may hold, distributions apart."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [] if annotation in DISTRIBUTIONS.values() else [annotation]
    return list(dict.fromkeys(t for part in get_args(annotation) for t in tables_in(part)))


def sections(parent, listed, path=()):
    """`listed` has the heading of each key so far, so that an inherited one stands once."""
    for name, field in parent.model_fields.items():
        tables = tables_in(field.annotation)
        for inner in tables:
            here = (*path, "classes.NAME" if name == "classes" else name)
            schemas, rows, earlier = inner.model_json_schema()["properties"], [], {}
            title = f"`{'.'.join(here)}`" + ", as a file" * (inner is not tables[0])
            for key, each in inner.model_fields.items():
                row = (f"`{key}`", default(each), allowed(schemas[key]), each.description)
                if here[0] in ("cell", "classes.NAME") and listed.setdefault(row, title) != title:
                    earlier.setdefault(listed[row], []).append(row[0])
                else:
                    rows.append(row)
            yield f"### {title}" if path else f"## `[{here[0]}]`"
            yield table(("Key", "Default", "Allowed", "Meaning"), rows)
            for where, keys in earlier.items():
                yield f"It also takes {', '.join(keys)}, as in {where}."
            yield from sections(inner, listed, here)


def parameters(law):
    named = {f"`{key}`": field.is_required() for key, field in law.model_fields.items()}
    needed = [key for key, required in named.items() if required and key != "`dist`"]
    optional = [key for key, required in named.items() if not required and key != "`dist`"]
    return ", ".join(needed), ", ".join(optional)


def text():
    laws = [(f"`{name}`", *parameters(law), law.__doc__) for name, law in DISTRIBUTIONS.items()]
    return "\n\n".join(
        [
            INTRODUCTION,
            *sections(Scenario, {}),
            "## Distributions",
            table(("`dist`", "Needs", "May have", "Distribution"), laws),
            "## Limits",
            table(("What", "At most"), LIMITS.items()),
        ]
    )
