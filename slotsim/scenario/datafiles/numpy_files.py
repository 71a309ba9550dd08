"""The arrays of NumPy's .npy and .npz files. Nothing is unpickled."""

import io
import math
from functools import partial

import numpy as np
from numpy.lib import format as npy

from slotsim.errors import InputError
from slotsim.scenario.datafiles.arrays import Array
from slotsim.scenario.datafiles.table import damaged


def is_npy(content: bytes) -> bool:
    return content.startswith(npy.MAGIC_PREFIX)


def array(path: str, content: bytes) -> Array:
    stream = io.BytesIO(content)
    try:
        is_first = npy.read_magic(stream) == (1, 0)
        header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, is_fortran, dtype = header(stream)
    except Exception as error:  # the header is a Python literal, which can fail in many ways
        raise damaged(path, error) from None
    load = partial(_load, path, memoryview(content)[stream.tell() :], shape, is_fortran, dtype)
    return Array(shape, load, dtype.names or ())


def _load(
    path: str, data: memoryview, shape: tuple[int, ...], is_fortran: bool, dtype: np.dtype
) -> np.ndarray:
    if dtype.hasobject:
        cause = "holds pickled Python objects, which could run code; save plain numbers instead"
        raise InputError(f"{path} {cause}")
    try:
        values = np.frombuffer(data, dtype, math.prod(shape))
        return values.reshape(shape, order="F" if is_fortran else "C")
    except (ValueError, OverflowError) as error:
        raise damaged(path, error) from None
