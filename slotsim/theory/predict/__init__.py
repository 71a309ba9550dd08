"""Everything that theory says of a scenario."""

from importlib import import_module

from slotsim.scenario import Scenario
from slotsim.theory.prediction import Prediction


def predict(scenario: Scenario) -> Prediction:
    """The metrics for which a formula applies, and the warnings that need no simulation."""
    groups, slotted = scenario.classes.values(), scenario.run.engine == "slot"
    has_flows = any(group.is_flows for group in groups)
    applies = {
        "warnings": True,
        "permanent": slotted and not all(group.is_flows for group in groups),
        "stability": slotted and has_flows,
        "flows": slotted and has_flows,
        "fluid": not slotted,
        "packets": slotted and any(group.packets for group in groups),
    }
    prediction = Prediction()
    for module, wanted in applies.items():
        if wanted:  # imported late: the last two need SciPy's solvers, which are slow to load
            import_module(f"{__name__}.{module}").add_to(prediction, scenario)
    return prediction
