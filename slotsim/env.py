"""One cell as a Gymnasium environment, stepped slot by slot. It needs the extra `rl`.

Importing this module registers "slotsim/Cell-v0", for `gymnasium.make` and `gymnasium.make_vec`.
"""

import math
import os
from collections.abc import Callable
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from slotsim.engines.slots.stepper import Stepper, capacity_of
from slotsim.engines.tally import Tally
from slotsim.errors import InputError, Notice
from slotsim.kernels.model.views import OBSERVED
from slotsim.metrics.summary import summarise
from slotsim.optional_imports import require
from slotsim.results import Results
from slotsim.scenario import Scenario, load
from slotsim.theory.prediction import Prediction

require("gymnasium", "rl")

import gymnasium  # noqa: E402
from gymnasium import spaces  # noqa: E402
from gymnasium.vector import AutoresetMode, VectorEnv  # noqa: E402
from gymnasium.vector.utils import batch_space  # noqa: E402

MAX_FLOWS = 64  # where the scenario has no admission limit: an observation needs a fixed size
MAX_PLACES = 1_000_000  # of all cells together
Observation = dict[str, np.ndarray]
Reward = Callable[[Observation, Any, Any, Observation], Any]


def _for_an_agent(scenario: Scenario | str | os.PathLike) -> Scenario:
    """The scenario without its scheduler's rule, or the outputs that follow that rule."""
    if not isinstance(scenario, Scenario | str | os.PathLike):
        raise InputError(f"scenario = {scenario!r}: give a Scenario, a file or an example's name")
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    if len(points := scenario.points()) > 1:
        keys = ", ".join(points[0][0])
        raise InputError(
            f"an environment is one point; pin {keys}, as in slotsim.load(name, {{…}})"
        )
    scenario = points[0][1]
    if scenario.engine.has_sectors or not scenario.engine.has_slots:
        cause = 'an environment is one cell with slots; set run.engine = "slot"'
        raise InputError(f'run.engine = "{scenario.run.engine}": {cause}')
    changes: dict[str, Any] = {"scheduler.name": "pf", "scheduler.skip_idle": True}
    changes |= {"output.timeline_slots": 0, "output.flow_log": False}
    if scenario.most_flows and not scenario.traffic.max_flows:
        changes["traffic.max_flows"] = MAX_FLOWS
    return scenario.replace(changes)


class _Episodes:
    """What both environments do, with the cells along the first axis of every array."""

    def __init__(
        self, scenario: Any, cells: int, reward: Reward | None, render_mode: None, most_steps: Any
    ) -> None:
        self.scenario, self.cells = _for_an_agent(scenario), cells
        self.places = capacity_of(self.scenario)
        if not isinstance(cells, int) or not 1 <= cells <= MAX_PLACES // self.places:
            most = MAX_PLACES // self.places
            raise InputError(f"num_envs = {cells!r}: must be from 1 to {most:,} for this scenario")
        if reward is not None and not callable(reward):
            raise InputError("reward must be a function of (before, action, sent_kbit, after)")
        if render_mode is not None:
            raise InputError(f"render_mode = {render_mode!r}: a cell draws nothing, so give None")
        if not (most_steps is None or (isinstance(most_steps, Integral) and int(most_steps) > 0)):
            raise InputError(f"max_episode_steps = {most_steps!r}: must be a whole number above 0")
        self.steps, self.most_steps = 0, most_steps
        self.stepper: Stepper | None = None
        self.begun = 0  # replications, since the seed was set
        self.finished: list[Tally] = []
        self.is_paired = True  # none was left unfinished

    def observation_space(self) -> spaces.Dict:
        shape, top = (self.places,), np.finfo(np.float32).max
        boxes: dict[str, spaces.Space] = {
            name: spaces.Box(-1 if name.startswith("user") else 0, top, shape) for name in OBSERVED
        }
        return spaces.Dict(boxes | {"action_mask": spaces.MultiBinary(self.places)})

    @property
    def is_over(self) -> bool:
        return bool(self.stepper and self.stepper.tallies) or self.steps == self.most_steps

    def seeded(self, seed: Any, lots: np.random.Generator) -> int | None:
        """Set the seed and return it, or None to go on. The first is drawn if none is given."""
        if seed is None:
            if self.begun:
                return None
            seed = lots.integers(1 << 62)
        if not isinstance(seed, Integral):
            raise InputError("seed must be one whole number; each cell is a replication of it")
        self.scenario = self.scenario.replace({"run.seed": int(seed)})
        self.begun, self.finished = 0, []
        return int(seed)

    def reset(self) -> Observation:
        self.steps = 0
        self.is_paired = self.begun == len(self.finished)
        self.stepper = Stepper(self.scenario, range(self.begun, self.begun + self.cells))
        self.begun += self.cells
        return self._observe(self.stepper)

    def step(self, actions: Any) -> tuple[Observation, np.ndarray, np.ndarray]:
        """The next observation, the rewards, and the kbit sent."""
        if self.stepper is None or self.is_over:
            raise gymnasium.error.ResetNeeded("call reset() to begin an episode")
        given = np.asarray(actions)
        if given.dtype.kind not in "iu" or given.size != self.cells:
            raise InputError(f"action = {actions!r}: must be a whole number for each cell")
        chosen = np.ascontiguousarray(given.ravel(), np.int64)
        if chosen.view(np.uint64).max() >= self.places:
            raise InputError(f"action = {actions!r}: must be from 0 to {self.places - 1}")
        self.stepper.step(chosen)
        self.steps += 1
        self.finished += self.stepper.tallies
        progress, decay = (
            self.stepper.progress,
            math.log1p(-1 / self.scenario.scheduler.window_slots),
        )
        rewards = np.log(progress["growth"]) + progress["users"] * decay
        return self._observe(self.stepper), rewards, progress["sent_kbit"].copy()

    @staticmethod
    def _observe(stepper: Stepper) -> Observation:
        observation = dict(zip(OBSERVED, stepper.view(), strict=True))
        observation["action_mask"] = observation["action_mask"].astype(np.int8)
        return observation

    def results(self) -> Results:
        if not self.finished:
            raise InputError(
                "no episode has reached the scenario's end since the seed was set; for shorter "
                "ones set run.slots, since max_episode_steps leaves them unfinished"
            )
        if not self.is_paired:
            raise InputError("an episode was left unfinished; reset with a seed, and finish each")
        point = summarise(self.scenario, {}, self.finished, Prediction())
        point.warnings = [each for each in point.warnings if each.code != "short-window"]
        point.warnings.append(Notice("no-theory", "no theory for an agent's choices"))
        return Results([point])

    def mask(self) -> np.ndarray:
        if self.stepper is None:
            raise gymnasium.error.ResetNeeded("call reset() to begin an episode")
        return self.stepper.view()[OBSERVED.index("action_mask")] > 0


class CellEnv(gymnasium.Env):
    """One cell. An action is the place of the user to serve, and an episode is one replication.

    Args:
        scenario: a Scenario, a file or an example's name. Of its scheduler, only `window_slots`
            and `initial_average` apply.
        reward: a function of (observation before, action, kbit sent, observation after). By
            default the reward is the change in Σ log `average_kbps` of the slot's users.
        render_mode: None, since nothing is drawn.
        max_episode_steps: truncate each episode after so many steps.
    """

    def __init__(
        self,
        scenario: Any = "wu-six-users",
        reward: Reward | None = None,
        render_mode: None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        self._episodes = _Episodes(scenario, 1, reward, render_mode, max_episode_steps)
        self._reward = reward
        self.observation_space = self._episodes.observation_space()
        self.action_space = spaces.Discrete(self._episodes.places)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin the next replication; with a seed, the first of that `run.seed`.

        A first reset without a seed draws one, which `np_random_seed` then gives.
        """
        super().reset(seed=self._episodes.seeded(seed, self.np_random))
        self._seen = _only(self._episodes.reset())
        return self._seen, {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Serve a user. If the mask rules it out, the slot stays idle."""
        observation, (reward,), (sent_kbit,) = self._episodes.step(action)
        before, self._seen = self._seen, _only(observation)
        if self._reward:
            reward = self._reward(before, action, float(sent_kbit), self._seen)
        info = {"sent_kbit": float(sent_kbit)}
        return self._seen, float(reward), False, self._episodes.is_over, info

    def action_masks(self) -> np.ndarray:
        """The observation's `action_mask` as booleans, as maskable learners ask for it."""
        return self._episodes.mask()[0]

    def results(self) -> Results:
        """The usual metrics, with each finished episode since the last seed as a replication."""
        return self._episodes.results()


class CellVectorEnv(VectorEnv):
    """`num_envs` cells, which are consecutive replications. Arguments are as for `CellEnv`.

    All episodes end together, and the next step begins new ones.
    """

    metadata: ClassVar[dict[str, Any]] = {"autoreset_mode": AutoresetMode.NEXT_STEP}  # type: ignore[misc]

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Any = "wu-six-users",
        reward: Reward | None = None,
        render_mode: None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        self._episodes = _Episodes(scenario, num_envs, reward, render_mode, max_episode_steps)
        self.num_envs, self._reward = num_envs, reward
        self.single_observation_space = self._episodes.observation_space()
        self.single_action_space = spaces.Discrete(self._episodes.places)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin the next replications; with a seed, the first ones of that `run.seed`."""
        if options:
            raise InputError("the cells are in step, so reset takes no options such as reset_mask")
        super().reset(seed=self._episodes.seeded(seed, self.np_random))
        self._seen = self._episodes.reset()
        return self._seen, {}

    def step(self, actions: Any) -> tuple[Observation, Any, np.ndarray, np.ndarray, dict[str, Any]]:
        """Serve a user in each cell."""
        never = np.zeros(self.num_envs, bool)
        if self._episodes.is_over:
            return self.reset()[0], np.zeros(self.num_envs), never, never.copy(), {}
        observation, rewards, sent_kbit = self._episodes.step(actions)
        before, self._seen = self._seen, observation
        if self._reward:
            rewards = np.asarray(self._reward(before, actions, sent_kbit, observation), float)
            if rewards.shape != sent_kbit.shape:
                raise InputError(f"reward gave the shape {rewards.shape}; give a number a cell")
        info = {"sent_kbit": sent_kbit, "_sent_kbit": ~never}
        return observation, rewards, never, never | self._episodes.is_over, info

    def action_masks(self) -> np.ndarray:
        """The observation's `action_mask` as booleans, with a row for each cell."""
        return self._episodes.mask()

    def results(self) -> Results:
        """The usual metrics, with each finished episode since the last seed as a replication."""
        return self._episodes.results()


def _only(observation: Observation) -> Observation:
    return {name: values[0] for name, values in observation.items()}


gymnasium.register(
    "slotsim/Cell-v0", f"{__name__}:CellEnv", vector_entry_point=f"{__name__}:CellVectorEnv"
)
