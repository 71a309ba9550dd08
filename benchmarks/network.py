"""A network against a plain Numba loop that draws every busy path."""

import math

import numba
import numpy as np

from benchmarks.measure import Row, check, side_by_side, simulation
from slotsim.radio import geometry, propagation
from slotsim.scenario import Cell
from slotsim.scenario.standard_rates import EVDO_RATES_KBPS, EVDO_THRESHOLDS_DB

CELL = {"sectors": 3, "shadowing_db": 0}
SECTORS, SLOT_S, WINDOW = 57, 1 / 600, 100
FLOWS = {"placement": "uniform", "arrivals_per_s": 2.5, "size_kbit": 400}
THRESHOLDS, RATES_KBPS = 10 ** (np.array(EVDO_THRESHOLDS_DB) / 10), np.array((0, *EVDO_RATES_KBPS))


@numba.njit
def _plain_loop(rng, snrs, first_slots, size_kbit, slots):
    """PF in every sector. Returns the kbit sent and the sum of the users present in each slot."""
    serving = np.array([row.argmax() for row in snrs])
    present, count, arrived = np.zeros(len(snrs), np.int64), 0, 0
    left_kbit, averages = np.full(len(snrs), size_kbit), np.full(len(snrs), 300.0)
    users, busy = np.zeros(SECTORS, np.int64), np.zeros(SECTORS, np.int64)
    best, winners, rates = np.zeros(SECTORS), np.zeros(SECTORS, np.int64), np.zeros(SECTORS)
    sent_kbit = user_slots = 0.0
    for slot in range(slots):
        while arrived < len(snrs) and first_slots[arrived] <= slot:
            present[count] = arrived
            users[serving[arrived]] += 1
            count, arrived = count + 1, arrived + 1
        on = 0
        for sector in range(SECTORS):
            best[sector], winners[sector], busy[on] = 0, -1, sector
            on += users[sector] > 0
        for user in present[:count]:
            own, unwanted = serving[user], 1.0
            for sector in busy[:on]:
                if sector != own:
                    unwanted += snrs[user, sector] * rng.standard_exponential()
            sinr = snrs[user, own] * rng.standard_exponential() / unwanted
            rate_kbps = RATES_KBPS[np.searchsorted(THRESHOLDS, sinr, side="right")]
            if rate_kbps / averages[user] > best[own]:
                best[own], winners[own], rates[own] = rate_kbps / averages[user], user, rate_kbps
            averages[user] *= 1 - 1 / WINDOW
        user_slots += count
        for sector, user in enumerate(winners):
            if user >= 0:
                averages[user] += rates[sector] / WINDOW
                sent_kbit += min(rates[sector] * SLOT_S, left_kbit[user])
                left_kbit[user] -= rates[sector] * SLOT_S
                if left_kbit[user] <= 0:
                    users[sector], count = users[sector] - 1, count - 1
                    present[(present[: count + 1] == user).argmax()] = present[count]
    return sent_kbit, user_slots


def plain(slots, count=0, arrivals_per_s=0.0):
    """Its places and arrivals are drawn beforehand, and are not timed."""
    cell, rng = Cell(**CELL), np.random.Generator(np.random.SFC64(1))
    users = count * SECTORS or rng.poisson(arrivals_per_s * SECTORS * slots * SLOT_S)
    sites, distances_m, angles_deg = geometry.network_positions(cell, rng, users)
    xy_m = geometry.site_positions_m(cell)[sites] + geometry.to_xy(distances_m, angles_deg)
    snrs = 10 ** (propagation.path_snr_db(cell, xy_m, wraps=True) / 10)
    first_slots = np.zeros(users) if count else np.sort(rng.uniform(0, slots, users))
    size_kbit = math.inf if count else float(FLOWS["size_kbit"])
    return lambda: np.array(_plain_loop(rng, snrs, first_slots, size_kbit, slots)) / slots, slots


def _network(slots, users, **cell):
    length = {"engine": "network", "slots": slots, "replications": 2}
    return simulation(length, cell=CELL | cell, classes={"all": users})


def _row(job, ours_ns, other_ns, at_least=None):
    times = (f"{ns / 1000:,.2f} µs" for ns in (ours_ns, other_ns))
    return Row(job, *times, other_ns / ours_ns, at_least)


def network():
    moving = {"speed_kmh": 30}
    for job, users, loop, metric, target in (
        ("570 backlogged users", {"placement": "uniform", "count": 10}, plain(4000, 10), 0, 100),
        ("2.5 flows a second", FLOWS, plain(60_000, arrivals_per_s=2.5), 1, 20),
    ):
        ours, shadowed, moved, other = side_by_side(
            _network(500_000, users),
            _network(150_000, users, shadowing_db=8.9),
            _network(100_000, users | moving, shadowing_db=8.9),
            loop,
        )
        found = ours[1]["cell.mean_flows" if metric else "cell.throughput_kbps"].mean
        check(job, found * SECTORS, other[1][metric] / (1 if metric else SLOT_S), 0.15)
        yield _row(f"57 sectors, {job}: times as fast as the plain loop", ours[0], other[0], target)
        yield _row("  with shadowing, which that loop lacks", shadowed[0], other[0])
        yield _row("  with shadowing, at 30 km/h", moved[0], other[0])


def scaling():
    """From 21 sectors to 111, each with ten backlogged users."""
    users, sizes = {"placement": "uniform", "count": 10}, (21, 111)
    small, large = side_by_side(*(_network(100_000, users, rings=rings) for rings in (1, 3)))
    each_ns = [
        ns / (10 * sectors**2) for (ns, _), sectors in zip((large, small), sizes[::-1], strict=True)
    ]
    job = "A network's time over sectors × users: 111 sectors against 21"
    yield Row(job, *(f"{ns:.3f} ns" for ns in each_ns), each_ns[0] / each_ns[1], at_most=1)
