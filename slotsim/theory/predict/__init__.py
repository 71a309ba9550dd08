"""Everything that theory says of a scenario."""

from collections.abc import Iterable
from importlib import import_module

from slotsim.scenario import Scenario
from slotsim.scenario.support import CELL_THEORY
from slotsim.theory.prediction import Prediction

OF_A_CELL = ("permanent", "stability", "flows", "packets")


def predict(scenario: Scenario) -> Prediction:
    """The metrics for which a formula applies, and the warnings that need no simulation."""
    if not scenario.engine.has_slots:
        return predict_with(scenario, ("warnings", "fluid"))
    is_beyond = scenario.beyond(CELL_THEORY) or scenario.has_unfaded_paths
    own = ("stepped",) if is_beyond else OF_A_CELL
    return predict_with(scenario, ("warnings", *own))


def predict_with(scenario: Scenario, modules: Iterable[str]) -> Prediction:
    """What these modules of this package say."""
    groups = scenario.classes.values()
    has_flows = any(group.is_flows for group in groups)
    needless = {
        "permanent": all(group.is_flows for group in groups),
        "stability": not has_flows,
        "flows": not has_flows,
        "packets": not any(group.packets for group in groups),
    }
    prediction = Prediction()
    for module in modules:
        if not needless.get(module):  # imported late, since SciPy's solvers are slow to load
            import_module(f"{__name__}.{module}").add_to(prediction, scenario)
    return prediction
