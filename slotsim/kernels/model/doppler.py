"""Complex gains of paths with Clarke's Doppler spectrum.

White Gaussian noise, at 2.5 samples a Doppler period, goes through a fixed filter and is then
interpolated to the slots. So a gain is exactly Gaussian, has no start to settle from, and is a
function of the keys, the path and the time alone. Interpolation is linear, so subbands can be mixed
at the samples, which at walking speed come only every 70 slots.

A *fader* keeps the latest samples of eight paths. It is only a cache, which notices when it holds
other paths or another time: it starts as zeros, is never saved, and need not follow its user.
"""

import math

import numpy as np

from slotsim.kernels.core.functions import cos_turns, log
from slotsim.kernels.core.jit import inlined, kernel
from slotsim.kernels.core.philox import DOPPLER, path_words
from slotsim.kernels.core.records import BLOCK, NEVER, Record, layout
from slotsim.kernels.core.simd import (
    Lanes,
    bits,
    full,
    high_half,
    iota,
    load,
    local_array,
    low_half,
    maximum,
    multiply_add,
    permutation,
    prefetch,
    prefetch_all,
    reinterpret,
    repeat,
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
TAPS = np.array(_HALF + _HALF[::-1], np.float32)
_TILE = 8  # samples that are made at a time
_ROW = 2 * PATHS  # one sample of every path: the real parts, and then the imaginary ones
_RING = 64  # samples of noise; the first tile is repeated after them, so that no load wraps
_FILTER_TILES = len(TAPS) // _TILE  # of earlier noise that a tile needs
_KEPT_TILES = 8
_AHEAD = 3  # tiles are made four at a time, so that the noise is fetched from memory less often
_HALF_BLOCK = BLOCK // 2
MOST_SAMPLES = 96  # for a block, at a Doppler shift of half the slot rate

FADER = layout(
    noise=f"({(_RING + _TILE) * _ROW},)f4",
    samples=f"({_KEPT_TILES * _TILE * _ROW},)f4",  # a ring
    paths=f"({PATHS},)u8",
    keys=f"({PATHS},)u4",
    tile="i8",  # the last that was made
    first_tile="i8",  # of those in `samples`
)
INTERPOLATOR = layout(  # for one block at one Doppler shift
    weights=f"(2,{MOST_SAMPLES // 2 + 4},{_HALF_BLOCK})f4",  # [half of the block, sample, slot]
    starts="(2,)i8",  # each half's samples, counted from the block's first
    counts="(2,)i8",
    first_sample="i8",
    samples="i8",
    doppler_per_slot="f8",
    block="i8",
    makes_tiles="?",  # it needs samples that the block before did not
)

_by_sample = permutation(lambda n: [i // 16 * 8 + i % 8 + i // 8 % 2 * n for i in range(2 * n)])
_row_before = permutation(lambda n: range(n - _ROW, 2 * n - _ROW))
_row_after = permutation(lambda n: range(_ROW, n + _ROW))


@inlined
def _draw_noise(keys: np.ndarray, fader: Record) -> None:
    """Box and Muller's method on 20 and 12 bits, whose steps the filter smooths away."""
    words, place = local_array(np.uint32, 64), (fader.tile * _TILE & (_RING - 1)) * _ROW
    store(words, 0, path_words(keys, load(fader.paths, 0, PATHS), fader.tile, DOPPLER))
    for half in range(2):
        word = load(words, 32 * half, 32)
        radius = sqrt(0 - log((to_float(reinterpret(word >> 12, np.int32)) + 0.5) * 2.0**-20))
        turns = to_float(reinterpret(word & 4095, np.int32)) * 2.0**-12
        noise = _by_sample(radius * cos_turns(turns), radius * cos_turns(turns - 0.25))
        store(fader.noise, place + 64 * half, noise)
        store(fader.noise, (place or _RING * _ROW) + 64 * half, noise)


@inlined
def _place_of(sample: int) -> int:
    return (sample & (_KEPT_TILES * _TILE - 1)) * _ROW


@inlined
def _noise_at(fader: Record, sample: int, like: Lanes) -> Lanes:
    return load(fader.noise, (sample & (_RING - 1)) * _ROW, like)


@inlined
def _filter_noise(fader: Record) -> None:
    """Four samples at a time. Two windows slide towards each other, and share each tap."""
    filtered, row = iota(np.float32, 64), iota(np.float32, 16)
    for newest in range(fader.tile * _TILE, (fader.tile + 1) * _TILE, 4):
        oldest, filtered = newest - (len(TAPS) - 1), full(filtered, 0)
        newer, older = _noise_at(fader, newest, filtered), _noise_at(fader, oldest, filtered)
        for age in range(len(TAPS) // 2):
            filtered = multiply_add(newer + older, TAPS[age], filtered)
            newer = _row_before(repeat(_noise_at(fader, newest - age - 1, row), newer), newer)
            older = _row_after(older, repeat(_noise_at(fader, oldest + age + 4, row), older))
        store(fader.samples, _place_of(newest), filtered)


@kernel
def _advance(keys: np.ndarray, fader: Record, tile: int) -> None:
    """Make `samples` hold a tile. After a jump in time, the noise before it must be drawn too."""
    if tile != fader.tile + 1:
        fader.tile, fader.first_tile = tile - _FILTER_TILES - 1, tile
    while fader.tile < tile | _AHEAD:
        fader.tile += 1
        _draw_noise(keys, fader)
        if fader.tile >= tile:
            _filter_noise(fader)
    fader.first_tile = max(fader.first_tile, fader.tile - _KEPT_TILES + 1)


@inlined
def _point_at(keys: np.ndarray, fader: Record, paths: Lanes) -> None:
    """Empty a fader that holds other paths."""
    same = (load(fader.paths, 0, PATHS) == paths) & (load(fader.keys, 0, 8) == load(keys, 0, 8))
    if bits(same) != 255:
        store(fader.paths, 0, paths)
        store(fader.keys, 0, load(keys, 0, PATHS))
        fader.tile = -NEVER


@kernel
def draw_samples(
    keys: np.ndarray, fader: Record, paths: Lanes, plan: Record, samples: np.ndarray, column: int,
    width: int,
) -> None:  # fmt: skip
    """Put the samples that a block needs in `samples[real or imaginary]`, a row of `width` each.

    Any unsigned 64-bit number names a path. A fader that must jump in time, or change a path, takes
    a microsecond or two.
    """
    _point_at(keys, fader, paths)
    for k in range(plan.samples):
        sample = plan.first_sample + k
        if not fader.first_tile <= sample >> 3 <= fader.tile:
            _advance(keys, fader, sample >> 3)
        both = load(fader.samples, _place_of(sample), _ROW)
        store(samples, (0, k * width + column), low_half(both))
        store(samples, (1, k * width + column), high_half(both))


@kernel
def plan_block(plan: Record, doppler_per_slot: float, block: int) -> None:
    """Find the samples that a block needs, and their weights in each slot. It may be negative."""
    if plan.doppler_per_slot == doppler_per_slot and plan.block == block:
        return
    plan.doppler_per_slot, plan.block = doppler_per_slot, block
    step = doppler_per_slot * SAMPLES_PER_PERIOD
    for half in range(2):
        position = (block * BLOCK + half * _HALF_BLOCK) * step
        first = np.int64(math.floor(position)) - (REACH - 1)
        if half == 0:
            plan.first_sample = first
        plan.starts[half] = first - plan.first_sample
        plan.counts[half] = np.int64(math.floor(position + (_HALF_BLOCK - 1) * step)) - first + 1
        for k in range(plan.counts[half]):
            z = (iota(np.float32, 32) * step + (position - first - k - REACH / 2)) * (2 / REACH)
            y, series = maximum(1 - z * z, 0), full(z, KERNEL_SERIES[0])
            for term in range(1, len(KERNEL_SERIES)):
                series = multiply_add(series, y, KERNEL_SERIES[term])
            store(plan.weights, (half, k, 0), series * y)
    plan.samples = plan.starts[1] + plan.counts[1]
    last = plan.first_sample + plan.samples - 1
    before = np.int64(math.floor((block * BLOCK - 1) * step))
    plan.makes_tiles = last >> 3 | _AHEAD != before >> 3 | _AHEAD


@inlined
def interpolate(plan: Record, samples: np.ndarray, width: int, amplitudes: np.ndarray) -> None:
    """From `samples` to `amplitudes[path, real or imaginary, slot]`, for an even number of paths.

    Each slot is a weighted sum of the eight samples up to it, and the other weights are 0.
    """
    for half in range(2):
        for path in range(0, len(amplitudes), 2):  # two at once keep the processor busy
            x = y = u = v = full(iota(np.float32, 32), 0)
            real, imaginary = samples[0], samples[1]
            at, one = np.uint64(plan.starts[half] * width + path), np.uint64(1)
            for k in range(plan.counts[half]):
                weights = load(plan.weights, (half, k, 0), 32)
                x, u = multiply_add(weights, real[at], x), multiply_add(weights, real[at + one], u)
                y = multiply_add(weights, imaginary[at], y)
                v = multiply_add(weights, imaginary[at + one], v)
                at += np.uint64(width)
            store(amplitudes, (path, 0, half * _HALF_BLOCK), x)
            store(amplitudes, (path, 1, half * _HALF_BLOCK), y)
            store(amplitudes, (path + 1, 0, half * _HALF_BLOCK), u)
            store(amplitudes, (path + 1, 1, half * _HALF_BLOCK), v)


@inlined
def prefetch_fader(faders: np.ndarray, tap: int, plan: Record) -> None:
    """A network's faders far exceed the caches, so the next user's are fetched ahead of time."""
    if tap < len(faders):
        fader = faders[tap, 0]
        prefetch_all(fader.paths)
        prefetch_all(fader.keys)
        for sample in range(plan.first_sample, plan.first_sample + plan.samples):
            prefetch(fader.samples, 4 * _place_of(sample))
        if plan.makes_tiles:
            prefetch_all(fader.noise)
