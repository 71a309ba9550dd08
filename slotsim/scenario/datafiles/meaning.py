"""The rule for names: a column is read in silence only if it is named as wanted, or not at all."""

import re
from collections.abc import Mapping

from slotsim.scenario.datafiles import units
from slotsim.scenario.datafiles.cells import Cells, words
from slotsim.scenario.datafiles.source import Repair
from slotsim.scenario.datafiles.table import Name

# What tells columns apart, or what a program calls them, and says nothing of what they hold.
_NO_NAME = re.compile(r"(\b(\w|ue|user|col|column|var|arr|data|(vec)?val(ue)?s?|samples?|db)\b ?)*")


def columns_named(titles: Mapping[Name, str], pattern: str) -> list[Name]:
    """The columns whose titles have this pattern."""
    return [column for column, title in titles.items() if re.search(pattern, title)]


def _own_name(cells: Cells) -> str:
    """Without the struct that holds it, unless it is a column of a matrix."""
    return words(re.sub(r"^[^(\[]*/(?!\d+$)", "", cells.name))


def unless_named(
    cells: Cells, says: str, wanted: str, has_unit: bool, key: str | None = None
) -> list[Repair]:
    """Hold a column to the rule. `says` is the pattern of a title that names what is `wanted`.

    Unless its unit is understood, one of something else is refused, and an unknown one gets a
    warning, as does another name. `key` is what would vouch for the column.
    """
    if not has_unit and (remark := units.remark(cells)):
        if units.is_known(remark):
            raise cells.doubt(f"is in {remark}, and cannot be read as {wanted}")
        cause = f"{remark!r} is no unit that slotsim knows"
    elif not (re.search(says, cells.title) or _NO_NAME.fullmatch(_own_name(cells))):
        cause = "its name does not say so"
    else:
        return []
    text = f"column {cells.name!r} is read as {wanted}, though {cause}"
    return [("data-reading", f"{text}; if that is right, {f'set {key}' if key else 'rename it'}")]
