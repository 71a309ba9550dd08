"""Shared by the tests of packets and of the Markov channel."""

from slotsim.metrics.intervals import mean_interval
from slotsim.metrics.point import Estimate
from slotsim.studies.reproduce import Value, close


def sampled(values):
    """Independent samples along the first axis, as a mean with its error."""
    return Value.of(Estimate(*mean_interval(values), values))


def agrees(value, expected, rel=0.0):
    """Within Student's interval at 99.9% for all elements together, plus a relative allowance."""
    return close(value, expected, rel).holds(risk=1e-3)
