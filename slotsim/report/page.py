"""The reproduction report: one HTML page that needs no other file and no network."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class Entry(NamedTuple):
    """One section of the page. The template names the attributes that it reads."""

    item: Any
    outcome: Any
    png: bytes | None


def render(
    entries: Sequence[Entry], papers: Mapping[str, str], family_risk: float, max_claims: int
) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("slotsim.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: b64encode(content).decode()
    environment.filters["png_width"] = lambda png: int.from_bytes(png[16:20], "big")
    judged = [claim for entry in entries for claim in entry.outcome.claims]
    return environment.get_template("page.html.jinja").render(
        entries=entries,
        claims=[claim for claim in judged if not claim.regression],
        checks=[claim for claim in judged if claim.regression],
        papers=papers,
        family_risk=family_risk,
        max_claims=max_claims,
    )
