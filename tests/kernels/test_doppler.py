"""The complex gains of Doppler fading, against Clarke's model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from scipy import special, stats

from slotsim.kernels.core.philox import round_keys
from slotsim.kernels.core.records import zeros
from slotsim.kernels.core.simd import load
from slotsim.kernels.model import doppler
from slotsim.kernels.model.doppler import FADER, draw_samples, interpolate, plan_block


@njit
def _draw(keys, faders, paths, doppler_per_slot, blocks, plans, samples, out):
    for k, block in enumerate(blocks):
        plan_block(plans[0], doppler_per_slot, block)
        for at in range(0, len(paths), 8):
            draw_samples(
                keys, faders[at // 8], load(paths, at, 8), plans[0], samples, at, len(paths)
            )
        interpolate(plans[0], samples, len(paths), out[k])


def gains(doppler_per_slot, blocks, paths, stream=0, seed=1, faders=None):
    """[path, slot]"""
    paths, blocks = (np.array(paths, np.uint64) << 48) + stream, np.array(blocks)
    faders = zeros(len(paths) // 8, FADER) if faders is None else faders
    scratch = zeros(1, doppler.INTERPOLATOR), zeros((2, doppler.MOST_SAMPLES * len(paths)), "f4")
    out = np.zeros((len(blocks), len(paths), 2, 64), np.float32)
    _draw(round_keys(seed, 2), faders, paths, doppler_per_slot, blocks, *scratch, out)
    return np.hstack(out[:, :, 0] + 1j * out[:, :, 1])


def assert_mean(samples, expected, bias=0.0):
    """Rows are independent."""
    error = samples.std(axis=0) / np.sqrt(len(samples))
    assert np.all(abs(samples.mean(axis=0) - expected) < 4.5 * error + bias)


def test_the_first_slot_is_complex_gaussian():
    for gain in gains(0.01, [0], range(20_000))[:, [0, 17]].T:
        assert stats.kstest(abs(gain) ** 2, "expon").pvalue > 1e-4
        assert stats.kstest(np.angle(gain), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-4


def test_the_rayleigh_law_holds_far_into_both_tails():
    chances, below, above, count = np.array([1e-2, 1e-3, 1e-4, 1e-5]), 0, 0, 0
    for stream in range(20):
        power = (
            abs(gains(0.383, range(500), range(64), stream)).ravel() ** 2
        )  # the first zero of J0
        low, high, count = power[power < 0.02], power[power > 4], count + power.size
        below += (low[:, None] < -np.log1p(-chances)).sum(axis=0)
        above += (high[:, None] > -np.log(chances)).sum(axis=0)
    expected = count * chances  # 410 at the least
    assert np.all(abs(below - expected) < 4.5 * np.sqrt(expected))
    assert np.all(abs(above - expected) < 4.5 * np.sqrt(2 * expected))  # peaks come in clusters


@pytest.mark.parametrize("doppler_per_slot", [0.0025, 0.092, 0.4, 0.5])
def test_the_autocorrelation_is_j0_and_paths_are_independent(doppler_per_slot):
    gain = gains(doppler_per_slot, range(-20, 60), range(400))
    periods = np.array([0, 0.1, 0.25, 0.38, 0.6, 1.1, 1.6, 2.1, 3, 4.1, 5])
    lags = np.unique(np.round(periods / doppler_per_slot)).astype(int)

    def products(a, b):
        return np.stack([(a[:, k:] * b[:, : b.shape[1] - k]).mean(axis=1) for k in lags], axis=1)

    expected = special.j0(2 * np.pi * doppler_per_slot * lags)
    assert_mean(products(gain, gain.conj()), expected, bias=0.002 + 0.001 * lags * doppler_per_slot)
    assert_mean(products(gain, gain), 0)
    assert_mean(products(gain[::2], gain[1::2].conj()), 0)
    assert_mean(products(gain, gains(doppler_per_slot, range(-20, 60), range(400), 1).conj()), 0)


@pytest.mark.parametrize("doppler_per_slot", [1e-4, 0.0025, 0.05])
def test_the_change_from_slot_to_slot(doppler_per_slot):
    """It sets the level-crossing rate, and what old feedback loses."""
    steps = np.diff(gains(doppler_per_slot, range(10), range(4000)), axis=1)
    expected = 2 - 2 * special.j0(2 * np.pi * doppler_per_slot)
    assert_mean((abs(steps) ** 2).mean(axis=1) / expected, 1, bias=0.003)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(
    st.floats(1e-4, 0.5),
    st.lists(st.tuples(st.integers(-3, 8), st.integers(0, 1), st.integers(0, 1)), max_size=8),
    st.permutations([*range(15), 2**16 - 1]),
)
def test_a_gain_depends_on_nothing_that_its_fader_did_before(doppler_per_slot, visits, paths):
    faders, order = zeros(2, FADER), np.argsort(paths)
    for block, stream, seed in visits:
        fresh = gains(doppler_per_slot, range(-3, block + 1), sorted(paths), stream, seed)[:, -64:]
        used = gains(doppler_per_slot, [block], paths, stream, seed, faders)
        assert np.array_equal(used[order], fresh)
        paths, order = paths[::-1] if block == 5 else paths, 15 - order if block == 5 else order
