"""Design the filter of `kernels/model/doppler.py`: `python -m validation.doppler_filter`.

The taps are fitted by least squares, so that the autocorrelation after interpolation is J0. It
prints the first half of them, and the error that is left.
"""

import numpy as np
from scipy import optimize, special

from slotsim.kernels.model.doppler import KERNEL_SERIES, REACH, SAMPLES_PER_PERIOD

_TAPS = 48
_TIMES = np.arange(-8 * REACH, 8 * REACH + 1) / 16  # in samples
_KERNEL = np.polyval([*KERNEL_SERIES, 0], 1 - (_TIMES * 2 / REACH) ** 2)
_LAGS = np.arange(288) / 4
_PERIODS = _LAGS / SAMPLES_PER_PERIOD
_OVERLAPS = np.interp(
    _LAGS[:, None] - np.arange(1 - _TAPS, _TAPS),
    np.arange(-16 * REACH, 16 * REACH + 1) / 16,
    np.correlate(_KERNEL, _KERNEL, "full") / 16,
)


def autocorrelation(half):
    taps = np.concatenate([half, half[::-1]])
    return _OVERLAPS @ np.correlate(taps, taps, "full")


def errors(half):
    return autocorrelation(half) - special.j0(2 * np.pi * _PERIODS)


def design():
    """It starts from the root of Clarke's spectrum, over the interpolation's own response."""
    angles = (np.arange(400) + 0.5) / 400 * np.pi / 2
    turns = 2 * np.pi * np.cos(angles) / SAMPLES_PER_PERIOD
    response = np.cos(turns[:, None] * _TIMES) @ _KERNEL
    half = np.cos(turns * (np.arange(-_TAPS // 2, 0)[:, None] + 0.5)) @ (
        np.sqrt(np.sin(angles)) / response
    )
    half /= np.sqrt(autocorrelation(half)[0])
    weights = np.where(_LAGS < 0.6, 10, 1) / (1 + (_PERIODS / 3) ** 3)  # short lags matter most
    half = optimize.least_squares(lambda h: weights * errors(h), half, method="lm").x
    return half / np.sqrt(autocorrelation(half)[0])


if __name__ == "__main__":
    fitted = design()
    print(", ".join(f"{tap:.6f}" for tap in fitted))
    for periods in (2, 3, 5, 8, 28):
        print(f"Up to {periods} periods: {abs(errors(fitted))[periods >= _PERIODS].max():.4f}")
