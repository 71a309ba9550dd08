"""A lazy kernel is compiled when a run first reaches it, and not before."""

import numpy as np
import pytest
from numba import njit

from slotsim.kernels.core.jit import lazy


@lazy
def _double_first(values: np.ndarray, times: int) -> float:
    values[0] *= 2 * times
    return values[0]


@lazy
def _cannot_compile(values: np.ndarray) -> None:
    values.no_such_thing()


@njit(nogil=True, _nrt=False)
def _caller(values, branch):
    if branch == 2:
        _cannot_compile(values)
    return _double_first(values, 1) if branch == 1 else 0.0


def test_only_the_branch_taken_is_compiled_and_its_errors_reach_python():
    values = np.array([3.0])
    assert _caller(values, 0) == 0
    assert not _double_first.dispatcher.signatures
    with pytest.raises(Exception, match="no_such_thing"):
        _caller(values, 2)
    assert [_caller(values, 1), _caller(values, 1)] == [6, 12]
