"""The distributions that sizes, weights, positions and think times can follow.

To add one, write its class in this folder and list it in `DISTRIBUTIONS`.
"""

from typing import Any

from slotsim.scenario.distributions.base import Distribution
from slotsim.scenario.distributions.cut import cut
from slotsim.scenario.distributions.measured import Empirical, Piecewise
from slotsim.scenario.distributions.parametric import (
    Exponential,
    Geometric,
    Hyperexponential,
    Lognormal,
    Normal,
    Pareto,
)
from slotsim.scenario.distributions.tabulated import Choice, Constant, Uniform

DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "exponential": Exponential,
    "geometric": Geometric,
    "lognormal": Lognormal,
    "hyperexponential": Hyperexponential,
    "pareto": Pareto,
    "normal": Normal,
    "uniform": Uniform,
    "choice": Choice,
    "piecewise": Piecewise,
    "empirical": Empirical,
}


def distribution_of(value: Any) -> Distribution:
    """The law of what a key holds, cut at its `min` and `max`. A list is a choice among equals."""
    if isinstance(value, dict):
        value = DISTRIBUTIONS[value["dist"]].model_validate(value)
    if isinstance(value, Distribution):
        return value if value.min is None and value.max is None else cut(value)
    if isinstance(value, list | tuple):
        return Choice(values=tuple(value))
    return Constant(value)
