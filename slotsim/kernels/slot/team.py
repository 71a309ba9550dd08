"""The users of a team of replications, side by side in columns, and their rates.

With L replications, a power of two, seat L u + r holds user u of replication r.
"""

from typing import NamedTuple

import numpy as np

from slotsim.kernels.jit import inlined, kernel
from slotsim.kernels.philox import FADING, uniforms_across
from slotsim.kernels.records import Record
from slotsim.kernels.simd import IS_WIDE, Lanes, full, high_half, load, low_half, repeat, where
from slotsim.kernels.slot.blocks import draw_rates, store_pair, transpose
from slotsim.kernels.slot.fading import reaches
from slotsim.kernels.slot.link import choose_site, draw_shadowing, set_rate_law
from slotsim.kernels.slot.state import MEAN_RATE, NEVER, Slots, Tables

# The fields of a user that `Team.totals` holds while the kernel runs.
FIELDS = (
    "average_kbps",
    "slots",
    "served_kbit",
    "offered_kbps_slots",
    "sinr_db_slots",
    "mean_sinr_db",
)
AVERAGE_KBPS, SERVED_SLOTS, SERVED_KBIT, OFFERED_KBPS_SLOTS, SINR_DB_SLOTS, SINR_DB = range(6)

ROWS = 16  # slots whose grades are drawn at a time; a whole block would overflow the caches


class Team(NamedTuple):
    totals: np.ndarray  # [field, seat]
    keys: np.ndarray  # [round key, seat % 16]
    streams: np.ndarray
    cuts: np.ndarray  # [seat // 16, grade, seat % 16]; no grades unless every user draws them


@kernel
def redraw_links(state: Slots, tables: Tables) -> None:
    """Change the shadowing, which all placed users do in the same slot.

    Each step is one long chain of operations: taking the users through it together overlaps them.
    """
    cell, users, last = state.cell[0], state.users, len(state.cell) - 1
    for seat in range(len(users)):
        draw_shadowing(state.cell[seat & last], users[seat])
    for seat in range(len(users)):
        choose_site(cell, users[seat])
    for seat in range(len(users)):
        if users[seat].interferers:
            set_rate_law(cell, users[seat], tables)


@kernel
def copy_links(state: Slots, team: Team) -> int:
    """Put the users' links into the columns, and return the slot in which they next change."""
    redraw_slot, grades = NEVER, np.uint64(team.cuts.shape[1])
    for seat in range(np.uint64(len(state.users))):
        user = state.users[seat]
        state.columns[MEAN_RATE, seat] = user.mean_rate_kbps
        team.totals[SINR_DB, seat] = user.mean_sinr_db
        for k in range(grades):
            team.cuts[seat // np.uint64(16), k, seat % np.uint64(16)] = user.cuts[k]
        redraw_slot = min(redraw_slot, user.redraw_slot)
    return redraw_slot


@inlined
def _grade_rates(cell: Record, cuts: np.ndarray, seat: int, uniform: Lanes) -> Lanes:
    """For 16 seats, in each of several slots."""
    rates = full(uniform, 0)
    for k in range(cell.grades):
        cut = repeat(load(cuts, (seat >> 4, k, 0), 16), uniform)
        rates = where(reaches(uniform, cut), cell.rates_kbps[k], rates)
    return rates


@kernel
def draw_team_rates(
    state: Slots, tables: Tables, team: Team, offset: int, start: int, stop: int
) -> None:
    """Fill rows `start` to `stop` of `by_slot`, whose first is slot `offset` of the block.

    These are the very rates that each user would draw alone.
    """
    cell, users = state.cell[0], state.users
    if team.cuts.shape[1] == 0:
        for seat in range(len(users)):
            draw_rates(state.cell[seat & (len(state.cell) - 1)], users[seat], tables)
        transpose(users, len(users), len(users), start, state.by_slot)
        return
    block = cell.slot >> 6
    for seat in range(0, len(users), 16):
        streams = load(team.streams, seat, 16)
        for at in range(start >> 2, (stop + 3) >> 2):
            uniform = uniforms_across(team.keys, streams, block, FADING, at + (offset >> 2))
            if IS_WIDE:
                rates = _grade_rates(cell, team.cuts, seat, uniform)
                first, second = low_half(rates), high_half(rates)
            else:
                first = _grade_rates(cell, team.cuts, seat, low_half(uniform))
                second = _grade_rates(cell, team.cuts, seat, high_half(uniform))
            store_pair(state.by_slot, 4 * at, seat, first)
            store_pair(state.by_slot, 4 * at + 2, seat, second)
