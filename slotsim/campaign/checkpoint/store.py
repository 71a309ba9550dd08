"""An index of the work that is done, by fingerprint and replication."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from slotsim.campaign.checkpoint.files import Extent
from slotsim.campaign.checkpoint.records import Record, unpack

Columns = dict[str, np.ndarray]


class Deleted(Exception):
    """Files that hold the run's work have vanished. The argument is their path."""


class Segment(NamedTuple):
    """Some rows of one replication's flow log."""

    first_row: int
    end_row: int
    load: Callable[[], Columns]


@dataclass
class Work:
    """What there is of the replications of one fingerprint."""

    tallies: dict[int, bytes | Extent] = field(default_factory=dict)
    log_rows: dict[int, int] = field(default_factory=dict)  # of those that have a tally
    segments: dict[int, list[Segment]] = field(default_factory=dict)
    _count: int = 0

    @property
    def count(self) -> int:
        """The replications done from the first without a gap, which are those that results use."""
        while self._count in self.tallies:
            self._count += 1
        return self._count

    def packed(self, replication: int) -> bytes:
        return _read(self.tallies[replication])

    def first(self, count: int) -> Sequence[Columns]:
        return _Tallies(self, range(count))

    def rows_stored(self, replication: int) -> int:
        """How far the flow log runs without a gap."""
        end = 0
        for segment in self._in_order(replication):
            if segment.first_row <= end:
                end = max(end, segment.end_row)
        return end

    def log(self, replication: int) -> Iterator[Columns]:
        """A finished replication's flow log. Work redone after a crash overlaps, and is skipped."""
        end = 0
        for first_row, end_row, load in self._in_order(replication):
            if end_row > end:
                yield {name: column[end - first_row :] for name, column in load().items()}
                end = end_row

    def _in_order(self, replication: int) -> list[Segment]:
        return sorted(self.segments.get(replication, ()), key=lambda segment: segment.first_row)


@dataclass
class _Tallies(Sequence[Columns]):
    """Unpacked one at a time, as they are asked for."""

    work: Work
    replications: range

    def __len__(self) -> int:
        return len(self.replications)

    def __getitem__(self, index: Any) -> Any:
        chosen = self.replications[index]
        if isinstance(chosen, range):
            return _Tallies(self.work, chosen)
        return unpack(self.work.packed(chosen))


def _read(source: bytes | Extent) -> bytes:
    return source.read() if isinstance(source, Extent) else source


class Store:
    """Holds its records in memory. `Output` extends it to keep them on disk."""

    def __init__(self) -> None:
        self.work: defaultdict[str, Work] = defaultdict(Work)
        self.snapshots: dict[tuple[str, int], Record] = {}

    def add(self, record: Record) -> None:
        """Take a new record. The flow log is dropped, having nowhere to go."""
        if record.kind == "snapshot":
            self.snapshots[record.fingerprint, record.replication] = record
        elif record.kind == "tally":
            self.index(record, record.data)

    def index(self, record: Record, source: bytes | Extent) -> None:
        """Note where a tally, or a part of a log, is to be found."""
        work, replication = self.work[record.fingerprint], record.replication
        if record.kind == "tally":
            work.tallies[replication] = source
            work.log_rows[replication] = record.end_row
            self.snapshots.pop((record.fingerprint, replication), None)
        else:
            segment = Segment(record.first_row, record.end_row, lambda: unpack(_read(source)))
            work.segments.setdefault(replication, []).append(segment)

    def held(self) -> list[tuple[str, int]]:
        """The last finished replication of each fingerprint, and every unfinished one."""
        done = [(key, max(work.tallies)) for key, work in self.work.items() if work.tallies]
        return [*done, *self.snapshots]

    def adopt_unhashed(self, fingerprints: Iterable[str]) -> bool:
        """Take over work from before a scheduler's values were hashed, and say if there was any."""
        held = {key for key, _ in self.held()}
        moves = {old: key for key in fingerprints if key != (old := key.partition("@")[0]) in held}
        for old, key in moves.items():
            earlier, work = self.work.pop(old, Work()), self.work[key]
            work.tallies, work.log_rows = (
                earlier.tallies | work.tallies,
                earlier.log_rows | work.log_rows,
            )
            for replication, segments in earlier.segments.items():
                work.segments.setdefault(replication, []).extend(segments)
        self.snapshots = {(moves.get(key, key), r): s for (key, r), s in self.snapshots.items()}
        return bool(moves)

    def keep(self, is_wanted: Callable[[str, int], bool]) -> None:
        """Forget the other replications, and those whose flow log was lost with a damaged file."""
        for key, work in self.work.items():
            for replication, rows in list(work.log_rows.items()):
                if not is_wanted(key, replication) or rows > work.rows_stored(replication):
                    del work.tallies[replication], work.log_rows[replication]
        for (key, replication), snapshot in list(self.snapshots.items()):
            work = self.work[key]
            is_stale = replication in work.tallies or snapshot.end_row > work.rows_stored(
                replication
            )
            if is_stale or not is_wanted(key, replication):
                del self.snapshots[key, replication]

    def release(self, fingerprint: str) -> None:
        """No point needs these tallies any more."""
        del self.work[fingerprint]

    def flush_if_due(self) -> None:
        """Write the finished work that has waited long enough."""

    def checkpoint(self) -> None:
        """Write all finished work, and the snapshots."""
