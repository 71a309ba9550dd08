"""Small scenarios, and ways to compare and to spy on runs."""

import tomllib

import h5py
import numpy as np
import pytest

import slotsim

FLOWS = """
[run]
slots = 20_000
replications = 3
[traffic]
max_flows = 10
[output]
flow_log = true
[classes.web]
snr_db = 0
arrivals_per_s = 4
size_kbit = { dist = "exponential", mean = 80 }
[sweep]
"scheduler.name" = ["pf", "rr"]
"""

PLUGIN = """
def score(rate_kbps, average_kbps, limit_kbps):
    return rate_kbps / average_kbps if rate_kbps < limit_kbps else float("nan")
"""


def flows(**settings):
    """The scenario above. A double underscore stands for the dot in a key."""
    overrides = {key.replace("__", "."): value for key, value in settings.items()}
    return slotsim.Scenario(**tomllib.loads(FLOWS)).replace(overrides)


def permanent(**run):
    return slotsim.Scenario(run={"slots": 5000} | run, classes={"users": {"snr_db": [0, 3, 6]}})


def contents(path):
    """Every dataset of a results file, as bytes or text."""
    found = {}

    def add(name, item):
        if isinstance(item, h5py.Dataset):
            data = item[()]
            found[name] = data.tolist() if data.dtype == object else np.asarray(data).tobytes()

    with h5py.File(path) as file:
        file.visititems(add)
    return found


def interrupt_at(fraction):
    """A progress function that acts as Ctrl-C."""

    def progress(status):
        if status.fraction >= fraction:
            raise KeyboardInterrupt

    return progress


def stop(scenario, out, fraction):
    with pytest.raises(KeyboardInterrupt, match="again to resume"):
        slotsim.run(scenario, out, 1, checkpoint_s=1e-6, progress=interrupt_at(fraction))
