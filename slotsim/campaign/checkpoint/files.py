"""Checkpoint files: batches of records on disk, each whole, checked, and never changed.

A file is a SHA-256 of the rest, one JSON line that lists its records, and then their data.
"""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from slotsim.campaign.checkpoint.records import Record
from slotsim.storage.durable import replacing

_DIGEST_BYTES = hashlib.sha256().digest_size


class Extent(NamedTuple):
    """Where a record's data is, so that it need not stay in memory."""

    path: Path
    offset: int
    length: int

    def read(self) -> bytes:
        with self.path.open("rb", buffering=0) as file:
            file.seek(self.offset)
            return file.read(self.length)


Listing = list[tuple[Record, Extent]]  # the records without their data


def write_records(path: Path, records: Sequence[Record]) -> Listing:
    listing = [(*record[:-1], len(record.data)) for record in records]
    header = json.dumps({"records": listing}).encode() + b"\n"
    body = b"".join([header, *(record.data for record in records)])
    with replacing(path) as file:
        file.write(hashlib.sha256(body).digest())
        file.write(body)
    return _listing(path, header)


def read_records(path: Path) -> Listing | None:
    """What a file holds, or None if it is damaged."""
    with path.open("rb") as file:
        if file.read(_DIGEST_BYTES) != hashlib.file_digest(file, "sha256").digest():
            return None
        file.seek(_DIGEST_BYTES)
        try:
            return _listing(path, file.readline())
        except (ValueError, TypeError, LookupError, RecursionError):
            return None


def _listing(path: Path, header: bytes) -> Listing:
    content, offset = json.loads(header), _DIGEST_BYTES + len(header)
    records = []
    for *fields, length in content["records"]:
        record = Record._make([*fields, b""])
        counts = (record.replication, record.first_row, record.end_row, length)
        if not (
            record.kind in ("tally", "snapshot", "log")
            and isinstance(record.fingerprint, str)
            and all(isinstance(count, int) and count >= 0 for count in counts)
            and 0 <= record.progress <= 1
        ):
            raise ValueError("not a record")
        records.append((record, Extent(path, offset, length)))
        offset += length
    return records
