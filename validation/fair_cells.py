"""Seeded random cells of backlogged users under PF and alpha-fair."""

from typing import Any

import numpy as np

Tables = dict[str, Any]


def placed(seed: int, index: int, window_slots: float, shadowed: bool) -> Tables:
    """From 2 to 20 users anywhere in the default network, under PF."""
    rng = np.random.default_rng([seed, index])
    users = round(np.exp(rng.uniform(np.log(1.6), np.log(20.4))))
    distance_m = np.maximum(1000 * np.sqrt(rng.random(users)), 35)
    return {
        "run": {"seed": 1000 * seed + index, "slots": 500_000, "warmup": 0.15},
        "cell": {} if shadowed else {"shadowing_db": 0},
        "scheduler": {"window_slots": window_slots},
        "classes": {"a": {"distance_m": distance_m, "angle_deg": rng.uniform(0, 360, users)}},
    }


def varied(seed: int, index: int) -> Tables:
    """Any window, alpha, weights, rate model, fading and pace of shadowing, in or out of reach."""
    rng = np.random.default_rng([seed, index])

    def one_of(*options: Any) -> Any:
        return options[rng.integers(len(options))]

    users = one_of(2, 3, 4, 6, 10, 16)
    window = round(np.exp(rng.uniform(np.log(5), np.log(3000))))
    scheduler = one_of({}, {"name": "alpha-fair", "alpha": one_of(0.2, 0.5, 2, 5)})
    slow = {"memory": "jakes", "doppler_hz": one_of(2, 10, 50)}
    channel = one_of({}, {}, {}, {"fading": "none"}, {"fading": "nakagami", "m": 3}, slow)
    own = {"model": "table", "thresholds_db": [-5, 4], "rates_kbps": [300, 1500]}
    rate = one_of({}, {}, {}, own, *({"model": m, "scale_kbps": 600} for m in ("log", "linear")))
    line = {"distance_m": rng.uniform(50, 1000, users)}
    by_snr = {"snr_db": rng.uniform(-14, 20, users)}
    group = one_of(by_snr, by_snr, line, line, line, {"placement": "uniform", "count": users})
    drawn = {"dist": "choice", "values": [1, 4]}
    group["weight"] = one_of(1, 1, 1, 1, *[np.exp(rng.uniform(-2, 2, users))] * 2, drawn)
    hold_s = one_of(0.05, 0.3, 1, 1, np.inf)
    run = {"slots": max(100_000, 100 * window), "warmup": 0.2}
    if "count" in group or group["weight"] is drawn or ("distance_m" in group and hold_s == np.inf):
        run = {"slots": max(6000, 12 * window), "warmup": 0.5, "replications": 96}
    return {
        "run": run | {"seed": 1000 * seed + index},
        "cell": {"shadowing_hold_s": hold_s, "rings": 1},
        "channel": channel,
        "rate": rate,
        "scheduler": scheduler | {"window_slots": window},
        "classes": {"a": group},
    }
