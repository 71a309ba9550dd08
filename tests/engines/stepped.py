"""Running the model without a campaign, and without the product's theory or intervals."""

import numpy as np

from slotsim import Scenario, engines
from tests.reference.sampling import sampled


def finished(scenario, number=0):
    replication = engines.start(scenario, number)
    while not replication.done:
        engines.advance([replication])
    return replication


def tallies(replications, slots, engine="network", warmup=0.1, slot_ms=1000 / 600, **tables):
    """Each counter, with the replications along its first axis; a histogram may be left out."""
    run = {"engine": engine, "slots": slots, "warmup": warmup, "slot_ms": slot_ms}
    scenario = Scenario(run=run, **tables)
    each = [finished(scenario, number).tally() for number in range(replications)]
    alike = [key for key in each[0] if len({np.shape(tally[key]) for tally in each}) == 1]
    return {key: np.array([tally[key] for tally in each]) for key in alike}


def per_s(tally, key):
    """A sample of a counter's sum for each measured second."""
    return sampled(tally[key].reshape(len(tally[key]), -1).sum(axis=1) / tally["time_s"])
