"""Warnings that a cell is not the one that the user probably meant."""

from collections.abc import Iterator

import numpy as np

from slotsim.errors import Notice
from slotsim.radio.geometry import corner_distance_m, edge_distance_m
from slotsim.scenario import Cell, Scenario, UserClass, join_key
from slotsim.scenario.distributions import distribution_of
from slotsim.scenario.layout import Sector
from slotsim.scenario.schema.cell import ITU_SHADOWING_DB

_EVDO_BANDWIDTH_KHZ = (1228.8, 1250)  # the chip rate, and the spacing of carriers
_MOST_LOSS_AT_1M_DB = 90  # free space loses 72 dB at 100 GHz
# Where the macro models hold: Report ITU-R M.2135-1, table A1-2.
_ITU_CARRIER_GHZ = {"itu-uma": (2, 6), "itu-rma": (0.45, 6)}
_ITU_SITE_HEIGHT_M, _ITU_REACH_M = (10, 150), 5000.0
_QUANTILES = (np.arange(200) + 0.5) / 200


def notices(scenario: Scenario) -> Iterator[Notice]:
    placed = {name: users for name, users in scenario.classes.items() if users.is_placed}
    if scenario.has_fixed_capacity or not placed:
        return
    cell, (low_khz, high_khz) = scenario.cell, _EVDO_BANDWIDTH_KHZ
    if scenario.rate.model == "evdo" and not 0.99 * low_khz <= cell.bandwidth_khz <= high_khz:
        yield Notice(
            "bandwidth",
            "cell.bandwidth_khz sets only the noise, while the rates stay those of EV-DO's "
            f"{low_khz} kHz, so a wider band lowers the throughput; choose another rate.model",
        )
    yield from about_layout(cell)
    if cell.is_itu:
        yield from _too_far_for_itu(scenario, placed)
    for name, users in placed.items():
        if (
            cell.layout.macro_sites > 1
            and users.distance_m is not None
            and (share := _outside(cell, users))
        ):
            way_out = "list other sites" if cell.is_real else "raise cell.site_distance_m"
            nearest_m = edge_distance_m(cell, np.arange(0, 360, 0.1)).min()
            yield Notice(
                "outside-cell",
                f"{join_key(['classes', name, 'distance_m'])}: {share:.0%} of the users are past "
                f"the edge of the cell, {nearest_m:.5g} m from its site, and so "
                f"nearer to a neighbour; move them in, or {way_out}",
            )


def about_layout(cell: Cell) -> Iterator[Notice]:
    named = list(zip(cell.layout.names, cell.layout.sectors, strict=True))

    def key(name: str, sector: Sector, own: str) -> str:
        is_own = cell.transmitters or sector.is_small
        return f"cell.{cell.key_of(sector)}: {name}'s {own}" if is_own else f"cell.{own}"

    name, worst = max(named, key=lambda each: each[1].path_loss_db or ())
    loss_db, slope_db = worst.path_loss_db or (0, 0)
    if loss_db > _MOST_LOSS_AT_1M_DB:
        yield Notice(
            "path-loss",
            f"{key(name, worst, 'path_loss_db')} takes distances in metres, so it loses "
            f"{loss_db:g} dB in the first; for d in km, use a - 3 b = {loss_db - 3 * slope_db:.6g}",
        )
    beams: dict[tuple, str] = {}
    for name, each in named:
        other = beams.setdefault((each.point_m, each.boresight_deg, each.subbands), name)
        if other != name:
            yield Notice(
                "repeated-sites",
                f"cell.{cell.key_of(each)}: {other} and {name} have one place and direction, so "
                "they jam each other; if they are on different carriers, keep one",
            )
            break
    own_db = ITU_SHADOWING_DB.get(cell.propagation, cell.shadowing_db)
    if cell.shadowing_db not in (0, own_db):
        yield Notice(
            "itu-shadowing",
            f"cell.shadowing_db = {cell.shadowing_db:g} replaces the {own_db:g} dB that "
            f"{cell.propagation} has out of sight, and scales its shadowing in sight alike; "
            "remove the key to get the model's own",
        )
    if cell.is_itu:
        heights = [
            (key(n, s, "site_height_m"), s.site_height_m) for n, s in named if not s.path_loss_db
        ]
        for values, (low, high) in (
            ([("cell.carrier_ghz", cell.carrier_ghz)], _ITU_CARRIER_GHZ[cell.propagation]),
            (heights, _ITU_SITE_HEIGHT_M),
        ):
            for name, value in [each for each in values if not low <= each[1] <= high][:1]:
                what = f"{name} = {value:g} is outside the model's {low:g} to {high:g}"
                yield _beyond_itu(cell, what)


def _beyond_itu(cell: Cell, what: str) -> Notice:
    return Notice("itu-range", f"{what}, so the path loss of {cell.propagation} is extrapolated")


def _too_far_for_itu(scenario: Scenario, placed: dict[str, UserClass]) -> Iterator[Notice]:
    cell, limit = scenario.cell, f"the model's {_ITU_REACH_M / 1e3:g} km"
    for name, users in placed.items():
        if users.distance_m is None:
            if (far_m := corner_distance_m(cell, scenario.engine.has_sectors)) > _ITU_REACH_M:
                what = f"users are up to {far_m / 1e3:.3g} km from their site, past {limit}"
                yield _beyond_itu(cell, what)
            continue
        if isinstance(users.distance_m, tuple):
            share = float(np.mean(np.array(users.distance_m) > _ITU_REACH_M))
        else:
            share = float(distribution_of(users.distance_m).survival(np.array(_ITU_REACH_M)))
        if share > 0.005:
            key = join_key(["classes", name, "distance_m"])
            yield _beyond_itu(cell, f"{key}: {share:.0%} of the users are past {limit}")


def _outside(cell: Cell, users: UserClass) -> float:
    """The share of a class beyond the hexagon; 0 if that is under half a percent."""
    if isinstance(users.distance_m, tuple) and isinstance(users.angle_deg, tuple):
        return float(np.mean(users.distance_m > 1.001 * edge_distance_m(cell, users.angle_deg)))
    edges_m = edge_distance_m(cell, distribution_of(users.angle_deg).quantile(_QUANTILES))
    share = float(np.mean(distribution_of(users.distance_m).survival(1.001 * edges_m)))
    return share if share > 0.005 else 0.0
