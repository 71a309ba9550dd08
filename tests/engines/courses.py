"""Short scenarios that between them take every loop, for the timeline, the series and an agent."""

from slotsim import Scenario

LINE = {"a": {"distance_m": [100, 500, 900]}}
FLOWS = {"arrivals_per_s": 4, "size_kbit": {"dist": "exponential", "mean": 150}}
PACKETS = {"snr_db": [0, 4, 8], "packets": {"size_kbit": 1.5, "probability": 0.2}}
VOICE = {"size_kbit": 0.6, "period_ms": 10, "deadline_ms": 40}
CELLS = {
    "backlogged": {"classes": LINE},
    "many": {"classes": {"a": {"placement": "uniform", "count": 37}}},
    "flows": {"classes": {"a": FLOWS | {"placement": "uniform"}}, "traffic": {"max_flows": 20}},
    "packets": {"classes": {"a": PACKETS, "b": {"snr_db": 0}}},
    "markov": {"classes": {"a": PACKETS}, "channel": {"memory": "markov", "doppler_hz": 2}},
    "nakagami": {
        "classes": LINE,
        "channel": {"fading": "nakagami", "m": 1.5, "margin_db": 1},
        "cell": {"max_sinr_db": 14, "neighbour_load": 0.5},
    },
    "jakes": {
        "classes": LINE,
        "channel": {"memory": "jakes", "doppler_hz": 20, "feedback_delay_slots": 2},
    },
    "subbands": {"classes": LINE | {"b": FLOWS | {"snr_db": 5}}, "channel": {"subbands": 3},
                 "traffic": {"max_flows": 30}},
    "voice": {"classes": {"a": {"distance_m": [300, 900], "packets": VOICE}}},
    "evdo": {"classes": LINE, "link": {"model": "evdo"}},
    "harq": {"classes": {"a": {"distance_m": [300, 900], "packets": VOICE}, "b": {"snr_db": 3}},
             "channel": {"memory": "jakes", "doppler_hz": 40, "feedback_delay_slots": 2,
                         "subbands": 3, "antennas": 2},
             "link": {"model": "harq", "error_target": 0.1}},
}  # fmt: skip
NETWORK = {
    "run": {"engine": "network"},
    "cell": {"rings": 1, "max_sinr_db": 15},
    "classes": {"a": FLOWS | {"placement": "uniform", "speed_kmh": 500}},
}


def scenario(tables, keys=None):
    return Scenario(**tables).replace({"run.slots": 1500, "run.replications": 2} | (keys or {}))
