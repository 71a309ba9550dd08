"""The papers that `slotsim reproduce` covers, and the table of modules that hold their items."""

import re
from collections.abc import Iterable
from fnmatch import fnmatch
from importlib import import_module

from slotsim.errors import InputError
from slotsim.scenario.keys import split_key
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

# Keys whose values in the paper are written into these items' axes, labels or lines.
_FIXED = {
    "wu-fig[2-59]": "fluid.capacity_kbps classes.*.arrivals_per_s classes.*.size_kbit",
    "wu-fig[23489]": "traffic.max_flows",
    "borst-*": "classes.*.arrivals_per_s",
    "borst-fig[4589]": "classes.*.snr_db",
    "borst-fig[67]": "classes.*.size_kbit.dist",
    "borst-fig[89]": "classes.*.weight",
    "borst-fig1[01]": "classes.*.snr_db classes.*.weight",
    "ishizaki-*": "run.slot_ms classes.tagged.packets.size_kbit output.delay_thresholds_ms "
    "rate.rates_kbps",
    "ishizaki-fig4": "classes.*.count",
    "avrachenkov-*": "fluid traffic.max_flows classes.*.size_kbit classes.*.peak_kbps",
    "itu-throughput": "cell.bandwidth_khz",
    "palyi-*": "classes.*.count",
}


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


def require_free(item: Item, keys: Iterable[str]) -> None:
    """Refuse to change what the item's figure would go on showing as it is in the paper."""
    fixed = [own for names, own in _FIXED.items() if fnmatch(item.name, names)]
    for key in keys:
        for pattern in " ".join(fixed).split():
            if all(map(fnmatch, split_key(key), pattern.split("."))):
                raise InputError(
                    f"{item.name}: --set {key}: the figure's labels or lines hold the paper's "
                    "value; change it with `slotsim run` on the item's scenario"
                )


def _place(item: Item) -> tuple[int, bool, list[int]]:
    numbers = [int(digits) for digits in re.findall(r"\d+", item.name)]
    return list(PAPERS).index(item.paper), "-table" not in item.name, numbers
