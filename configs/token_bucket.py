"""Proportional fair with a guaranteed minimum rate.

A user earns tokens at the minimum rate, and spends them on what it is sent. While it is behind,
its tokens pile up and raise its score, until it wins the slots that it needs.
"""


def score(rate_kbps, average_kbps, weight, tokens_kbit, doubling_kbit):
    return weight * (1 + tokens_kbit / doubling_kbit) * rate_kbps / average_kbps


def update(tokens_kbit, sent_kbit, slot_s, min_kbps, depth_kbit):
    return min(max(tokens_kbit + min_kbps * slot_s - sent_kbit, 0.0), depth_kbit)
