"""Warnings by what they mean for the numbers, for the report and for one screen."""

import textwrap
from collections.abc import Iterable

from slotsim.errors import Notice
from slotsim.report.text import counted, printable

_MOST_LINES = 12
# The gravest first. Any other warning is headed by its code.
HEADINGS = {
    "Some points failed, and have no results": "failed",
    "The run is not finished": "incomplete",
    "There is more traffic than can be carried, so delays are not reported": "unstable",
    "The link loses much of what is sent": "link-loss",
    "The outer loop does not hold its target": "pinned-margin fresh-margins",
    "Interference is overstated": "unused-band",
    "Many packets are dropped, and left out of the delays": "packet-loss",
    "Some users can hardly receive anything": "zero-rate starving-margin",
    "Some users were never served": "starved-users",
    "Blocked flows are left out of the delays": "blocked-flows",
    "The run is too short, so delays may come out low": (
        "short-run think-times few-flows unfinished-flows"
    ),
    "The warm-up is too short, so the results depend on how the run starts": "short-warmup",
    "The scheduler has not settled, so the results depend on the run's length": "drift",
    "The scheduler's window is too short for so many users": "short-window",
    "Rare events decide the means, so the intervals may be too narrow": (
        "heavy-tail infinite-moment"
    ),
    "There are too few replications for sound intervals": "few-replications few-drops no-interval",
    "The weights did not make the users equal": "not-equalized",
    "The precision that was asked for was not reached": "imprecise",
    "The scenario may not say what was meant": (
        "ignored-key too-near outside-cell bandwidth path-loss redrawn-shadowing "
        "memoryless-fading itu-shadowing repeated-sites standing-handovers"
    ),
    "A data file has holes or uneven times": "missing-samples trace-timing",
    "A data file may have been misread": "data-reading",
    "The timeline is shorter than was asked for": "short-timeline",
    "The fluid engine is only a rough stand-in here": "rough-gain",
    "An earlier version overstated the fairness in this file": "pooled-drops",
}


def by_code(notices: Iterable[Notice]) -> dict[str, list[str]]:
    """The distinct messages of each code, the gravest code first."""
    found: dict[str, list[str]] = {
        code: [] for codes in HEADINGS.values() for code in codes.split()
    }
    for code, message in dict.fromkeys(notices):
        found.setdefault(code, []).append(message)
    return {code: messages for code, messages in found.items() if messages}


def by_heading(notices: Iterable[Notice]) -> dict[str, list[str]]:
    headings = {code: heading for heading, codes in HEADINGS.items() for code in codes.split()}
    found: dict[str, list[str]] = {}
    for code, messages in by_code(notices).items():
        heading = headings.get(code) or code.replace("-", " ").capitalize()
        found.setdefault(heading, []).extend(messages)
    return found


def brief(notices: Iterable[Notice], width: int) -> list[str]:
    """Lines for one screen: every warning if they are few, or else the first of each code."""

    def wrapped(message: str) -> list[str]:
        text = f"warning: {printable(message)}"
        return textwrap.wrap(text, width, subsequent_indent="  ", break_on_hyphens=False)

    codes = by_code(notices)
    lines = [line for messages in codes.values() for text in messages for line in wrapped(text)]
    if len(lines) <= _MOST_LINES // 2:
        return lines
    lines, left = [], {}
    for code, messages in codes.items():
        first = wrapped(messages[0])
        if is_shown := not lines or len(lines) + len(first) < _MOST_LINES:
            lines += first
        left[code] = len(messages) - is_shown
    if not any(left.values()):
        return lines
    kinds = ", ".join(code for code, count in left.items() if count)
    return lines + wrapped(f"and {sum(left.values()):,} more ({kinds}), which --all prints")


def reminder(notices: Iterable[Notice]) -> str:
    """One line for a command that only converts results, or nothing."""
    codes = by_code(notices)
    count = counted(sum(map(len, codes.values())), "warning")
    return f"warning: these results have {count} ({', '.join(codes)}); see `slotsim show`" * bool(
        codes
    )
