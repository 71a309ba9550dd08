"""What a replication hands back, as bytes that can travel and be stored without pickle."""

import json
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr


class Record(NamedTuple):
    """A finished replication's tally, an unfinished one's snapshot, or some rows of its flow log.

    A log's rows are `first_row` up to `end_row`. A tally or snapshot counts only once the log is
    stored up to its `end_row`, so that resuming neither loses nor repeats a row.
    """

    kind: Literal["tally", "snapshot", "log"]
    fingerprint: str
    replication: int
    first_row: int
    end_row: int
    progress: float
    data: bytes


def pack(arrays: Mapping[str, np.ndarray], compress: bool = True) -> bytes:
    """A zlib stream of one JSON line of [name, dtype, shape], then each array's bytes."""
    plain = {name: np.asarray(array) for name, array in arrays.items()}
    header = [(name, _describe(array.dtype), array.shape) for name, array in plain.items()]
    parts = [json.dumps(header).encode(), b"\n", *(array.tobytes() for array in plain.values())]
    return zlib.compress(b"".join(parts), int(compress))


def unpack(data: bytes) -> dict[str, np.ndarray]:
    whole = zlib.decompress(data)
    offset = whole.index(b"\n") + 1
    arrays = {}
    for name, description, shape in json.loads(whole[:offset]):
        dtype = descr_to_dtype(description)
        if dtype.hasobject:
            raise ValueError(f"{name} is not a plain array")
        arrays[name] = np.ndarray(shape, dtype, whole, offset).copy()
        offset += arrays[name].nbytes
    return arrays


@lru_cache(maxsize=256)
def _describe(dtype: np.dtype) -> object:
    return dtype_to_descr(dtype)
