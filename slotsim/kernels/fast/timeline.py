"""Recording a cell's slots: a row for each user who is present."""

import math

import numpy as np

from slotsim.kernels.core.functions import log
from slotsim.kernels.core.jit import (
    AWAITS_CHOICE,
    BUDGET_SPENT,
    PLUGIN_FAILED,
    entry,
    inlined,
    lazy,
)
from slotsim.kernels.core.philox import FADING, uniforms
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.core.simd import copy_record, lane, load, store
from slotsim.kernels.fast.fading import draw_sinr
from slotsim.kernels.fast.link import capped
from slotsim.kernels.fast.rate_law import set_rate_law
from slotsim.kernels.fast.serve import choose_user, serve_slot
from slotsim.kernels.fast.state import Cell
from slotsim.kernels.fast.stepping import is_over, next_span, unsent_kbit
from slotsim.kernels.model import views
from slotsim.kernels.model.averages import average_kbps
from slotsim.kernels.model.config import MARKOV, Setup, Tables
from slotsim.kernels.model.flows import Flows
from slotsim.kernels.model.state import NOBODY


@lazy
def _quantile(radio: Record, link: Record, tables: Tables, uniform: float) -> float:
    """The SINR that is reached with the chance `uniform`. It overwrites both records."""
    low, step, radio.rate_count = views.LOWEST_NEPERS, views.FIRST_STEP_NEPERS, BLOCK
    for _ in range(views.NARROWINGS):
        for first in range(0, BLOCK, 16):
            store(radio.thresholds, first, views.sinr_grid(low, step, first))
        set_rate_law(radio, link, tables)
        reached = views.count_reached(uniform, load(link.level_ccdf, 0, BLOCK))
        low, step = low + step * max(reached - 1, 0), step / BLOCK
    return math.exp(low + step * BLOCK / 2)


@lazy
def _drawn_sinr(radio: Record, link: Record, tables: Tables, slot: int) -> float:
    return lane(draw_sinr(radio, link, slot >> 6, tables), slot & (BLOCK - 1))


@inlined
def _sinr(radio: Record, link: Record, tables: Tables, slot: int, spare: Record) -> float:
    """Less the margin. A Markov chain has only a grade, so that grade's median stands for it."""
    drawn, offset = uniforms(radio.keys, link.stream, slot >> 6, FADING), slot & (BLOCK - 1)
    uniform = float(np.float64(lane(drawn, offset)))
    if radio.memory == MARKOV:
        above, below = 1.0, 0.0
        for k in range(radio.rate_count):
            if radio.rates_kbps[k] <= link.rates_kbps[offset]:
                above = link.level_ccdf[k]
            else:
                below = max(below, link.level_ccdf[k])
        uniform = (above + below) / 2
    elif link.draws_power:
        return lane(capped(radio, log(drawn) * (-1 / link.noise)), offset)
    elif not link.draws_rate_index:
        return _drawn_sinr(radio, link, tables, slot)
    copy_record(spare.radio, radio)
    copy_record(spare.link, link)
    return _quantile(spare.radio, spare.link, tables, uniform)


@entry
def record_cell(
    cell: Cell, setup: Setup, traffic: Flows, until: int, last: int, rows: np.ndarray,
    spares: np.ndarray,
) -> int:  # fmt: skip
    """Run towards `until` as `run_cell` does, but only up to slot `last` or the end of `rows`."""
    config, sector, spare = setup.config[0], cell.sector[0], spares[0]
    progress = spare.progress
    while not sector.plugin_failed:
        if is_over(cell, progress):
            reason = next_span(cell, setup, traffic, progress, until)
            if reason != AWAITS_CHOICE:
                return reason
        elapsed, own = progress.elapsed, rows[spare.rows : spare.rows + sector.users]
        slot, offset = sector.slot + elapsed, (sector.slot + elapsed) & (BLOCK - 1)
        if slot == last or len(own) < sector.users:
            return BUDGET_SPENT
        for index in range(sector.users):
            user, row = cell.users[index], own[index]
            row.slot, row.user, row["class"] = slot, user.scheduler.number, user.flow.user_class
            sinr = _sinr(config.radio, user.link, setup.tables, slot, spare) * config.radio.margin
            row.sinr_db, row.rate_kbps = 10 * math.log10(sinr), user.link.rates_kbps[offset]
            row.average_kbps = average_kbps(config.policy, cell.columns, index, elapsed)
            row.queue_kbit = max(unsent_kbit(user, setup.classes, slot), 0.0)
        if sector.users:
            letter = setup.frame[slot % len(setup.frame)]
            index = choose_user(cell, config.policy, letter, offset, elapsed)
            sent_kbit = serve_slot(cell, setup, index, offset, elapsed)
            if index != NOBODY:
                own[index].served, own[index].sent_kbit = 1, sent_kbit
        progress.elapsed, spare.rows, spare.slot = elapsed + 1, spare.rows + sector.users, slot + 1
    return PLUGIN_FAILED
