"""The single cell that stands for a scenario beyond its formulas, and how far it does."""

import math
from collections.abc import Iterable

from slotsim.scenario import Scenario
from slotsim.scenario.fields import changed
from slotsim.theory.predict.kinds import Kinds


def single_cell(scenario: Scenario, names: Iterable[str], neighbours_on: bool = True) -> Scenario:
    """The first sector with these classes at rest, on the ideal link, in one band.

    All have the antennas and the fading of the first of them, with Nakagami's law in place of
    Rice's, or Rayleigh's if there are several antennas. In a network the neighbours are all on or
    all off.
    """
    own = {"fading": None, "m": None, "k_db": None, "antennas": None, "speed_kmh": 0.0}
    classes = {
        name: changed(scenario.classes[name], doppler_hz=scenario.doppler_hz(name), **own)
        for name in names
    }
    cell, first = scenario.cell, next(iter(classes))
    law, antennas = scenario.fading_of(first), scenario.antennas(first)
    if scenario.engine.has_sectors:
        cell = changed(cell, neighbour_load=float(neighbours_on)).in_network()
    shape = round(law.nearest_shape) if law.direct_share and antennas == 1 else law.shape
    faded = scenario.with_fading(shape, antennas)
    return changed(
        scenario,
        channel=changed(faded.channel, subbands=1),
        run=changed(scenario.run, engine="slot"),
        link=changed(scenario.link, model="ideal"),
        cell=cell,
        classes=classes,
    )


def in_turns(cell: Scenario, subbands: int) -> Scenario:
    """The cell with independent subbands laid end to end, as slots that are so much shorter."""
    run, scheduler, classes = cell.run, cell.scheduler, dict(cell.classes)
    for name, group in classes.items():
        if packets := group.packets:
            period_ms = packets.period_ms or run.slot_ms
            classes[name] = changed(group, packets=changed(packets, period_ms=period_ms))
    return changed(
        cell,
        run=changed(run, slot_ms=run.slot_ms / subbands, slots=run.slots and run.slots * subbands),
        scheduler=changed(scheduler, window_slots=scheduler.window_slots * subbands),
        classes=classes,
    )


def has_like_sectors(scenario: Scenario) -> bool:
    """Whether a symmetry of the layout and its users takes each scheduled sector to the others."""
    cell = scenario.cell
    if scenario.sectors == 1:
        return True
    if cell.small_cells or cell.transmitters or scenario.inner_sectors < scenario.sectors:
        return False
    if not cell.is_real:
        return cell.wraparound or cell.rings == 0
    if cell.sector_count != 2:
        return False
    east_m, north_m = cell.layout.sites_m[1]
    axis_deg = math.degrees(math.atan2(north_m, east_m))
    for group in scenario.classes.values():
        if group.placement and cell.layout.area_m:
            return False
        angles = group.angle_deg if isinstance(group.angle_deg, tuple) else (group.angle_deg,)
        abreast = (isinstance(a, float) and abs((a - axis_deg) % 180 - 90) < 1e-6 for a in angles)
        if not group.placement and not all(abreast):
            return False
    return True


def keeps_its_users(scenario: Scenario, cell: Scenario) -> bool:
    """Whether every sector has just the permanent users of `cell`, at all times."""
    if scenario.sectors == 1:
        return True
    kinds = Kinds.of(cell)
    if any(group.placement for group in kinds.groups):
        return False
    return cell.cell.serving == "home" or all(
        each.is_fixed and each.links.signal[0] > 1.001 * each.links.interferers.max(initial=0)
        for each in kinds.populations(cell)
    )
