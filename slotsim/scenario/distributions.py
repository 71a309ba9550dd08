"""The laws that sizes, weights, positions and think times can follow.

To add one, write its class under laws/ and list it in `LAWS`.
"""

from typing import Any

from slotsim.scenario.laws.base import Law
from slotsim.scenario.laws.parametric import (
    Exponential,
    Geometric,
    Hyperexponential,
    Lognormal,
    Pareto,
)
from slotsim.scenario.laws.tabulated import Choice, Constant, Empirical, Piecewise, Uniform

LAWS: dict[str, type[Law]] = {
    "exponential": Exponential,
    "geometric": Geometric,
    "lognormal": Lognormal,
    "hyperexponential": Hyperexponential,
    "pareto": Pareto,
    "uniform": Uniform,
    "choice": Choice,
    "piecewise": Piecewise,
    "empirical": Empirical,
}


def law(value: Any) -> Law:
    """The law of a key that holds a number or a distribution. A list is a choice among equals."""
    if isinstance(value, Law):
        return value
    if isinstance(value, dict):
        return LAWS[value["dist"]].model_validate(value)
    if isinstance(value, list | tuple):
        return Choice(values=tuple(value))
    return Constant(value)
