"""The stated error bounds of the approximated functions."""

import numba
import numpy as np
import pytest
from scipy import special

from slotsim.kernels.core import functions
from slotsim.kernels.core.simd import load, store

COUNT = 1 << 20
BOUND = 4e-7


def applied(function, x):
    @numba.njit(_nrt=False)
    def apply(x, y):
        for start in range(0, len(x), 16):
            store(y, start, function(load(x, start, 16)))

    x = np.asarray(x, np.float32)
    y = np.empty_like(x)
    apply(x, y)
    return x.astype(float), y


@pytest.mark.parametrize(
    ("function", "exact", "pieces"),
    [
        (functions.log, np.log, [np.geomspace(2e-38, 3e38, COUNT), np.linspace(0.5, 2, COUNT)]),
        (functions.log1p, np.log1p, [np.geomspace(1e-30, 1e30, COUNT), np.linspace(0, 3, COUNT)]),
        (functions.exp, np.exp, [np.linspace(-87, 88, COUNT), np.linspace(-1, 1, COUNT)]),
    ],
    ids=["log", "log1p", "exp"],
)
def test_relative_error(function, exact, pieces):
    x, y = applied(function, np.concatenate(pieces))
    np.testing.assert_allclose(y, exact(x), rtol=BOUND, atol=0)


def test_exp_beyond_its_range():
    _, y = applied(functions.exp, [-1e4, -87.5, 88.5, 1e4] * 4)
    assert list(y[:2]) == [0, 0]
    assert y[2] == y[3] == pytest.approx(np.exp(88))


def test_cosine():
    turns = np.concatenate([np.linspace(-2, 2, COUNT), np.linspace(-4e6, 4e6, COUNT)])
    x, y = applied(functions.cos_turns, turns)
    np.testing.assert_allclose(y, np.cos(2 * np.pi * (x % 1)), rtol=0, atol=BOUND)


def test_incomplete_gamma():
    tails = numba.njit(lambda shape, x: functions.gamma_tails(shape, x))
    for shape in (0.5, 1, 1.7, 3, 40, 1000):
        quantiles = special.gammaincinv(shape, [1e-30, 1e-9, 0.01, 0.3, 0.5, 0.7, 0.99, 1 - 1e-12])
        for x in (0.0, shape + 1.0, *quantiles):
            exact = special.gammainc(shape, x), special.gammaincc(shape, x)
            np.testing.assert_allclose(tails(float(shape), x), exact, rtol=1e-10)
