"""Driving several replications of backlogged users through the vector lanes together."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from slotsim.engines.bounds import field
from slotsim.engines.slots.cell import CellReplication, scratch
from slotsim.engines.slots.setup import fills_slots
from slotsim.kernels.core.jit import Entry
from slotsim.kernels.core.philox import keys_across
from slotsim.kernels.core.records import BLOCK, zeros
from slotsim.kernels.fast.batch import FIELDS, Batch
from slotsim.kernels.fast.batched_loop import run_batch
from slotsim.kernels.fast.state import CELL_USER, Cell
from slotsim.kernels.model.config import CONFIG
from slotsim.kernels.model.state import NUMBER, STATE, TILE, USER_CLASS, USERS, WEIGHT
from slotsim.scenario import Scenario

_MOST_COLUMNS = 512  # users alone fill the vectors well before this


def replication_class(scenario: Scenario) -> type[CellReplication]:
    traits, has_flows = scenario.scheduler.traits, bool(scenario.most_flows)
    suits = fills_slots(scenario) and traits.has_feedback and not (traits.reads_queues or has_flows)
    return BatchedReplication if suits else CellReplication


def _raw(records: np.ndarray) -> np.ndarray:
    """NumPy copies records field by field, and plain bytes many times faster."""
    return records.view(f"V{records.itemsize}")


def _columns(cell: Cell, keys: np.ndarray, rates: int) -> Batch:
    users, (_, width) = cell.users, cell.columns.shape
    batch = Batch(
        totals=zeros((len(FIELDS), width), np.float64),
        keys=zeros((keys.shape[1], 16), np.uint32),
        streams=zeros(width, np.uint64),
        gaps=np.zeros((len(keys), *cell.gaps.shape), np.int64),
        level_ccdf=zeros((width // 16, rates, 16), np.float32),
    )
    batch.totals[:, : len(users)] = [field(users, path) for path in FIELDS]
    batch.keys[:] = keys_across(np.tile(keys, (16 // len(keys), 1)))
    batch.streams[: len(users)] = users["link"]["stream"]
    cell.columns[WEIGHT, : len(users)] = users["scheduler"]["weight"]
    return batch


def _show_plugin_state(cell: Cell, users: np.ndarray, members: int) -> None:
    """Lay out what only a plug-in reads. It must not see the spare lanes."""
    count, size = users.shape
    plugin_state, own = cell.plugin_state[:, : users.size], cell.users["scheduler"]
    cell.columns[USERS, : users.size] = np.tile(count * (np.arange(size) < members), count)
    plugin_state[NUMBER], plugin_state[USER_CLASS] = own["number"], cell.users["flow"]["user_class"]
    plugin_state[STATE:] = own["state"][:, : len(plugin_state) - STATE].T


class BatchedReplication(CellReplication):
    @staticmethod
    def group_size(scenario: Scenario) -> int:
        users = sum(group.count for group in scenario.classes.values())
        return next((size for size in (8, 4, 2) if size * users <= _MOST_COLUMNS), 1)

    @staticmethod
    def kernel(scenario: Scenario) -> Entry:
        return run_batch

    def run_to(self, until: int, budget: int) -> bool:
        return self._run_together([self], until, budget)

    def _run_together(self, batch: "Sequence[BatchedReplication]", until: int, budget: int) -> bool:
        count, size = self._permanent, 1 << (len(batch) - 1).bit_length()
        configs, users = zeros(size, CONFIG), zeros((count, size), CELL_USER)
        for lane in range(size):  # a spare lane repeats a member
            member = batch[lane % len(batch)]
            _raw(configs)[lane] = _raw(member.setup.config)[0]
            _raw(users)[:, lane] = _raw(member.state.users)[:count]
        is_direct, radios = users["link"]["draws_rate_index"].all(), configs["radio"]
        arrays = scratch(self.scenario, users.size, TILE if is_direct else BLOCK)
        cell = self.state._replace(users=users.reshape(-1), **arrays)
        columns = _columns(cell, radios["keys"], radios["rate_count"][0] * is_direct)
        if self.scenario.scheduler.plugin:
            _show_plugin_state(cell, users, len(batch))
        reason = run_batch(cell, self.setup._replace(config=configs), columns, until, budget)
        for path, totals in zip(FIELDS, columns.totals, strict=True):
            field(cell.users, path)[:] = totals[: users.size]
        state = cell.plugin_state[STATE:, : users.size]
        cell.users["scheduler"]["state"][:, : len(state)] = state.T
        if is_direct:  # leave the last slot's rates where the single loop does
            last = self.slot - 1
            cell.users["link"]["rates_kbps"][:, last % BLOCK] = cell.by_slot[
                last % TILE, : users.size
            ]
        for lane, member in enumerate(batch):
            member.state.sector[0] = cell.sector[0]
            member.state.gaps[:] += columns.gaps[lane]
            _raw(member.state.users)[:count] = _raw(users)[:, lane]
        return self._handle(reason)

    @classmethod
    def advance_all(cls, replications: "Sequence[BatchedReplication]", effort: float) -> None:
        def position(member: BatchedReplication) -> tuple[int, float]:
            return member.slot, member._next_mark

        for _, level in groupby(sorted(replications, key=position), position):
            members = list(level)
            size = cls.group_size(members[0].scenario)
            for first in range(0, len(members), size):
                batch = members[first : first + size]
                lead, budget = batch[0], int(2 * batch[0]._chunk * effort)
                while not lead.done and lead._run_together(
                    batch, lead._slot_of(lead._next_mark), budget
                ):
                    for member in batch:
                        member._pass_mark()
                    budget //= 2
