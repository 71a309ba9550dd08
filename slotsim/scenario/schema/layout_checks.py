"""What small cells, hotspots and reuse need of the rest of a scenario."""

import numpy as np

from slotsim.scenario.fields import Conflict
from slotsim.scenario.schema.settings import Settings
from slotsim.scenario.transmitters import Hotspot

_IN_A_NETWORK = 'every sector scheduled; set run.engine = "network"'


def check_layout(scenario: Settings) -> None:
    """Raise a Conflict for the first fault."""
    cell, is_network = scenario.cell, scenario.engine.has_sectors
    for name, users in scenario.classes.items():
        if users.hotspot and (cause := _hotspot_fault(scenario, users.hotspot)):
            raise Conflict(("classes", name, "placement"), cause)
    if cell.transmitters or cell.small_cells:
        for sector, name in zip(cell.layout.sectors, cell.layout.names, strict=True):
            path = "cell", cell.key_of(sector)
            if (sector.is_small or sector.subbands) and not is_network:
                what = "is a small cell" if sector.is_small else "has its own subbands"
                raise Conflict(path, f"{name} {what}, which needs {_IN_A_NETWORK}")
            if (last := max(sector.subbands or [0])) >= (count := scenario.channel.subbands):
                cause = f"{name} uses subband {last}, but channel.subbands has 0 to {count - 1}"
                raise Conflict(path, cause)
    if scenario.network.reuse == 1:
        return
    if not is_network:
        raise Conflict(("network", "reuse"), f"needs {_IN_A_NETWORK}")
    if scenario.channel.subbands % scenario.network.reuse:
        raise Conflict(("network", "reuse"), "needs channel.subbands to be a multiple of it")
    if (~cell.layout.of("is_small")).sum() == cell.layout.macro_sites:
        cause = "divides the band among a site's sectors, and each has one; set cell.sectors = 3"
        raise Conflict(("network", "reuse"), f"{cause}, or give transmitters their `subbands`")


def _hotspot_fault(scenario: Settings, hotspot: Hotspot) -> str | None:
    cell, layout = scenario.cell, scenario.cell.layout
    if not scenario.engine.has_sectors:
        return f"a hotspot needs {_IN_A_NETWORK}"
    if hotspot.near and not layout.small_cells:
        return "there are no small cells to be near; add cell.small_cells"
    if hotspot.near:
        clear_m = layout.of("min_distance_m")[layout.small_cells].max()
    else:
        try:
            point_m = layout.locate_m(hotspot)
        except ValueError as error:
            return str(error)
        apart_m = np.hypot(*(layout.sites_m - point_m).T)
        clear_m = (layout.of("min_distance_m") - apart_m[layout.site_of]).max()
        if not cell.is_inside(point_m[None])[0]:
            x_m, y_m = point_m + layout.origin_m
            return f"its centre, at x_m = {x_m:.0f} and y_m = {y_m:.0f}, is outside the users' area"
    if 0 < hotspot.radius_m < 1.01 * clear_m:
        return f"min_distance_m keeps users out of a radius of {clear_m:.3g} m; lower it"
    return None
