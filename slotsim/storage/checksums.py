"""A CRC-32 on each dataset, since HDF5 returns damaged numbers as readily as sound ones."""

import math
import zlib
from collections.abc import Iterator

import h5py
import numpy as np

BLOCK_VALUES = 1 << 17  # read, written and compressed at a time
ATTRIBUTE, LABELS_ATTRIBUTE = "crc32", "labels_crc32"


def extended(crc: int, block: np.ndarray) -> int:
    """The checksum after one more block of rows. Text counts as its UTF-8."""
    if block.dtype.kind == "O":
        return zlib.crc32(
            b"".join(t if isinstance(t, bytes) else t.encode() for t in block.flat), crc
        )
    return zlib.crc32(block.tobytes(), crc)


def of_text(text: str) -> int:
    return zlib.crc32(text.encode())


def of_labels(file: h5py.File) -> int:
    """Of the name and versions that a file gives, and the names of its attachments."""
    labels = [file.attrs[key] for key in sorted(file.attrs) if key.endswith(("name", "_version"))]
    stored = file.get("attachments", {}).items()
    labels += [data.attrs["long_name"] for name, data in stored if name.startswith("file")]
    return of_text("\n".join(map(str, labels)))


def blocks(dataset: h5py.Dataset) -> Iterator[np.ndarray]:
    step = max(BLOCK_VALUES // math.prod(dataset.shape[1:]), 1)
    return (dataset[start : start + step] for start in range(0, len(dataset), step))


def is_intact(group: h5py.Group) -> bool:
    """Whether each dataset directly in the group, and the root's scenario, is as it was written."""
    if group.attrs.get(ATTRIBUTE, 0) != of_text(group.attrs.get("scenario", "")):
        return False
    for dataset in (group[name] for name in group):  # values() would hide one that cannot open
        if ATTRIBUTE in dataset.attrs:
            crc = 0
            try:
                for block in blocks(dataset):
                    crc = extended(crc, block)
            except OSError:  # a chunk that no longer decompresses
                return False
            if crc != dataset.attrs[ATTRIBUTE]:
                return False
    return True
