"""The groups of a results file that hold raw work: /resume, the tallies, and /flow_log."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from slotsim.campaign.checkpoint.files import Extent
from slotsim.campaign.checkpoint.store import Columns, Segment, Store, Work
from slotsim.storage import checksums
from slotsim.storage.layout import Variable
from slotsim.storage.reading import damaged, opened
from slotsim.storage.writing import create, write_variable

_INDEX = {
    "point": "Sweep point",
    "replication": "Replication",
    "bytes": "Length of the tally in `tallies`",
    "flows": "Rows in the flow log",
}
_OWNER = ("point", "replication")  # the flow log's leading columns
_WRITE_BYTES = 1 << 20


def write_archive(
    file: h5py.File,
    store: Store,
    points: Sequence[tuple[str, int]],
    log_units: Mapping[str, str],
    between: Callable[[], None],
) -> None:
    """Copy the tallies and flow log of each point, a fingerprint and its most replications."""
    fingerprints = [fingerprint for fingerprint, _ in points]
    entries = [
        (point, replication, store.work[fingerprint])
        for point, (fingerprint, most) in enumerate(points)
        for replication in range(min(store.work[fingerprint].count, most))
    ]
    if not entries:
        return
    index = np.array([(p, r, _length(w.tallies[r]), w.log_rows[r]) for p, r, w in entries])
    group = file.create_group("resume")
    group.attrs["numerics"] = "1"  # part of format 1; later versions end the fingerprints
    sizes = {"point": len(points), "tally": len(entries)}
    texts = np.array(fingerprints, dtype=object)
    write_variable(group, Variable("fingerprint", ("point",), texts, "1", "Fingerprint"), sizes)
    for (name, long_name), column in zip(_INDEX.items(), index.T, strict=True):
        write_variable(group, Variable(f"tally_{name}", ("tally",), column, "1", long_name), sizes)
    about = {"units": "1", "long_name": "Each replication's raw counters, packed"}
    data = create(group, "tallies", {"byte": int(index[:, 2].sum())}, about, dtype="u1")
    start, waiting = 0, bytearray()
    for number, (_, replication, work) in enumerate(entries, 1):
        waiting += work.packed(replication)
        if len(waiting) > _WRITE_BYTES or number == len(entries):
            data[start : start + len(waiting)] = np.frombuffer(waiting, np.uint8)
            start, waiting = start + len(waiting), bytearray()
            between()
    if flows := int(index[:, 3].sum()):
        _write_log(
            file.create_group("flow_log", track_order=True), entries, flows, log_units, between
        )


def read_archive(path: Path, store: Store) -> None:
    """Index a results file's work, leaving out damaged tallies."""
    with opened(path) as file:
        if "resume" not in file:
            return
        group = file["resume"]
        if not checksums.is_intact(group):
            raise damaged(path)
        has_log = "flow_log" in file and checksums.is_intact(file["flow_log"])
        fingerprints = group["fingerprint"].asstr()[()]
        index = zip(*(group[f"tally_{name}"][()].tolist() for name in _INDEX), strict=True)
        offset, row = group["tallies"].id.get_offset(), 0
        for point, replication, length, flows in index:
            work, extent = store.work[fingerprints[point]], Extent(path, offset, length)
            if _is_whole(extent):
                work.tallies[replication], work.log_rows[replication] = extent, flows
            for first in range(0, flows if has_log else 0, checksums.BLOCK_VALUES):
                end = min(first + checksums.BLOCK_VALUES, flows)
                load = partial(_read_log, path, slice(row + first, row + end))
                work.segments.setdefault(replication, []).append(Segment(first, end, load))
            offset, row = offset + length, row + flows


def _length(source: bytes | Extent) -> int:
    return source.length if isinstance(source, Extent) else len(source)


def _is_whole(extent: Extent) -> bool:
    try:
        zlib.decompress(extent.read())  # which verifies the stream's checksum
    except zlib.error:
        return False
    return True


def _write_log(
    group: h5py.Group,
    entries: list[tuple[int, int, Work]],
    flows: int,
    units: Mapping[str, str],
    between: Callable[[], None],
) -> None:
    datasets: dict[str, h5py.Dataset] = {}
    crcs: dict[str, int] = {}
    start = 0
    for point, replication, work in entries:
        for columns in work.log(replication):
            rows = len(next(iter(columns.values())))
            owner = np.full((rows, 2), (point, replication), np.int32).T
            for name, column in (dict(zip(_OWNER, owner, strict=True)) | columns).items():
                if name not in datasets:
                    about = {"units": units.get(name, "1")}
                    datasets[name] = create(group, name, {"flow": flows}, about, dtype=column.dtype)
                datasets[name][start : start + rows] = column
                crcs[name] = checksums.extended(crcs.get(name, 0), column)
            start += rows
            between()
    for name, crc in crcs.items():
        datasets[name].attrs[checksums.ATTRIBUTE] = crc


def _read_log(path: Path, rows: slice) -> Columns:
    with opened(path) as file:
        columns = file["flow_log"].items()
        return {name: data[rows] for name, data in columns if name not in (*_OWNER, "flow")}
