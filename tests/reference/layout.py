"""Every sector's mean SNR at a place, one path at a time, from the printed formulas."""

from math import atan2, cos, degrees, erf, exp, hypot, log10, pi, radians, sin, sqrt

DEFAULTS = {
    "rings": 2, "site_distance_m": 2000, "rotation_deg": 0, "min_distance_m": 35, "sectors": 1,
    "beamwidth_deg": 70, "front_to_back_db": 20, "tilt_deg": None, "propagation": "log-distance",
    "path_loss_db": (28.6, 35), "carrier_ghz": 2, "shadowing_db": 8.9, "shadowing_correlation": 0.5,
    "tx_power_dbm": 43, "link_gain_db": 4, "noise_figure_db": 10, "bandwidth_khz": 1228.8,
}  # fmt: skip


def lattice_point(cell, a, b):
    turn, step = radians(cell["rotation_deg"]), cell["site_distance_m"]
    return tuple(step * (a * f(turn) + b * f(turn + pi / 3)) for f in (cos, sin))


def sites(cell):
    """The centre, and then each ring anticlockwise from its first corner."""
    corners = [(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)]
    found = [(0, 0)]
    for ring in range(1, cell["rings"] + 1):
        for (a, b), (c, d) in zip(corners, corners[2:] + corners[:2], strict=True):
            found += [lattice_point(cell, ring * a + k * c, ring * b + k * d) for k in range(ring)]
    return found


def copies(cell):
    """Where the centre site repeats, out to the second ring of copies."""
    n = cell["rings"]
    steps = [(i, j) for i in range(-2, 3) for j in range(-2, 3)]
    return [lattice_point(cell, i * (n + 1) - j * n, i * n + j * (2 * n + 1)) for i, j in steps]


def out_of_sight_db(d, f, site, roofs):
    return (
        161.04 - 7.1 * log10(20) + 7.5 * log10(roofs)
        - (24.37 - 3.7 * (roofs / site) ** 2) * log10(site)
        + (43.42 - 3.1 * log10(site)) * (log10(d) - 3)
        + 20 * log10(f) - 3.2 * log10(17.625) ** 2 + 4.97
    )  # fmt: skip


def sight_chance(model, d):
    if model == "itu-uma":
        return min(18 / d, 1) * (1 - exp(-d / 63)) + exp(-d / 63)
    return exp(-(d - 10) / 1000) if model == "itu-rma" else 0


def urban(d, f, uniform):
    if uniform >= sight_chance("itu-uma", d):
        return out_of_sight_db(d, f, 25, 20), 6
    if d < 4 * 24 * 0.5 * f / 0.3:
        return 22 * log10(d) + 28 + 20 * log10(f), 4
    return 40 * log10(d) + 7.8 - 18 * log10(24) - 18 * log10(0.5) + 2 * log10(f), 4


def rural(d, f, uniform):
    def near(x):
        roofs = min(0.03 * 5**1.72, 10) * log10(x) - min(0.044 * 5**1.72, 14.77)
        return 20 * log10(40 * pi * x * f / 3) + roofs + 0.002 * x * log10(5)

    if uniform >= sight_chance("itu-rma", d):
        return out_of_sight_db(d, f, 35, 5), 8
    far = 2 * pi * 35 * 1.5 * f / 0.3
    return (near(d), 4) if d < far else (near(far) + 40 * log10(d / far), 6)


def ways(cell, sites, x, y, wraps):
    """East, north and the distance, from each site's nearest copy."""
    images = copies(cell) if wraps else [(0, 0)]
    for site_x, site_y in sites:
        offsets = [(x - site_x - a, y - site_y - b) for a, b in images]
        east, north = min(offsets, key=lambda offset: hypot(*offset))
        yield east, north, max(hypot(east, north), cell["min_distance_m"])


def in_sight(cell, sites, x, y, seen, wraps):
    """Of each site."""
    chances = [sight_chance(cell["propagation"], d) for *_, d in ways(cell, sites, x, y, wraps)]
    return [(1 + erf(z / sqrt(2))) / 2 < chance for z, chance in zip(seen, chances, strict=True)]


def levels_db(keys, sites, x, y, own, common, seen, wraps=False):
    """`own` and `seen` hold a standard normal for each site."""
    cell, levels = DEFAULTS | keys, []
    noise_dbm = -174 + 10 * log10(cell["bandwidth_khz"] * 1e3) + cell["noise_figure_db"]
    for k, (east, north, d) in enumerate(ways(cell, sites, x, y, wraps)):
        if cell["propagation"] == "log-distance":
            (a, b), sigma = cell["path_loss_db"], cell["shadowing_db"]
            loss = a + b * log10(d)
        else:
            model = urban if cell["propagation"] == "itu-uma" else rural
            loss, sigma = model(d, cell["carrier_ghz"], (1 + erf(seen[k] / sqrt(2))) / 2)
        shared = cell["shadowing_correlation"]
        loss -= sigma * (sqrt(shared) * common + sqrt(1 - shared) * own[k])
        for sector in range(cell["sectors"]):
            pattern = 0
            if cell["sectors"] == 3:
                off = degrees(atan2(north, east)) - cell["rotation_deg"] - 120 * sector
                pattern += 12 * (((off + 180) % 360 - 180) / cell["beamwidth_deg"]) ** 2
            if cell["tilt_deg"] is not None:
                height = 35 if cell["propagation"] == "itu-rma" else 25
                pattern += 12 * ((degrees(atan2(height - 1.5, d)) - cell["tilt_deg"]) / 15) ** 2
            gain = cell["link_gain_db"] - min(pattern, cell["front_to_back_db"])
            levels.append(cell["tx_power_dbm"] + gain - loss - noise_dbm)
    return levels


def draw_user(rng, keys, sites, x, y):
    """The mean powers at a place under one draw of all that is slow, the serving sector's first."""
    own, seen = ([rng.gauss(0, 1) for _ in sites] for _ in range(2))
    levels, loss = (
        levels_db(keys, sites, x, y, own, rng.gauss(0, 1), seen),
        keys.get("penetration_db", 0),
    )
    loss = rng.gauss(loss["mean"], loss["sd"]) if isinstance(loss, dict) else loss
    least = max(levels) - keys.get("handover_margin_db", 0)
    near = [k for k, level in enumerate(levels) if level >= least]
    levels.insert(0, levels.pop(0 if keys.get("serving") == "home" else rng.choice(near)))
    return [10 ** ((level - loss) / 10) for level in levels]


def draw_sinr(rng, keys, powers, m):
    """In one slot; m = None gives the SINR before fast fading."""
    load, cap = keys.get("neighbour_load", 1), 10 ** (-keys.get("max_sinr_db", 1000) / 10)
    if m is None:
        return 1 / ((1 + load * sum(powers[1:])) / powers[0] + cap)
    signal, *others = (power * (rng.gammavariate(m, 1 / m) if m < 1e9 else 1) for power in powers)
    return 1 / ((1 + sum(power for power in others if rng.random() < load)) / signal + cap)
