"""What goes by a user's position: its weight, and the counters of each band.

A position is a distance from the nearest macro site, and a mean SINR. It holds for a *stay*, which
ends when the user takes a step or leaves. What its own counters gained in a stay is added to its
band of distance and to its band of mean SINR, so a slot costs nothing more.
"""

import math

import numpy as np

from slotsim.kernels.core.jit import entry, inlined, lazy
from slotsim.kernels.core.records import Record
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.state import SECTOR_OF, WEIGHT, Network


@inlined
def _nearest_site_m(setup: Setup, link: Record) -> float:
    squared = math.inf
    for site in setup.tables.transmitters:
        if not site.is_small:
            squared = min(squared, (link.x_m - site.x_m) ** 2 + (link.y_m - site.y_m) ** 2)
    return math.sqrt(squared)


@inlined
def _interpolated(own: Record, x: float) -> float:
    """A class's curve of weights: linear between its points, and constant beyond them."""
    weight = own.curve_weights[0]
    for k in range(1, own.curve_points):
        part = (x - own.curve_at[k - 1]) / (own.curve_at[k] - own.curve_at[k - 1])
        if part > 0:
            part = min(part, 1.0)
            weight = (1 - part) * own.curve_weights[k - 1] + part * own.curve_weights[k]
    return weight


@lazy
def locate(net: Network, setup: Setup, index: int) -> None:
    """Note the distance of a user whose mean SINR is new, and give it the weight of its place."""
    user = net.users[index]
    own, link = setup.classes[user.user_class], user.link
    link.distance_m = _nearest_site_m(setup, link) if own.step_m > 0 else user.flow.place
    if own.curve_points:
        x = link.distance_m if own.curve_is_by_distance else link.mean_sinr_db
        user.flow.weight = user.scheduler.weight = np.float32(_interpolated(own, x))
        net.columns[WEIGHT, index] = user.scheduler.weight


@inlined
def _band(value: float, bands: int) -> int:
    """The first takes anything below, and the last anything above."""
    return int(min(value, bands - 1.0)) if value > 0 else 0


@inlined
def _sinr_band(config: Record, sinr_db: float) -> int:
    return _band((sinr_db - config.first_band_db) / config.band_db + 1e-6, config.sinr_bands)


@inlined
def _totals(net: Network, index: int) -> tuple[float, ...]:
    """The user's own counters, in the order of `STAY_SUMS`."""
    user, slot = net.users[index], net.clock[0].slot
    sector, link, queue = net.sectors[net.indices[SECTOR_OF, index]], user.link.counters, user.queue
    pending = (slot - sector.since_slot) / sector.users * sector.band_share
    return (
        float(slot), float(user.slots), user.fair_slots + sector.fair_slots + pending,
        user.served_kbit, float(link.packets), float(link.errors), float(link.margins),
        link.margin_sum_db, float(queue.packets), queue.packet_delay_slots,
        float(queue.lost_packets),
    )  # fmt: skip


@lazy
def begin_first_stay(net: Network, index: int) -> None:
    """For a user who has just joined its first sector."""
    user = net.users[index]
    user.first_sinr_db = user.link.mean_sinr_db
    for k, total in enumerate(_totals(net, index)):
        user.counted[k] = total


@lazy
def end_stay(net: Network, setup: Setup, index: int) -> None:
    """Count what a user has had since its last step, before it takes the next or leaves."""
    config, user, totals = setup.config[0], net.users[index], _totals(net, index)
    link, bands, slots = user.link, net.bands[user.user_class], totals[0] - user.counted[0]
    by_distance = _band(link.distance_m / config.band_m + 1e-9, len(bands) - config.sinr_bands)
    for band in (_sinr_band(config, link.mean_sinr_db), config.sinr_bands + by_distance):
        sums = bands[band]
        for k, total in enumerate(totals):
            sums.stays[k] += total - user.counted[k]
        sums.distance_m_slots += link.distance_m * slots
        sums.sinr_db_slots += link.mean_sinr_db * slots
        sums.weight_slots += user.scheduler.weight * slots
    for k, total in enumerate(totals):
        user.counted[k] = total


@inlined
def count_flow(config: Record, net: Network, user: Record, delay_s: float) -> None:
    """A delay goes by the SINR on arrival, since flows tend to end while theirs is high."""
    sums = net.bands[user.user_class, _sinr_band(config, user.first_sinr_db)]
    sums.flows += 1
    sums.delay_s += delay_s


@entry
def end_all_stays(net: Network, setup: Setup) -> None:
    for index in range(net.clock[0].user_end):
        if net.users[index].is_present:
            end_stay(net, setup, index)
