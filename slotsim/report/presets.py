"""The sizes and type of a figure: for the screen, or for a page of a journal."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from slotsim.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Both ship with Matplotlib. STIX matches Times, and DejaVu has the letters that it lacks.
_TIMES = ("STIXGeneral", "DejaVu Sans")


class Preset(NamedTuple):
    panel_inches: tuple[float, float]
    columns: int  # of panels, at most
    letters: int  # that fit across a panel, in a title or a legend
    font_points: float | None = None  # of all text, which is then set in Times
    dots_per_inch: int = 160


PRESETS = {
    "screen": Preset((5.2, 3.6), 2, 64),
    "ieee-column": Preset((3.5, 2.3), 1, 60, 8, 600),
    "ieee-page": Preset((3.58, 2.3), 2, 60, 8, 600),
}
SCREEN = PRESETS["screen"]


def named(name: str) -> Preset:
    if not (isinstance(name, str) and name in PRESETS):
        raise InputError(f"preset = {name!r}: must be one of {', '.join(PRESETS)}")
    return PRESETS[name]


def set_type(fig: Figure, preset: Preset) -> None:
    """Give all the text that is in the figure so far the preset's type."""
    from matplotlib.text import Text

    if not preset.font_points:
        return
    for axes in fig.axes:
        axes.tick_params(which="both", labelsize=preset.font_points, labelfontfamily=_TIMES)
    for text in fig.findobj(Text):
        text.set(fontsize=preset.font_points, fontfamily=_TIMES, math_fontfamily="stix")
