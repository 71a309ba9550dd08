"""The link between Wu's two models: a fluid DPS queue that stands in for a cell's scheduler.

Each class is split by distance band. A band gets the weight that reproduces its share of slots,
and the mean SNR that reproduces its rate while served. No delay is fitted: delays are the test.
"""

import math
import os
from functools import partial
from typing import Any

import numpy as np

from slotsim.campaign import run
from slotsim.errors import InputError, RunError
from slotsim.metrics.point import Point
from slotsim.radio import gain, links
from slotsim.radio.geometry import corner_distance_m
from slotsim.report.progress import Progress
from slotsim.scenario import Scenario, load
from slotsim.scenario.distributions import Empirical, Piecewise, distribution_of
from slotsim.scenario.fields import MAX_CLASSES
from slotsim.scenario.keys import join_key, plain
from slotsim.scenario.support import CELL_THEORY
from slotsim.studies.calibrate.result import Band, Calibration, metric, relative_shares
from slotsim.studies.values import stack

BANDS, FLOWS = 5, 200_000
_OF_FADING = ("fading", "m", "antennas")
_FLUID_LENGTH = 4  # times the slot engine's: a fluid flow costs about a fiftieth as much
_MOST_WEIGHT_ROUNDS, _RATE_ROUNDS = 10, 25
_SNR_GRID_DB = np.arange(-80, 80, 0.05)


def calibrate(
    scenario: Scenario | str | os.PathLike[str],
    bands: int | None = None,
    *,
    flows: int = FLOWS,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Measure a cell by distance in the slot engine, and build and run its fluid equivalent.

    Args:
        scenario: a Scenario, or a file or shipped example to load.
        bands: of equal width out to the cell's corner; by default `output.distance_bands` if the
            scenario sets it, or else 5.
        flows: the scenario is lengthened until its replications have this many arrivals in all.
        jobs: how many processes to use; by default, one for each core.
        progress: a function to call with the `Status` of each run.

    Returns:
        The fluid `scenario`, its `bands`, and the results of both engines as `slot` and `fluid`.

    Example:
        >>> from slotsim.studies.calibrate import calibrate
        >>> short = slotsim.load("cell", {"run.duration_s": 100})
        >>> calibrate(short, bands=2, flows=1000, jobs=1).scenario.run.engine
        'fluid'
    """
    scenario = _prepared(
        scenario if isinstance(scenario, Scenario) else load(scenario), bands, flows
    )
    simulate = partial(run, jobs=jobs, progress=progress)
    slot = simulate(scenario)
    measured = _measured_bands(scenario, slot.points[0])
    chances = slot.points[0].metrics["cell.flows_distribution"].mean[1:]
    chances, present = chances / chances.sum(), np.arange(len(chances)) + 1
    tables = _fluid_tables(scenario, measured)
    _fit_rates(tables, measured, present, chances)
    # A flow that is alone gets every slot, so shares differ less than the weights behind them.
    sharing = max(1 - chances @ (1 / present), 0.1)
    wanted = stack(band.relative_share for band in measured)
    weights, shares = np.ones(len(measured)), np.ones(len(measured))
    for _ in range(_MOST_WEIGHT_ROUNDS):
        weights = np.clip(
            weights * np.nan_to_num(wanted.mean / shares, nan=1) ** (1 / sharing), 1e-4, 1e4
        )
        _assign(tables, "weight", weights)
        equivalent = Scenario(**tables)
        fluid = simulate(equivalent)
        shares = relative_shares(fluid.points[0]).mean
        if not np.any(np.abs(shares - wanted.mean) > wanted.ci95 + 0.001):
            break
    return Calibration(measured, equivalent, slot, fluid)


def _prepared(scenario: Scenario, bands: int | None, flows: int) -> Scenario:
    if scenario.sweep:
        swept = ", ".join(scenario.sweep)
        raise InputError(f"{scenario.name}: calibrate needs one point; pin {swept} with --set")
    if scenario.run.engine != "slot":
        raise InputError(f'{scenario.name}: calibrate measures one cell; set run.engine = "slot"')
    if path := scenario.beyond(CELL_THEORY):
        cause = "calibrate makes a fluid scenario, which cannot stand for this key as it is set"
        raise InputError(f"{scenario.name}: {join_key(path)}: {cause}")
    for name, group in scenario.classes.items():
        if not (group.is_flows and group.is_placed):
            cause = "calibrate needs flows (arrivals_per_s) with a placement or distance_m"
            raise InputError(f"{scenario.name}: classes.{name}: {cause}")
    if bands is None:
        is_given = "distance_bands" in scenario.output.model_fields_set
        bands = scenario.output.distance_bands if is_given else BANDS
    per_s = sum(map(scenario.arrivals_per_s, scenario.classes))
    duration_s = max(scenario.duration_s, math.ceil(flows / scenario.run.replications / per_s))
    scenario = scenario.replace(
        {"output.distance_bands": bands, "output.flow_log": None, "run.duration_s": duration_s}
    )
    if bands * len(scenario.classes) > MAX_CLASSES:
        raise InputError(f"--bands {bands}: bands times classes must be at most {MAX_CLASSES}")
    return scenario


def _measured_bands(scenario: Scenario, point: Point) -> list[Band]:
    if any(w.code == "unstable" for w in point.warnings) or "cell.delay_s" not in point.metrics:
        raise RunError("the cell has no steady state to calibrate; lower traffic.scale")
    delay_s, present, slots, relative = (
        metric(point, f"classes.{name}_by_distance{unit}")
        for name, unit in (
            ("delay", "_s"),
            ("mean_flows", ""),
            ("slot_share", ""),
            ("relative_share", ""),
        )
    )
    # The fluid engine has no slots that are idle for want of a rate, so spread those over all.
    used = metric(point, "classes.slot_share").sum() / metric(point, "cell.busy_share")
    slots, relative = slots / used, relative / used
    finished_per_s = present.mean / delay_s.mean  # by Little's law; NaN in an empty band
    edges_m = np.append(point.axes["distance_bin_m"], corner_distance_m(scenario.cell)).round()
    bands = []
    for row, column in np.argwhere(np.isfinite(finished_per_s)):
        name, per_s = point.classes[row], finished_per_s[row, column]
        part = per_s / np.nansum(finished_per_s[row])
        kbps = per_s * distribution_of(scenario.classes[name].size_kbit).expectation
        where = name, float(edges_m[column]), float(edges_m[column + 1])
        rates = part * scenario.classes[name].arrivals_per_s, float(kbps / slots.mean[row, column])
        bands.append(Band(*where, *rates, relative[row, column], delay_s[row, column]))
    return bands


def _fluid_tables(scenario: Scenario, bands: list[Band]) -> dict[str, Any]:
    """All but the weights and the mean SNRs."""
    kept = {key: getattr(scenario.run, key) for key in ("seed", "replications", "warmup")}
    tables: dict[str, Any] = {
        "run": {"engine": "fluid", "duration_s": _FLUID_LENGTH * scenario.duration_s, **kept},
        "channel": {k: v for k, v in plain(scenario.channel).items() if k in _OF_FADING},
        "rate": plain(scenario.rate),
        "traffic": plain(scenario.traffic),
        "classes": {},
    }
    if math.isinf(scenario.channel.shape) or not gain.channel_aware_fraction(scenario):
        tables |= {"channel": {"fading": "none"}, "rate": {"model": "linear", "scale_kbps": 1000}}
    elif scenario.rate.file and (table := scenario.rate.table()):
        tables["rate"] = {"model": "table", "thresholds_db": table[0], "rates_kbps": table[1]}
    for band in bands:
        group = scenario.classes[band.class_name]
        keys: dict[str, Any] = {"arrivals_per_s": _rounded(band.arrivals_per_s), "snr_db": 0}
        keys["size_kbit"] = _inline(group.size_kbit)
        if group.session:
            keys["session"] = {name: _inline(value) for name, value in group.session}
        tables["classes"][band.name] = keys
    return tables


def _inline(quantity: Any) -> Any:
    """A number or a distribution that names no file."""
    if isinstance(quantity, Piecewise):
        return quantity.as_lists() | quantity.model_dump(include={"min", "max"}, exclude_none=True)
    if not isinstance(quantity, Empirical):
        return plain(quantity)
    atoms = distribution_of(quantity).atoms()
    assert atoms is not None
    values, probabilities = atoms
    return {"dist": "choice", "values": values, "probabilities": probabilities}


def _fit_rates(
    tables: dict[str, Any], bands: list[Band], present: np.ndarray, chances: np.ndarray
) -> None:
    """Solve mean rate × mean G(n) = the rate when served. G(n) itself depends on the mean SNRs."""
    served_kbps = np.array([band.served_kbps for band in bands])
    grid_kbps = links.mean_rate_kbps(Scenario(**tables), _SNR_GRID_DB)
    grid_kbps, first = np.unique(grid_kbps, return_index=True)
    for _ in range(_RATE_ROUNDS):
        mean_gain = chances @ gain.cell_gain(Scenario(**tables), present)
        _assign(
            tables, "snr_db", np.interp(served_kbps / mean_gain, grid_kbps, _SNR_GRID_DB[first])
        )


def _assign(tables: dict[str, Any], key: str, values: np.ndarray) -> None:
    for keys, value in zip(tables["classes"].values(), values, strict=True):
        keys[key] = _rounded(value)


def _rounded(value: float) -> float:
    return float(f"{value:.5g}")
