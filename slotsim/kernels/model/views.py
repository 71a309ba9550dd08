"""What is shown of a slot: to an agent before its choice, and to the timeline after it."""

import numpy as np

from slotsim.kernels.core.functions import exp
from slotsim.kernels.core.jit import inlined
from slotsim.kernels.core.simd import Lanes, iota, total, where

OBSERVED = (
    "rate_kbps", "average_kbps", "queue_kbit", "delay_s", "action_mask",
    "mean_rate_kbps", "weight", "user", "user_class",
)  # fmt: skip
# The rows of a view, which holds every cell's users end to end.
RATES, AVERAGES, QUEUES, DELAYS, MASK, MEAN_RATES, WEIGHTS, NUMBERS, CLASSES = range(len(OBSERVED))
LONGEST_QUEUE_KBIT = 1e6  # what an agent is shown instead of infinity

PROGRESS = np.dtype(  # of one cell that is stepped
    [
        ("reason", "i8"),  # why it stopped
        ("elapsed", "i8"),  # slots of the span, or subbands of the slot
        ("length", "i8"),  # of the span
        ("users", "i8"),  # whose averages decayed in the last step
        ("growth", "f8"),  # what it multiplied the product of the averages by, but for that decay
        ("sent_kbit", "f8"),
    ]
)

TIMELINE = np.dtype(
    [(name, "i8") for name in ("slot", "user")]
    + [(name, "i2") for name in ("class", "sector", "served")]
    + [(name, "f4") for name in ("sinr_db", "rate_kbps", "average_kbps", "queue_kbit", "sent_kbit")]
)

# Where a rate was drawn from one random number, its SINR is found by narrowing a grid of 64.
LOWEST_NEPERS, FIRST_STEP_NEPERS, NARROWINGS = -24.0, 0.875, 4


@inlined
def sinr_grid(low_nepers: float, step_nepers: float, first: int) -> Lanes:
    return exp((iota(np.float32, 16) + first) * step_nepers + low_nepers)


@inlined
def count_reached(uniform: float, ccdf: Lanes) -> float:
    return total(where(ccdf >= uniform, ccdf * 0 + 1, 0))
