"""The vector environment against the same step in NumPy, and a scheduler with state."""

import numpy as np

from benchmarks.kernels import path_snrs
from benchmarks.measure import Row, check, side_by_side, simulation
from benchmarks.plain import RATES_KBPS, THRESHOLDS, WINDOW, generator
from slotsim import Scenario, load

CELLS, USERS, STEPS = 1024, 10, 512
DISTANCES_M = np.linspace(100, 1000, USERS)


class NumpyCells:
    """It shows only rates, averages and the mask. `snrs` is [user, path], the serving one first."""

    def __init__(self, snrs):
        self.rng, self.snrs, self.cells = generator(), snrs.astype("f4"), np.arange(CELLS)
        self.fading = np.empty((CELLS, *snrs.shape), "f4")
        self.averages, self.table = np.full((CELLS, USERS), 100, "f4"), RATES_KBPS.astype("f4")
        self.draw()

    def draw(self):
        self.rng.standard_exponential(dtype="f4", out=self.fading)
        sinr = self.fading[..., 0] * self.snrs[:, 0]
        if self.snrs.shape[1] > 1:
            sinr /= 1 + np.einsum("cup,up->cu", self.fading[..., 1:], self.snrs[:, 1:])
        grades = np.zeros(sinr.shape, np.uint8)
        for threshold in THRESHOLDS.astype("f4"):  # several times as fast as searchsorted
            grades += (sinr >= threshold).view(np.uint8)
        self.rates = self.table.take(grades)

    def step(self, actions):
        rates = self.rates[self.cells, actions]
        self.averages = self.averages * np.float32(1 - 1 / WINDOW)
        before = self.averages[self.cells, actions]
        self.averages[self.cells, actions] = after = before + rates / WINDOW
        rewards = np.log(after / before) + USERS * np.log1p(-1 / WINDOW)
        self.draw()
        seen = {"rate_kbps": self.rates, "average_kbps": self.averages}
        seen["action_mask"] = self.rates > 0
        return seen, rewards, None, None, {"sent_kbit": rates / 600}


def _in_turn(env):
    """No policy is timed: the users take turns."""
    turns = [np.full(CELLS, user) for user in range(USERS)]

    def steps():
        return np.mean([env.step(turns[k % USERS])[4]["sent_kbit"] for k in range(STEPS)])

    return steps, CELLS * STEPS


def environment():
    try:
        from slotsim.env import CellVectorEnv
    except ValueError as error:
        print(f"environment is left out: {error}\n")
        return
    for job, users, snrs, target in (
        ("with 18 interferers", {"distance_m": DISTANCES_M}, path_snrs(DISTANCES_M, 0), 5),
        ("at 0 dB, with no interferer", {"snr_db": [0] * USERS}, np.ones((USERS, 1)), None),
    ):
        tables = {"cell": {"shadowing_db": 0}, "classes": {"all": users}}
        env = CellVectorEnv(CELLS, Scenario(run={"slots": 10**6}, **tables))
        env.reset()
        ours, other = side_by_side(_in_turn(env), _in_turn(NumpyCells(snrs)))
        check(job, ours[1], other[1], 0.02)
        job = f"{CELLS:,} cells of ten users {job}: times as many cell-steps as NumPy"
        yield Row(job, f"{ours[0]:.0f} ns", f"{other[0]:.0f} ns", other[0] / ours[0], target)


def token_bucket():
    example, run = load("token-bucket").points()[-1][1], {"slots": 3_000_000}
    ours, other = side_by_side(
        simulation(run, classes=example.classes, scheduler=example.scheduler),
        simulation(run, classes=example.classes),
    )
    job = "`token-bucket`: time over that of built-in PF"
    yield Row(job, f"{ours[0]:.1f} ns", f"{other[0]:.1f} ns", ours[0] / other[0], at_most=4)
