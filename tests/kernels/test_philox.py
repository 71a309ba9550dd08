import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from slotsim.kernels.core import philox
from slotsim.kernels.core.simd import load, store

KEYS = philox.round_keys(12345, 678)
WORD = st.integers(0, 2**32 - 1)


def plain_philox(counter, key):
    """Philox 4x32-10 as Salmon et al. define it."""
    (a, b, c, d), (k0, k1) = counter, key
    for _ in range(10):
        high0, low0 = divmod(0xD2511F53 * a, 2**32)
        high1, low1 = divmod(0xCD9E8D57 * c, 2**32)
        a, b, c, d = high1 ^ b ^ k0, low1, high0 ^ d ^ k1, low0
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return [a, b, c, d]


@numba.njit(_nrt=False)
def run_rounds(keys, lanes):
    rows = (
        load(lanes, (0, 0), 16),
        load(lanes, (1, 0), 16),
        load(lanes, (2, 0), 16),
        load(lanes, (3, 0), 16),
    )
    for row, value in enumerate(philox.philox(keys, *rows)):
        store(lanes, (row, 0), value)


@numba.njit(_nrt=False)
def fill_words(keys, stream, index, purpose, out):
    store(out, 0, philox.words(keys, stream, index, purpose))


@numba.njit(_nrt=False)
def fill_variates(keys, shape, out):
    for block in range(len(out) // 64):
        if shape:
            store(out, 64 * block, philox.gammas(keys, block % 7, block, np.int64(0), shape))
        else:
            uniform = philox.shared_uniforms(keys, block % 7, block, np.int64(0))
            store(out, 64 * block, philox.to_normal(uniform))


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # the known-answer tests of Random123
        ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([2**32 - 1] * 4, [2**32 - 1] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_published_vectors(counter, key, expected):
    lanes = np.repeat(np.array(counter, np.uint32), 16).reshape(4, 16)
    run_rounds(philox.round_keys(*key), lanes)
    assert lanes[:, 0].tolist() == expected == plain_philox(counter, key)


@given(
    st.tuples(WORD, WORD),
    st.integers(0, 2**48 - 1),
    st.integers(0, 2**48 - 1),
    st.integers(0, 9999),
)
def test_every_bit_of_stream_and_index_reaches_the_counter(key, stream, index, purpose):
    found = np.zeros(64, np.uint32)
    fill_words(philox.round_keys(*key), stream, index, purpose, found)
    upper = stream >> 32 << 16 | index >> 32
    counters = [(16 * purpose + k, index % 2**32, upper, stream % 2**32) for k in range(16)]
    expected = [word for counter in counters for word in plain_philox(counter, key)]
    assert found.tolist() == expected


@pytest.mark.parametrize("shape", [0.0, 0.5, 0.9, 1.5, 3.0, 100.0])
def test_normal_and_gamma_variates(shape):
    found = np.zeros(1 << 17, np.float32)
    fill_variates(KEYS, shape, found)
    law = stats.gamma(shape, scale=1 / shape) if shape else stats.norm()
    assert stats.kstest(found, law.cdf).pvalue > 1e-4
    halves = law.cdf(found).reshape(-1, 2, 32)  # Box and Muller's pairs are 32 lanes apart
    assert stats.pearsonr(halves[:, 0].ravel(), halves[:, 1].ravel()).pvalue > 1e-4
