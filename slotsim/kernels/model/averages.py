"""Each user's smoothed throughput, which PF and its relatives divide the rate by.

With a window of W slots, and r(t) the rate that the user was sent in slot t, or 0 (Wu, equation 2):

    T(t + 1) = (1 - 1 / W) T(t) + r(t) / W

That would touch every user in every slot. But all decay alike, by d = 1 - 1 / W, so k slots into a
block the same T is

    T(k) = d^k (T(0) + sum over j < k of r(j) / (W d^(j + 1)))

The AVERAGE row holds T(0), and the CREDIT row the sum, which only a user who is served adds to.
"""

import numpy as np

from slotsim.kernels.core.jit import inlined
from slotsim.kernels.core.records import Record
from slotsim.kernels.core.simd import Lanes, load
from slotsim.kernels.model.state import AVERAGE, CREDIT

LEAST_AVERAGE_KBPS = 1e-15  # keeps every score finite


@inlined
def average_kbps(policy: Record, columns: np.ndarray, index: int, elapsed: int) -> float:
    """T, `elapsed` slots into the block."""
    return (columns[AVERAGE, index] + columns[CREDIT, index]) * policy.decay[elapsed]


@inlined
def undecayed_averages(columns: np.ndarray, first: int) -> Lanes:
    """T / d^k of 16 users."""
    return load(columns, (AVERAGE, first), 16) + load(columns, (CREDIT, first), 16)


@inlined
def credit(policy: Record, columns: np.ndarray, index: int, elapsed: int, kbps: float) -> None:
    """Add r / W to the T that the user will have in the next slot."""
    columns[CREDIT, np.uint64(index)] += kbps * policy.credit_scale[elapsed]


@inlined
def first_average_kbps(policy: Record, mean_rate_kbps: float, present: int) -> float:
    """A newcomer starts with what round robin would give it, or else with nothing."""
    return max(0.0 if policy.starts_at_zero else mean_rate_kbps / present, LEAST_AVERAGE_KBPS)


@inlined
def settle_average(policy: Record, scheduler: Record, credit_kbps: float, slots: int) -> None:
    """Start a new T(0), in the double precision that long windows need."""
    average_kbps = (scheduler.average_kbps + credit_kbps) * policy.decay[slots]
    scheduler.average_kbps = max(average_kbps, LEAST_AVERAGE_KBPS)
