"""The loops that a researcher would write in an afternoon, in Numba, to compare with.

Each draws every path in every slot, looks the rate up with `searchsorted`, and updates every user.
Nothing is allocated inside a loop, and nothing that is constant is computed there. The random
numbers are NumPy's fastest: a `Generator` with SFC64.
"""

import math

import numpy as np
from numba import njit

THRESHOLDS = 10 ** (np.array([-12.5, -9.5, -8.5, -6.5, -5.7, -4, -1, 1.3, 3, 7.2, 9.5]) / 10)
RATES_KBPS = np.array(
    [0, 38.4, 76.8, 102.6, 153.6, 204.8, 307.2, 614.4, 921.6, 1228.8, 1843.2, 2457.6]
)
SLOT_S = 1 / 600
WINDOW = 100


def generator():
    return np.random.Generator(np.random.SFC64(1))


@njit(inline="always")
def _cell_rate(snrs, user, rng):
    unwanted = 1.0
    for site in range(1, snrs.shape[1]):
        unwanted += snrs[user, site] * rng.standard_exponential()
    sinr = snrs[user, 0] * rng.standard_exponential() / unwanted
    return RATES_KBPS[np.searchsorted(THRESHOLDS, sinr, side="right")]


@njit(error_model="numpy")
def proportional_fair(snrs, slots, rng):
    """Slot shares of permanent users, from each one's mean SNR to every site."""
    users = len(snrs)
    averages, rates, served = np.full(users, 100.0), np.zeros(users), np.zeros(users)
    for _ in range(slots):
        best, winner = -1.0, 0
        for user in range(users):
            rates[user] = _cell_rate(snrs, user, rng)
            if rates[user] / averages[user] > best:
                best, winner = rates[user] / averages[user], user
        for user in range(users):
            averages[user] *= 1 - 1 / WINDOW
        averages[winner] += rates[winner] / WINDOW
        served[winner] += 1
    return served / slots


@njit(error_model="numpy")
def borst(case, arrivals_per_s, slots, rng):
    """Mean flows in case IA, IB or IC (0, 1, 2). All flows are alike, so S* takes the best rate."""
    remaining, flows, area = np.zeros(20), 0, 0
    arrival_s = rng.standard_exponential() / arrivals_per_s
    for slot in range(slots):
        while arrival_s <= slot * SLOT_S:
            if flows < 20:
                remaining[flows] = 480.0
                flows += 1
            arrival_s += rng.standard_exponential() / arrivals_per_s
        area += flows
        best, winner, tied = 0.0, -1, 0
        for flow in range(flows):
            snr = rng.standard_exponential()
            if case == 0:
                rate = 400 * snr
            elif case == 1:
                rate = 800 * math.log(1 + snr)
            else:
                rate = RATES_KBPS[np.searchsorted(THRESHOLDS, snr, side="right")]
            if rate > best:
                best, winner, tied = rate, flow, 1
            elif rate == best and rate > 0:
                tied += 1
                if rng.random() * tied < 1:
                    winner = flow
        if winner >= 0:
            remaining[winner] -= best * SLOT_S
            if remaining[winner] <= 0:
                flows -= 1
                remaining[winner] = remaining[flows]
    return area / slots


@njit(error_model="numpy")
def _shadow(path_snrs, snrs, flow, rng):
    """8.9 dB, half of its variance common to all sites; the strongest site serves."""
    deviation = 8.9 * math.log(10) / 10 * math.sqrt(0.5)
    common, strongest = rng.standard_normal(), 0
    for site in range(len(path_snrs)):
        own = rng.standard_normal()
        snrs[flow, site] = path_snrs[site] * math.exp(deviation * (common + own))
        if snrs[flow, site] > snrs[flow, strongest]:
            strongest = site
    snrs[flow, 0], snrs[flow, strongest] = snrs[flow, strongest], snrs[flow, 0]


@njit(error_model="numpy")
def wu(places, arrivals_per_s, slots, rng):
    """Mean flows under PF in the 19 cells. `places` holds the path SNRs of random positions."""
    room = 200
    snrs, place, born = (
        np.zeros((room, places.shape[1])),
        np.zeros(room, "i8"),
        np.zeros(room, "i8"),
    )
    remaining, averages, rates = np.zeros(room), np.zeros(room), np.zeros(room)
    flows, area, arrival_s = 0, 0, 0.0
    for slot in range(slots):
        while arrival_s <= slot * SLOT_S and flows < room:
            place[flows], born[flows] = int(rng.random() * len(places)), slot
            remaining[flows] = 400 * rng.standard_exponential()
            averages[flows] = 1000 / (flows + 1)
            flows += 1
            arrival_s += rng.standard_exponential() / arrivals_per_s
        area += flows
        best, winner = 0.0, -1
        for flow in range(flows):
            if (slot - born[flow]) % 600 == 0:
                _shadow(places[place[flow]], snrs, flow, rng)
            rates[flow] = _cell_rate(snrs, flow, rng)
            if rates[flow] / averages[flow] > best:
                best, winner = rates[flow] / averages[flow], flow
        for flow in range(flows):
            averages[flow] *= 1 - 1 / WINDOW
        if winner >= 0:
            averages[winner] += rates[winner] / WINDOW
            remaining[winner] -= rates[winner] * SLOT_S
            if remaining[winner] <= 0:
                flows -= 1
                snrs[winner], place[winner], born[winner] = snrs[flows], place[flows], born[flows]
                remaining[winner], averages[winner] = remaining[flows], averages[flows]
    return area / slots


@njit(error_model="numpy")
def ishizaki(rise, fall, slots, rng):
    """The tagged user's mean packet delay in slots, among ten users under the frame "RK"."""
    good, queue = np.ones(10, "i8"), np.zeros(1 << 16, "i8")
    on, turn, head, tail, waited = False, 0, 0, 0, 0
    for slot in range(slots):
        count = 0
        for user in range(10):
            if rng.random() < (fall if good[user] else rise):
                good[user] = 1 - good[user]
            count += good[user]
        if slot % 2:
            served = rng.random() * count < 1
        else:
            served, turn = turn == 0, (turn + 1) % 10
        if served and good[0] and head < tail:
            waited += slot - queue[head & 0xFFFF]
            head += 1
        on = rng.random() < (0.8 if on else 0.02)
        if on and rng.random() < 0.2:
            queue[tail & 0xFFFF] = slot
            tail += 1
    return waited / max(head, 1)
