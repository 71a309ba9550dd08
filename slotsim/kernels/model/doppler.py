"""Complex gains of paths with Clarke's Doppler spectrum.

White Gaussian noise, at 2.5 samples a Doppler period, goes through a fixed filter and is then
interpolated to the slots. So a gain is exactly Gaussian, has no start to settle from, and is a
function of the keys, the path and the time alone.

A *fader* keeps the latest samples of eight paths. It is only a cache, which notices when it holds
other paths or another time: it starts as zeros, is never saved, and need not follow its user.
"""

import math

import numpy as np

from slotsim.kernels.core.functions import cos_turns, log
from slotsim.kernels.core.jit import inlined, kernel, lazy
from slotsim.kernels.core.philox import DOPPLER, path_words
from slotsim.kernels.core.records import BLOCK, Record, layout
from slotsim.kernels.core.simd import (
    Lanes,
    bits,
    full,
    iota,
    load,
    local_array,
    multiply_add,
    reinterpret,
    sqrt,
    store,
    to_float,
)

PATHS = 8  # of a fader
SAMPLES_PER_PERIOD = 2.5
REACH = 8  # samples that a slot is interpolated from
# The interpolation's kernel is Kaiser and Bessel's, I0(15 √y) - 1, as a series in y = 1 - z².
KERNEL_SERIES = np.array([7.5 ** (2 * k) / math.factorial(k) ** 2 for k in range(12, 0, -1)], "f4")
KERNEL_SERIES /= np.float32(math.fsum(KERNEL_SERIES))

# From validation/doppler_filter.py. The filter is symmetric.
_HALF = [
    -0.140614, 0.329101, -0.405921, 0.279139, 0.034361, -0.425686, 0.742373, -0.848896,
    0.680211, -0.271266, -0.248035, 0.692405, -0.883921, 0.718229, -0.211952, -0.486484,
    1.130129, -1.445487, 1.226339, -0.426326, -0.771737, 1.925723, -2.360077, 1.323190,
]  # fmt: skip
_TAPS = np.array(_HALF + _HALF[::-1], np.float32)
_TILE = 8  # samples that are made at a time
_RING = 64  # samples of noise; the first tile is repeated after them, so that no load wraps
_REFILL_TILES = len(_TAPS) // _TILE + 2
_ROUNDER = 1.5 * 2**23

FADER = layout(  # [real or imaginary, sample * path]
    noise=f"(2,{(_RING + _TILE) * PATHS})f4",
    samples=f"(2,{2 * _TILE * PATHS})f4",
    paths=f"({PATHS},)u8",
    keys=f"({PATHS},)u4",
    tile="i8",  # the later of the two in `samples`
)


@inlined
def _draw_noise(keys: np.ndarray, fader: Record) -> None:
    """Box and Muller's method on 20 and 12 bits, whose steps the filter smooths away."""
    words, place = local_array(np.uint32, 64), (fader.tile * _TILE & (_RING - 1)) * PATHS
    store(words, 0, path_words(keys, load(fader.paths, 0, PATHS), fader.tile, DOPPLER))
    for half in range(0, BLOCK, 32):
        word = load(words, half, 32)
        radius = sqrt(0 - log((to_float(reinterpret(word >> 12, np.int32)) + 0.5) * 2.0**-20))
        turns = to_float(reinterpret(word & 4095, np.int32)) * 2.0**-12
        for part in range(2):
            noise = radius * cos_turns(turns - 0.25 * part)
            store(fader.noise, (part, place + half), noise)
            store(fader.noise, (part, (place or _RING * PATHS) + half), noise)


@inlined
def _filter_noise(fader: Record, part: int) -> None:
    filtered, newest = full(iota(np.float32, BLOCK), 0), fader.tile * _TILE
    for age in range(len(_TAPS)):
        noise = load(fader.noise, (part, ((newest - age) & (_RING - 1)) * PATHS), BLOCK)
        filtered = multiply_add(noise, _TAPS[age], filtered)
    store(fader.samples, (part, 0), load(fader.samples, (part, BLOCK), BLOCK))
    store(fader.samples, (part, BLOCK), filtered)


@kernel
def _advance(keys: np.ndarray, fader: Record, tile: int) -> None:
    """Make `samples` end with a tile."""
    if not 0 <= tile - fader.tile <= _REFILL_TILES:
        fader.tile = tile - _REFILL_TILES
    while fader.tile < tile:
        fader.tile += 1
        _draw_noise(keys, fader)
        if tile - fader.tile < 2:
            for part in range(2):
                _filter_noise(fader, part)


@inlined
def _point_at(keys: np.ndarray, fader: Record, paths: Lanes, tile: int) -> None:
    same = (load(fader.paths, 0, PATHS) == paths) & (load(fader.keys, 0, 8) == load(keys, 0, 8))
    if bits(same) != 255:
        store(fader.paths, 0, paths)
        store(fader.keys, 0, load(keys, 0, PATHS))
        fader.tile = tile - _REFILL_TILES


@inlined
def _set_weights(start: float, step: float, latest: np.ndarray, weights: np.ndarray) -> None:
    """For each slot, its latest sample and the weights of those up to it."""
    for slot in range(0, BLOCK, 32):
        position = (iota(np.float32, 32) + slot) * step + start
        whole = (position - 0.5) + _ROUNDER
        store(latest, slot, reinterpret(whole, np.int32) & 255)
        fraction = position - (whole - _ROUNDER)
        for age in range(REACH):
            z = (fraction + (age - REACH // 2)) * (2 / REACH)
            y, series = 1 - z * z, full(z, KERNEL_SERIES[0])
            for k in range(1, len(KERNEL_SERIES)):
                series = multiply_add(series, y, KERNEL_SERIES[k])
            store(weights, age * BLOCK + slot, series * y)


@lazy
def draw_gains(
    keys: np.ndarray,
    faders: np.ndarray,
    paths: np.ndarray,
    doppler_per_slot: float,
    block: int,
    gains: np.ndarray,
) -> None:
    """Fill `gains[real or imaginary, slot, k]`, of mean power 1, for a block and each `paths[k]`.

    Any unsigned 64-bit number names a path, and there are eight for each of `faders`. A block may
    be negative. A fader that must jump in time, or change a path, takes some microseconds.
    """
    step = doppler_per_slot * SAMPLES_PER_PERIOD
    position = block * BLOCK * step
    first = np.int64(math.floor(position))
    latest, weights = local_array(np.int32, 64), local_array(np.float32, 512)
    _set_weights(position - first, step, latest, weights)
    for group in range(len(paths) // PATHS):
        fader, column = faders[group], group * PATHS
        _point_at(keys, fader, load(paths, column, PATHS), (first + latest[0]) >> 3)
        for slot in range(BLOCK):
            sample = first + latest[slot]
            if sample >> 3 != fader.tile:
                _advance(keys, fader, sample >> 3)
            real = imaginary = full(iota(np.float32, PATHS), 0)
            for age in range(REACH):
                row, weight = ((sample & 7) + _TILE - age) * PATHS, weights[age * BLOCK + slot]
                real = multiply_add(load(fader.samples, (0, row), PATHS), weight, real)
                imaginary = multiply_add(load(fader.samples, (1, row), PATHS), weight, imaginary)
            store(gains, (0, slot, column), real)
            store(gains, (1, slot, column), imaginary)
