"""Judging a simulated value by the spread of its replications, never by the product's intervals."""

from typing import NamedTuple

import numpy as np
from scipy import stats

RISK = 1e-4  # that one comparison fails by chance, whatever the seed


class Sample(NamedTuple):
    mean: np.ndarray
    error: np.ndarray  # the standard error
    count: int

    def half_width(self, risk=0.05):
        return self.error * stats.t.isf(risk / 2, self.count - 1)


def sampled(values, mean=None):
    """Independent samples along the first axis, NaN where one is missing. `mean` may be pooled."""
    values = np.ma.masked_invalid(np.asarray(values, dtype=float))
    error = np.ma.filled(values.std(axis=0, ddof=1) / np.sqrt(values.count(axis=0)), np.nan)
    mean = np.ma.filled(values.mean(axis=0), np.nan) if mean is None else np.asarray(mean)
    return Sample(mean, error, len(values))


def reported(estimate, index=...):
    """The value that the product reports, with the error of its replications' own values."""
    return sampled([np.asarray(each)[index] for each in estimate.values], estimate.mean[index])


def is_near(sample, expected, allowance=0.0):
    """Within Student's interval for all elements together, plus an absolute allowance."""
    gap = np.abs(sample.mean - expected)
    assert gap.size
    return bool(np.all(gap <= sample.half_width(RISK / gap.size) + allowance))


def assert_close(sample, expected, rel=1e-9, tol=0.0, precision=0.05, scale=None):
    """It agrees within chance and a known bias, and is precise enough for that to count.

    Each 95% half-width must be at most `precision` times `scale`, by default the expected value.
    """
    assert is_near(sample, expected, rel * np.abs(expected) + tol), (sample, expected)
    widths = sample.half_width() / np.abs(expected if scale is None else scale)
    assert np.all(widths <= precision), f"too noisy to judge: ± {np.max(widths):.2g} of the value"
