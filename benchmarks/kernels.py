"""The engines against the plain loops and the floor, in CPU time on one core."""

from functools import partial

import numpy as np

from benchmarks import floor, plain
from benchmarks.measure import Row, check, side_by_side, simulation
from slotsim.radio import geometry, propagation
from slotsim.scenario.schema.cell import Cell

NO_SHADOWING = {"shadowing_db": 0}
BORST_RATES = {
    "IA": {"model": "linear", "scale_kbps": 400},
    "IB": {"model": "log", "scale_kbps": 800},
    "IC": {"model": "evdo"},
}
WU_ARRIVALS_PER_S = 3.6  # about five flows present


def path_snrs(distances_m, angles_deg):
    xy_m = geometry.to_xy(distances_m, angles_deg)
    return 10 ** (propagation.path_snr_db(Cell(), xy_m.reshape(-1, 2)) / 10)


def _in_a_line(users, user_slots=2e8, **tables):
    classes = {"all": {"distance_m": np.linspace(100, 1000, users).tolist()}}
    return simulation({"slots": int(user_slots / 8 / users)}, classes=classes, **tables)


def _faster(job, ours_ns, other_ns, at_least=None):
    return Row(job, f"{ours_ns:,.1f} ns", f"{other_ns:,.1f} ns", other_ns / ours_ns, at_least)


def _slower(job, ours_ns, other_ns, at_most=None):
    return Row(job, f"{ours_ns:,.2f} ns", f"{other_ns:,.2f} ns", ours_ns / other_ns, None, at_most)


def permanent():
    for users in (6, 20):
        snrs, slots = path_snrs(np.linspace(100, 1000, users), 0), 1_200_000 // users
        ours, shadowed, loop, bits = side_by_side(
            _in_a_line(users, cell=NO_SHADOWING),
            _in_a_line(users),
            (partial(plain.proportional_fair, snrs, slots, plain.generator()), slots),
            floor.job(),
        )
        job = f"PF, {users} users, 18 interferers"
        check(job, ours[1]["users.slot_share"].mean[-1], loop[1][-1], 0.03)
        yield _faster(f"{job}: times as fast as the plain loop", ours[0], loop[0])
        yield _slower("Its time with shadowing over its time without", shadowed[0], ours[0], 1.3)
        yield _slower("Its time over the floor", ours[0], bits[0] * users)


def channels():
    def job(cost, **tables):
        classes = {"all": {"placement": "uniform", "count": 20}}
        return simulation({"slots": 2_000_000 // cost}, classes=classes, **tables)

    cases = {
        "Nakagami fading, m = 2": (4, {"channel": {"fading": "nakagami", "m": 2}}),
        "Nakagami fading, m = 1.5": (12, {"channel": {"fading": "nakagami", "m": 1.5}}),
        "Jakes fading, 5.5 Hz": (25, {"channel": {"memory": "jakes", "doppler_hz": 5.5}}),
        "Jakes fading, 55 Hz, feedback delay of 3": (
            60,
            {"channel": {"memory": "jakes", "doppler_hz": 55, "feedback_delay_slots": 3}},
        ),
        "The scheduler `score`": (6, {"scheduler": {"name": "score"}}),
    }
    easy, *others = side_by_side(job(1), *(job(most, **tables) for most, tables in cases.values()))
    for (name, (most, _)), (ns, _) in zip(cases.items(), others, strict=True):
        yield _slower(f"{name}: time over that of PF under Rayleigh fading", ns, easy[0], most)


def users():
    counts = (20, 200, 2000)
    found = side_by_side(*(_in_a_line(count, 5e8, cell=NO_SHADOWING) for count in counts))
    each_ns = [ns / count for (ns, _), count in zip(found, counts, strict=True)]
    for count, ns in zip(counts[1:], each_ns[1:], strict=True):
        yield _slower(f"Time for a user's slot: {count:,} users over 20", ns, each_ns[0], 1)


def flows():
    slots = 2_000_000
    for case, (name, rate) in enumerate(BORST_RATES.items()):
        ours, loop, bits = side_by_side(
            simulation(
                {"slots": 1_500_000},
                rate=rate,
                scheduler={"name": "relative"},
                traffic={"max_flows": 20},
                classes={"all": {"snr_db": 0, "arrivals_per_s": 2.5, "size_kbit": 480}},
            ),
            (partial(plain.borst, case, 2.5, slots, plain.generator()), slots),
            floor.job(),
        )
        mean_flows = ours[1]["cell.mean_flows"].mean
        check(name, mean_flows, loop[1], 0.15)
        yield _faster(f"Borst's case {name}: times as fast as the plain loop", ours[0], loop[0])
        yield _slower("Its time over the floor", ours[0], bits[0] * mean_flows)


def cell():
    slots, size = 500_000, {"dist": "exponential", "mean": 400}
    places = path_snrs(*geometry.uniform_positions(Cell(), np.random.default_rng(1), 10_000))
    flows = {"placement": "uniform", "arrivals_per_s": WU_ARRIVALS_PER_S, "size_kbit": size}
    ours, loop, bits = side_by_side(
        simulation({"slots": 1_500_000}, classes={"all": flows}),
        (partial(plain.wu, places, WU_ARRIVALS_PER_S, slots, plain.generator()), slots),
        floor.job(),
    )
    mean_flows = ours[1]["cell.mean_flows"].mean
    check("Wu's dynamic cell", mean_flows, loop[1], 0.35)
    job = f"Wu's dynamic cell, {mean_flows:.1f} flows: times as fast as the plain loop"
    yield _faster(job, ours[0], loop[0])
    yield _slower("Its time over the floor", ours[0], bits[0] * mean_flows)


def packets():
    slots, level = 5_000_000, 10 ** ((7 - 16) / 10)
    crossings = np.sqrt(2 * np.pi * level) * np.exp(-level) * 10 / 1000
    rise, fall = crossings / -np.expm1(-level), crossings / np.exp(-level)
    source = {"size_kbit": 2, "stay_on": 0.8, "stay_off": 0.98, "probability": 0.2}
    ours, loop = side_by_side(
        simulation(
            {"slots": 2_000_000, "slot_ms": 1},
            channel={"memory": "markov", "doppler_hz": 10},
            rate={"model": "table", "thresholds_db": [7], "rates_kbps": [2000]},
            scheduler={"name": "joint", "frame": "RK", "skip_idle": False},
            classes={"tagged": {"snr_db": 16, "packets": source}, "rest": {"snr_db": [16] * 9}},
        ),
        (partial(plain.ishizaki, rise, fall, slots, plain.generator()), slots),
    )
    check("Packets", ours[1]["classes.packet_delay_ms"].mean[0], loop[1], 0.05)
    yield _faster("Ishizaki's ten users: times as fast as the plain loop", ours[0], loop[0], 2)


def _fair(rate_kbps, average_kbps, weight):
    return weight * rate_kbps / average_kbps


def plugin():
    flows = {"all": {"placement": "uniform", "arrivals_per_s": WU_ARRIVALS_PER_S, "size_kbit": 400}}
    for job, make in (
        ("6 users", lambda name: _in_a_line(6, 1.5e8, scheduler={"name": name})),
        ("flows", lambda name: simulation({"slots": 1e6}, scheduler={"name": name}, classes=flows)),
    ):
        theirs, ours = side_by_side(make(_fair), make("pf"))
        yield _slower(f"PF as a plug-in over the built-in, {job}", theirs[0], ours[0], 3)
