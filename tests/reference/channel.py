"""The radio channel, path by path and slot by slot (Wu, equation 20; Borst, section VI).

A user's channel is an iterator of (rate, mean rate) in kbit/s, one pair per slot.
Powers are in units of the noise power.
"""

import math

EVDO = [
    (-12.5, 38.4),
    (-9.5, 76.8),
    (-8.5, 102.6),
    (-6.5, 153.6),
    (-5.7, 204.8),
    (-4.0, 307.2),
    (-1.0, 614.4),
    (1.3, 921.6),
    (3.0, 1228.8),
    (7.2, 1843.2),
    (9.5, 2457.6),
]


def from_db(level_db):
    return 10 ** (level_db / 10)


class TableRate:
    def __init__(self, rows=EVDO):
        self.rows = [(from_db(threshold_db), rate) for threshold_db, rate in rows]

    def __call__(self, sinr):
        for threshold, rate in reversed(self.rows):
            if sinr >= threshold:
                return rate
        return 0.0


def linear_rate(scale_kbps):
    return lambda sinr: scale_kbps * sinr


def log_rate(scale_kbps):
    return lambda sinr: scale_kbps * math.log(1 + sinr)


class Network:
    """Sites on a hexagonal lattice, all at full power, around the cell under study."""

    rings = 2
    site_distance_m = 2000
    rotation_deg = 0
    min_distance_m = 35
    path_loss_db = (28.6, 35.0)
    shadowing_db = 8.9
    shadowing_correlation = 0.5
    shadowing_hold_s = 1.0
    serving = "strongest"
    tx_power_dbm = 43
    link_gain_db = 4
    noise_figure_db = 10
    bandwidth_khz = 1228.8

    def __init__(self, **keys):
        vars(self).update(keys)
        steps = range(-self.rings, self.rings + 1)
        east = polar(self.site_distance_m, self.rotation_deg)
        north_east = polar(self.site_distance_m, self.rotation_deg + 60)
        lattice = [i * east + j * north_east for i in steps for j in steps if i + j in steps]
        self.sites = sorted(lattice, key=abs)

    def uniform_position(self, rng):
        """A point that is nearer to the centre site than to any other. Needs rings >= 1."""
        reach = self.site_distance_m
        while True:
            point = complex(rng.uniform(-reach, reach), rng.uniform(-reach, reach))
            if self.min_distance_m <= abs(point) <= min(abs(point - s) for s in self.sites):
                return point

    def powers(self, rng, position):
        """Each site's mean power under one draw of shadowing, the serving site's first."""
        noise_dbm = -174 + 10 * math.log10(self.bandwidth_khz * 1000) + self.noise_figure_db
        common = math.sqrt(self.shadowing_correlation) * rng.gauss(0, 1)
        powers = []
        for site in self.sites:
            distance_m = max(abs(position - site), self.min_distance_m)
            loss_db = self.path_loss_db[0] + self.path_loss_db[1] * math.log10(distance_m)
            own = math.sqrt(1 - self.shadowing_correlation) * rng.gauss(0, 1)
            received_dbm = self.tx_power_dbm + self.link_gain_db - loss_db
            powers.append(from_db(received_dbm + self.shadowing_db * (common + own) - noise_dbm))
        return sorted(powers, reverse=True) if self.serving == "strongest" else powers


def polar(distance_m, angle_deg):
    angle = math.radians(angle_deg)
    return complex(distance_m * math.cos(angle), distance_m * math.sin(angle))


def draw_sinr(rng, powers, m):
    """Every path fades on its own. Nakagami-m amplitude is gamma power; m = inf is no fading."""
    if m == 1:
        faded = [power * rng.expovariate(1) for power in powers]
    elif m < math.inf:
        faded = [power * rng.gammavariate(m, 1 / m) for power in powers]
    else:
        faded = powers
    return faded[0] / (1 + sum(faded[1:]))


def mean_rate(rng, powers, m, rate):
    """The mean over fast fading: by formula or quadrature where possible, else by sampling."""
    if m == math.inf:
        return rate(draw_sinr(rng, powers, m))
    if m == 1 and isinstance(rate, TableRate):
        total, below = 0.0, 0.0
        for threshold, step in rate.rows:
            ratio = threshold / powers[0]
            reached = math.exp(-ratio) / math.prod(1 + ratio * other for other in powers[1:])
            total, below = total + (step - below) * reached, step
        return total
    if len(powers) > 1:
        return sum(rate(draw_sinr(rng, powers, m)) for _ in range(200)) / 200
    step = 0.01  # in the logarithm of the gain
    gains = [math.exp(k * step) for k in range(-2000, 400)]
    weights = [gain**m * math.exp(-m * gain) for gain in gains]
    return sum(w * rate(powers[0] * g) for w, g in zip(weights, gains, strict=True)) / sum(weights)


def steady(rng, powers, m, rate):
    """A channel whose mean powers never change."""
    mean_kbps = mean_rate(rng, powers, m, rate)
    while True:
        yield rate(draw_sinr(rng, powers, m)), mean_kbps


def placed(rng, network, position, m, rate, slot_s):
    """A user in the network, whose shadowing is drawn anew every shadowing_hold_s."""
    hold_s = network.shadowing_hold_s if network.shadowing_db else math.inf
    while True:
        channel, held = steady(rng, network.powers(rng, position), m, rate), 0
        while held + 0.5 < hold_s / slot_s:
            yield next(channel)
            held += 1


def given(rates_kbps):
    """Known rates, repeated for ever."""
    mean_kbps = sum(rates_kbps) / len(rates_kbps)
    while True:
        for rate_kbps in rates_kbps:
            yield rate_kbps, mean_kbps
