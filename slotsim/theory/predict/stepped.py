"""Theory for the scenarios of the network's step, from single ideal cells that are like them."""

from slotsim.scenario import Scenario
from slotsim.theory.prediction import Prediction


def add_to(prediction: Prediction, scenario: Scenario) -> None:
    prediction.withhold("this scenario", "no formula applies")
