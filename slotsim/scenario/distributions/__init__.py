"""The distributions that sizes, weights, positions and think times can follow.

To add one, write its class in this folder and list it in `DISTRIBUTIONS`.
"""

from typing import Any

from slotsim.scenario.distributions.base import Distribution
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
    """What a key holds, be it a number or a table. A list is a choice among equals."""
    if isinstance(value, Distribution):
        return value
    if isinstance(value, dict):
        return DISTRIBUTIONS[value["dist"]].model_validate(value)
    if isinstance(value, list | tuple):
        return Choice(values=tuple(value))
    return Constant(value)
