"""From the mean powers at a user to its SINR, its rates and their law. Powers are linear."""

import math
from bisect import bisect
from itertools import pairwise

import numpy as np

TABLE_I = {  # Borst: kbit/s, and the dB that it needs
    38.4: -12.5, 76.8: -9.5, 102.6: -8.5, 153.6: -6.5, 204.8: -5.7, 307.2: -4.0,
    614.4: -1.0, 921.6: 1.3, 1228.8: 3.0, 1843.2: 7.2, 2457.6: 9.5,
}  # fmt: skip
FORMAT_SLOTS = {
    38.4: 16, 76.8: 8, 153.6: 4, 307.2: 2, 614.4: 1, 921.6: 2, 1228.8: 1, 1843.2: 1, 2457.6: 1,
}  # fmt: skip
LTE = {  # bits a symbol (TS 36.213), and the dB that they need (the Vienna simulator)
    0.1523: -6.9, 0.2344: -5.1, 0.3770: -3.2, 0.6016: -1.3, 0.8770: 0.8, 1.1758: 2.7, 1.4766: 4.7,
    1.9141: 6.5, 2.4063: 8.6, 2.7305: 10.4, 3.3223: 12.3, 3.9023: 14.2, 4.5234: 15.9,
    5.1152: 17.8, 5.5547: 19.8,
}  # fmt: skip


def from_db(level_db):
    return 10 ** (level_db / 10)


def effective(sinrs):
    return math.exp(sum(map(math.log1p, sinrs)) / len(sinrs)) - 1


def evdo_threshold(rate_kbps):
    """Table I, interpolated in dB against the logarithm of the rate."""
    for (low, low_db), (high, high_db) in pairwise(TABLE_I.items()):
        if rate_kbps <= high * (1 + 1e-9):
            part = math.log(rate_kbps / low) / math.log(high / low)
            return from_db(low_db + part * (high_db - low_db))
    raise ValueError(rate_kbps)


def rayleigh_ccdf(sinrs, noise, gains, antennas=1, load=1, cap=math.inf):
    """P(SINR >= each of `sinrs`), with the noise and the interferers' gains over the mean signal.

    The signal is a sum of exponentials, one for each antenna, so it exceeds a power Y just when a
    Poisson count of mean Y is less than their number. That count is the sum of a Poisson one for
    the noise and a geometric one for each interferer that is on.
    """
    sinrs, counts = np.asarray(sinrs, float), range(antennas)
    s = sinrs / np.maximum(1 - sinrs / cap, 1e-12)
    chances = [np.exp(-s * noise) * (s * noise) ** n / math.factorial(n) for n in counts]
    for gain in gains:
        none = 1 / (1 + s * gain)
        own = [load * none * (1 - none) ** n + (1 - load) * (n == 0) for n in counts]
        chances = [sum(chances[k] * own[n - k] for k in range(n + 1)) for n in counts]
    return sum(chances) * (sinrs < cap)


class Judge:
    """Makes comparisons, and remembers the closest: single precision may decide it otherwise."""

    closest = math.inf

    def reaches(self, value, least):
        self.closest = min(self.closest, abs(value / least - 1) if least else math.inf)
        return value >= least


class RateTable:
    """The nominal rates of the whole band, of which a subband carries `share`."""

    def __init__(self, tables, judge):
        rate, link, levels = tables.get("rate", {}), tables.get("link", {}), TABLE_I
        if link.get("model") == "evdo":
            levels = {kbps: TABLE_I[kbps] for kbps in FORMAT_SLOTS}
        elif rate.get("model") == "lte":
            symbols = tables["cell"]["bandwidth_khz"] * 168 / 180 * (1 - rate.get("overhead", 0))
            levels = {bits * symbols: level_db for bits, level_db in LTE.items()}
        self.rates_kbps, self.judge = list(levels), judge
        self.thresholds = [from_db(level_db) for level_db in levels.values()]
        self.share = (1 - link.get("overhead", 0)) / tables.get("channel", {}).get("subbands", 1)
        self.has_floor = link.get("model") == "harq"

    def needed(self, margin):
        """The reported SINR that each rate takes. Under HARQ, the first takes no margin."""
        needed = [threshold * margin for threshold in self.thresholds]
        return [self.thresholds[0], *needed[1:]] if self.has_floor else needed

    def rate_kbps(self, sinr, needed):
        reached = bisect(needed, sinr)
        for least in needed[max(reached - 1, 0) : reached + 1]:
            self.judge.reaches(sinr, least)
        return self.rates_kbps[reached - 1] if reached else 0

    def drawn_kbps(self, uniform, ccdf):
        """The highest rate whose chance the uniform number is within."""
        reached = sum(self.judge.reaches(chance, uniform) for chance in ccdf)
        return self.rates_kbps[reached - 1] if reached else 0

    def mean_kbps(self, ccdf):
        return float(np.diff(self.rates_kbps, prepend=0) @ ccdf)
