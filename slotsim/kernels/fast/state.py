"""What the shortcuts work on. A user is the model's, but its link holds a whole block's rates."""

from typing import NamedTuple

import numpy as np

from slotsim.kernels.core.records import layout
from slotsim.kernels.model.config import RADIO
from slotsim.kernels.model.markov import CHAIN_FIELDS
from slotsim.kernels.model.state import USER_FIELDS
from slotsim.kernels.model.views import PROGRESS

FIXED_SCORES, FEW_PF, GENERAL = range(3)  # the loops of serve.py

BLOCK_LINK = layout(  # gains are linear, with one lane a sector; the margin is folded into them
    log_snrs="(64,)f4",  # of each sector; before shadowing if `adds_shadowing`
    interference="(64,)f4",  # over the mean signal; 0 for the serving sector
    noise="f8",  # over the mean signal
    mean_sinr_db="f8",
    interferers="i8",  # sectors heard, the serving one among them; 0 on a single link
    redraw_slot="i8",  # when the shadowing changes
    x_m="f4",
    y_m="f4",
    penetration="f4",  # in nepers
    choice="f4",  # uniform: which of the sectors within the handover margin serves
    **CHAIN_FIELDS,
    carried_kbps="(64,)f4",  # under feedback delay: the rate, or 0 where the slot is lost
    rates_kbps="(64,)f4",  # offered to the scheduler in each slot of the block
    reported_sinr="(64,)f4",  # under feedback delay: the latest block that reports came from
    block="i8",  # that the rates are for
    stream="i8",  # of the user's random numbers
    mean_rate_kbps="f4",
    draws_rate_index="?",  # how one random number gives a rate, if it does: through `level_ccdf`,
    draws_power="?",  # or as the Rayleigh fading of a single link
    doppler_per_slot="f8",
    trace_start="i8",
    trace_stop="i8",
    trace_period_s="f8",
    trace_sinr_db="f8",
)


CELL_USER = layout(link=BLOCK_LINK, **USER_FIELDS)
RECORDER = layout(radio=RADIO, link=BLOCK_LINK, progress=PROGRESS, rows="i8", slot="i8")  # scratch

CELL_SECTOR = layout(
    slot="i8",
    users="i8",
    numbered="i8",  # the users who have come so far, blocked flows among them
    turn="i8",
    leaving="i8",  # the flow that finished in the last slot
    fair_slots="f8",  # the sum of 1 / users over slots
    lost_slots="i8",
    plugin_failed="?",
)


class Cell(NamedTuple):
    """One replication. Those present are the first `sector.users` of `users`."""

    sector: np.ndarray
    users: np.ndarray
    history: np.ndarray  # [user, slot]: past rates, for the score-based rule
    packets: np.ndarray  # each class's counters
    gaps: np.ndarray  # [class, bin]: between turns
    by_slot: np.ndarray  # scratch, [slot, user]: the block's rates
    columns: np.ndarray  # scratch, [row, user]
    plugin_state: np.ndarray  # scratch, [row, user]: what only a plug-in reads
