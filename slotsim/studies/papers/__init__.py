"""The papers that `slotsim reproduce` covers, and the table of modules that hold their items."""

import re
from collections.abc import Iterable
from importlib import import_module

from slotsim.errors import InputError
from slotsim.scenario.spelling import closest
from slotsim.studies.reproduce import Item

PAPERS = {
    "wu": "Wu, Williamson and Luo (2007), On Processor Sharing and its Applications to Cellular "
    "Data Network Provisioning",
    "borst": "Borst (2003), User-Level Performance of Channel-Aware Scheduling Algorithms in "
    "Wireless Data Networks",
    "ishizaki": "Ishizaki and Hwang (2008), Queueing Delay Analysis for the Joint Scheduling "
    "Exploiting Multiuser Diversity over a Fading Channel",
    "avrachenkov": "Avrachenkov et al. (2005), Discriminatory Processor Sharing Revisited",
    "palyi": "Pályi et al. (2012), Characterization of Peak-Rate-limited Bandwidth-Efficient "
    "Discriminatory Processor Sharing",
    "itu": "ITU-R M.2135's macro cells, against the WINNER+ calibration curves",
}

# Every function marked `@item` in these modules of this package is an item.
MODULES: list[str] = [
    "borst_loads",
    "borst_weights",
    "wu_cell",
    "ishizaki",
    "avrachenkov",
    "palyi",
    "wu_sharing",
    "wu_sharing_sessions",
    "itu",
]


def items() -> list[Item]:
    """Every item: paper by paper, tables before figures."""
    modules = [import_module(f"{__name__}.{name}") for name in MODULES]
    found = {v.name: v for module in modules for v in vars(module).values() if isinstance(v, Item)}
    return sorted(found.values(), key=_place)


def select(names: Iterable[str]) -> list[Item]:
    """The items that the names stand for: an item's own, a paper's, or "all"."""
    known = items()
    chosen: dict[str, Item] = {}
    for name in names:
        matches = {i.name: i for i in known if name.lower() in (i.name, i.paper, "all")}
        if not matches:
            near = closest(name, ["all", *PAPERS, *(i.name for i in known)])
            hint = f"did you mean {near}? " if near else ""
            raise InputError(f"no item or paper {name!r}; {hint}`slotsim reproduce --list` has all")
        chosen |= matches
    return list(chosen.values())


def _place(item: Item) -> tuple[int, bool, list[int]]:
    numbers = [int(digits) for digits in re.findall(r"\d+", item.name)]
    return list(PAPERS).index(item.paper), "-table" not in item.name, numbers
