"""What an item of `slotsim reproduce` is written with. The items are in `studies.papers`."""

from slotsim.studies.reproduce.claims import (
    Check,
    above,
    below,
    between,
    close,
    decreasing,
    fact,
    increasing,
    unbiased,
)
from slotsim.studies.reproduce.item_report import Item, ItemReport, item
from slotsim.studies.reproduce.runs import ItemResults
from slotsim.studies.values import Value, stack

Sheet, Sweep = ItemReport, ItemResults  # as first released

__all__ = [
    "Check",
    "Item",
    "ItemReport",
    "ItemResults",
    "Sheet",
    "Sweep",
    "Value",
    "above",
    "below",
    "between",
    "close",
    "decreasing",
    "fact",
    "increasing",
    "item",
    "stack",
    "unbiased",
]
