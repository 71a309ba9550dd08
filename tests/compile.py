"""Compile each kernel once, side by side, so that the test processes all find it cached."""

from concurrent.futures import ProcessPoolExecutor

from slotsim import engines
from tests.engines import pinned

GROUPS = [["network"], ["pf-flows", "batched-pf", "fluid", "peak-rates"]]


def prepare(cases):
    for case in cases:
        engines.prepare(pinned.scenario(case))


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        list(pool.map(prepare, GROUPS))
