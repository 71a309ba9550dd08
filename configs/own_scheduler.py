"""Proportional fair with a head start for young flows. Each slot goes to the highest score.

Arguments are picked by name from rate_kbps, mean_rate_kbps, average_kbps, weight, delay_s,
remaining_kbit, served_kbit and the names in scheduler.params.
"""

import math


def score(rate_kbps, average_kbps, weight, served_kbit, boost):
    head_start = 1 + boost * math.exp(-served_kbit / 100)
    return weight * head_start * rate_kbps / average_kbps
