"""HTML pages that need no other file and no network."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from slotsim.report.text import printable


class Entry(NamedTuple):
    """One section of the papers' page. The template names the attributes that it reads."""

    item: Any
    outcome: Any
    png: bytes | None


def fill(template: str, **values: Any) -> str:
    """A template of this package, in which every value is escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("slotsim.report.html", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: b64encode(content).decode()
    environment.filters["png_width"] = lambda png: int.from_bytes(png[16:20], "big")
    environment.filters["printable"] = printable
    return environment.get_template(template).render(values)


def render(
    entries: Sequence[Entry], papers: Mapping[str, str], family_risk: float, max_claims: int
) -> str:
    """The page of `slotsim reproduce`."""
    judged = [claim for entry in entries for claim in entry.outcome.claims]
    return fill(
        "papers.html.jinja",
        entries=entries,
        claims=[claim for claim in judged if not claim.regression],
        checks=[claim for claim in judged if claim.regression],
        papers=papers,
        family_risk=family_risk,
        max_claims=max_claims,
    )
