"""The rule for names: a column is read in silence only if it is named as wanted, or not at all."""

import re
from collections.abc import Mapping

from slotsim.scenario.datafiles import units
from slotsim.scenario.datafiles.cells import Cells
from slotsim.scenario.datafiles.source import Repair
from slotsim.scenario.datafiles.table import Name

# What tells columns apart, or what a program calls them, and says nothing of what they hold.
_NO_NAME = re.compile(r"(\b(\w|ue|user|col|column|var|arr|data|(vec)?val(ue)?s?|samples?)\b ?)*")


def columns_named(titles: Mapping[Name, str], pattern: str) -> list[Name]:
    """The columns whose titles have this pattern."""
    return [column for column, title in titles.items() if re.search(pattern, title)]


def unless_named(
    cells: Cells, says: str, wanted: str, has_unit: bool = False, key: str = "unit"
) -> list[Repair]:
    """A warning, unless the title has the pattern `says`, and any unit in it is understood."""
    if not has_unit and (remark := units.remark(cells)):
        cause = f"{remark!r} is no unit that slotsim knows"
    elif not (re.search(says, cells.title) or _NO_NAME.fullmatch(cells.title)):
        cause = "its name does not say so"
    else:
        return []
    text = f"column {cells.name!r} is read as {wanted}, though {cause}"
    return [("data-reading", f"{text}; if that is right, set `{key}`")]
