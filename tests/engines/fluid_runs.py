"""Small fluid scenarios, run in this process, and a statistical comparison with theory."""

import numpy as np

from slotsim import engines
from slotsim.metrics.summary import summarise
from slotsim.scenario import Scenario
from tests.reference.sampling import is_near, reported


def dist(name, mean=1.0, **shape):
    return {"dist": name, "mean": mean, **shape}


def choice(*values):
    return {"dist": "choice", "values": list(values)}


def flows(arrivals_per_s, size_kbit, **keys):
    return {"arrivals_per_s": arrivals_per_s, "size_kbit": size_kbit, **keys}


def fluid(classes, run=None, **tables):
    """A fluid scenario on a link of 1 kbit/s, unless `fluid` says otherwise."""
    length = {} if {"flows", "duration_s"} & set(run or {}) else {"flows": 100_000}
    run = {"engine": "fluid", "replications": 16, **length, **(run or {})}
    return Scenario(run=run, classes=classes, **{"fluid": {"capacity_kbps": 1}, **tables})


def finish(scenario, number=0, effort=1.0):
    replication = engines.start(scenario, number)
    while not replication.done:
        engines.advance([replication], effort)
    return replication


def simulate(scenario):
    numbers = range(scenario.run.replications)
    return summarise(scenario, {}, [finish(scenario, number).tally() for number in numbers])


def assert_agrees(estimate, expected=None, where=True, precision=0.05, bias=1e-9):
    """It matches its theory within chance and any bias, and is precise enough for that to count."""
    expected = estimate.theory if expected is None else np.asarray(expected)
    where = np.isfinite(expected) & where
    sample, expected = reported(estimate, where), expected[where]
    assert is_near(sample, expected, bias * expected), (sample, expected)
    assert np.median(sample.half_width() - precision * expected) <= 0, (sample, expected)
