"""The permanent users of a scenario, by kind."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from slotsim.radio import population
from slotsim.radio.model import Radio
from slotsim.radio.population import Place, Population
from slotsim.scenario import Scenario, UserClass
from slotsim.theory.predict import conditions


class Kinds(NamedTuple):
    """The permanent users, grouped so that those alike are worked out once."""

    names: list[str]
    groups: list[UserClass]
    places: list[Place]
    weights: list[float | None]  # None if drawn
    counts: np.ndarray
    of_user: np.ndarray  # each user's kind

    @classmethod
    def of(cls, scenario: Scenario) -> "Kinds":
        """Users are alike if they share a class, a place and a weight. Traces are left out."""
        classes = scenario.classes
        users = [user for user in scenario.users() if not classes[user.class_name].trace]
        keys = [
            (user.class_name, Place.of(group, user), conditions.fixed_weight(group, user.member))
            for user in users
            for group in [classes[user.class_name]]
        ]
        counts = Counter(keys)
        index = {key: number for number, key in enumerate(counts)}
        return cls(
            [name for name, _, _ in counts],
            [classes[name] for name, _, _ in counts],
            [place for _, place, _ in counts],
            [weight for _, _, weight in counts],
            np.array(list(counts.values())),
            np.array([index[key] for key in keys]),
        )

    def populations(self, scenario: Scenario, most: int = 4096) -> list[Population]:
        """Each kind's links; fewer are sampled when there are many kinds."""
        radio, samples = Radio.of(scenario), population.samples_for(len(self.places), most)
        return population.at_each(radio, tuple(self.places), samples)

    def are_steady(self, scenario: Scenario, members: list[Population]) -> bool:
        """Whether each user's long-run law of rates is the same in every replication."""
        redrawn = scenario.cell.redraws_shadowing and not scenario.cell.draws_once
        return all(
            each.is_fixed or (redrawn and group.is_placed and place.is_fixed)
            for each, group, place in zip(members, self.groups, self.places, strict=True)
        )
