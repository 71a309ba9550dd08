"""Short scenarios that between them take every loop, and whose tallies must never change.

After raising a model's numerics, `python -m tests.engines.pinned NAME...` pins those cases anew.
"""

import hashlib
import math
import sys
from pathlib import Path

import numpy as np

from slotsim import Scenario, engines
from slotsim.scenario import examples

STORED = Path(__file__).with_suffix(".npz")
SIZE = {"dist": "exponential", "mean": 100}
PLACED = {
    "placed": {"distance_m": [100, 500, 900], "weight": {"dist": "uniform", "low": 1, "high": 2}}
}
FLOWS = {"flows": {"placement": "uniform", "arrivals_per_s": 8, "size_kbit": SIZE}}
SESSION = {"flows": {"dist": "geometric", "mean": 3}, "think_s": {"dist": "exponential", "mean": 1}}
PACKETS = {"size_kbit": 1, "stay_on": 0.8, "stay_off": 0.9, "probability": 0.3}
QUEUES = {"video": {"snr_db": [0, 5], "packets": PACKETS}, "bulk": {"snr_db": 0}}
TRACE = {
    "file": examples.folder() / "trace-synthetic.csv",
    "column": ["leaving", "parked"],
    "time_column": "time_s",
}
VOICE = {"size_kbit": 0.7, "period_ms": 10, "buffer_packets": 4, "deadline_ms": 50}
NETWORK = {"engine": "network", "slots": 2003}
FLUID = {"engine": "fluid", "flows": 2000}


def impatient(rate_kbps, average_kbps, delay_s, remaining_kbit):
    return rate_kbps / average_kbps * (1 + delay_s) + 1 / remaining_kbit


CASES = {
    "batched-pf": {"classes": PLACED},
    "batched-alpha-fair": {
        "classes": {"all": {"placement": "uniform", "count": 40}},
        "scheduler": {"name": "alpha-fair", "alpha": 2},
        "rate": {"model": "log", "scale_kbps": 800},
    },
    "pf-flows": {
        "classes": FLOWS | {"still": {"snr_db": [0] * 5}},
        "traffic": {"scale": 1.2, "max_flows": 14},
    },
    "fixed-scores": {
        "classes": {"flows": FLOWS["flows"] | {"session": SESSION}},
        "scheduler": {"name": "relative"},
        "traffic": {"max_flows": 3, "retry_probability": 0.5},
    },
    "blind-frame": {
        "classes": QUEUES,
        "channel": {"memory": "markov", "doppler_hz": 2},
        "scheduler": {"name": "joint", "frame": "RKK", "skip_idle": False},
    },
    "weighted-frame": {"classes": PLACED | FLOWS, "scheduler": {"name": "joint", "frame": "RWK"}},
    "round-robin": {"classes": FLOWS | QUEUES, "scheduler": {"name": "rr"}},
    "mlwdf": {
        "classes": QUEUES,
        "scheduler": {"name": "mlwdf"},
        "channel": {"fading": "nakagami", "m": 2},
    },
    "exp-trace": {"classes": QUEUES | {"driven": {"trace": TRACE}}, "scheduler": {"name": "exp"}},
    "old-feedback": {
        "classes": PLACED,
        "scheduler": {"name": "kh"},
        "channel": {"feedback_delay_slots": 2, "margin_db": 3},
    },
    "plug-in": {"classes": PLACED | FLOWS, "scheduler": {"name": impatient}},
    "score": {"classes": PLACED | FLOWS, "scheduler": {"name": "score"}},
    "nakagami": {"classes": PLACED, "channel": {"fading": "nakagami", "m": 1.5}},
    "jakes": {
        "classes": PLACED,
        "channel": {"memory": "jakes", "doppler_hz": 20, "feedback_delay_slots": 3},
    },
    "network": {
        "run": NETWORK,
        "cell": {"rings": 1, "handover_margin_db": 1},
        "classes": {"flows": FLOWS["flows"] | {"speed_kmh": 900}, "bulk": {"distance_m": 400}},
        "traffic": {"max_flows": 4},
    },
    "evdo-link": {
        "run": NETWORK,
        "cell": {"rings": 1},
        "link": {"model": "evdo"},
        "scheduler": {"name": "rr"},
        "channel": {"memory": "jakes", "doppler_hz": 20},
        "classes": FLOWS | {"voice": {"distance_m": 800, "packets": VOICE}},
    },
    "harq": {
        "run": NETWORK | {"slots": 503},
        "cell": {"rings": 0, "sectors": 3, "propagation": "itu-uma"},
        "link": {"model": "harq", "error_target": 0.1},
        "rate": {"model": "lte"},
        "channel": {"memory": "jakes", "doppler_hz": 20, "feedback_delay_slots": 3}
        | {"subbands": 3, "delay_spread_us": 1, "antennas": 2, "los_k_db": 9},
        "classes": FLOWS | {"voice": {"distance_m": 800, "packets": VOICE}},
    },
    "subbands": {
        "run": {"slots": 2003},
        "channel": {"subbands": 3},
        "classes": PLACED | {"voice": {"snr_db": 0, "packets": VOICE}},
    },
    "fluid": {
        "run": FLUID,
        "classes": {"flows": FLOWS["flows"] | {"snr_db": 3, "placement": None}},
    },
    "peak-rates": {
        "run": FLUID,
        "fluid": {"capacity_kbps": 1500},
        "classes": {
            "a": {"arrivals_per_s": 8, "size_kbit": SIZE, "peak_kbps": 400},
            "b": {"weight": 2},
        },
    },
}


def scenario(case):
    return Scenario(**{"run": {"slots": 10_007}} | CASES[case])


def tally(case):
    replication = engines.start(scenario(case), 1)
    while not replication.done:
        engines.advance([replication])
    return replication.tally()


def arithmetic():
    """A hash that tells apart C libraries and NumPy builds whose functions round differently."""
    x = np.linspace(0.01, 30, 3001)
    values = [[f(v) for v in x] for f in (math.exp, math.log, math.cos, math.lgamma)]
    return hashlib.sha256(np.array([*values, np.exp(x), np.log(x), 10**x]).tobytes()).hexdigest()


if __name__ == "__main__":
    stored = dict(np.load(STORED)) if STORED.exists() else {}
    for case in sys.argv[1:]:
        stored = {key: value for key, value in stored.items() if not key.startswith(f"{case}:")}
        stored |= {f"{case}:{key}": value for key, value in tally(case).items()}
        stored[f"arithmetic:{case}"] = np.array(arithmetic())
    np.savez_compressed(STORED, **stored)
