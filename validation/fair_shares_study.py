"""Judge the theory of PF and alpha-fair on random cells: `python -m validation.fair_shares_study`.

Without shadowing, every share has to be within 0.7 points at a window of 100, and within 0.3 at
10,000. In all families, every share and throughput has to keep the promise of `theory_audit`.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

import slotsim
from slotsim.theory.predict import predict
from validation import fair_cells
from validation.theory_audit import Audit, simulate

_SHARE, _THROUGHPUT = "users.slot_share", "users.throughput_kbps"


class Family(NamedTuple):
    draw: Callable[[int, int], fair_cells.Tables]
    cells: int = 50
    points: float = np.inf  # by which a share may be missed; if finite, none may be withheld


FAMILIES = {
    "window-100": Family(partial(fair_cells.placed, window_slots=100, shadowed=False), 50, 0.7),
    "window-10000": Family(partial(fair_cells.placed, window_slots=1e4, shadowed=False), 50, 0.3),
    "shadowed": Family(partial(fair_cells.placed, window_slots=100, shadowed=True)),
    "varied": Family(fair_cells.varied, 200),
}


@dataclass
class Errors:
    """The largest error of each cell that has theory."""

    share_points: list[float] = field(default_factory=list)
    throughput: list[float] = field(default_factory=list)  # relative, beyond the interval
    audit: Audit = field(default_factory=Audit)


def study(family: Family, seed: int, indices: range) -> Errors:
    found = Errors()
    for index in indices:
        tables, name = family.draw(seed, index), f"seed {seed}, cell {index}"
        prediction = predict(slotsim.Scenario(**tables))
        theory = {key: each.value for key, each in prediction.metrics.items()}
        if np.isfinite(family.points) and np.isnan(theory.get(_SHARE, np.nan)).any():
            found.audit.failures.append(f"{name}: a share has no theory")
        if _THROUGHPUT not in theory:
            continue
        simulated = simulate(tables)
        found.audit.judge(name, prediction, simulated)
        points = 100 * np.nanmax(np.abs(theory[_SHARE] - simulated[_SHARE][0]), initial=0)
        if points > family.points:
            found.audit.failures.append(f"{name}: a share is {points:.2f} points off")
        mean, ci95 = simulated[_THROUGHPUT]
        found.share_points.append(points)
        found.throughput.append(
            np.nanmax((np.abs(theory[_THROUGHPUT] - mean) - ci95) / mean, initial=0)
        )
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="FAMILY", help=", ".join(FAMILIES))
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.names) - set(FAMILIES):
        parser.error(f"no family is named {', '.join(sorted(unknown))}")
    print("| Family | Cells with theory | Share, median | Worst | Throughput, median | Worst |")
    print("| --- " * 6 + "|")
    failures = []
    for name in options.names or FAMILIES:
        family = FAMILIES[name]
        found = study(family, options.seed, range(family.cells))
        print(
            f"| {name} | {len(found.throughput)} of {family.cells} "
            f"| {np.median(found.share_points):.2f} | {max(found.share_points):.2f} "
            f"| {np.median(found.throughput):.1%} | {max(found.throughput):.1%} |",
            flush=True,
        )
        failures += [f"{name}, {failure}" for failure in found.audit.failures]
    print(f"\n{len(failures)} failures", *failures, sep="\n")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
