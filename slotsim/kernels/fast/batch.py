"""The users of a batch of replications, side by side in columns, and their rates.

With L replications, a power of two, column L u + r holds user u of replication r.
"""

from typing import NamedTuple

import numpy as np

from slotsim.kernels.core.argmax import reaches
from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.philox import FADING, uniforms_across
from slotsim.kernels.core.records import NEVER, Record
from slotsim.kernels.core.simd import IS_WIDE, Lanes, full, high_half, load, low_half, repeat, where
from slotsim.kernels.fast.blocks import store_pair, transpose
from slotsim.kernels.fast.fading import draw_rates
from slotsim.kernels.fast.link import choose_site, draw_shadowing
from slotsim.kernels.fast.rate_law import set_rate_law
from slotsim.kernels.fast.state import Cell
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.state import MEAN_RATE

# The fields of a user that `Batch.totals` holds while the kernel runs.
FIELDS = (
    *("scheduler.average_kbps", "slots", "served_kbit"),
    *("offered_kbps_slots", "sinr_db_slots", "link.mean_sinr_db"),
    "scheduler.after_turn",
)
AVERAGE_KBPS, SERVED_SLOTS, SERVED_KBIT, OFFERED_KBPS_SLOTS, SINR_DB_SLOTS, SINR_DB = range(6)
AFTER_TURN = 6

TILE = 16  # slots whose rates are drawn at a time; a whole block would overflow the caches


class Batch(NamedTuple):
    totals: np.ndarray  # [field, column]
    keys: np.ndarray  # [round key, column % 16]
    streams: np.ndarray
    gaps: np.ndarray  # [replication, class, bin]: between turns
    level_ccdf: np.ndarray  # [column // 16, rate index, column % 16]; for direct draws only


@lazy
def redraw_links(cell: Cell, setup: Setup) -> None:
    """Change the shadowing, which all placed users do in the same slot.

    Each step is one long chain of operations: taking the users through it together overlaps them.
    """
    radio, users, last = setup.config[0].radio, cell.users, len(setup.config) - 1
    for column in range(len(users)):
        own, link = setup.config[column & last].radio, users[column].link
        draw_shadowing(own, link, setup.tables.sites, cell.sector[0].slot)
    for column in range(len(users)):
        choose_site(radio, users[column].link)
    for column in range(len(users)):
        if users[column].link.interferers:
            set_rate_law(radio, users[column].link, setup.tables)


@kernel
def copy_links(cell: Cell, batch: Batch) -> int:
    """Put the users' links into the columns, and return the slot in which they next change."""
    redraw_slot, rate_count = NEVER, np.uint64(batch.level_ccdf.shape[1])
    for column in range(np.uint64(len(cell.users))):
        link = cell.users[column].link
        cell.columns[MEAN_RATE, column] = link.mean_rate_kbps
        batch.totals[SINR_DB, column] = link.mean_sinr_db
        for k in range(rate_count):
            batch.level_ccdf[column // np.uint64(16), k, column % np.uint64(16)] = link.level_ccdf[
                k
            ]
        redraw_slot = min(redraw_slot, link.redraw_slot)
    return redraw_slot


@inlined
def _table_rates(radio: Record, level_ccdf: np.ndarray, column: int, uniform: Lanes) -> Lanes:
    """For 16 lanes, in each of several slots."""
    rates = full(uniform, 0)
    for k in range(radio.rate_count):
        chance = repeat(load(level_ccdf, (column >> 4, k, 0), 16), uniform)
        rates = where(reaches(uniform, chance), radio.rates_kbps[k], rates)
    return rates


@lazy
def _draw_each_alone(cell: Cell, setup: Setup, start: int) -> None:
    users = cell.users
    for column in range(len(users)):
        radio = setup.config[column & (len(setup.config) - 1)].radio
        draw_rates(radio, users[column].link, setup.tables, cell.sector[0].slot)
    transpose(users, len(users), len(users), start, cell.by_slot)


@kernel
def draw_batch_rates(
    cell: Cell, setup: Setup, batch: Batch, offset: int, start: int, stop: int
) -> None:
    """Fill rows `start` to `stop` of `by_slot`, whose first is slot `offset` of the block.

    These are the very rates that each user would draw alone.
    """
    radio, users, slot = setup.config[0].radio, cell.users, cell.sector[0].slot
    if batch.level_ccdf.shape[1] == 0:
        _draw_each_alone(cell, setup, start)
        return
    block = slot >> 6
    for column in range(0, len(users), 16):
        streams = load(batch.streams, column, 16)
        for at in range(start >> 2, (stop + 3) >> 2):
            uniform = uniforms_across(batch.keys, streams, block, FADING, at + (offset >> 2))
            if IS_WIDE:
                rates = _table_rates(radio, batch.level_ccdf, column, uniform)
                first, second = low_half(rates), high_half(rates)
            else:
                first = _table_rates(radio, batch.level_ccdf, column, low_half(uniform))
                second = _table_rates(radio, batch.level_ccdf, column, high_half(uniform))
            store_pair(cell.by_slot, 4 * at, column, first)
            store_pair(cell.by_slot, 4 * at + 2, column, second)
