"""The kernels' histogram bins. Imports no Numba, so that results can be read without it.

Bins divide each octave into equal steps, so a value's bin is the top bits of its float.
"""

import numpy as np

DELAY_STEP_BITS = 5
DELAY_OCTAVES = (-30, 40)
DELAY_BINS = (DELAY_OCTAVES[1] - DELAY_OCTAVES[0]) << DELAY_STEP_BITS
COUNT_BINS = 256 + 128 * 32
GAP_BINS = 64 + 32 * 24


def delay_edges_s() -> np.ndarray:
    """The lower edges of the bins of flow delay, and in kbit/s those of perceived throughput."""
    steps = 1 + np.arange(2**DELAY_STEP_BITS) / 2**DELAY_STEP_BITS
    return (2.0 ** np.arange(*DELAY_OCTAVES)[:, None] * steps).ravel()


def perceived_bins(kbps: np.ndarray) -> np.ndarray:
    """The first takes anything below it, as it does 0."""
    return np.searchsorted(delay_edges_s()[1:], kbps, "right")


def count_edges() -> np.ndarray:
    """The same for queue lengths and packet delays: one a count to 256, then 128 an octave."""
    octaves = np.arange(128, 256) * 2.0 ** np.arange(1, 33)[:, None]
    return np.concatenate([np.arange(256), octaves.ravel()])


def gap_edges() -> np.ndarray:
    """The same for the slots between turns: one a count to 64, then 32 an octave."""
    octaves = np.arange(32, 64) * 2.0 ** np.arange(1, 25)[:, None]
    return np.concatenate([np.arange(64), octaves.ravel()])
