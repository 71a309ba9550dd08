"""Laying users out side by side for a span: their rates, and a plug-in's state."""

import numpy as np

from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import (
    Lanes,
    full,
    high_half,
    iota,
    load,
    low_half,
    store,
    total,
    where,
    zip_high,
    zip_low,
)
from slotsim.kernels.model.state import NUMBER, STATE, USER_CLASS, USERS


@inlined
def measure_channel(user: Record, start: int, stop: int) -> None:
    """Add a span's offered rates and mean SINR to a permanent user's totals."""
    rates = load(user.link.rates_kbps, 0, BLOCK)
    if stop - start < BLOCK:
        slots = iota(np.int32, BLOCK)
        rates = where((slots >= start) & (slots < stop), rates, 0)
    user.offered_kbps_slots += total(rates)
    user.sinr_db_slots += user.link.mean_sinr_db * (stop - start)


@inlined
def _zip(a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    return zip_low(a, b), zip_high(a, b)


@inlined
def store_pair(by_slot: np.ndarray, slot: int, user: int, pair: Lanes) -> None:
    store(by_slot, (slot, user), low_half(pair))
    store(by_slot, (slot + 1, user), high_half(pair))


@inlined
def _rates(users: np.ndarray, count: int, user: int, slot: int) -> Lanes:
    if user < count:
        return load(users[np.uint64(user)].link.rates_kbps, slot, 16)
    return full(iota(np.float32, 16), 0)


@kernel
def transpose(users: np.ndarray, count: int, width: int, start: int, by_slot: np.ndarray) -> None:
    """Lay the block's rates out slot by slot, with zeros up to `width`, in tiles of 8 by 16."""
    for user in range(0, width, 8):
        for slot in range(start & -16, BLOCK, 16):
            a, b = _rates(users, count, user, slot), _rates(users, count, user + 1, slot)
            c, d = _rates(users, count, user + 2, slot), _rates(users, count, user + 3, slot)
            e, f = _rates(users, count, user + 4, slot), _rates(users, count, user + 5, slot)
            g, h = _rates(users, count, user + 6, slot), _rates(users, count, user + 7, slot)
            for _ in range(3):
                (a, b), (c, d), (e, f), (g, h) = _zip(a, e), _zip(b, f), _zip(c, g), _zip(d, h)
            for k, pair in enumerate((a, b, c, d, e, f, g, h)):
                store_pair(by_slot, slot + 2 * k, user, pair)


@lazy
def show_plugin_state(
    users: np.ndarray, count: int, columns: np.ndarray, plugin_state: np.ndarray
) -> None:
    """Lay out what only a plug-in reads, and mark the columns that hold nobody."""
    for index in range((count + 15) & -16):
        columns[USERS, index] = count if index < count else 0
    for index in range(count):
        own = users[index].scheduler
        plugin_state[NUMBER, index] = own.number
        plugin_state[USER_CLASS, index] = users[index].flow.user_class
        for k in range(len(plugin_state) - STATE):
            plugin_state[STATE + k, index] = own.state[k]


@lazy
def keep_plugin_state(users: np.ndarray, count: int, plugin_state: np.ndarray) -> None:
    for index in range(count):
        for k in range(len(plugin_state) - STATE):
            users[index].scheduler.state[k] = plugin_state[STATE + k, index]
