"""Each listed transmitter's mean SNR at a place, one at a time, as a planner would work it out."""

from math import atan2, degrees, erf, exp, hypot, log10, pi, sqrt

from tests.reference.layout import DEFAULTS, copies, out_of_sight_db


def is_in_sight(model, d, uniform):
    if model == "itu-uma":
        return uniform < min(18 / d, 1) * (1 - exp(-d / 63)) + exp(-d / 63)
    return uniform < exp(-(d - 10) / 1000)


def itu_loss(model, d, f, height, uniform):
    """With its standard deviation, in dB."""

    def rural(x):
        roofs = 0.03 * 5**1.72 * log10(x) - 0.044 * 5**1.72
        return 20 * log10(40 * pi * x * f / 3) + roofs + 0.002 * x * log10(5)

    if not is_in_sight(model, d, uniform):
        roofs, sigma = (20, 6) if model == "itu-uma" else (5, 8)
        return out_of_sight_db(d, f, height, roofs), sigma
    if model == "itu-rma":
        far = 2 * pi * height * 1.5 * f / 0.3
        return (rural(d), 4) if d < far else (rural(far) + 40 * log10(d / far), 6)
    if d < 4 * (height - 1) * 0.5 * f / 0.3:
        return 22 * log10(d) + 28 + 20 * log10(f), 4
    return 40 * log10(d) + 7.8 - 18 * log10(height - 1) - 18 * log10(0.5) + 2 * log10(f), 4


def level_db(keys, row, x, y, own=0.0, common=0.0, seen=0.0, wraps=False):
    """`own` and `seen` are the standard normals of the row's place."""
    model = keys.get("propagation", "log-distance")
    usual = {"log-distance": (25, 8.9), "itu-uma": (25, 6), "itu-rma": (35, 8)}[model]
    tx = DEFAULTS | {"site_height_m": usual[0], "shadowing_db": usual[1]} | keys | row
    images = copies(tx) if wraps else [(0, 0)]
    offsets = [(x - row["x_m"] - a, y - row["y_m"] - b) for a, b in images]
    east, north = min(offsets, key=lambda offset: hypot(*offset))
    d = max(hypot(east, north), tx["min_distance_m"])
    if model == "log-distance" or "path_loss_db" in row:
        loss, sigma = tx["path_loss_db"][0] + tx["path_loss_db"][1] * log10(d), tx["shadowing_db"]
    else:
        uniform = (1 + erf(seen / sqrt(2))) / 2
        loss, sigma = itu_loss(model, d, tx["carrier_ghz"], tx["site_height_m"], uniform)
    shared, pattern = tx["shadowing_correlation"], 0
    loss -= sigma * (sqrt(shared) * common + sqrt(1 - shared) * own)
    if "azimuth_deg" in row:
        off = (degrees(atan2(east, north)) - row["azimuth_deg"] + 180) % 360 - 180
        pattern += 12 * (off / tx["beamwidth_deg"]) ** 2
    if tx["tilt_deg"] is not None:
        pattern += 12 * ((degrees(atan2(tx["site_height_m"] - 1.5, d)) - tx["tilt_deg"]) / 15) ** 2
    noise_dbm = -174 + 10 * log10(tx["bandwidth_khz"] * 1e3) + tx["noise_figure_db"]
    gain = tx["link_gain_db"] - min(pattern, tx["front_to_back_db"])
    return tx["tx_power_dbm"] + gain - loss - noise_dbm


def best_sinr_db(keys, rows, x, y, subbands=1):
    """Without shadowing: the serving row, and its SINR as a mean in dB over its subbands."""
    levels = [level_db(keys, row, x, y) for row in rows]
    best = max(range(len(rows)), key=lambda k: levels[k] + rows[k].get("bias_db", 0))
    uses, found = [row.get("subbands", range(subbands)) for row in rows], []
    for subband in uses[best]:
        others = (k for k in range(len(rows)) if k != best and subband in uses[k])
        found.append(levels[best] - 10 * log10(1 + sum(10 ** (levels[k] / 10) for k in others)))
    return best, sum(found) / len(found)
