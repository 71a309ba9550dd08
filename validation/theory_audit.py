"""Judge every theoretical value of many random scenarios against a long simulation.

    python -m validation.theory_audit [--scenarios N] [--seed N] [--effort X] [--stepped] [--links]

A value marked exact has to lie within 2% of the truth, and one marked ~ within 20%. It fails if it
misses every value within twice the half-width of the simulation's 95% interval: among tens of
thousands of values, the interval itself would be missed by chance. A bound fails only on its
wrong side. A run near overload is biased by
its empty start, so a scenario that fails is run eight times as long, and that verdict stands.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

import slotsim
from slotsim import campaign
from slotsim.theory.predict import predict
from slotsim.theory.prediction import Prediction
from validation.theory_scenarios import Tables, draw, is_stepped

TOLERANCE = {"exact": 0.02, "approximate": 0.20}
_WIDEST = 0.25  # of a half-width over its mean; wider ones come from too few events to be trusted
_PILOT, _CROWDED = 0.02, 25  # a short run's effort, and the flows that mean an overload
_LONGER = 8
_FURTHER = {"theory_exact": 0, "theory_neighbours_off": -1, "theory_neighbours_on": 1}

Simulated = dict[str, tuple[np.ndarray, np.ndarray]]  # means and half-widths


@dataclass
class Audit:
    """What has been judged so far."""

    counts: Counter[str] = field(default_factory=Counter)
    failures: list[str] = field(default_factory=list)

    def judge(self, name: str, prediction: Prediction, simulated: Simulated) -> None:
        """Compare every value that the simulation resolves."""
        self.counts["scenarios"] += 1
        for key, mark, theory, side in _curves(prediction):
            if key not in simulated:
                continue
            mean, ci95 = simulated[key]
            if theory.ndim:  # a simulation drops the far bins that nothing reached
                bins = min(theory.shape[-1], mean.shape[-1])
                theory, mean, ci95 = theory[..., :bins], mean[..., :bins], ci95[..., :bins]
            size, tolerance = np.abs(mean), TOLERANCE[mark]
            if key.endswith("_db"):  # the promise is about the power, not its logarithm
                size = np.full(mean.shape, 10 / np.log(10))
            resolved = (ci95 <= _WIDEST * size) & (size > 0)
            judged = resolved & np.isfinite(theory)
            self.counts[f"{mark} values judged"] += int(judged.sum())
            sharp = judged & (ci95 <= tolerance * size / 2)
            self.counts[f"{mark} values judged, to half their tolerance"] += int(sharp.sum())
            miss = side * (mean - theory) if side else np.abs(theory - mean)
            excess = miss - tolerance * size - 2 * ci95
            for index in map(tuple, np.argwhere(judged & (excess > 0))):
                self.failures.append(
                    f"{name}: {key}{list(map(int, index)) or ''} is {theory[index]:.4g} ({mark}), "
                    f"against {mean[index]:.4g} ± {ci95[index]:.2g}"
                )
        self._count_withheld(prediction, simulated)

    def _count_withheld(self, prediction: Prediction, simulated: Simulated) -> None:
        reasons = [each.message for each in prediction.warnings if each.code == "no-theory"]
        self.counts["values withheld"] += prediction.withheld
        if "cell.delay_s" not in simulated:
            return
        if delay := prediction.metrics.get("cell.delay_s"):
            outcome = "exact" if delay.exact else "approximate"
        else:
            outcome = "withheld" if any("20%" in reason for reason in reasons) else "no formula"
        self.counts[f"mean delay of flows: {outcome}"] += 1


def _curves(prediction: Prediction) -> Iterator[tuple[str, str, np.ndarray, int]]:
    """Each with its mark, and with 1 if it is an upper bound, −1 if a lower one, and else 0."""
    for key, predicted in prediction.metrics.items():
        mark = "exact" if predicted.exact else "approximate"
        yield key, mark, predicted.value, 0
        for name, side in _FURTHER.items():
            if name in predicted.further:
                yield key, mark if side else "exact", predicted.further[name], side


def simulate(tables: Tables) -> Simulated:
    """The means and half-widths of one run; NaN for what some replication never saw."""
    point = campaign.run(slotsim.Scenario(**tables), jobs=1).points[0]
    return {
        key: (np.where(np.all(np.abs(found.values) > 0, axis=0), found.mean, np.nan), found.ci95)
        for key, found in point.metrics.items()
    }


def audit(
    seed: int,
    indices: Iterable[int],
    effort: float = 1,
    run: Callable[[Tables], Simulated] = simulate,
    links: bool = False,
) -> Audit:
    """Judge these scenarios of a seed's endless sequence."""
    found = Audit()
    for index in indices:
        tables = draw(seed, index, effort, links)
        prediction = predict(slotsim.Scenario(**tables))
        # An overloaded cell is very slow, and theory claims little of it that needs a long run.
        if "traffic" in tables and "cell.mean_flows" not in prediction.metrics:
            pilot = draw(seed, index, _PILOT, links)
            simulated = run(pilot)
            if simulated["cell.mean_flows"][0] > _CROWDED or "cell.delay_s" not in simulated:
                found.counts["overloaded scenarios, left out"] += 1
                continue
        first, simulated = Audit(), run(tables)
        first.judge("", prediction, simulated)
        if first.failures:
            found.counts["scenarios run again, for longer"] += 1
            simulated = run(draw(seed, index, _LONGER * effort, links))
        found.judge(f"seed {seed}, scenario {index}", prediction, simulated)
        found.counts["scenarios with a network, subbands or the EV-DO link"] += is_stepped(index)
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenarios", type=int, default=400)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--effort", type=float, default=1, help="scales the length of every run")
    parser.add_argument("--stepped", action="store_true", help="only that quarter of the scenarios")
    parser.add_argument("--links", action="store_true", help="with antennas, and real links' keys")
    options = parser.parse_args()
    indices = filter(is_stepped if options.stepped else lambda _: True, range(options.scenarios))
    found = audit(options.seed, indices, options.effort, links=options.links)
    for name, count in sorted(found.counts.items()):
        print(f"{count:8,} {name}")
    print(f"{len(found.failures):8,} values break the promise", *found.failures, sep="\n")
    return bool(found.failures)


if __name__ == "__main__":
    sys.exit(main())
