"""Making users ready for a run: the slots up to the next block, arrival or change of shadowing."""

import numpy as np

from slotsim.kernels.jit import inlined, kernel
from slotsim.kernels.records import Record
from slotsim.kernels.simd import (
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
from slotsim.kernels.slot.fading import draw_directly, draw_paths
from slotsim.kernels.slot.link import draw_link
from slotsim.kernels.slot.scores import LEAST_AVERAGE_KBPS, fixed_factor
from slotsim.kernels.slot.state import BLOCK, Tables


@inlined
def draw_rates(cell: Record, user: Record, tables: Tables) -> None:
    """Make the user's rates hold from `cell.slot` to the block's end or its `redraw_slot`."""
    if cell.slot >= user.redraw_slot:
        draw_link(cell, user, tables)
    block = cell.slot >> 6
    if user.block != block:
        if user.draws_grades or user.draws_power:
            store(user.rates_kbps, 0, draw_directly(cell, user, block))
        else:
            store(user.rates_kbps, 0, draw_paths(cell, user, block, tables))
        user.block, user.factor = block, fixed_factor(cell, user)


@inlined
def measure_channel(user: Record, start: int, stop: int) -> None:
    """Add a run's offered rates and mean SINR to a permanent user's totals."""
    rates = load(user.rates_kbps, 0, BLOCK)
    if stop - start < BLOCK:
        slots = iota(np.int32, BLOCK)
        rates = where((slots >= start) & (slots < stop), rates, 0)
    user.offered_kbps_slots += total(rates)
    user.sinr_db_slots += user.mean_sinr_db * (stop - start)


@inlined
def settle_average(cell: Record, user: Record, credit_kbps: float, slots: int) -> None:
    """Fold a run's credit into the average, whose double precision long windows need."""
    average_kbps = (user.average_kbps + credit_kbps) * cell.decay[slots]
    user.average_kbps = max(average_kbps, LEAST_AVERAGE_KBPS)


@inlined
def _zip(a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    return zip_low(a, b), zip_high(a, b)


@inlined
def store_pair(by_slot: np.ndarray, slot: int, seat: int, pair: Lanes) -> None:
    store(by_slot, (slot, seat), low_half(pair))
    store(by_slot, (slot + 1, seat), high_half(pair))


@inlined
def _rates(users: np.ndarray, seats: int, seat: int, slot: int) -> Lanes:
    if seat < seats:
        return load(users[np.uint64(seat)].rates_kbps, slot, 16)
    return full(iota(np.float32, 16), 0)


@kernel
def transpose(users: np.ndarray, seats: int, width: int, start: int, by_slot: np.ndarray) -> None:
    """Lay the block's rates out slot by slot, with zeros up to `width`, in tiles of 8 by 16."""
    for seat in range(0, width, 8):
        for slot in range(start & -16, BLOCK, 16):
            a, b = _rates(users, seats, seat, slot), _rates(users, seats, seat + 1, slot)
            c, d = _rates(users, seats, seat + 2, slot), _rates(users, seats, seat + 3, slot)
            e, f = _rates(users, seats, seat + 4, slot), _rates(users, seats, seat + 5, slot)
            g, h = _rates(users, seats, seat + 6, slot), _rates(users, seats, seat + 7, slot)
            for _ in range(3):
                (a, b), (c, d), (e, f), (g, h) = _zip(a, e), _zip(b, f), _zip(c, g), _zip(d, h)
            for k, pair in enumerate((a, b, c, d, e, f, g, h)):
                store_pair(by_slot, slot + 2 * k, seat, pair)
