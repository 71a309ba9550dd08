"""Compile each kernel once, side by side, so that the test processes all find it cached."""

from concurrent.futures import ProcessPoolExecutor

from slotsim import engines
from slotsim.engines.slots.stepper import Stepper
from tests.engines import courses, pinned
from tests.engines.stepped import finished

# The model and its shortcuts share no kernel that takes long.
GROUPS = [True, False]


def prepare(uses_model):
    """Some kernels are compiled only when a run reaches them."""
    for scenario in map(pinned.scenario, pinned.CASES):
        if scenario.uses_model == uses_model:
            engines.advance([engines.start(scenario, 0)], 0.05)
            engines.prepare(scenario)
    for tables in courses.CELLS.values():
        scenario = courses.scenario(tables, {"output.timeline_slots": 1})
        if scenario.uses_model == uses_model:
            finished(scenario)
            Stepper(courses.scenario(tables), [0])


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        list(pool.map(prepare, GROUPS))
